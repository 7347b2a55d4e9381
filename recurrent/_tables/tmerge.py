"""`tmerge`: merge events and time-dependent covariates into (start, stop] rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from recurrent._core.arrays import Floats, Ints, run_starts
from recurrent.formulas import RecurrentError, column, name_rows, warn

from .additions import Addition
from .clock import Clock, write_times
from .columns import read_records, read_table, read_values, refuse_rows, take_rows
from .ids import match_ids, read_ids
from .timeline import Timeline, Updates

_NOTE = "tmerge"


@dataclass(frozen=True)
class _Options:
    tstartname: str = "tstart"
    tstopname: str = "tstop"
    idname: str | None = None
    delay: float = 0
    na_rm: bool = True
    tdcstart: Any = None
    events: Sequence[str] | None = None


def tmerge(
    data1: Any,
    data2: Any,
    *,
    id: str,
    tstart: Any = None,
    tstop: Any = None,
    options: Mapping[str, Any] | None = None,
    **additions: Addition | Sequence[Addition],
) -> pd.DataFrame:
    """Merge events and time-dependent covariates into (start, stop] rows, as R's `tmerge` does.

    The first call sets each subject's follow-up, from `tstop` or else from the time of the first `event`. Later
    calls take an earlier result as `data1`, cut its rows at the new times, and fill in the new columns.

    Parameters
    ----------
    data1 : DataFrame or path
        One row a subject in the first call; afterwards, the result of an earlier call.
    data2 : DataFrame or path
        The table in which `tstart`, `tstop` and the additions find their columns. Text that names no column is
        read as an R expression, such as ``"pmin(ivstop + 6, days)"``.
    id : str
        The subject's column, in both tables.
    tstart, tstop : str, array-like or scalar, optional
        First call only: the start (0 by default) and end of follow-up for each row of `data2`, as numbers,
        timedeltas (days) or dates. Several rows for a subject give several intervals.
    options : dict, optional
        ``"tstartname"``, ``"tstopname"``: the names of the interval's columns. ``"idname"``: the subject's column in
        `data1`, if it differs. ``"delay"``: how long after its time a covariate changes, for times after the
        subject's entry. ``"na_rm"`` (or ``"na.rm"``; True): skip records whose value is missing. ``"tdcstart"``: the
        default of `init`. ``"events"``: the event columns of a `data1` that `tmerge` did not make.
    **additions
        ``name=rc.event(...)``, ``rc.cumevent(...)``, ``rc.tdc(...)`` or ``rc.cumtdc(...)``, applied in order. Where R
        repeats a name, give a list.

    Returns
    -------
    pandas.DataFrame
        The columns of `data1`, `tstart`, `tstop` and the additions. ``pd.DataFrame(result.attrs["tcount"]).T`` is
        R's table of where the new times fell.

    Warns
    -----
    RecurrentWarning
        For the records that R discards without a word: events outside follow-up or tied with another, and
        subjects that are not in `data1`.

    Examples
    --------
    >>> base = pd.DataFrame({"id": [1, 2], "days": [90, 60]})
    >>> visits = pd.DataFrame({"id": [1, 1], "day": [20, 50]})
    >>> rows = rc.tmerge(base, base, id="id", tstop="days")
    >>> rows = rc.tmerge(rows, visits, id="id", visit=rc.event("day"), earlier=rc.cumtdc("day"))
    """
    base, records = read_table(data1), read_records(data2)
    note = base.attrs.get(_NOTE)
    if note and not {note["tstartname"], note["tstopname"]} <= set(base.columns):
        note = None
    chosen = _read_options(options, note)
    id_name = chosen.idname or (note["idname"] if note and id not in base else id)
    steps = _read_additions(additions, {id_name, chosen.tstartname, chosen.tstopname})
    ids1, ids2 = read_ids(base, id_name, "data1"), read_ids(records, id, "data2")
    clock = Clock(**note.get("clock", {})) if note else Clock()

    if note is None and chosen.events is None:
        one_each = ids1.is_unique and ids2.is_unique and len(ids1) == len(ids2)
        end = _first_stop(tstop, steps, base, chosen, one_each)
        line, dated = _begin(base, ids1, records, ids2, tstart, end, clock)
        if tstop is None:
            _warn_of_replaced(line, dated, chosen, tstart is not None)
    elif tstart is not None or tstop is not None:
        raise RecurrentError("tstart= and tstop= belong to the first call, and data1 has its intervals already.")
    else:
        line, dated = _resume(base, ids1, chosen, note, clock)
    for name in (chosen.tstartname, chosen.tstopname):
        line.table[name] = 0.0  # takes its place among the columns, before the additions

    subject = match_ids(
        ids2, read_ids(line.table[[id_name]][run_starts(line.subject)], id_name, "data1"), "data2", "data1"
    )
    if (subject < 0).any():
        warn(f"Left out {name_rows(records.index, subject < 0)} of data2, whose {id!r} is not in data1.")
    counts = {label: dict(row) for label, row in base.attrs.get("tcount", {}).items()} if note else {}
    for name, addition in steps:
        updates = _read_updates(name, addition, records, subject, line, dated, chosen, clock)
        initial = 0 if addition.value is None else chosen.tdcstart if addition.init is None else addition.init
        label = name if name not in counts else f"{name} ({len(counts) + 1})"
        counts[label] = line.add(name, addition, updates, initial) | {"missid": int((subject < 0).sum())}

    result = line.table
    result[chosen.tstartname], result[chosen.tstopname] = write_times(line.start, dated), write_times(line.stop, dated)
    names = {"idname": id_name, "tstartname": chosen.tstartname, "tstopname": chosen.tstopname}
    roles = {"events": line.events, "covariates": line.covariates, "columns": list(map(str, result.columns))}
    result.attrs = {
        _NOTE: names | roles | {"clock": {"zone": clock.zone_name, "single": clock.single}},
        "tcount": counts,
    }
    return result


def _read_options(options: Mapping[str, Any] | None, note: dict[str, Any] | None) -> _Options:
    if not isinstance(options, Mapping | None):
        raise RecurrentError("options= takes a dict, such as {'delay': 14}. It cannot name a new column.")
    given = {str(key).replace(".", "_"): value for key, value in (options or {}).items()}
    known = [option.name for option in fields(_Options)]
    if unknown := [key for key in given if key not in known]:
        raise RecurrentError(f"tmerge has no option {unknown[0]!r}. The options are {', '.join(known)}.")
    chosen = _Options(**({key: note[key] for key in ("tstartname", "tstopname")} if note else {}) | given)
    if not isinstance(chosen.delay, int | float | np.number) or not 0 <= chosen.delay < np.inf:
        raise RecurrentError(f"The option 'delay' must be a number, 0 or more, not {chosen.delay!r}.")
    return chosen


def _read_additions(additions: Mapping[str, Any], reserved: set[str]) -> list[tuple[str, Addition]]:
    steps = []
    for name, given in additions.items():
        if name in reserved:
            raise RecurrentError(f"{name!r} holds the subject or the interval. Give the new column another name.")
        for addition in given if isinstance(given, list | tuple) else [given]:
            if not isinstance(addition, Addition):
                raise RecurrentError(
                    f"{name}= must be rc.event(...), rc.cumevent(...), rc.tdc(...) or rc.cumtdc(...), as in "
                    f"{name}=rc.event('day'). Settings such as the delay go in options=."
                )
            steps.append((name, addition))
    return steps


def _first_stop(
    tstop: Any, steps: list[tuple[str, Addition]], base: pd.DataFrame, chosen: _Options, one_each: bool
) -> Any:
    """What ends follow-up in a first call. `one_each` says that both tables have one row a subject."""
    if tstop is not None:
        return tstop
    begins_with_event = bool(steps) and steps[0][1].kind == "event"
    ends_follow_up = one_each and begins_with_event and steps[0][1].value is not None  # as event(time, status) does
    if chosen.tstartname in base and chosen.tstopname in base and not ends_follow_up:
        raise RecurrentError(
            f"data1 has {chosen.tstartname!r} and {chosen.tstopname!r}, but no record of which columns are events "
            "(a merge or a file loses it). Name them, as in options={'events': ['status']}, or give tstop= to "
            "start afresh."
        )
    if not begins_with_event:
        raise RecurrentError("The first call must set the end of follow-up: give tstop=, or begin with an rc.event().")
    return steps[0][1].time


def _warn_of_replaced(line: Timeline, dated: bool, chosen: _Options, has_start: bool) -> None:
    """As in R a first call overwrites data1's own interval, which may be one that the user meant to keep."""
    new = {chosen.tstopname: line.stop} | ({} if has_start else {chosen.tstartname: line.start})
    for name, times in new.items():
        if name in line.table and line.table[name].tolist() != pd.Series(write_times(times, dated)).tolist():
            warn(
                f"This first call replaces data1's {name!r}: follow-up runs to the first event's time, from 0 unless "
                "tstart= is given. To keep data1's intervals, give tstart= and tstop=, or name its event columns, as "
                "in options={'events': ['status']}."
            )
            return


