"""What can be requested: labels, letters and monomials, and the exact tables behind them."""
