"""Kernels that run tables in a CPU's vector registers. LLVM compiles them when they are needed."""
