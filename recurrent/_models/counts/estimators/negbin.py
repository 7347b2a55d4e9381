"""The semiparametric negative binomial model: a gamma frailty on an unspecified baseline.

The pseudo-likelihood puts Breslow's baseline dL = dN / S0 into the likelihood, which then is the partial likelihood
plus `FrailtyTerms`. Its derivatives go through that baseline: de/db = r sum (x - xbar) dL.
"""

from abc import ABC, abstractmethod

import numpy as np

from recurrent._core.arrays import Floats, Matrix, totals
from recurrent._core.estimators.base import PieceWeights
from recurrent._core.estimators.cox import BaselineMean, CoxEstimate, CoxModel, Layout, breslow_mean
from recurrent._core.estimators.dispersion import (
    FrailtyEstimate,
    FrailtyLikelihood,
    FrailtyPoint,
    maximize_with_dispersion,
)
from recurrent._core.estimators.newton import Maximum
from recurrent._core.estimators.partial_likelihood import PartialLikelihood
from recurrent._core.kernels.linear import add_rows, gram

from .frailty import FrailtyTerms


class SemiparametricPoint(FrailtyPoint, ABC):
    @abstractmethod
    def baseline_mean(self, estimate: "NegbinEstimate", stratum: int, time: float) -> BaselineMean: ...


class PseudoPoint(SemiparametricPoint):
    def __init__(self, likelihood: PartialLikelihood, slopes: Floats, phi: float) -> None:
        self.cox = cox = likelihood(slopes)
        pieces, x = likelihood.pieces, likelihood.covariates.x
        self.terms = terms = FrailtyTerms(pieces, likelihood.weight, cox.expected, phi)
        gradient = cox.scores.exposure(-cox.mean_increments())
        add_rows(np.arange(len(pieces)), x, cox.expected, pieces.spell, gradient)
        self.gradient = terms.accumulate(gradient)  # its first column, for the ones, is 0
        score, information = terms.derivatives(self.gradient)

        # With T0 and T1 the risk sets' sums of load * r and load * r x, the term in d2e/db2 is
        # sum load e x x' - sum dL (T1 xbar' + xbar T1' - T0 xbar xbar') - sum dL T0 var(x).
        self.loaded = cox.scores.sums(terms.load, x)
        self.fitted = cox.hazard * self.loaded[:, 0]
        shared = cox.scores.exposure((self.fitted / cox.s0)[:, None])[:, 0]
        by_spell = pieces.by_spell(terms.load * cox.expected - likelihood.weight * shared)
        cross = (self.loaded * cox.hazard[:, None]).T @ cox.means
        information[:-1, :-1] += gram(x, by_spell) - cross - cross.T + 2 * gram(cox.means, self.fitted)

        self.loglik = cox.loglik + terms.loglik
        self.score, self.information = score[1:], information[1:, 1:]
        self.score[:-1] += cox.score
        self.information[:-1, :-1] += cox.information

    def residuals(self) -> Matrix:
        """A weight acts directly, through dL = dN / S0, and through xbar = S1 / S0."""
        cox, lik = self.cox, self.cox.likelihood
        pieces, x, each = lik.pieces, lik.covariates.x, np.arange(len(lik.pieces))
        residuals = self.terms.residuals(self.gradient)
        means = np.column_stack([cox.means, np.zeros(len(cox.s0))])
        in_hazard = -cox.scores.by_piece().sums(np.ones(len(pieces)), self.terms.load_change(self.gradient, True))
        in_hazard[:, :-1] -= self.loaded - self.loaded[:, :1] * cox.means
        in_hazard *= (lik.used / cox.s0)[:, None]
        unfitted = (lik.mass - self.fitted) / cox.s0
        add_rows(pieces.event_piece, in_hazard - means, pieces.event_count, lik.sets.event_set, residuals)
        exposure = cox.scores.exposure(means * unfitted[:, None] - in_hazard * cox.hazard[:, None])
        own = pieces.events - cox.scores.exposure(unfitted[:, None])[:, 0]
        add_rows(each, np.column_stack([x, np.zeros(len(x))]), own, pieces.spell, residuals)
        residuals += exposure
        return residuals[:, 1:]

    def baseline_mean(self, estimate: "NegbinEstimate", stratum: int, time: float) -> BaselineMean:
        chain = estimate.weights.influence
        return breslow_mean(estimate.cox, self.cox, lambda slope: chain(slope.in_weight), stratum, time)


class NegbinModel:
    """The estimator by the pseudo-likelihood."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self.cox = layout, CoxModel(layout)

    def likelihood(self, partial: PartialLikelihood) -> FrailtyLikelihood:
        return lambda slopes, phi: PseudoPoint(partial, slopes, phi)

    def fit(self, case_weights: Floats | None = None, *, start: "NegbinEstimate | None" = None) -> "NegbinEstimate":
        weights = self.layout.weighting.fit(case_weights, start=start and start.weights)
        partial = self.cox.likelihood(weights)
        likelihood = self.likelihood(partial)

        def without_frailty() -> Maximum[FrailtyPoint]:
            lwyy = CoxEstimate(self.cox, partial, weights, None).maximum
            parameters, point = np.append(lwyy.parameters, 0.0), likelihood(lwyy.parameters, 0.0)
            return Maximum(
                parameters, point, np.append(lwyy.free, False), lwyy.converged, np.append(lwyy.infinite, False)
            )

        top = maximize_with_dispersion(likelihood, without_frailty, None if start is None else start.maximum)
        return NegbinEstimate(self.cox, partial, top, weights)


class NegbinEstimate(FrailtyEstimate):
    def __init__(
        self, cox: CoxModel, partial: PartialLikelihood, maximum: Maximum[FrailtyPoint], weights: PieceWeights
    ) -> None:
        self.cox, self._partial, covariates = cox, partial, partial.covariates
        coefficients = covariates.coefficients(maximum.parameters[:-1], maximum.free[:-1])
        super().__init__(maximum, weights, coefficients, np.diag(1 / covariates.scale))

    @property
    def loglik(self) -> float:
        """With the sum of dN log dN, which the partial likelihood leaves out."""
        events = totals(self.cox.sets.event_slot, self._partial.event_weight, self.cox.sets.n_slots)
        return self.maximum.point.loglik + float((events[events > 0] * np.log(events[events > 0])).sum())

    def baseline_mean(self, stratum: int, time: float) -> BaselineMean:
        point = self.maximum.point
        assert isinstance(point, SemiparametricPoint)
        return point.baseline_mean(self, stratum, time)
