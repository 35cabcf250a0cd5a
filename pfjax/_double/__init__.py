"""The double-precision engine, in plain JAX."""
