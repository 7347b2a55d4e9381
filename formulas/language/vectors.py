"""The values that R expressions compute with, and their conversion from and to pandas."""

import unicodedata
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from ..errors import RecurrentError
from .collation import text_order
from .columns import Floats, content, list_some, not_numbers, to_floats
from .levels import Factor, as_factor, drop_unused, encode, keep_levels, label, labels_of
from .tables import as_meant

_NO_LEVELS = pd.Index([], dtype=object)


class Misuse(Exception):
    """A function was given what it cannot take. The interpreter adds the call's text to the message."""


@dataclass(frozen=True, eq=False)
class Vector:
    """An R value. A constant has no dimension, so that it broadcasts against a column.

    `data` holds floats with NaN for NA (logicals as 0 and 1, dates as days, a basis as rows by columns), except that
    text and factors hold codes into `levels`, with -1 for NA. `source` is the column that the value was read from.
    Blank text is NA too, but `blank` marks it, for comparisons.
    """

    kind: Literal["number", "logical", "date", "text", "factor", "basis"]
    data: NDArray[Any]
    levels: pd.Index = field(default_factory=lambda: _NO_LEVELS)
    ordered: bool = False
    contrast: Any = None  # the design's scheme for coding a factor, which expressions only pass along
    source: pd.Series | None = None
    blank: NDArray[np.bool_] | None = None

    @property
    def is_coded(self) -> bool:
        return self.kind in ("text", "factor")

    def missing(self) -> NDArray[np.bool_]:
        absent = np.asarray(self.data < 0 if self.is_coded else np.isnan(self.data))
        return np.asarray(absent.any(axis=1)) if self.kind == "basis" else absent


def number(data: ArrayLike) -> Vector:
    return Vector("number", np.asarray(data, dtype=np.float64))


def logical(data: ArrayLike, missing: ArrayLike = False) -> Vector:
    return Vector("logical", np.where(missing, np.nan, np.asarray(data, dtype=np.float64)))


def text(strings: Any) -> Vector:
    """Text from strings, with None for NA."""
    array = np.asarray(strings, dtype=object)
    codes, found = pd.factorize(array.ravel())
    if not unicodedata.is_normalized("NFC", "\n".join(found)):  # the form that columns' labels are given
        return text(np.array([*(unicodedata.normalize("NFC", s) for s in found), None])[codes].reshape(array.shape))
    codes, levels = keep_levels(codes, pd.Index(found, dtype=object), text_order(found.tolist()))
    return Vector("text", codes.reshape(array.shape), levels)


def from_series(values: pd.Series, name: str, *, quiet: bool = False) -> Vector:
    holds = content(values)
    if holds == "text" or holds == "factor":
        codes, levels = encode(values, name, quiet=quiet)
        blank = (codes < 0) & values.notna().to_numpy() if (codes < 0).any() else None
        return Vector(holds, codes, levels, holds == "factor" and values.dtype.ordered, source=values, blank=blank)
    if holds == "other":
        if values.dtype.kind == "c":
            raise not_numbers(values, name, holds)
        return Vector("factor", *encode(values, name), source=values)
    return Vector("number" if holds == "duration" else holds, to_floats(values, holds), source=values)


