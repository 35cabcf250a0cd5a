"""The evaluation of the partial amplitudes, in double, double-double and ball arithmetic."""
