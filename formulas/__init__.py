"""R formulas and a table in; the response, design matrix, strata, cluster and offset out."""

from ._columns import as_number, as_table, column
from ._factors import Factor, as_factor
from ._frame import Frame, evaluate, evaluate_expression
from ._response import Response
from ._spec import Design, NewRows, Spec
from ._terms import MAX_COLUMNS
from .errors import RecurrentError, RecurrentWarning, collect_warnings, name_rows, warn

__all__ = [
    "MAX_COLUMNS",
    "Design",
    "Factor",
    "Frame",
    "NewRows",
    "RecurrentError",
    "RecurrentWarning",
    "Response",
    "Spec",
    "as_factor",
    "as_number",
    "as_table",
    "collect_warnings",
    "column",
    "evaluate",
    "evaluate_expression",
    "name_rows",
    "warn",
]
