"""A formula evaluated on a table: R's model frame."""

from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..errors import RecurrentError, collect_warnings, warn
from ..language.columns import Floats
from ..language.grammar import Node
from ..language.interpreter import Scope
from ..language.levels import Codes, Factor, cross
from ..language.tables import as_table
from ..language.vectors import Vector, is_flag, to_factor
from .cox_terms import Frailty, read_frailty, refuse_cox_terms, tt_argument, tt_sources
from .model_matrix import Each, code_terms, column_names, fill, in_rows
from .response import Response, missing_parts, read_response
from .spec import Design, Indicators, Recipe, Spec
from .terms import Layout, lay_out, split
from .variables import Mask, Variable, all_strata, covariate, covariates, offset, only_argument, total


@dataclass(frozen=True, eq=False)
class Frame:
    """Every variable of a formula on every row of a table. Nothing is dropped.

    Attributes
    ----------
    formula : str
    index : pandas.Index
        The table's row labels.
    response : Response or None
    cluster, strata : Factor or None
        Several strata variables are crossed, with labels like "enum=1, rx=2".
    offset : numpy.ndarray or None
        The sum of the offsets. `design` refuses infinite values in the rows it is given.
    missing : dict
        A mask for each variable that has missing values, by the text that the user wrote.
    columns : tuple of str
        The columns that the terms read.
    terms : tuple of str
        The terms in R's order, without cluster(), strata() and offset().
    has_intercept : bool
    strata_columns : tuple of str
    frailty : Frailty or None
    tt : tuple of str
        The tt() variables as written, in the order of the formula. Only `coxph` has these or a frailty.
    """

    formula: str
    index: pd.Index = field(repr=False)
    response: Response | None = field(repr=False)
    cluster: Factor | None = field(repr=False)
    strata: Factor | None = field(repr=False)
    offset: Floats | None = field(repr=False)
    missing: dict[str, Mask] = field(repr=False)
    columns: tuple[str, ...]
    terms: tuple[str, ...]
    has_intercept: bool
    strata_columns: tuple[str, ...]
    frailty: Frailty | None = field(repr=False)
    tt: tuple[str, ...]
    _timed: tuple[Node, ...] = field(repr=False)
    _vectors: dict[str, Vector] = field(repr=False)
    _layout: Layout = field(repr=False)
    _variables: dict[Node, Variable] = field(repr=False)
    _offsets: tuple[Variable, ...] = field(repr=False)
    _memory: dict[str, Any] = field(repr=False)

    def column_values(self) -> dict[str, NDArray[Any]]:
        """Each column that the terms read, as numbers or as the codes of its labels; and the strata's codes."""
        values = {name: self._vectors[name].data for name in self.columns if name in self._vectors}
        return values if self.strata is None else values | {self.strata.name: self.strata.codes}

    def offset_terms(self) -> list[tuple[str, tuple[str, ...]]]:
        """Each offset as written, with the expressions that it takes the log of."""
        inner = [only_argument(node) for node in self._layout.offsets]
        return [(n.label, tuple(p.args[0].label for p in n.walk() if p.calls("log") and p.args)) for n in inner]

    def groups(self) -> Factor | None:
        """The variables of the terms crossed as one factor, whatever their types; None for `~ 1`."""
        factors = [to_factor(v.vector, v.label) for node, v in self._variables.items() if not node.calls("strata")]
        return cross(factors) if factors else None

    def design(
        self,
        rows: Codes | None = None,
        *,
        intercept: bool = False,
        constants: bool = False,
        widest: int | None = None,
        each: Each | None = None,
    ) -> Design:
        """The design matrix of some rows.

        Parameters
        ----------
        rows : numpy.ndarray, optional
            Positions of rows without missing values, in any order and with repeats. Levels unused in them go.
        intercept : bool
            If false, as for a Cox model, terms are coded as if there were an intercept, which is left out. If true,
            the first column is "Intercept" unless the formula removes it.
        constants : bool
            Whether a factor with one level in these rows becomes a column of ones, rather than an error.
        widest : int, optional
            The factor with the most indicator columns, if it has more than this, is given as `Design.indicators`.
        each : callable, optional
            `each(task, items, cost)` runs a task on every item, and may share them among threads.

        Returns
        -------
        Design
        """
        assert not self.tt, "a formula with tt() has its design from tt_design"
        terms, variables = self._layout.terms, self._variables
        if rows is not None and len(rows) == 0:
            raise RecurrentError("No rows are left to analyse. Check the subset and the missing values.")
        for variable in self._offsets:
            variable.check(self.index, rows)
        values = {node: in_rows(variable, self.index, rows) for node, variable in variables.items()}
        ones = intercept and self.has_intercept
        codings = code_terms(terms, variables, values, has_ones=ones or not intercept, constants=constants)
        names, spans = ["Intercept"] * ones, {}
        for term, coding in zip(terms, codings, strict=True):
            start = len(names)
            names += column_names(coding)
            spans[term.label] = list(range(start, len(names)))
        if len(set(names)) < len(names):
            twice = next(name for name in names if names.count(name) > 1)
            raise RecurrentError(f"Two columns of the design would be named {twice!r}. Rename a column or a level.")
        recipe = Recipe(
            codings=tuple(codings),
            labels={node: value.labels for node, value in values.items()},
            ones=ones,
            offsets=self._layout.offsets,
            strata=self._layout.strata,
            strata_columns=self.strata_columns,
            strata_levels=None if self.strata is None else self.strata.levels,
            memory=self._memory,
        )
        reads = {term.label: _columns_of([variables[node] for node in term.variables]) for term in terms}
        references = {c.node.label: c.reference for coding in codings for c in coding if c.reference is not None}
        spec = Spec(list(names), spans, reads, self.columns, references, recipe)
        indicators, widths = None, [len(c[0].indicators or ()) * (len(c) == 1) for c in codings]
        if widest is not None and max(widths, default=0) > widest:
            span, (wide,) = spans[terms[k := widths.index(max(widths))].label], codings.pop(k)
            indicators = Indicators(slice(span[0], span[-1] + 1), wide.column(values[wide.node]))
        return Design(fill(codings, values, self.index, rows, ones, each), names, spec, indicators)

    def tt_arguments(self, rows: Codes) -> list[Any]:
        """The argument of each tt() in some rows."""
        return [tt_argument(self._variables[node], self.index, rows) for node in self._timed]

    def tt_design(self, rows: Codes, widths: Sequence[int]) -> tuple[Design, Codes]:
        """The design with `widths` columns of ones for each tt(), and the `tt_sources` of its columns."""
        variables = dict(self._variables)
        for node, width in zip(self._timed, widths, strict=True):
            ones = Vector("basis", np.ones((len(self.index), width)))
            variables[node] = replace(variables[node], vector=ones if width > 1 else Vector("number", ones.data[:, 0]))
        design = replace(self, tt=(), _variables=variables).design(rows)
        return design, tt_sources(design.spec._recipe.codings, self._timed)


