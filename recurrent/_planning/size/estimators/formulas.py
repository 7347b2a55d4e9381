"""The variance of the log rate ratio, and from it the size and the power of the Wald test.

Arm g has the share p, the mean R(t) with the rate r(t), the dispersion phi, and the chance
G(t) = exp(-dropout t) min(1, (follow_up - t) / accrual) of being followed to t.
"""

import math
from dataclasses import replace
from functools import cache
from statistics import NormalDist

import numpy as np
from numpy.polynomial import legendre

from recurrent._core.arrays import Floats, Matrix

from ..data import TrialDesign

_NODES = 16
_HALVES = 0.5 ** np.arange(48)


@cache
def _rule() -> tuple[Floats, Floats, Matrix]:
    """Gauss-Legendre on (0, 1): nodes, weights, and the matrix that integrates values at the nodes up to each node."""
    nodes, weights = legendre.leggauss(_NODES)
    integrals = legendre.legval(nodes, legendre.legint(np.eye(_NODES), lbnd=-1))
    return (nodes + 1) / 2, weights / 2, np.linalg.solve(legendre.legvander(nodes, _NODES - 1).T, integrals) / 2


class _Grid:
    """Quadrature over follow-up in x = (t / longest) ** shape, in which each arm's rate is the constant `mean`.

    Panels halve towards 0 in both x and t, since a large mean or a fast drop-out puts all the information there, and
    one edge is at the kink of G. `x` and `time` are (panels, nodes), `followed` is G as (2, panels, nodes), and `mean`
    is (2, 1, 1).
    """

    def __init__(self, design: TrialDesign) -> None:
        shape, longest = design.shape, design.longest
        kink = min((design.follow_up - design.accrual) / longest, 1.0)
        edges = np.unique(np.concatenate([[0, kink**shape], _HALVES, _HALVES**shape]))
        self._widths = np.diff(edges)[:, None]
        self.x = edges[:-1, None] + self._widths * _rule()[0]
        self.time = longest * self.x ** (1 / shape)
        self.followed = np.exp(-design.dropout[:, None, None] * self.time)
        if design.accrual:
            self.followed *= np.minimum(design.follow_up - self.time, design.accrual) / design.accrual
        self.mean = design.rates[:, None, None] * longest**shape

    def integral(self, values: Floats) -> Floats:
        return np.asarray(((values * self._widths) @ _rule()[1]).sum(axis=-1))

    def running(self, values: Floats) -> Floats:
        """The integral from 0 to each node."""
        scaled = values * self._widths
        panels = scaled @ _rule()[1]
        return np.asarray((panels.cumsum(axis=-1) - panels)[..., None] + scaled @ _rule()[2])


def _negbin(design: TrialDesign, grid: _Grid) -> float:
    """V is the sum over arms of 1 / (p d), with d the integral of r G / (1 + phi R)^2 (Tang, 2015)."""
    spread = 1 + design.dispersion[:, None, None] * grid.mean * grid.x
    return float((1 / (design.shares * grid.integral(grid.mean * grid.followed / spread**2))).sum())


def _lwyy(design: TrialDesign, grid: _Grid) -> float:
    """V = (A + sum over arms of 2 p phi * integral of G h H) / A^2, the limit of the sandwich.

    With w = p G r, s = w_1 / (w_0 + w_1) is the treated share of the events at t, h = (g - s) r, H is its integral,
    and A is the integral of w_0 s.
    """
    shares = design.shares
    # From its log odds, s is defined even where both arms' G have underflowed.
    odds = math.log(design.rate_ratio * shares[1] / shares[0]) + (design.dropout[0] - design.dropout[1]) * grid.time
    treated, control = np.exp(-np.logaddexp(0, -odds)), np.exp(-np.logaddexp(0, odds))
    h = np.stack([-treated, control]) * grid.mean
    information = shares[0] * grid.integral(grid.followed[0] * grid.mean[0] * treated)
    extra = 2 * (shares * design.dispersion) @ grid.integral(grid.followed * h * grid.running(h))
    return float((information + extra) / information**2)


def variance(design: TrialDesign) -> float:
    """The variance of the estimated log rate ratio times the number of subjects; infinite if nobody is followed."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        value = (_negbin if design.model == "negbin" else _lwyy)(design, _Grid(design))
    return math.inf if math.isnan(value) else value


def size_for(design: TrialDesign, power: float) -> float:
    return (design.critical + NormalDist().inv_cdf(power)) ** 2 * variance(design) / design.effect**2


def power_at(design: TrialDesign, n: float) -> float:
    """The chance of a significant result on the side of the claim."""
    return NormalDist().cdf(design.effect * math.sqrt(n / variance(design)) - design.critical)


def mean_events(design: TrialDesign) -> Floats:
    """The events that a subject of each arm is expected to be seen to have."""
    grid = _Grid(design)
    return grid.integral(grid.mean * grid.followed)


def mean_follow_up(design: TrialDesign) -> Floats:
    """By arm. It is the expected count of events that come at the rate 1."""
    return mean_events(replace(design, rate=1.0, rate_ratio=1.0, shape=1.0))


def share_lost(design: TrialDesign) -> Floats:
    """By arm, the share who drop out before their follow-up would have ended."""
    return design.dropout * mean_follow_up(design)
