"""Validated event data, with its sort orders and integer time indices."""
