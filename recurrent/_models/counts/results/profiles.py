"""From the fitted table to the rows of covariates at which each arm's rate is taken."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from recurrent._core.arrays import Bools, Floats, Ints, Matrix, totals
from recurrent._core.data.cohorts import Arms
from recurrent._core.data.tables import as_table
from recurrent._core.estimators.cox import Layout
from recurrent._core.results.rate_model import new_strata
from recurrent.formulas import RecurrentError, Spec, as_factor, column

from ..data import Baseline
from ..estimators.adjusted_rates import Profiles

_MOST_ARMS = 50
_SAME_TABLE = "rates() needs the table that the model was fitted to"


@dataclass(frozen=True, eq=False)
class FittedDesign:
    """A constant-rate model's design. `free` marks the estimated columns; a count's offset is its exposure."""

    spec: Spec
    baseline: Baseline
    layout: Layout
    free: Bools
    is_count: bool

    def code(self, table: pd.DataFrame, *, exposure: bool = False) -> tuple[Matrix, Floats, Ints]:
        """The formula's design, offset and stratum for new rows. A count's offset is read only with `exposure`."""
        rows = self.spec.transform(table, offsets=exposure or not self.is_count)
        offset = np.zeros(len(table)) if rows.offset is None else rows.offset
        return rows.matrix, offset, new_strata(rows, self.baseline.strata)

    def by_spell(self) -> Matrix:
        """The whole design as fitted, a row a spell."""
        x = self.layout.covariates.original()
        return x if x.shape[1] == len(self.free) else np.column_stack([np.ones(len(x)), x])


def subjects_at_entry(design: FittedDesign, data: Any) -> pd.DataFrame:
    """Each subject's first row of the table, which must hold the fit's covariates. They must not change over time."""
    table, rows, layout = as_table(data), design.layout.data, design.layout
    position = rows.position[rows.first]
    if not table.index.equals(rows.index):
        matched = table.index.is_unique and rows.index.is_unique
        if not matched or ((position := table.index.get_indexer(rows.index[position])) < 0).any():
            raise RecurrentError(f"{_SAME_TABLE}, with all its rows. For the rates in a subgroup, refit with subset=.")
    spell, p = np.cumsum(layout.new_spell) - 1, len(design.spec.names)
    fitted, remedy = design.by_spell(), "An adjusted rate needs one value a subject: refit with the value at entry."
    if len(rows) > rows.n_subjects:
        for j, name in enumerate(design.spec.names):
            rows.per_subject(fitted[spell, j], f"The covariate '{name}'", remedy)
        if layout.covariates.offset is not None and not design.is_count:
            rows.per_subject(layout.covariates.offset[spell], "The offset", remedy)
    entry, fitted = table.iloc[position], fitted[spell[rows.first]]
    x, _, stratum = design.code(entry)
    width = p + design.baseline.n_strata - 1
    if len(rows) > rows.n_subjects and width > p:
        rows.per_subject(design.by_spell()[spell, p:width], f"The stratum '{design.baseline.strata_name}'", remedy)
    x, fitted = design.baseline.extend(x, stratum)[:, :width], fitted[:, :width]
    if (differs := (np.abs(x - fitted) > 1e-7 * np.abs(fitted).max(axis=0)).any(axis=1)).any():
        raise RecurrentError(f"{_SAME_TABLE}, but the covariates differ in {rows.name_rows(rows.first[differs])}.")
    return entry


def read_arm(design: FittedDesign, entry: pd.DataFrame, arm: Any) -> Arms:
    """The arms, with the model's reference level first."""
    spec = design.spec
    known = list(dict.fromkeys([*spec.columns, *spec.strata_columns]))
    if not isinstance(arm, str) or arm not in known:
        raise RecurrentError(f"arm must name a column that the model's terms read, one of {known}, not {arm!r}.")
    factor = as_factor(column(entry, arm, "arm="), arm)
    used = np.flatnonzero(np.bincount(factor.codes[factor.codes >= 0]))
    if (factor.codes < 0).any() or not 2 <= len(used) <= _MOST_ARMS:
        raise RecurrentError(
            f"'{arm}' has {len(used):,} values{' and is sometimes missing' * bool((factor.codes < 0).any())}, where "
            f"every subject must be in one of 2 to {_MOST_ARMS} arms. For chosen covariates, use predict_mean()."
        )
    references = [level for term, level in spec.reference_levels.items() if spec.term_variables.get(term) == (arm,)]
    used = used[np.argsort(~factor.levels[used].astype(str).isin(references[:1]), kind="stable")]
    number = np.zeros(len(factor.levels), dtype=np.int64)
    number[used] = np.arange(len(used))
    return Arms(design.layout.data, arm, number[factor.codes], factor.levels[used])


def arm_profiles(
    design: FittedDesign, entry: pd.DataFrame, arms: Arms, weight: Floats, method: str, per: float
) -> list[Profiles]:
    """For each arm, every subject's covariates with that arm set, or the one row of its least-squares mean."""
    profiles, cells, name = [], design.baseline.cells(), str(arms.name)
    for arm in range(len(arms)):
        table = entry.copy(deep=False)
        table[name] = column(entry, name, "arm=").array.take(np.full(len(entry), (arms.of_subject == arm).argmax()))
        x, offset, stratum = design.code(table)
        own = cells
        if method != "standardized":
            balanced, shares = method == "ls_means", totals(stratum, weight, len(cells))
            x = design.spec.reference_row(table, weight, balanced=balanced, keep=name)[None]
            own = np.average(cells, axis=0, weights=shares > 0 if balanced else shares)[None] if cells.size else cells
            offset, stratum = np.average(offset, weights=weight, keepdims=True), np.zeros(1, dtype=np.int64)
        profiles.append(Profiles(x, offset + np.log(per), stratum, own))
    if not design.free.all():
        _check_estimable(design, arms, profiles)
    return profiles


def _check_estimable(design: FittedDesign, arms: Arms, profiles: list[Profiles]) -> None:
    """A collinear column must be the same combination of the others in the profiles as it is in the data."""
    fitted, free = design.by_spell(), design.free
    size = np.where(np.abs(fitted).max(axis=0) > 0, np.abs(fitted).max(axis=0), 1.0)
    combination = np.linalg.lstsq((fitted / size)[:, free], (fitted / size)[:, ~free], rcond=None)[0]
    names = np.array([*design.spec.names, *(name for names in design.baseline.terms().values() for name in names)])
    for arm, own in enumerate(profiles):
        for period in range(design.baseline.n_periods):
            x = np.column_stack([own.x, own.cells[own.stratum, period]]) / size
            if (unknown := (np.abs(x[:, free] @ combination - x[:, ~free]) > 1e-6).any(axis=0)).any():
                raise RecurrentError(
                    f"The rate for {arms.describe(arm)} is not defined: it needs the coefficient of "
                    f"{names[~free][unknown][0]}, which the data cannot estimate. Merge levels or drop that term."
                )
