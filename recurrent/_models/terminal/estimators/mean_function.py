"""The mean number of events when death can end them (Ghosh and Lin, 2000), and sums over its increments.

With S the Kaplan-Meier curve of death, dmu(s) = S(s-) dN(s) / Y(s). The sum of f dmu has influence values

    psi = sum f(s) S(s-) dM(s) / Y(s) - sum v(s) dMD(s) / Y(s),     v(s) = sum over u > s of f(u) dmu(u)

where dM and dMD are a subject's observed less expected events and death.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import product
from typing import Any, ClassVar

import numpy as np

from recurrent._core.arrays import Floats, Ints, Matrix, ratio, sums_from, totals
from recurrent._core.data.cohorts import Cohort, cohorts_by_stratum
from recurrent._core.data.events import EventData
from recurrent._core.data.times import count_through
from recurrent._core.estimators.base import Estimate
from recurrent._core.estimators.product_limit import Jumps, NelsonAalen, ProductLimit, survival_before
from recurrent._core.kernels.threads import each
from recurrent.formulas import RecurrentError


class MeanCurve:
    """One cohort's curve, on its grid of times, for a weight per subject of the whole data."""

    def __init__(self, cohort: Cohort, weight: Floats) -> None:
        self.cohort, self.weight = cohort, weight
        self.death = ProductLimit(cohort.deaths(), weight)
        self.at_risk, self.survival_before = self.death.at_risk, survival_before(self.death.hazard)
        self.events, self.per_risk = NelsonAalen(cohort, weight, self.at_risk), ratio(np.ones(1), self.at_risk)
        self.increments = self.survival_before * self.events.hazard

    @property
    def mean(self) -> Floats:
        return np.cumsum(self.increments)

    @property
    def per_death(self) -> Floats:
        """By how much one more death lowers log S, in the influence values."""
        return self.per_risk

    def through(self, time: float) -> Floats:
        """f for the mean at a time."""
        f = np.zeros(len(self.increments))
        f[: count_through(self.cohort.times, time)] = 1
        return f

    def time_left(self, tau: float) -> Floats:
        """f for the area up to tau."""
        f = np.maximum(tau - self.cohort.times, 0)
        f[:1] = 0  # nothing happens at the origin, which may be -inf
        return f

    def total(self, f: Floats) -> float:
        return float(np.einsum("i,i", f, self.increments))

    def influence(self, f: Floats) -> Floats:
        """Of `total(f)`, for each subject of the whole data."""
        through_death = self.death.integral(sums_from(f * self.increments)[1:] * self.per_death)
        return self.events.integral(f * self.survival_before * self.per_risk) - through_death

    def jumps(self) -> Jumps:
        """psi(t) = a(t) - mu(t) b(t) - Y(t) (A(t) - mu(t) B(t)), for a subject's own sums a and b.

        A and B are what everyone at risk is expected to add to a and b; they pass into a and b when a stay ends.
        """
        cohort, weight, mean = self.cohort, self.weight, self.mean
        deaths = self.death.hazard * self.per_death
        a, b = np.cumsum(self.increments * self.per_risk + mean * deaths), np.cumsum(deaths)
        n, enter, leave, by_stay = len(cohort.enter), cohort.enter, cohort.leave, weight[cohort.stay_subject]
        death = cohort.died * self.per_death[leave]
        size = np.zeros((2 * n + len(cohort.event_time), 3))
        size[:n, 0], size[:n, 1], size[:n, 2] = by_stay * a[enter], by_stay * b[enter], by_stay
        size[n : 2 * n, 0] = by_stay * (death * mean[leave] - a[leave])
        size[n : 2 * n, 1], size[n : 2 * n, 2] = by_stay * (death - b[leave]), -by_stay
        per_event = (self.survival_before * self.per_risk)[cohort.event_time]
        size[2 * n :, 0] = weight[cohort.event_subject] * cohort.event_count * per_event
        time = np.concatenate([enter, leave, cohort.event_time])
        subject = np.concatenate([cohort.stay_subject, cohort.stay_subject, cohort.event_subject])
        common = np.empty((len(mean), 3))
        common[:, 0], common[:, 1], common[:, 2] = 1, -mean, mean * b - a
        return Jumps(time, subject, size, common)


class Summaries(ABC):
    """What is averaged over strata for each arm, at one time, and how the averages make the estimate."""

    @abstractmethod
    def values(self, curve: MeanCurve, time: float) -> Floats: ...

    @abstractmethod
    def influence(self, curve: MeanCurve, time: float) -> Matrix:
        """A row for each of `values`."""

    def combine(self, values: Floats) -> tuple[float, Floats]:
        """The estimate and its derivatives in the values."""
        return values[0], np.ones(1)


@dataclass(frozen=True)
class Total(Summaries):
    """The sum of f dmu, with f from a method of the curve."""

    f: Callable[[MeanCurve, float], Floats]

    def values(self, curve: MeanCurve, time: float) -> Floats:
        return np.array([curve.total(self.f(curve, time))])

    def influence(self, curve: MeanCurve, time: float) -> Matrix:
        return curve.influence(self.f(curve, time))[None, :]


