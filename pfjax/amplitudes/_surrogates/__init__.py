"""Predictions of H2 from the one-loop result, and weights that use them without bias."""
