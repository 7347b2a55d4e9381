"""`subgroups`: one analysis repeated within each level of some baseline variables."""

import inspect
import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from recurrent._core.arrays import Bools
from recurrent._core.calls.public import public
from recurrent._core.calls.reading import read_formula
from recurrent._core.data.arguments import as_column, read_subset
from recurrent._core.data.reading import Needs, read_subject, response_of
from recurrent._core.data.tables import as_table
from recurrent.formulas import (
    Factor,
    RecurrentError,
    as_factor,
    borrowed_names,
    collect_warnings,
    column,
    evaluate_expression,
    lending,
    name_rows,
    warn,
)

from .subgroup_counts import Tally, census_of
from .subgroup_effects import Effect
from .subgroup_formulas import Reducible, split_at
from .subgroup_results import Subgroup, Subgroups

_MOST_LEVELS = 100
_FORMULA_OPTIONS = ("adjust", "propensity", "censoring", "outcome", "history")  # whose `~` is optional


@public
def subgroups(
    estimator: Callable[..., Any],
    formula: str,
    data: Any,
    *,
    by: str | Sequence[str] | Mapping[str, str],
    term: str | None = None,
    **options: Any,
) -> Subgroups:
    """Fit the whole trial and then each subgroup on its own, and test whether the effect differs between them.

    A covariate that is constant within a subgroup is left out of that fit. A subgroup that cannot be fitted keeps its
    row, with the reason. Subjects whose level is missing get a row too, which takes no part in the test.

    Parameters
    ----------
    estimator
        A regression such as `negbin`, a comparison of arms such as `aumcf`, or a function of (formula, data) that
        returns one. If it has a `subset` argument, that selects each subgroup; otherwise it gets the subgroup's rows.
    formula, data
        As for the estimator.
    by
        A column or an R expression such as "age >= 65", fixed at entry; a list of them; or {label: one of them}.
    term
        A regression's term or coefficient, by default its first term. For a comparison of arms, a contrast such as
        "difference", by default the ratio.
    options
        Passed to the estimator.
    """
    if not callable(estimator):
        raise RecurrentError(
            f"subgroups takes the estimator itself first, not a {type(estimator).__name__}, as in "
            "subgroups(rc.lwyy, formula, data, by='sex')."
        )
    table, settings = as_table(data), getattr(estimator, "keywords", {}) | options
    with collect_warnings():  # the estimator gives them
        frame = read_formula(formula, table, id=settings.get("id"), weights=settings.get("weights"), count=True)[1]
        subject = read_subject(frame, table, Needs("subgroups", "none", subject=False), settings.get("id"))
        if response_of(frame).is_count and settings.get("id") is None:
            subject = None  # each row is one, whatever the cluster
        chosen = np.ones(len(table), bool) if settings.get("subset") is None else read_subset(settings["subset"], table)
    factors = _read_factors(by, table, chosen, subject)
    with collect_warnings() as said, lending(borrowed_names(partial(estimator, formula, **options))):
        whole = estimator(formula, table, **options)
    for alert in said:
        warn(alert)
    effect = Effect.choose(whole, term, next(iter(frame.terms), ""))
    tally = Tally(whole, effect, frame, table, settings)
    analysis = _Analysis(estimator, formula, table, options, effect)

    def subgroup(variable: str, level: str, members: Bools, tested: bool) -> Subgroup:
        fit, alerts, error, constants = analysis.fit(members)
        if getattr(census_of(whole), "coded_one_two", False) > getattr(census_of(fit), "coded_one_two", True):
            fit, error = None, "There are no events."  # its own rows, all 1, were read as events
        counts = tally.within(members, fit)
        faults = [error] * len(effect.rows) if fit is None else effect.faults(fit, alerts)
        faults = [tally.fault(counts, effect, row, found) for row, found in zip(effect.rows, faults, strict=True)]
        for fault in dict.fromkeys(filter(None, faults)):
            warn(f"Not estimated for {variable} = {level}: {fault}")
        for alert in [] if all(faults) else [alert for alert in alerts if alert not in said]:
            warn(f"For {variable} = {level}: {alert}")
        return Subgroup(variable, level, fit, counts, faults, tested, constants)

    rows = [Subgroup("All", "All", whole, tally.within(chosen, whole), effect.faults(whole, said), False, [])]
    for label, factor in factors.items():
        for code in np.unique(factor.codes[chosen & (factor.codes >= 0)]):
            rows.append(subgroup(label, _label(factor.levels[code]), chosen & (factor.codes == code), True))
        if (missing := chosen & (factor.codes < 0)).any():
            rows.append(subgroup(label, "(missing)", missing, False))
        if frame.cluster is not None and subject is not frame.cluster and _varies(factor, frame.cluster, chosen).any():
            warn(
                f"The levels of '{label}' share values of cluster({frame.cluster.name}), but the test of interaction "
                "takes them as independent. Test it in one model instead, with an interaction term and wald_test."
            )
    if crossed := [name for name in frame.terms if name != effect.term and effect.term in split_at(name, ":")]:
        warn(
            f"With {crossed[0]} in the model, {effect.term} is the effect where the other variable is 0 or at its "
            "reference, and not the average, in every fit that keeps the interaction, the whole trial's included."
        )
    return Subgroups(formula, effect, rows, tally.arms, tally.through)


