"""What is asked for? Labels, letters, monomials, and the tables behind them."""
