"""The problem interface, and the two drivers that run a problem: on the host, and in `jit`."""
