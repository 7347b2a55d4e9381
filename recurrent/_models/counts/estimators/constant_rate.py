"""Poisson and negative binomial regression with a constant baseline rate: e = exp(x'b) times the time at risk."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from recurrent._core.arrays import Floats, Matrix, run_numbers, run_starts, totals
from recurrent._core.estimators.base import PieceWeights
from recurrent._core.estimators.covariates import InterceptScale
from recurrent._core.estimators.cox import Layout
from recurrent._core.estimators.dispersion import FrailtyEstimate, FrailtyPoint, maximize_with_dispersion
from recurrent._core.estimators.log_linear import fit_log_linear
from recurrent._core.estimators.newton import Maximum, invert
from recurrent._core.kernels.linear import column_sums, gram

from .frailty import FrailtyTerms


class ConstantPoint(FrailtyPoint):
    def __init__(self, model: "ConstantRateModel", weight: Floats, parameters: Floats, phi: float) -> None:
        self._pieces = pieces = model.layout.pieces
        self._weight, self._phi = weight, phi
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

    def expected_information(self) -> Matrix:
        last, information = self._pieces.subject_bounds[1:] - 1, self.information.copy()
        gradient = self.gradient[last]  # its first column is A
        information[:-1, :-1] = gram(self.x, self._weight * self.expected)
        information[:-1, :-1] -= gram(gradient, self._weight[last] * self._phi / (1 + self._phi * gradient[:, 0]))
        return information


class ConstantRateModel:
    """The estimator. Without `frailty` it is Poisson regression. `observed` chooses the model-based variance."""

    def __init__(self, layout: Layout, has_intercept: bool, frailty: bool, observed: bool = False) -> None:
        self.layout, self.frailty, self.observed = layout, frailty, observed
        self.scale = InterceptScale(layout.covariates, has_intercept)

    @cached_property
    def duration(self) -> Floats:
        data, pieces = self.layout.data, self.layout.pieces
        return data.times[pieces.stop] - data.start_time[pieces.first_row]

    def without(self, slopes: list[int]) -> "ConstantRateModel":
        """The model without some of the covariates, on the same pieces."""
        own = self.layout.covariates
        kept = np.delete(np.arange(len(own.scale)), slopes)
        covariates = replace(own, x=own.x[:, np.append(0, kept + 1)], centre=own.centre[:, kept], scale=own.scale[kept])
        return type(self)(replace(self.layout, covariates=covariates), self.scale.has_intercept, self.frailty)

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
        self._jacobian[-1, -1] = model.frailty  # the Poisson model's phi does not vary

    @property
    def loglik(self) -> float:
        """Of the count in each spell, as `glm` and `glm.nb` give it, rather than of the event times."""
        from scipy.special import gammaln

        pieces, weight = self.model.layout.pieces, self.weights.values
        starts = run_starts(pieces.spell) | run_starts(weight)
        events, duration = (totals(run_numbers(starts), v, 0) for v in (pieces.events, self.model.duration))
        return self.maximum.point.loglik + float(weight[starts] @ (events * np.log(duration) - gammaln(events + 1)))

    def _naive_inverse(self) -> Matrix:
        """From the observed information, or as `glm.nb`: the expected one at a known phi, and phi's at known means."""
        if self.model.observed:
            return super()._naive_inverse()
        information = self.maximum.point.expected_information().copy()
        information[-1, :-1] = information[:-1, -1] = 0
        return invert(information, np.append(self.maximum.free[:-1], self.model.frailty))
