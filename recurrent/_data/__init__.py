"""Layer 2: validated event data, with its sort orders and integer time indices."""
