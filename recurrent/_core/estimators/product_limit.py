"""The Nelson-Aalen and Kaplan-Meier estimators, which every nonparametric curve in the package is made of."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints, Matrix, ratio, totals
from ..data.cohorts import Cohort


class Nuisance(NamedTuple):
    """Influence values through other estimates: a subject's row of `influence`, dotted with `gradient[t]`."""

    influence: Matrix
    gradient: Matrix


class Jumps(NamedTuple):
    """Influence values at all times: a subject's is the sum of its `size` rows so far, dotted with `common[t]`.

    Any `nuisance` adds to that.
    """

    time: Ints
    subject: Ints
    size: Matrix
    common: Matrix
    nuisance: Nuisance | None = None


def survival_before(hazard: Floats) -> Floats:
    """Kaplan-Meier's curve just before each time."""
    return np.cumprod(np.append(1.0, np.maximum(1 - hazard[:-1], 0)))


class NelsonAalen:
    """dL = dN / Y for a cohort's events, on its grid of times, with a weight for each subject of the whole data."""

    def __init__(self, cohort: Cohort, weight: Floats, at_risk: Floats | None = None) -> None:
        self.cohort, self.weight = cohort, weight
        self.events = totals(cohort.event_time, cohort.event_count * weight[cohort.event_subject], len(cohort.times))
        self.at_risk = cohort.at_risk(weight) if at_risk is None else at_risk
        self.hazard = ratio(self.events, self.at_risk)

    def integral(self, f: Floats) -> Floats:
        """Each subject's weight times its sum of f dM, with dM its observed less its expected events."""
        cohort, n, expected = self.cohort, len(self.weight), np.cumsum(f * self.hazard)
        observed = totals(cohort.event_subject, cohort.event_count * f[cohort.event_time], n)
        return (
            observed - totals(cohort.stay_subject, expected[cohort.leave] - expected[cohort.enter], n)
        ) * self.weight


class ProductLimit(NelsonAalen):
    """Kaplan-Meier's curve, for events that each end a subject's follow-up."""

    def __init__(self, cohort: Cohort, weight: Floats) -> None:
        super().__init__(cohort, weight)
        if cohort.enter.any():  # whole counts tell when nobody is left, where weights added and taken leave round-off
            emptied = cohort.at_risk() == totals(cohort.event_time, None, len(cohort.times))
            self.at_risk = np.where(emptied, self.events, self.at_risk)
            self.hazard = ratio(self.events, self.at_risk)

    @property
    def survival(self) -> Floats:
        return survival_before(np.append(self.hazard, 0.0))[1:]

    def per_event(self, product: bool) -> Floats:
        """What one more event adds to the cumulative hazard, or to minus the log of the product of 1 - dL."""
        return ratio(np.ones(1), self.at_risk - product * self.events)

    def variance(self, product: bool) -> Floats:
        """Of that quantity, for independent events: Aalen's formula, or Greenwood's."""
        return np.cumsum(self.hazard * self.per_event(product))

    def jumps(self, product: bool) -> Jumps:
        """Its influence values, the sum of `per_event` dM, as a(t) - Y(t) A(t) for a row's own sum a."""
        cohort, expected = self.cohort, self.variance(product)
        stay, own = self.weight[cohort.stay_subject], self.weight[cohort.event_subject]
        sums = [
            stay * expected[cohort.enter],
            -stay * expected[cohort.leave],
            own * self.per_event(product)[cohort.event_time],
        ]
        return Jumps(
            np.concatenate([cohort.enter, cohort.leave, cohort.event_time]),
            np.concatenate([cohort.stay_subject, cohort.stay_subject, cohort.event_subject]),
            np.column_stack([np.concatenate(sums), np.concatenate([stay, -stay, 0 * own])]),
            np.column_stack([np.ones(len(expected)), -expected]),
        )
