"""R formulas and a table in; the response, design matrix, strata, cluster and offset out."""

from ._columns import as_number
from ._factors import Factor, as_factor
from ._frame import Condition, Frame, conditions, evaluate, evaluate_expression
from ._names import borrowed_names, lending
from ._response import Response
from ._spec import Design, NewRows, Spec
from ._tables import as_meant, as_table, column
from ._terms import MAX_COLUMNS
from .errors import RecurrentError, RecurrentWarning, collect_warnings, name_rows, overhear_warnings, warn

__all__ = [
    "MAX_COLUMNS",
    "Condition",
    "Design",
    "Factor",
    "Frame",
    "NewRows",
    "RecurrentError",
    "RecurrentWarning",
    "Response",
    "Spec",
    "as_factor",
    "as_meant",
    "as_number",
    "as_table",
    "borrowed_names",
    "collect_warnings",
    "column",
    "conditions",
    "evaluate",
    "evaluate_expression",
    "lending",
    "name_rows",
    "overhear_warnings",
    "warn",
]
