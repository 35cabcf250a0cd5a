"""From propagators and numerators to the tables in `generated/`: run `python -m derivation`."""
