"""Cox's partial likelihood with its derivatives, in the coefficients and in the weights.

With r = exp(x'b), S0 and S1 the weighted sums of r and r x over a risk set, and dL = dN / S0:

    score = sum over events of w x - sum over spells of e x,     e = w r (increase of L while at risk)
    information = X' diag(e) X - sum dN xbar xbar',              xbar = S1 / S0

Efron's method lets each of d tied events see the risk set less l/d of the tied ones, l = 0 ... d - 1.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints, Matrix, ratio, totals
from ..data.risk_sets import Pieces, RiskSets, Ties
from ..kernels.linear import add_rows, column_sums, gram, group_sums, scaled_rows
from ..kernels.risk_sums import efron_sums, hazard_terms, score_terms
from ..kernels.small_cox import approach
from ..kernels.threads import in_parts
from .covariates import Covariates
from .risk_scores import MOST_MAGNIFICATION, RiskScores, TreeRiskScores

_SMALL = 300_000  # pieces times columns squared


class HazardDerivatives(NamedTuple):
    in_weight: Matrix  # of each piece
    in_slopes: Matrix
    in_s0: Matrix  # of each risk set


class PartialLikelihood:
    """The likelihood for one set of weights. `copies` is how many subjects each piece stands for, for Efron's sake."""

    def __init__(
        self,
        covariates: Covariates,
        pieces: Pieces,
        sets: RiskSets,
        weight: Floats,
        efron: bool,
        copies: Floats | None = None,
    ) -> None:
        self.covariates, self.pieces, self.sets, self.weight = covariates, pieces, sets, weight
        n_spells = len(covariates.x)
        self.event_weight = pieces.event_count * weight[pieces.event_piece]
        self.spell_events = totals(pieces.spell[pieces.event_piece], self.event_weight, n_spells)
        self.observed = column_sums(covariates.x, self.spell_events)[1:]
        self.observed_offset = 0.0 if covariates.offset is None else (self.spell_events * covariates.offset).sum()

        none = np.empty(0, dtype=np.int64)
        self.ties, event_copies = Ties(none, none, none), None
        if efron:
            if copies is not None:
                event_copies = copies[pieces.event_piece] * (self.event_weight > 0)
            elif not weight.all():
                event_copies = np.sign(self.event_weight)
            self.ties = sets.ties(event_copies)
        tied, of_event, n_ties = self.ties.event, self.ties.of_event, len(self.ties.slot)
        self.tied_piece = pieces.event_piece[tied]
        self.tied_spell, self.tie_set = pieces.spell[self.tied_piece], sets.set_of_slot[self.ties.slot]
        self.tie_size = totals(of_event, None if event_copies is None else event_copies[tied], n_ties).astype(np.int64)
        self.tie_mass = totals(of_event, self.event_weight[tied], n_ties)
        untied = self.event_weight.copy()
        untied[tied] = 0
        self.mass = totals(sets.event_set, untied, sets.n_sets)
        self.used = self.mass > 0
        self.used[self.tie_set] = True
        self.largest_weight = float(weight.max(initial=0))

    def __call__(self, slopes: Floats) -> "CoxPoint":
        return CoxPoint(self, slopes)

    def approach(self, slopes: Floats, tolerance: float) -> Floats | None:
        """Slopes within `tolerance` of the maximum, if the problem is small, of full rank and well behaved."""
        x, offset, sets, slopes = self.covariates.x, self.covariates.offset, self.sets, slopes.copy()
        if not len(slopes) or len(self.pieces) * x.shape[1] ** 2 > _SMALL:
            return None
        rows = x, slopes[:0] if offset is None else offset, sets.enter, sets.leave, self.pieces.spell, self.weight
        ties = self.tie_set, self.tie_size, self.tie_mass, self.tied_piece, self.ties.of_event
        return slopes if approach(*rows, self.observed, self.mass, *ties, tolerance, slopes) else None

    def risk_sums(self, scores: RiskScores) -> Matrix:
        """S0 and S1, side by side, for each risk set."""
        return scores.sums(self.weight, self.covariates.x)

    def exposure(self, scores: RiskScores, increments: Matrix) -> Matrix:
        return scores.exposure(increments)


