"""Rubin's rules: one estimate, variance and reference distribution from the analyses of several completed data sets."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Floats, Matrix, ratio
from .normal import ChiSquare, FRatio, quadratic_form


def barnard_rubin(share: Floats, between_df: float, complete_df: Floats | float) -> Floats:
    """The degrees of freedom where `share` of the variance lies between imputations (Barnard and Rubin, 1999).

    1 / df = share^2 / between_df + 1 / observed, with observed = (1 - share) v (v + 1) / (v + 3) for v = `complete_df`.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        observed = (1 - share) * complete_df * (1 - 2 / (complete_df + 3))
        return np.asarray(1 / (share**2 / between_df + 1 / observed))


def jackknife_error(left_out: Matrix) -> Floats:
    """The Monte Carlo error of statistics, from their values without each imputation (rows) in turn."""
    return np.asarray(np.sqrt((len(left_out) - 1) * left_out.var(axis=0)))


@dataclass(frozen=True, eq=False)
class Rubin:
    """The `estimates` and `variances` of m analyses, both (m, p), and the mean of their covariances, `within`."""

    estimates: Matrix
    variances: Matrix
    within: Matrix

    def __len__(self) -> int:
        return len(self.estimates)

    @cached_property
    def values(self) -> Floats:
        return np.asarray(self.estimates[0] + self._deviations.mean(axis=0))

    @cached_property
    def _deviations(self) -> Matrix:
        """From the first analysis, so that equal estimates have no variance at all between them."""
        return np.asarray(self.estimates - self.estimates[0])

    @cached_property
    def added(self) -> Matrix:
        """(1 + 1/m) B, the covariance that the missing values add."""
        m, centred = len(self), self._deviations - self._deviations.mean(axis=0)
        return np.asarray((1 + 1 / m) / (m - 1) * (centred.T @ centred))

    @cached_property
    def covariance(self) -> Matrix:
        return self.within + self.added

    def _parts(self, combinations: Matrix | None) -> tuple[Matrix, Matrix]:
        """`within` and `added` of some combinations. A value that none uses may be NaN."""
        if combinations is None:
            return self.within, self.added
        used = combinations.any(axis=0)
        matrix, block = combinations[:, used], np.ix_(used, used)
        return matrix @ self.within[block] @ matrix.T, matrix @ self.added[block] @ matrix.T

    def share(self, combinations: Matrix | None = None) -> Floats:
        """The part of each variance that is due to the missing values."""
        within, added = map(np.diag, self._parts(combinations))
        return ratio(added, within + added)

    def df(self, complete_df: Floats | float, combinations: Matrix | None = None) -> Floats:
        return barnard_rubin(self.share(combinations), len(self) - 1, complete_df)

    def test(self, departure: Floats, combinations: Matrix, complete_df: float) -> ChiSquare | FRatio:
        """The Wald test of Li, Raghunathan and Rubin (1991), which for one combination is the t test.

        It takes `added` as a multiple of `within`, since a few imputations cannot estimate a whole matrix. Its
        denominator's degrees of freedom are bounded by the observed data's, as in `barnard_rubin`.
        """
        within, added = self._parts(combinations)
        wald = quadratic_form(departure, within)
        if not wald.df or np.isnan(wald.statistic):
            return wald
        k, t, scale = wald.df, wald.df * (len(self) - 1), ratio(np.ones(1), np.sqrt(np.diag(within)))
        units = np.outer(scale, scale)
        increase = max(float(np.sum(np.linalg.pinv(within * units, 1e-12) * added * units)) / k, 0.0)
        share = increase / (1 + increase)
        # Their degrees of freedom times share^2, which stays finite where no information is missing.
        if k == 1 or t <= 4:
            between_df = t * (1 + 1 / k) / 2
        else:
            between_df = 4 * share**2 + (t - 4) * (share + (1 - 2 / t) * (1 - share)) ** 2
        df = float(barnard_rubin(np.array(share), between_df, complete_df))
        return wald if np.isinf(df) else FRatio(wald.statistic / (k * (1 + increase)), k, df)

    @property
    def monte_carlo_error(self) -> Floats:
        """The standard deviation of `values` over runs with other random numbers: sqrt(B / m)."""
        return np.asarray(np.sqrt(np.diag(self.added) / (len(self) + 1)))

    def left_out(self, complete_df: Floats | float) -> tuple[Matrix, Matrix, Matrix]:
        """The estimates, errors and degrees of freedom without each imputation in turn; NaN if there are only two."""
        m, centred = len(self) - 1, self.estimates - self.values
        squares = np.maximum((centred**2).sum(axis=0) - centred**2 * (m + 1) / m, 0)
        added = squares * ((1 + 1 / m) / (m - 1) if m > 1 else np.nan)
        total = (self.variances.sum(axis=0) - self.variances) / m + added
        return self.values - centred / m, np.sqrt(total), barnard_rubin(ratio(added, total), m - 1, complete_df)
