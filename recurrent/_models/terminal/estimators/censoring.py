"""The probability G of being uncensored, by Kaplan-Meier within strata or by a Cox model, and its chain rule.

Deaths come before censorings at the same time, so they are not in that time's risk set for censoring. So do switches
where the weights of `ipw` stand in for them: those weights already make up for the loss, and G must not do so again.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from recurrent._core.arrays import Bools, Floats, Ints, Matrix, ratio, sums_before
from recurrent._core.data.events import EventData
from recurrent._core.data.risk_sets import Pieces
from recurrent._core.estimators.base import PieceWeights, Weighting
from recurrent._core.estimators.cox import CoxEstimate, CoxModel, Layout
from recurrent._core.kernels.linear import group_sums
from recurrent._core.kernels.within import cumulate

_MOST_TABLED = 4  # strata; a table of every stratum at every time is faster than a search, but grows with both


class Switching(NamedTuple):
    """Estimated weights: the rows at which a new one begins, and the subjects whose rows end in a switch."""

    changes: Bools
    of_pieces: Callable[[Pieces], Weighting]
    stopped: Bools


class CensoringModel:
    """`stratum`, `design` and `weight` have a row a subject. Without columns in `design`, G is Kaplan-Meier's."""

    def __init__(
        self,
        data: EventData,
        weight: Floats,
        stratum: Ints,
        design: Matrix | None = None,
        switching: Switching | None = None,
    ) -> None:
        self.stratum, self.n_strata, self.weight = stratum, int(stratum.max()) + 1, weight
        self.end, self.died = data.stop[data.last], data.died[data.last]
        self.censored = ~self.died if switching is None else ~(self.died | switching.stopped)
        self.design = np.empty((len(stratum), 0)) if design is None else design
        self.cox = CoxModel(self._layout(data, switching))
        self.slot_rank = self.end[self.censored][self.cox.sets.slot_event]
        self.first_slot = np.searchsorted(self.cox.slot_strata, np.arange(self.n_strata + 1))
        self._width = len(data.times) + 1
        self._keys = self.cox.slot_strata * self._width + self.slot_rank

    def _layout(self, data: EventData, switching: Switching | None) -> Layout:
        """On a doubled clock, on which a censoring stands just after the deaths at its time."""
        times, end = np.repeat(data.times, 2), 2 * self.end + self.censored
        stratum = self.stratum if self.n_strata > 1 else None
        if switching is None:
            rows = data.take(data.last, start=np.zeros_like(end), stop=end, weight=self.weight)
            rows = replace(rows, times=times, events=self.censored.astype(float), stratum=stratum)
            return Layout.build(rows, self.design)
        stop, events = 2 * data.stop + 1, np.zeros(len(data))
        stop[data.last], events[data.last] = end, self.censored
        stratum = None if stratum is None else stratum[data.subject]
        rows = replace(data, times=times, start=2 * data.start + 1, stop=stop, events=events, stratum=stratum)
        return Layout.build(rows, self.design[data.subject], split=switching.changes, weighting=switching.of_pieces)

    @property
    def is_cox(self) -> bool:
        return bool(self.design.shape[1])

    def slots_before(self, stratum: Ints | int, rank: Ints) -> Ints:
        """The end of the slots, the censoring times by stratum, that come before these times in these strata."""
        keys = stratum * self._width + rank
        return np.searchsorted(self._keys, keys) if self.n_strata > _MOST_TABLED else self._table.take(keys)

    @cached_property
    def _table(self) -> Ints:
        return np.cumsum(np.bincount(self._keys + 1, minlength=self.n_strata * self._width))

    def fit(self, case_weights: Floats | None = None, *, start: "Censoring | None" = None) -> "Censoring":
        return Censoring(self, self.cox.fit(case_weights) if len(self._keys) else None)

    def fit_weighted(self, weights: PieceWeights) -> "Censoring":
        """With weights of the pieces that have been estimated already."""
        cox = self.cox
        return Censoring(self, CoxEstimate(cox, cox.likelihood(weights), weights, None) if len(self._keys) else None)


