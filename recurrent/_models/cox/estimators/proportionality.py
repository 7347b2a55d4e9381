"""Two checks that a coefficient stays the same over time."""

from collections.abc import Sequence
from copy import copy
from typing import NamedTuple

import numpy as np

from recurrent._core.arrays import Floats, Ints, Matrix, ratio, sort_order, totals
from recurrent._core.data.events import EventData, Units
from recurrent._core.estimators.cox import CoxEstimate
from recurrent._core.estimators.partial_likelihood import CoxPoint
from recurrent._core.estimators.product_limit import survival_before
from recurrent._core.estimators.residuals import schoenfeld_residuals, weighted_information
from recurrent._core.inference.normal import ChiSquare, quadratic_form
from recurrent._core.inference.parallel import progress_bar
from recurrent._core.inference.sandwich import sandwich, standard_errors
from recurrent._core.kernels.linear import column_sums
from recurrent._core.kernels.threads import each

from ..kernels.score_path import score_path

_STEP = 0.1  # of the case weights along the multipliers: small enough to be linear, and far above a refit's tolerance
_KEPT_PATHS, _KEPT_TIMES = 50, 600
_BATCH = 8  # draws that are shared among threads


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


class _Events:
    """A model's events in order of time, whatever their stratum."""

    def __init__(self, estimate: CoxEstimate) -> None:
        pieces, sets = estimate.likelihood.pieces, estimate.model.sets
        self.times, place = np.unique(estimate.model.slot_times, return_inverse=True)
        self._order, self._ends = sort_order(place[sets.event_slot]), np.cumsum(np.bincount(place[sets.event_slot]))
        self._spell, self._set = pieces.spell[pieces.event_piece[self._order]], sets.event_set[self._order]

    def path(self, point: CoxPoint, factor: Floats, origin: Matrix, kept: Ints) -> tuple[Matrix, Floats]:
        """As `score_path`: the path at the `kept` times, and the suprema of its columns and then of their sum."""
        lik, sums, risk_set = point.likelihood, point.sums, self._set
        if point.ties is not None:  # tied events share Efron's average of xbar
            risk_set = lik.sets.event_set.copy()
            risk_set[lik.ties.event] = len(sums) + lik.ties.of_event
            sums, risk_set = np.vstack([sums, point.ties.means]), risk_set[self._order]
        work, out = np.zeros((2, len(factor))), np.empty((len(kept), len(factor)))
        events = self._ends, self._spell, risk_set, lik.event_weight.take(self._order)
        overall = score_path(*events, lik.covariates.x, sums, factor, origin, kept, work, out)
        return out, np.append(work[1], overall) + 0 * out[-1].sum()  # a path that is lost has no supremum


def score_process(estimate: CoxEstimate, units: Units, n: int, seed: int, progress: bool) -> ScoreProcess:
    """The supremum test of Lin, Wei, Yang and Ying (2000), on the score process over its robust standard deviation.

    A draw from the null is the sum over units of a normal multiplier times the unit's influence on the process. That
    is the derivative of the fitted process along the multipliers, so one refit at nearby case weights gives it, with
    the estimation of the coefficients and of any weights included, and no array of subjects by times.
    """
    events, free, rng = _Events(estimate), np.append(False, estimate.maximum.free), np.random.default_rng(seed)
    times, scores, shown = events.times, estimate.score_influence(estimate.point), np.append(free, True)
    factor = free * np.append(0, ratio(np.ones(1), standard_errors(sandwich(scores, units))))
    observed, statistic = events.path(estimate.point, factor, np.zeros((len(times), len(free))), np.arange(len(times)))
    kept = np.unique(np.linspace(0, len(times) - 1, _KEPT_TIMES).round().astype(np.int64))
    inverse = estimate.maximum.inverse_information()

    def draw(multipliers: Floats) -> tuple[Matrix, Floats]:
        change, start = _STEP * multipliers.clip(-8, 8)[units.of_subject], copy(estimate)
        start.slopes = estimate.slopes + inverse @ column_sums(scores, change)  # which saves a step of Newton's
        refit = estimate.model.fit(1 + change, start=start)
        path, suprema = events.path(refit.likelihood(refit.slopes), factor, observed, kept)
        return path[:, free] / _STEP, suprema / _STEP

    paths, exceeded = list[Matrix](), np.zeros(len(shown))
    with progress_bar(n, "cumulative residuals", progress=progress) as advance:
        for done in range(0, n, _BATCH):
            batch = list(rng.standard_normal((min(_BATCH, n - done), len(units.labels))))
            for path, suprema in each(draw, batch, len(batch) * estimate.point.sums.size):
                exceeded += ~(suprema < statistic)
                paths += [path] * (len(paths) < _KEPT_PATHS)
            advance(len(batch))
    p_value = (exceeded[shown] + 1) / (n + 1)
    return ScoreProcess(times, observed[:, free], times[kept], np.array(paths), statistic[shown], p_value)
