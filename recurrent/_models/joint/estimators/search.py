"""Newton's method on the joint likelihood, in the parameters and the log heights at once."""

import numpy as np

from recurrent._core.arrays import Bools, Floats, Matrix
from recurrent._core.estimators.newton import MAX_ITERATIONS, Maximum, invert

from .likelihood import JointPoint

LARGEST_POWER = 10.0
SMALLEST_VARIANCE = 1e-5
_ROUGH = 0.02  # the solver's tolerance; each solution starts from the last, so its errors shrink as the steps do
_MOST_HALVINGS = 30
_FLAT, _UNBOUNDED = 1e-11, 3.2e-5  # as in `maximize`
_NOISE = 1e-10  # of the quadrature, as a share of the log-likelihood


def _newton_step(point: JointPoint, free: Bools) -> Floats:
    """Only in log theta and alpha can the surface be far from concave, so only their step is bounded."""
    information, outer = point.information, np.arange(len(free)) >= len(free) - 2
    inverse = invert(information, free & ~outer)
    follows, inner = inverse @ information[:, outer], inverse @ point.score
    score = point.score[outer] - information[outer] @ inner
    curvature = information[np.ix_(outer, outer)] - information[outer] @ follows
    move = invert(curvature, free[outer]) @ score
    if abs(point.alpha) >= LARGEST_POWER and move[1] * point.alpha > 0:
        move = invert(curvature, free[outer] & [True, False]) @ score
    move /= max(1.0, np.abs(move).max())
    if abs(point.alpha + move[1]) > LARGEST_POWER:
        move *= (np.copysign(LARGEST_POWER + 1e-13, move[1]) - point.alpha) / move[1] if move[1] else 1.0
    step = inner - follows @ move
    step[outer] = move
    return np.asarray(step)


def _advance(point: JointPoint, step: Floats, heights: Floats) -> JointPoint | None:
    """The first point that is no lower, as the step is halved."""
    for halvings in range(_MOST_HALVINGS):
        share = 0.5**halvings
        trial = JointPoint(point.likelihood, point.parameters + share * step, point.height * np.exp(share * heights))
        if np.isfinite(trial.loglik) and trial.loglik >= point.loglik - _NOISE * point.likelihood.size:
            return trial if trial.theta else trial.rebalanced()
    return None


def climb(point: JointPoint, free: Bools, tolerance: float, near: Matrix | None = None) -> Maximum[JointPoint]:
    """Search until no step exceeds `tolerance`, or a positive theta falls below the smallest."""
    previous, nowhere = np.inf, np.zeros(len(free), dtype=bool)
    for taken in range(MAX_ITERATIONS + 1):
        point.profile(near, _ROUGH)
        if taken == MAX_ITERATIONS or not np.isfinite(point.score.sum() + point.information.sum()):
            break
        step, near = _newton_step(point, free), point.response
        heights, relative = point.height_step - near @ step, np.abs(step) / (1 + np.abs(point.parameters))
        longest = max(relative.max(), np.abs(point.height_step).max())
        if longest <= tolerance or 0 < point.theta < SMALLEST_VARIANCE:
            return Maximum(point.parameters + step, point, free, True, nowhere)
        gain = step @ point.score + point.height_step @ (point.likelihood.mass - point.expected)
        if gain <= _FLAT * point.likelihood.size and longest > previous / 2:  # flat, yet not closing in
            return Maximum(point.parameters, point, free, True, relative > _UNBOUNDED)
        if (trial := _advance(point, step, heights)) is None:
            break
        point, previous = trial, longest
    return Maximum(point.parameters, point, free, False, nowhere)
