"""The result of `coxph`, `lwyy`, `pwp` and `wlw`."""

from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from recurrent._core.arrays import Floats, Ints, Matrix, ratio
from recurrent._core.data.arguments import as_column, check_choice, check_count, check_horizon, read_seed, read_times
from recurrent._core.data.events import Units
from recurrent._core.data.tables import as_table
from recurrent._core.estimators.cox import BaselineMean, CoxEstimate, CoxModel
from recurrent._core.estimators.newton import Point
from recurrent._core.estimators.residuals import RowFit, SlotHazard, row_weights
from recurrent._core.inference.leverage import WorkingFit
from recurrent._core.inference.normal import ChiSquare, critical_value, quadratic_form
from recurrent._core.inference.sandwich import describe_variance, sandwich, standard_errors
from recurrent._core.kernels.linear import group_sums
from recurrent._core.presentation.tables import Table
from recurrent._core.results.bootstrap import Fitted
from recurrent._core.results.description import Description
from recurrent._core.results.rate_model import RateModel
from recurrent._core.results.rows import Grouping, new_intervals, row_design
from recurrent._core.results.term_tests import tabulate_tests
from recurrent._models.curves.results.survival_curves import (
    CONF_TYPES_OR_NONE,
    ConfType,
    Curve,
    CurvesDescription,
    SurvivalCurves,
    survival_limits,
)
from recurrent.formulas import RecurrentError, name_rows

from ..estimators.concordance import Concordance
from ..estimators.proportionality import score_process
from .curves import CoxCurves
from .diagnostics import CumulativeResiduals
from .residuals import KINDS, collapses, residuals

Labelled = tuple[str | None, pd.Index, list[Curve]]  # what the labels are values of, the labels, and their curves


class AtNull(NamedTuple):
    """The coefficients that the global tests are against, and there the likelihood and each subject's score."""

    values: Floats
    point: Point
    scores: Matrix