class _Analysis:
    """The estimator on some of the table's rows."""

    def __init__(
        self, estimator: Callable[..., Any], formula: str, table: pd.DataFrame, options: dict[str, Any], effect: Effect
    ) -> None:
        self._estimator, self._table, self._options = estimator, table, options
        self._names = borrowed_names(partial(estimator, formula, **options))
        keep = [name for part in split_at(effect.term, ":") for name in (part, f"`{part}`", *part.split(", "))]
        self._formula = Reducible(formula, table, keep)
        self._further = {
            name: Reducible(value, table, keep)
            for name, value in (getattr(estimator, "keywords", {}) | options).items()
            if isinstance(value, str) and name != "subset" and ("~" in value or name in _FORMULA_OPTIONS)
        }
        self._takes_subset = "subset" in inspect.signature(estimator).parameters

    def fit(self, members: Bools) -> tuple[Any, list[str], str, list[str]]:
        """The fit or None, its warnings, its error, and the constant variables that were left out."""
        table, options, names = self._table, self._options, self._names
        formula, constants = self._formula.within(members)
        if self._takes_subset:
            options = options | {"subset": members}
        else:
            cut = partial(self._cut, members)
            table, options, names = table[members], *({k: cut(v) for k, v in own.items()} for own in (options, names))
        for name, further in self._further.items():
            text, left_out = further.within(members)
            options, constants = options | ({name: text} if left_out else {}), constants + left_out
        with collect_warnings() as alerts, lending(names):
            try:
                return self._estimator(formula, table, **options), alerts, "", constants
            except Exception as error:  # it worked on the whole trial, so these rows are the cause
                reason = str(error) if isinstance(error, RecurrentError) else f"{type(error).__name__}: {error}"
                return None, alerts, reason, []

    def _cut(self, members: Bools, value: Any) -> Any:
        """The members' part of anything with a value for each row."""
        if isinstance(value, pd.Series | pd.DataFrame):
            return value[members] if value.index.equals(self._table.index) else value
        if isinstance(value, list | tuple) and len(value) == len(members):
            return [own for own, member in zip(value, members, strict=True) if member]
        if getattr(value, "shape", ())[:1] == members.shape and not isinstance(value, type):
            return value[members] if isinstance(value, np.ndarray) else np.asarray(value)[members]
        return value


def _read_factors(by: Any, table: pd.DataFrame, chosen: Bools, subject: Factor | None) -> dict[str, Factor]:
    given = list(by.values() if isinstance(by, Mapping) else by) if pd.api.types.is_list_like(by) else [by]
    if not given or not all(isinstance(text, str) for text in given):
        raise RecurrentError("by= takes a column's name, an expression such as 'age >= 65', or a list of them.")
    factors = {}
    for label, text in zip(map(str, by) if isinstance(by, Mapping) else given, given, strict=True):
        if label == "All":
            raise RecurrentError(f"'All' names the whole trial's row. Give another label: by={{'label': {text!r}}}.")
        is_name = text in table.columns or re.fullmatch(r"[\w. ]*", text)
        values = column(table, text, "by=") if is_name else as_column(evaluate_expression(text, table), table, "by")
        factors[label] = factor = as_factor(values, text)
        if (count := len(np.unique(factor.codes[chosen]))) > _MOST_LEVELS:
            raise RecurrentError(
                f"'{text}' makes {count:,} subgroups, above the limit of {_MOST_LEVELS}. Group its values, as in "
                f"by='{text} > median({text})'."
            )
        if subject is not None and (varies := _varies(factor, subject, chosen)).any():
            raise RecurrentError(
                f"'{text}' changes within a value of '{subject.name}' ({name_rows(table.index, varies)}), so its "
                "subgroups are not separate subjects. Give each subject its value at entry; if the cluster is not the "
                "subject, name the subject with id=."
            )
    return factors


def _varies(factor: Factor, units: Factor, chosen: Bools) -> Bools:
    """The chosen rows whose level is not that of their unit's first."""
    rows, varies = np.flatnonzero(chosen & (units.codes >= 0)), np.zeros(len(chosen), dtype=bool)
    _, first, unit = np.unique(units.codes[rows], return_index=True, return_inverse=True)
    varies[rows] = factor.codes[rows] != factor.codes[rows[first]][unit]
    return varies


def _label(level: Any) -> str:
    return f"{level:.15g}" if isinstance(level, float) else str(level)
