"""Where is the point? Invariants, orderings, momenta, regions and samples."""
