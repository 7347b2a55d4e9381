"""What every regression reports."""

from abc import abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from recurrent.formulas import RecurrentError, index_of, warn

from ..arrays import Floats, Matrix
from ..data.arguments import check_choice
from ..data.events import EventData
from ..estimators.base import PieceWeights
from ..estimators.newton import Maximum
from ..inference.hypotheses import Hypothesis, read_hypothesis
from ..inference.leverage import Hat, WorkingFit
from ..inference.normal import critical_value, interval, p_values, z_values
from ..inference.sandwich import by_unit, check_units, describe_variance, sandwich, standard_errors
from ..inference.small_sample import MOST_REFITS, Correction, Recipe, jackknife
from ..presentation import plots
from ..presentation.facts import brief_facts, data_facts, reference_facts
from ..presentation.summary import Summary
from ..presentation.tables import Table, limit_names
from .base import ChiSquareTest
from .bootstrap import Fitted
from .description import Description
from .effects import Terms, linear_errors, plot_effects, term_effects
from .margins import Alternative, Effects, MarginTest
from .statsmodels_names import StatsmodelsNames

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def coefficient_table(
    terms: list[str], estimate: Floats, std_error: Floats, alpha: float, exponentiate: bool, df: Any = np.inf
) -> pd.DataFrame:
    z, (low, high) = z_values(estimate, std_error), interval(estimate, std_error, critical_value(alpha, df))
    check_choice(exponentiate, "exponentiate", (True, False))
    if exponentiate:
        with np.errstate(over="ignore"):
            estimate, low, high = np.exp(estimate), np.exp(low), np.exp(high)
    columns = {"estimate": estimate, "std_error": std_error, "statistic": z, "p_value": p_values(z, df)}
    columns |= {"conf_low": low, "conf_high": high} | ({"df": df} if np.isfinite(df).any() else {})
    return pd.DataFrame({"term": terms, **columns})


