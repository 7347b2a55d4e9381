"""The table that `tmerge` grows: subjects' intervals, cut and filled one addition at a time."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from recurrent._core.arrays import Bools, Floats, Ints, run_starts
from recurrent.formulas import RecurrentError, as_number, name_rows, warn

from .additions import Addition
from .columns import take_rows
from .intervals import cut_rows, pair

_PLACES = ("early", "late", "gap", "within", "boundary", "leading", "trailing")
_EARLY, _LATE, _GAP, _WITHIN, _BOUNDARY, _LEADING, _TRAILING = range(len(_PLACES))


class Updates(NamedTuple):
    """The records of one addition, sorted by subject and time. `values` keeps the index labels of `data2`."""

    subject: Ints
    time: Floats
    values: pd.Series


@dataclass
class Timeline:
    """Rows sorted by subject and time, with the names of the columns that are events and covariates."""

    table: pd.DataFrame
    subject: Ints
    start: Floats
    stop: Floats
    events: list[str] = field(default_factory=list)
    covariates: list[str] = field(default_factory=list)

    @property
    def entry(self) -> Floats:
        """The start of each subject's first row."""
        return self.start[run_starts(self.subject)]

    def add(self, name: str, addition: Addition, updates: Updates, initial: Any) -> dict[str, int]:
        """Cut the rows at the updates' times, fill column `name`, and count where the times fell."""
        row, place = self._locate(updates)
        key = pair(updates.subject, updates.time)
        tied = ~run_starts(key)
        cuts = (place == _WITHIN) & ~tied
        self._cut(row[cuts], updates.time[cuts])
        if addition.is_event:
            _report_lost_events(name, addition, updates, place, tied)
            self._mark_events(name, addition, updates)
        else:
            self._carry_forward(name, addition, updates, initial)
        counts = np.bincount(place, minlength=len(_PLACES)).tolist()
        return dict(zip(_PLACES, counts, strict=True)) | {"tied": int(tied.sum())}

    def _locate(self, updates: Updates) -> tuple[Ints, Ints]:
        """For each time, its subject's first row that stops at or after it, and the time's place in follow-up."""
        subject, time = updates.subject, updates.time
        row = np.searchsorted(pair(self.subject, self.stop), pair(subject, time))
        owner, start, stop = np.r_[self.subject, -1, -1], np.r_[self.start, np.nan, np.nan], np.r_[self.stop, np.nan]
        touches_next = (owner[row + 1] == subject) & (start[row + 1] == time)
        places = {
            _LATE: owner[row] != subject,
            _EARLY: time < self.entry[subject],
            _GAP: time < start[row],
            _LEADING: time == start[row],
            _WITHIN: time < stop[row],
            _BOUNDARY: touches_next,
        }
        return row, np.select(list(places.values()), list(places), _TRAILING)

    def _cut(self, row: Ints, at: Floats) -> None:
        if not len(row):
            return
        source, self.start, self.stop, last = cut_rows(self.start, self.stop, row, at)
        self.subject, self.table = self.subject[source], take_rows(self.table, source)
        for name in self.events:
            self.table[name] = self.table[name].where(last, no_event(self.table[name]))

    def _mark_events(self, name: str, addition: Addition, updates: Updates) -> None:
        if addition.kind == "cumevent":
            adds = (updates.values != 0).to_numpy()
            updates = Updates(updates.subject[adds], updates.time[adds], _running_total(name, updates)[adds])
        key, ends = pair(updates.subject, updates.time), pair(self.subject, self.stop)
        found = np.searchsorted(key, ends, side="right") - 1
        found[np.r_[key, np.nan][found] != ends] = -1
        if name in self.events:
            before = self.table[name]
        else:
            self._claim(name)
            self.events.append(name)
            before = _constant(no_event(updates.values), updates.values, len(found))
        self.table[name] = _overlay(name, before, updates.values, found)

    def _carry_forward(self, name: str, addition: Addition, updates: Updates, initial: Any) -> None:
        if name in self.events:
            raise RecurrentError(f"{name!r} is an event, and cannot become a covariate. Choose another name.")
        found = np.searchsorted(pair(updates.subject, updates.time), pair(self.subject, self.start), side="right") - 1
        found[np.r_[updates.subject, -1][found] != self.subject] = -1
        values = _running_total(name, updates) if addition.kind == "cumtdc" else updates.values
        if name in self.covariates or (addition.kind == "cumtdc" and name in self.table):
            before = self.table[name]
        else:
            self._claim(name)
            before = _constant(initial, values, len(found))
        if name not in self.covariates:
            self.covariates.append(name)
        if addition.kind == "cumtdc":
            before = _numeric(before, name)
            self.table[name] = before.where(found < 0, before.fillna(0) + np.append(values.to_numpy(), 0)[found])
        else:
            self.table[name] = _overlay(name, before, values, found)

    def _claim(self, name: str) -> None:
        if name in self.table:
            warn(f"tmerge replaces the column {name!r} of data1. Choose another name to keep both.")
        if name in self.covariates:
            self.covariates.remove(name)