class Censoring:
    """A subject's G just before a time is exp(-risk * hazard(stratum, slots_before(stratum, time)))."""

    def __init__(self, model: CensoringModel, cox: CoxEstimate | None) -> None:
        self.model, self.cox, self.risk = model, cox, np.ones(len(model.stratum))
        self.failure = None if cox is None or cox.maximum.converged else "no convergence of the censoring model"
        increments = np.zeros(0)
        if cox is not None:
            increments = cox.point.slot_hazard() * cox.point.unscaling
            if model.is_cox:
                self.risk = np.exp(cox.covariates.linear_predictor(cox.point.slopes))
        self.increments = increments
        if not model.is_cox:  # a product of 1 - dL; where that is 0, G is merely tiny
            increments = -np.log(np.maximum(1 - increments, 1e-100))
        self._cumulative = np.concatenate([sums_before(part) for part in np.split(increments, model.first_slot[1:-1])])

    def hazard(self, stratum: Ints | int, end: Ints) -> Floats:
        return np.asarray(self._cumulative[end + stratum])

    def inverse(self, subject: Ints, end: Ints) -> Floats:
        """1 / G for these subjects, over the slots before `end`."""
        return np.exp(np.minimum(self.risk[subject] * self.hazard(self.model.stratum[subject], end), 230))

    def dependence(self, x: Matrix, through: int, unit: Ints) -> Floats:
        """The score statistic z for censoring up to a rank on each column of x, which has a row a subject.

        Its variance is the larger of the model's and the clusters', so that it is slow to cry wolf.
        """
        model, weight = self.model, self.model.weight
        end = np.minimum(
            model.slots_before(model.stratum, model.end + model.censored),
            model.slots_before(model.stratum, np.array(through)),
        )
        first, increments = model.first_slot[model.stratum], self.increments
        expected, variance = (
            self.risk * (sums[end] - sums[first])
            for sums in (sums_before(increments), sums_before(increments * np.maximum(1 - increments, 0)))
        )
        sums = group_sums(model.stratum, model.n_strata, np.column_stack([np.ones(len(x)), x]), weight * variance)
        x = x - ratio(sums[:, 1:], sums[:, :1])[model.stratum]
        scores = group_sums(
            unit, int(unit.max()) + 1, x, weight * ((model.censored & (model.end < through)) - expected)
        )
        return ratio(scores.sum(axis=0), np.sqrt(np.maximum((weight**2 * variance) @ x**2, (scores**2).sum(axis=0))))

    def over_slots(self, stratum: Ints, end: Ints, values: Matrix, weight: Floats | None = None) -> Matrix:
        """For each slot, the weighted sum of the rows of `values` in its stratum whose `end` it precedes.

        Each stratum is summed alone: the round-off of another's large risks would swamp its last slots.
        """
        rows = np.flatnonzero(end > self.model.first_slot[stratum])
        out = group_sums(end[rows] - 1, len(self.increments), values, None if weight is None else weight[rows], rows)
        cumulate(self.model.first_slot, out, True)
        return out

    def chain(self, flows: Callable[[Floats], Matrix]) -> Matrix | float:
        """Influence values, through G, of statistics that depend on each subject's increments of -log G.

        `flows(m)` gives for each slot (slots, k) the sum over subjects of m times the derivative in that increment.
        For Kaplan-Meier's G the result is the sum of flows dMC / Yc.
        """
        if self.cox is None:
            return 0.0
        factors, covariates = flows(self.risk), self.cox.covariates.x[:, 1:]
        in_slopes = np.array([self.increments @ flows(self.risk * column) for column in covariates.T])
        return self.cox.chain(factors * self.cox.point.unscaling[:, None], in_slopes)
