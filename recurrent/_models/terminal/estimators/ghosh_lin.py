"""Ghosh and Lin's (2002) proportional means: LWYY, with one who died at D kept at risk with weight G(s-) / G(D-).

With weights for switching, that is multiplied by the subject's weight at D, since the dead can no longer switch.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from recurrent._core.arrays import Floats, Ints, Matrix, run_bounds, run_starts
from recurrent._core.data.risk_sets import RiskSets
from recurrent._core.estimators.base import BorrowedWeighting, BorrowedWeights, PieceWeights, Weighting
from recurrent._core.estimators.cox import CoxEstimate, CoxModel, Layout
from recurrent._core.estimators.exponential_sums import FadingPieces
from recurrent._core.estimators.partial_likelihood import CoxPoint, HazardDerivatives, PartialLikelihood
from recurrent._core.estimators.risk_scores import RiskScores

from .censoring import Censoring, CensoringModel

_MOST_KEPT = 16  # censoring curves; any more are recomputed, so that memory stays linear
_FADED = 1e-4  # a weight below this is held to an absolute error, 1e-15, rather than to a relative one


class GhoshLinModel(CoxModel):
    """The estimator. Its layout has a further piece for each death, at the end and grouped by censoring stratum."""

    def __init__(self, layout: Layout, censoring: CensoringModel) -> None:
        data, alive, self.censoring = layout.data, layout.pieces, censoring
        dead = np.flatnonzero(censoring.died)
        self.dead = dead = dead[np.argsort(censoring.stratum[dead], kind="stable")]
        self.n_alive, last = len(alive), alive.subject_bounds[dead + 1] - 1
        source = np.append(np.arange(len(alive)), last)
        pieces = replace(
            alive,
            spell=alive.spell[source],
            subject=alive.subject[source],
            start=np.append(alive.start, alive.stop[last]),
            stop=np.append(alive.stop, np.full(len(dead), len(data.times) - 1)),
            stratum=None if alive.stratum is None else alive.stratum[source],
        )
        weights: Weighting = BorrowedWeighting(layout.weighting, source)
        if isinstance(layout.weighting, PieceWeights):
            weights = PieceWeights(layout.weighting.values[source], pieces.subject, data.n_subjects)
        sets = RiskSets.index(data, pieces, breaks=censoring.slot_rank)
        super().__init__(replace(layout, pieces=pieces, weighting=weights), sets=sets)
        self.set_rank = np.empty(sets.n_sets, dtype=np.int64)
        self.set_rank[sets.event_set] = data.stop[pieces.event_row]
        self.death_slot = censoring.slots_before(censoring.stratum[dead], censoring.end[dead])
        self.groups = run_bounds(run_starts(censoring.stratum[dead]))

    def fit(self, case_weights: Floats | None = None, *, start: CoxEstimate | None = None) -> "GhoshLinEstimate":
        if isinstance(self.layout.weighting, PieceWeights):
            return self.fit_given(self.censoring.fit(case_weights), case_weights, start)
        # One fit of the weight models serves the censoring curve too, whose pieces each begin where one of these does.
        weights = self.layout.weighting.fit(case_weights, start=start and start.weights)
        source = np.searchsorted(self.layout.pieces.first_row, self.censoring.cox.layout.pieces.first_row)
        censoring = self.censoring.fit_weighted(BorrowedWeights.of(weights, source))
        return GhoshLinEstimate(self, GhoshLinLikelihood(self, weights.values, censoring), weights, start)

    def fit_given(
        self, censoring: Censoring, case_weights: Floats | None, start: CoxEstimate | None = None
    ) -> "GhoshLinEstimate":
        weights = self.layout.weighting.fit(case_weights)
        return GhoshLinEstimate(self, GhoshLinLikelihood(self, weights.values, censoring), weights, start)


class _Group(NamedTuple):
    """The dead of one censoring stratum: their pieces, and at each risk set that stratum's slot and baseline hazard.

    `fading` sums their weights where a Cox model gives each a curve of its own.
    """

    stratum: int
    pieces: slice
    end: Ints
    hazard: Floats
    fading: FadingPieces | None


class GhoshLinLikelihood(PartialLikelihood):
    def __init__(self, model: GhoshLinModel, weight: Floats, censoring: Censoring) -> None:
        super().__init__(model.layout.covariates, model.layout.pieces, model.sets, weight, efron=False)
        self.model, self.censoring, self.alive = model, censoring, slice(model.n_alive)
        self._log_lift = np.zeros(len(weight))  # -log G(D-)
        at_death = censoring.hazard(model.censoring.stratum[model.dead], model.death_slot)
        self._log_lift[model.n_alive :] = np.minimum(censoring.risk[model.dead] * at_death, 230)
        self._lift = np.exp(self._log_lift)
        self._kept = [self._group(g) for g in range(min(len(model.groups) - 1, _MOST_KEPT))]

    def _group(self, g: int) -> _Group:
        model = self.model
        stratum = int(model.censoring.stratum[model.dead[model.groups[g]]])
        end, own = (
            model.censoring.slots_before(stratum, model.set_rank),
            slice(*model.n_alive + model.groups[g : g + 2]),
        )
        hazard, fading = self.censoring.hazard(stratum, end), None
        if model.censoring.is_cox:
            enter, leave, risk = (
                self.sets.enter[own],
                self.sets.leave[own],
                self.censoring.risk[self.pieces.subject[own]],
            )
            first = np.exp(self._log_lift[own] - risk * np.append(hazard, 0)[enter]) * (enter < leave)
            fading = FadingPieces(
                self.pieces.spell[own], enter, leave, first, risk, hazard, from_first=True, least=_FADED
            )
        return _Group(stratum, own, end, hazard, fading)

    def groups(self) -> Iterator[_Group]:
        yield from self._kept
        yield from map(self._group, range(len(self._kept), len(self.model.groups) - 1))

    def dead_sums(self, scores: RiskScores, group: _Group, weight: Floats) -> Matrix:
        """One group's share of S0 and S1, for these weights of the pieces."""
        x, own = self.covariates.x, group.pieces
        if group.fading is not None:
            return group.fading.sums(scores, weight[own], x)
        sums = scores.sums(weight * self._lift, x, own)
        sums *= np.exp(-group.hazard)[:, None]
        return sums

    def risk_sums(self, scores: RiskScores) -> Matrix:
        sums = scores.sums(self.weight, self.covariates.x, self.alive)
        for group in self.groups():
            sums += self.dead_sums(scores, group, self.weight)
        return sums

    def dead_exposure(self, scores: RiskScores, increments: Matrix) -> list[Matrix]:
        parts = []
        for group in self.groups():
            if group.fading is not None:
                parts.append(group.fading.exposure(scores, increments))
            else:
                exposure = scores.exposure(increments * np.exp(-group.hazard)[:, None], group.pieces)
                parts.append(exposure * self._lift[group.pieces, None])
        return parts

    def exposure(self, scores: RiskScores, increments: Matrix) -> Matrix:
        return np.concatenate([scores.exposure(increments, self.alive), *self.dead_exposure(scores, increments)])


