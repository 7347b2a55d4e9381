"""The result of `mean_regression`."""

from typing import Any, Literal

import numpy as np
import pandas as pd

from recurrent._core.arrays import Floats, ratio
from recurrent._core.data.arguments import check_choice, read_times
from recurrent._core.data.events import Units
from recurrent._core.data.tables import as_table
from recurrent._core.inference.leverage import WorkingFit
from recurrent._core.results.bootstrap import Fitted
from recurrent._core.results.description import Description
from recurrent._core.results.rate_model import mean_table
from recurrent._core.results.regression import Regression
from recurrent.formulas import RecurrentError

from ..estimators.mean_regression import MeanRegressionEstimate, MeanRegressionModel


class FixedTimeResult(Regression):
    """A log-linear model of the mean count at one time. It has no likelihood, so `naive_bse` is NaN.

    Attributes
    ----------
    time : float
    """

    _has_likelihood = False

    def __init__(
        self,
        about: Description,
        model: MeanRegressionModel,
        estimate: MeanRegressionEstimate,
        units: Units,
        time: float,
    ) -> None:
        super().__init__(about, Fitted(model, estimate, units), estimate.maximum, None)
        self.time, self._estimate = time, estimate
        self._rows = model.censoring.cox.layout.data  # a row a subject

    def _offset(self) -> Floats:
        offset = self._estimate.scale.covariates.offset
        return np.zeros(1) if offset is None else offset

    def _working_fit(self) -> WorkingFit:
        estimate, scale = self._estimate, self._estimate.scale
        x, expected = scale.covariates.original(), estimate.weight * np.exp(self._log_means())
        x = np.column_stack([np.ones(len(x)), x]) if scale.has_intercept else x
        return WorkingFit(np.arange(len(x)), x * self._free, expected, None, estimate.observed - expected)

    def _log_means(self) -> Floats:
        """Of each subject."""
        parameters = self._estimate.parameters
        return self._estimate.scale.covariates.linear_predictor(parameters[1:], parameters[0])

    def predict(self, new: Any = None, *, kind: Literal["lp", "risk", "expected"] = "lp") -> pd.Series:
        """For each new row, or each subject used: the log of the mean count ("lp", uncentred), or that mean."""
        check_choice(kind, "kind", ("lp", "risk", "expected"))
        if new is None:
            index, mean = self._rows.subject_labels, np.exp(self._log_means())
        else:
            table = as_table(new)
            index, mean = table.index, self.predict_mean(table)["estimate"].to_numpy()
        return pd.Series(np.log(mean) if kind == "lp" else mean, index, name=kind)

    def residuals(self, kind: Literal["response"] = "response") -> pd.Series:
        """Each subject's count by the model's time, weighted for censoring, less its fitted mean."""
        check_choice(kind, "kind", ("response",))
        counts = ratio(self._estimate.observed, self._estimate.weight)
        return pd.Series(counts - np.exp(self._log_means()), self._rows.subject_labels, name=kind)

    def predict_mean(self, new: Any, *, times: Any = None, alpha: float = 0.05) -> pd.DataFrame:
        """The expected number of events by the model's time, which is all that `times` may be, for each new row.

        Returns `row`, `time`, `estimate`, `std_error`, `conf_low` and `conf_high`, with intervals from the log scale.
        """
        if times is not None and not np.allclose(read_times(times, "times"), self.time, atol=0):
            raise RecurrentError(
                f"This model is of the mean at {self.time:g} alone. For other times, refit or use ghosh_lin."
            )
        table = as_table(new)
        rows = self._about.spec.transform(table)
        mean, error = self._exponential(rows.matrix, rows.offset)
        return mean_table(table.index, np.array([self.time]), mean[:, None], error[:, None], alpha, self._least_df)