def from_python(value: Any, name: str) -> Vector:
    """A constant, sequence or matrix of the calling code."""
    if isinstance(value, set | frozenset | range):
        value = list(value)
    if isinstance(value, pd.DataFrame) or (isinstance(value, np.ndarray) and value.ndim == 2):
        return Vector("basis", np.ma.array(value, dtype=np.float64, copy=True).filled(np.nan))
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if isinstance(value, list | tuple) and not all(map(pd.api.types.is_scalar, value)):
        raise Misuse(f"{name!r} must be a flat list of numbers or text")
    if pd.api.types.is_scalar(value):
        one = from_series(pd.Series([value]), name, quiet=True)
        return text(value) if isinstance(value, str) else Vector(one.kind, one.data.reshape(()), one.levels)
    if isinstance(value, list | tuple | np.ndarray | pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        many = from_series(as_meant(pd.Series(value, copy=True)), name, quiet=True)
        return Vector(many.kind, many.data, many.levels, many.ordered, blank=many.blank)
    raise Misuse(f"{name!r} is a {type(value).__name__}, where numbers or text are needed")


def to_series(vector: Vector, index: pd.Index, name: str) -> pd.Series:
    """A value for each row, in the plainest dtype that holds it."""
    if vector.source is not None:
        return vector.source
    if vector.kind == "basis":
        raise RecurrentError(f"`{name}` has several columns, where one is needed.")
    data: Any = np.broadcast_to(vector.data, len(index))
    if vector.kind == "factor":
        data = pd.Categorical.from_codes(data, vector.levels, ordered=vector.ordered)
    elif vector.kind == "text":
        data = np.broadcast_to(strings(vector), len(index))
    elif vector.kind == "logical":
        data = pd.arrays.BooleanArray(data == 1, np.isnan(data)) if np.isnan(data).any() else data == 1
    elif vector.kind == "date":
        data = pd.to_datetime(data, unit="D")
    return pd.Series(data, index=index, name=name, copy=True)


def to_factor(vector: Vector, name: str) -> Factor:
    """The distinct values as levels, without unused ones."""
    if vector.is_coded:
        return Factor(name, *drop_unused(np.atleast_1d(vector.data), vector.levels))
    factor = as_factor(to_series(vector, pd.RangeIndex(vector.data.size), name), name)
    if vector.source is None and vector.kind == "number":
        values = factor.levels.to_numpy()
        if np.all((values % 1 == 0) & (np.abs(values) < 2**53)):
            return Factor(name, factor.codes, factor.levels.astype(np.int64))
    return factor


def is_flag(vector: Vector) -> bool:
    """Whether text has one label and is otherwise empty, as ADaM's "Y" flags are."""
    return vector.is_coded and len(vector.levels) <= 1 and bool((vector.data < 0).any())


def blank_as_label(vector: Vector) -> Vector:
    """The same text with its blanks as the label "", as R and SAS compare them."""
    if vector.blank is None or vector.blank.shape != vector.data.shape:
        return vector
    levels = pd.Index([*vector.levels, ""], dtype=object)
    return replace(vector, data=np.where(vector.blank, len(vector.levels), vector.data), levels=levels, blank=None)


def given(value: Any) -> Vector:
    if not isinstance(value, Vector) or value.kind == "basis":
        raise Misuse("an argument is NULL, a matrix or a contrast, where a single variable or constant is needed")
    return value


def floats(value: Any) -> Floats:
    """The numbers of a numeric or logical value."""
    vector = given(value)
    if vector.kind in ("number", "logical"):
        return vector.data
    if vector.is_coded and len(vector.levels) == 0:
        return np.full(vector.data.shape, np.nan)
    what = "a value" if vector.source is None else repr(vector.source.name)
    if vector.kind == "date":
        raise Misuse(f"{what} holds dates, where numbers are needed. Subtract a date of origin to get days")
    found = "text" if vector.kind == "text" else "categories"
    raise Misuse(
        f"{what} holds {found} ({list_some(labels_of(vector.levels[:3]))}), where numbers are needed. Convert it first"
    )


def strings(value: Any) -> NDArray[np.object_]:
    """The text of any value, with None for NA."""
    vector = given(value)
    if vector.is_coded:
        codes, labels = vector.data, labels_of(vector.levels)
    else:
        codes, found = pd.factorize(vector.data.ravel())
        codes = codes.reshape(vector.data.shape)
        if vector.kind == "date":
            labels = [str(day).removesuffix(" 00:00:00") for day in pd.to_datetime(found, unit="D")]
        else:
            labels = [str(bool(x)).upper() if vector.kind == "logical" else label(x) for x in found.tolist()]
    return np.asarray(np.array([*labels, None], dtype=object)[codes], dtype=object)


def scalar(value: Any, argument: str, default: float | None = None) -> float:
    """An option that is one number."""
    if value is None and default is not None:
        return default
    data = floats(value)
    if data.size != 1 or not np.isfinite(data).all():
        raise Misuse(f"`{argument}` must be a single finite number")
    return float(data.item())


def whole(value: Any, argument: str, low: int, high: int, default: int | None = None) -> int:
    found = scalar(value, argument, default)
    if found % 1 or not low <= found <= high:
        raise Misuse(f"`{argument}` must be a whole number from {low:,} to the limit of {high:,}")
    return int(found)


def flag(value: Any, argument: str, default: bool = False) -> bool:
    return bool(scalar(value, argument, default))


def word(value: Any, argument: str, default: str | None = None) -> str:
    """An option that is one piece of text."""
    if value is None and default is not None:
        return default
    found = strings(value)
    if found.size != 1 or found.item() is None:
        raise Misuse(f"`{argument}` must be a single value")
    return str(found.item())


def same_length(*vectors: Vector) -> None:
    """R would recycle the shorter value, which in a formula is a slip."""
    sizes = sorted({given(vector).data.size for vector in vectors} - {1})
    if len(sizes) > 1:
        raise Misuse(f"values of lengths {sizes[0]} and {sizes[1]} do not match. To test several values, use %in%")
