"""The terms that `coxph` alone takes: `frailty()` and `tt()`."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import RecurrentError
from ..language.grammar import Node, match_arguments
from ..language.interpreter import Scope
from ..language.levels import Factor
from ..language.registry import REFUSED
from ..language.vectors import Misuse, Vector, flag, strings
from .terms import FRAILTIES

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