class CoxPoint:
    """The partial likelihood at one value of the (standardised) coefficients."""

    def __init__(self, likelihood: PartialLikelihood, slopes: Floats) -> None:
        self.likelihood, self.slopes = likelihood, slopes
        lik, x = likelihood, likelihood.covariates.x
        log_risk = lik.covariates.linear_predictor(slopes)
        log_risk[lik.sets.idle] = -1e300  # spells that meet no event time must not set the others' scale
        self.s0, self.hazard, square = np.empty((3, lik.sets.n_sets))
        for scores in (RiskScores, TreeRiskScores):
            self.scores = scores(lik.sets, lik.pieces.spell, log_risk)
            self.sums = lik.risk_sums(self.scores)
            inverses = hazard_terms(self.sums, lik.mass, lik.used, self.s0, self.hazard, square)
            if lik.largest_weight * inverses < MOST_MAGNIFICATION:
                break
        self.loglik = float(slopes @ lik.observed + lik.observed_offset)
        self.loglik -= sum(in_parts(self._log_denominator, len(square), 10 * len(square)))
        between = gram(self.sums, square)
        self.ties = ties = _EfronTerms(self) if len(lik.tie_set) else None
        if ties is not None:
            self.loglik -= ties.log_denominator
            np.add.at(self.hazard, lik.tie_set, ties.hazard)
            between += ties.between()
        self.expected = lik.exposure(self.scores, self.hazard[:, None])[:, 0]
        if ties is not None:
            np.subtract.at(self.expected, lik.tied_piece, ties.risk * ties.spared[lik.ties.of_event])
        moments = gram(x, lik.pieces.by_spell(lik.weight * self.expected))
        self.score = lik.observed - moments[0, 1:]
        self.information = (moments - between)[1:, 1:]
        self.second_moments = moments.diagonal()[1:]

    def _log_denominator(self, sets: slice) -> float:
        logs = np.log(self.s0[sets])
        logs += self.scores.log_scale[sets]
        logs *= self.likelihood.mass[sets]
        return float(logs.sum())

    @cached_property
    def means(self) -> Matrix:
        """1 and xbar, side by side, for each risk set that has events."""
        return np.asarray(self.sums * (self.likelihood.used / self.s0)[:, None])

    def mean_increments(self) -> Matrix:
        """dL and xbar dL for each risk set."""
        lik = self.likelihood
        increments = scaled_rows(self.sums, lik.mass / self.s0 / self.s0)
        if self.ties is not None:
            add_rows(
                lik.tie_set, self.ties.increments, np.ones(len(lik.tie_set)), np.arange(len(lik.tie_set)), increments
            )
        return increments

    def exposed_means(self) -> Matrix:
        """For each piece, the integrals of r dL and r xbar dL."""
        lik, ties = self.likelihood, self.ties
        exposed = lik.exposure(self.scores, self.mean_increments())
        if ties is not None:
            add_rows(lik.tied_piece, ties.spared_increments, -ties.risk, lik.ties.of_event, exposed)
        return exposed

    def score_residuals(self) -> Matrix:
        """The score's derivative in each piece's weight: the integral of (x - xbar) dM, as (pieces, p)."""
        lik, pieces, ties = self.likelihood, self.likelihood.pieces, self.ties
        exposed, martingale, x = self.exposed_means(), pieces.events - self.expected, lik.covariates.x
        untied = pieces.event_count if lik.used.all() else pieces.event_count * lik.used[lik.sets.event_set]
        if ties is not None:
            untied = untied.copy()
            untied[lik.ties.event] = 0
            add_rows(lik.tied_piece, ties.means, -pieces.event_count[lik.ties.event], lik.ties.of_event, exposed)
        out, sums = np.empty((len(pieces), x.shape[1] - 1)), np.ascontiguousarray(self.sums)

        def fill(part: slice) -> None:
            own = slice(*pieces.event_piece.searchsorted((part.start, part.stop)))
            events = pieces.event_piece[own], lik.sets.event_set[own], untied[own]
            score_terms(exposed[part], x, pieces.spell[part], martingale[part], part.start, *events, sums, out[part])

        in_parts(fill, len(pieces), 4 * exposed.size)
        return out

    def slot_hazard(self) -> Floats:
        """dL at each slot, on the scale of its risk set."""
        lik = self.likelihood
        hazard = totals(lik.sets.event_slot, lik.event_weight, lik.sets.n_slots) / self.s0[lik.sets.set_of_slot]
        if self.ties is not None:
            hazard[lik.ties.slot] = self.ties.hazard
        return hazard

    @cached_property
    def unscaling(self) -> Floats:
        """What takes each slot's dL from the scale of its risk set to that of the covariates' centre."""
        return np.asarray(np.exp(-np.maximum(self.scores.log_scale[self.likelihood.sets.set_of_slot], -300)))

    def slot_curvature(self) -> Floats:
        """dN / S0^2 at each slot: the model-based variance of dL, and minus its derivative in S0."""
        lik = self.likelihood
        curvature = self.slot_hazard() / self.s0[lik.sets.set_of_slot]
        if self.ties is not None:
            curvature[lik.ties.slot] = lik.tie_mass * self.ties.b0
        return curvature

    def hazard_derivatives(self, factors: Matrix) -> HazardDerivatives:
        """Derivatives of the sums over slots of factor * dL, for each column of `factors` (slots, k)."""
        lik, pieces, sets, ties = self.likelihood, self.likelihood.pieces, self.likelihood.sets, self.ties
        per_event = 1 / self.s0[sets.set_of_slot]
        in_s0 = group_sums(sets.set_of_slot, sets.n_sets, factors, -self.slot_curvature())
        in_slopes, in_weight = self.sums.T @ in_s0, lik.exposure(self.scores, in_s0)
        if ties is not None:
            per_event[lik.ties.slot] = ties.a0
            in_tied = factors[lik.ties.slot] * (lik.tie_mass * ties.b1)[:, None]
            in_slopes += ties.tied_sums.T @ in_tied
            add_rows(lik.tied_piece, in_tied, ties.risk, lik.ties.of_event, in_weight)
        add_rows(
            pieces.event_piece, factors, pieces.event_count * per_event[sets.event_slot], sets.event_slot, in_weight
        )
        return HazardDerivatives(in_weight, in_slopes[1:], in_s0)


