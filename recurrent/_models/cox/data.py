"""The layouts of the models that number a subject's events: PWP and WLW."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from recurrent._core.arrays import Ints, Matrix, compact
from recurrent._core.data.events import EventData
from recurrent._core.data.times import rank_intervals
from recurrent.formulas import MAX_COLUMNS, RecurrentError, Spec

MOST_WLW_ROWS = 50_000_000


def pwp_rows(data: EventData, max_strata: int | None, gap_time: bool) -> tuple[EventData, Ints, list[str]]:
    """Rows stratified by the count of earlier events, each row's event number from 0, and those numbers' labels."""
    earlier = data.earlier(data.events).astype(np.int64)
    number = earlier if max_strata is None else np.minimum(earlier, max_strata - 1)
    labels = [str(k + 1) for k in range(number.max() + 1)]
    if earlier.max() > number.max():
        labels[-1] += "+"
    if gap_time and not data.right_censored:
        # The clock runs from time 0 to the first event, then from the latest event, through any gap.
        latest = np.maximum.accumulate(np.where(data.events > 0, np.arange(len(data)), 0))
        origin = np.where(earlier > 0, data.stop_time[np.roll(latest, 1)], 0.0)
        times, start, stop = rank_intervals(data.start_time - origin, data.stop_time - origin)
        if (vanished := start == stop).any():
            raise RecurrentError(f"In gap time some rows have zero length ({data.name_rows(vanished)}). Remove them.")
        data = replace(data, times=times, start=start, stop=stop)
    return _stratified(data, number, labels), number, labels


def wlw_rows(data: EventData, max_events: int | None) -> tuple[EventData, Ints, list[str]]:
    """A copy of each subject for every event number k, followed from entry to the k-th event; as `pwp_rows`."""
    earlier = data.earlier(data.events).astype(np.int64)
    most = int((earlier + data.events).max())
    n_strata = most if max_events is None else min(most, max_events)
    if (size := np.maximum(n_strata - earlier, 0).sum()) > MOST_WLW_ROWS:
        raise RecurrentError(f"wlw would need {size:,} rows, above the limit of {MOST_WLW_ROWS:,}. Lower max_events.")
    copies = [np.flatnonzero(earlier <= k) for k in range(n_strata)]
    rows, number = np.concatenate(copies), np.repeat(np.arange(n_strata), [len(copy) for copy in copies])
    order = np.argsort(data.subject[rows], kind="stable")
    rows, number = rows[order], number[order]
    labels = [str(k + 1) for k in range(n_strata)]
    stacked = data.take(rows, events=data.events[rows] * (earlier[rows] == number))
    return _stratified(stacked, number, labels), number, labels


def _stratified(data: EventData, number: Ints, labels: list[str]) -> EventData:
    if data.stratum is None or data.stratum_labels is None:
        return replace(data, stratum=number, stratum_labels=pd.Index([f"event {label}" for label in labels]))
    stratum, used = compact(data.stratum * len(labels) + number, data.n_strata * len(labels))
    own = data.stratum_labels
    crossed = [f"{own[code // len(labels)]}, event {labels[code % len(labels)]}" for code in used]
    return replace(data, stratum=stratum, stratum_labels=pd.Index(crossed))


@dataclass(frozen=True)
class EventColumns:
    """Design columns in which some terms have a coefficient for each event number. As in R, those come last.

    New column j is the old column `source[j]`, on the rows of event number `number[j]` or, if that is -1, on all.
    """

    labels: list[str]
    names: list[str]
    terms: dict[str, list[int]]
    source: list[int]
    number: list[int]

    @classmethod
    def plan(cls, spec: Spec, by_event: bool | str | Iterable[str] | None, labels: list[str]) -> "EventColumns":
        split = _chosen_terms(spec, by_event)
        plan = cls(labels, [], {}, [], [])
        for term in sorted(spec.terms, key=lambda term: term in split):
            pairs = [(j, k) for k in (range(len(labels)) if term in split else [-1]) for j in spec.terms[term]]
            plan.terms[term] = list(range(len(plan.names), len(plan.names) + len(pairs)))
            for j, k in pairs:
                plan.names.append(spec.names[j] if k < 0 else f"{spec.names[j]}:event[{labels[k]}]")
                plan.source.append(j)
                plan.number.append(k)
        if len(plan.names) > MAX_COLUMNS:
            raise RecurrentError(
                f"by_event= would make {len(plan.names):,} columns, above the limit of {MAX_COLUMNS:,}. "
                "Cap the number of events with max_strata= or max_events=."
            )
        return plan

    def expand(self, design: Matrix, number: Ints) -> Matrix:
        if max(self.number, default=-1) < 0:
            return design
        out = np.empty((len(design), len(self.names)), order="F")
        for column, (j, k) in enumerate(zip(self.source, self.number, strict=True)):
            out[:, column] = design[:, j] if k < 0 else design[:, j] * (number == k)
        return out


def _chosen_terms(spec: Spec, by_event: bool | str | Iterable[str] | None) -> list[str]:
    if by_event is None or isinstance(by_event, bool):
        return list(spec.terms) if by_event else []
    known = {term.replace(" ", ""): term for term in spec.terms}
    asked = list(by_event) if isinstance(by_event, Iterable) and not isinstance(by_event, str) else [by_event]
    if unknown := [term for term in asked if str(term).replace(" ", "") not in known]:
        raise RecurrentError(f"by_event= names {unknown[0]!r}, which is not among the terms {list(spec.terms)}.")
    return [known[term.replace(" ", "")] for term in asked]
