"""The rules that a subject's rows must obey."""

from dataclasses import replace

import numpy as np

from recurrent.formulas import Factor, RecurrentError, Response, warn

from ..arrays import Bools, run_numbers, totals
from .events import EventData
from .times import slack

_EARLIER = "Start the row earlier, or remove it."
_FIRST_DAY = "To count the day of entry as day 1, build the rows with counting_process(..., first_day=1)."


def check_direction(data: EventData, response: Response) -> None:
    if response.start is None:
        if data.times[1] < -slack(data.times):
            rows = data.name_rows(data.stop_time < 0)
            raise RecurrentError(
                f"The time '{response.stop_name}' is negative ({rows}). Follow-up starts at 0: count from each "
                "subject's entry."
            )
    elif (backwards := data.stop < data.start).any():
        raise RecurrentError(
            f"The stop time '{response.stop_name}' is before the start time '{response.start_name}' "
            f"({data.name_rows(backwards)}). Correct the times, or the order of Surv(start, stop, event)."
        )


def admit_deaths_at_entry(data: EventData) -> EventData:
    """Where someone dies at the very origin, begin everyone's follow-up an instant before it, at the same time."""
    if not (at_entry := data.died & (data.stop == 0) & data.is_first).any():
        return data
    opens = data.is_first & (data.start == 0) & ((data.stop > 0) | (data.events == 0) | at_entry)
    return replace(data, times=np.append(data.times[0], data.times), start=data.start + ~opens, stop=data.stop + 1)


def settle_zero_length(data: EventData, response: Response, estimator: str, repeats: str) -> tuple[EventData, int]:
    """Fold further occurrences into the row that ends at their instant, and drop and count the other empty rows."""
    empty = data.start == data.stop
    if not empty.any():
        return data, 0
    interval = f"'{response.start_name}' equals '{response.stop_name}'"
    if empty.all():
        raise RecurrentError(f"Every row has zero length: {interval}.")
    occurrence = empty & ((data.events > 0) | data.died) & (repeats != "drop")
    hosts = np.flatnonzero(~empty)
    host = np.maximum(run_numbers(~empty) - empty[0], 0)
    stray = occurrence & ((data.subject != data.subject[hosts[host]]) | (data.stop != data.stop[hosts[host]]))
    if stray.any():
        at_zero = not data.stop_time[stray].any()
        raise RecurrentError(
            f"An event falls on a zero-length row ({interval}: {data.name_rows(stray)}), and no row of the subject "
            f"ends there, so nobody was at risk for it. {_FIRST_DAY if at_zero else _EARLIER}"
        )
    if repeats == "refuse" and occurrence.any():
        raise RecurrentError(
            f"{estimator} orders a subject's events, and cannot take a second one at the same instant on a zero-length "
            f"row ({data.name_rows(occurrence)}). Separate the times a little, keep one event, or use lwyy."
        )
    void = empty & ~occurrence
    if response.has_derived_start:  # follow-up may end at the last event, and a row that says so loses nothing
        void &= data.is_first | (data.events > 0)
    if void.any():
        lost = " and the events on them" if data.events[void].any() else ""
        remedy = f" {_FIRST_DAY}" if data.events[void & (data.stop_time == 0)].any() else ""
        warn(
            f"Dropped rows of zero length{lost}, which are never at risk ({interval}: {data.name_rows(void)}).{remedy}"
        )
    deaths = totals(host, data.died & ~void, len(hosts))
    if (deaths > 1).any():
        raise RecurrentError(f"A subject dies twice ({data.name_rows(data.died & (deaths[host] > 1))}). Keep one row.")
    events = totals(host, data.events * ~void, len(hosts))
    return replace(data.take(hosts), events=events, died=deaths > 0), int(void.sum())


