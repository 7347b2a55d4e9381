"""Events per unit of time alive: the mean count by tau over the restricted mean survival.

Both are means of amounts weighted by 1 / G(s-): each event, and min(time, tau) for those seen to die or reach tau.
That gives the same estimates as mu(tau) and the area under Kaplan-Meier, since S(s-) / Y(s) = 1 / (n G(s-)), and
lets their influence values share one term for censoring: the sum of mean(H(s)) dMC(s) / n, with H the part after s.
"""

from typing import NamedTuple

import numpy as np

from recurrent._core.arrays import Floats, Ints, Matrix, ratio, sums_from, totals
from recurrent._core.data.times import count_before, count_through

from .mean_function import MeanCurve, Summaries


class _Amounts(NamedTuple):
    subject: Ints
    time: Ints
    size: Floats


def _amounts(curve: MeanCurve, tau: float) -> list[_Amounts]:
    """The events and the times alive, each over n G(s-)."""
    cohort, inverse = curve.cohort, curve.survival_before * curve.per_risk
    origin = 0.0 if np.isinf(cohort.times[0]) else cohort.times[0]
    events = cohort.event_time < count_through(cohort.times, tau)
    last = min(int(count_before(cohort.times, tau)), int(np.flatnonzero(curve.at_risk > 0)[-1]))
    known = cohort.died | (cohort.leave >= last)
    alive = np.where(cohort.died, np.minimum(cohort.times[cohort.leave], tau), tau) - origin
    parts = [
        (cohort.event_subject[events], cohort.event_time[events], cohort.event_count[events]),
        (cohort.stay_subject[known], np.minimum(cohort.leave, last)[known], alive[known]),
    ]
    return [_Amounts(subject, time, size * inverse[time] * curve.weight[subject]) for subject, time, size in parts]


def _influence(curve: MeanCurve, amounts: _Amounts) -> Floats:
    cohort, n, size = curve.cohort, len(curve.weight), len(curve.cohort.times)
    weight, could_be_censored = curve.weight[cohort.stay_subject], curve.at_risk * (1 - curve.death.hazard)
    later = ratio(sums_from(totals(amounts.time, amounts.size, size))[1:], could_be_censored)
    expected = np.cumsum(later * ratio(totals(cohort.leave, weight * ~cohort.died, size), could_be_censored))
    by_stay = later[cohort.leave] * ~cohort.died - expected[cohort.leave - cohort.died]
    by_stay -= amounts.size.sum() / weight.sum()
    return totals(amounts.subject, amounts.size, n) + totals(cohort.stay_subject, weight * by_stay, n)


class WhileAlive(Summaries):
    def values(self, curve: MeanCurve, time: float) -> Floats:
        return np.array([amounts.size.sum() for amounts in _amounts(curve, time)])

    def influence(self, curve: MeanCurve, time: float) -> Matrix:
        return np.array([_influence(curve, amounts) for amounts in _amounts(curve, time)])

    def combine(self, values: Floats) -> tuple[float, Floats]:
        events, time_alive = values
        return events / time_alive, np.array([1, -events / time_alive]) / time_alive


class WhileAliveByHazards(WhileAlive):
    """The same two means from the hazards of events and death, which holds for weights that change with time too."""

    @staticmethod
    def _spans(curve: MeanCurve, tau: float) -> Floats:
        """The mean time alive between each time and the next, up to tau."""
        times = curve.cohort.times
        edges = np.minimum(np.append(np.where(np.isinf(times), 0.0, times), tau), tau)
        return np.asarray(np.diff(edges) * curve.death.survival)

    def values(self, curve: MeanCurve, time: float) -> Floats:
        return np.array([curve.total(curve.through(time)), self._spans(curve, time).sum()])

    def influence(self, curve: MeanCurve, time: float) -> Matrix:
        later = sums_from(self._spans(curve, time))[:-1]
        return np.array([curve.influence(curve.through(time)), -curve.death.integral(later * curve.per_risk)])