def no_event(values: pd.Series) -> Any:
    """What an event column holds on a row without an event."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values.cat.categories[0] if len(values.cat.categories) else None
    blanks = {"boolean": False, "string": "", "integer": 0, "floating": 0, "mixed-integer-float": 0, "empty": 0}
    return blanks.get(pd.api.types.infer_dtype(values))


def _numeric(values: pd.Series, name: str) -> pd.Series:
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "iub":
        return values.astype(np.int64)
    return pd.Series(as_number(values, name), index=values.index)


def _running_total(name: str, updates: Updates) -> pd.Series:
    return _numeric(updates.values, name).groupby(updates.subject).cumsum(skipna=False)


def _constant(value: Any, like: pd.Series, length: int) -> pd.Series:
    """`value` repeated, in the type of `like` where that can hold it."""
    if pd.isna(value):
        empty = like.iloc[:0].reset_index(drop=True)
        return (empty.astype("boolean") if like.dtype == bool else empty).reindex(range(length))
    if isinstance(like.dtype, pd.CategoricalDtype):
        levels = list(like.cat.categories)
        dtype = pd.CategoricalDtype(levels if value in levels else [value, *levels], like.cat.ordered)
        return pd.Series(value, index=range(length), dtype=dtype)
    return pd.Series(value, index=range(length))


def _overlay(name: str, before: pd.Series, values: pd.Series, found: Ints) -> pd.Series:
    """`values[found]`, or `before` where `found` is -1."""
    kept, new = before[found < 0], values.iloc[found[found >= 0]].set_axis(np.flatnonzero(found >= 0))
    if not len(new):
        return before
    if kept.notna().any() and new.notna().any() and _holds_text(kept) != _holds_text(new):
        raise RecurrentError(f"{name!r} would mix text with numbers. Give all its values, and init=, one type.")
    if isinstance(kept.dtype, pd.CategoricalDtype) and isinstance(new.dtype, pd.CategoricalDtype):
        levels = kept.cat.categories.union(new.cat.categories, sort=False)
        kept, new = kept.cat.set_categories(levels), new.cat.set_categories(levels)
    return pd.concat([kept, new]).sort_index() if len(kept) else new


def _holds_text(values: pd.Series) -> bool:
    return isinstance(no_event(values), str)


def _report_lost_events(name: str, addition: Addition, updates: Updates, place: Ints, tied: Bools) -> None:
    outside = np.isin(place, (_EARLY, _LATE, _GAP, _LEADING))
    overwritten = np.roll(tied, -1) & ~outside & (addition.kind == "event")
    real = ~updates.values.isin([no_event(updates.values)]).to_numpy()
    reasons = {"outside follow-up": outside & real, "replaced by another at the same time": overwritten & real}
    lost = [
        f"{where.sum()} {reason} ({name_rows(updates.values.index, where)} of data2)"
        for reason, where in reasons.items()
        if where.any()
    ]
    if lost:
        kept = (overwritten | (place == _LEADING)) & real
        remedy = " counting_process keeps tied events, and with first_day=1 those on the day of entry." * bool(
            kept.any()
        )
        warn(
            f"Events left out of {name!r}, as in R: {'; '.join(lost)}. "
            f"Remove them from data2 if that is intended.{remedy}"
        )
