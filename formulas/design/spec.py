"""The frozen specification of a design, which codes new rows as the fitted ones were coded."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import RecurrentError, name_rows
from ..language.columns import Floats, not_numbers
from ..language.grammar import Node
from ..language.interpreter import Scope
from ..language.levels import Codes, Factor, conform, cross, labels_of
from ..language.tables import as_table
from ..language.vectors import to_factor, to_series
from .model_matrix import Coding, Values, fill
from .reference_grid import at_means, balanced_row
from .variables import Variable, all_strata, covariate, offset, total


@dataclass(frozen=True, eq=False)
class NewRows:
    """New rows coded for a fit: the design `matrix`, the summed `offset`, and `strata` with the fit's levels."""

    matrix: Floats
    offset: Floats | None
    strata: Factor | None


@dataclass(frozen=True, eq=False)
class Recipe:
    """What `Spec.transform` needs. `labels` holds each variable's levels, or None for a numeric one."""

    codings: tuple[tuple[Coding, ...], ...]
    labels: dict[Node, tuple[str, ...] | None]
    ones: bool
    offsets: tuple[Node, ...]
    strata: tuple[Node, ...]
    strata_columns: tuple[str, ...]
    strata_levels: pd.Index | None
    memory: dict[str, Any]


@dataclass(frozen=True, eq=False)
class Spec:
    """How a design matrix was made. It pickles, and holds no rows of the data.

    Attributes
    ----------
    names : list of str
        The design's columns.
    terms : dict
        Each term's column positions. The intercept is not a term.
    term_variables : dict
        The table columns that each term reads.
    columns : tuple of str
        The table columns that any term reads.
    reference_levels : dict
        The reference level of each factor with treatment contrasts.
    """

    names: list[str]
    terms: dict[str, list[int]]
    term_variables: dict[str, tuple[str, ...]]
    columns: tuple[str, ...]
    reference_levels: dict[str, str]
    _recipe: Recipe = field(repr=False)

    @property
    def strata_columns(self) -> tuple[str, ...]:
        """The table columns that the strata read."""
        return self._recipe.strata_columns

    def transform(self, table: Any, *, strata: bool = True, offsets: bool = True) -> NewRows:
        """Code new rows with the fitted levels, knots and scales.

        Parameters
        ----------
        table : table
            The covariates and offsets. Neither the response nor the cluster is needed.
        strata : bool
            Whether to read the strata too, where the table has their columns.
        offsets : bool
            Whether to read the offsets.

        Returns
        -------
        NewRows

        Raises
        ------
        RecurrentError
            For a missing or infinite value, or a level that the fit did not see.
        """
        recipe = self._recipe
        scope = Scope(as_table(table), memory=recipe.memory)
        values = {
            node: _conformed(covariate(scope, node), labels, scope.index) for node, labels in recipe.labels.items()
        }
        shifts = [offset(scope, node) for node in recipe.offsets if offsets]
        for variable in shifts:
            variable.check(scope.index, None)
        matrix = fill(recipe.codings, values, scope.index, None, recipe.ones)
        return NewRows(matrix, total(shifts), self._strata(scope) if strata else None)

    def reference_row(self, table: pd.DataFrame, weight: Floats, *, balanced: bool, keep: str) -> Floats:
        """The design row of a least-squares mean over the weighted rows of a table.

        Numeric columns, but for `keep`, go to their means before they are transformed. Whatever is coded as a factor
        is averaged over its levels: equally if `balanced`, and otherwise by their joint shares.
        """
        recipe, centred = self._recipe, at_means(table, [name for name in self.columns if name != keep], weight)
        as_given, at_centre = Scope(table, memory=recipe.memory), Scope(centred, memory=recipe.memory)
        values = {
            node: _conformed(covariate(at_centre if labels is None else as_given, node), labels, table.index)
            for node, labels in recipe.labels.items()
        }
        if balanced:
            return balanced_row(recipe.codings, values, weight, recipe.ones)
        return np.asarray(weight @ fill(recipe.codings, values, table.index, None, recipe.ones) / weight.sum())

    def _strata(self, scope: Scope) -> Factor | None:
        recipe = self._recipe
        if recipe.strata_levels is None or not all(map(scope.has, recipe.strata_columns)):
            return None
        factors = all_strata(scope, recipe.strata)
        for factor in factors:
            if (factor.codes < 0).any():
                rows = name_rows(scope.index, factor.codes < 0)
                raise RecurrentError(f"{factor.name!r} is missing in {rows}. Give each row its stratum.")
        found = cross(factors)
        return Factor(found.name, conform(found, labels_of(recipe.strata_levels), scope.index), recipe.strata_levels)


def _conformed(variable: Variable, labels: tuple[str, ...] | None, index: pd.Index) -> Values:
    variable.check(index, None)
    vector = variable.vector
    if labels is not None:
        return Values(conform(to_factor(vector, variable.label), labels, index), labels=labels)
    if vector.is_coded or vector.kind == "date":
        raise not_numbers(
            to_series(vector, index, variable.label), variable.label, "text" if vector.is_coded else "date"
        )
    return Values(vector.data)


class Indicators(NamedTuple):
    """A factor's columns, by their `span` in the design and the one of them that is 1 in each row, or -1."""

    span: slice
    column: Codes


@dataclass(frozen=True, eq=False)
class Design:
    """A design `matrix` (rows by columns, in Fortran order), its column `names`, and its `spec` for new rows.

    Columns that are given as `indicators` are named, but are not in `matrix`.
    """

    matrix: Floats
    names: list[str]
    spec: Spec
    indicators: Indicators | None = None

    def dense(self) -> Floats:
        """The matrix with every column."""
        if self.indicators is None:
            return self.matrix
        (span, column), matrix = self.indicators, np.zeros((len(self.matrix), len(self.names)), order="F")
        matrix[:, : span.start], matrix[:, span.stop :] = self.matrix[:, : span.start], self.matrix[:, span.start :]
        matrix[column >= 0, span.start + column[column >= 0]] = 1
        return matrix
