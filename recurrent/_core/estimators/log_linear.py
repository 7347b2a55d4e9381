"""The log-linear model of a count, by Poisson's score equation."""

import numpy as np

from ..arrays import Floats
from ..kernels.linear import column_sums, gram
from .covariates import InterceptScale
from .newton import Derivatives, Maximum, invert, maximize


def log_linear_point(scale: InterceptScale, observed: Floats, exposure: Floats, parameters: Floats) -> Derivatives:
    """The Poisson log-likelihood, sum of y eta - exposure exp(eta), with both y and exposure already weighted."""
    x, eta = scale.covariates.x, scale.covariates.linear_predictor(parameters[1:], parameters[0])
    mean = exposure * np.exp(eta)
    return Derivatives(float((observed * eta - mean).sum()), column_sums(x, observed - mean), gram(x, mean))


def fit_log_linear(scale: InterceptScale, observed: Floats, exposure: Floats) -> Maximum[Derivatives]:
    """Solve sum x (y - exposure exp(eta)) = 0."""
    covariates = scale.covariates
    parameters = np.zeros(covariates.x.shape[1])
    with np.errstate(all="ignore"):
        base = exposure if covariates.offset is None else exposure * np.exp(covariates.offset)
        level = np.log(observed.sum() / base.sum())
        moments = gram(covariates.x, exposure)
        free = scale.identifiable(moments)
        # Without an intercept, start from whichever coefficients come nearest to one.
        parameters += invert(moments, free) @ moments[0] * (level if np.isfinite(level) else 0.0)
        point = log_linear_point(scale, observed, exposure, parameters)
    return maximize(lambda at: log_linear_point(scale, observed, exposure, at), parameters, point, free)
