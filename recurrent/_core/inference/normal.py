"""Intervals and tests from the normal approximation, or from t where there are degrees of freedom."""

import math
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats, Matrix, ratio
from ..data.arguments import check_alpha


class ChiSquare(NamedTuple):
    statistic: float
    df: int

    @property
    def p_value(self) -> float:
        """The upper tail, by its finite series for whole degrees of freedom; scipy.special is slow to load."""
        half = self.statistic / 2
        if not self.df or not 0 < half < math.inf:
            return float(half <= 0) if self.df and not math.isnan(half) else math.nan
        powers = (self.df / 2 - k for k in range(1, self.df // 2 + 1))
        series = sum(math.exp(power * math.log(half) - half - math.lgamma(power + 1)) for power in powers)
        return min(1.0, series + self.df % 2 * math.erfc(math.sqrt(half)))


class FRatio(NamedTuple):
    statistic: float
    df: int
    df_denom: float

    @property
    def p_value(self) -> float:
        from scipy.special import fdtrc

        return float(fdtrc(self.df, self.df_denom, self.statistic))


def critical_value(alpha: float, df: Floats | float = math.inf) -> Any:
    """The two-sided quantile: 1.96 for 0.05, or t's for each finite `df`."""
    normal = -NormalDist().inv_cdf(check_alpha(alpha) / 2)
    if np.isinf(df).all():
        return normal
    from scipy.special import stdtrit

    return np.where(np.isinf(df), normal, -stdtrit(df, alpha / 2))


def z_values(estimate: Floats, std_error: Floats) -> Floats:
    """Estimates over their standard errors; NaN where there is no variance."""
    return np.where(std_error > 0, ratio(estimate, std_error), np.nan)


def p_values(z: Floats, df: Floats | float = math.inf) -> Floats:
    """Two-sided."""
    if np.isinf(df).all():
        return np.array([math.erfc(abs(value) / math.sqrt(2)) for value in z])
    from scipy.special import stdtr

    return np.asarray(2 * stdtr(df, -np.abs(z)))


def interval(estimate: Floats, std_error: Floats, critical: Any, *, log: bool = False) -> tuple[Floats, Floats]:
    """Lower and upper limits. With `log` they come from the log scale, and an estimate of 0 stays 0."""
    if not log:
        return estimate - critical * std_error, estimate + critical * std_error
    factor = np.exp(np.minimum(critical * ratio(std_error, estimate), 200))
    low, high = estimate / factor, estimate * factor
    if (other := ~(estimate > 0)).any():
        low[other], high[other] = (limit[other] for limit in interval(estimate, std_error, critical))
    return low, high


def quadratic_form(estimate: Floats, covariance: Matrix) -> ChiSquare:
    """estimate' inverse(covariance) estimate, with the covariance's rank as degrees of freedom."""
    if not np.isfinite(covariance).all():
        return ChiSquare(np.nan, len(estimate))
    varies = np.diag(covariance) > 0
    scale = np.sqrt(np.diag(covariance)[varies])
    values, vectors = np.linalg.eigh(covariance[np.ix_(varies, varies)] / scale / scale[:, None])
    kept = values > 1e-12 * len(values)
    projected = (estimate[varies] / scale) @ vectors[:, kept]
    return ChiSquare(float((projected**2 / values[kept]).sum()), int(kept.sum()))
