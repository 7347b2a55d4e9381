"""R formulas and a table in; the response, design matrix, strata, cluster and offset out."""

from .design.cox_terms import Frailty
from .design.frame import Condition, Frame, conditions, evaluate, evaluate_expression
from .design.response import Response
from .design.spec import Design, NewRows, Spec
from .design.terms import MAX_COLUMNS
from .errors import RecurrentError, RecurrentWarning, collect_warnings, name_rows, overhear_warnings, warn
from .language.columns import as_number
from .language.levels import Factor, as_factor, index_of
from .language.names import borrowed_names, lending
from .language.python_calls import Borrowed
from .language.tables import as_meant, as_table, column

__all__ = [
    "MAX_COLUMNS",
    "Borrowed",
    "Condition",
    "Design",
    "Factor",
    "Frailty",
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
    "index_of",
    "lending",
    "name_rows",
    "overhear_warnings",
    "warn",
]
