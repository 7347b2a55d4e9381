"""The results of `negbin` and `poisson`."""

from abc import abstractmethod
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from recurrent._core.data.arguments import check_choice, read_times
from recurrent._core.data.arrays import Floats, Ints, Matrix, ratio, totals
from recurrent._core.data.events import Units
from recurrent._core.data.tables import as_table
from recurrent._core.estimators.cox import BaselineMean
from recurrent._core.estimators.residuals import SlotHazard, deviance_residuals, row_weights
from recurrent._core.inference.normal import critical_value, interval
from recurrent._core.inference.sandwich import sandwich, standard_errors
from recurrent._core.presentation.tables import Table, limit_names
from recurrent._core.results.bootstrap import Fitted
from recurrent._core.results.description import Description
from recurrent._core.results.rate_model import RateModel, mean_table, new_strata
from recurrent._core.results.regression import Regression, risk_of_new_rows
from recurrent._core.results.rows import Grouping, new_intervals, offset_as_given, row_design
from recurrent.formulas import RecurrentError

from .estimators.constant_rate import ConstantEstimate, ConstantRateModel
from .estimators.negbin import NegbinEstimate, NegbinModel, PseudoPoint
from .estimators.negbin_ml import ProfilePoint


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
        self._rows = model.layout.data
        self._frailty = isinstance(model, NegbinModel) or model.frailty
        super().__init__(about, Fitted(model, estimate, units), estimate.maximum, estimate.naive_covariance)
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

    def _offset(self) -> Floats:
        return offset_as_given(self._layout)

    def _row_weights(self) -> Floats:
        return row_weights(self._layout, self._estimate.weights)

    @abstractmethod
    def _count_expected(self) -> Floats:
        """The expected count of each analysed row, averaged over the frailty."""

    def residuals(self, kind: Literal["martingale", "response", "pearson", "deviance"] = "martingale") -> pd.Series:
        """Residuals about the marginal mean, in which the frailty is averaged out.

        "martingale" is each row's events less those expected, in the order and with the index given. "response",
        "pearson" and "deviance" are of each subject's count, as R's `glm` and `glm.nb` give them, indexed by subject.
        As there, the last two carry the root of a subject's weight; one that changes over time is averaged.
        """
        check_choice(kind, "kind", ("martingale", "response", "pearson", "deviance"))
        data, by_row = self._rows, self._count_expected()
        if kind == "martingale":
            return Grouping.of_rows(data).series(data.events - by_row, kind)
        subjects = Grouping(data.subject, data.subject_labels)
        count, mean = subjects.total(data.events), subjects.total(by_row)
        if kind == "response":
            return pd.Series(count - mean, subjects.index, name=kind)
        pearson = ratio(count - mean, np.sqrt(mean + self.dispersion * mean**2))
        values = deviance_residuals(count, mean, self.dispersion) if kind == "deviance" else pearson
        length, weight = data.stop_time - data.start_time, row_weights(self._layout, self._estimate.weights)
        weight = np.where(subjects.total(length) > 0, ratio(subjects.total(weight * length), subjects.total(length)), 1)
        return pd.Series(values * np.sqrt(weight), subjects.index, name=kind)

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

    def _hazard(self) -> SlotHazard:
        estimate, point = self._estimate, self._estimate.maximum.point
        assert isinstance(estimate, NegbinEstimate)
        if isinstance(point, PseudoPoint):
            return SlotHazard.breslow(estimate.cox, point.cox)
        assert isinstance(point, ProfilePoint)
        # A risk set's jump is shared among its slots in proportion to their events.
        partial, sets = estimate._partial, estimate.cox.sets
        per_event = ratio(point.jumps * np.exp(-np.maximum(point.scores.log_scale, -700)), partial.mass)
        events = totals(sets.event_slot, partial.event_weight, sets.n_slots)
        return SlotHazard(estimate.cox, events * per_event[sets.set_of_slot])

    def _count_expected(self) -> Floats:
        return self._expected()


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
        rate, error = self._exponential(*self._new_design(table))
        return mean_table(table.index, times, np.outer(rate, times), np.outer(error, times), alpha)

    def _new_design(self, table: pd.DataFrame) -> tuple[Matrix, Floats | None]:
        rows, n_strata = self._about.spec.transform(table), 1 if self._strata is None else len(self._strata)
        return with_strata(rows.matrix, new_strata(rows, self._strata), n_strata), rows.offset

    def _log_rates(self) -> Floats:
        """Of each analysed row."""
        (x, offset, _), parameters = row_design(self._layout), self._estimate.maximum.parameters
        return np.asarray(parameters[0] + x @ parameters[1:-1] + offset)

    def _count_expected(self) -> Floats:
        return np.exp(self._log_rates()) * (self._rows.stop_time - self._rows.start_time)

    def predict(self, new: Any = None, *, kind: Literal["lp", "risk", "expected"] = "lp") -> pd.Series:
        """For each new row, or each row used: the log rate ("lp", uncentred), the rate ("risk"), or "expected".

        An expected count is over the row's time at risk, for which new rows need the columns of `Surv()`.
        """
        check_choice(kind, "kind", ("lp", "risk", "expected"))
        if new is None:
            rows = Grouping.of_rows(self._rows)
            if kind == "expected":
                return rows.series(self._count_expected(), kind)
            index, eta = rows.index, self._log_rates()[rows.first]
        else:
            table = as_table(new)
            index, eta = table.index, np.log(self._exponential(*self._new_design(table))[0])
            if kind == "expected":
                start, stop = new_intervals(self.formula, table)
                return pd.Series(np.exp(eta) * (stop - (0 if start is None else start)), index, name=kind)
        return pd.Series(eta if kind == "lp" else risk_of_new_rows(eta), index, name=kind)

    def baseline(self, times: Any = 1.0) -> pd.DataFrame:
        """The mean count in each length of time at risk, **uncentred**: for every covariate and the offset at 0.

        The columns are `time` and `estimate`, after `stratum` if there are strata. By default it is the rate.
        """
        times, names = read_times(times, "times"), self._about.spec.names
        n = 1 if self._strata is None else len(self._strata)
        design = with_strata(np.tile([float(name == "Intercept") for name in names], (n, 1)), np.arange(n), n)
        rates = self._exponential(design, None)[0]
        table = pd.DataFrame({"time": np.tile(times, n), "estimate": np.outer(rates, times).ravel()})
        if self._strata is not None:
            table.insert(0, "stratum", self._strata.repeat(len(times)))
        table.attrs["centred"] = False
        return table


def with_strata(design: Matrix, stratum: Ints, n_strata: int) -> Matrix:
    """The design with an indicator of each stratum after the first, since each has its own constant rate."""
    return (
        design
        if n_strata == 1
        else np.asfortranarray(np.column_stack([design, stratum[:, None] == np.arange(1, n_strata)]))
    )
