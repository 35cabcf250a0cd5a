"""The number types of the engine, and the interface through which it computes in them."""
