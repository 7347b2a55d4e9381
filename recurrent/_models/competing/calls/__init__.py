"""The family's public functions."""
