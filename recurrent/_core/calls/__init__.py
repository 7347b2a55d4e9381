"""The first and last steps of every public call."""
