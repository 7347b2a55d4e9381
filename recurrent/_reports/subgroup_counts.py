"""The subjects and events of each arm within a subgroup, whether or not it can be fitted."""

import re
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from recurrent._core.arrays import Bools, Ints
from recurrent._core.calls.follow_up import EstimatedWeights
from recurrent._core.data.counts import read_counts
from recurrent._core.data.events import Census, EventData
from recurrent._core.data.reading import Needs, read_events, response_of
from recurrent._core.data.status import Codes
from recurrent._core.data.times import count_through
from recurrent.formulas import Frame, RecurrentError, collect_warnings, evaluate

from .subgroup_effects import Effect, about
from .subgroup_formulas import split_at

_MOST_ARMS = 6


def census_of(fit: Any) -> Census | None:
    arms = about(fit, "arms")
    census: Census | None = about(fit, "census") if arms is None else arms.data.census
    return census


class Tally:
    """The rows of the whole trial's fit, by arm. `arms` is empty where the term is no arm, such as a dose."""

    def __init__(self, fit: Any, effect: Effect, frame: Frame, table: pd.DataFrame, options: dict[str, Any]) -> None:
        self.arms: list[str] = []
        self._name = split_at(effect.term, ":")[0]
        self.through: float | None = None
        self._rows = rows = _rows_of(fit, frame, table, options)
        if rows is None:
            return
        self._arm, self._events = np.zeros(len(rows), dtype=np.int64), rows.events
        if (arms := about(fit, "arms")) is not None and arms.data is rows:
            self._arm, self.arms = arms.of_subject[rows.subject], list(map(str, arms.labels))
            last = float(np.max(about(fit, "times")))
            if 0 < last < rows.times[-1] and not about(fit, "log_arms"):
                self.through, self._events = last, rows.events * (rows.stop < count_through(rows.times, last))
        elif (found := _arms_of(self._name, table, rows)) is not None:
            self._arm, self.arms = found

    def within(self, members: Bools, fit: Any) -> dict[str, float]:
        """`subjects` and `events`, and both for each arm, as in `events[placebo]`."""
        rows, census = self._rows, census_of(fit)
        names = [f"{noun}{arm}" for arm in ("", *(f"[{arm}]" for arm in self.arms)) for noun in ("subjects", "events")]
        counts = dict.fromkeys(names, np.nan)
        if rows is not None:
            own, known = members[rows.position], rows.census.subjects is not None
            groups = [own, *(own & (self._arm == arm) for arm in range(len(self.arms)))]
            found = [
                (np.count_nonzero(np.bincount(rows.subject[group])) if known else np.nan, self._events[group].sum())
                for group in groups
            ]
            if census is None or (
                np.isclose(rows.events[own].sum(), census.events) and (not known or census.subjects == found[0][0])
            ):
                return dict(zip(names, np.array(found, dtype=float).ravel().tolist(), strict=True))
        if census is not None:  # the fit used other rows, whose arms are unknown here
            counts |= {"subjects": census.subjects or np.nan, "events": census.events}
        return counts

    def fault(self, counts: dict[str, float], effect: Effect, row: str, found: str) -> str:
        """What the counts of a row's two arms say against its estimate, or else the fault already `found`."""
        own = [arm for arm in self.arms if re.search(rf"(\[T\.| = ){re.escape(arm)}(\]|$| at )", row)]
        reference = [arm for arm in self.arms if arm in effect.references.values()]
        arms = reference + own if reference and own else self.arms
        # One subject says nothing of an arm's spread, and a sandwich would take it for none.
        checks = [("subjects", 0, "No subjects"), ("events", 0, "No events"), ("subjects", 1, "Only one subject")]
        for noun, count, words in checks:
            lacking = [arm for arm in arms if counts[f"{noun}[{arm}]"] == count]
            if lacking and (noun == "subjects" or effect.logged or found):
                return f"{words} with {self._name} = {' or '.join(lacking)}."
        return found


def _rows_of(fit: Any, frame: Frame, table: pd.DataFrame, options: dict[str, Any]) -> EventData | None:
    """The rows that the fit kept, if they are this table's and hold its events; or else the table read afresh."""
    arms, census = about(fit, "arms"), census_of(fit)
    rows: EventData | None = getattr(fit, "_rows", None) if arms is None else arms.data
    if rows and census and rows.index.equals(table.index) and np.isclose(rows.events.sum(), census.events):
        if frame.cluster is None or options.get("id") is not None or response_of(frame).is_count:
            return rows
        if frame.cluster.levels[frame.cluster.codes[rows.position]].equals(rows.subject_labels[rows.subject]):
            return rows
    given: dict[str, Any] = {name: options.get(name) for name in ("id", "subset", "weights")}
    if isinstance(given["weights"], EstimatedWeights):
        given["weights"] = None
    needs = Needs("subgroups", "none", subject=False, events=False, outcome=None)
    codes = Codes.declare(options.get("event", 1), options.get("terminal"), options.get("censored", 0))
    # A wrapper may declare its codes out of sight. The guess that 1 is the event is checked against each fit.
    guess = Codes({1: 1.0}, (), tuple(code for code in response_of(frame).status.dropna().unique() if code != 1))
    for attempt in (codes, *[guess] * (census is not None)):
        try:
            with collect_warnings():
                read = read_counts if response_of(frame).is_count else partial(read_events, codes=attempt)
                rows = read(frame, table, needs, **given)
        except RecurrentError:
            continue
        return rows if census is None or np.isclose(rows.events.sum(), census.events) else None
    return None


def _arms_of(variable: str, table: pd.DataFrame, rows: EventData) -> tuple[Ints, list[str]] | None:
    """Each row's arm, where the variable is a factor or has two values."""
    try:
        with collect_warnings():
            frame = evaluate(f"~ {variable}", table, response=False)
            factor = frame.groups()
            if factor is None:
                return None
            used, arm = np.unique(factor.codes[rows.position], return_inverse=True)
            if len(used) > _MOST_ARMS or len(rows.design(frame).names) != len(used) - 1:
                return None
    except RecurrentError:  # a basis, or a column that the estimator made
        return None
    return arm, [f"{level:g}" if isinstance(level, float) else str(level) for level in factor.levels[used]]
