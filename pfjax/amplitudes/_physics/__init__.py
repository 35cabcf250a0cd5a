"""Subprocesses, squares, the coupling and the weights."""