def check_sequence(data: EventData, response: Response, numbered: bool, estimator: str) -> None:
    """Refuse overlap, and rows after death. `numbered` is for an estimator that numbers the events itself."""
    follows = ~data.is_first[1:]
    if (overlap := follows & (data.start[1:] < data.stop[:-1])).any():
        rows = data.name_rows(np.append(overlap, False) | np.append(False, overlap))
        remedy = (
            "With Surv(time, status) every row starts at 0; counting_process builds (start, stop] rows from event times"
            if response.start is None
            else "Remove duplicated rows"
        ) + ". If the cluster holds several subjects, name the subject with id=."
        if estimator == "negbin":
            remedy += (
                " Each subject then has a frailty of its own. For one that a whole group shares, such as a litter or "
                "a centre, use coxph with frailty(group)."
            )
        if numbered:
            remedy += " For rows already stacked by event number, use coxph with strata() of that number and cluster()."
        raise RecurrentError(f"Rows of one subject overlap in time ('{response.stop_name}': {rows}). {remedy}")
    if (after := follows & data.died[:-1]).any():
        raise RecurrentError(
            f"Follow-up goes on after death ({data.name_rows(np.flatnonzero(after) + 1)}). Remove those rows, or check "
            f"which code of '{response.status_name}' is terminal."
        )


def check_unbroken(data: EventData, response: Response, estimator: str) -> None:
    """Refuse late entry and gaps."""
    entry = data.start[data.first]
    if (late := entry > entry.min()).any():
        raise RecurrentError(
            f"{estimator} assumes no late entry, but '{response.start_name}' begins after "
            f"{data.times[entry.min()]:g} for some subjects ({data.name_rows(data.first[late])}). "
            "Measure time from each subject's entry."
        )
    if (gap := ~data.is_first[1:] & (data.start[1:] > data.stop[:-1])).any():
        raise RecurrentError(
            f"{estimator} assumes follow-up without gaps, but '{response.start_name}' is later than the previous "
            f"'{response.stop_name}' ({data.name_rows(np.flatnonzero(gap) + 1)}). Start each row where the last ends."
        )


def check_one_two_coding(data: EventData, response: Response, knows_of_death: bool, recurrent: bool) -> None:
    """Object to reading 1/2 as censored/event when the rows look just like event/death."""
    ends, name = np.flatnonzero(data.events), response.status_name
    if len(data) == len(data.last) or not np.isin(ends, data.last).all():
        return
    everyone = len(ends) == len(data.last)
    found = f"The status '{name}' is 2 {'on every' if everyone else 'only on a'} subject's last row and 1 before it."
    if knows_of_death:
        message = f"{found} If 2 means death, say terminal=2; if it is the event, say event=2, censored=1."
        if everyone:
            raise RecurrentError(message)
        warn(message)
    elif everyone or recurrent:
        warn(f"{found} As in R, 2 is taken as the event. If 1 is, write Surv(..., {name} == 1).")


def broken_subjects(subject: Factor, response: Response, kept: Bools, lost: Bools, whole: bool) -> Bools:
    """Subjects who keep some rows but lose an earlier one (or any, if `whole`). The masks are on the table's rows."""
    n, codes, stop = len(subject.levels), subject.codes, response.stop
    start = response.start_or_zero
    end = np.full(n, -np.inf)
    np.maximum.at(end, codes[kept], stop[kept])
    trailing = (stop > end[codes]) | (start >= end[codes])
    broken = np.zeros(n, dtype=bool)
    broken[codes[lost & (codes >= 0) & (whole | ~trailing)]] = True
    # A row without an id shows only as a gap of just its extent in someone's history.
    if (orphans := lost & (codes < 0)).any() and kept.any():
        rows = np.flatnonzero(kept)[np.lexsort((stop[kept], codes[kept]))]
        same = np.append(False, codes[rows[1:]] == codes[rows[:-1]])
        previous = np.where(same, np.roll(stop[rows], 1), np.nanmin(start))
        gap = (start[rows] > previous) & np.isin(previous, start[orphans]) & np.isin(start[rows], stop[orphans])
        broken[codes[rows[gap]]] = True
    return np.asarray(broken & np.isfinite(end))