class CoxResult(RateModel):
    """A model fitted by the partial likelihood or its score equation.

    Attributes
    ----------
    llf : float
        The log partial likelihood.
    aic : float
    """

    def __init__(
        self, about: Description, model: CoxModel, units: Units, *, robust: bool = True, family: str = "coxph"
    ) -> None:
        """The `family` "rates" has no survival probabilities."""
        self._family, self._rows = family, model.layout.data
        self._model, self._layout = model, model.layout
        self._estimate: CoxEstimate = model.fit()
        estimate = self._estimate
        super().__init__(
            about, Fitted(model, estimate, units), estimate.maximum, estimate.naive_covariance, robust=robust
        )
        self._set_likelihood(estimate.point.loglik)

    def _set_likelihood(self, loglik: float) -> None:
        self.llf, self.aic = loglik, 2 * int(self._free.sum()) - 2 * loglik

    def _at_null(self) -> AtNull:
        estimate, initial = self._estimate, self._model.initial
        null = estimate.likelihood(initial)
        return AtNull(initial / estimate.covariates.scale, null, estimate.score_influence(null))

    def _working_fit(self) -> WorkingFit:
        """A row a spell, measured from the mean of the risk sets that it meets."""
        point, covariates, pieces = self._estimate.point, self._layout.covariates, self._layout.pieces
        likelihood, n = point.likelihood, len(covariates.x)
        met = group_sums(pieces.spell, n, likelihood.exposure(point.scores, point.mean_increments()), likelihood.weight)
        x = covariates.x[:, 1:] - ratio(met[:, 1:], met[:, :1])
        x *= covariates.scale * self._free
        expected = np.maximum(pieces.by_spell(likelihood.weight * point.expected), 0)
        subject = self._rows.subject[self._layout.new_spell]
        return WorkingFit(subject, x, expected, covariates.stratum, likelihood.spell_events - expected)

    def _bic_size(self) -> float:
        return max(int(np.count_nonzero(self._rows.events)), 1)

    def _baseline_mean(self, stratum: int, time: float) -> BaselineMean:
        return self._estimate.baseline_mean(stratum, time)

    @cached_property
    def tests(self) -> pd.DataFrame:
        """The tests that every coefficient is 0: `likelihood ratio`, `wald`, `score` and `robust score`.

        The Wald test uses the variance of `bse`. The likelihood ratio and score tests assume independent rows.
        After `small_sample()` the Wald statistic is F, with `df_denom`; the others are as they were.
        """
        free, (initial, null, scores) = self._free, self._at_null()
        block, score = np.ix_(free, free), null.score[free]
        tests = {
            "likelihood ratio": ChiSquare(2 * (self.llf - null.loglik), int(free.sum())),
            "wald": self._quadratic(np.eye(len(free))[free], (self._values - initial)[free]),
            "score": quadratic_form(score, null.information[block]),
            "robust score": quadratic_form(score, sandwich(scores, self._fitted.units)[block]),
        }
        return tabulate_tests(tests)

    def _hazard(self) -> SlotHazard:
        return SlotHazard.breslow(self._model, self._estimate.point)

    def _row_weights(self) -> Floats:
        return row_weights(self._layout, self._estimate.weights)

    def _expected(self) -> Floats:
        return RowFit(self._estimate).expected

    def _check_prediction(self, kind: str, new: Any, event_number: int | None) -> None:
        if self._family == "rates":
            super()._check_prediction(kind, new, event_number)

    @property
    def concordance(self) -> float:
        """Harrell's C, as R computes it: how often the row with an event has more risk than one still at risk.

        Pairs lie within strata and carry the product of their weights. Equal risks count half.
        """
        return self._concordance[0]

    @property
    def concordance_se(self) -> float:
        """The standard error of `concordance`, by the infinitesimal jackknife over subjects or clusters."""
        return self._concordance[1]

    @cached_property
    def _concordance(self) -> tuple[float, float]:
        """Both from one count of the pairs, whose arrays are too large to keep."""
        self._require_hazard("Concordance")
        if np.isnan((pairs := Concordance(self._estimate)).value):
            raise RecurrentError("Concordance is not defined: at no event time is anyone at risk without an event.")
        units = self._fitted.units  # with estimated weights they may include subjects who have no row here
        covariance = sandwich(pairs.influence(len(units.of_subject)), units)
        return pairs.value, float(standard_errors(covariance)[0])

    def _with_row_weights(self) -> "CoxResult":
        """The same fit, on rows that have one weight each."""
        return self

    def _require_hazard(self, what: str) -> None:
        """Refuse what needs risk sets of those who can still have an event, in a model that has none."""

    def residuals(
        self, kind: str = "martingale", *, weighted: bool | None = None, collapse: Any = False
    ) -> pd.Series | pd.DataFrame:
        """Residuals, as R's, for the rows used, in the order and with the index given.

        Parameters
        ----------
        kind
            "martingale" or "deviance", for a Series. "score", "dfbeta" (the approximate change in the coefficients
            that the row brings) or "dfbetas" (that over the model-based standard errors), for a column a coefficient.
            "schoenfeld" or "scaled_schoenfeld" (R's "scaledsch") have a row an event instead, by stratum and time,
            and the time as index. "partial" is the martingale residual plus each column of `predict(kind="terms")`.
        weighted
            Whether to multiply by the weights. By default only dfbeta and dfbetas are. Estimated weights count as
            known here; `influence` includes their estimation.
        collapse
            True sums within each cluster or subject, as does the name of that column. A Series (matched by index) or
            an array (in the order of the table, or of the rows used) sums within its values.
        """
        check_choice(kind, "kind", KINDS)
        if kind != "partial":
            return residuals(self._estimate, self._index, kind, weighted, collapse)
        if collapses(collapse):
            raise RecurrentError("Partial residuals hold each row's own terms, and cannot be collapsed.")
        if self._family == "wlw":
            raise RecurrentError("In wlw a row awaits several events, so it has no partial residual.")
        martingale = residuals(self._estimate, self._index, "martingale", weighted, False)
        return self.predict(kind="terms").add(martingale.to_numpy(), axis=0)

    def cumulative_residuals(
        self, n: int = 1000, *, seed: int | None = 0, progress: bool = True
    ) -> CumulativeResiduals:
        """Check that each ratio is constant over time, by the supremum test of Lin, Wei, Yang and Ying (2000).

        Unlike `cox_zph` it allows any dependence within a cluster, and includes the estimation of any weights.

        Parameters
        ----------
        n, seed
            The number of sets of normal multipliers, each of which costs about as much as a refit, and their seed.
        progress
            Whether a long run shows a progress bar.
        """
        n, seed, units = check_count(n, "n", 20), read_seed(seed), self._fitted.units
        if not self._free.any() or len(np.unique(self._model.slot_times)) < 2 or len(units.labels) < 2:
            raise RecurrentError("The check needs a coefficient, several event times and several subjects.")
        if self._estimate.failure:
            raise RecurrentError(f"The fit cannot be checked ({self._estimate.failure}). Simplify the model.")
        facts = [("Formula", self.formula), ("Variance", describe_variance(units))]
        facts.append(("Multipliers", f"{n:,} sets, seed {seed}"))
        process = score_process(self._estimate, units, n, seed, progress)
        return CumulativeResiduals(list(self._index[self._free]), process, facts, self._about.time_name)

    def _curves(self) -> CoxCurves:
        scale = self._layout.covariates.scale
        return CoxCurves(self._estimate, self._hazard(), self._covariance * np.outer(scale, scale))

    def _new_curves(self, new: Any, event_number: int | None) -> tuple[pd.Index, CoxCurves, Matrix, Floats, Ints]:
        self._check_prediction("survival", new, event_number)
        index, design, offset, stratum = self._new_rows(new, event_number)
        return index, self._curves(), self._layout.covariates.standardized(design, stratum), offset, stratum

    def _expected_error(self, new: Any, event_number: int | None) -> Floats:
        if self._family == "rates":
            return super()._expected_error(new, event_number)
        if new is not None:
            _, curves, x, offset, stratum = self._new_curves(table := as_table(new), event_number)
            return curves.error(*curves.between(x, offset, stratum, *new_intervals(self.formula, table))[1:])
        self._check_prediction("survival", None, None)
        data, curves, groups = self._rows, self._curves(), Grouping.of_rows(self._rows)
        start = None if data.right_censored else data.start_time
        _, noise, gradient = curves.between(*row_design(self._layout), start, data.stop_time)
        return curves.error(groups.total(noise), group_sums(groups.group, len(groups.index), gradient))

    def _curves_at_means(self) -> Labelled:
        if self._family != "coxph":
            raise RecurrentError("The curves of pwp and wlw need new rows: rc.survfit(fit, new, event_number=1).")
        data, rows, stratum = self._rows, self._sample(), np.arange(self._rows.n_strata)
        x = self._layout.covariates.standardized(np.tile(self._centre, (len(stratum), 1)), stratum)
        offset = np.average(self._fitted_rows(rows)[1], weights=self._row_weights()[rows])
        curves = self._curves().curves(x, np.full(len(x), offset), stratum)
        if data.stratum_labels is None:
            return None, pd.Index(["all"]), curves
        return "stratum", data.stratum_labels, curves

    def _path_curves(self, new: Any, id: Any, event_number: int | None) -> Labelled:
        if new is None or self._rows.right_censored or self._family == "gap":
            raise RecurrentError(
                "With a fit, id= marks the covariate paths in new rows, and needs a model of Surv(start, stop, event) "
                "in total time. For a curve a row, remove id=."
            )
        _, curves, x, offset, stratum = self._new_curves(table := as_table(new), event_number)
        start, stop = new_intervals(self.formula, table, "Curves along a path")
        assert start is not None
        path, labels = pd.factorize(as_column(id, table, "id"))
        if (path < 0).any():
            raise RecurrentError(f"id= has missing values ({name_rows(table.index, path < 0)}). Give each row a path.")
        paths = np.split(np.argsort(path, kind="stable"), np.cumsum(np.bincount(path))[:-1])
        found = [curves.along(x[own], offset[own], stratum[own], start[own], stop[own]) for own in paths]
        return id if isinstance(id, str) else "id", pd.Index(labels), found

    def _survfit(self, new: Any, conf_type: str, event_number: int | None = None, id: Any = None) -> SurvivalCurves:
        self._check_prediction("survival", {} if new is None else new, event_number)
        facts = [("Model", self._title)]
        if id is not None:
            name, labels, found = self._path_curves(new, id, event_number)
            facts.append(("Covariates", "follow each path's rows in turn; time is that spent in them"))
        elif new is None:
            if event_number is not None:
                raise RecurrentError("event_number= is for new rows. Pass their table after the fit.")
            name, labels, found = self._curves_at_means()
            centre = ", ".join(
                f"{column} = {value:.4g}" for column, value in zip(self._index, self._centre, strict=True)
            )
            facts += [("Covariates", f"at their means, but indicators at 0: {centre}")] * bool(centre)
        else:
            index, curves, x, offset, stratum = self._new_curves(new, event_number)
            name, labels, found = str(index.name or "row"), index.to_flat_index(), curves.curves(x, offset, stratum)
        if self._robust:
            facts.append(("Variance", f"model-based for the baseline; {self._variance()} for the rest"))
        about = CurvesDescription(
            "Predicted survival", self.formula, name, labels, facts, self._about.time_name, conf_type, observed=False
        )
        return SurvivalCurves(about, found)

    def predict_survival(
        self,
        new: Any,
        *,
        times: Any = None,
        event_number: int | None = None,
        conf_type: ConfType | Literal["none"] = "log",
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Survival curves, exp(-cumulative hazard), for covariates that stay as in each new row.

        The values are those of R's `survfit(fit, newdata)`. `rc.survfit(fit, new)` gives them with medians and a plot.

        Parameters
        ----------
        new
            A table with the model's covariates and strata.
        times
            By default, every time at which a row of the stratum ends.
        event_number
            For `pwp` and `wlw`: which event, from 1.
        conf_type, alpha
            The scale of the pointwise intervals, as for `survfit`, and their level.

        Returns
        -------
        DataFrame
            `row` (the label in `new`), `time`, `estimate`, `std_error`, `conf_low` and `conf_high`, row by row.
        """
        check_choice(conf_type, "conf_type", CONF_TYPES_OR_NONE)
        if times is None:
            table = (
                self._survfit(as_table(new), conf_type, event_number).tidy(alpha=alpha).rename(columns={"arm": "row"})
            )
            return table[["row", "time", "estimate", "std_error", "conf_low", "conf_high"]]
        times, (index, curves, x, offset, stratum) = read_times(times, "times"), self._new_curves(new, event_number)
        check_horizon(times, "times", self._rows.times[-1])
        hazard, error = (values.ravel() for values in curves.at(x, offset, stratum, times))
        survival = np.exp(-hazard)
        low, high = survival_limits(survival, critical_value(alpha, self._least_df) * error, conf_type)
        columns = {"estimate": survival, "std_error": survival * error, "conf_low": low, "conf_high": high}
        rows = index.repeat(len(times)).to_flat_index()
        return pd.DataFrame({"row": rows, "time": np.tile(times, len(index)), **columns})

    def _details(self, alpha: float) -> tuple[list[Table], list[str]]:
        notes = [f"Log partial likelihood {self.llf:.2f}."]
        if not self._free.any():
            return [], notes
        if self._correction is not None:
            wald = self.tests.loc[["wald"]].rename(
                columns={"statistic": "F", "df_denom": "df (denominator)", "p_value": "p"}
            )
            return [Table(wald.reset_index(names="Test of all coefficients"))], notes
        tests = self.tests if self._robust else self.tests.drop("robust score")
        table = tests.reset_index().set_axis(["Test of all coefficients", "chi-square", "df", "p"], axis=1)
        if self._robust:
            notes[0] += " The likelihood ratio and score tests assume independent rows; the other two do not."
        return [Table(table)], notes
