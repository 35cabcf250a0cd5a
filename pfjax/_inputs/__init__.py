"""What were we handed? Checks, named columns, numerals and momenta."""