def _columns_of(variables: Sequence[Variable]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for variable in variables for name in variable.columns))


def _check_flags(variables: Mapping[Node, Variable], strata: Sequence[Factor]) -> None:
    coded = [(v.label, v.vector) for node, v in variables.items() if node.kind == "name"]
    for name, vector in [*coded, *((f.name, Vector("factor", f.codes, f.levels)) for f in strata)]:
        if is_flag(vector) and len(vector.levels) and isinstance(label := vector.levels[0], str):
            warn(
                f"{name!r} holds only {label!r} and blanks, and the blank rows are dropped as missing. "
                f'If blank means no, write I({name} == "{label}").'
            )


def _require_text(formula: Any, example: str) -> None:
    if isinstance(formula, str):
        return
    if isinstance(formula, Mapping) or hasattr(formula, "columns"):
        raise RecurrentError(
            "The formula is a table: the arguments are swapped. Pass the formula first, then the data."
        )
    raise RecurrentError(f"A formula must be text, as in {example!r}, not {type(formula).__name__}.")


def evaluate_expression(text: str, table: Any) -> pd.Series:
    """One R expression, such as "age > 50", on each row of a table. A logical with NA has pandas' boolean dtype."""
    _require_text(text, "age > 50")
    sides = split(text)
    if sides.left is not None:
        raise RecurrentError(f"`{text}` is a formula, where an expression such as 'age > 50' is needed.")
    return Scope(as_table(table)).series(sides.right)


class Condition(NamedTuple):
    """An expression as written, the columns that it reads, and its value in each row."""

    label: str
    columns: tuple[str, ...]
    values: pd.Series


