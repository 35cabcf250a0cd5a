"""What does the file say? Bytes to records and back, a module for each format; no physics."""
