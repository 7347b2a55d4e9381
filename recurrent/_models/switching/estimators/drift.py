"""The weights of Cox models within periods that hold many switch times, and so are not constant.

    log weight(t) = log weight(start) + sum over the models of sign * risk * (L(t-) - L(start))

L is the model's cumulative baseline hazard, and the sign is minus for the numerator. A time is given by its rank: the
number of the periods' times that come before it.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import product

import numpy as np

from recurrent._core.arrays import Floats, Ints, Matrix, run_bounds, run_starts, sort_order
from recurrent._core.data.times import count_before, count_through
from recurrent._core.estimators.cox import CoxEstimate
from recurrent._core.estimators.exponential_sums import ExponentialSums
from recurrent._core.inference.positivity import WeightSpread
from recurrent._core.kernels.linear import group_sums
from recurrent._core.kernels.within import cumulate
from recurrent.formulas import RecurrentError

from .weights import LARGEST_WEIGHT, NO_CHANCE, WeightEstimate

SMALLEST_SHARE = 1e-4  # of a period's last weight; a smaller one is held to an absolute error
_MOST_SEARCHED = 100


class Hazards:
    """The denominator's models, or the numerator's, as a curve for each group and stratum. Curve 0 stays at 0.

    `cumulative` strings the curves together, each from 0. `curve`, `risk` and `begin`, the place of the start, have a
    value for each period.
    """

    def __init__(self, estimate: WeightEstimate, role: str) -> None:
        periods, self.sign = estimate.model.periods, 1 if role == "denominator" else -1
        self.curve, self.risk = np.zeros(len(periods), dtype=np.int64), np.ones(len(periods))
        self._width, self._n_subjects = len(periods.times) + 1, periods.n_subjects
        self._fits: list[tuple[Ints | slice, CoxEstimate]] = []
        keys, jumps, n_curves = [], [], 1
        for g, group in enumerate(estimate.model.groups):
            fit = estimate.fits[g, role].estimate
            assert isinstance(fit, CoxEstimate)
            model, spell, point = fit.model, fit.likelihood.pieces.spell, fit.likelihood(fit.slopes)
            self.curve[group.periods] = n_curves + fit.covariates.stratum[spell]
            self.risk[group.periods] = np.exp(np.clip(fit.covariates.linear_predictor(fit.slopes)[spell], -300, 300))
            keys.append((n_curves + model.slot_strata) * self._width + count_before(periods.times, model.slot_times))
            jumps.append(point.slot_hazard() * point.unscaling)
            n_curves += int(fit.covariates.stratum.max()) + 1
            self._fits.append((group.periods, fit))
        self._keys = np.concatenate(keys)
        self._after_slot = np.arange(len(self._keys)) + self._keys // self._width + 1
        self._bounds = self.place(np.arange(n_curves + 1), 0)
        self.cumulative = np.zeros(self._bounds[-1])
        self.cumulative[self._after_slot] = np.concatenate(jumps)
        cumulate(self._bounds, self.cumulative[:, None], False)
        self.begin = self.place(self.curve, periods.start + 1)

    def place(self, curve: Ints | int, rank: Ints | int) -> Ints:
        """Where `cumulative` has a curve's value just before a time."""
        return np.asarray(np.searchsorted(self._keys, curve * self._width + rank) + curve)

    def since_start(self, period: Ints, rank: Ints) -> Floats:
        return np.asarray(self.cumulative[self.place(self.curve[period], rank)] - self.cumulative[self.begin[period]])

    def chain(self, in_cumulative: Matrix, in_log_risk: Matrix) -> Matrix:
        """Influence values of statistics with these derivatives in `cumulative` and in each period's log risk."""
        later = in_cumulative.copy()
        cumulate(self._bounds, later, True)
        influence, done = np.zeros((self._n_subjects, later.shape[1])), 0
        for own, fit in self._fits:
            x, slots = fit.covariates.x, self._after_slot[done : done + fit.model.sets.n_slots]
            in_slopes = x[:, 1:].T @ group_sums(fit.likelihood.pieces.spell, len(x), in_log_risk[own])
            influence += fit.chain(later[slots] * fit.point.unscaling[:, None], in_slopes)
            done += len(slots)
        return influence


class Drift:
    """How the weights move on from `estimate.weights`, their values at the periods' starts."""

    def __init__(self, estimate: WeightEstimate) -> None:
        self._estimate, self._periods = estimate, estimate.model.periods
        self.models = [Hazards(estimate, role) for role in ("denominator", "numerator")[: 1 + estimate.is_stabilised]]

    def growth(self, period: Ints, rank: Ints) -> Floats:
        """The weight at a time, over that at the period's start."""
        logs = sum(model.sign * model.risk[period] * model.since_start(period, rank) for model in self.models)
        return np.asarray(np.exp(np.minimum(logs, np.log(LARGEST_WEIGHT))))

    def at(self, period: Ints, time: Floats | float) -> Floats:
        return np.asarray(self._estimate.weights[period] * self.growth(period, count_before(self._periods.times, time)))

    def just_after(self, period: Ints, time: Floats) -> Floats:
        return np.asarray(
            self._estimate.weights[period] * self.growth(period, count_through(self._periods.times, time))
        )

    def classes(self, period: Ints, rank: Ints) -> Iterator[tuple[Ints, Matrix, Matrix]]:
        """Those of `period` that share their curves; with, in a column a model, their risks and signed L at `rank`."""
        key = self.models[0].curve[period] * (self.models[-1].curve.max() + 1) + self.models[-1].curve[period]
        order, idle = sort_order(key), 2 - len(self.models)
        for own in np.split(order, run_bounds(run_starts(key[order]))[1:-1]):
            risks = [model.risk[period[own]] for model in self.models]
            hazards = [m.sign * m.cumulative[m.place(m.curve[period[own[0]]], rank)] for m in self.models]
            yield own, np.column_stack(risks + [np.ones(len(own))] * idle), np.column_stack(hazards + [0 * rank] * idle)

    @cached_property
    def spread(self) -> WeightSpread:
        """As if the periods were cut at every switch time. The range is sought where their last weights are extreme."""
        periods, every = self._periods, np.arange(len(self._periods))
        switches = np.unique(periods.stop[periods.events > 0])
        rank, first = np.append(switches, len(periods.times)), np.searchsorted(switches, periods.start, "right")
        stop = np.maximum(np.searchsorted(switches, periods.stop), first) + 1
        last, powers = self._estimate.weights * self.growth(every, rank[stop - 1]), np.zeros(2)
        if not last.max() < LARGEST_WEIGHT:
            raise RecurrentError(NO_CHANCE)
        for (own, risk, hazard), power in product(self.classes(every, rank), (1, 2)):
            sums = ExponentialSums(risk, power * hazard, stop[own], first[own], SMALLEST_SHARE)
            powers[power - 1] += last[own] ** power @ sums.over_times(np.ones((len(rank), 1)))[:, 0]
        order = np.argsort(last)
        searched = np.append(order[:_MOST_SEARCHED], order[-_MOST_SEARCHED:])
        courses = (self._estimate.weights[i] * self.growth(np.array([i]), rank[first[i] : stop[i]]) for i in searched)
        seen, n = np.concatenate([self._estimate.weights, *courses]), int((stop - first).sum())
        return WeightSpread(n, seen.min(), powers[0] / n, seen.max(), float(powers[0] ** 2 / powers[1]))