def _begin(
    base: pd.DataFrame, ids1: pd.Series, records: pd.DataFrame, ids2: pd.Series, tstart: Any, tstop: Any, clock: Clock
) -> tuple[Timeline, bool]:
    """Give each subject of `base` the intervals in `records`."""
    repeated = ids1.duplicated().to_numpy()
    refuse_rows(base, repeated, f"{ids1.name!r} repeats in data1", "The first call takes one row a subject.")
    source = match_ids(ids2, ids1, "data2", "data1")
    remedy = "The first call sets follow-up, so both tables need the same subjects."
    refuse_rows(records, source < 0, "data2 has subjects that data1 lacks", remedy)
    refuse_rows(base, np.bincount(source, minlength=len(base)) == 0, "data1 has subjects that data2 lacks", remedy)
    subject = pd.factorize(source)[0]
    order, start, stop, dated = _read_intervals(
        records, subject, 0 if tstart is None else tstart, tstop, "data2", clock
    )
    return Timeline(take_rows(base, source[order]), subject[order], start, stop), dated


def _resume(
    base: pd.DataFrame, ids: pd.Series, chosen: _Options, note: dict[str, Any] | None, clock: Clock
) -> tuple[Timeline, bool]:
    """Take up rows that have their intervals."""
    subject = pd.factorize(ids)[0]
    order, start, stop, dated = _read_intervals(base, subject, chosen.tstartname, chosen.tstopname, "data1", clock)
    note = note or {"events": [], "covariates": [], "columns": []}
    if chosen.events is None:
        events = [name for name in note["events"] if name in base]
        gone, new = set(note["events"]) - set(events), set(map(str, base.columns)) - set(note["columns"])
        if gone and new:
            warn(
                f"The event column {min(gone)!r} is no longer in data1. If it was renamed, list every event column "
                "in options={'events': [...]}, or each piece of a cut row will repeat the event."
            )
    else:
        named = [chosen.events] if isinstance(chosen.events, str) else chosen.events
        events = [column(base, name, "events").name for name in named]
    covariates = [name for name in note["covariates"] if name in base]
    return Timeline(take_rows(base, order), subject[order], start, stop, events, covariates), dated


