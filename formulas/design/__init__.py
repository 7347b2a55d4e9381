"""From a formula's terms to the response and the design matrix, and the specification that codes new rows."""

from . import bases, contrast_schemes, factor_functions  # noqa: F401  (they add their functions to the language)