class _EfronTerms:
    """Each tie's sums over its d denominators S0 - (l/d) E0, where E0 and E1 sum over the tied events alone."""

    def __init__(self, point: CoxPoint) -> None:
        lik = point.likelihood
        self._mass, at = lik.tie_mass, lik.tie_set
        of_event: Ints = lik.ties.of_event
        self.risk = point.scores.at(lik.tied_spell, at[of_event])
        self._all = point.sums[at]
        self.tied_sums = group_sums(
            of_event, len(at), lik.covariates.x, lik.weight[lik.tied_piece] * self.risk, lik.tied_spell
        )
        sums = np.empty((6, len(at)))
        efron_sums(point.s0[at], self.tied_sums[:, 0], lik.tie_size, sums)
        log, self.a0, self.a1, self.b0, self.b1, self.b2 = sums
        self.log_denominator = float((self._mass * (log + point.scores.log_scale[at])).sum())
        self.hazard = self._mass * self.a0
        self.spared = self._mass * self.a1  # the part of the hazard that a tied event's own row is not exposed to

    def _blend(self, of_all: Floats, of_tied: Floats) -> Matrix:
        return np.asarray(of_all[:, None] * self._all - of_tied[:, None] * self.tied_sums)

    def between(self) -> Matrix:
        """The sum of dN xbar xbar', as two squares."""
        shift = ratio(self.b1, self.b0)
        middle = self._all - shift[:, None] * self.tied_sums
        weights = self._mass * self.b0, self._mass * (self.b2 - shift * self.b1)
        return gram(np.concatenate((middle, self.tied_sums)), np.concatenate(weights))

    @property
    def means(self) -> Matrix:
        return self._blend(self.a0, self.a1)

    @property
    def increments(self) -> Matrix:
        return self._blend(self._mass * self.b0, self._mass * self.b1)

    @property
    def spared_increments(self) -> Matrix:
        return self._blend(self._mass * self.b1, self._mass * self.b2)
