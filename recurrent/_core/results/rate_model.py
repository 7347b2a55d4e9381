"""Regressions with a mean function exp(x'b) mu0(t), and the prediction of that mean."""

from abc import abstractmethod
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from recurrent.formulas import NewRows, RecurrentError

from ..arrays import Floats, Ints, Matrix, ratio, totals
from ..data.arguments import check_choice, check_horizon, read_times
from ..data.tables import as_table
from ..estimators.cox import BaselineMean, Layout
from ..estimators.residuals import SlotHazard
from ..inference.leverage import Hat
from ..inference.normal import critical_value, interval
from ..inference.sandwich import sandwich
from ..kernels.linear import group_sums
from .effects import usual_centre
from .regression import Regression, risk_of_new_rows
from .rows import Grouping, new_intervals, offset_as_given, row_design


class RateModel(Regression):
    """A regression for the rate of events over time."""

    _layout: Layout

    @abstractmethod
    def _baseline_mean(self, stratum: int, time: float) -> BaselineMean: ...

    @abstractmethod
    def _hazard(self) -> SlotHazard: ...

    @abstractmethod
    def _row_weights(self) -> Floats: ...

    def _offset(self) -> Floats:
        return offset_as_given(self._layout)

    def _slopes(self) -> tuple[Floats, Matrix]:
        """The standardised coefficients and their influence values."""
        scale, estimate = self._layout.covariates.scale, self._fitted.estimate
        return np.nan_to_num(self._values) * scale, estimate.influence[:, : len(scale)] * scale

    def _new_rows(
        self, new: Any, event_number: int | None = None, *, strata: bool = True
    ) -> tuple[pd.Index, Matrix, Floats, Ints]:
        """The index, design, centred offset and stratum of new rows; every stratum is 0 unless `strata`."""
        if event_number is not None:
            raise RecurrentError("event_number= is for the results of pwp and wlw.")
        table, labels = as_table(new), self._layout.data.stratum_labels if strata else None
        rows = self._about.spec.transform(table, strata=strata)
        offset = (np.zeros(len(table)) if rows.offset is None else rows.offset) - self._layout.covariates.offset_centre
        return table.index, rows.matrix, offset, new_strata(rows, labels)

    @cached_property
    def _inflation(self) -> Floats:
        """For each subject, by how much its unit's leverage has shrunk its influence on the baseline."""
        return Hat(self._working_fit(), self._fitted.units).inflation()[self._fitted.units.of_subject]

    def _robust_mean_covariance(self, baseline: BaselineMean) -> Matrix:
        if self._correction is None:
            return sandwich(np.column_stack([baseline.influence, self._slopes()[1]]), self._fitted.units)
        level = self._correction.by_row((baseline.influence * self._inflation)[:, None])
        deviations = np.hstack([level, self._correction.deviations * self._layout.covariates.scale])
        return deviations.T @ deviations

    def _mean_covariance(self, baseline: BaselineMean) -> Matrix:
        """The covariance of a baseline mean, at fixed coefficients, and the slopes."""
        if self._robust:
            return self._robust_mean_covariance(baseline)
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
        return mean_table(index, times, risk * estimate, risk * np.sqrt(np.maximum(variance, 0)), alpha, self._least_df)

    def baseline(self, times: Any = None) -> pd.DataFrame:
        """The cumulative baseline hazard or mean, **uncentred**: for every covariate and the offset at 0.

        This is R's `basehaz(fit, centered = FALSE)`; R's default is at the covariates' means, and R keeps
        an offset at its mean either way.

        Parameters
        ----------
        times
            By default, every time at which a row of the stratum ends.

        Returns
        -------
        DataFrame
            `time` and `estimate`, after `stratum` if there are strata. `attrs["centred"]` is False.
        """
        data, covariates = self._rows, self._layout.covariates
        if times is None:
            stratum, at = self._row_ends()
        else:
            times = read_times(times, "times")
            check_horizon(times, "times", data.times[-1])
            stratum, at = np.repeat(np.arange(data.n_strata), len(times)), np.tile(times, data.n_strata)
        shift = -covariates.centre @ np.nan_to_num(self._values) - covariates.offset_centre
        if np.abs(shift).max() > 700:
            raise RecurrentError("Covariates of 0 lie so far from the data that the baseline overflows. Centre them.")
        table = pd.DataFrame({"time": at, "estimate": self._hazard().cumulative(stratum, at) * np.exp(shift)[stratum]})
        if data.stratum_labels is not None:
            table.insert(0, "stratum", data.stratum_labels[stratum])
        table.attrs["centred"] = False
        return table

    def _row_ends(self) -> tuple[Ints, Floats]:
        """Each stratum and time at which a row ends, in order."""
        data = self._rows
        keys = np.unique(data.stop + (0 if data.stratum is None else data.stratum * len(data.times)))
        return keys // len(data.times), data.times[keys % len(data.times)]

    def _fitted_rows(self, rows: Ints) -> tuple[Matrix, Floats, Ints]:
        """The design, centred offset and stratum of some of the analysed rows."""
        covariates, (x, offset, stratum) = self._layout.covariates, row_design(self._layout)
        return x[rows] * covariates.scale + covariates.centre[stratum[rows]], offset[rows], stratum[rows]

    def _sample(self) -> Ints:
        """The analysed rows that means are taken over."""
        return Grouping.of_rows(self._rows).first

    @cached_property
    def _centre(self) -> Floats:
        rows = self._sample()
        # R weights these means for right-censored data only.
        return usual_centre(
            self._fitted_rows(rows)[0], self._row_weights()[rows] if self._rows.right_censored else None
        )

    def _stratum_centres(self) -> Matrix:
        rows, n = self._sample(), self._rows.n_strata
        (design, _, stratum), weight = self._fitted_rows(rows), self._row_weights()[rows]
        return ratio(group_sums(stratum, n, design, weight), totals(stratum, weight, n)[:, None])

    def _expected_between(self, x: Matrix, offset: Floats, stratum: Ints, start: Floats | None, stop: Floats) -> Floats:
        hazard = self._hazard()
        increase = hazard.cumulative(stratum, stop) - (0 if start is None else hazard.cumulative(stratum, start))
        slopes = np.nan_to_num(self._values) * self._layout.covariates.scale
        return risk_of_new_rows(x @ slopes + offset) * increase

    def _expected(self) -> Floats:
        """The expected count of each analysed row."""
        data = self._rows
        return self._expected_between(*row_design(self._layout), data.times[data.start], data.stop_time)

    def _new_expected(self, new: Any, event_number: int | None) -> pd.Series:
        table = as_table(new)
        index, design, offset, stratum = self._new_rows(table, event_number)
        x = self._layout.covariates.standardized(design, stratum)
        return pd.Series(self._expected_between(x, offset, stratum, *new_intervals(self.formula, table)), index)

    def _expected_error(self, new: Any, event_number: int | None) -> Floats:
        """The standard error of each fitted or new row's expected count."""
        raise RecurrentError(
            "This model has std_error=True for 'lp', 'risk' and 'terms'. For the error of a mean count, see "
            "predict_mean() of lwyy, ghosh_lin or negbin."
        )

    def _check_prediction(self, kind: str, new: Any, event_number: int | None) -> None:
        if kind == "survival":
            raise RecurrentError("A model of rates or means gives no survival probability. See predict_mean().")

    def predict(
        self,
        new: Any = None,
        *,
        kind: Literal["lp", "risk", "expected", "survival", "terms"] = "lp",
        reference: Literal["strata", "sample", "zero"] | None = None,
        event_number: int | None = None,
        std_error: bool = False,
    ) -> pd.Series | pd.DataFrame:
        """Predict for each row, as R's `predict` of a Cox model.

        Parameters
        ----------
        new
            A table with the model's variables. By default, the rows used, in the order and with the index given.
        kind
            "lp" is the centred linear predictor with the offset, and "risk" its exponential. "terms" splits it by
            term. "expected" is the expected count over the row's time at risk, for which new rows need the columns of
            `Surv()`; "survival" is exp(-expected).
        reference
            The centre. "sample" is the columns' means, but 0 for a column that holds only -1, 0 and 1. "strata" is
            the means in the row's stratum, or "sample" without strata. "zero" does not centre. The default is R's:
            "strata", but "sample" for terms (and for `wlw`, whose rows lie in several strata).
        event_number
            For new rows of `pwp` and `wlw`: which event they await, from 1.
        std_error
            Whether to return a frame of `estimate` and `std_error`. For "terms" each of the two holds a column a term.
            "expected" and "survival" have errors in `coxph`, `pwp` and `wlw`, with the variance of `predict_survival`.

        Returns
        -------
        Series, or a DataFrame with a column a term.
        """
        check_choice(kind, "kind", ("lp", "risk", "expected", "survival", "terms"))
        check_choice(std_error, "std_error", (True, False))
        check_choice(reference, "reference", (None, "strata", "sample", "zero"))
        self._check_prediction(kind, new, event_number)
        if new is None and event_number is not None:
            raise RecurrentError("event_number= is for new rows. Pass the table as new.")
        if kind in ("expected", "survival"):
            if new is None:
                expected = Grouping.of_rows(self._rows).series(self._expected(), kind)
            else:
                expected = self._new_expected(new, event_number).rename(kind)
            values = expected if kind == "expected" else np.exp(-expected)
            if not std_error:
                return values
            error = self._expected_error(new, event_number) * (1 if kind == "expected" else values.to_numpy())
            return pd.DataFrame({"estimate": values.to_numpy(), "std_error": error}, values.index)
        index, x, offset = self._centred(new, reference or self._usual_reference(kind), event_number)
        if kind == "terms":
            parts = {term: self._linear_part(x[:, own], own) for term, own in self._about.terms.items()}
            terms, errors = (pd.DataFrame({term: part[k] for term, part in parts.items()}, index) for k in (0, 1))
            return pd.concat({"estimate": terms, "std_error": errors}, axis=1) if std_error else terms
        estimate, error = self._linear_part(x, list(range(x.shape[1])))
        estimate = estimate + offset
        if kind == "risk":
            estimate = risk_of_new_rows(estimate)
            error = error * estimate
        table = pd.DataFrame({"estimate": estimate, "std_error": error}, index)
        return table if std_error else table["estimate"].rename(kind)

    def _usual_reference(self, kind: str) -> str:
        return "sample" if kind == "terms" else "strata"

    def _centred(self, new: Any, reference: str, event_number: int | None) -> tuple[pd.Index, Matrix, Floats]:
        """The index, and the design and offset less the reference's."""
        by_stratum = reference == "strata" and self._rows.stratum is not None
        if new is None:
            rows = Grouping.of_rows(self._rows)
            index, (design, offset, stratum) = rows.index, self._fitted_rows(rows.first)
        else:
            index, design, offset, stratum = self._new_rows(new, event_number, strata=by_stratum)
        if reference == "zero":
            return index, design, offset + self._layout.covariates.offset_centre
        centre = self._stratum_centres()[stratum] if by_stratum else self._centre
        return index, design - centre, offset - self._fitted_rows(self._sample())[1].mean()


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


def mean_table(
    index: pd.Index, times: Floats, mean: Matrix, std_error: Matrix, alpha: float, df: float = np.inf
) -> pd.DataFrame:
    """Predicted means (rows, times) as a tidy frame, with intervals from the log scale."""
    low, high = interval(mean.ravel(), std_error.ravel(), critical_value(alpha, df), log=True)
    columns = {"estimate": mean.ravel(), "std_error": std_error.ravel(), "conf_low": low, "conf_high": high}
    return pd.DataFrame(
        {"row": index.repeat(len(times)).to_flat_index(), "time": np.tile(times, len(index)), **columns}
    )
