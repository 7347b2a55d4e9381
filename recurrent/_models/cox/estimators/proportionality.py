"""Two checks that a coefficient stays the same over time."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from recurrent._core.data.arrays import Floats, Matrix, ratio, totals
from recurrent._core.data.events import EventData, Units
from recurrent._core.estimators.cox import CoxEstimate
from recurrent._core.estimators.partial_likelihood import CoxPoint
from recurrent._core.estimators.product_limit import survival_before
from recurrent._core.estimators.residuals import schoenfeld_residuals, weighted_information
from recurrent._core.inference.normal import ChiSquare, quadratic_form
from recurrent._core.inference.sandwich import sandwich, standard_errors
from recurrent._core.kernels.linear import group_sums

_STEP = 0.1  # of the case weights along the multipliers: small enough to be linear, and far above a refit's tolerance
_KEPT_PATHS, _KEPT_TIMES = 50, 600


def time_scale(data: EventData, transform: str) -> Floats:
    """One of R's scales "km", "rank" and "identity" at every time of the data, pooling strata and ignoring weights."""
    size = len(data.times)
    leaving = totals(data.stop, None, size)
    if transform == "rank":
        return np.asarray(np.cumsum(leaving) - (leaving - 1) / 2)
    if transform == "km":
        at_risk = np.cumsum((leaving - totals(data.start, None, size))[::-1])[::-1]
        hazard = ratio(totals(data.stop, data.events > 0, size), at_risk)
        return 1 - survival_before(hazard)
    return data.times


def trend_tests(estimate: CoxEstimate, g: Floats, groups: Sequence[Sequence[int]]) -> list[ChiSquare]:
    """Score tests of adding x g(t), for each group of columns (Grambsch and Therneau, 1994). `g` is by slot."""
    point, lik = estimate.point, estimate.likelihood
    g = g - g[lik.sets.event_slot].mean()
    score = (lik.event_weight * g[lik.sets.event_slot]) @ schoenfeld_residuals(point)
    cross, square = weighted_information(point, g), weighted_information(point, g * g)
    variance = square - cross @ estimate.maximum.inverse_information() @ cross
    # A column whose events all fall at one time has no trend to test, and only round-off for a variance.
    void = np.diag(variance) <= 1e-10 * np.diag(square)
    variance[void] = variance[:, void] = 0
    return [quadratic_form(score[list(group)], variance[np.ix_(group, group)]) for group in groups]


class ScoreProcess(NamedTuple):
    """`observed` is (times, p), and `paths` (draws, kept times, p). The rest hold each column, then all together."""

    times: Floats
    observed: Matrix
    path_times: Floats
    paths: Matrix
    statistic: Floats
    p_value: Floats


def _cumulator(estimate: CoxEstimate) -> tuple[Floats, Callable[[CoxPoint], Matrix]]:
    """The event times, and a function for the score up to each of them."""
    times, place = np.unique(estimate.model.slot_times, return_inverse=True)
    place = place[estimate.model.sets.event_slot]

    def process(point: CoxPoint) -> Matrix:
        steps = group_sums(place, len(times), schoenfeld_residuals(point), point.likelihood.event_weight)
        return np.cumsum(steps[:, estimate.maximum.free], axis=0)

    return times, process


def score_process(estimate: CoxEstimate, units: Units, n: int, seed: int) -> ScoreProcess:
    """The supremum test of Lin, Wei, Yang and Ying (2000), on the score process over its robust standard deviation.

    A draw from the null is the sum over units of a normal multiplier times the unit's influence on the process. That
    is the derivative of the fitted process along the multipliers, so one refit at nearby case weights gives it, with
    the estimation of the coefficients and of any weights included, and no array of subjects by times.
    """
    times, process = _cumulator(estimate)
    spread = standard_errors(sandwich(estimate.score_influence(estimate.point), units))[estimate.maximum.free]
    observed, rng = ratio(process(estimate.point), spread), np.random.default_rng(seed)
    kept = np.unique(np.linspace(0, len(times) - 1, _KEPT_TIMES).round().astype(np.int64))

    def suprema(path: Matrix) -> Floats:
        size = np.abs(path)
        return np.append(size.max(axis=0), size.sum(axis=1).max())

    statistic, paths, exceeded = suprema(observed), [], np.zeros(len(spread) + 1)
    for draw in range(n):
        multipliers = rng.standard_normal(len(units.labels)).clip(-8, 8)
        refit = estimate.model.fit(1 + _STEP * multipliers[units.of_subject], start=estimate)
        path = (ratio(process(refit.likelihood(refit.slopes)), spread) - observed) / _STEP
        exceeded += ~(suprema(path) < statistic)
        if draw < _KEPT_PATHS:
            paths.append(path[kept])
    return ScoreProcess(times, observed, times[kept], np.array(paths), statistic, (exceeded + 1) / (n + 1))
