"""From variables to the columns of a design matrix, by R's rules."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate, product
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from ..errors import RecurrentError, name_rows
from ..language.columns import Floats, disguised, list_some, not_numbers, refuse_infinite
from ..language.grammar import Node
from ..language.levels import Codes, drop_unused, labels_of
from ..language.vectors import to_series
from .contrast_schemes import Contrast
from .terms import MAX_COLUMNS, Term
from .variables import Variable

Each = Callable[[Callable[[int], None], Sequence[int], float], Any]


@dataclass(frozen=True, eq=False)
class Values:
    """A variable in the rows of a design: codes with their `labels`, or numbers at `rows` of `data`."""

    data: Floats | Codes
    rows: Codes | None = None
    labels: tuple[str, ...] | None = None


@dataclass(frozen=True, eq=False)
class Coding:
    """The columns that one variable brings to a term: itself, `indicators` of levels, or rows of a `matrix`."""

    node: Node
    suffixes: tuple[str, ...]
    indicators: tuple[int, ...] | None = None
    matrix: Floats | None = None
    reference: str | None = None

    def column(self, values: Values) -> Codes:
        """Which of the `indicators` is 1 in each row, or -1."""
        of_level = np.full(len(values.labels or ()), -1)
        of_level[list(self.indicators or ())] = np.arange(len(self.suffixes))
        return of_level[values.data.astype(np.int64, copy=False)]

    def write(self, values: Values, out: Floats) -> None:
        for j in range(len(self.suffixes)):
            if self.indicators is not None:
                np.equal(values.data, self.indicators[j], out=out[:, j])
            elif self.matrix is not None:
                out[:, j] = self.matrix[values.data.astype(np.int64, copy=False), j]
            else:
                source = values.data if values.data.ndim == 1 else values.data[:, j]
                if values.rows is None:
                    out[:, j] = source
                else:
                    np.take(source, values.rows, out=out[:, j], mode="wrap")  # the default mode fills a buffer first


def in_rows(variable: Variable, index: pd.Index, rows: Codes | None) -> Values:
    """A variable at the rows of a fit, without the levels that are unused there."""
    variable.check(index, rows)
    vector = variable.vector
    if vector.kind == "date":
        raise not_numbers(to_series(vector, index, variable.label), variable.label, "date")
    if vector.kind in ("number", "basis"):
        return Values(vector.data, rows)
    data = vector.data if rows is None else vector.data[rows]
    if vector.kind == "logical":
        return Values(data, labels=("False", "True"))
    codes, levels = drop_unused(data, vector.levels)
    labels = labels_of(levels)
    if vector.kind == "text" and vector.source is not None and (what := disguised(labels)):
        convert = "pandas.to_numeric()" if what == "numbers" else "pandas.to_datetime() and subtract a date of origin"
        # Where a few cells keep a column from being read as numbers, those are the ones to show.
        odd = np.flatnonzero(pd.to_numeric(pd.Series(labels, dtype=object), errors="coerce").isna())
        shown = odd if len(odd) else np.arange(len(labels))
        where = np.flatnonzero(np.isin(codes, shown))
        raise RecurrentError(
            f"{variable.label!r} holds {what} as text, such as {list_some([labels[k] for k in shown[:3]])} "
            f"({name_rows(index, where if rows is None else rows[where])}). Convert it with {convert}, "
            f"or write factor({variable.label}) if the values are categories."
        )
    return Values(codes, labels=tuple(labels))


def code_terms(
    terms: Sequence[Term],
    variables: Mapping[Node, Variable],
    values: Mapping[Node, Values],
    *,
    has_ones: bool,
    constants: bool,
) -> list[tuple[Coding, ...]]:
    """Each term's codings.

    A factor gets contrasts where the term without it is in the model, and a column for every level otherwise. With no
    column of ones in the model, the first factor gets a column for every level too, as does, if `constants` are
    allowed, one with a single level.
    """
    plans = []
    for term in terms:
        plan = []
        for node, reduced in zip(term.variables, term.margins, strict=True):
            if not has_ones and values[node].labels is not None:
                reduced, has_ones = False, True
            plan.append((node, reduced and not (constants and len(values[node].labels or ()) == 1)))
        plans.append(plan)
    _check_width(terms, [prod(_width(values[node], reduced) for node, reduced in plan) for plan in plans])
    return [tuple(_coding(node, variables[node], values[node], reduced) for node, reduced in plan) for plan in plans]


def _width(values: Values, reduced: bool) -> int:
    if values.labels is not None:
        return max(len(values.labels) - reduced, 1)
    return 1 if values.data.ndim == 1 else int(values.data.shape[1])


def _check_width(terms: Sequence[Term], widths: Sequence[int]) -> None:
    if sum(widths) > MAX_COLUMNS:
        widest = terms[widths.index(max(widths))]
        raise RecurrentError(
            f"The design would have {sum(widths):,} columns, {max(widths):,} of them for `{widest.label}`; the limit "
            f"is {MAX_COLUMNS:,}. Merge levels or drop terms; an id or a centre belongs in cluster() or strata()."
        )


def _coding(node: Node, variable: Variable, values: Values, reduced: bool) -> Coding:
    labels = values.labels
    if labels is None:
        return Coding(
            node, ("",) if values.data.ndim == 1 else tuple(f"[{j + 1}]" for j in range(values.data.shape[1]))
        )
    if not reduced:
        return Coding(node, tuple(f"[{label}]" for label in labels), tuple(range(len(labels))))
    if variable.vector.kind == "logical":
        return Coding(node, ("",), (1,))
    if len(labels) < 2:
        raise RecurrentError(
            f"{variable.label!r} has only one level ({list_some(labels)}) in the rows used, so there is nothing to "
            "compare it with. Remove it from the formula, or check the subset and the missing values."
        )
    contrast = variable.vector.contrast or Contrast()
    if contrast.scheme != "Treatment":
        matrix, suffixes = contrast.matrix(labels)
        return Coding(node, tuple(suffixes), matrix=matrix)
    base = contrast.reference(labels, variable.label)
    others = tuple(k for k in range(len(labels)) if k != base)
    return Coding(node, tuple(f"[T.{labels[k]}]" for k in others), others, reference=labels[base])


def column_names(codings: Sequence[Coding]) -> list[str]:
    """The names of a term's columns; the first variable varies fastest."""
    parts = [[coding.node.label + suffix for suffix in coding.suffixes] for coding in reversed(codings)]
    return [":".join(reversed(names)) for names in product(*parts)]


