"""What a column holds, whatever its dtype."""

import difflib
import re
from collections.abc import Iterable, Sequence
from datetime import date, timedelta
from decimal import Decimal
from numbers import Real
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..errors import RecurrentError, name_rows

Floats = NDArray[np.float64]
Content = Literal["number", "logical", "duration", "date", "text", "factor", "other"]

_BY_DTYPE: dict[str, Content] = {"f": "number", "i": "number", "u": "number", "b": "logical", "m": "duration"}
_BY_DTYPE |= {"M": "date", "c": "other"}
_BY_TYPE: tuple[tuple[Any, Content], ...] = (
    (bool | np.bool_, "logical"),
    (timedelta | np.timedelta64, "duration"),
    (Real | Decimal | np.bool_, "number"),
    (date | np.datetime64 | pd.Period, "date"),
)
_NUMBER = re.compile(r"[-+\u2212]?[$€£]?(?:\d+(?:[.,' \u00a0]\d+)*[.,]?|[.,]\d+)(?:[eE][-+]?\d+)? ?%?")
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE = re.compile(
    rf"(?:\d{{4}}([-/.])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2\d{{2,4}}|\d\d?[- /]?{_MONTH}[- /]?\d{{2,4}}"
    rf"|{_MONTH}\.? \d\d?,? \d{{4}})(?:[T :]\d\d?:\d\d.*)?",
    re.IGNORECASE,
)
_PLACEHOLDERS = frozenset((".", "-", "--", "?", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "missing"))
_MANY_LABELS = 10


def decoded(raw: bytes) -> str:
    """Bytes as text: UTF-8 if they are, and else Western European, as SAS writes by default. SAS's padding goes."""
    try:
        return raw.decode().rstrip(" \0")
    except UnicodeDecodeError:
        return raw.decode("cp1252", "backslashreplace").rstrip(" \0")


def nearest(name: str, candidates: Iterable[str]) -> str | None:
    """The candidate that a misspelt name most likely means."""
    folded = {candidate.strip().casefold(): candidate for candidate in candidates}
    close = difflib.get_close_matches(name.strip().casefold(), folded, n=1)
    return folded[close[0]] if close else None


def unknown_column(name: Any, columns: Iterable[Any], role: str) -> RecurrentError:
    names = [str(known) for known in columns]
    close = nearest(str(name), names)
    remedy = f"Did you mean {close!r}? " * bool(close) + f"Its columns are {list_some(names, 12)}."
    return RecurrentError(f"The data has no column {name!r} (needed for {role}). {remedy}")


def list_some(labels: Sequence[str], most: int = 5) -> str:
    more = f" and {len(labels) - most:,} more" if len(labels) > most else ""
    return (", ".join(repr(label) for label in labels[:most]) or "none") + more


def content(values: pd.Series) -> Content:
    """What a column holds, whatever its dtype."""
    dtype = values.dtype
    if dtype.kind in _BY_DTYPE:
        return _BY_DTYPE[dtype.kind]
    if isinstance(dtype, pd.CategoricalDtype):
        return "factor"
    if isinstance(dtype, pd.StringDtype) or pd.api.types.infer_dtype(values, skipna=True) == "string":
        return "text"
    types = set(map(type, values.dropna().tolist()))
    if not types:
        return "number"
    for accepted, found in _BY_TYPE:
        if all(issubclass(each, accepted) for each in types):
            return found
    return "text" if any(issubclass(each, str | bytes) for each in types) else "other"


def to_floats(values: pd.Series, holds: Content) -> Floats:
    """Numbers, logicals, durations (in days) or dates (in days since 1970) as floats, with NaN where missing."""
    if holds == "date":
        stamps = values.dt.start_time if isinstance(values.dtype, pd.PeriodDtype) else values
        moments = pd.to_datetime(stamps, utc=True).to_numpy(dtype="datetime64[us]")
        return np.asarray((moments - np.datetime64(0, "s")) / np.timedelta64(1, "D"))
    if holds == "duration":
        spans = values if isinstance(values.dtype, np.dtype) and values.dtype.kind == "m" else values.astype(object)
        return np.asarray(pd.to_timedelta(spans).to_numpy() / np.timedelta64(1, "D"))
    if isinstance(values.dtype, np.dtype) and values.dtype.kind != "O":
        return np.asarray(values.to_numpy(), dtype=np.float64)
    if values.dtype.kind == "O":
        return np.asarray(values.astype(object).where(values.notna(), np.nan), dtype=np.float64)
    return np.asarray(values.to_numpy(dtype=np.float64, na_value=np.nan))


def as_number(values: pd.Series, name: str) -> Floats:
    """A column as floats, with NaN where missing and durations in days. It may be a view of the caller's data."""
    holds = content(values)
    if holds == "factor":
        return as_number(values.astype(object), name)
    if holds not in ("number", "logical", "duration"):
        if values.isna().all():
            return np.full(len(values), np.nan)
        raise not_numbers(values, name, holds)
    numbers = to_floats(values, holds)
    if values.dtype.kind not in "iub":
        refuse_infinite(np.isinf(numbers), name, values.index)
    return numbers


def refuse_infinite(infinite: NDArray[Any], name: str, index: pd.Index) -> None:
    if infinite.any():
        raise RecurrentError(
            f"{name!r} is infinite in {name_rows(index, infinite)}. Correct those values, or set them to missing."
        )


def not_numbers(values: pd.Series, name: str, holds: Content) -> RecurrentError:
    """The error for a column that should hold numbers, pointing at the values that are least like numbers."""
    where = values.notna().to_numpy()
    if holds == "text":
        unreadable = where & pd.to_numeric(values.astype(object), errors="coerce").isna().to_numpy()
        where = unreadable if unreadable.any() else where
    example = str(values.iloc[int(where.argmax())])
    subtract = "Subtract the date of origin, as in `end - entry`, to get days."
    if holds == "date":
        found, remedy = "dates", subtract
    elif holds == "text" and _DATE.fullmatch(example.strip()):
        found, remedy = "dates as text", f"Convert it with pandas.to_datetime(). {subtract}"
    elif holds == "text":
        found, remedy = "text", "Convert it with pandas.to_numeric(), or read the file with decimal= and na_values=."
    else:
        found, remedy = f"values of type {type(values.iloc[int(where.argmax())]).__name__}", "Convert it first."
    return RecurrentError(
        f"{name!r} must hold numbers but holds {found}, such as {example!r} "
        f"({name_rows(values.index, where)}). {remedy}"
    )


def disguised(labels: Sequence[str]) -> str | None:
    """Whether text labels are really "numbers" or "dates": all but placeholders, or most of many."""
    meant = [label.strip() for label in labels[:1000] if label.strip().casefold() not in _PLACEHOLDERS]
    for what, pattern in (("dates", _DATE), ("numbers", _NUMBER)):
        count = sum(pattern.fullmatch(label) is not None for label in meant)
        if 0 < count == len(meant) or count > max(_MANY_LABELS, len(meant) / 2):
            return what
    return None
