"""The table of R functions that formulas may call, and of those that are refused by name."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import pandas as pd

from .grammar import Node

T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])


@dataclass(frozen=True)
class Call:
    """One call in a formula, for functions that learn something from the data at the fit."""

    node: Node
    index: pd.Index
    memory: dict[str, Any]

    def remember(self, learn: Callable[[], T], what: str = "state") -> T:
        """What `learn` gave at the fit: levels, knots, a centre."""
        key = f"{what} {self.node.key}"
        if key not in self.memory:
            self.memory[key] = learn()
        found: T = self.memory[key]
        return found


@dataclass(frozen=True)
class Function:
    """A function and its R signature. A summary's value at the fit is reused for new rows."""

    run: Callable[..., Any]
    parameters: tuple[str, ...]
    required: tuple[str, ...]
    variadic: bool
    takes_call: bool
    is_summary: bool


FUNCTIONS: dict[str, Function] = {}
CONSTANTS: dict[str, Any] = {}  # names that a column or a variable of the caller may hide


def r_function(*names: str, summary: bool = False) -> Callable[[F], F]:
    """Make a function callable from formulas. A first parameter named `call` receives the `Call`."""

    def register(run: F) -> F:
        every = inspect.signature(run).parameters
        named = [p for p in every.values() if p.name != "call" and p.kind is not p.VAR_POSITIONAL]
        variadic = any(p.kind is p.VAR_POSITIONAL for p in every.values())
        required = tuple(p.name for p in named if p.default is p.empty)
        function = Function(run, tuple(p.name for p in named), required, variadic, "call" in every, summary)
        FUNCTIONS.update(dict.fromkeys(names, function))
        return run

    return register


_ALTERNATIVES = {
    "tt": (
        "Only coxph takes it, outside any other call. Elsewhere, split follow-up with surv_split() and interact the "
        "covariate with time, or with strata() of the period"
    ),
    "pspline s te ridge": "Use a regression spline such as ns(x, df = 4), or the plain covariates",
    "rcs nsk": "ns(x, knots = , Boundary.knots = ) gives the same curves",
    "frailty frailty.gamma frailty.gaussian frailty.t": (
        "Only coxph takes a gamma frailty(), as a term of its own. For one subject's recurrent events there is also "
        'negbin(method="ml"); or use cluster() for robust errors'
    ),
    "strat": "Use strata()",
    "pol": "Use poly(x, degree, raw = TRUE)",
    "Surv2 Hist": "Write the response as Surv(start, stop, status)",
    "Surv Surv_CNSR Event Recur": "It can only be the whole response, left of `~`",
    "cluster strata offset": "It must be a term of its own, outside any other call",
    "which": "Give the condition itself",
    "lag lead cumsum rank ave duplicated": "Compute it as a column first, within subjects where that is meant",
}
REFUSED = {name: advice for names, advice in _ALTERNATIVES.items() for name in names.split()}
