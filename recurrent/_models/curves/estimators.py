"""The log-rank family of tests."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from recurrent._core.data.arrays import Floats, Ints, Matrix, compact, ratio, run_starts, totals
from recurrent._core.data.events import EventData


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
