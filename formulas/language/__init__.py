"""R's expressions: their grammar, values, operators and functions, evaluated on a table's columns."""
