"""The two layouts that `counting_process` reads, brought to one form: a record for each event and each end."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from recurrent._core.arrays import Bools, Floats, Ints
from recurrent.formulas import RecurrentError, name_rows, warn

from .carried import carried, flag_lost_subjects, join_columns
from .clock import Clock
from .codes import CENSORING, DEATH, EVENT, Endings, show
from .columns import refuse_rows
from .ids import match_ids, read_ids
from .scale import Scale


@dataclass(frozen=True)
class Request:
    """The arguments of `counting_process` that say where things are."""

    id: str
    time: Any
    status: str | None
    entry: Any
    end: Any
    final_status: str | None
    origin: Any
    time_out: Any
    first_day: int
    codes: Endings

    @property
    def made(self) -> tuple[str, ...]:
        """The columns that the result makes, beside the id."""
        return "start", "stop", self.status or "status"

    def wide_columns(self, table: pd.DataFrame) -> list[str]:
        """The columns that `time` lists, if it lists any."""
        listed = isinstance(self.time, list | tuple | pd.Index) and all(isinstance(name, str) for name in self.time)
        return list(dict.fromkeys(self.time)) if listed and any(name in table for name in self.time) else []


@dataclass(frozen=True)
class Records:
    """Events and ends of follow-up. The ids and `entry` have a value a subject; the rest, a value a record."""

    ids: pd.Index
    ids_as_given: pd.Index
    entry: Floats
    subject: Ints
    time: Floats
    kind: Ints
    time_out: Floats
    status: pd.Series
    labels: pd.Index
    covariates: pd.DataFrame

    def name_subjects(self, where: Bools) -> str:
        """The subjects of some records, for a message."""
        return name_rows(self.ids, self.subject[where], "subject")


def from_occurrences(table: pd.DataFrame, request: Request) -> Records:
    """Read one row per occurrence, in which a subject's last row ends follow-up."""
    if request.end is not None or request.final_status is not None:
        raise RecurrentError("end= and final_status= name columns of a subjects table. Give that as subjects=.")
    if request.status is None:
        raise RecurrentError(
            "Say where follow-up ends: give status=, whose censored code marks each subject's last record, "
            "or a subjects= table with end=."
        )
    subject, ids = pd.factorize(read_ids(table, request.id, "data"), sort=True)
    status, kind = request.codes.read(table, request.status, "status")
    blank = status.isin([""]).to_numpy() & (kind == EVENT)
    refuse_rows(table, blank, f"{request.status!r} is blank", "Give every record its code, or declare '' as one.")
    scale = Scale.read(table, request.entry, request.origin, request.first_day)
    origin, entry, time = scale.origin, scale.entry, scale.times(table, [request.time], "time")
    refuse_rows(table, np.isnan(time), "The time is missing", "Fill it in, or drop the row.")
    first = np.unique(subject, return_index=True)[1]
    changes = (entry != entry[first][subject]) | (origin.values != origin.values[first][subject])
    refuse_rows(table, changes, "entry or origin changes within a subject", "Give each subject one value.")
    covariates = carried(table, request.made, [request.id, request.time, request.status], [request.entry])
    time_out = _read_time_out(table, request, kind == EVENT)
    given = pd.Index(table[request.id].iloc[first])
    return Records(ids, given, entry[first], subject, time, kind, time_out, status, table.index, covariates)


