"""Rows chosen by their outcome: the censored ones filtered away or left blank, or a subset on the response."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from recurrent.formulas import Frame, Response, conditions, name_rows, warn

from ...arrays import Bools, Floats
from ..events import EventData
from ..status import Codes, number_codes

_SAMPLE = 500  # subjects
_FEWEST = 10  # subjects, for a pattern to be more than chance
_EXPECTED_WITHOUT = 8  # subjects without events; to find none then has a chance of e^-8
_WHOLE = "Build the rows with counting_process(events, subjects=...), which keeps everyone to the end of follow-up."


def check_selection(
    data: EventData,
    frame: Frame,
    table: pd.DataFrame,
    codes: Codes | None,
    missing: Mapping[str, Bools],
    subset: Any,
    outside: Bools | None,
) -> None:
    """`missing` and `outside`, the rows that `subset` leaves out, are masks on the table's rows."""
    response = frame.response
    assert response is not None
    message = (
        None
        if outside is None
        else _subset_on_outcome(response, table, subset, outside)
        or _subset_follows_outcome(data, response, codes, outside)
    )
    if message := message or _censored_are_lost(data, response, table, missing):
        warn(message)


def check_counts(
    data: EventData, response: Response, missing: Mapping[str, Bools], subset: Any, table: pd.DataFrame
) -> None:
    """The same for a count as the response: the zeros chosen away, left blank, or never in the table."""
    name = response.status_name
    if isinstance(subset, str) and (found := conditions(subset, table, response.status_columns)):
        known = response.status.notna().to_numpy()
        for label, _, values in found:
            if not values[known].eq(True).fillna(False).all():
                warn(f"subset= chooses rows by their outcome (`{label}`), which biases the result. Keep those rows.")
                return
    if data.events.min() > 0 and name in missing:
        warn(
            f"The count '{name}' is missing in {name_rows(data.index, missing[name])}, which are dropped, and is never "
            "0. If a blank means no events, fill it with 0, as fillna(0) does."
        )
    elif data.events.min() > 0 and _expected_without(data.events) > _EXPECTED_WITHOUT:
        warn(f"The count '{name}' is never 0, as if subjects without events had been left out. Give them a row with 0.")


def _subset_on_outcome(response: Response, table: pd.DataFrame, subset: Any, outside: Bools) -> str | None:
    start, stop = response.start_or_zero, response.stop
    usable = (stop > start) & response.status.notna().to_numpy()
    remedy = "To end follow-up at a time, cut the rows there with surv_split() first, or use tau=, time= or at()."
    if not isinstance(subset, str):
        left, kept = usable & outside, usable & ~outside
        if min(left.sum(), kept.sum()) >= _FEWEST and start[left].min() < stop[kept].max() < stop[left].min():
            return f"subset= keeps the rows with the smallest '{response.stop_name}', which biases the result. {remedy}"
        return None
    for label, columns, values in conditions(subset, table, (*response.stop_columns, *response.status_columns)):
        chosen = values.eq(True).fillna(False).to_numpy(dtype=bool)
        left, kept = usable & ~chosen, usable & chosen
        if not left.any() or not kept.any():
            continue
        on_status = bool(set(columns) & set(response.status_columns))
        landmark, clean_cut = stop[left].max() < stop[kept].min(), start[left].min() >= stop[kept].max()
        if on_status or not (landmark or clean_cut):
            return f"subset= chooses rows by their outcome (`{label}`), which biases the result. " + (
                "Keep those rows, and say in Surv() which code is the event." if on_status else remedy
            )
    return None


