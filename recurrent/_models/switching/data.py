"""The periods of the weights, and the matching of outcome rows to them by subject and time."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from recurrent._core.arrays import Bools, Floats, Ints, run_bounds, run_starts
from recurrent._core.data.cutting import MOST_ROWS, cut_at, cut_rows
from recurrent._core.data.events import EventData
from recurrent._core.data.status import Codes, read_status
from recurrent._core.data.times import count_before, count_through, slack
from recurrent.formulas import Factor, RecurrentError, Response

AFTER = "after the intercurrent event"
_FEW_CUTS, _CUTS_A_ROW = 100_000, 10


def after_first_event(response: Response, subject: Factor, codes: Codes | None) -> tuple[Bools, int]:
    """The rows after a subject's first event, or that take no time and hold none; and how many subjects have one."""
    start = response.start_or_zero
    known = np.flatnonzero(response.status.notna().to_numpy() & (subject.codes >= 0) & ~np.isnan(response.stop))
    if not len(known):
        return np.zeros(len(start), dtype=bool), 0
    events, died, _ = read_status(response.status, known, response.status_name, codes)
    marked = known[events > 0]
    first = np.full(len(subject.levels) + 1, np.inf)
    np.minimum.at(first, subject.codes[marked], response.stop[marked])
    margin, first = slack(response.stop[known]), first[subject.codes]
    instant = start == response.stop
    instant[marked] = instant[known[died]] = False
    after = ((start >= first - margin) & (response.stop > first + margin)) | (instant & (start > np.nanmin(start)))
    return np.asarray(after), len(np.unique(subject.codes[marked]))


def last_stops(subject: Factor, stop: Floats) -> pd.Series:
    """Where each subject's rows end in the table; infinite if a stop is missing."""
    end = np.full(len(subject.levels) + 1, -np.inf)
    np.maximum.at(end, subject.codes, np.nan_to_num(stop, nan=np.inf))
    return pd.Series(end[:-1], subject.levels)


def equal_periods(data: EventData, length: float) -> EventData:
    """A row for each multiple of `length` that a subject is followed into, with the covariates at its beginning."""
    low, high = np.floor(data.start_time.min() / length), np.ceil(data.times[-1] / length)
    remedy = "Use a longer period for every=."
    if high - low > MOST_ROWS:
        raise RecurrentError(f"every={length:g} makes more than {MOST_ROWS:,} periods. {remedy}")
    parts, period = cut_at(data, np.arange(low, high + 1) * length, remedy)
    bounds = run_bounds(parts.is_first | run_starts(period))
    last = bounds[1:] - 1
    return parts.take(bounds[:-1], stop=parts.stop[last], events=parts.events[last], died=parts.died[last])


def switch_times(rows: EventData) -> Floats:
    return np.asarray(rows.times[np.unique(rows.stop[rows.events > 0])])


def cut_at_switches(rows: EventData) -> EventData:
    """Periods in which the weight of a Cox model is constant."""
    remedy = (
        "Only lwyy's estimates, with weights that are not truncated, need no such rows. "
        "Give ipw model='logistic' with every=."
    )
    return cut_at(rows, switch_times(rows), remedy)[0]


def cox_periods(rows: EventData, constant: bool) -> tuple[EventData, bool]:
    """Periods for Cox models, and whether the weights drift within them, as they do where cutting would cost more."""
    times = switch_times(rows)
    through = count_before(times, rows.stop_time)
    inside = np.maximum(through - count_through(times, rows.start_time), 0)
    if constant or inside.sum() <= max(_FEW_CUTS, _CUTS_A_ROW * len(rows)):
        return cut_at_switches(rows), False
    # One who dies is at risk of every earlier switch, and only the time after the last of those is not modelled.
    return cut_rows(rows, times, np.maximum(through - 1, 0), np.minimum(inside, rows.died), "")[0], True


def find_rows(rows: EventData, subject: Ints, time: Floats, *, after: bool = False) -> Ints:
    """The row that holds each time or, if `after`, the moment after it. Beyond a subject's last comes the next row."""
    rank = (count_through if after else count_before)(rows.times, time)
    width = len(rows.times) + 1
    return np.searchsorted(rows.subject * width + rows.stop, subject * width + rank)


@dataclass(frozen=True, eq=False)
class Periods:
    """Each row of `rows` is a period. `table_end` is where each subject's rows ended before any were dropped."""

    rows: EventData
    table_end: pd.Series

    @cached_property
    def switched(self) -> Bools:
        return self.rows.events[self.rows.last] > 0

    @cached_property
    def end(self) -> Floats:
        return self.rows.times[self.rows.stop[self.rows.last]]

    @cached_property
    def margin(self) -> float:
        return slack(self.rows.times)

    def subjects(self, factor: Factor) -> Ints:
        """The number here of each table row's subject, or -1."""
        return np.asarray(np.append(self.rows.subject_labels.get_indexer(factor.levels), -1)[factor.codes])

    def align(self, data: EventData, subject: Ints) -> tuple[EventData, Ints]:
        """Outcome rows cut to lie in one period each, and those periods. `subject` maps the outcome's subjects here."""
        own, rows = subject[data.subject], self.rows
        pairs = (own, rows.subject), (data.times, rows.times), (data.start, rows.start), (data.stop, rows.stop)
        if all(np.array_equal(*pair) for pair in pairs):  # the weights' own table
            return data, np.arange(len(data))
        first, last = find_rows(rows, own, data.start_time, after=True), find_rows(rows, own, data.stop_time)
        remedy = "Give ipw a longer period with every=."
        parts, period = cut_rows(
            data, self.rows.stop_time, np.minimum(first, last), np.maximum(last - first, 0), remedy
        )
        if (beyond := period > self.rows.last[subject[parts.subject]]).any():
            parts, period = parts.take(np.flatnonzero(~beyond)), period[~beyond]
        census = replace(parts.census, events=float(parts.events.sum()), deaths=int(np.count_nonzero(parts.died)))
        return replace(parts, census=census), period
