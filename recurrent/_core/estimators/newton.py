"""Newton's method, for every likelihood in the package."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from ..arrays import Bools, Floats, Matrix
from ..kernels.linear import invert_definite

MAX_ITERATIONS = 100
_MAX_HALVINGS = 40
_SINGULAR = float(np.finfo(float).eps ** 0.75)
_FLAT = 1e-11  # a gain in log-likelihood below this share of it is no progress
_UNBOUNDED = 3.2e-5  # a step still this large where there is no progress leads to infinity
# Convergence is quadratic: after a step of 1e-5 the estimate is good to 1e-10, but the information only to 1e-5.
_STEP, _STEP_FOR_VALUES = 1e-8, 1e-5
_CLEAR_PIVOT = 1e-8


class Point(Protocol):
    """A log-likelihood and its derivatives at one value of the parameters."""

    loglik: float
    score: Floats
    information: Matrix


P = TypeVar("P", bound=Point)


@dataclass
class Derivatives:
    """A `Point` and nothing more."""

    loglik: float
    score: Floats
    information: Matrix


@dataclass(frozen=True, eq=False)
class Maximum(Generic[P]):
    """Where the search ended. Parameters that are not `free` kept their starting values."""

    parameters: Floats
    point: P
    free: Bools
    converged: bool
    infinite: Bools

    @property
    def failure(self) -> str | None:
        if self.infinite.any():
            return "infinite coefficient"
        return None if self.converged else "no convergence"

    @property
    def moving(self) -> Bools:
        """The parameters that another step would still change."""
        if not _is_finite(self.point):
            return self.free
        step: Floats = self.inverse_information() @ self.point.score
        return np.asarray(np.abs(step) > _STEP * (1 + np.abs(self.parameters)))

    def inverse_information(self) -> Matrix:
        return invert(self.point.information, self.free)


def identifiable(information: Matrix, size: Floats | None = None) -> Bools:
    """Which columns are not combinations of those before them, judged by their pivots against `size`."""
    floor = _SINGULAR * (np.diag(information) if size is None else size)
    try:
        if (np.diag(np.linalg.cholesky(information)) ** 2 > floor).all():
            return np.ones(len(floor), dtype=bool)
    except np.linalg.LinAlgError:
        pass
    factor, free = np.zeros_like(information), np.zeros(len(floor), dtype=bool)
    for j in range(len(floor)):
        column = information[j:, j] - factor[j:, :j] @ factor[j, :j]
        if column[0] > max(floor[j], 0):
            factor[j:, j], free[j] = column / np.sqrt(column[0]), True
    return free


def invert(information: Matrix, free: Bools) -> Matrix:
    """The inverse of the free block, with zeros elsewhere.

    Eigenvalues count by their size and are kept from zero, so that a step climbs where the surface is not concave.
    """
    inverse = np.zeros(information.shape)
    if invert_definite(information, free, _CLEAR_PIVOT, inverse):
        return inverse
    block = np.ix_(free, free)
    scale = np.sqrt(np.maximum(np.abs(np.diag(information)[free]), 1e-280))
    scale = np.outer(scale, scale)
    values, vectors = np.linalg.eigh(information[block] / scale)
    inverse[block] = (vectors / np.maximum(np.abs(values), 1e-15)) @ vectors.T / scale
    return inverse


def step_tolerance(values_only: bool) -> float:
    return _STEP_FOR_VALUES if values_only else _STEP


def _is_finite(point: Point) -> bool:
    return bool(np.isfinite(point.loglik + point.score.sum() + point.information.sum()))


def maximize(
    evaluate: Callable[[Floats], P],
    parameters: Floats,
    point: P,
    free: Bools,
    *,
    values_only: bool = False,
    longest_step: float = 1e4,
    iter_max: int | None = None,
) -> Maximum[P]:
    """Climb from `point`, the evaluation at `parameters`, halving any step that does not gain.

    Parameters should be scaled so that a change of 1 moves no linear predictor by much more than 1. Steps are
    measured against 1 + |parameter|. After `iter_max` steps it stays where it is, and has converged if that is close.
    """
    tolerance = step_tolerance(values_only)
    size, previous, nowhere = abs(point.loglik), np.inf, np.zeros(len(free), dtype=bool)
    rounds = MAX_ITERATIONS if iter_max is None else iter_max + 1
    for taken in range(rounds if _is_finite(point) else 0):
        step = invert(point.information, free) @ point.score
        relative = np.abs(step) / (1 + np.abs(parameters))
        if taken == iter_max:
            return Maximum(parameters, point, free, not (relative > _STEP_FOR_VALUES).any(), nowhere)
        if not (relative > tolerance).any():
            return Maximum(parameters + step, point, free, True, nowhere)
        size = max(size, abs(point.loglik))
        if step @ point.score <= _FLAT * size and np.abs(step).max() > previous / 2:  # flat, yet not closing in
            infinite = relative > _UNBOUNDED
            return Maximum(parameters if infinite.any() else parameters + step, point, free, True, infinite)
        previous = np.abs(step).max()
        step *= min(1.0, longest_step / relative.max())
        for _ in range(_MAX_HALVINGS):
            with np.errstate(all="ignore"):
                trial = evaluate(parameters + step)
                if _is_finite(trial) and trial.loglik >= point.loglik - 1e-12 * size:
                    break
            step /= 2
        else:
            break
        parameters, point = parameters + step, trial
    return Maximum(parameters, point, free, False, nowhere)
