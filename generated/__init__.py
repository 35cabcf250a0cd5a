"""Tables and code written by `python -m derivation`; do not edit."""
