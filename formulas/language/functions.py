"""R's mathematics, summaries, conversions and text functions."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .columns import Floats, to_floats
from .levels import labels_of
from .operators import MAX_SEQUENCE, as_days, by_level, infix, is_in, prefix, sequence
from .registry import r_function
from .vectors import (
    Misuse,
    Vector,
    flag,
    floats,
    given,
    logical,
    number,
    same_length,
    scalar,
    strings,
    text,
    whole,
    word,
)

_MOST_REPEATS = 20_000_000
_DAYS = {"secs": 1 / 86400, "mins": 1 / 1440, "hours": 1 / 24, "days": 1.0, "weeks": 7.0}


def _special(name: str) -> Callable[[Floats], Any]:
    def apply(x: Floats) -> Any:
        import scipy.special

        return getattr(scipy.special, name)(x)

    return apply


def _elementwise(name: str, apply: Callable[[Floats], Any]) -> None:
    r_function(name)(lambda x: number(apply(floats(x))))


def _observed(values: Sequence[Any]) -> Floats:
    data = np.concatenate([np.empty(0), *(np.ravel(x.data if given(x).kind == "date" else floats(x)) for x in values)])
    if np.isnan(data).all():
        raise Misuse("there are no values to summarise")
    return np.asarray(data[~np.isnan(data)])


def _summary(name: str, apply: Callable[[Floats], Any], *, fewest: int = 1, pools: bool = False) -> None:
    """Missing values are always left out: their rows are dropped from the fit, which must not make every row NA."""

    def summarise(*values: Any, na_rm: Any = None) -> Vector:
        if len(values) != 1 and not pools:
            raise Misuse(f"{name}() takes one variable and no option but na.rm")
        data = _observed(values)
        if len(data) < fewest:
            raise Misuse(f"{name}() needs at least {fewest} values")
        is_date = values[0].kind == "date" and name in ("min", "max", "range", "mean", "median")
        return Vector("date" if is_date else "number", np.asarray(apply(data), dtype=np.float64))

    r_function(name, summary=True)(summarise)


for _name in ("abs", "sqrt", "exp", "expm1", "log2", "log10", "log1p", "floor", "trunc", "sign"):
    _elementwise(_name, getattr(np, _name))
for _name in ("sin", "cos", "tan", "sinh", "cosh", "tanh"):
    _elementwise(_name, getattr(np, _name))
    _elementwise(f"a{_name}", getattr(np, f"arc{_name}"))
_elementwise("ceiling", np.ceil)
for _name, _scipy in {"plogis": "expit", "qlogis": "logit", "pnorm": "ndtr", "qnorm": "ndtri"}.items():
    _elementwise(_name, _special(_scipy))
_elementwise("gamma", _special("gamma"))
_elementwise("lgamma", _special("gammaln"))

for _name in ("min", "max", "sum"):
    _summary(_name, getattr(np, _name), pools=True)
_summary("range", lambda x: [x.min(), x.max()], pools=True)
_summary("mean", np.mean)
_summary("median", np.median)
_summary("sd", lambda x: x.std(ddof=1), fewest=2)
_summary("var", lambda x: x.var(ddof=1), fewest=2)
_summary("IQR", lambda x: np.quantile(x, 0.75) - np.quantile(x, 0.25))
_summary("mad", lambda x: 1.4826 * np.median(np.abs(x - np.median(x))))


@r_function("quantile", summary=True)
def _quantile(x: Any, probs: Any = None, na_rm: Any = None, names: Any = None, type: Any = None) -> Vector:
    methods: list[Any] = ["inverted_cdf", "averaged_inverted_cdf", "closest_observation", "interpolated_inverted_cdf"]
    methods += ["hazen", "weibull", "linear", "median_unbiased", "normal_unbiased"]
    levels = np.linspace(0, 1, 5) if probs is None else floats(probs)
    if not np.all((levels >= 0) & (levels <= 1)):
        raise Misuse("`probs` must lie between 0 and 1")
    return number(np.quantile(_observed([x]), levels, method=methods[whole(type, "type", 1, 9, 7) - 1]))


@r_function("length", summary=True)
def _length(x: Any) -> Vector:
    return number(given(x).data.size)


@r_function("unique", summary=True)
def _unique(x: Any) -> Vector:
    return replace(given(x), data=pd.unique(x.data.ravel()), source=None)


@r_function("I")
def _identity(x: Any) -> Any:
    return x


@r_function("log")
def _log(x: Any, base: Any = None) -> Vector:
    radix = scalar(base, "base", math.e)
    exact = {math.e: np.log, 2.0: np.log2, 10.0: np.log10}.get(radix)
    return number(exact(floats(x)) if exact else np.log(floats(x)) / np.log(radix))


@r_function("round")
def _round(x: Any, digits: Any = None) -> Vector:
    """The nearer of the two neighbours as doubles, and the even one at a tie: 0.15 goes to 0.1."""
    data, unit = floats(x), 10.0 ** whole(digits, "digits", -15, 15, 0)
    steps = np.floor(data * unit)
    down, up = steps / unit, np.ceil(data * unit) / unit
    return number(np.where((data - down < up - data) | ((data - down == up - data) & (steps % 2 == 0)), down, up))


def _parallel(name: str, strict: np.ufunc, lenient: np.ufunc) -> None:
    def extreme(*values: Any, na_rm: Any = None) -> Vector:
        if not values:
            raise Misuse(f"{name}() needs arguments")
        same_length(*values)
        dates = all(value.kind == "date" for value in values)
        data = reduce(lenient if flag(na_rm, "na.rm") else strict, [x.data if dates else floats(x) for x in values])
        return Vector("date" if dates else "number", np.asarray(data))

    r_function(name)(extreme)


_parallel("pmin", np.minimum, np.fmin)
_parallel("pmax", np.maximum, np.fmax)


def _unify(values: Sequence[Any], join: Callable[[list[NDArray[Any]]], NDArray[Any]]) -> Vector:
    """Join values in the type that holds them all. A bare NA fits any type."""
    kinds = {given(value).kind for value in values if value.data.ndim or not value.missing()}
    if kinds & {"text", "factor"}:
        return text(join([strings(value) for value in values]))
    return Vector(kinds.pop() if len(kinds) == 1 else "number", np.asarray(join([value.data for value in values])))


@r_function("c")
def _concatenate(*values: Any) -> Vector | None:
    present = [given(value) for value in values if value is not None]
    return _unify(present, lambda parts: np.concatenate([part.ravel() for part in parts])) if present else None


@r_function("ifelse", "if_else")
def _ifelse(test: Any, yes: Any, no: Any) -> Vector:
    same_length(test, yes, no)
    condition = floats(test)

    def choose(parts: list[NDArray[Any]]) -> NDArray[Any]:
        absent: Any = None if parts[0].dtype == object else np.nan
        return np.where(np.isnan(condition), absent, np.where(condition != 0, parts[0], parts[1]))

    return _unify([_as_numeric(side) if side.kind == "factor" else side for side in (yes, no)], choose)


@r_function("seq")
def _seq(from_: Any, to: Any = None, by: Any = None, length_out: Any = None) -> Vector:
    start, end = (1.0, scalar(from_, "from")) if to is by is length_out is None else (scalar(from_, "from"), None)
    if length_out is not None:
        count = whole(length_out, "length.out", 1, MAX_SEQUENCE)
        if to is None:
            return number(start + scalar(by, "by", 1.0) * np.arange(count))
        return number(np.linspace(start, scalar(to, "to"), count))
    end = scalar(to, "to", end)
    return sequence(start, end, scalar(by, "by", 1.0 if end >= start else -1.0))


@r_function("rep")
def _rep(x: Any, times: Any = None, length_out: Any = None, each: Any = None) -> Vector:
    if given(x).kind == "basis":
        raise Misuse("rep() takes a vector")
    copies, counts = whole(each, "each", 1, _MOST_REPEATS, 1), np.ravel(1.0 if times is None else floats(times))
    size = x.data.size * copies
    if counts.size not in (1, size) or not np.all((counts >= 0) & (counts % 1 == 0)):
        raise Misuse("`times` must be one whole number, 0 or more, or one for each value")
    length = counts.sum() * (size if counts.size == 1 else 1)
    if length_out is not None:
        length = whole(length_out, "length.out", 0, _MOST_REPEATS)
    if max(size, length) > _MOST_REPEATS:
        raise Misuse(f"rep() gives at most the limit of {_MOST_REPEATS:,} values")
    data = np.repeat(x.data, copies)
    cycles = length_out is not None or counts.size == 1
    data = np.resize(data, int(length)) if cycles else np.repeat(data, counts.astype(np.int64))
    return replace(given(x), data=data, source=None, blank=None)


@r_function("is.na")
def _is_na(x: Any) -> Vector:
    return logical(given(x).missing())


@r_function("complete.cases")
def _complete_cases(*values: Any) -> Vector:
    if not values:
        raise Misuse("complete.cases() needs the variables to check")
    same_length(*values)
    return logical(~reduce(np.logical_or, [given(value).missing() for value in values]))


@r_function("is.finite")
def _is_finite(x: Any) -> Vector:
    return logical(np.isfinite(floats(x)))


r_function("is.element")(lambda el, table: is_in(given(el), given(table)))
r_function("xor")(lambda x, y: infix("!=", prefix("!", x), prefix("!", y)))
r_function("between")(lambda x, left, right: infix("&", infix(">=", x, left), infix("<=", x, right)))


@r_function("findInterval")
def _find_interval(x: Any, vec: Any) -> Vector:
    edges = np.ravel(floats(vec))
    if np.isnan(edges).any() or np.any(np.diff(edges) < 0):
        raise Misuse("`vec` must be sorted, without NA")
    return number(np.where(given(x).missing(), np.nan, np.searchsorted(edges, floats(x), side="right")))


@r_function("as.numeric", "as.double")
def _as_numeric(x: Any, units: Any = None) -> Vector:
    if isinstance(x, Vector) and x.kind == "basis" and x.data.shape[1] == 1:
        return number(x.data[:, 0])
    if given(x).kind == "factor":
        return number(by_level(x.data, np.arange(1, len(x.levels) + 1)))
    if x.kind == "text":
        parsed = pd.to_numeric(pd.Series(labels_of(x.levels), dtype=object), errors="coerce")
        return number(by_level(x.data, to_floats(parsed, "number")))
    return number(x.data / _unit(units))


r_function("as.integer")(lambda x: number(np.trunc(_as_numeric(x).data)))
r_function("as.character")(lambda x: text(strings(x)))


@r_function("as.logical")
def _as_logical(x: Any) -> Vector:
    if not given(x).is_coded:
        return logical(floats(x) != 0, x.missing())
    meanings = dict.fromkeys(("TRUE", "True", "true", "T"), 1.0) | dict.fromkeys(("FALSE", "False", "false", "F"), 0.0)
    return logical(by_level(x.data, np.array([meanings.get(name, np.nan) for name in labels_of(x.levels)])))


@r_function("as.Date")
def _as_date(x: Any, format: Any = None) -> Vector:
    if format is None or not given(x).is_coded:
        return Vector("date", np.asarray(np.floor(as_days(given(x)))))
    days = pd.to_datetime(pd.Series(labels_of(x.levels)), format=word(format, "format"), errors="coerce")
    return Vector("date", by_level(x.data, np.floor(to_floats(days, "date"))))


def _unit(units: Any) -> float:
    name = word(units, "units", "days")
    found = [days for unit, days in _DAYS.items() if unit.startswith(name)]
    if len(found) != 1:
        raise Misuse(f"`units` must be one of {', '.join(_DAYS)}")
    return found[0]


@r_function("difftime")
def _difftime(time1: Any, time2: Any, units: Any = None) -> Vector:
    same_length(time1, time2)
    return number((as_days(time1) - as_days(time2)) / _unit(units))


def _map_text(x: Any, change: Callable[[str], str]) -> Vector:
    coded = x if given(x).is_coded else text(strings(x))
    changed = text([*map(change, labels_of(coded.levels)), None])
    return replace(changed, data=np.asarray(changed.data[coded.data]), blank=coded.blank)


r_function("tolower")(lambda x: _map_text(x, str.lower))
r_function("toupper")(lambda x: _map_text(x, str.upper))
r_function("trimws")(lambda x: _map_text(x, str.strip))


@r_function("substr")
def _substr(x: Any, start: Any, stop: Any) -> Vector:
    first, last = whole(start, "start", 0, MAX_SEQUENCE), whole(stop, "stop", 0, MAX_SEQUENCE)
    return _map_text(x, lambda name: name[max(first - 1, 0) : last])


@r_function("grepl")
def _grepl(pattern: Any, x: Any, ignore_case: Any = None, perl: Any = None, fixed: Any = None) -> Vector:
    wanted = word(pattern, "pattern")
    if "[:" in wanted and not flag(fixed, "fixed"):
        raise Misuse("classes such as [:digit:] are not supported. Write [0-9] or [A-Za-z]")
    search = re.compile(re.escape(wanted) if flag(fixed, "fixed") else wanted, re.I * flag(ignore_case, "ignore.case"))
    coded = x if given(x).is_coded else text(strings(x))
    return logical(by_level(coded.data, np.array([bool(search.search(s)) for s in labels_of(coded.levels)])) == 1)


@r_function("paste")
def _paste(*values: Any, sep: Any = None) -> Vector:
    same_length(*values)
    parts = np.broadcast_arrays(*(strings(value) for value in values))
    glue = word(sep, "sep", " ")
    joined = [glue.join("NA" if s is None else s for s in row) for row in zip(*map(np.ravel, parts), strict=True)]
    return text(np.array(joined, dtype=object).reshape(parts[0].shape if parts else 0))


r_function("paste0")(lambda *values: _paste(*values, sep=text("")))
