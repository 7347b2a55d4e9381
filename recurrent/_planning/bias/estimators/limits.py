"""The limits of LWYY and PWP when a covariate is left out of a Poisson process (Zhong and Cook, 2019).

Time is measured by the baseline mean m. Subjects fall into classes, each with an arm x and a rate rho, and after j
events a subject is in the stratum min(j, cap); LWYY is cap = 0. With P_xj(m) the chance of being in arm x with j
events, and Q_xj(m) the rate of events from there, the limit solves

    U(b) = integral of G sum Q (x - xbar) dm = 0,     xbar = the mean of x in a stratum, weighted by P exp(b x).

The naive variance is 1/A, with A = -dU/db, and the robust one B / A^2, with B the mean square of a subject's score W.
Given j events by m their times are uniform whatever rho is, so the mean w_xj of W so far obeys

    dw_j / dlog m = j (w_(j-1) + a_(j-1) - w_j) - m a_j r_j,     a = x - xbar, r = the fitted rate,

and B is the integral of G sum [Q a^2 + 2 w a (Q - P r)] dm.
"""

from typing import NamedTuple

import numpy as np

from recurrent._core.arrays import Floats, Ints, Matrix, ratio
from recurrent.formulas import RecurrentError

_STEPS, _SPAN = 1500, 15.0  # of a grid in log m, below the end of follow-up
_MOST_EVENTS = 2000


class Limit(NamedTuple):
    """The estimate's limit, and its variances for one subject."""

    value: float
    naive_variance: float
    robust_variance: float


class Population:
    """Classes with these `share`s, `arm`s and mean counts, `rate`. `hazard` is censoring's, by the end."""

    def __init__(self, share: Floats, arm: Ints, rate: Floats, shape: float, hazard: float) -> None:
        from scipy.stats import poisson

        if not rate.max() < _MOST_EVENTS:
            raise RecurrentError(f"Some subjects would have over {_MOST_EVENTS:,} events. Lower mean= or the effects.")
        self.step, self.m = _SPAN / _STEPS, np.exp(np.linspace(-_SPAN, 0, _STEPS + 1))
        simpson = np.r_[1, np.tile([4, 2], _STEPS // 2)[:-1], 1] * self.step / 3
        self.dm = simpson * self.m * np.exp(-hazard * self.m ** (1 / shape))
        last = poisson.isf(1e-12, rate).astype(np.int64) + 2
        self.p, self.q = np.zeros((2, 2, last.max(), len(self.m)))
        for own, x, rho, size in zip(share, arm, rate, last, strict=True):
            chance = own * poisson.pmf(np.arange(size)[:, None], rho * self.m)
            self.p[x, :size] += chance
            self.q[x, :size] += rho * chance

    def limit(self, cap: int | None) -> Limit:
        from scipy.optimize import brentq

        stratum = np.minimum(np.arange(self.p.shape[1]), self.p.shape[1] if cap is None else cap)
        starts = np.unique(stratum)
        at_risk, events = (np.add.reduceat(values, starts, axis=1) for values in (self.p, self.q))

        def mean(b: float) -> Matrix:
            return ratio(np.exp(b) * at_risk[1], at_risk[0] + np.exp(b) * at_risk[1])

        b = brentq(lambda b: (events[1] - events.sum(axis=0) * mean(b)).sum(axis=0) @ self.dm, -100, 100, xtol=1e-13)
        xbar, baseline = mean(b), ratio(events.sum(axis=0), at_risk[0] + np.exp(b) * at_risk[1])
        information = (events.sum(axis=0) * xbar * (1 - xbar)).sum(axis=0) @ self.dm
        square = sum(self._mean_square(x, x - xbar[stratum], np.exp(b * x) * baseline[stratum]) for x in (0, 1))
        return Limit(b, 1 / information, square / information**2)

    def _mean_square(self, x: int, a: Matrix, fitted: Matrix) -> float:
        from scipy.signal import lfilter

        w, h = np.zeros_like(a), self.step
        for j in range(len(a)):
            force = (j * (w[j - 1] + a[j - 1]) if j else 0) - self.m * a[j] * fitted[j]
            # Exact for a force that is linear between the grid's points, however fast w decays.
            whole = -np.expm1(-j * h) / j if j else h
            late = (1 - whole / h) / j if j else h / 2
            w[j] = lfilter([late, whole - late], [1, -np.exp(-j * h)], force)
        p, q = self.p[x], self.q[x]
        return float((q * a**2 + 2 * w * a * (q - p * fitted)).sum(axis=0) @ self.dm)
