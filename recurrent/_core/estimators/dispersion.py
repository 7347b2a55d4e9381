"""The search for a gamma frailty's variance phi, which may be 0, together with the coefficients."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..arrays import Bools, Floats, Matrix
from ..kernels.linear import transform
from .base import Estimate, PieceWeights
from .newton import Maximum, invert, maximize

_LONGEST_STEP = 1.5
_TINY = 1e-7
_WITHIN_REACH, _HIGHER = 1.0, 1e-6  # in log-likelihood


class FrailtyPoint(ABC):
    """A likelihood at some coefficients and phi, which comes last in `score` and `information`."""

    loglik: float
    score: Floats
    information: Matrix

    @abstractmethod
    def residuals(self) -> Matrix:
        """The score's derivative in each piece's weight."""

    def influence(self, weights: PieceWeights, inverse: Matrix) -> Matrix:
        """The score's derivative in each subject's log case weight, times `inverse`."""
        return transform(weights.influence(self.residuals()), inverse)

    def expected_information(self) -> Matrix:
        """With the coefficients' block at its expectation, which only a constant baseline has in closed form."""
        raise NotImplementedError


FrailtyLikelihood = Callable[[Floats, float], FrailtyPoint]


class _OnLogScale:
    """A point's derivatives in log phi, which keeps phi positive and the surface nearer to a quadratic."""

    def __init__(self, likelihood: FrailtyLikelihood, parameters: Floats) -> None:
        phi = float(np.exp(parameters[-1]))
        self.natural = point = likelihood(parameters[:-1], phi)
        scale = np.append(np.ones(len(parameters) - 1), phi)
        self.loglik, self.score = point.loglik, point.score * scale
        self.information = point.information * scale * scale[:, None]
        self.information[-1, -1] -= self.score[-1]


def maximize_with_dispersion(
    likelihood: FrailtyLikelihood,
    without_frailty: Callable[[], Maximum[FrailtyPoint]],
    start: Maximum[FrailtyPoint] | None,
    *,
    values_only: bool = True,
) -> Maximum[FrailtyPoint]:
    """The maximum over the coefficients and phi >= 0. `without_frailty` gives the maximum at phi = 0.

    A search from `start` is for the values alone, unless `values_only` is false.
    """
    values_only = values_only and start is not None

    def climb(coefficients: Floats, phi: float, free: Bools) -> Maximum[FrailtyPoint]:
        def evaluate(parameters: Floats) -> _OnLogScale:
            return _OnLogScale(likelihood, parameters)

        parameters, free = np.append(coefficients, np.log(phi)), np.append(free[:-1], True)
        top = maximize(
            evaluate, parameters, evaluate(parameters), free, values_only=values_only, longest_step=_LONGEST_STEP
        )
        parameters = np.append(top.parameters[:-1], np.exp(top.parameters[-1]))
        return Maximum(parameters, top.point.natural, free, top.converged, top.infinite)

    if start is not None and start.free[-1]:
        top = climb(start.parameters[:-1], start.parameters[-1], start.free)
        if (
            top.failure is None
            and top.parameters[-1] > _TINY
            and (np.diag(top.point.information)[top.free] > _TINY).all()
        ):
            return top
    boundary = without_frailty()
    slope, curvature = boundary.point.score[-1], abs(boundary.point.information[-1, -1])
    if not slope > _TINY * curvature:
        # A few subjects with an outlying count can have a second and higher peak, far from 0.
        far = likelihood(boundary.parameters[:-1], 1.0)
        reach = far.loglik + far.score @ invert(far.information, boundary.free) @ far.score / 2
        if boundary.failure or not reach > boundary.point.loglik - _WITHIN_REACH:
            return boundary
        top = climb(boundary.parameters[:-1], 1.0, boundary.free)
        return top if top.failure is None and top.point.loglik > boundary.point.loglik + _HIGHER else boundary
    # One Newton step from 0 falls short, because the likelihood flattens as phi grows.
    top = climb(boundary.parameters[:-1], min(2 * slope / curvature, 1.0) if curvature else 1.0, boundary.free)
    return replace(top, infinite=top.infinite | boundary.infinite) if top.parameters[-1] > _TINY else boundary


class FrailtyEstimate(Estimate):
    """`values` are the coefficients and then phi. `jacobian` takes standardised coefficients to the model's own."""

    def __init__(
        self, maximum: Maximum[FrailtyPoint], weights: PieceWeights, coefficients: Floats, jacobian: Matrix
    ) -> None:
        self.maximum, self.weights = maximum, weights
        self.values = np.append(coefficients, maximum.parameters[-1])
        self.failure = maximum.failure or weights.failure
        self._jacobian = np.zeros((len(jacobian) + 1, jacobian.shape[1] + 1))
        self._jacobian[:-1, :-1], self._jacobian[-1, -1] = jacobian, 1

    @property
    def at_boundary(self) -> bool:
        return not self.maximum.free[-1]

    @cached_property
    def naive_covariance(self) -> Matrix:
        return self._jacobian @ self._naive_inverse() @ self._jacobian.T

    def _naive_inverse(self) -> Matrix:
        """At phi = 0 the coefficients' block holds phi there, and phi's variance is that of a step away from it."""
        inverse = self.maximum.inverse_information()
        if self.at_boundary:
            inverse[-1, -1] = invert(self.maximum.point.information, np.append(self.maximum.free[:-1], True))[-1, -1]
        return inverse

    def _influence(self) -> Matrix:
        """At phi = 0 the coefficients' values hold phi there, and phi's own are those of a step away from it."""
        inverse = self.maximum.inverse_information()
        if self.at_boundary:
            inverse[:, -1] = invert(self.maximum.point.information, np.append(self.maximum.free[:-1], True))[:, -1]
        return self.maximum.point.influence(self.weights, inverse @ self._jacobian.T)
