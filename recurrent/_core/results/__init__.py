"""The kinds of result that the families extend: an estimate, its inference and its presentation."""
