"""R's operators, with its rules for NA."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .collation import text_order
from .columns import Floats, disguised, list_some, to_floats
from .levels import labels_of, positions
from .vectors import Misuse, Vector, floats, given, logical, number, same_length, scalar, strings

MAX_SEQUENCE = 1_000_000

_ARITHMETIC: dict[str, np.ufunc] = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_ARITHMETIC |= {"%%": np.mod, "%/%": np.floor_divide}
_COMPARISONS: dict[str, np.ufunc] = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}
_COMPARISONS |= {"==": np.equal, "!=": np.not_equal}


def prefix(operator: str, value: Any) -> Vector:
    data = floats(value)
    if operator == "!":
        return logical(data == 0, np.isnan(data))
    return number(-data if operator == "-" else data)


def infix(operator: str, left: Any, right: Any) -> Vector:
    if operator == "%in%":
        return is_in(given(left), given(right))
    if operator in ("%to%", "%2%"):
        raise Misuse(f"{operator} only joins the two times of Recur(start {operator} stop, id, event)")
    if operator == ":":
        if given(left).is_coded or left.data.size > 1:
            raise Misuse("inside a call, `:` makes a range of numbers. Cross factors with interaction()")
        start, end = scalar(left, "from"), scalar(right, "to")
        return sequence(start, end, 1 if end >= start else -1)
    same_length(left, right)
    if operator in _COMPARISONS:
        a, b = _comparable(left, right, ordering=operator not in ("==", "!="))
        return logical(_COMPARISONS[operator](a, b), np.isnan(a) | np.isnan(b))
    if operator == "-" and left.kind == right.kind == "date":
        return number(left.data - right.data)
    if operator in ("+", "-") and left.kind == "date":
        return Vector("date", np.asarray(_ARITHMETIC[operator](left.data, floats(right))))
    a, b = floats(left), floats(right)
    if operator in _ARITHMETIC:
        return number(_ARITHMETIC[operator](a, b))
    unknown = np.isnan(a) | np.isnan(b)
    if operator == "&":  # FALSE & NA is FALSE, and TRUE | NA is TRUE
        true = (a != 0) & (b != 0)
        return logical(true, unknown & true)
    true = (np.abs(a) > 0) | (np.abs(b) > 0)
    return logical(true, unknown & ~true)


def sequence(start: float, end: float, step: float) -> Vector:
    steps = (end - start) / step if step else -1.0
    if not 0 <= steps < MAX_SEQUENCE:
        raise Misuse(f"a sequence must step towards its end, and hold at most the limit of {MAX_SEQUENCE:,} values")
    values = start + step * np.arange(int(steps + 1e-10) + 1)
    return number(np.minimum(values, end) if step > 0 else np.maximum(values, end))


def is_in(left: Vector, right: Vector) -> Vector:
    a, b = _comparable(left, right, ordering=False)
    return logical(np.isin(a, b) | (np.isnan(a) & np.isnan(b).any()))


def as_days(value: Vector) -> Floats:
    """Dates, or text such as "2020-01-31", as days since 1970."""
    if not value.is_coded:
        return value.data
    found = pd.to_datetime(pd.Series(labels_of(value.levels)), format="ISO8601", errors="coerce", utc=True)
    if found.isna().any():
        raise Misuse("dates as text must be written year-month-day, as in '2020-01-31'")
    return by_level(value.data, to_floats(found, "date"))


def by_level(codes: NDArray[Any], values: NDArray[Any]) -> Floats:
    """Each row's value, from one value a level."""
    return np.asarray(np.append(values, np.nan)[codes])


def _coded(value: Vector) -> tuple[NDArray[Any], list[str]]:
    if value.is_coded:
        if value.levels.dtype.kind == "b":
            return value.data, [text.upper() for text in labels_of(value.levels)]
        return value.data, labels_of(value.levels)
    codes, found = pd.factorize(strings(value).ravel())
    return codes.reshape(value.data.shape), found.tolist()


def _comparable(left: Vector, right: Vector, *, ordering: bool) -> tuple[Floats, Floats]:
    """Both sides as numbers that compare as the values do. Where one side is text, both are compared as text."""
    if "date" in (left.kind, right.kind):
        return as_days(left), as_days(right)
    if not (left.is_coded or right.is_coded):
        return left.data, right.data
    (a, labels_a), (b, labels_b) = _coded(left), _coded(right)
    labels = list(dict.fromkeys(labels_a + labels_b))
    if left.is_coded != right.is_coded and "text" in (left.kind, right.kind):
        coded, texts = (left, labels_a) if left.is_coded else (right, labels_b)
        if coded.source is not None and (ordering or (disguised(texts) and not all(map(str.isdecimal, texts)))):
            floats(coded)  # refuses: R would compare "10" with 9 letter by letter
    if ordering:
        labels = _in_order(left, right, labels)
    return by_level(a, positions(labels_a, labels)), by_level(b, positions(labels_b, labels))


def _in_order(left: Vector, right: Vector, labels: list[str]) -> list[str]:
    factor = next((side for side in (left, right) if side.kind == "factor"), None)
    if factor is None:
        return [labels[i] for i in text_order(labels)]
    if not factor.ordered:
        raise Misuse("the levels of an unordered factor cannot be compared with < or >. Use %in%, or ordered()")
    levels = labels_of(factor.levels)
    if len(labels) > len(levels):
        raise Misuse(f"{list_some(sorted(set(labels) - set(levels)))} is not among the levels {list_some(levels, 10)}")
    return levels
