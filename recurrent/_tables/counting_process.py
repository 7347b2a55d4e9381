"""`counting_process`: from records of occurrences to (start, stop] rows."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from recurrent._core.arrays import Bools, Floats, Ints, run_starts
from recurrent._core.data.arguments import check_choice
from recurrent._core.data.times import rank_times
from recurrent.formulas import RecurrentError, name_rows, warn

from .codes import CENSORING, DEATH, EVENT, Endings
from .columns import read_records, read_table, take_rows
from .intervals import pair, run_ends
from .records import Records, Request, from_occurrences, from_two_tables
from .scale import DECADE, are_day_numbers

# The length of the row that holds a death during time out, as a share of the largest time: too short to add time
# at risk that matters, and long enough not to be taken for round-off.
_MOMENT = 1e-6


def counting_process(
    data: Any,
    *,
    id: str,
    time: Any,
    status: str | None = None,
    subjects: Any = None,
    entry: Any = None,
    end: Any = None,
    final_status: str | None = None,
    origin: Any = None,
    terminal: Any = None,
    censored: Any = 0,
    time_out: Any = None,
    first_day: int = 0,
) -> pd.DataFrame:
    """Turn records of occurrences into (start, stop] rows.

    Either `data` has a row for each event and one for each subject's censoring or death, told apart by `status`;
    or `data` holds the events alone, and `subjects` has one row a subject with the `end` of follow-up; or
    `data` has one row a subject, with its `end` and a column for each event's time.

    Parameters
    ----------
    data : DataFrame or path
        One row per occurrence, in any order.
    id : str
        The subject's column, in both tables. Padding does not count, and beside numbers "007" is 7.
    time : str, list of str or array-like
        When each occurrence happened: numbers, timedeltas (days) or dates, which may be text. A list names the
        columns of a wide table, in which an empty cell is no event.
    status : str, optional
        The column of codes in `data`, numbers or text. A code that is neither `censored` nor `terminal` is an
        event. With `subjects` it may be left out: the result then has 0 for censoring, 1 for an event, and 2
        for death (2, 3, ... if `terminal` lists several codes).
    subjects : DataFrame or path, optional
        One row a subject. Subjects without events stay, and their other columns are carried to every row.
    entry : str, array-like or scalar, optional
        The start of follow-up, in `subjects` if given and otherwise in `data`. The origin by default.
    end : str, array-like or scalar, optional
        The end of follow-up, in `subjects`.
    final_status : str, optional
        The column of `subjects` that says how follow-up ended, by a `censored` or `terminal` code. Without it,
        every subject is censored.
    origin : str, array-like or scalar, optional
        Time zero, found where `entry` is. By default dates become days since entry, and numbers stay as they
        are, so that a numeric `entry` is late entry. Beside a date, numbers are taken as days since the origin.
    terminal : code or list of codes, optional
        The codes for death.
    censored : code or list of codes, default 0
        The codes for the end of follow-up alive.
    time_out : float, timedelta, str or array-like, optional
        How long a subject is out of the risk set after each event: one length, or a column of `data`. An event
        before entry or during time out is not counted, but its own time out applies.
    first_day : {0, 1}, default 0
        With 1, times are study days as trials count them: an event on the day of entry is at time 1, and the last
        day counts in full. Hours are ignored, and `origin` is `entry` by default, for numbers too. Numbers beside
        dates are study days already, unless one of them is 0.

    Returns
    -------
    pandas.DataFrame
        The id, `start`, `stop`, the status and the other columns, sorted by subject and time. Further occurrences
        at one instant are zero-length rows after the row that ends there, events before death. The other columns
        of `data` go to the row that their record ends; for a name in both tables, `subjects` has its way, and a
        column of `data` that repeats one of `subjects` under another name is completed from it. A death at time 0
        is a row (0, 0]. A death during time out gets a row a millionth of the longest follow-up in length.

    Warns
    -----
    RecurrentWarning
        For every record that is left out (at or before entry, after the end, during time out, without a time, of
        an unknown subject), for a death during time out, and for subjects with no end or no time at risk.
        Also for numbers that look like dates, and for signs that the subjects without events would be lost.

    Examples
    --------
    >>> rows = rc.counting_process(rc.datasets.load("valve_seat"), id="id", time="time", status="status")
    """
    check_choice(first_day, "first_day", (0, 1))
    codes = Endings.declare(terminal, censored)
    request = Request(id, time, status, entry, end, final_status, origin, time_out, first_day, codes)
    table = read_table(data) if subjects is None else read_records(data)
    if subjects is None and request.wide_columns(table):
        if end is None or status is not None:
            raise RecurrentError(
                "With several columns in time=, give the end of follow-up as end=, and how it ended as final_status= "
                "in place of status=."
            )
        subjects = table
    records = (
        from_occurrences(table, request) if subjects is None else from_two_tables(table, read_table(subjects), request)
    )
    records, back_at = _repair_round_off(records)
    may_end = _may_end_follow_up(records) if terminal is None and subjects is None else records.kind == DEATH
    order = _sort(records, may_end)
    order = _within_follow_up(records, order, may_end, first_day)
    kept, start = _intervals(records, order, back_at, first_day)

    absent = np.bincount(records.subject[kept], minlength=len(records.ids)) == 0
    if absent.any():
        warn(
            f"Left out {name_rows(records.ids, absent, 'subject')}, with no time at risk.{_day_one(records, first_day)}"
        )
    made = {
        id: records.ids_as_given.take(records.subject[kept]),
        "start": start,
        "stop": records.time[kept],
        status or "status": records.status.array.take(kept),
    }
    return pd.concat([pd.DataFrame(made), take_rows(records.covariates, kept)], axis=1)


def _repair_round_off(records: Records) -> tuple[Records, Floats]:
    """The records with near-ties made exact, and the time at which each one's time out ends."""
    distinct, rank = rank_times(np.concatenate([records.time, records.time + records.time_out, records.entry]))
    time, back_at, entry = np.split(distinct[rank], [len(records.time), 2 * len(records.time)])
    return replace(records, entry=entry, time=time), back_at