class Regression(StatsmodelsNames):
    """A fitted regression, with statsmodels' names.

    Attributes
    ----------
    params : Series
        The coefficients, in R's column order. A collinear column's is NaN.
    bse : Series
        The standard errors that the inference uses: robust, unless the summary says otherwise.
    naive_bse : Series
        Model-based standard errors, where the model has them.
    nobs : int
        The number of rows used.
    converged : bool
    formula : str
    """

    _rows: EventData
    _has_likelihood = True
    _others: Correction | None = None  # of the values after the coefficients, such as a dispersion

    def __init__(
        self,
        about: Description,
        fitted: Fitted,
        maximum: Maximum[Any],
        naive: Matrix | None,
        *,
        robust: bool = True,
    ) -> None:
        self._about, self._fitted, self._robust, self._title = about, fitted, robust, about.title
        self.formula, self.nobs, self.converged = about.formula, about.census.rows, maximum.converged
        p = len(about.names)
        self._index = index_of(about.names)
        self._values = fitted.estimate.values[:p]
        self._free = ~np.isnan(self._values)
        first = len(maximum.free) - len(fitted.estimate.values)  # 1 if the search held a place for no intercept
        alerts = _alerts(about.names, self._free, maximum, first)
        for alert in alerts:
            warn(alert)
        self._naive = np.full((p, p), np.nan) if naive is None else naive[:p, :p]
        self._covariance = self._naive
        if robust:
            check_units(fitted.units, int(self._free.sum()))
            self._covariance = self._sandwich()[:p, :p]
        self.params = self._series(self._values)
        errors, naive_errors = standard_errors(self._covariance), standard_errors(self._naive)
        self.bse, self.naive_bse = self._series(errors), self._series(naive_errors)
        vanished = self._free & (errors < 1e-10 * about.census.mean_weight**0.5 * naive_errors)
        if vanished.any() and not alerts:
            names = ", ".join(self._index[vanished])
            warn(f"The robust variance of {names} is 0: every cluster fits exactly. Ignore its test.")

    def _sandwich(self) -> Matrix:
        return sandwich(self._fitted.estimate.influence, self._fitted.units)

    def _series(self, values: Floats) -> pd.Series:
        return pd.Series(np.where(self._free, values, np.nan), self._index, copy=False)

    def _statistics(self, values: Matrix) -> pd.DataFrame:
        return pd.DataFrame(np.where(self._free, values[:, : len(self._index)], np.nan), columns=self._index)

    def _nulls(self) -> Floats:
        return np.zeros(len(self._index))

    def _check_exponentiate(self, exponentiate: bool) -> None:
        if not self._about.logged:
            check_choice(exponentiate, "exponentiate", (True, False))
            if exponentiate:
                raise RecurrentError("The coefficients are differences, and not logs. Remove exponentiate=.")

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values of the Wald tests."""
        return self._series(p_values(z_values(self._values, self.bse.to_numpy()), self._df()))

    @cached_property
    def influence(self) -> pd.DataFrame:
        """Each cluster's influence on each coefficient (R's dfbeta). Its cross-product is the plain sandwich."""
        units = self._fitted.units
        values = by_unit(self._fitted.estimate.influence, units)[:, : len(self._index)]
        return pd.DataFrame(np.where(self._free, values, np.nan), units.labels, self._index)

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the coefficients that `bse` comes from."""
        known = np.outer(self._free, self._free)
        return pd.DataFrame(np.where(known, self._covariance, np.nan), self._index, self._index)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Wald intervals of the coefficients, with the lower limit in column 0 and the upper in column 1."""
        return pd.DataFrame(
            np.column_stack(interval(self._values, self.bse.to_numpy(), critical_value(alpha, self._df()))), self._index
        )

    def tidy(self, *, alpha: float = 0.05, exponentiate: bool = False) -> pd.DataFrame:
        """`term`, `estimate`, `std_error`, `statistic` (z), `p_value`, `conf_low` and `conf_high`.

        `exponentiate` turns the estimate and its limits into ratios; `std_error` stays that of the coefficient.
        After `small_sample()` the statistic is t, and `df` follows.
        """
        self._check_exponentiate(exponentiate)
        return coefficient_table(self._about.names, self._values, self.bse.to_numpy(), alpha, exponentiate, self._df())

    def _linear(self, given: Any) -> tuple[Hypothesis, Floats, Matrix]:
        """A hypothesis, the estimated departure from it, and that estimate's covariance."""
        hypothesis = read_hypothesis(given, self._about.names, self._about.terms)
        if (unknown := hypothesis.matrix.any(axis=0) & ~self._free).any():
            raise RecurrentError(f"The coefficient of {self._index[unknown][0]} is collinear, and cannot be tested.")
        estimate, covariance = self._combine(hypothesis.matrix)
        return hypothesis, estimate - hypothesis.target, covariance

    def wald_test(self, hypothesis: Any = None) -> ChiSquareTest:
        """Test linear hypotheses jointly, with the covariance of `cov_params()`.

        Parameters
        ----------
        hypothesis
            A term (all its coefficients are 0), a coefficient's name, equations such as "a - b = 0, c = 1" or
            "a = b = log(1.3)", a list of those, or a matrix with a column for each coefficient. By default, every
            coefficient but an intercept.
        """
        if hypothesis is None:
            hypothesis = [name for name in self._index[self._free] if name != "Intercept"]
            if not hypothesis:
                raise RecurrentError("The model has no coefficients to test.")
        read, departure, _ = self._linear(hypothesis)
        return self._joint_test(read.matrix, departure, ", ".join(f"{label} = 0" for label in read.labels))

    def margin_test(self, margin: Any, *, term: Any = None, alternative: Alternative | None = None) -> MarginTest:
        """Test a ratio against a margin: 1.3 for non-inferiority, 1 for one-sided superiority, a pair for equivalence.

        Parameters
        ----------
        margin
            On the scale of the ratio, not of the coefficient. With an identity link it is a difference.
        term
            What to test, given as for `contrast`. By default, each coefficient of the formula's first term.
        alternative
            "less" (the default) claims a ratio below the margin. "greater" is the default for the restricted mean
            survival. Or "two-sided".
        """
        return self._margin_test(self._effects(term), margin, alternative)

    def _effects(self, term: Any = None) -> Effects:
        if term is None and (term := next((name for name in self._about.terms if name != "Intercept"), None)) is None:
            raise RecurrentError("The model has no coefficients to test.")
        read, estimate, covariance = self._linear(term)
        errors, df = standard_errors(covariance), self._df(read.matrix)
        return Effects(self._about.ratio, read.labels, estimate, errors, df, self._about.logged, self._better)

    def contrast(self, combination: Any, *, alpha: float = 0.05, exponentiate: bool = False) -> pd.DataFrame:
        """Estimate linear combinations of coefficients, such as "trt + trt:age" or {"trt": 1, "trt:age": 60}.

        They are given as for `wald_test`, and come back with the columns of `tidy()`.
        """
        self._check_exponentiate(exponentiate)
        read, estimate, covariance = self._linear(combination)
        return coefficient_table(
            read.labels, estimate, standard_errors(covariance), alpha, exponentiate, self._df(read.matrix)
        )

    def plot(self, *, ax: "Axes | None" = None, alpha: float = 0.05) -> "Axes":
        """A forest plot of the ratios, or an identity link's differences, with their intervals. Returns the axes."""
        table = self.tidy(alpha=alpha, exponentiate=(log := self._about.logged))
        label = f"{self._about.ratio.capitalize()} ({100 * (1 - alpha):g}% interval)"
        return plots.forest(ax, {self._title: table[table["term"] != "Intercept"]}, label, log=log, null=int(log))

    @cached_property
    def _centre(self) -> Floats:
        """The design row that effects are measured from."""
        return np.zeros(len(self._values))

    def _linear_part(self, x: Matrix, columns: list[int]) -> tuple[Floats, Floats]:
        """x'b over some of the columns, and its standard error. A collinear column adds nothing."""
        free = [j for j in columns if self._free[j]]
        x = x[:, self._free[columns]]
        return x @ self._values[free], linear_errors(x, self._covariance[np.ix_(free, free)])

    def _terms(self) -> Terms:
        return Terms(self._about, self._rows, self._centre, self._linear_part, self._least_df)

    def term_effects(self, data: Any, terms: Any = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """Each term's part of the linear predictor over the values of its variable, as R's `termplot(plot = FALSE)`.

        The arguments are as for `plot_terms`. The columns are `term`, `value`, `estimate`, `std_error`, `conf_low`
        and `conf_high`.
        """
        table = pd.concat(term_effects(self._terms(), data, terms, alpha), names=["term"]).drop(columns="is_level")
        return table.reset_index("term").reset_index(drop=True)

    def plot_terms(self, data: Any, terms: Any = None, *, ax: Any = None, alpha: float = 0.05) -> "Axes | list[Axes]":
        """Draw each term's effect against its variable, as R's `termplot`: a curve for a spline, points for a factor.

        Effects are centred as `predict(kind="terms")` is. Interactions are not drawn.

        Parameters
        ----------
        data
            The table that the model was fitted to. A result does not keep it.
        terms
            A term or its variable, or a list of them; by default every term of one variable.
        ax
            Axes for one term, or as many as there are terms.
        alpha
            0.05 gives 95% pointwise intervals.

        Returns
        -------
        Axes, or a list of them for several terms.
        """
        return plot_effects(self._terms(), term_effects(self._terms(), data, terms, alpha), ax, alpha)

    def _exponential(self, design: Matrix, offset: Floats | None) -> tuple[Floats, Floats]:
        """exp(x'b + offset) for new rows, and its standard error."""
        eta, error = self._linear_part(design, list(range(design.shape[1])))
        value = risk_of_new_rows(eta + (0 if offset is None else offset))
        return value, value * error

    @abstractmethod
    def _offset(self) -> Floats:
        """The centred offset, in the order of the caller's rows."""

    def _working_fit(self) -> WorkingFit:
        """The least-squares fit whose leverages stand for this one's. Its x are the first columns of the design."""
        raise RecurrentError("This model has no leverage correction. Use method='jackknife'.")

    def _usual_recipe(self) -> Recipe:
        """Only a refit sees how far estimated weights lean on a few subjects."""
        layout = getattr(self._fitted.estimator, "layout", None)
        known = layout is None or isinstance(layout.weighting, PieceWeights)
        return Recipe("leverage") if known else Recipe("jackknife", MOST_REFITS)

    def _correct(self, recipe: Recipe) -> None:
        fitted, p = self._fitted, len(self._values)
        if recipe.method == "jackknife":
            correction = jackknife(fitted.estimator, fitted.estimate, fitted.units, recipe)
        else:
            deviations = by_unit(fitted.estimate.influence, fitted.units).copy()
            excess = Hat(self._working_fit(), fitted.units).coefficient_excess()
            deviations[:, : excess.shape[1]] += excess
            correction = Correction(recipe, deviations, fitted.units.of_subject)
        self._correction = replace(correction, deviations=np.where(self._free, correction.deviations[:, :p], 0.0))
        self._others = replace(correction, deviations=correction.deviations[:, p:])
        self._robust, self._covariance = True, self._correction.covariance
        self.bse = self._series(standard_errors(self._covariance))

    @cached_property
    def _least_df(self) -> float:
        """The degrees of freedom of predictions and effects: the fewest that a coefficient has."""
        return np.inf if self._correction is None else float(self._df().min(initial=len(self._correction.deviations)))

    def _advice(self) -> list[str]:
        if not self._robust or not self._free.any():
            return []
        main = next((j for j in np.flatnonzero(self._free) if self._index[j] != "Intercept"), 0)
        influence = by_unit(self._fitted.estimate.influence[:, main : main + 1], self._fitted.units)[:, 0]
        return self._small_sample_advice(self.df_model + 1, influence)

    def _variance(self) -> str:
        if self._correction is not None:
            return self._correction.describe(self._fitted.units)
        return describe_variance(self._fitted.units) if self._robust else "model-based"

    def _table(self, alpha: float) -> pd.DataFrame:
        about = self._about
        ratios, (lower, upper) = self.tidy(alpha=alpha, exponentiate=about.logged), limit_names(alpha)
        columns = {"": about.names, **({"coef": self._values} if about.logged else {}), about.ratio: ratios["estimate"]}
        if not np.isnan(self._naive).all():
            columns["se(coef)"] = self.naive_bse.to_numpy()
        if self._robust:
            columns["corrected se" if self.use_t else "robust se"] = self.bse.to_numpy()
        columns |= {"t": ratios["statistic"], "df": ratios["df"]} if self.use_t else {"z": ratios["statistic"]}
        columns |= {
            "p": ratios["p_value"],
            lower: ratios["conf_low"],
            upper: ratios["conf_high"],
        }
        return pd.DataFrame(columns)

    def _details(self, alpha: float) -> tuple[list[Table], list[str]]:
        """The model's own further tables and notes."""
        return [], []

    def summary(self, *, alpha: float = 0.05) -> Summary:
        """The model, the data, the coefficients with their ratios and intervals, and whatever needs attention."""
        about, (tables, notes) = self._about, self._details(alpha)
        variance = f"{self._variance()}; {'t' if self.use_t else 'z'}, p and the intervals use it"
        facts = [("Formula", about.formula), *about.facts, *data_facts(about.census), ("Variance", variance)]
        facts += reference_facts(about.spec.reference_levels)
        notes = [*notes, *about.notes, *self._advice(), *self._warnings()]
        return Summary(about.title, facts, [Table(self._table(alpha)), *tables], notes, self.tidy(alpha=alpha))

    def _brief(self) -> Summary:
        table = self._table(0.05).drop(columns=["z", "t", *["se(coef)"] * self._robust], errors="ignore")
        return Summary(self._title, brief_facts(self.formula, self._about.census), [Table(table)], self._warnings())


def risk_of_new_rows(linear_predictor: Floats) -> Floats:
    if not (linear_predictor < 300).all():
        raise RecurrentError("The covariates of the new rows lie so far from the data that the prediction overflows.")
    return np.exp(linear_predictor)


def _alerts(names: list[str], free: Any, maximum: Maximum[Any], first: int) -> list[str]:
    def listed(mask: Any) -> str:
        return ", ".join(name for name, chosen in zip(names, mask, strict=False) if chosen)

    alerts = []
    if not free.all():
        alerts.append(f"No coefficient (NaN) for {listed(~free)}: constant, or collinear with earlier columns.")
    if maximum.infinite.any():
        alerts.append(
            f"The coefficient of {listed(maximum.infinite[first:]) or 'the dispersion'} may be infinite, as when "
            "a group has no events. Its estimate, error and Wald test mean nothing; merge groups or drop the term."
        )
    if not maximum.converged:
        moving = listed(maximum.moving[first:]) or "the model"
        alerts.append(f"The fit did not converge ({moving}). Look for extreme values, or simplify the model.")
    return alerts
