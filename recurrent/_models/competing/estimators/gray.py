"""Gray's (1988) test of equal cumulative incidence.

In arm r, H_r = Y_r / S_r(s-) and R_r = H_r (1 - F_r(s-)) is the risk set of the subdistribution. With H, R and d their
totals, the pooled incidence rises by dF0 = d / H, and arm j scores U_j = sum w (d_j - d R_j / R), w = (1 - F0(s-))^rho.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from recurrent._core.arrays import Floats, Matrix, ratio, sums_before, sums_from, totals
from recurrent._core.data.cohorts import Cohort
from recurrent._core.data.times import count_through
from recurrent._core.estimators.base import Estimate

from .incidence import IncidenceCurve


def _sums_after(values: Matrix) -> Matrix:
    """Along each row."""
    return np.array([sums_from(row)[1:] for row in values])


class _Stratum:
    """The arms present in a stratum, as (arms, times) on the times at which anyone in it fails."""

    def __init__(self, cohorts: list[Cohort], weight: Floats, rho: float, n_ranks: int) -> None:
        self.arms = np.flatnonzero([len(cohort.times) for cohort in cohorts])
        self.curves = [IncidenceCurve(cohorts[arm], weight) for arm in self.arms]
        self.ranks = ranks = np.unique(
            np.concatenate([c.cohort.ranks[c.cohort.leave[c.cohort.died]] for c in self.curves])
        )
        columns = np.zeros((6, len(self.arms), len(ranks)))
        self.at_risk, self.events, self.failures, self.before, self.after, self.spared = columns
        for r, curve in enumerate(self.curves):
            reached, passed = (np.searchsorted(curve.cohort.ranks, ranks, side) for side in ("left", "right"))
            survival = np.append(1.0, curve.death.survival)
            self.at_risk[r] = np.append(curve.at_risk, 0)[reached]
            self.events[r] = np.append(curve.events.events, 0)[reached] * (passed > reached)
            self.failures[r] = np.append(curve.death.events, 0)[reached] * (passed > reached)
            self.before[r], self.after[r] = survival[reached], survival[passed]
            self.spared[r] = 1 - sums_before(curve.increments)[reached]
        self.h = ratio(self.at_risk, self.before)
        self.rise = ratio(self.events.sum(axis=0), self.h.sum(axis=0))
        self.pooled_spared = 1 - sums_before(self.rise)[:-1]
        left = self.pooled_spared > 0  # the pooled curve, unlike an arm's, can pass 1
        self.w = (ranks < n_ranks) * np.power(
            self.pooled_spared, rho, out=np.full(len(ranks), 1.0 * (rho == 0)), where=left
        )
        self.share = ratio(self.h * self.spared, (self.h * self.spared).sum(axis=0))

    def scores(self) -> Floats:
        return np.asarray((self.events - self.events.sum(axis=0) * self.share) @ self.w)

    def covariance(self) -> Matrix:
        """Gray's, under the hypothesis, for independent subjects of weight 1. Ties have hypergeometric factors."""
        n, total, events = len(self.arms), self.h.sum(axis=0), self.events.sum(axis=0)
        covariance, hazard = np.zeros((n, n)), ratio(self.rise, self.pooled_spared)
        for r, h in enumerate(self.h):
            a = self.w * self.h * ((np.arange(n) == r)[:, None] - ratio(h, total))
            c, others = _sums_after(a * hazard), self.failures[r] - self.events[r]
            q = ratio(self.pooled_spared - self.rise, self.after[r])
            own = ratio(self.rise, h) * (1 - ratio(np.maximum(events - 1, 0), total * self.before[r] - 1))
            competing = ratio(others, h * h) * (1 - ratio(np.maximum(others - 1, 0), self.at_risk[r] - 1))
            a += (1 - q) * c
            covariance += (a * own) @ a.T + (c * (q * q * competing)) @ c.T
        return covariance

    def influence(self, j: int) -> Floats:
        """Of U_j at fixed w: the sum over r and s of w (1[j = r] - R_j / R) (change in d_r - change in R_r d / R).

        R_r changes with the subjects at risk, with F_r and with S_r.
        """
        g = self.w * ((np.arange(len(self.arms)) == j)[:, None] - self.share[j])
        per_h = g * ratio(self.events.sum(axis=0), (self.h * self.spared).sum(axis=0)) * self.h
        values = np.zeros(len(self.curves[0].weight))
        for r, curve in enumerate(self.curves):
            cohort, n = curve.cohort, len(values)
            reached, size = np.searchsorted(cohort.ranks, self.ranks), len(cohort.times) + 1
            in_f, in_s = (totals(reached, part, size)[:-1] for part in (per_h[r], per_h[r] * self.spared[r]))
            expected = np.cumsum(in_s * curve.per_risk)
            own = totals(cohort.event_subject, g[r, np.searchsorted(self.ranks, cohort.ranks[cohort.event_time])], n)
            own -= totals(cohort.stay_subject, expected[cohort.leave] - expected[cohort.enter], n)
            values += own * curve.weight + curve.influence(sums_from(in_f)[1:])
            values -= curve.death.integral(sums_from(in_s)[1:] * curve.per_death)
        return values


@dataclass(frozen=True, eq=False)
class GrayModel:
    """The scores of every arm but the first, summed over strata, up to `tau`. `cohorts[s][a]` is stratum s of arm a."""

    cohorts: list[list[Cohort]]
    weight: Floats
    times: Floats
    tau: float
    rho: float

    def fit(self, case_weights: Floats | None = None, *, start: Any = None) -> "GrayScores":
        return GrayScores(self, self.weight if case_weights is None else self.weight * case_weights)


class GrayScores(Estimate):
    def __init__(self, model: GrayModel, weight: Floats) -> None:
        n_ranks = int(count_through(model.times, model.tau))
        self._strata = [_Stratum(cohorts, weight, model.rho, n_ranks) for cohorts in model.cohorts]
        self._shape = len(weight), len(model.cohorts[0])
        scores = np.zeros(self._shape[1])
        for stratum in self._strata:
            scores[stratum.arms] += stratum.scores()
        self.values = scores[1:]

    def covariance(self) -> Matrix:
        covariance = np.zeros((self._shape[1], self._shape[1]))
        for stratum in self._strata:
            covariance[np.ix_(stratum.arms, stratum.arms)] += stratum.covariance()
        return covariance[1:, 1:]

    def _influence(self) -> Matrix:
        influence = np.zeros(self._shape)
        for stratum in self._strata:
            for j in np.flatnonzero(stratum.arms).tolist():
                influence[:, stratum.arms[j]] += stratum.influence(j)
        return influence[:, 1:]
