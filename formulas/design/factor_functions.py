"""R's functions that make factors."""

import math
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from ..language.columns import Floats, list_some
from ..language.levels import Factor, combinations, conform, keep_levels, labels_of, positions, recode
from ..language.operators import MAX_SEQUENCE, by_level
from ..language.registry import Call, r_function
from ..language.vectors import Misuse, Vector, flag, floats, given, number, same_length, strings, to_factor, whole, word
from .contrast_schemes import CONTRASTS, Contrast, r_treatment


def _name(call: Call, x: Vector) -> str:
    return call.node.label if x.source is None else str(x.source.name)


def _with_fitted_levels(call: Call, factor: Factor) -> Vector:
    levels = call.remember(lambda: factor.levels, "levels")
    codes = factor.codes if levels is factor.levels else conform(factor, labels_of(levels), call.index)
    return Vector("factor", codes, levels)


@r_function("as.factor")
def _as_factor(call: Call, x: Any) -> Vector:
    found: Vector = given(x)
    return found if found.kind == "factor" else _with_fitted_levels(call, to_factor(found, _name(call, found)))


def _level_names(value: Any, name: str) -> tuple[list[str], pd.Index]:
    """The levels that an argument lists, without NA: their labels, and their values."""
    listed = to_factor(given(value), name)
    values = listed.levels.take(listed.codes[listed.codes >= 0])
    return labels_of(values), values


def _relabel(x: Vector, labels: Any) -> Vector:
    """New names for the levels. Levels given the same name merge."""
    names = np.ravel(strings(labels)).tolist()
    if len(names) == 1 and len(x.levels) > 1:
        names = [f"{names[0]}{k + 1}" for k in range(len(x.levels))]
    if len(names) != len(x.levels):
        raise Misuse(f"there are {len(names)} labels for {len(x.levels)} levels ({list_some(labels_of(x.levels))})")
    merged, levels = pd.factorize(np.array(names, dtype=object))
    return replace(x, data=recode(x.data, merged), levels=pd.Index(levels))


def _order(x: Vector, ordered: bool) -> Vector:
    return replace(x, ordered=True, contrast=CONTRASTS["Poly"]) if ordered else x


@r_function("factor")
def _factor(
    call: Call, x: Any, levels: Any = None, labels: Any = None, exclude: Any = False, ordered: Any = None
) -> Vector:
    found = to_factor(given(x), _name(call, x))
    if levels is None:
        result = _with_fitted_levels(call, found)
    else:
        names, values = _level_names(levels, "levels")
        if len(set(names)) < len(names):
            raise Misuse("`levels` lists a value twice")
        have = labels_of(found.levels)
        if x.kind == "logical" and levels.is_coded:
            have, names = [name.upper() for name in have], [name.upper() for name in names]
        result = Vector("factor", recode(found.codes, positions(have, names)), values)
    if levels is None and exclude is not False and (exclude is None or not given(exclude).missing().any()):
        result = _add_na(call, result, number(1))  # NA is a level unless it is excluded, as it is by default
    if isinstance(exclude, Vector):
        kept = np.flatnonzero(positions(labels_of(result.levels), _level_names(exclude, "exclude")[0]) < 0)
        result = Vector("factor", *keep_levels(result.data, result.levels, kept))
    if labels is not None:
        result = _relabel(result, labels)
    if ordered is None:
        return replace(result, ordered=x.ordered, contrast=x.contrast if x.ordered else None)
    return _order(result, flag(ordered, "ordered"))


@r_function("ordered", "as.ordered")
def _ordered(call: Call, x: Any, levels: Any = None, labels: Any = None) -> Vector:
    return _order(_factor(call, x, levels, labels), True)


r_function("droplevels")(lambda call, x: _factor(call, x))


@r_function("addNA")
def _add_na(call: Call, x: Any, ifany: Any = None) -> Vector:
    factor = _as_factor(call, x)
    if flag(ifany, "ifany") and not call.remember(lambda: bool(factor.missing().any())):
        return factor
    levels = pd.Index([*factor.levels, "NA"], dtype=object)
    return Vector("factor", np.where(factor.data < 0, len(factor.levels), factor.data), levels)


@r_function("levels", summary=True)
def _levels(call: Call, x: Any) -> Vector:
    levels = _as_factor(call, x).levels
    return Vector("text", np.arange(len(levels)), levels)


r_function("rev", summary=True)(lambda x: replace(given(x), data=np.atleast_1d(x.data)[::-1].copy(), source=None))


