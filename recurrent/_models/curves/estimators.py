"""The log-rank family of tests, and the area under a survival curve."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from recurrent._core.arrays import Floats, Ints, Matrix, compact, ratio, run_starts, totals
from recurrent._core.data.events import EventData
from recurrent._core.data.times import count_through


class LogRank(NamedTuple):
    observed: Floats
    expected: Floats
    covariance: Matrix
    excess: Floats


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
    observed, expected = totals(arm[is_event], weight[slot], n_arms), (weight * events) @ share
    return LogRank(observed, expected, covariance, observed - expected)


def one_sample_log_rank(events: Floats, survival: Floats, rho: float) -> LogRank:
    """Harrington and Fleming's (1982) test against a known hazard L, given each row's S = exp(-L) at its end.

    The excess is the sum of the integrals of S^rho (dN - dL), and its variance that of S^(2 rho) dL. As in R, the
    observed and expected counts are not weighted.
    """
    hazard = -np.log(survival)

    def integral(power: float) -> float:
        return float((-np.expm1(-power * hazard) / power if power else hazard).sum())

    excess = events @ survival**rho - integral(rho)
    return LogRank(
        np.array([events.sum()]), np.array([integral(0)]), np.array([[integral(2 * rho)]]), np.array([excess])
    )


def restricted_mean(
    times: Floats, survival: Floats, at_risk: Floats, events: Floats, tau: float
) -> tuple[float, float]:
    """The mean of min(T, tau) and its standard error.

    The variance is the sum over event times of A^2 d / (Y (Y - d)), with A the area from that time to tau.
    """
    used = (events > 0) & (count_through(times, np.array([tau]))[0] > np.arange(len(times)))
    edges, y, d = np.append(times[used], tau), at_risk[used], events[used]
    later = np.cumsum((np.diff(edges) * survival[used])[::-1])[::-1]
    spared = np.where(y - d > 1e-12 * y, y - d, 0.0)
    return float(edges[0] + later[:1].sum()), float(np.sqrt(later**2 @ ratio(d, y * spared)))
