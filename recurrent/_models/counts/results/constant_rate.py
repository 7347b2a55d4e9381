"""The result of a model whose baseline rate is constant, throughout or between breaks."""

from typing import Any, Literal

import numpy as np
import pandas as pd

from recurrent._core.arrays import Floats, Ints, Matrix, totals
from recurrent._core.data.arguments import check_choice, read_number, read_times
from recurrent._core.data.events import Units
from recurrent._core.data.tables import as_table
from recurrent._core.data.times import count_before
from recurrent._core.results.arms import Comparison
from recurrent._core.results.description import Description
from recurrent._core.results.effects import linear_errors
from recurrent._core.results.rate_model import mean_table
from recurrent._core.results.regression import risk_of_new_rows
from recurrent._core.results.rows import Grouping, new_intervals, row_design
from recurrent.formulas import RecurrentError, overhear_warnings, warn

from ..data import Baseline
from ..estimators.adjusted_rates import AdjustedRates
from ..estimators.constant_rate import ConstantEstimate, ConstantRateModel
from .models import CountResult
from .profiles import FittedDesign, arm_profiles, read_arm, subjects_at_entry
from .rates import METHODS, RatesResult


class ConstantRateResult(CountResult):
    """A Poisson or negative binomial model with a constant rate, whose log per unit of time is the intercept.

    With `breaks`, that is the first period's rate, and each later period has a coefficient.
    """

    _estimate: ConstantEstimate

    def __init__(
        self, about: Description, model: ConstantRateModel, units: Units, baseline: Baseline, count: bool, robust: bool
    ) -> None:
        super().__init__(about, model, units, robust)
        self._model, self._design = model, FittedDesign(about.spec, baseline, model.layout, self._free, count)

    def _variance(self) -> str:
        words = super()._variance()
        if self._robust or not self._frailty:
            return words
        return words + (
            ", from the observed information" if self._model.observed else ", from the expected information"
        )

    def _loglik_without(self, columns: list[int]) -> float:
        """The log-likelihood of the fit without some of the columns."""
        estimate = self._model.without([j - self._model.scale.has_intercept for j in columns]).fit()
        if not estimate.maximum.converged:
            warn(f"The fit without {self._index[columns[0]]} did not converge, so its test is unreliable.")
        return estimate.loglik

    def _means(self, x: Matrix, offset: Floats, stratum: Ints, spent: Matrix) -> tuple[Floats, Floats]:
        """The mean count of rows that spend these times (rows, periods) at risk, and its standard error."""
        baseline, free = self._design.baseline, self._free
        mean, gradient = np.zeros(len(x)), np.zeros((len(x), int(free.sum())))
        for period in range(baseline.n_periods):
            design = baseline.extend(x, stratum, period)[:, free]
            part = risk_of_new_rows(design @ self._values[free] + offset) * spent[:, period]
            mean, gradient = mean + part, gradient + design * part[:, None]
        return mean, linear_errors(gradient, self._covariance[np.ix_(free, free)])

    def _means_by(self, times: Floats, x: Matrix, offset: Floats, stratum: Ints) -> Matrix:
        """The means and their errors over each length of time from the start of follow-up, as (2, rows, times)."""
        baseline = self._design.baseline
        if (times < 0).any():
            raise RecurrentError("times must not be negative: they are lengths of time at risk.")
        origin = np.full(len(times), min(baseline.origin, 0.0))
        spent = baseline.overlap(origin, origin + times)
        return np.stack([self._means(x, offset, stratum, np.tile(own, (len(x), 1))) for own in spent], axis=2)

    def predict_mean(self, new: Any, *, times: Any, alpha: float = 0.05) -> pd.DataFrame:
        """The expected number of events in each length of time at risk, for the covariates of each new row.

        With `breaks` the time runs from 0. For a count, it stands in place of the exposure in the offset.
        Returns `row`, `time`, `estimate`, `std_error`, `conf_low` and `conf_high`, with intervals from the log scale.
        """
        times, table = read_times(times, "times"), as_table(new)
        mean, error = self._means_by(times, *self._design.code(table))
        return mean_table(table.index, times, mean, error, alpha, self._least_df)

    def _log_exposure(self) -> Floats:
        """Of each analysed row, as far as the offset holds it."""
        offset = row_design(self._layout)[1] + self._layout.covariates.offset_centre
        return offset if self._design.is_count else np.zeros(len(offset))

    def _exposure(self) -> Floats:
        return np.exp(self._log_exposure()) * (self._rows.stop_time - self._rows.start_time)

    def _log_rates(self) -> Floats:
        """Of each analysed row."""
        (x, offset, _), parameters = row_design(self._layout), self._estimate.maximum.parameters
        return np.asarray(parameters[0] + x @ parameters[1:-1] + offset - self._log_exposure())

    def _count_expected(self) -> Floats:
        return np.exp(self._log_rates()) * self._exposure()

    def _piece_expected(self) -> Floats:
        parameters = self._estimate.maximum.parameters
        rate = np.exp(self._layout.covariates.linear_predictor(parameters[1:-1], parameters[0]))
        return rate[self._layout.pieces.spell] * self._model.duration

    def predict(self, new: Any = None, *, kind: Literal["lp", "risk", "expected"] = "lp") -> pd.Series:
        """For each new row, or each row used: the log rate ("lp", uncentred), the rate ("risk"), or "expected".

        An expected count is over the row's time at risk, for which new rows need the columns of `Surv()`, or a count's
        exposure. A rate is per unit of that time. With `breaks` it is the mean over the row's interval.
        """
        check_choice(kind, "kind", ("lp", "risk", "expected"))
        design, piecewise = self._design, self._design.baseline.n_periods > 1
        if new is None:
            rows = Grouping.of_rows(self._rows)
            if kind == "expected":
                return rows.series(self._count_expected(), kind)
            index, eta = rows.index, self._log_rates()[rows.first]
            if piecewise:
                eta = np.log(rows.total(self._count_expected()) / rows.total(self._exposure()))
        else:
            table = as_table(new)
            index, spent = table.index, np.ones((len(table), 1))
            if piecewise or (kind == "expected" and not design.is_count):
                start, stop = new_intervals(self.formula, table)
                spent = design.baseline.overlap(np.zeros(len(stop)) if start is None else start, stop)
                if kind != "expected":  # an interval of no length has the rate at its instant
                    instant = np.flatnonzero(~spent.any(axis=1))
                    spent[instant, count_before(design.baseline.breaks, stop[instant])] = 1
                    spent /= spent.sum(axis=1, keepdims=True)
            mean = self._means(*design.code(table, exposure=kind == "expected"), spent)[0]
            if kind == "expected":
                return pd.Series(mean, index, name=kind)
            eta = np.log(mean)
        return pd.Series(eta if kind == "lp" else risk_of_new_rows(eta), index, name=kind)

    def baseline(self, times: Any = 1.0) -> pd.DataFrame:
        """The mean count in each length of time at risk, **uncentred**: for every covariate and the offset at 0.

        The columns are `time` and `estimate`, after `stratum` if there are strata. By default it is the rate. With
        `breaks` the time runs from 0.
        """
        times, baseline = read_times(times, "times"), self._design.baseline
        n = baseline.n_strata
        x = np.tile([float(name == "Intercept") for name in self._about.spec.names], (n, 1))
        means = self._means_by(times, x, np.zeros(n), np.arange(n))[0]
        table = pd.DataFrame({"time": np.tile(times, n), "estimate": means.ravel()})
        if baseline.strata is not None:
            table.insert(0, "stratum", baseline.strata.repeat(len(times)))
        table.attrs["centred"] = False
        return table

    def rates(
        self,
        data: Any,
        arm: str,
        *,
        per: float = 1,
        method: Literal["standardized", "ls_means", "ls_means_observed"] = "standardized",
    ) -> RatesResult:
        """Each arm's adjusted rate, with differences and ratios against the first arm.

        Parameters
        ----------
        data
            The table that the model was fitted to. A result does not keep it.
        arm
            The column of the arm. Every term that is made from it follows, interactions included.
        per
            The exposure that a rate refers to, in the unit of `Surv()` or of the exposure whose log is the offset:
            365.25 gives annual rates from days, and 100 gives events per 100 patient-years from years.
        method
            "standardized" is the mean over all subjects of their rate with the arm set, and alone estimates the
            population's rate. "ls_means" is the rate with numeric covariates at their means and a factor's levels
            weighing the same, as in emmeans and SAS. "ls_means_observed" weighs levels by their shares (SAS's OM).

        Returns
        -------
        RatesResult
            A comparison of arms, with the fit's kind of variance. With `breaks`, a rate is the mean of the periods'
            rates, weighted by their shares of all the time at risk.
        """
        check_choice(method, "method", tuple(METHODS))
        per, design, fit = read_number(per, "per=", positive=True), self._design, self._estimate
        with overhear_warnings() as said:
            entry, pieces, weight = subjects_at_entry(design, data), self._layout.pieces, fit.weights.values
            arms = read_arm(design, entry, arm)
            profiles = arm_profiles(design, entry, arms, weight[pieces.subject_bounds[:-1]], method, per)
            period = count_before(design.baseline.breaks, self._rows.times[pieces.stop])
            shares = None if method == "standardized" else totals(period, weight * self._model.duration, 0)
            if fit.failure:
                warn(f"The model has failed ({fit.failure}), so its rates, errors and tests may mean nothing.")
            title, quantity, _ = METHODS[method]
            about = Comparison(
                title,
                self.formula,
                quantity,
                arms,
                np.array([per]),
                [("Model", self._title), *self._about.facts, *self._rate_facts(method, per)],
                ("The rates' intervals come from the log scale.",),
                variance=None if self._robust else self._variance(),
                log_arms=True,
            )
            estimator = AdjustedRates(self._model, profiles, period, self._free, shares)
            result = RatesResult(about, estimator, self, fit, self._exposure())
            if self._correction is not None:
                result._correct(self._correction.recipe)
        result._alerts = [*self._alerts, *said]
        return result

    def _rate_facts(self, method: str, per: float) -> list[tuple[str, str]]:
        design, words = self._design, METHODS[method][2]
        unit = f"{per:g} of the unit of {self._about.time_name}"
        if design.is_count:
            exposed = self._layout.covariates.offset is not None
            unit = f"an exposure of {per:g}" + ("" if exposed else ", where without an offset each row's is 1")
        words += "; periods count by their time at risk" * (design.baseline.n_periods > 1)
        return [("Rate", words), ("Per", unit)]