class GhoshLinEstimate(CoxEstimate):
    likelihood: GhoshLinLikelihood

    def __init__(
        self, model: GhoshLinModel, likelihood: GhoshLinLikelihood, weights: PieceWeights, start: CoxEstimate | None
    ) -> None:
        super().__init__(model, likelihood, weights, start)
        self.failure = self.failure or likelihood.censoring.failure

    def on_rows(self, layout: Layout, weights: PieceWeights) -> tuple[Ints, CoxPoint]:
        """A subject's time after death is a further piece, which belongs to the last row."""
        censoring = self.likelihood.censoring
        model = GhoshLinModel(layout, censoring.model)
        row = np.append(np.arange(len(layout.data)), layout.data.last[model.dead])
        return row, GhoshLinLikelihood(model, weights.values[row], censoring)(self.slopes)

    def score_influence(self, point: CoxPoint) -> Matrix:
        residuals = point.score_residuals()

        def by_set(sums: Matrix) -> Matrix:
            return np.asarray((sums[:, :1] * point.means[:, 1:] - sums[:, 1:]) * point.hazard[:, None])

        return self.weights.influence(residuals) + self._through_censoring(point, by_set, residuals)

    def hazard_influence(self, derivatives: HazardDerivatives) -> Matrix:
        through = self._through_censoring(
            self.point, lambda sums: sums[:, :1] * derivatives.in_s0, derivatives.in_weight
        )
        return self.weights.influence(derivatives.in_weight) + through

    def _through_censoring(
        self, point: CoxPoint, by_set: Callable[[Matrix], Matrix], by_piece: Matrix
    ) -> Matrix | float:
        """A censoring at s lowers the weights after s of those dead by s: all after s, less those who die later.

        The derivatives in the dead's log weights come summed by risk set (from the dead's S0 and S1) and by piece.
        """
        lik, model, censoring = self.likelihood, self.likelihood.model, self.likelihood.censoring

        def flows(multiplier: Floats) -> Matrix:
            weight, dead = lik.weight * multiplier[lik.pieces.subject], slice(model.n_alive, None)
            out = censoring.over_slots(
                model.censoring.stratum[model.dead], model.death_slot, by_piece[dead], weight[dead]
            )
            for group in lik.groups():
                values = by_set(lik.dead_sums(point.scores, group, weight))
                out -= censoring.over_slots(np.full(len(values), group.stratum), group.end, values)
            return out

        return censoring.chain(flows) if len(model.dead) else 0.0
