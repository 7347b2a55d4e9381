"""The public calls: each takes a formula and a table through the layers and returns a result."""
