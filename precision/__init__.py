"""The engine for quad, octuple and any other number of digits. It does not import JAX.

Use it through `pfjax.evaluate(x, precision=...)`.
"""

# The base values have 108 decimals, and the largest coefficients cost the rest.
MAX_DIGITS = 96
