"""A regression, or a comparison of arms, pooled over multiple imputations."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from recurrent.formulas import RecurrentError

from ..arrays import Bools, Floats, Matrix
from ..inference.normal import ChiSquare, FRatio, p_values, z_values
from ..inference.pooling import Rubin, jackknife_error
from ..inference.sandwich import standard_errors
from ..presentation.tables import Table
from .arms import ArmComparison, Comparison
from .base import ChiSquareTest
from .description import Description
from .effects import Terms
from .regression import Regression
from .wald import WaldResult


@dataclass(frozen=True, eq=False)
class Analyses:
    """The analyses of the completed data, on the scale on which they are pooled.

    `variance` is their kind of variance in words. Their degrees of freedom are the mean of `own_df`, the `_df` of
    each corrected fit, or without any `complete_df`. `numbers` label them.
    """

    rubin: Rubin
    variance: str
    complete_df: float
    numbers: Sequence[int]
    own_df: Sequence[Callable[[Matrix | None], Floats]] = ()

    def df(self, combinations: Matrix | None = None) -> Floats:
        if self.own_df:
            return np.asarray(np.mean([df(combinations) for df in self.own_df], axis=0))
        return np.full(len(self.rubin.values if combinations is None else combinations), self.complete_df)


class Pooled(WaldResult):
    """Takes a result's variance, degrees of freedom and tests from Rubin's rules. There is no single fit behind it."""

    _analyses: Analyses
    _labels: pd.Index
    _slopes: Floats  # of each value in the pooled one, which may be its log

    def _take_up(self, analyses: Analyses, labels: Sequence[str], logged: Bools) -> None:
        rubin = analyses.rubin
        self._analyses, self._labels, self._logged = analyses, pd.Index(labels, dtype=object), logged
        self._values = np.exp(rubin.values, where=logged, out=rubin.values.copy())
        self._slopes = np.where(logged, self._values, 1.0)
        self._covariance = rubin.covariance * np.outer(self._slopes, self._slopes)
        self.n_imputations = len(rubin)

    def _as_pooled(self, combinations: Matrix) -> Matrix:
        return np.where(combinations != 0, combinations * self._slopes, 0.0)

    def _df(self, combinations: Matrix | None = None) -> Floats:
        pooled = None if combinations is None else self._as_pooled(combinations)
        return self._analyses.rubin.df(self._analyses.df(combinations), pooled)

    def _quadratic(self, combinations: Matrix, departure: Floats) -> ChiSquare | FRatio:
        least = float(self._analyses.df(combinations).min())
        return self._analyses.rubin.test(departure, self._as_pooled(combinations), least)

    def _variance(self) -> str:
        analyses = self._analyses
        complete = "each fit's own" if analyses.own_df else f"{analyses.complete_df:,g}"
        df = f"Barnard and Rubin's degrees of freedom, from {complete} in complete data"
        if np.isinf(analyses.complete_df) and not analyses.own_df:
            df = "Rubin's degrees of freedom"
        return f"Rubin's rules over {self.n_imputations:,} fits ({analyses.variance}), with {df}"

    def _advice(self) -> list[str]:
        return []

    @property
    def imputations(self) -> pd.DataFrame:
        """The estimates from each completed data set, a row each."""
        estimates = self._analyses.rubin.estimates
        values = np.exp(estimates, where=self._logged, out=estimates.copy())
        return pd.DataFrame(values, pd.Index(self._analyses.numbers, name="imputation"), self._labels)

    @property
    def missing_information(self) -> pd.Series:
        """The fraction of the information on each estimate that is missing (`fmi` in R's mice)."""
        share = self._analyses.rubin.share()
        fraction = share + (1 - share) * 2 / (self._df() + 3)
        return pd.Series(np.where(np.isnan(np.diag(self._covariance)), np.nan, fraction), self._labels)

    @property
    def monte_carlo_error(self) -> pd.DataFrame:
        """The standard deviation of each `estimate`, `std_error` and `p_value` over runs with other random numbers.

        The last two are from a jackknife over the imputations. All fall as the root of their number.
        """
        rubin, nulls = self._analyses.rubin, self._nulls()
        estimates, errors, df = rubin.left_out(self._analyses.df())
        p = p_values(z_values(estimates, errors).ravel(), df.ravel()).reshape(df.shape)
        columns = {
            "estimate": rubin.monte_carlo_error * self._slopes,
            "std_error": jackknife_error(errors * np.exp(estimates, where=self._logged, out=np.ones(df.shape))),
            "p_value": np.where(np.isnan(nulls), np.nan, jackknife_error(p)),
        }
        return pd.DataFrame(columns, self._labels)

    def _imputation_table(self, estimate: str) -> Table:
        errors, fractions = self.monte_carlo_error.to_numpy().T, self.missing_information
        columns = {"": self._labels, estimate: errors[0], "se": errors[1], "p": errors[2]}
        columns["missing information"] = ["" if np.isnan(share) else f"{share:.1%}" for share in fractions]
        return Table(pd.DataFrame(columns), "Monte Carlo errors, and the information that is missing", missing="")

    def bootstrap(self, *arguments: Any, **options: Any) -> NoReturn:
        """Not for a pooled result, whose imputations would have to be made afresh in each resample."""
        raise RecurrentError("A pooled result cannot be bootstrapped: each resample would need imputations of its own.")

    def small_sample(self, **options: Any) -> NoReturn:
        """Not for a pooled result: correct each fit before `pool`."""
        raise RecurrentError(
            "A pooled result has no single fit to correct. Correct each, as in "
            "rc.pool([fit.small_sample() for fit in fits])."
        )

    @property
    def influence(self) -> NoReturn:
        """Not for a pooled result: each fit has its own."""
        raise AttributeError("A pooled result has no influence values: each of its fits has its own.")


class PooledRegression(Pooled, Regression):
    """A regression pooled over imputations by Rubin's rules. Tests and intervals refer to t.

    Attributes
    ----------
    params, bse : Series
        The mean of the fits' coefficients, and its standard error.
    dispersion : float
        The mean of the fits' dispersions, where they have one.
    n_imputations : int
    """

    _has_likelihood = False

    def __init__(self, about: Description, analyses: Analyses, like: Regression, dispersion: float | None) -> None:
        """`like` is a fit of the same model."""
        self._take_up(analyses, about.names, np.zeros(len(about.names), dtype=bool))
        self._about, self._title, self.formula, self._like = about, about.title, about.formula, like
        self._index, self._free, self._robust, self._better = self._labels, like._free, like._robust, like._better
        self._naive, self.nobs, self.converged = np.full_like(self._covariance, np.nan), like.nobs, True
        self.params, self.bse = self._series(self._values), self._series(standard_errors(self._covariance))
        self.naive_bse, self._rows = self._series(np.diag(self._naive)), like._rows
        if dispersion is not None:
            self.dispersion = dispersion

    def _offset(self) -> Floats:
        return self._like._offset()

    def _terms(self) -> Terms:
        self._centre = self._like._centre
        return super()._terms()

    @cached_property
    def _least_df(self) -> float:
        return float(self._df()[self._free].min(initial=np.inf))

    def _table(self, alpha: float) -> pd.DataFrame:
        table = super()._table(alpha).drop(columns=["robust se", "corrected se"], errors="ignore")
        table.insert(table.columns.get_loc("t" if self.use_t else "z"), "pooled se", self.bse.to_numpy())
        return table

    def _details(self, alpha: float) -> tuple[list[Table], list[str]]:
        notes = [f"The fits' mean dispersion is {self.dispersion:.4g}."] if getattr(self, "dispersion", 0) else []
        return [self._imputation_table("coef" if self._about.logged else self._about.ratio)], notes


class PooledComparison(Pooled, ArmComparison):
    """A comparison of arms pooled over imputations by Rubin's rules. Tests and intervals refer to t.

    Attributes
    ----------
    arms, contrasts : DataFrame
        As in each fit, with `df`. Whatever has its interval from the log scale, as a ratio does, is pooled there.
    n_imputations : int
    """

    def __init__(self, about: Comparison, analyses: Analyses, like: ArmComparison) -> None:
        """`like` is one of the comparisons."""
        self._take_up(analyses, like._names(), like._on_log)
        note = "Ratios are pooled on the log scale. The numbers of rows and events are those of the first fit."
        self._about, self._title, self.formula = replace(about, notes=(*about.notes, note)), about.title, about.formula
        for name in ("_time", "_arm", "_kind", "_n_arm_rows", "_better", "_main_contrast", "_preposition"):
            setattr(self, name, getattr(like, name))
        self._errors, self._plain, self._like = standard_errors(self._covariance), None, like
        self.arms, self.contrasts = self._frames(0.05)

    @property
    def _on_log(self) -> Bools:
        return self._logged

    def _names(self) -> list[str]:
        return list(self._labels)

    def _nulls(self) -> Floats:
        return self._like._nulls()

    def _rows_by_label(self) -> dict[str, list[int]]:
        return self._like._rows_by_label()

    def _through_differences(self, matrix: Matrix) -> Matrix:
        return self._like._through_differences(matrix)

    def wald_test(self, hypothesis: Any = None) -> ChiSquareTest:
        """Test jointly, as in each fit. By default, that every contrast of the first kind shows no effect."""
        if hypothesis is None:
            hypothesis = next(iter(self.contrasts["contrast"]), "difference")
        return super().wald_test(hypothesis)

    def _frames(self, alpha: float) -> tuple[pd.DataFrame, pd.DataFrame]:
        (arms, contrasts), df = super()._frames(alpha), self._df()
        arms, contrasts = arms.assign(df=df[: len(arms)]), contrasts.assign(df=df[len(arms) :])
        if "against" in self._like.arms:  # pairwise comparisons name the opponent
            arms.insert(2, "against", self._like.arms["against"])
            contrasts.insert(2, "against", self._like.contrasts["against"])
        return arms, contrasts

    def _tables(self, alpha: float) -> list[Table]:
        """Without the time of a comparison that has none."""
        endless = f", {self._preposition} inf"
        return [replace(table, caption=table.caption.removesuffix(endless)) for table in super()._tables(alpha)]

    def _details(self, alpha: float) -> list[Table]:
        return [self._imputation_table("estimate")]
