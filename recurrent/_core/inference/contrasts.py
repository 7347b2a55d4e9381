"""Differences and ratios between arms, by the chain rule."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints, Matrix, ratio, totals
from ..data.events import Units
from ..estimators.base import Estimate, Estimator
from ..kernels.linear import gram, group_sums
from .sandwich import by_unit


@dataclass(frozen=True, eq=False)
class Balance:
    """Baseline covariates (subjects, p), whose means differ between randomised arms by chance alone."""

    x: Matrix
    arm: Ints
    weight: Floats
    units: Units

    def _imbalance(self, arm: int, case_weights: Floats | None) -> tuple[Floats, Matrix]:
        """An arm's means less the first's, and their influence values."""
        weight = self.weight if case_weights is None else self.weight * case_weights
        sizes = totals(self.arm, weight, 0)
        means = group_sums(self.arm, len(sizes), self.x, weight) / sizes[:, None]
        signs = (np.arange(len(sizes)) == arm) - np.eye(len(sizes))[0]
        imbalance, moves = means[arm] - means[0], self.x - means.take(self.arm, axis=0)
        moves *= (weight * (signs / sizes)[self.arm])[:, None]
        return imbalance, moves

    def leverage(self, arm: int) -> Floats:
        """Each unit's, in the regression by which `correct` finds its slopes."""
        moves = by_unit(self._imbalance(arm, None)[1], self.units)
        inverse = np.linalg.pinv(gram(moves, np.ones(len(moves))), 1e-11, hermitian=True)
        return np.asarray(((moves @ inverse) * moves).sum(axis=1))

    def correct(self, arm: int, influence: Matrix, case_weights: Floats | None) -> tuple[Floats, Matrix]:
        """The part of some contrasts with the first arm that the imbalance predicts, and its influence values."""
        imbalance, moves = self._imbalance(arm, case_weights)
        summed, per_copy = by_unit(np.hstack([moves, influence]), self.units), np.ones(len(self.units.labels))
        if case_weights is not None:  # a unit drawn k times is k independent units
            per_copy[self.units.of_subject] = ratio(np.ones(1), case_weights)
        moments, p = gram(summed, per_copy), len(imbalance)
        slopes = np.linalg.pinv(moments[:p, :p], 1e-11, hermitian=True) @ moments[:p, p:]
        return imbalance @ slopes, moves @ slopes


@dataclass(frozen=True, eq=False)
class ArmContrasts:
    """An estimator whose values run by time and then arm, extended by each arm's contrasts with the first."""

    estimator: Estimator
    n_arms: int
    balance: Balance | None = None

    def fit(self, case_weights: Floats | None = None, *, start: "ContrastEstimate | None" = None) -> "ContrastEstimate":
        return ContrastEstimate(self, self.estimator.fit(case_weights, start=start and start.arms), case_weights)


class ContrastEstimate(Estimate):
    """`values` are the arms' and then, by time and arm, a difference and a ratio. A ratio to 0 is NaN."""

    def __init__(self, model: ArmContrasts, arms: Estimate, case_weights: Floats | None = None) -> None:
        self.arms, self.failure, n = arms, arms.failure, len(arms.values)
        self._own = np.flatnonzero(np.arange(n) % model.n_arms)
        self._first = self._own - self._own % model.n_arms
        own, first = arms.values[self._own], arms.values[self._first]
        self._reference = np.where(first > 0, first, np.nan)
        self._ratios = own / self._reference
        self.values = np.append(arms.values, np.column_stack([own - first, self._ratios]))
        if model.balance is not None:
            self._adjust(model.balance, self._own % model.n_arms, case_weights)

    def _influence(self) -> Matrix:
        return self.extend(self.arms.influence)

    def extend(self, influence: Matrix) -> Matrix:
        """Rows of influence on the arms, followed by those on their contrasts before any `Balance`."""
        n = len(self.arms.values)
        out = np.empty((len(influence), len(self.values)))
        own, first = influence[:, self._own], influence[:, self._first]
        out[:, :n], out[:, n::2], out[:, n + 1 :: 2] = (
            influence,
            own - first,
            (own - first * self._ratios) / self._reference,
        )
        return out

    def _adjust(self, balance: Balance, arms: Ints, case_weights: Floats | None) -> None:
        """Take the imbalance out of each difference and log ratio."""
        values, influence = self.values, self.influence
        for j, arm in zip(range(len(self.arms.values), len(values), 2), arms, strict=True):
            shift, moves = balance.correct(arm, np.nan_to_num(influence[:, j : j + 2]), case_weights)
            factor = np.exp(-shift[1] / values[j + 1]) if values[j + 1] > 0 else 1.0
            values[j], values[j + 1] = values[j] - shift[0], values[j + 1] * factor
            influence[:, j : j + 2] = (influence[:, j : j + 2] - moves) * [1, factor]