def fill(
    terms: Sequence[Sequence[Coding]],
    values: Mapping[Node, Values],
    index: pd.Index,
    rows: Codes | None,
    ones: bool,
    each: Each | None = None,
) -> Floats:
    """The design matrix in Fortran order, each column written in place."""
    widths = [prod(len(coding.suffixes) for coding in codings) for codings in terms]
    matrix = np.empty((len(index if rows is None else rows), ones + sum(widths)), order="F")
    matrix[:, : int(ones)] = 1
    starts = list(accumulate(widths, initial=int(ones)))

    def write(term: int) -> None:
        first, *others = terms[term]
        block, done = matrix[:, starts[term] : starts[term + 1]], len(first.suffixes)
        first.write(values[first.node], block)
        for coding in others:
            done = _multiply(block, done, coding, values[coding.node])
        if others and not np.isfinite(block).all():
            name = ":".join(coding.node.label for coding in (first, *others))
            refuse_infinite(np.asarray(~np.isfinite(block).all(axis=1)), name, index if rows is None else index[rows])

    if each is None:
        for term in range(len(terms)):
            write(term)
    else:
        each(write, range(len(terms)), matrix.size)
    return matrix


def _multiply(block: Floats, done: int, coding: Coding, values: Values) -> int:
    """Multiply the first `done` columns by each column of a variable; returns how many columns that makes."""
    factor = np.empty((len(block), len(coding.suffixes)), order="F")
    coding.write(values, factor)
    with np.errstate(all="ignore"):
        for j in reversed(range(factor.shape[1])):  # the columns being read are overwritten last
            np.multiply(block[:, :done], factor[:, j : j + 1], out=block[:, j * done : (j + 1) * done])
    return done * int(factor.shape[1])
