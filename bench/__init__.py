"""Measurements of speed, memory and accuracy: run `python -m bench`."""
