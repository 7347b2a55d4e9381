"""Each arm's rate under a constant-rate model: a weighted mean of exp(x'b) over rows of covariates and periods."""

from dataclasses import dataclass

import numpy as np

from recurrent._core.arrays import Bools, Floats, Ints, Matrix, totals
from recurrent._core.estimators.base import Estimate
from recurrent._core.kernels.linear import group_sums, transform
from recurrent.formulas import RecurrentError

from .constant_rate import ConstantEstimate, ConstantRateModel


@dataclass(frozen=True, eq=False)
class Profiles:
    """Rows of covariates with the arm set. Row i's design in period k is `x[i]` and then `cells[stratum[i], k]`."""

    x: Matrix
    offset: Floats
    stratum: Ints
    cells: Matrix

    def rates(self, coefficients: Floats) -> Matrix:
        """As (rows, periods)."""
        p = self.x.shape[1]
        eta = np.einsum("ij,j->i", self.x, coefficients[:p]) + self.offset
        eta = eta[:, None] + (self.cells @ coefficients[p:])[self.stratum]
        if (eta > 300).any():
            raise RecurrentError(
                "With the arm set, a subject's rate overflows. Look for extreme values of a covariate."
            )
        return np.asarray(np.exp(eta))

    def gradient(self, parts: Matrix) -> Floats:
        """The derivative in the coefficients of the sum of `parts`, each a multiple of one of the rates."""
        by_cell = group_sums(self.stratum, len(self.cells), parts)
        return np.append(np.einsum("i,ij->j", parts.sum(axis=1), self.x), np.einsum("sk,skj->j", by_cell, self.cells))


@dataclass(frozen=True, eq=False)
class AdjustedRates:
    """The estimator. `period` is each piece's, and `known` marks the coefficients that the whole data estimate.

    Without `shares` each arm has a profile for each subject, who counts by its weight at entry, and periods count by
    their weighted time at risk. With them each arm has one profile, and case weights act through the fit alone.
    """

    model: ConstantRateModel
    arms: list[Profiles]
    period: Ints
    known: Bools
    shares: Floats | None = None

    def fit(self, case_weights: Floats | None = None, *, start: "RatesEstimate | None" = None) -> "RatesEstimate":
        return RatesEstimate(self, self.model.fit(case_weights, start=None if start is None else start.fit))


class RatesEstimate(Estimate):
    """`values` are the arms' rates."""

    def __init__(self, estimator: AdjustedRates, fit: ConstantEstimate) -> None:
        self._estimator, self.fit, self.failure = estimator, fit, fit.failure
        model, weight = estimator.model, fit.weights.values
        self._entry = model.layout.pieces.subject_bounds[:-1]
        self._subjects, self._periods = np.ones(1), estimator.shares
        if self._periods is None:
            self._subjects, self._periods = weight[self._entry], totals(estimator.period, weight * model.duration, 0)
        self._mix = np.outer(self._subjects / self._subjects.sum(), self._periods / self._periods.sum())
        coefficients = np.where(estimator.known, fit.values[:-1], 0.0)  # one lost in a resample makes the rates NaN
        self._rates = [arm.rates(coefficients) for arm in estimator.arms]
        self.values = np.array([(self._mix * rates).sum() for rates in self._rates])

    def gradient(self) -> Matrix:
        """The derivatives in the coefficients and phi, as (coefficients + 1, arms)."""
        pairs = zip(self._estimator.arms, self._rates, strict=True)
        known = self._estimator.known
        return np.column_stack([np.append(arm.gradient(self._mix * rates) * known, 0.0) for arm, rates in pairs])

    def _influence(self) -> Matrix:
        estimator, influence = self._estimator, transform(self.fit.influence, self.gradient())
        if estimator.shares is not None:
            return influence
        assert self._periods is not None
        people, time = self._subjects.sum(), self._periods.sum()
        by_subject = np.column_stack([rates @ self._periods / time for rates in self._rates]) - self.values
        by_period = np.column_stack([self._subjects @ rates / people for rates in self._rates]) - self.values
        in_weight = by_period[estimator.period] * (estimator.model.duration / time)[:, None]
        in_weight[self._entry] += by_subject / people
        return influence + self.fit.weights.influence(in_weight)
