"""A variance corrected for few independent units, with its degrees of freedom."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Literal

import numpy as np

from recurrent.formulas import RecurrentError, warn

from ..arrays import Floats, Ints, Matrix, ratio
from ..data.arguments import check_choice, check_count
from ..data.events import Units
from ..estimators.base import Estimate, Estimator
from ..kernels.linear import gram, group_sums
from .normal import ChiSquare, FRatio, quadratic_form
from .resampling import describe_failures, refit_each

Method = Literal["leverage", "jackknife"]
MOST_REFITS = 100  # of a jackknife that is the default
_FEWEST_UNITS = 3


@dataclass(frozen=True)
class Recipe:
    """The arguments of `small_sample`. The jackknife deletes `groups` of units if given, and else each unit."""

    method: Method
    groups: int | None = None
    n_jobs: int | None = None
    progress: bool = True

    def check(self, units: Units) -> None:
        check_choice(self.method, "method", ("leverage", "jackknife"))
        if self.groups is not None:
            check_count(self.groups, "groups", _FEWEST_UNITS)
            if self.method != "jackknife":
                raise RecurrentError("groups= is for method='jackknife'.")
        if len(units.labels) < _FEWEST_UNITS:
            raise RecurrentError(f"No correction can give a variance from {len(units.labels)} of '{units.name}'.")


@dataclass(frozen=True, eq=False)
class Correction:
    """`deviations` (rows, values) have the corrected covariance as their cross-product.

    A row belongs to a unit or a group of them, which `row_of_subject` gives.
    """

    recipe: Recipe
    deviations: Matrix
    row_of_subject: Ints
    failures: dict[str, int] = field(default_factory=dict)

    @cached_property
    def covariance(self) -> Matrix:
        return gram(self.deviations, np.ones(len(self.deviations)))

    def by_row(self, influence: Matrix) -> Matrix:
        """Subjects' influence values on some other statistic, summed to stand beside `deviations`."""
        return group_sums(self.row_of_subject, len(self.deviations), influence)

    def _combined(self, combinations: Matrix | None) -> Matrix:
        if combinations is None:
            return self.deviations
        used = combinations.any(axis=0)
        return self.deviations[:, used] @ combinations[:, used].T

    def _df(self, dimension: int, fourth: Floats) -> Floats:
        """From the sum of the rows' |u|^4, where u are deviations scaled to a unit covariance (Pan and Wall, 2002)."""
        n = len(self.deviations)
        if self.recipe.method == "jackknife":
            return np.full(len(fourth), max(n - sum(self.failures.values()) - 2.0, 1.0))
        spread = np.maximum(n / (n - 1) * (fourth - dimension / n), 1e-300)
        return np.clip(dimension * (dimension + 1) / spread, 1, n - 1)

    def df(self, combinations: Matrix | None = None) -> Floats:
        """The degrees of freedom of each value, or of each of some combinations of them."""
        squares = np.nan_to_num(self._combined(combinations) ** 2, copy=False)
        squares *= ratio(np.ones(1), squares.sum(axis=0))
        return self._df(1, np.einsum("ij,ij->j", squares, squares))

    def test(self, departure: Floats, combinations: Matrix | None = None) -> ChiSquare | FRatio:
        """Hotelling's form of the Wald test of several combinations, which for one is the t test."""
        deviations = self._combined(combinations)
        covariance = deviations.T @ deviations
        wald = quadratic_form(departure, covariance)
        if not wald.df or np.isnan(wald.statistic):
            return wald
        scale = ratio(np.ones(1), np.sqrt(np.diag(covariance)))
        scaled = deviations * scale
        lengths = ((scaled @ np.linalg.pinv(covariance * scale * scale[:, None], 1e-12)) * scaled).sum(axis=1)
        df = float(self._df(wald.df, np.array([lengths @ lengths]))[0])
        left = max(df - wald.df + 1, 1.0)
        return FRatio(wald.statistic * left / (max(df, wald.df) * wald.df), wald.df, left)

    def describe(self, units: Units) -> str:
        kind = "independent rows" if units.name == "row" else f"clusters of {units.name}"
        source, n = f"{len(units.labels):,} {kind}", len(self.deviations)
        if self.recipe.method == "leverage":
            return f"sandwich corrected for leverage, from {source}, with Pan and Wall's degrees of freedom"
        deleted = f"each of {source}" if n == len(units.labels) else f"each of {n} groups of the {source}"
        failed = f" ({sum(self.failures.values())} of the refits failed)" * bool(self.failures)
        return f"jackknife, deleting {deleted}{failed}, with {self._df(1, np.ones(1))[0]:g} degrees of freedom"


def _without(row_of_subject: Ints, row: int) -> Floats:
    return np.asarray(row_of_subject != row, dtype=np.float64)


def jackknife(
    estimator: Estimator,
    estimate: Estimate,
    units: Units,
    recipe: Recipe,
    scale: Callable[[Matrix], Matrix] | None = None,
) -> Correction:
    """Refit without each unit in turn: the variance is (K - 1) / K times the sum of squares about the refits' mean.

    `scale` takes rows of values to the scale on which they are compared, on which a NaN fails that refit.
    """
    n, row_of_unit = len(units.labels), np.arange(len(units.labels))
    if recipe.groups is not None and recipe.groups < n:
        # Dealt at random, since labels may follow the arms; by label and from one seed, so that row order is nothing.
        n, by_label = recipe.groups, np.argsort(units.labels.astype(str), kind="stable")
        row_of_unit[by_label] = np.random.default_rng(0).permutation(row_of_unit) % n
    rows = row_of_unit[units.of_subject]
    refits = refit_each(
        estimator,
        estimate,
        partial(_without, rows),
        n,
        n_jobs=recipe.n_jobs,
        progress=recipe.progress,
        label="jackknife",
    )
    values, numbers, failures = refits.values, np.array(refits.numbers, dtype=np.int64), dict(refits.failures)
    if scale is not None:
        values, known = scale(values), np.isfinite(scale(estimate.values[None, :])[0])
        if not (kept := np.isfinite(values[:, known]).all(axis=1)).all():
            values, numbers, failures["an estimate of 0"] = values[kept], numbers[kept], int((~kept).sum())
    if len(values) < _FEWEST_UNITS:
        raise RecurrentError(f"The jackknife failed: {describe_failures(failures, 'refit')}. Use method='leverage'.")
    if failures:
        causes = describe_failures(failures, "refit")
        warn(
            f"{n - len(values)} of {n} jackknife refits failed and are left out: {causes}. "
            "The estimate leans on the units deleted there, so its error may be too small."
        )
    deviations = np.zeros((n, values.shape[1]))
    deviations[numbers] = (values.mean(axis=0) - values) * np.sqrt((n - 1) / len(values))
    return Correction(recipe, deviations, rows, failures)
