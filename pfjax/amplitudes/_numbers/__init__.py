"""The rational coefficients and the partial amplitudes, in each arithmetic."""