MEAN, AREA = Total(MeanCurve.through), Total(MeanCurve.time_left)


@dataclass(frozen=True, eq=False)
class MeanModel:
    """The estimator of a summary of each arm's curve at some times; `values` run by time, then arm.

    `cohorts[s][a]` is stratum s of arm a. Strata are averaged with their pooled shares, taken as known.
    """

    cohorts: list[list[Cohort]]
    stratum: Ints
    weight: Floats
    times: Floats
    summary: Summaries
    curve: ClassVar[type[MeanCurve]] = MeanCurve

    def fit(self, case_weights: Floats | None = None, *, start: Any = None) -> "MeanEstimate":
        return MeanEstimate(self, self.weight if case_weights is None else self.weight * case_weights)

    def with_arms(self, data: EventData, arm: Ints, n_arms: int) -> "MeanModel":
        """The same estimator, for another assignment of arms."""
        return replace(self, cohorts=cohorts_by_stratum(data, self.stratum, arm, n_arms))


class MeanEstimate(Estimate):
    """`weight` is the subjects'. The curves take `in_cohorts`, where the cohorts' members are not whole subjects."""

    def __init__(self, model: MeanModel, weight: Floats, in_cohorts: Floats | None = None) -> None:
        self.model, self.weight = model, weight
        shares = totals(model.stratum, weight, len(model.cohorts)) / weight.sum()
        self.shares, self._cost = shares[shares > 0], 20 * sum(len(cohort.times) for cohort in model.cohorts[0])
        curve = partial(model.curve, weight=weight if in_cohorts is None else in_cohorts)
        self.curves = [each(curve, model.cohorts[s], self._cost) for s in np.flatnonzero(shares)]
        if not all(curve.at_risk.any() for arms in self.curves for curve in arms):
            where = " in a stratum" * (len(shares) > 1)
            raise RecurrentError(f"An arm has no subjects with a positive weight{where}.")
        combined = [model.summary.combine(values) for values in self._averages(model.summary.values)]
        self.values, self._slopes = np.array([value for value, _ in combined]), [slopes for _, slopes in combined]

    def _averages(self, statistic: Callable[[MeanCurve, float], Floats]) -> list[Floats]:
        def average(cell: tuple[float, tuple[MeanCurve, ...]]) -> Floats:
            time, strata = cell
            parts = (share * statistic(curve, time) for share, curve in zip(self.shares, strata, strict=True))
            return np.asarray(reduce(np.add, parts))

        return each(average, list(product(self.model.times, zip(*self.curves, strict=True))), self._cost)

    def _influence(self) -> Matrix:
        pairs = zip(self._slopes, self._averages(self.model.summary.influence), strict=True)
        return np.column_stack([np.einsum("i,ij->j", slopes, influence) for slopes, influence in pairs])

    def reweighted(self, case_weights: Floats) -> tuple[Floats, str | None]:
        """The curves' weights in a refit, and why they cannot be trusted if they cannot."""
        return self.weight * case_weights, None

    def by_subject(self, influence: Matrix) -> Matrix:
        """The subjects' influence values, from those that the curves give for their members."""
        return influence

    def jumps(self, curve: MeanCurve) -> Jumps:
        """The subjects' influence on one of the curves, at all times."""
        return curve.jumps()


def joint_grid(*curves: MeanCurve) -> tuple[Ints, list[Ints]]:
    """The ranks of the times of any of these curves, and where each one's own stand among them."""
    ranks = np.unique(np.concatenate([curve.cohort.ranks for curve in curves]))
    return ranks, [np.searchsorted(ranks, curve.cohort.ranks) for curve in curves]


def log_rank_weights(curves: list[MeanCurve], n_ranks: int, tau: float) -> list[Matrix]:
    """The test of equal curves: for each arm a but the first, the sum of Y_a (dmu_a - the mean of dmu weighted by Y).

    For two arms that is the sum of Y0 Y1 / (Y0 + Y1) (dmu1 - dmu0). Returns each curve's f, as (arms - 1, times).
    """
    everywhere = np.arange(n_ranks)
    at_risk = [np.append(curve.at_risk, 0)[np.searchsorted(curve.cohort.ranks, everywhere)] for curve in curves]
    everyone, weights = np.sum(at_risk, axis=0), []
    for b, curve in enumerate(curves):
        ranks = curve.cohort.ranks
        share = ratio(curve.at_risk, everyone[ranks])
        f = [at_risk[a][ranks] * ((a == b) - share) for a in range(1, len(curves))]
        weights.append(np.array(f) * curve.through(tau))
    return weights


def weighted_differences(curves: list[MeanCurve], weights: list[Matrix]) -> tuple[Floats, Matrix]:
    """The sums with `log_rank_weights`, and their influence values at fixed weights."""
    values, influence = np.zeros(len(curves) - 1), np.zeros((len(curves[0].weight), len(curves) - 1))
    for curve, rows in zip(curves, weights, strict=True):
        for a, f in enumerate(rows):
            values[a] += curve.total(f)
            influence[:, a] += curve.influence(f)
    return values, influence
