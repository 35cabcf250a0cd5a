"""The physics of an event record: its legs, resonances and scale, and whether pfjax covers it."""
