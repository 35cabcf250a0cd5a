"""Check and convert what users pass in: arrays, tables with named columns, and numbers as text."""
