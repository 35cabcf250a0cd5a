"""The published files, read into exact tables."""
