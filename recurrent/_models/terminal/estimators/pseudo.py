"""Pseudo-values by the infinitesimal jackknife, and their regression.

A subject's pseudo-value is m + n psi, with m the estimate from all subjects and psi the subject's influence on it. The
regression solves sum D (pseudo - mu) = 0, with D = d mu / d b: least squares, whatever the link. Its influence values
are inverse(sum D D') D (pseudo - mu), which take the pseudo-values as independent.
"""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from recurrent._core.arrays import Floats, Matrix, ratio, sums_from
from recurrent._core.data.cohorts import Cohort
from recurrent._core.estimators.base import Estimate
from recurrent._core.estimators.covariates import InterceptScale
from recurrent._core.estimators.newton import Derivatives, Maximum, invert, maximize
from recurrent._core.estimators.product_limit import ProductLimit
from recurrent._core.kernels.linear import column_sums, gram, transform
from recurrent.formulas import RecurrentError

from .mean_function import MeanCurve

Estimand = Literal["mean", "area", "rmst"]
Link = Literal["log", "identity"]


def pseudo_values(cohort: Cohort, weight: Floats, estimand: Estimand, time: float) -> tuple[float, Floats]:
    """The pooled estimate, and each subject's pseudo-value. A weight counts as so many copies of the subject."""
    if estimand == "rmst":
        pooled, influence = _restricted_mean(cohort, weight, time)
    else:
        curve = MeanCurve(cohort, weight)
        f = curve.through(time) if estimand == "mean" else curve.time_left(time)
        pooled, influence = curve.total(f), curve.influence(f)
    return pooled, pooled + weight.sum() * ratio(influence, weight)


def _restricted_mean(cohort: Cohort, weight: Floats, tau: float) -> tuple[float, Floats]:
    """Kaplan-Meier's area, and its influence values -sum A(s) dMD(s) / (Y(s) - dND(s)), with A the area after s."""
    curve, times = ProductLimit(cohort.deaths(), weight), np.minimum(cohort.times, tau)
    if np.isinf(times[0]):
        times[0] = 0
    after = sums_from(curve.survival * np.diff(times, append=tau))[:-1]
    return float(after[0]), -curve.integral(after * curve.per_event(True))


def _fit_identity(scale: InterceptScale, y: Floats, weight: Floats) -> Maximum[Derivatives]:
    x, offset = scale.covariates.x, scale.covariates.offset
    information = gram(x, weight)
    free = scale.identifiable(information)
    parameters = invert(information, free) @ column_sums(x, weight * (y if offset is None else y - offset))
    return Maximum(parameters, Derivatives(0.0, np.zeros(len(free)), information), free, True, np.zeros_like(free))


def _fit_log(scale: InterceptScale, y: Floats, weight: Floats, pooled: float) -> Maximum[Derivatives]:
    """Newton's method from a constant mean. Means are in units of the pooled one, so that no square overflows."""
    covariates, level, y = scale.covariates, np.log(pooled), y / pooled
    moments = gram(x := covariates.x, weight)
    free = scale.identifiable(moments)

    def evaluate(parameters: Floats) -> Derivatives:
        mean = np.exp(covariates.linear_predictor(parameters[1:], parameters[0]) - level)
        information = gram(x, weight * mean * (2 * mean - y))
        if not np.isfinite(information).all() or (np.linalg.eigvalsh(information[np.ix_(free, free)]) <= 0).any():
            information = gram(x, weight * mean**2)  # Gauss-Newton's, where the squares are not convex
        loss = float((weight * (y - mean) ** 2).sum())
        return Derivatives(-loss / 2, column_sums(x, weight * mean * (y - mean)), information)

    with np.errstate(all="ignore"):
        shift = 0.0 if covariates.offset is None else np.log(np.average(np.exp(covariates.offset), weights=weight))
        start = invert(moments, free) @ moments[0] * (level - shift)
        point = evaluate(start)
    return maximize(evaluate, start, point, free, longest_step=2.0)


@dataclass(frozen=True, eq=False)
class PseudoModel:
    """The estimator. `scale` and `weight` have a row a subject, and every fit computes the pseudo-values anew."""

    cohort: Cohort
    scale: InterceptScale
    weight: Floats
    estimand: Estimand
    time: float
    link: Link

    def fit(self, case_weights: Floats | None = None, *, start: Any = None) -> "PseudoEstimate":
        return PseudoEstimate(self, self.weight if case_weights is None else self.weight * case_weights)


class PseudoEstimate(Estimate):
    """`mean` is each subject's fitted value, and `slope` its derivative in the linear predictor, `eta`."""

    def __init__(self, model: PseudoModel, weight: Floats) -> None:
        self.scale, self.weight = model.scale, ratio(weight, weight.mean(keepdims=True))
        self.pooled, self.pseudo = pseudo_values(model.cohort, self.weight, model.estimand, model.time)
        if not self.pooled > 0:
            raise RecurrentError(f"No subject with a positive weight has an event before time={model.time:g}.")
        if log := model.link == "log":
            self.maximum = _fit_log(self.scale, self.pseudo, self.weight, self.pooled)
        else:
            self.maximum = _fit_identity(self.scale, self.pseudo, self.weight)
        parameters = self.maximum.parameters
        self.values, self.failure = self.scale.coefficients(parameters, self.maximum.free), self.maximum.failure
        self.eta = self.scale.covariates.linear_predictor(parameters[1:], parameters[0])
        self.mean = np.exp(np.minimum(self.eta, 300)) if log else self.eta
        self.slope = self.mean if log else np.ones(len(weight))

    def least_squares(self) -> tuple[Floats, Floats]:
        """Each subject's factor of x x' in the bread, and of x in the score."""
        slope = self.slope / (unit := self.slope.max())
        return self.weight * slope**2, self.weight * slope * (self.pseudo - self.mean) / unit

    def _influence(self) -> Matrix:
        x, (bread, score) = self.scale.covariates.x, self.least_squares()
        return transform(x * score[:, None], invert(gram(x, bread), self.maximum.free)) @ self.scale.jacobian.T
