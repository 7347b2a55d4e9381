"""Regressions with a mean function exp(x'b) mu0(t), and the prediction of that mean."""

from abc import abstractmethod
from typing import Any

import numpy as np
import pandas as pd

from .._data.arguments import check_horizon, read_times
from .._data.arrays import Floats, Ints, Matrix
from .._estimators.cox import BaselineMean, Layout
from .._inference.normal import critical_value, interval
from .._inference.sandwich import sandwich
from ..formulas import NewRows, RecurrentError, as_table
from .regression import Regression, risk_of_new_rows


class RateModel(Regression):
    """A regression for the rate of events over time."""

    _layout: Layout

    @abstractmethod
    def _baseline_mean(self, stratum: int, time: float) -> BaselineMean: ...

    def _slopes(self) -> tuple[Floats, Matrix]:
        """The standardised coefficients and their influence values."""
        scale, estimate = self._layout.covariates.scale, self._fitted.estimate
        return np.nan_to_num(self._values) * scale, estimate.influence[:, : len(scale)] * scale

    def _new_rows(self, new: Any) -> tuple[pd.Index, Matrix, Floats, Ints]:
        """The index, design, centred offset and stratum of new rows."""
        table, labels = as_table(new), self._layout.data.stratum_labels
        rows = self._about.spec.transform(table)
        offset = (np.zeros(len(table)) if rows.offset is None else rows.offset) - self._layout.covariates.offset_centre
        return table.index, rows.matrix, offset, new_strata(rows, labels)

    def _mean_covariance(self, baseline: BaselineMean) -> Matrix:
        """The covariance of a baseline mean, at fixed coefficients, and the slopes."""
        if self._robust:
            return sandwich(np.column_stack([baseline.influence, self._slopes()[1]]), self._fitted.units)
        scale = self._layout.covariates.scale
        covariance = np.diag(np.append(baseline.naive_variance, 0 * scale))
        covariance[1:, 1:] = self._naive * scale * scale[:, None]
        return covariance

    def predict_mean(self, new: Any, *, times: Any, alpha: float = 0.05) -> pd.DataFrame:
        """The expected number of events by each time, for covariates that stay as in each new row.

        Parameters
        ----------
        new
            A table with the model's covariates and strata. The fitted levels and spline knots are reused.
        times
            One time or several. Events at a time count.
        alpha
            0.05 gives 95% intervals, from the log scale. They use the same kind of variance as `bse`.

        Returns
        -------
        DataFrame
            `row` (the label in `new`), `time`, `estimate`, `std_error`, `conf_low` and `conf_high`, row by row.
        """
        times = read_times(times, "times")
        index, design, offset, stratum = self._new_rows(new)
        check_horizon(times, "times", self._layout.data.times[-1])
        x = self._layout.covariates.standardized(design, stratum)
        estimate, variance = np.empty((2, len(x), len(times)))
        for code in np.unique(stratum):
            rows = stratum == code
            for j, time in enumerate(times):
                baseline = self._baseline_mean(int(code), time)
                gradient = np.column_stack([np.ones(rows.sum()), baseline.gradient + baseline.value * x[rows]])
                estimate[rows, j] = baseline.value
                variance[rows, j] = ((gradient @ self._mean_covariance(baseline)) * gradient).sum(axis=1)
        risk = risk_of_new_rows(x @ self._slopes()[0] + offset)[:, None]
        return mean_table(index, times, risk * estimate, risk * np.sqrt(np.maximum(variance, 0)), alpha)


def new_strata(rows: NewRows, labels: pd.Index | None) -> Ints:
    """The number of each new row's stratum among those fitted."""
    if labels is None:
        return np.zeros(len(rows.matrix), dtype=np.int64)
    if rows.strata is None:
        raise RecurrentError("The model has a baseline for each stratum, so the new rows need the strata() columns.")
    stratum: Ints = labels.get_indexer(rows.strata.levels)[rows.strata.codes]
    if (stratum < 0).any():
        unseen = rows.strata.levels[rows.strata.codes[stratum < 0][0]]
        raise RecurrentError(f"The fit has no stratum {unseen!r} of '{rows.strata.name}'.")
    return stratum


def mean_table(index: pd.Index, times: Floats, mean: Matrix, std_error: Matrix, alpha: float) -> pd.DataFrame:
    """Predicted means (rows, times) as a tidy frame, with intervals from the log scale."""
    low, high = interval(mean.ravel(), std_error.ravel(), critical_value(alpha), log=True)
    columns = {"estimate": mean.ravel(), "std_error": std_error.ravel(), "conf_low": low, "conf_high": high}
    return pd.DataFrame(
        {"row": index.repeat(len(times)).to_flat_index(), "time": np.tile(times, len(index)), **columns}
    )
