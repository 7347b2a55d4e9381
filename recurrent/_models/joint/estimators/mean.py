"""The mean count that a joint fit implies, in which the dead have no more events.

With r and h a subject's relative risks of events and of death, and R0 and H0 the cumulative baselines,

    mu(t) = integral to t of K(H0(s-)) dR0(s),     K(H) = mean over subjects of r E[u exp(-u^alpha h H)]

K is smooth in log H, so it is tabulated once, and nothing holds a subjects-by-times matrix.
"""

from collections.abc import Callable

import numpy as np

from recurrent._core.arrays import Bools, Floats, run_starts, totals
from recurrent._core.data.times import count_through

from .frailty import integrals
from .likelihood import JointPoint
from .processes import Jumps

_SPACING = 0.04  # of the tables, in log H
_WIDEST = 60.0  # beyond this size of log H, nobody has died or everybody has
_N_STEPS = 4000  # of the midpoint rule for a continuous baseline


def cumulative(point: JointPoint, which: int, stratum: int, times: Floats) -> Floats:
    """The cumulative baseline of the events (0) or of death (1), at the stratum's centre of the covariates."""
    part = point.parts[which]
    shapes = part.parameters[part.process.n_slopes :]
    return part.process.cumulative(shapes, part.height, point.likelihood.weight, stratum, times)


def _tabulated(function: Callable[[Floats], Floats], low: float, high: float) -> Callable[[Floats], Floats]:
    """A spline through the function, held level outside its range."""
    from scipy.interpolate import CubicSpline

    low, high = np.clip([low, high], -_WIDEST, _WIDEST)
    knots = np.arange(low - 2 * _SPACING, high + 3 * _SPACING, _SPACING)
    spline = CubicSpline(knots, function(knots))
    return lambda at: np.asarray(spline(np.clip(at, low, high)))


def _rate_of_the_living(point: JointPoint, rate: Floats, log_risk: Floats, hazard: Floats) -> Floats:
    """K at each `hazard`, where `rate` is each subject's r times its share of the weight."""
    out, dying = np.full(len(hazard), rate.sum()), hazard > 0
    if not dying.any():
        return out

    def one_subject(log_hazard: Floats) -> Floats:
        none = np.zeros(len(log_hazard))
        return np.exp(integrals(none + 1, none, none, np.exp(log_hazard), point.theta, point.alpha).value)

    logs, (levels, level) = np.log(hazard[dying]), np.unique(log_risk, return_inverse=True)
    shares, margin = totals(level, rate, 0), 4 * _SPACING  # the second table's knots reach beyond its range
    each = _tabulated(one_subject, logs.min() + levels[0] - margin, logs.max() + levels[-1] + margin)
    pooled = _tabulated(lambda knots: np.array([shares @ each(at + levels) for at in knots]), logs.min(), logs.max())
    out[dying] = pooled(logs)
    return out


def implied_mean(point: JointPoint, members: Bools, times: Floats) -> Floats:
    """mu at `times`, averaged over the `members` among the subjects, whose covariates must be fixed."""
    processes, weight = point.likelihood.processes, point.likelihood.weight * members
    firsts = [run_starts(process.subject) for process in processes]
    log_rate, log_risk = (
        part.process.linear_predictor(part.parameters)[first] for part, first in zip(point.parts, firsts, strict=True)
    )
    strata = np.column_stack([process.stratum[first] for process, first in zip(processes, firsts, strict=True)])
    if isinstance(processes[0], Jumps):
        grid = np.unique(np.concatenate([process.event_time for process in processes]))
    else:  # closer near the origin, where a Weibull rate may be unbounded
        origin = processes[0].origin
        grid = np.union1d(origin + (times.max() - origin) * np.linspace(0, 1, _N_STEPS) ** 2, times)
    mean = np.zeros(len(grid))
    for pair in np.unique(strata[weight > 0], axis=0):
        own = (strata == pair).all(axis=1) & (weight > 0)
        events, hazard = (np.append(0, cumulative(point, which, pair[which], grid)) for which in (0, 1))
        before = hazard[:-1] if isinstance(processes[0], Jumps) else (hazard[:-1] + hazard[1:]) / 2
        rate = weight[own] * np.exp(log_rate[own]) / weight.sum()
        mean += np.cumsum(_rate_of_the_living(point, rate, log_risk[own], before) * np.diff(events))
    return np.append(0, mean)[count_through(grid, times)]
