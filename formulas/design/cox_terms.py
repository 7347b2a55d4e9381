"""The terms that `coxph` alone takes: `frailty()` and `tt()`."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ..errors import RecurrentError
from ..language.grammar import Node, match_arguments
from ..language.interpreter import Scope
from ..language.levels import Codes, Factor, drop_unused
from ..language.registry import REFUSED
from ..language.vectors import Misuse, Vector, flag, strings
from .model_matrix import Coding, in_rows
from .terms import FRAILTIES
from .variables import Variable

_OPTIONS = ("sparse", "theta", "df", "eps", "method")


@dataclass(frozen=True, eq=False)
class Frailty:
    """A gamma frailty that the rows of each `group` share. `theta` is its variance, if the formula fixes that."""

    group: Factor
    theta: float | None
    label: str


def refuse_cox_terms(right: Node) -> None:
    for node in right.walk():
        if node.calls("tt", *FRAILTIES):
            raise RecurrentError(f"In `{node.label}`: {node.value}() is not supported here. {REFUSED[node.value]}.")


def read_frailty(scope: Scope, node: Node) -> Frailty:
    """`sparse` and `eps` steer R's algorithm and not the model, so they are accepted and change nothing."""
    _, _, family = node.value.partition(".")
    if family not in ("", "gamma"):
        raise _not_gamma(node, family)
    parameters = ("x", *_OPTIONS) if family else ("x", "distribution", *_OPTIONS, "dist")
    given = dict(zip(match_arguments(node, parameters), node.args, strict=True))
    if "x" not in given:
        raise RecurrentError(f"{node.value}() needs the group, as in {node.value}(litter).")
    for name in given.keys() & {"distribution", "dist"}:
        if len(family := scope.option(given[name], _word)) < 3 or not "gamma".startswith(family):
            raise _not_gamma(node, family)
    theta = scope.option(given["theta"], _variance) if "theta" in given else None
    method = scope.option(given["method"], _word) if "method" in given else None
    if "df" in given or method not in (None, "em" if theta is None else "fixed"):
        raise RecurrentError(
            f"In `{node.label}`: the frailty's variance is estimated by maximum likelihood, or fixed by theta=. "
            "Remove df= and method=."
        )
    if "sparse" in given:
        scope.option(given["sparse"], lambda value: flag(value, "sparse"))
    return Frailty(scope.factor(given["x"]), theta, node.label)


def tt_argument(variable: Variable, index: pd.Index, rows: Codes) -> Any:
    """What a tt() function is given: an array of numbers or booleans, or a Categorical for a factor or text."""
    vector, values = variable.vector, in_rows(variable, index, rows)
    if vector.is_coded:
        return pd.Categorical.from_codes(*drop_unused(vector.data[rows], vector.levels), ordered=vector.ordered)
    return values.data == 1 if vector.kind == "logical" else vector.data[rows].astype(float)


def tt_sources(terms: Sequence[Sequence[Coding]], timed: Sequence[Node]) -> Codes:
    """For each column of a design and each tt() variable, which of that variable's columns it holds, or -1."""
    found = []
    for codings in terms:
        for picks in product(*(range(len(coding.suffixes)) for coding in reversed(codings))):
            held = {coding.node: j for coding, j in zip(reversed(codings), picks, strict=True)}
            found.append([held.get(node, -1) for node in timed])
    return np.array(found, dtype=np.int64)


def _not_gamma(node: Node, family: str) -> RecurrentError:
    return RecurrentError(
        f"In `{node.label}`: a {family} frailty is not supported. Use frailty(group), which is gamma, "
        "or cluster(group) for robust errors."
    )


def _word(value: Any) -> str:
    if not isinstance(value, Vector) or not value.is_coded or value.data.size != 1:
        raise Misuse('one word in quotes is needed, as in distribution = "gamma"')
    return str(np.ravel(strings(value))[0])


def _variance(value: Any) -> float:
    if not isinstance(value, Vector) or value.kind != "number" or value.data.size != 1:
        raise Misuse("theta, the frailty's variance, must be one number")
    if not 0 < (theta := float(value.data.item())) < np.inf:
        raise Misuse("theta, the frailty's variance, must be positive and finite. For no frailty, remove the term")
    return theta
