"""The published files of the amplitudes, read into tables of exact numbers."""
