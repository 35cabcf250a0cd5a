"""How does JAX run here? The cache, compilation, devices, sharding and modes; no physics."""
