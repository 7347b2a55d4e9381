"""Building and checking tables of (start, stop] rows."""
