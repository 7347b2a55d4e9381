"""The result of `pseudo_regression`."""

from typing import Any, Literal

import numpy as np
import pandas as pd

from recurrent._core.arrays import Floats
from recurrent._core.data.arguments import check_choice, read_times
from recurrent._core.data.events import EventData
from recurrent._core.data.tables import as_table
from recurrent._core.inference.leverage import WorkingFit
from recurrent._core.inference.normal import critical_value, interval
from recurrent._core.results.bootstrap import Fitted
from recurrent._core.results.description import Description
from recurrent._core.results.regression import Regression
from recurrent.formulas import RecurrentError

from ..estimators.pseudo import PseudoEstimate, PseudoModel


class PseudoResult(Regression):
    """A regression of pseudo-values. It has no likelihood, so `naive_bse` is NaN.

    Attributes
    ----------
    pseudo_values : Series
        One for each subject used, by its id or else its row's label; NaN where the weight is 0. Their mean, weighted
        if there are weights, is the estimate from all subjects pooled.
    estimand, link : str
    time : float
    """

    _has_likelihood = False

    def __init__(self, about: Description, model: PseudoModel, estimate: PseudoEstimate, rows: EventData) -> None:
        super().__init__(about, Fitted(model, estimate, rows.units), estimate.maximum, None)
        self.estimand, self.link, self.time = model.estimand, model.link, model.time
        self._estimate, self._rows = estimate, rows
        self._better = "greater" if model.estimand == "rmst" else "less"
        self.pseudo_values = self._by_subject(self._pseudo(), "pseudo_value")

    def _pseudo(self) -> Floats:
        return np.where(self._estimate.weight > 0, self._estimate.pseudo, np.nan)

    def _by_subject(self, values: Floats, name: str) -> pd.Series:
        return pd.Series(values, self._rows.subject_labels, name=name, copy=True)

    def _offset(self) -> Floats:
        offset = self._estimate.scale.covariates.offset
        return np.zeros(1) if offset is None else offset

    def _working_fit(self) -> WorkingFit:
        scale, (weight, residual) = self._estimate.scale, self._estimate.least_squares()
        x = scale.covariates.original()
        x = np.column_stack([np.ones(len(x)), x]) if scale.has_intercept else x
        return WorkingFit(np.arange(len(x)), x * self._free, weight, None, residual)

    def predict(self, new: Any = None, *, kind: Literal["lp", "expected"] = "lp") -> pd.Series:
        """For each new row, or each subject used: the linear predictor ("lp", uncentred), or the estimand itself."""
        check_choice(kind, "kind", ("lp", "expected"))
        if new is None:
            return self._by_subject(self._estimate.eta if kind == "lp" else self._estimate.mean, kind)
        table = as_table(new)
        mean = self.predict_mean(table)["estimate"].to_numpy()
        return pd.Series(np.log(mean) if kind == "lp" and self.link == "log" else mean, table.index, name=kind)

    def residuals(self, kind: Literal["response"] = "response") -> pd.Series:
        """Each subject's pseudo-value less its fitted value."""
        check_choice(kind, "kind", ("response",))
        return self._by_subject(self._pseudo() - self._estimate.mean, kind)

    def predict_mean(self, new: Any, *, times: Any = None, alpha: float = 0.05) -> pd.DataFrame:
        """The estimand at the model's time, which is all that `times` may be, for each new row.

        Returns `row`, `time`, `estimate`, `std_error`, `conf_low` and `conf_high`, with intervals on the link's scale.
        """
        if times is not None and not np.allclose(read_times(times, "times"), self.time, atol=0):
            raise RecurrentError(f"This model is of the time {self.time:g} alone. For another time, refit it.")
        table = as_table(new)
        rows = self._about.spec.transform(table)
        if log := self.link == "log":
            mean, error = self._exponential(rows.matrix, rows.offset)
        else:
            mean, error = self._linear_part(rows.matrix, list(range(len(self._values))))
            mean = mean if rows.offset is None else mean + rows.offset
        low, high = interval(mean, error, critical_value(alpha, self._least_df), log=log)
        columns = {"estimate": mean, "std_error": error, "conf_low": low, "conf_high": high}
        return pd.DataFrame({"row": table.index.to_flat_index(), "time": self.time, **columns})