def _read_intervals(
    table: pd.DataFrame, subject: Ints, tstart: Any, tstop: Any, where: str, clock: Clock
) -> tuple[Ints, Floats, Floats, bool]:
    """The order of the rows by subject and time, their sorted starts and stops, and whether those are dates."""
    (start, start_dated), (stop, dated) = clock.read(table, tstart, "tstart"), clock.read(table, tstop, "tstop")
    if start_dated != dated:
        raise RecurrentError("tstart and tstop must both be dates, or both numbers. Give tstart=, or subtract it.")
    first_day = " If the first day counts, add 1 to tstop and to the times of events." if where == "data2" else ""
    refuse_rows(table, np.isnan(start + stop), f"tstart or tstop is missing in {where}", "Fill it in, or drop the row.")
    refuse_rows(
        table,
        stop <= start,
        f"tstop is not after tstart in {where}",
        f"Every interval needs some length.{first_day}",
    )
    order = np.lexsort((start, subject))
    start, stop = start[order], stop[order]
    overlaps = np.zeros(len(order), bool)
    overlaps[order] = ~run_starts(subject[order]) & (start < np.roll(stop, 1))
    refuse_rows(
        table,
        overlaps,
        f"A subject's intervals overlap in {where}",
        "Set follow-up from a table with one row a subject, and merge the events in a second call.",
    )
    return order, start, stop, dated


def _read_updates(
    name: str,
    addition: Addition,
    records: pd.DataFrame,
    subject: Ints,
    line: Timeline,
    dated: bool,
    chosen: _Options,
    clock: Clock,
) -> Updates:
    time, time_dated = clock.read(records, addition.time, f"{name}: time")
    values = read_values(records, 1 if addition.value is None else addition.value, f"{name}: value")
    usable = (subject >= 0) & ~np.isnan(time)
    if time_dated != dated and usable.any():
        kinds = ("dates", "numbers") if time_dated else ("numbers", "dates")
        raise RecurrentError(f"The times of {name!r} are {kinds[0]}, but follow-up is in {kinds[1]}. Use one scale.")
    rows = np.flatnonzero(usable & values.notna().to_numpy() if chosen.na_rm else usable)
    rows = rows[np.lexsort((time[rows], subject[rows]))]
    subject, time = subject[rows], time[rows]
    if not addition.is_event:
        time = np.where(time > line.entry[subject], time + chosen.delay, time)
    return Updates(subject, time, values.iloc[rows])
