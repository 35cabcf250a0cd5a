"""Reading points and events, and writing results."""
