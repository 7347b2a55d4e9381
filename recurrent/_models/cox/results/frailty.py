"""The result of `coxph` with a `frailty()` term."""

from functools import cached_property
from typing import Any, Literal, NoReturn

import numpy as np
import pandas as pd

from recurrent._core.arrays import Floats, Matrix, totals
from recurrent._core.estimators.cox import CoxEstimate
from recurrent._core.estimators.residuals import RowFit, SlotHazard, row_weights
from recurrent._core.inference.dispersion import dispersion_interval
from recurrent._core.inference.leverage import WorkingFit
from recurrent._core.inference.normal import ChiSquare, critical_value
from recurrent._core.inference.sandwich import sandwich, standard_errors
from recurrent._core.inference.small_sample import MOST_REFITS, Recipe
from recurrent._core.presentation.summary import Summary
from recurrent._core.presentation.tables import Table, format_p, limit_names
from recurrent._core.results.base import ChiSquareTest
from recurrent._core.results.bootstrap import Fitted
from recurrent._core.results.description import Description
from recurrent._core.results.rate_model import RateModel
from recurrent._core.results.rows import Grouping
from recurrent.formulas import RecurrentError

from ..estimators.frailty import SharedFrailtyModel
from .residuals import residuals


class SharedFrailtyResult(RateModel):
    """A Cox model in which each group's hazard is multiplied by a gamma frailty with mean 1.

    Hazard ratios compare rows of the same frailty. The fitted rows' predictions and residuals include their group's
    predicted frailty; `baseline()` and predictions for new rows are at a frailty of 1.

    Attributes
    ----------
    dispersion : float
        The frailty's variance: R's theta, "Variance of random effect".
    llf : float
        The log-likelihood with the frailties integrated out: R's "I-likelihood". At a variance of 0 it is the Cox
        model's log partial likelihood.
    aic : float
        From `llf`, counting the coefficients and an estimated variance.
    """

    def __init__(self, about: Description, model: SharedFrailtyModel, *, robust: bool) -> None:
        self._model, self._layout, self._rows = model, model.layout, model.layout.data
        self._estimate = estimate = model.fit()
        fitted = Fitted(model, estimate, self._rows.units)
        super().__init__(about, fitted, estimate.maximum, estimate.naive_covariance, robust=robust)
        self.dispersion, self.llf = float(estimate.values[-1]), estimate.point.loglik
        self.aic = 2 * (int(self._free.sum()) + (model.theta is None)) - 2 * self.llf

    @cached_property
    def frailties(self) -> pd.DataFrame:
        """For each group: its `events`, its predicted `frailty`, and the log of that, `log_frailty` (R's `frail`).

        The prediction is the frailty's mean given the data. Above 1, the group has more events than its covariates
        explain.
        """
        rows, w = self._rows, self._estimate.point.log_frailty
        columns = {"events": totals(rows.subject, rows.events, len(w)), "frailty": np.exp(w), "log_frailty": w}
        return pd.DataFrame(columns, rows.subject_labels)

    @cached_property
    def dispersion_bse(self) -> float:
        """The standard error of the variance, of the same kind as `bse`. It is 0 where `theta=` fixed it."""
        if self._model.theta is not None:
            return 0.0
        if self._others is not None and not self._estimate.at_boundary:
            return float(standard_errors(self._others.covariance)[-1])
        if self._robust:
            return float(standard_errors(sandwich(self._estimate.influence[:, -1:], self._fitted.units))[0])
        return float(standard_errors(self._estimate.naive_covariance)[-1])

    def dispersion_conf_int(self, alpha: float = 0.05) -> tuple[float, float]:
        """The variance's interval: from the log scale, or from 0 if the plain Wald interval reaches 0."""
        return dispersion_interval(self.dispersion, self.dispersion_bse, critical_value(alpha, self._least_df))

    def dispersion_test(self) -> ChiSquareTest:
        """The likelihood ratio test that the variance is 0, against the Cox model without the frailty.

        A variance cannot be negative, so the p-value is half that of chi-square with 1 degree of freedom.
        """
        if self._model.theta is not None:
            raise RecurrentError("The variance was fixed, so there is no estimate to test. Remove theta=.")
        gain = 0.0 if self._estimate.at_boundary else max(self.llf - self._model.cox.fit().point.loglik, 0.0)
        test = ChiSquare(2 * gain, 1)
        facts = [("Formula", self.formula), ("p-value", "from an equal mixture of 0 and chi-square with 1 df")]
        title = "Likelihood ratio test that the frailty's variance is 0"
        return ChiSquareTest(title, test, facts, test.p_value / 2 if gain else 1.0)

    @cached_property
    def _conditional(self) -> CoxEstimate:
        return self._estimate.given_frailties()

    def residuals(
        self, kind: Literal["martingale", "deviance"] = "martingale", *, weighted: bool = False, collapse: bool = False
    ) -> pd.Series | pd.DataFrame:
        """Residuals given the predicted frailties, as R's, for the rows used, in the order and with the index given.

        Parameters
        ----------
        kind
            "martingale" or "deviance". For each group's pull on the coefficients, see `influence`.
        weighted
            Whether to multiply by the weights.
        collapse
            Whether to sum within each group, or each cluster of groups.
        """
        if kind not in ("martingale", "deviance"):
            raise RecurrentError(
                f"A frailty model has 'martingale' and 'deviance' residuals, not {kind!r}. "
                "For each group's dfbeta, see fit.influence."
            )
        return residuals(self._conditional, self._index, kind, weighted, collapse)

    def _hazard(self) -> SlotHazard:
        return SlotHazard.breslow(self._conditional.model, self._conditional.point)

    def _row_weights(self) -> Floats:
        return row_weights(self._layout, self._model.weights)

    def _expected(self) -> Floats:
        return RowFit(self._conditional).expected

    def _check_prediction(self, kind: str, new: Any, event_number: int | None) -> None:
        """Every kind is defined, given the frailty."""

    def _centred(self, new: Any, reference: str, event_number: int | None) -> tuple[pd.Index, Matrix, Floats]:
        index, x, offset = super()._centred(new, reference, event_number)
        if new is None:
            offset = offset + self._estimate.point.log_frailty[self._rows.subject[Grouping.of_rows(self._rows).first]]
        return index, x, offset

    def predict(self, new: Any = None, **options: Any) -> pd.Series | pd.DataFrame:
        """Predict for each row, with the options of `CoxResult.predict`.

        The rows used have their group's predicted frailty, and new rows a frailty of 1, as in R.
        """
        if new is None and options.get("std_error"):
            raise RecurrentError(
                "The fitted rows' predictions include their frailties, whose errors are not computed. "
                "Pass the table as new, for predictions and errors at a frailty of 1."
            )
        return super().predict(new, **options)

    def _refuse_curves(self) -> NoReturn:
        raise RecurrentError(
            "A frailty model gives no curves with intervals. For values at a frailty of 1, use baseline(), or "
            "predict(new, kind='survival') or kind='expected'. For the population's curves, refit with cluster() in "
            "place of frailty()."
        )

    def _baseline_mean(self, stratum: int, time: float) -> NoReturn:
        self._refuse_curves()

    def _survfit(self, *arguments: Any, **options: Any) -> NoReturn:
        self._refuse_curves()

    def predict_mean(self, new: Any, *, times: Any = None, alpha: float = 0.05) -> NoReturn:
        """Not available for a frailty model: see `baseline` and `predict`."""
        self._refuse_curves()

    def predict_survival(self, new: Any, **options: Any) -> NoReturn:
        """Not available for a frailty model: see `baseline` and `predict`."""
        self._refuse_curves()

    def _bic_size(self) -> float:
        return max(int(np.count_nonzero(self._rows.events)), 1)

    def _working_fit(self) -> WorkingFit:
        x, weight, residual = self._estimate.point.least_squares()
        group = np.append(self._model.group, np.arange(self._rows.n_subjects))
        return WorkingFit(group, x * self._layout.covariates.scale * self._free, weight, None, residual)

    def _usual_recipe(self) -> Recipe:
        return Recipe("jackknife", MOST_REFITS)

    def _variance(self) -> str:
        return super()._variance() + ("" if self._robust else ", allowing for the frailties, at their variance")

    def _details(self, alpha: float) -> tuple[list[Table], list[str]]:
        notes = [f"Hazard ratios compare rows of the same frailty. Integrated log-likelihood {self.llf:.2f}."]
        if self._model.theta is not None:
            return [], notes
        error = "corrected se" if self.use_t else "robust se" if self._robust else "se"
        row = ["frailty variance", self.dispersion, self.dispersion_bse, *self.dispersion_conf_int(alpha)]
        table = Table(pd.DataFrame([row], columns=["", "estimate", error, *limit_names(alpha)]))
        if self._estimate.at_boundary:
            return [table], [_NO_FRAILTY, *notes]
        test = self.dispersion_test()
        said = f"Likelihood ratio test of no frailty: chi-square {test.statistic:.2f}, p {format_p(test.p_value)}"
        return [table], [f"{said} (halved, as 0 is the boundary).", *notes]

    def _brief(self) -> Summary:
        brief, fixed = super()._brief(), " (fixed)" * (self._model.theta is not None)
        said = _NO_FRAILTY if self._estimate.at_boundary else f"Frailty variance {self.dispersion:.4g}{fixed}."
        brief._notes.insert(0, said)
        return brief


_NO_FRAILTY = (
    "The frailty's variance is estimated at 0: the groups differ no more than chance explains, and the fit is the Cox "
    "model without frailty()."
)