@r_function("relevel")
def _relevel(call: Call, x: Any, ref: Any) -> Vector:
    """A number counts positions from 1, as in R; text names a level."""
    factor = _as_factor(call, x)
    labels = labels_of(factor.levels)
    if given(ref).kind == "number":
        first = whole(ref, "ref", 1, len(labels)) - 1
    else:
        wanted = word(ref, "ref")
        wanted = wanted.capitalize() if factor.levels.dtype.kind == "b" else wanted
        if wanted not in labels:
            raise Misuse(f"{wanted!r} is not a level. The levels are {list_some(labels, 10)}")
        first = labels.index(wanted)
    order = [first, *range(first), *range(first + 1, len(labels))]
    return Vector("factor", *keep_levels(factor.data, factor.levels, order))


@r_function("C")
def _contrasted(call: Call, x: Any, contrast: Any = None, levels: Any = None, base: Any = None) -> Vector:
    if isinstance(contrast, Vector) and contrast.kind == "text":
        name = word(contrast, "contrast")
        contrast = CONTRASTS.get(name, CONTRASTS.get(f"contr.{name}", contrast))
    if contrast is not None and not isinstance(contrast, Contrast):
        raise Misuse(f"the contrast must be one of {', '.join(CONTRASTS)}")
    if base is not None:
        contrast = r_treatment(base=base)
    factor = _as_factor(call, x) if levels is None else _factor(call, x, levels)
    return replace(factor, contrast=contrast or factor.contrast)


@r_function("interaction")
def _interaction(call: Call, *values: Any, drop: Any = None, sep: Any = None, lex_order: Any = None) -> Vector:
    if not values:
        raise Misuse("interaction() needs variables")
    same_length(*values)
    if len({value.data.size for value in values}) > 1:
        raise Misuse("interaction() takes variables, not constants")
    step = 1 if flag(lex_order, "lex.order") else -1
    codes, labels = combinations([to_factor(value, _name(call, value)) for value in values][::step])
    names = [word(sep, "sep", ".").join(parts) for parts in zip(*labels[::step], strict=True)]
    if len(set(names)) < len(names):
        raise Misuse("two combinations get the same label. Choose another `sep`")
    return _with_fitted_levels(call, Factor(call.node.label, codes, pd.Index(names)))


def _equal_breaks(x: Floats, count: int) -> Floats:
    """Equal intervals over the range, with the outer limits moved out by a thousandth of it."""
    if not np.isfinite(x).any() or np.isinf(x).any():
        raise Misuse("equal intervals need finite values")
    low, high = np.nanmin(x), np.nanmax(x)
    if low == high:
        margin = (abs(low) or 1) / 1000
        return np.asarray(np.linspace(low - margin, high + margin, count + 1))
    breaks = np.linspace(low, high, count + 1)
    breaks[[0, -1]] = low - (high - low) / 1000, high + (high - low) / 1000
    return np.asarray(breaks)


def _interval_names(breaks: Floats, digits: int, right: bool, closed: bool) -> list[str]:
    for precision in range(digits, max(digits, 12) + 1):
        ends = [f"{x + 0:.{precision}g}" if math.isfinite(x) else " Inf" if x > 0 else "-Inf" for x in breaks.tolist()]
        if len(set(ends)) == len(ends):
            break
    else:
        return [f"Range_{k}" for k in range(1, len(breaks))]
    names = [f"({a},{b}]" if right else f"[{a},{b})" for a, b in pairwise(ends)]
    if closed:
        outer = 0 if right else -1
        names[outer] = f"[{names[outer][1:-1]}]"
    return names


@r_function("cut")
def _cut(
    call: Call,
    x: Any,
    breaks: Any,
    labels: Any = None,
    include_lowest: Any = None,
    right: Any = None,
    dig_lab: Any = None,
    ordered_result: Any = None,
) -> Vector:
    data = np.atleast_1d(floats(x))
    if floats(breaks).size == 1:
        edges = call.remember(lambda: _equal_breaks(data, whole(breaks, "breaks", 2, MAX_SEQUENCE // 100)))
    else:
        edges = np.sort(floats(breaks))
    if len(edges) < 2 or not np.all(edges[1:] > edges[:-1]):
        raise Misuse("`breaks` must be distinct numbers. If they are quantiles, wrap them in unique()")
    to_right, closed = flag(right, "right", True), flag(include_lowest, "include.lowest")
    codes = np.searchsorted(edges, data, side="left" if to_right else "right") - 1
    if closed:
        codes[data == edges[0 if to_right else -1]] = 0 if to_right else len(edges) - 2
    codes[codes == len(edges) - 1] = -1
    if labels is not None and given(labels).kind == "logical" and labels.data.size == 1 and not flag(labels, "labels"):
        return number(by_level(codes, np.arange(1, len(edges))))
    names = _interval_names(edges, whole(dig_lab, "dig.lab", 1, 22, 3), to_right, closed)
    result = Vector("factor", codes, pd.Index(names))
    if labels is not None and given(labels).data.size != len(names):
        raise Misuse(f"there are {labels.data.size} labels for {len(names)} intervals")
    return _order(result if labels is None else _relabel(result, labels), flag(ordered_result, "ordered_result"))
