"""The propensity model: the multinomial logistic regression of the arm, as a function of case weights."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from recurrent.formulas import RecurrentError

from ..arrays import Bools, Floats, Ints, Matrix
from ..data.events import EventData
from .logistic import LogisticEstimate, LogisticModel
from .newton import Maximum

NO_CHANCE = 1e-15


class Flaw(NamedTuple):
    """What was amiss with a nuisance model."""

    role: str
    kind: Literal["no convergence", "infinite", "collinear"]
    columns: tuple[str, ...]


def find_flaws(role: str, maximum: Maximum[Any], names: Sequence[str]) -> list[Flaw]:
    """The flaws of a fit whose parameters have these names."""

    def named(columns: Bools) -> tuple[str, ...]:
        return tuple(names[j] for j in np.flatnonzero(columns).tolist())

    flaws = []
    if maximum.infinite.any():
        flaws.append(Flaw(role, "infinite", named(maximum.infinite)))
    elif not maximum.converged:
        flaws.append(Flaw(role, "no convergence", named(maximum.moving)))
    if not maximum.free.all():
        flaws.append(Flaw(role, "collinear", named(~maximum.free)))
    return flaws


def inverse_chance(chance: Floats, needed: Bools, what: str, data: EventData, remedy: str) -> Floats:
    """1 / chance for the subjects who need it, and 0 for the others."""
    if (impossible := needed & (chance < NO_CHANCE)).any():
        raise RecurrentError(
            f"The estimated probability of {what} is 0 ({data.name_rows(impossible[data.subject])}), which makes a "
            f"weight infinite. {remedy}"
        )
    return np.divide(1, chance, out=np.zeros(len(chance)), where=needed)


class PropensityModel:
    """P(arm | x), for two or more arms. `design` has a row a subject and no intercept; `weight` is the user's."""

    def __init__(self, arm: Ints, design: Matrix, weight: Floats) -> None:
        self.arm, self.weight, n = arm, weight, len(arm)
        self.logistic = LogisticModel(np.column_stack([np.ones(n), design]), True, arm, np.arange(n), n)

    def fit(self, case_weights: Floats | None = None, *, start: "Propensities | None" = None) -> "Propensities":
        return Propensities(self, self.weight if case_weights is None else self.weight * case_weights, start)


class Propensities:
    """A fitted propensity model. It predicts for subjects of weight 0 too."""

    def __init__(self, model: PropensityModel, weight: Floats, start: "Propensities | None") -> None:
        self._estimate: LogisticEstimate = model.logistic.fit(
            weight / weight.mean(), start=None if start is None else start._estimate
        )
        self._arm, self.maximum = model.arm, self._estimate.maximum
        self.failure = None if self.maximum.converged else "no convergence of the propensity model"

    def chances(self, rows: Ints | slice = slice(None)) -> Matrix:
        """P(arm | x), as (rows, arms)."""
        return np.asarray(self._estimate.chances.T[rows])

    @cached_property
    def own(self) -> Floats:
        """Each subject's chance of its own arm."""
        return self.chances()[np.arange(len(self._arm)), self._arm]

    def chain(self, in_log_chance: Matrix, rows: Ints | slice = slice(None)) -> Matrix:
        """Influence values, through this model, of statistics with these derivatives (rows, k) in log `own`.

        For derivatives in the log of the weights 1 / `own`, change the sign.
        """
        everyone, chances = np.zeros((len(self._arm), in_log_chance.shape[1])), self._estimate.chances
        everyone[rows] = in_log_chance
        in_logits = (everyone * ((self._arm == k) - chances[k])[:, None] for k in range(1, len(chances)))
        return np.asarray(self._estimate.chain(*in_logits))

    def flaws(self, names: Sequence[str]) -> list[Flaw]:
        """Given the names of the design's columns."""
        return find_flaws("propensity", self.maximum, ["the intercept", *names] * (len(self._estimate.chances) - 1))
