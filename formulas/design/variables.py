"""The variables of a model: covariates, strata and offsets, evaluated on every row."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..errors import RecurrentError, name_rows
from ..language.columns import Floats, not_numbers, refuse_infinite
from ..language.grammar import Node, match_arguments
from ..language.interpreter import Scope
from ..language.levels import Codes, Factor, cross
from ..language.vectors import Vector, flag, to_series
from .terms import MAX_COLUMNS

Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Variable:
    """A value a row, the columns it was made from, and where it is missing or infinite (None for nowhere)."""

    label: str
    vector: Vector
    columns: tuple[str, ...]
    missing: Mask | None
    infinite: Mask | None

    def check(self, index: pd.Index, rows: Codes | None) -> None:
        """Refuse missing and infinite values in the rows that are used."""
        if self.missing is None and self.infinite is None:
            return
        used = np.zeros(len(index), dtype=bool)
        used[slice(None) if rows is None else rows] = True
        if self.infinite is not None:
            refuse_infinite(self.infinite & used, self.label, index)
        if self.missing is not None and (self.missing & used).any():
            raise RecurrentError(
                f"{self.label!r} is missing in {name_rows(index, self.missing & used)}. "
                "Fill in the values, or leave those rows out."
            )


def if_any(mask: Mask) -> Mask | None:
    return mask if mask.any() else None


def _variable(label: str, vector: Vector, columns: Sequence[str]) -> Variable:
    missing = infinite = None
    if vector.is_coded:
        missing = if_any(vector.missing())
    elif not np.isfinite(vector.data).all():
        missing = if_any(vector.missing())
        infinite = if_any(np.asarray(np.isinf(vector.data).reshape(len(vector.data), -1).any(axis=1)))
    return Variable(label, vector, tuple(dict.fromkeys(columns)), missing, infinite)


def covariate(scope: Scope, node: Node) -> Variable:
    """One variable of a term. In an interaction, strata() is a factor like any other. tt() gives its argument."""
    before = len(scope.reads)
    if node.calls("tt") and not scope.fitting:
        raise RecurrentError(f"`{node.label}` changes with time, so new rows have no one value of it.")
    if node.calls("strata"):
        factor = cross(strata_factors(scope, node))
        vector = Vector("factor", factor.codes, factor.levels)
    else:
        vector = scope.variable(only_argument(node) if node.calls("tt") else node)
    return _variable(node.label, vector, scope.reads[before:])


def covariates(scope: Scope, nodes: Iterable[Node]) -> dict[Node, Variable]:
    """Each distinct variable, stopping as soon as splines and polynomials alone pass the limit on columns."""
    variables, width = {}, 0
    for node in dict.fromkeys(nodes):
        variables[node] = covariate(scope, node)
        width += sum(variables[node].vector.data.shape[1:])
        if width > MAX_COLUMNS:
            raise RecurrentError(
                f"`{node.label}` takes the design past the limit of {MAX_COLUMNS:,} columns. Lower df."
            )
    return variables


def only_argument(node: Node) -> Node:
    if len(node.args) != 1:
        remedy = " To combine several, use interaction(a, b)." if node.value == "cluster" else ""
        raise RecurrentError(f"In `{node.label}`: {node.value}() takes one variable.{remedy}")
    return node.args[0]


def offset(scope: Scope, node: Node) -> Variable:
    inner = only_argument(node)
    vector = scope.variable(inner, constant=True)
    if vector.kind not in ("number", "logical"):
        values = to_series(vector, scope.index, inner.label)
        raise not_numbers(values, inner.label, "date" if vector.kind == "date" else "text")
    return _variable(inner.label, vector, ())


def total(offsets: Sequence[Variable]) -> Floats | None:
    if not offsets:
        return None
    with np.errstate(all="ignore"):
        return np.asarray(np.sum([variable.vector.data for variable in offsets], axis=0))


def strata_factors(scope: Scope, node: Node) -> list[Factor]:
    """The variables of one strata() call. `shortlabel` and `sep` are accepted, and change no label."""
    names = match_arguments(node, ("na_group", "shortlabel", "sep"), variadic=True)
    arguments = list(zip(names, node.tags, node.args, strict=True))
    keep_na = any(name == "na_group" and scope.option(arg, lambda x: flag(x, "na.group")) for name, _, arg in arguments)
    factors = []
    for tag, arg in ((tag, arg) for name, tag, arg in arguments if not name):
        factor = scope.factor(arg)
        codes, levels = factor.codes, factor.levels
        if keep_na and (codes < 0).any():
            codes, levels = np.where(codes < 0, len(levels), codes), pd.Index([*levels, "NA"], dtype=object)
        factors.append(Factor(tag or factor.name, codes, levels))
    if not factors:
        raise RecurrentError("strata() needs a variable, as in strata(centre).")
    return factors


def all_strata(scope: Scope, nodes: Sequence[Node]) -> list[Factor]:
    """The distinct variables of every strata() call."""
    return list({factor.name: factor for node in nodes for factor in strata_factors(scope, node)}.values())
