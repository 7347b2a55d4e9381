"""From a formula's terms to the response and the design matrix, and the specification that codes new rows."""
