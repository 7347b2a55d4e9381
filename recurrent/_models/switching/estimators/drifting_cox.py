"""The Cox model with weights that drift within its pieces, at a cost linear in the pieces and the switch times.

A piece ends at each event, and its weight is that in its last risk set. So events and their ties need nothing new, and
the sums over risk sets and over time each take the weight's share of that last one.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from recurrent._core.arrays import Floats, Ints, Matrix, run_starts
from recurrent._core.data.risk_sets import RiskSets
from recurrent._core.data.times import count_before, count_through
from recurrent._core.estimators.base import PieceWeights
from recurrent._core.estimators.cox import CoxEstimate, CoxModel, DriftingCoxModel, Layout
from recurrent._core.estimators.exponential_sums import FadingPieces
from recurrent._core.estimators.partial_likelihood import CoxPoint, HazardDerivatives, PartialLikelihood
from recurrent._core.estimators.risk_scores import RiskScores
from recurrent._core.kernels.linear import group_sums

from ..data import Periods, find_rows, switch_times
from .drift import SMALLEST_SHARE, Drift
from .weights import EstimatedWeighting, EstimatedWeights


class SwitchWeightedCox(DriftingCoxModel):
    """The estimator. `set_rank` and `last_rank` are the times of the risk sets and of each piece's last one."""

    def __init__(self, periods: Periods, layout: Layout, efron: bool) -> None:
        assert isinstance(layout.weighting, EstimatedWeighting)
        data, pieces, self.weighting, self._periods = layout.data, layout.pieces, layout.weighting, periods
        self.changes = switch_times(periods.rows)
        breaks = count_through(data.times, self.changes) - 1
        sets = RiskSets.index(data, pieces, breaks=breaks[breaks >= 0])
        super().__init__(layout, efron=efron, sets=sets)
        self.set_rank = np.empty(sets.n_sets, dtype=np.int64)
        self.set_rank[sets.event_set] = count_before(periods.rows.times, data.stop_time[pieces.event_row])
        at_start = periods.rows.start[self.weighting.period] + 1
        self.last_rank = np.where(sets.leave > sets.enter, self.set_rank[sets.leave - 1], at_start)

    def fit(self, case_weights: Floats | None = None, *, start: CoxEstimate | None = None) -> "DriftingEstimate":
        weights = self.layout.weighting.fit(case_weights, start=start and start.weights)
        assert isinstance(weights, EstimatedWeights)
        drift = Drift(weights.estimate)
        weights = replace(weights, values=weights.values * drift.growth(self.weighting.period, self.last_rank))
        likelihood = DriftingLikelihood(self, weights.values, drift, self.copies(weights, case_weights))
        return DriftingEstimate(self, likelihood, weights, start)

    def likelihood(self, weights: PieceWeights, case_weights: Floats | None = None) -> "DriftingLikelihood":
        assert isinstance(weights, EstimatedWeights)
        return DriftingLikelihood(self, weights.values, Drift(weights.estimate), self.copies(weights, case_weights))

    def first_weights(self) -> Floats:
        period = np.repeat(self.weighting.period, np.diff(self.layout.pieces.bounds))
        return Drift(self.weighting.estimate).just_after(period, self.layout.data.start_time)

    def cut(self) -> tuple[CoxModel, Ints]:
        data, weighting = self.layout.data, self.weighting
        estimate = weighting.estimate.cut
        parts, period = replace(self._periods, rows=estimate.model.periods).align(data, np.argsort(weighting.place))
        source = find_rows(data, parts.subject, parts.stop_time)
        layout = self.layout.on_parts(parts, source, run_starts(period))
        own = replace(
            weighting, estimate=estimate, period=period[layout.pieces.first_row], subject=layout.pieces.subject
        )
        return CoxModel(replace(layout, weighting=own), efron=self.efron), source


class _Class(NamedTuple):
    """Pieces that share their curves of switching, which `hazard` (risk sets, models) holds with their signs."""

    pieces: Ints
    hazard: Matrix
    fading: FadingPieces


class DriftingLikelihood(PartialLikelihood):
    def __init__(self, model: SwitchWeightedCox, weight: Floats, drift: Drift, copies: Floats | None) -> None:
        layout, sets = model.layout, model.sets
        super().__init__(layout.covariates, layout.pieces, sets, weight, model.efron, copies)
        self.model, self.drift, self.classes = model, drift, []
        for own, risk, hazard in self.drift.classes(model.weighting.period, model.set_rank):
            spans = layout.pieces.spell[own], sets.enter[own], sets.leave[own]
            fading = FadingPieces(*spans, np.ones(len(own)), risk, hazard, least=SMALLEST_SHARE)
            self.classes.append(_Class(own, hazard, fading))

    def risk_sums(self, scores: RiskScores) -> Matrix:
        parts = (fading.sums(scores, self.weight[own], self.covariates.x) for own, _, fading in self.classes)
        return np.asarray(sum(parts))

    def exposure(self, scores: RiskScores, increments: Matrix) -> Matrix:
        out = np.empty((len(self.pieces), increments.shape[1]))
        for own, _, fading in self.classes:
            out[own] = fading.exposure(scores, increments)
        return out


class DriftingEstimate(CoxEstimate):
    likelihood: DriftingLikelihood

    def score_influence(self, point: CoxPoint) -> Matrix:
        def scores(of_x: Matrix, of_hazard: Matrix) -> Matrix:
            return np.asarray(of_x[:, :1] * of_hazard[:, 1:] - of_x[:, 1:] * of_hazard[:, :1])

        return self._with_drift(point, point.score_residuals(), point.mean_increments(), scores)

    def hazard_influence(self, derivatives: HazardDerivatives) -> Matrix:
        return self._with_drift(
            self.point, derivatives.in_weight, derivatives.in_s0, lambda of_x, of_hazard: of_x[:, :1] * of_hazard
        )

    def _with_drift(
        self, point: CoxPoint, in_weight: Matrix, increments: Matrix, product: Callable[[Matrix, Matrix], Matrix]
    ) -> Matrix:
        """Influence values of statistics with the derivatives `in_weight` in each piece's last weight.

        Their derivative in piece i's log weight in risk set k is that weight times the risk score times
        `product(x_i, increments_k)`, which is bilinear, with the events' terms besides in the last risk set.
        """
        lik, model, influence = self.likelihood, self.likelihood.model, self.weights.influence(in_weight)
        period, weight, x = model.weighting.period, lik.weight, lik.covariates.x[lik.pieces.spell]
        exposed = product(x, lik.exposure(point.scores, increments))
        for j, hazards in enumerate(lik.drift.models):
            size, factor = len(hazards.cumulative), hazards.sign * weight * hazards.risk[period]
            begin, last = hazards.begin[period], hazards.place(hazards.curve[period], model.last_rank)
            in_cumulative = group_sums(last, size, in_weight - exposed, factor) - group_sums(
                begin, size, in_weight, factor
            )
            in_risk = (in_weight - exposed) * hazards.cumulative[last, None] - in_weight * hazards.cumulative[
                begin, None
            ]
            for own, hazard, fading in lik.classes:
                by_set = product(fading.sums(point.scores, factor[own], lik.covariates.x), increments)
                in_cumulative += group_sums(hazards.place(hazards.curve[period[own[0]]], model.set_rank), size, by_set)
                in_risk[own] += product(
                    x[own], fading.exposure(point.scores, increments * hazards.sign * hazard[:, [j]])
                )
            through = hazards.chain(in_cumulative, group_sums(period, len(hazards.risk), in_risk, factor))
            influence[model.weighting.place] += through
        return influence
