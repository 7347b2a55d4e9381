"""The Kaplan-Meier and Nelson-Aalen estimators, and the log-rank family of tests."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._data.arrays import Floats, Ints, Matrix, compact, ratio, run_starts, totals
from .._data.cohorts import Cohort
from .._data.events import EventData
from .mean_function import Jumps


class ProductLimit:
    """One cohort's curves on its grid of times. Every row is a subject of the cohort, and has a positive weight."""

    def __init__(self, cohort: Cohort, weight: Floats) -> None:
        self.cohort, self.weight, size = cohort, weight, len(cohort.times)
        self.events = totals(cohort.event_time, cohort.event_count * weight[cohort.event_subject], size)
        # Whole counts tell when nobody is left, where sums of weights leave round-off.
        emptied = cohort.at_risk() == totals(cohort.event_time, None, size)
        self.at_risk = np.where(emptied, self.events, cohort.at_risk(weight))
        self.hazard = ratio(self.events, self.at_risk)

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


class LogRank(NamedTuple):
    observed: Floats
    expected: Floats
    covariance: Matrix


def log_rank(data: EventData, arm: Ints, n_arms: int, rho: float) -> LogRank:
    """Harrington and Fleming's (1982) sums: each event time has the weight S(t-)^rho, of its stratum's pooled curve."""
    base, is_event = 0 if data.stratum is None else data.stratum * len(data.times), data.events > 0
    slot, keys = compact((base + data.stop)[is_event], data.n_strata * len(data.times))
    enter, leave = (np.searchsorted(keys, base + rank, "right") * n_arms + arm for rank in (data.start, data.stop))
    size = (len(keys) + 1) * n_arms
    at_risk = np.cumsum((totals(enter, None, size) - totals(leave, None, size)).reshape(-1, n_arms), axis=0)[:-1]
    everyone, events, weight = at_risk.sum(axis=1), totals(slot, None, len(keys)), np.ones(len(keys))
    if rho:
        stratum = keys // len(data.times)
        factors = np.where(run_starts(stratum), 1.0, np.roll(1 - events / everyone, 1))
        before = pd.Series(factors).groupby(stratum).cumprod().to_numpy()
        weight = np.power(before, rho, where=before > 0, out=np.zeros(len(keys)))
    share = at_risk / everyone[:, None]
    spread = weight**2 * events * ratio(everyone - events, everyone - 1)
    covariance = np.diag(spread @ (share * (1 - share))) - (1 - np.eye(n_arms)) * ((share.T * spread) @ share)
    return LogRank(totals(arm[is_event], weight[slot], n_arms), (weight * events) @ share, covariance)