def _may_end_follow_up(records: Records) -> Bools:
    """The records whose code could be an undeclared death: no subject has it twice, or has a later record."""
    code = pd.factorize(records.status)[0]
    latest = pd.Series(records.time).groupby(records.subject).transform("max").to_numpy()
    recurs = (records.time < latest) | pd.DataFrame({"subject": records.subject, "code": code}).duplicated().to_numpy()
    return ~np.isin(code, code[recurs])


def _sort(records: Records, may_end: Bools) -> Ints:
    """By subject and time; at one instant events, then death, then censoring, each in the order of their codes."""
    code = pd.factorize(records.status, sort=True)[0]
    return np.lexsort((code, may_end, records.kind, records.time, records.subject))


def _within_follow_up(records: Records, order: Ints, may_end: Bools, first_day: int) -> Ints:
    """Drop the events after a subject's end, and the second record of the same end."""
    subject, time, kind = records.subject, records.time, records.kind
    closing = order[kind[order] != EVENT]
    first = run_starts(subject[closing])
    end = np.full(len(records.ids), np.inf)
    end[subject[closing[first]]] = time[closing[first]]
    late = time > end[subject]
    if (twice := late & (kind != EVENT)).any():
        raise RecurrentError(
            f"Follow-up ends more than once for {records.name_subjects(twice)} ({name_rows(records.labels, twice)}). "
            "Keep one record of censoring or death a subject."
        )
    if (backwards := end <= records.entry if first_day else end < records.entry).any():
        raise RecurrentError(
            f"Follow-up ends before entry for {name_rows(records.ids, backwards, 'subject')}. Check the times, or "
            "give an earlier entry=."
        )
    last = order[run_ends(subject[order])]
    if (unclosed := np.isinf(end) & ~may_end[last]).any():
        warn(
            f"No record of censoring or death for {name_rows(records.ids, unclosed, 'subject')}, so follow-up stops "
            "at the last event, which overstates the rate. Add the records, or declare censored= and terminal=."
        )
    _report(records, np.flatnonzero(late), "after the end of follow-up")
    keep = (kind == EVENT) & ~late
    keep[closing[first]] = True
    return order.compress(keep[order])


def _intervals(records: Records, order: Ints, back_at: Floats, first_day: int) -> tuple[Ints, Floats]:
    """The records that end a row, and where those rows start."""
    subject, time, kind = records.subject[order], records.time[order], records.kind[order]
    entry = records.entry[subject]
    leads = run_starts(pair(subject, time))
    leader = np.flatnonzero(leads)[np.cumsum(leads) - 1]

    def latest_before(values: Floats) -> Floats:
        """The largest value among the subject's records at earlier instants, or entry if that is later."""
        running = pd.Series(values).groupby(subject).cummax().to_numpy()
        latest: Floats = np.maximum(entry, np.where(run_starts(subject), -np.inf, np.roll(running, 1)))[leader]
        return latest

    resumed = latest_before(back_at[order])
    at_risk, early = time > resumed, time <= entry
    died_at_zero = (kind == DEATH) & (time == 0) & (entry == 0)
    lost = early & (kind != CENSORING) & ~died_at_zero
    remedy = _day_one(records, first_day) if (time == entry)[lost].any() else ""
    _report(records, order[lost], "before the day of entry" if first_day else "at or before entry", remedy)
    _report(records, order[~at_risk & ~early & (kind == EVENT)], "during time out")
    start = np.where(leads, resumed, time)
    died_out = ~at_risk & ~early & (kind == DEATH)
    if died_out.any():
        start[died_out] = np.maximum(latest_before(time), time - _MOMENT * np.abs(time).max())[died_out]
        warn(
            f"Death during time out for {name_rows(records.ids, subject[died_out], 'subject')}: each is back at risk "
            "for a moment, so that the death counts. Other time out is missing from the risk sets for death too."
        )
    keep = (at_risk & (leads | (kind != CENSORING))) | died_out | died_at_zero
    return order[keep], start[keep]


def _day_one(records: Records, first_day: int) -> str:
    """The remedy for records at the very time of entry. Late entry stays so only if the origin is given."""
    if first_day:
        return ""
    late = records.entry.any() and not are_day_numbers(records.entry, DECADE)
    keep_scale = " (with origin=0 if there is no origin= yet, to keep late entry)" if late else ""
    return f" If times are days, first_day=1{keep_scale} counts the day of entry as a day at risk."


def _report(records: Records, lost: Ints, reason: str, remedy: str = "") -> None:
    """Warn of records that end no row. Deaths are named by subject, since they may come from either table."""
    events, deaths = lost[records.kind[lost] == EVENT], lost[records.kind[lost] == DEATH]
    if len(events):
        warn(
            f"Left out {len(events)} event{'s' * (len(events) > 1)} {reason} ({name_rows(records.labels, events)} of "
            f"data). Check the times if that is not intended.{remedy}"
        )
    if len(deaths):
        warn(f"Left out the death of {name_rows(records.ids, records.subject[deaths], 'subject')}, {reason}.{remedy}")
