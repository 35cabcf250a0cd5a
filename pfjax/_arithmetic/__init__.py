"""In which numbers? The interface that the engine computes through, and its number types."""
