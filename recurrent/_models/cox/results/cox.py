"""The result of `coxph`, `lwyy`, `pwp` and `wlw`."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from recurrent._core.data.arguments import check_choice, check_count, check_horizon, read_seed, read_times
from recurrent._core.data.arrays import Floats, Ints, Matrix, ratio
from recurrent._core.data.events import Units
from recurrent._core.estimators.cox import BaselineMean, CoxEstimate, CoxModel
from recurrent._core.estimators.residuals import RowFit, SlotHazard, row_weights
from recurrent._core.inference.leverage import WorkingFit
from recurrent._core.inference.normal import ChiSquare, critical_value, quadratic_form
from recurrent._core.inference.sandwich import describe_variance, sandwich, standard_errors
from recurrent._core.kernels.linear import group_sums
from recurrent._core.presentation.tables import Table
from recurrent._core.results.bootstrap import Fitted
from recurrent._core.results.description import Description
from recurrent._core.results.rate_model import RateModel
from recurrent._core.results.term_tests import tabulate_tests
from recurrent._models.curves.results.survival_curves import (
    CONF_TYPES,
    ConfType,
    CurvesDescription,
    SurvivalCurves,
    survival_limits,
)
from recurrent.formulas import RecurrentError

from ..estimators.concordance import Concordance
from ..estimators.proportionality import score_process
from .curves import CoxCurves
from .diagnostics import CumulativeResiduals
from .residuals import residuals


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
        self.llf = estimate.point.loglik
        self.aic = 2 * int(self._free.sum()) - 2 * self.llf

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
        estimate, free, initial = self._estimate, self._free, self._model.initial
        block, score = np.ix_(free, free), estimate.initial_score[free]
        at_null = estimate.score_influence(estimate.likelihood(initial))
        tests = {
            "likelihood ratio": ChiSquare(2 * (self.llf - estimate.initial_loglik), int(free.sum())),
            "wald": self._quadratic(
                np.eye(len(free))[free], (self._values - initial / estimate.covariates.scale)[free]
            ),
            "score": quadratic_form(score, estimate.initial_information[block]),
            "robust score": quadratic_form(score, sandwich(at_null, self._fitted.units)[block]),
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
        covariance = sandwich(pairs.influence(self._rows.n_subjects), self._fitted.units)
        return pairs.value, float(standard_errors(covariance)[0])

    def _require_hazard(self, what: str) -> None:
        """Refuse what needs risk sets of those who can still have an event, in a model that has none."""

    def residuals(
        self, kind: str = "martingale", *, weighted: bool | None = None, collapse: bool = False
    ) -> pd.Series | pd.DataFrame:
        """Residuals, as R's, for the rows used, in the order and with the index given.

        Parameters
        ----------
        kind
            "martingale" or "deviance", for a Series. "score", "dfbeta" (the approximate change in the coefficients
            that the row brings) or "dfbetas" (that over the model-based standard errors), for a column a coefficient.
            "schoenfeld" or "scaled_schoenfeld" (R's "scaledsch") have a row an event instead, by stratum and time,
            and the time as index.
        weighted
            Whether to multiply by the weights. By default only dfbeta and dfbetas are. Estimated weights count as
            known here; `influence` includes their estimation.
        collapse
            Whether to sum within each cluster or subject.
        """
        return residuals(self._estimate, self._index, kind, weighted, collapse)

    def cumulative_residuals(self, n: int = 1000, *, seed: int | None = 0) -> CumulativeResiduals:
        """Check that each ratio is constant over time, by the supremum test of Lin, Wei, Yang and Ying (2000).

        Unlike `cox_zph` it allows any dependence within a cluster, and includes the estimation of any weights.

        Parameters
        ----------
        n, seed
            The number of sets of normal multipliers, each of which costs about as much as a refit, and their seed.
        """
        n, seed, units = check_count(n, "n", 20), read_seed(seed), self._fitted.units
        if not self._free.any() or len(np.unique(self._model.slot_times)) < 2 or len(units.labels) < 2:
            raise RecurrentError("The check needs a coefficient, several event times and several subjects.")
        if self._estimate.failure:
            raise RecurrentError(f"The fit cannot be checked ({self._estimate.failure}). Simplify the model.")
        facts = [("Formula", self.formula), ("Variance", describe_variance(units))]
        facts.append(("Multipliers", f"{n:,} sets, seed {seed}"))
        process = score_process(self._estimate, units, n, seed)
        return CumulativeResiduals(list(self._index[self._free]), process, facts, self._about.time_name)

    def _new_curves(self, new: Any, event_number: int | None) -> tuple[pd.Index, CoxCurves, Matrix, Floats, Ints]:
        self._check_prediction("survival", new, event_number)
        index, design, offset, stratum = self._new_rows(new, event_number)
        covariates = self._layout.covariates
        covariance = self._covariance * np.outer(covariates.scale, covariates.scale)
        curves = CoxCurves(self._estimate, self._hazard(), covariance)
        return index, curves, covariates.standardized(design, stratum), offset, stratum

    def _survfit(self, new: Any, conf_type: str, event_number: int | None = None) -> SurvivalCurves:
        index, curves, x, offset, stratum = self._new_curves(new, event_number)
        facts = [("Model", self._title), ("Variance", f"model-based for the baseline; {self._variance()} for the rest")]
        about = CurvesDescription(
            "Predicted survival",
            self.formula,
            str(index.name or "row"),
            index.to_flat_index(),
            facts if self._robust else facts[:1],
            self._about.time_name,
            conf_type,
            observed=False,
        )
        return SurvivalCurves(about, curves.curves(x, offset, stratum))

    def predict_survival(
        self,
        new: Any,
        *,
        times: Any = None,
        event_number: int | None = None,
        conf_type: ConfType = "log",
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
        check_choice(conf_type, "conf_type", CONF_TYPES)
        if times is None:
            table = self._survfit(new, conf_type, event_number).tidy(alpha=alpha).rename(columns={"arm": "row"})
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