def from_two_tables(events: pd.DataFrame, subjects: pd.DataFrame, request: Request) -> Records:
    """Read a table of events and a table with one row a subject."""
    if request.end is None:
        raise RecurrentError("Give end=, the column of subjects that holds the end of follow-up.")
    ids = read_ids(subjects, request.id, "subjects")
    refuse_rows(subjects, ids.duplicated().to_numpy(), f"{request.id!r} repeats in subjects", "Keep one row a subject.")
    rank, known = pd.factorize(ids, sort=True)
    order = np.argsort(rank)
    scale = Scale.read(subjects, request.entry, request.origin, request.first_day)
    end = scale.times(subjects, [request.end], "end")
    refuse_rows(subjects, np.isnan(end), "The end of follow-up is missing in subjects", "Fill it in, or drop the row.")
    final, final_kind = _read_final_status(subjects, request)

    subject = match_ids(read_ids(events, request.id, "data"), ids, "data", "subjects")
    wide = request.wide_columns(events)
    time = scale.times(events, wide or [request.time], "time", subject)
    cells = np.flatnonzero(~np.isnan(time)) if wide else np.arange(len(time))  # an empty cell is no event
    rows = cells % max(len(events), 1)
    usable = _usable_events(events.take(rows) if wide else events, subject[rows], time[cells], request)
    rows, time = rows[usable], time[cells[usable]]
    time_out = _read_time_out(events, request, np.isin(np.arange(len(events)), rows))[rows]
    events, subject = events.take(rows), subject[rows]
    flag_lost_subjects(subject, len(subjects))
    status, kind = _read_event_status(events, request)
    refuse_rows(
        events,
        (kind == DEATH) & (time < end[subject]) & ~np.isclose(time, end[subject], rtol=1e-9, atol=0),
        "An event with a terminal code comes before the subject's end of follow-up",
        "End follow-up at the death; or, if events and deaths share a code, recode one of them.",
    )

    described = [request.entry, request.end, request.final_status, request.origin]
    of_subject = carried(subjects, request.made, [request.id, *wide], described)
    used = [request.id, request.time, *wide, request.status, *subjects.columns]
    of_event = carried(events, request.made, used, [request.time_out])
    return Records(
        ids=known,
        ids_as_given=pd.Index(subjects[request.id]).take(order),
        entry=scale.entry[order],
        subject=np.r_[rank[subject], rank],
        time=np.r_[time, end],
        kind=np.r_[kind, final_kind],
        time_out=np.r_[time_out, np.zeros(len(subjects))],
        status=pd.concat([_plain(part) for part in (status, final) if len(part)], ignore_index=True),
        labels=events.index.append(subjects.index),
        covariates=join_columns(of_subject, of_event, subject),
    )


def _read_time_out(table: pd.DataFrame, request: Request, needed: Bools) -> Floats:
    length, dated = Clock().read(table, 0 if request.time_out is None else request.time_out, "time_out")
    if dated:
        raise RecurrentError("time_out= takes a length of time, not a date. Subtract the event's date from it.")
    refuse_rows(table, needed & ~(length >= 0), "time_out is missing or negative", "Give every event 0 or more.")
    return np.where(needed, length, 0.0)


def _usable_events(events: pd.DataFrame, subject: Ints, time: Floats, request: Request) -> Ints:
    unknown = subject < 0
    untimed = np.isnan(time) & ~unknown
    censored = np.zeros(len(events), bool)
    if request.status is not None:
        timed = np.flatnonzero(~unknown & ~untimed)
        censored[timed] = request.codes.read(events.take(timed), request.status, "status")[1] == CENSORING
    for where, reason, remedy in (
        (unknown, f"whose {request.id!r} is not in subjects", "Add the subjects, or drop the rows."),
        (untimed, "without a time", "Fill it in; a subject without events needs no row."),
        (censored, "with the censored code", "Follow-up ends at end=, so data needs only the events."),
    ):
        if where.any():
            warn(f"Left out {name_rows(events.index, where)} of data, {reason}. {remedy}")
    return np.flatnonzero(~(unknown | untimed | censored))


def _read_event_status(events: pd.DataFrame, request: Request) -> tuple[pd.Series, Ints]:
    if request.status is None:
        return pd.Series(np.ones(len(events), np.int64)), np.full(len(events), EVENT)
    return request.codes.read(events, request.status, "status")


def _read_final_status(subjects: pd.DataFrame, request: Request) -> tuple[pd.Series, Ints]:
    """The code that closes each subject's follow-up. If the events have no codes: 0, or 2, 3, ... for deaths."""
    codes = request.codes
    if request.final_status is None:
        if codes.terminal and request.status is None:
            raise RecurrentError("terminal= needs final_status=, the column of subjects that says who died.")
        code = 0 if request.status is None else codes.censored[0]
        return pd.Series([code] * len(subjects)), np.full(len(subjects), CENSORING)
    final, kind = codes.read(subjects, request.final_status, "final_status")
    undeclared = kind == EVENT
    refuse_rows(
        subjects,
        undeclared,
        f"{request.final_status!r} holds undeclared codes: {show(final[undeclared])}",
        "List each in terminal= if it means death, or in censored= if not.",
    )
    if request.status is None:
        which, found = pd.factorize(final)
        recoded = [2 + codes.terminal.index(code) if code in codes.terminal else 0 for code in found]
        final = pd.Series(np.array(recoded, np.int64)[which])
    return final, kind


def _plain(status: pd.Series) -> pd.Series:
    """Codes in a type that joins another column's: no categories, and booleans as 0 and 1."""
    plain = pd.Series(status.to_numpy()).infer_objects()
    return plain.astype(np.int64) if plain.dtype == bool else plain