def _subset_follows_outcome(data: EventData, response: Response, codes: Codes | None, outside: Bools) -> str | None:
    """Under whatever name: it leaves out just the censored rows, or just those who die."""
    position, found = number_codes(response.status)
    left = position[outside & (position >= 0)]
    if len(left) >= _FEWEST and data.events.all() and not np.isin(left, position[data.position]).any():
        return "subset= leaves out every censored row and no other, which biases the result. Keep the censored rows."
    if codes is None or data.census.deaths:
        return None
    start = response.start_or_zero[outside]
    deaths = np.isin(left, [found[code] for code in codes.terminal if code in found]).sum()
    if deaths >= _FEWEST and deaths == (start == np.nanmin(start)).sum():
        return "subset= leaves out those who die and nobody else, which biases the result. Keep them."
    return None


def _censored_are_lost(
    data: EventData, response: Response, table: pd.DataFrame, missing: Mapping[str, Bools]
) -> str | None:
    if _some_are_censored(data):
        return None
    name = response.status_name
    ends_in_event, dead = data.events[data.last] > 0, data.died[data.last]
    nobody_censored = bool((ends_in_event | dead).all())
    if nobody_censored and name in missing and not data.died.all():
        return (
            f"The status '{name}' is missing in {name_rows(data.index, missing[name])}, which are dropped, and nobody "
            "is left censored. If a blank means no event, fill it with the code of censoring, as fillna(0) does, "
            "or declare blank text with censored=''."
        )
    if data.n_subjects < _FEWEST or not response.status_columns:
        return None
    if len(data) == data.n_subjects and not nobody_censored:
        return None
    counts = np.add.reduceat(data.events, data.first)
    if counts.min() > 0 and (cause := _missing_without_events(data, response, missing)):
        return (
            f"Every subject without an event is dropped, because '{cause}' is missing for them. If it came from the "
            "table of events, take it from the table of subjects."
        )
    if counts.max() <= 1:  # without censoring a time to the first event is sound, unless rows have been taken out
        if counts.min() > 0 and _is_filtered(table):
            return "Nobody is censored, and the table's index shows that rows were filtered. Keep the censored rows."
        return None
    alive = (counts > 0) & ~dead
    if alive.sum() >= _FEWEST and ends_in_event[alive].all() and np.ptp(counts[alive]) > 0:
        return f"Follow-up always ends at a subject's last event, as if the censored rows had been left out. {_WHOLE}"
    if counts.min() > 0 and _expected_without(counts) > _EXPECTED_WITHOUT:
        return f"Every subject has an event, as if those who were censored without one had been left out. {_WHOLE}"
    return None


def _some_are_censored(data: EventData) -> bool:
    """Whether the first subjects show censoring both without events and after some, which clears most tables."""
    bounds = data.bounds[: _SAMPLE + 1]
    last = bounds[1:] - 1
    counts = np.add.reduceat(data.events[: bounds[-1]], bounds[:-1])[(data.events[last] == 0) & ~data.died[last]]
    return 0 < int(np.count_nonzero(counts)) < len(counts)


def _expected_without(counts: Floats) -> float:
    """The fewest subjects without events that a mixture of Poisson counts gives, by their mean or by Chao's bound."""
    once, twice = np.count_nonzero(counts == 1), np.count_nonzero(counts == 2)
    return max(len(counts) * float(np.exp(-counts.mean())), once * (once - 1) / (2 * twice + 2) if twice else 0.0)


def _is_filtered(table: pd.DataFrame) -> bool:
    """Whether pandas' own row numbers have gaps, and no column numbers the rows without any, as whole ids would."""
    index = table.index
    if index.dtype.kind != "i" or index.name is not None or index.max() < len(index):
        return False
    numbers = (values for _, values in table.select_dtypes("integer").items())
    return not any(values.max() - values.min() == len(values) - 1 and values.is_unique for values in numbers)


def _missing_without_events(data: EventData, response: Response, missing: Mapping[str, Bools]) -> str | None:
    """A variable that is missing on several rows, of which none has the code of an event."""
    position = number_codes(response.status)[0] if missing else None
    for name, rows in missing.items():
        assert position is not None
        if rows.sum() >= 3 and not np.isin(position[rows], position[data.position[data.events > 0]]).any():
            return name
    return None
