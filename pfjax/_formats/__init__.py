"""Read and write files, with a module for each format. There is no physics here."""
