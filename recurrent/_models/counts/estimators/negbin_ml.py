"""The semiparametric negative binomial model by full maximum likelihood.

The baseline is profiled out. Its information matrix H, in the logs of the risk sets' jumps h, is a diagonal less a
term for each subject, so products with it take linear time and conjugate gradients solve with it.
"""

import numpy as np

from recurrent._core.arrays import Floats, Matrix, ratio, totals
from recurrent._core.estimators.conjugate_gradients import solve
from recurrent._core.estimators.cox import BaselineMean
from recurrent._core.estimators.dispersion import FrailtyLikelihood
from recurrent._core.estimators.partial_likelihood import PartialLikelihood
from recurrent._core.kernels.linear import add_rows, gram

from .frailty import FrailtyTerms
from .negbin import NegbinEstimate, NegbinModel, SemiparametricPoint

_MOST_STEPS = 100


class ProfilePoint(SemiparametricPoint):
    """`load` is a guess at each piece's weight times its subject's frailty."""

    def __init__(self, likelihood: PartialLikelihood, slopes: Floats, phi: float, load: Floats) -> None:
        self._partial, cox = likelihood, likelihood(slopes)
        pieces, mass, used = likelihood.pieces, likelihood.mass, likelihood.used
        self.scores, self._ones = cox.scores.by_piece(), np.ones((len(pieces), 1))
        self.jumps = ratio(mass, self.scores.sums(load, self._ones)[:, 0])
        settled = self._find_baseline(phi)
        x = likelihood.covariates.x[pieces.spell, 1:]
        self.gradient = self.terms.accumulate(x * self.expected[:, None])
        self.score, self.information = self.terms.derivatives(self.gradient)
        self.score[:-1] += likelihood.observed
        self.information[:-1, :-1] += gram(x, self.terms.load * self.expected)
        mixed = self.terms.load_change(self.gradient, True)
        mixed[:, :-1] += x * self.terms.load[:, None]
        self.mixed = self._spread(mixed)
        self.response = self._solve(self.mixed, 1e-10)  # minus the derivative of log h in (b, phi)
        self.information -= self.mixed.T @ self.response
        # Measured from Breslow's jumps, so that it is on the footing of the partial likelihood.
        gain = float((mass[used] * np.log(self.jumps[used] / cox.hazard[used])).sum())
        self.loglik = cox.loglik + gain + self.terms.loglik if settled else np.nan

    def _find_baseline(self, phi: float) -> bool:
        """Newton's method on dN = h sum(load r), a concave problem in log h."""
        partial = self._partial
        for _ in range(_MOST_STEPS):
            self.expected = self.scores.exposure(self.jumps[:, None])[:, 0]
            self.terms = FrailtyTerms(partial.pieces, partial.weight, self.expected, phi)
            self.fitted = self._spread(self.terms.load[:, None])[:, 0]
            misfit = np.abs(ratio(partial.mass - self.fitted, partial.mass)).max()
            if not misfit > 1e-10:
                return True
            step = self._solve((partial.mass - self.fitted)[:, None], min(0.01, max(misfit, 1e-11 / misfit)))[:, 0]
            self.jumps = self.jumps * np.exp(step / max(1.0, np.abs(step).max()))
        return bool(misfit < 1e-7)

    def _spread(self, by_piece: Matrix) -> Matrix:
        return self.scores.sums(self._ones[:, 0], by_piece) * self.jumps[:, None]

    def _solve(self, right: Matrix, tolerance: float) -> Matrix:
        """inverse(H) @ right, by conjugate gradients on every column at once, preconditioned by H's diagonal part."""

        def times(direction: Matrix) -> Matrix:
            change = self.terms.accumulate(self.scores.exposure(direction * self.jumps[:, None]))
            return self.fitted[:, None] * direction + self._spread(self.terms.load_change(change))

        return solve(times, self.fitted, right, tolerance)

    def _baseline_scores(self, along: Matrix) -> Matrix:
        """Each piece's score for log h, projected on the columns of `along`. Weights are constant in a subject."""
        partial = self._partial
        frailty = ratio(self.terms.load, partial.weight)
        scores = self.scores.exposure(along * self.jumps[:, None]) * -frailty[:, None]
        add_rows(partial.pieces.event_piece, along, partial.pieces.event_count, partial.sets.event_set, scores)
        return scores

    def residuals(self) -> Matrix:
        pieces = self._partial.pieces
        residuals = self.terms.residuals(self.gradient) - self._baseline_scores(self.response)
        residuals[:, :-1] += self._partial.covariates.x[pieces.spell, 1:] * pieces.events[:, None]
        return residuals

    def baseline_mean(self, estimate: NegbinEstimate, stratum: int, time: float) -> BaselineMean:
        partial, sets, pieces = self._partial, self._partial.sets, self._partial.pieces
        slots = estimate.cox.slots_through(stratum, time)
        counted = (sets.event_slot >= slots.start) & (sets.event_slot < slots.stop)
        # A risk set's jump is shared among its slots in proportion to their events.
        share = ratio(totals(sets.event_set, counted * partial.event_weight, sets.n_sets), partial.mass)
        jumps = self.jumps * np.exp(-self.scores.log_scale, where=share > 0, out=np.zeros(sets.n_sets))
        in_weight = self._baseline_scores(self._solve((jumps * share)[:, None], 1e-10))
        in_share = (counted - share[sets.event_set]) * ratio(jumps, partial.mass)[sets.event_set]
        in_weight[:, 0] += totals(pieces.event_piece, pieces.event_count * in_share, len(pieces))
        gradient = -(jumps * share) @ self.response
        through_phi = 0 if estimate.at_boundary else gradient[-1] * estimate.influence[:, -1]
        return BaselineMean(
            float(jumps @ share), estimate.weights.influence(in_weight)[:, 0] + through_phi, gradient[:-1]
        )


class NegbinMLModel(NegbinModel):
    """The estimator by maximum likelihood. Each subject has one weight."""

    def likelihood(self, partial: PartialLikelihood) -> FrailtyLikelihood:
        load = partial.weight

        def evaluate(slopes: Floats, phi: float) -> ProfilePoint:
            nonlocal load
            point = ProfilePoint(partial, slopes, phi, load)
            load = point.terms.load if np.isfinite(point.loglik) else load
            return point

        return evaluate
