"""The result of `fine_gray`."""

from typing import Any

import numpy as np
import pandas as pd

from recurrent._core.presentation.tables import Table
from recurrent._models.terminal.results.ghosh_lin import GhoshLinResult
from recurrent.formulas import RecurrentError


class FineGrayResult(GhoshLinResult):
    """A model of proportional subdistribution hazards. `baseline()` is the cumulative subdistribution hazard."""

    def _require_hazard(self, what: str) -> None:
        raise RecurrentError(
            f"{what} is not defined for fine_gray, whose risk sets hold those who failed of another cause. "
            "Use fit.cumulative_residuals() to check the model."
        )

    def _check_prediction(self, kind: str, new: Any, event_number: int | None) -> None:
        if kind == "survival" or (kind == "expected" and new is not None):
            what = "survival probability" if kind == "survival" else "expected count for new rows"
            raise RecurrentError(f"A model of one cause's incidence gives no {what}. See predict_incidence().")

    def _details(self, alpha: float) -> tuple[list[Table], list[str]]:
        """The weighted risk sets make no likelihood, so only the robust tests are shown."""
        tables = super()._details(alpha)[0]
        if tables and self._correction is None:
            tests = self.tests.loc[["wald", "robust score"]].reset_index()
            tables = [Table(tests.set_axis(["Test of all coefficients", "chi-square", "df", "p"], axis=1))]
        return tables, [f"Log pseudo-likelihood {self.llf:.2f}."]

    def predict_mean(self, new: Any, *, times: Any, alpha: float = 0.05) -> pd.DataFrame:
        """Refused, since a subject fails once: see `predict_incidence`."""
        raise RecurrentError("fine_gray models a probability, and not a mean count. Use predict_incidence().")

    def predict_incidence(self, new: Any, *, times: Any, alpha: float = 0.05) -> pd.DataFrame:
        """The probability of having failed of the cause by each time, for covariates that stay as in each new row.

        Parameters
        ----------
        new
            A table with the model's covariates and strata.
        times
            One time or several. Failures at a time count.
        alpha
            0.05 gives 95% pointwise intervals, from the scale log(-log(1 - incidence)). They include the estimation of
            the coefficients, the baseline and the censoring weights.

        Returns
        -------
        DataFrame
            `row` (the label in `new`), `time`, `estimate`, `std_error`, `conf_low` and `conf_high`, row by row.
        """
        table = super().predict_mean(new, times=times, alpha=alpha)  # of the cumulative subdistribution hazard
        table["std_error"] *= np.exp(-table["estimate"])
        for name in ("estimate", "conf_low", "conf_high"):
            table[name] = -np.expm1(-table[name])
        return table
