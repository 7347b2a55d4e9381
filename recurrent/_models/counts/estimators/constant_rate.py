"""Poisson and negative binomial regression with a constant baseline rate: e = exp(x'b) times the time at risk."""

import numpy as np

from recurrent._core.data.arrays import Floats, Matrix, run_numbers, run_starts, totals
from recurrent._core.estimators.base import PieceWeights
from recurrent._core.estimators.covariates import InterceptScale
from recurrent._core.estimators.cox import Layout
from recurrent._core.estimators.log_linear import fit_log_linear
from recurrent._core.estimators.newton import Maximum, invert
from recurrent._core.kernels.linear import column_sums, gram

from .frailty import FrailtyEstimate, FrailtyPoint, FrailtyTerms, maximize_with_dispersion


class ConstantPoint(FrailtyPoint):
    def __init__(self, model: "ConstantRateModel", weight: Floats, parameters: Floats, phi: float) -> None:
        self._pieces = pieces = model.layout.pieces
        covariates = model.layout.covariates
        eta = covariates.linear_predictor(parameters[1:], parameters[0])[pieces.spell]
        self.x, self.expected = covariates.x[pieces.spell], np.exp(eta) * model.duration
        self.terms = terms = FrailtyTerms(pieces, weight, self.expected, phi)
        self.gradient = terms.accumulate(self.x * self.expected[:, None])
        self.loglik = terms.loglik + float((weight * pieces.events * eta).sum())
        self.score, self.information = terms.derivatives(self.gradient)
        self.score[:-1] += column_sums(self.x, weight * pieces.events)
        self.information[:-1, :-1] += gram(self.x, terms.load * self.expected)

    def residuals(self) -> Matrix:
        residuals = self.terms.residuals(self.gradient)
        residuals[:, :-1] += self.x * self._pieces.events[:, None]
        return residuals


class ConstantRateModel:
    """The estimator. Without `frailty` it is Poisson regression."""

    def __init__(self, layout: Layout, has_intercept: bool, frailty: bool) -> None:
        self.layout, self.frailty = layout, frailty
        self.scale = InterceptScale(layout.covariates, has_intercept)
        data, pieces = layout.data, layout.pieces
        self.duration = data.times[pieces.stop] - data.start_time[pieces.first_row]

    def fit(self, case_weights: Floats | None = None, *, start: "ConstantEstimate | None" = None) -> "ConstantEstimate":
        weights = self.layout.weighting.fit(case_weights, start=start and start.weights)
        pieces = self.layout.pieces

        def likelihood(parameters: Floats, phi: float) -> FrailtyPoint:
            return ConstantPoint(self, weights.values, parameters, phi)

        def poisson() -> Maximum[FrailtyPoint]:
            events, exposure = (pieces.by_spell(weights.values * v) for v in (pieces.events, self.duration))
            top = fit_log_linear(self.scale, events, exposure)
            parameters, point = np.append(top.parameters, 0.0), likelihood(top.parameters, 0.0)
            return Maximum(parameters, point, np.append(top.free, False), top.converged, np.append(top.infinite, False))

        earlier = None if start is None else start.maximum
        top = maximize_with_dispersion(likelihood, poisson, earlier) if self.frailty else poisson()
        return ConstantEstimate(self, top, weights)


class ConstantEstimate(FrailtyEstimate):
    def __init__(self, model: ConstantRateModel, maximum: Maximum[FrailtyPoint], weights: PieceWeights) -> None:
        self.model = model
        coefficients = model.scale.coefficients(maximum.parameters[:-1], maximum.free[:-1])
        super().__init__(maximum, weights, coefficients, model.scale.jacobian)

    @property
    def loglik(self) -> float:
        """Of the count in each spell, as `glm` and `glm.nb` give it, rather than of the event times."""
        from scipy.special import gammaln

        pieces, weight = self.model.layout.pieces, self.weights.values
        starts = run_starts(pieces.spell) | run_starts(weight)
        events, duration = (totals(run_numbers(starts), v, 0) for v in (pieces.events, self.model.duration))
        return self.maximum.point.loglik + float(weight[starts] @ (events * np.log(duration) - gammaln(events + 1)))

    def _influence(self) -> Matrix:
        influence = super()._influence()
        influence[:, -1] *= self.model.frailty
        return influence

    def _naive_inverse(self) -> Matrix:
        """From the expected information at a known phi, as `glm.nb`."""
        point, phi, weight = self.maximum.point, self.values[-1], self.weights.values
        assert isinstance(point, ConstantPoint)
        last = self.model.layout.pieces.subject_bounds[1:] - 1
        gradient = point.gradient[last]  # its first column is A
        information = np.zeros_like(point.information)
        information[:-1, :-1] = gram(point.x, weight * point.expected)
        information[:-1, :-1] -= gram(gradient, weight[last] * phi / (1 + phi * gradient[:, 0]))
        return invert(information, np.append(self.maximum.free[:-1], False))