def conditions(text: str, table: pd.DataFrame, reading: Container[str]) -> list[Condition]:
    """The parts of an expression that `&` joins, as far as they read one of some columns."""
    found, parts = [], [split(text).right]
    while parts:
        node = parts.pop()
        if node.kind == "group" or node.joins("&"):
            parts += node.args
        elif names := tuple(part.value for part in node.walk() if part.kind == "name" and part.value in reading):
            with collect_warnings():  # the whole expression has given them
                found.append(Condition(node.label, names, Scope(table).series(node)))
    return found


def evaluate(
    formula: str,
    table: Any,
    *,
    response: bool = True,
    count: bool = False,
    extra: Mapping[str, Any] | None = None,
    exclude: Sequence[str] = (),
    cox_terms: bool = False,
) -> Frame:
    """Evaluate an R formula on all rows of a table.

    Parameters
    ----------
    formula : str
        As in "Surv(start, stop, status) ~ trt + age | cluster(id)".
    table : table
        A pandas, polars or Arrow table, or a dict of columns.
    response : bool
        False for a one-sided formula, whose `~` is optional.
    count : bool
        Whether the response may be a count.
    extra : mapping, optional
        Derived columns, by position. They hide table columns of the same name, and `.` leaves them out.
    exclude : sequence of str
        Columns that `.` leaves out, besides those of the response, cluster, strata and offsets.
    cox_terms : bool
        Whether frailty() and tt() are allowed. A caller that allows them must act on `Frame.frailty` and `Frame.tt`.

    Returns
    -------
    Frame
    """
    _require_text(formula, "Surv(time, status) ~ trt" if response else "~ age + sex")
    scope, sides = Scope(as_table(table), extra), split(formula)
    if sides.left is not None and not response:
        raise RecurrentError(f"This formula takes no response. Write it as '~ {sides.right.label}'.")
    if not cox_terms:
        refuse_cox_terms(sides.right)
    dot: tuple[str, ...] = ()
    if sides.reserved is not None:
        left_out = sides.reserved.union(exclude, scope.extra)
        dot = tuple(name for name in scope.names if name not in left_out)
    layout = lay_out(formula, dot)
    outcome = read_response(scope, sides.left, count) if response else None
    scope.memory.clear()  # new rows need nothing that the response or the cluster taught
    scope.in_terms = True

    variables = covariates(scope, (node for term in layout.terms for node in term.variables))
    offsets = tuple(offset(scope, node) for node in layout.offsets)
    before = len(scope.reads)
    strata = all_strata(scope, layout.strata)
    strata_columns, memory = tuple(scope.reads[before:]), dict(scope.memory)
    cluster = scope.factor(only_argument(layout.cluster)) if layout.cluster else None
    frailty = read_frailty(scope, layout.frailty) if layout.frailty else None
    timed = dict.fromkeys(node for node in sides.right.walk() if node.calls("tt") and node in variables)

    _check_flags(variables, strata)
    masks = missing_parts(outcome) if outcome else {}
    for node, variable in [*variables.items(), *zip(layout.offsets, offsets, strict=True)]:
        if variable.missing is not None and not node.calls("strata"):
            masks[variable.label] = variable.missing
    for node in layout.removed:  # R drops rows that miss a subtracted variable too, but not when there is a cluster()
        absent = scope.series(node).isna().to_numpy() if node.kind == "name" else covariate(scope, node).missing
        if absent is not None and cluster is None:
            masks[node.label] = absent
    for factor in [*strata, *([cluster] if cluster else []), *([frailty.group] if frailty else [])]:
        masks[factor.name] = (factor.codes < 0) | masks.get(factor.name, False)
    return Frame(
        formula=formula,
        index=scope.index,
        response=outcome,
        cluster=cluster,
        strata=cross(strata) if strata else None,
        offset=total(offsets),
        missing={name: mask for name, mask in masks.items() if mask.any()},
        columns=_columns_of(list(variables.values())),
        terms=tuple(term.label for term in layout.terms),
        has_intercept=layout.has_intercept,
        frailty=frailty,
        tt=tuple(variables[node].label for node in timed),
        _timed=tuple(timed),
        _layout=layout,
        _variables=variables,
        _offsets=offsets,
        strata_columns=strata_columns,
        _vectors=scope.columns_read(),
        _memory=memory,
    )
