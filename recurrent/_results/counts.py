"""The results of `negbin` and `poisson`."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._data.arguments import read_times
from .._data.arrays import Ints, Matrix
from .._data.events import Units
from .._estimators.constant_rate import ConstantEstimate, ConstantRateModel
from .._estimators.cox import BaselineMean
from .._estimators.negbin import NegbinEstimate, NegbinModel
from .._inference.normal import critical_value, interval
from .._inference.sandwich import sandwich, standard_errors
from .._presentation.tables import Table, limit_names
from ..formulas import RecurrentError, as_table
from .bootstrap import Fitted
from .rate_model import RateModel, mean_table, new_strata
from .regression import Description, Regression


class CountResult(Regression):
    """A Poisson or negative binomial model.

    Attributes
    ----------
    dispersion : float
        The variance phi of the gamma frailty, so that a count has variance mu + phi mu^2; 0 for the Poisson model.
        It is SAS's dispersion, and the reciprocal of the theta of R's `glm.nb`.
    """

    def __init__(self, about: Description, model: NegbinModel | ConstantRateModel, units: Units) -> None:
        self._layout, estimate = model.layout, model.fit()
        self._estimate: NegbinEstimate | ConstantEstimate = estimate
        self._frailty = isinstance(model, NegbinModel) or model.frailty
        first = len(estimate.maximum.free) - len(estimate.values)
        super().__init__(
            about, Fitted(model, estimate, units), estimate.maximum, estimate.naive_covariance, first=first
        )
        self.dispersion = float(estimate.values[-1])

    @cached_property
    def llf(self) -> float:
        """The log-likelihood, or its pseudo-likelihood counterpart."""
        return self._estimate.loglik

    @property
    def aic(self) -> float:
        """Akaike's criterion, counting the coefficients and the dispersion."""
        return 2 * (int(self._free.sum()) + self._frailty) - 2 * self.llf

    @cached_property
    def dispersion_bse(self) -> float:
        """The robust standard error of the dispersion."""
        influence = self._estimate.influence[:, -1:]
        return float(standard_errors(sandwich(influence, self._fitted.units))[0]) if self._frailty else 0.0

    def dispersion_conf_int(self, alpha: float = 0.05) -> tuple[float, float]:
        """The dispersion's interval: from the log scale, or from 0 if the plain Wald interval reaches 0."""
        phi, error, critical = self.dispersion, self.dispersion_bse, critical_value(alpha)
        if not phi > critical * error:
            return 0.0, phi + critical * error
        low, high = interval(np.array([phi]), np.array([error]), critical, log=True)
        return float(low[0]), float(high[0])

    def _details(self, alpha: float) -> tuple[list[Table], list[str]]:
        notes = [f"Log-likelihood {self.llf:.2f}."]
        if not self._frailty:
            return [], notes
        row = ["dispersion", self.dispersion, self.dispersion_bse, *self.dispersion_conf_int(alpha)]
        table = pd.DataFrame([row], columns=["", "estimate", "robust se", *limit_names(alpha)])
        scale = "The dispersion phi is the frailty's variance, so var = mu + phi mu^2, as in SAS."
        if self._estimate.at_boundary:
            equal = "Poisson regression" if isinstance(self._estimate, ConstantEstimate) else "LWYY with Breslow ties"
            return [Table(table)], [scale, f"The data are not overdispersed: phi is 0, and the fit is {equal}.", *notes]
        return [Table(table)], [f"{scale} R's theta is 1/phi = {1 / self.dispersion:.4g}.", *notes]


class NegbinResult(CountResult, RateModel):
    """A negative binomial model with an unspecified baseline."""

    def _baseline_mean(self, stratum: int, time: float) -> BaselineMean:
        assert isinstance(self._estimate, NegbinEstimate)
        return self._estimate.baseline_mean(stratum, time)


class ConstantRateResult(CountResult):
    """A Poisson or negative binomial model with a constant rate, whose log per unit of time is the intercept."""

    def __init__(self, about: Description, model: ConstantRateModel, units: Units, strata: pd.Index | None) -> None:
        super().__init__(about, model, units)
        self._strata = strata

    def predict_mean(self, new: Any, *, times: Any, alpha: float = 0.05) -> pd.DataFrame:
        """The expected number of events in each length of time at risk, for the covariates of each new row.

        Returns `row`, `time`, `estimate`, `std_error`, `conf_low` and `conf_high`, with intervals from the log scale.
        """
        times, table = read_times(times, "times"), as_table(new)
        if (times < 0).any():
            raise RecurrentError("times must not be negative: they are lengths of time at risk.")
        rows = self._about.spec.transform(table)
        x = with_strata(rows.matrix, new_strata(rows, self._strata), 1 if self._strata is None else len(self._strata))
        rate, error = self._exponential(x, rows.offset)
        return mean_table(table.index, times, np.outer(rate, times), np.outer(error, times), alpha)


def with_strata(design: Matrix, stratum: Ints, n_strata: int) -> Matrix:
    """The design with an indicator of each stratum after the first, since each has its own constant rate."""
    return (
        design
        if n_strata == 1
        else np.asfortranarray(np.column_stack([design, stratum[:, None] == np.arange(1, n_strata)]))
    )
