"""A subject's likelihood with the gamma frailty integrated out."""

from functools import cache
from typing import NamedTuple

import numpy as np

from recurrent._core.arrays import Floats, Matrix
from recurrent._core.kernels.threads import in_parts

from ..kernels import integrate


class Integrals(NamedTuple):
    """By subject, log E[u^(N + alpha d) exp(-R u - D u^alpha)], and its derivatives in (R, D, log theta, alpha).

    Minus the first two derivatives are the means of u and u^alpha given the subject's data.
    """

    value: Floats
    gradient: Matrix
    hessian: Matrix  # (subjects, 4, 4)


@cache
def _grid(negative_power: bool) -> Matrix:
    """Nodes that spread out to the left, where the tail is long, and their spacing.

    A negative power puts a cliff in that tail, so they then spread slowly.
    """
    pace = 25 if negative_power else 5
    j = np.arange(-16.0 * pace, 600)
    return np.array([j - 0.1 * pace * np.expm1(-j / pace), 1 + 0.1 * np.exp(-j / pace)])


def integrals(events: Floats, died: Floats, rate: Floats, hazard: Floats, theta: float, alpha: float) -> Integrals:
    """`rate` and `hazard` are the cumulative intensities R and D of events and of death, without the frailty."""
    n = len(events)
    if theta == 0:
        return Integrals(-rate - hazard, np.tile([-1.0, -1.0, 0.0, 0.0], (n, 1)), np.zeros((n, 4, 4)))
    # A last subject with no data gives the gamma law's constant by the same rule, so errors cancel as theta falls.
    subjects, out, grid = np.zeros((4, n + 1)), np.empty((n + 1, 21)), _grid(alpha < 0)
    subjects[:, :n] = events, died, rate, hazard

    def run(part: slice) -> None:
        integrate(subjects[:, part], 1 / theta, float(alpha), grid, np.empty((3, grid.shape[1])), out[part])

    in_parts(run, n + 1, 500.0 * n)
    for column in (0, 3, 15):
        out[:n, column] -= out[n, column]
    return Integrals(out[:n, 0], out[:n, 1:5], out[:n, 5:].reshape(n, 4, 4))
