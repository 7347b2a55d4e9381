"""From a formula whose response is a count to `EventData`: each row lasts one unit, and the offset is its exposure."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from recurrent.formulas import Frame, RecurrentError, as_number, evaluate_expression, name_rows, warn

from ..arrays import Bools, Floats, sort_order
from . import guards
from .arguments import read_subset, read_weights
from .events import Census, EventData, Units
from .reading import OUTSIDE, Needs, complete_rows, read_subject, response_of, with_units

MOST_EVENTS = 10_000_000  # in one row; the likelihood has a term for each whole number below the largest count
_NAMED_AS_TIME = re.compile(r"(?!.*(log|ln|off))(?!l)(t|fu|.*(year|yrs|day|week|month|time|expos|follow|dur).*)", re.I)


def read_counts(frame: Frame, table: pd.DataFrame, needs: Needs, *, id: Any, weights: Any, subset: Any) -> EventData:
    """Validate the rows. Each is a subject unless `id` joins them; `cluster()` bears on the variance alone."""
    response, missing = response_of(frame), dict(frame.missing)
    subject = None if id is None else read_subject(frame, table, needs, id)
    weight = None if weights is None else read_weights(weights, table)
    if subject is not None:
        missing[subject.name] = subject.codes < 0
    if weight is not None:
        missing["weights"] = np.isnan(weight)
    unwanted = {} if subset is None else {OUTSIDE: ~read_subset(subset, table)}
    _check_exposure(frame, table, missing, unwanted.get(OUTSIDE))
    position, dropped = complete_rows(missing, unwanted, response, subject, replace(needs, history="none"), table.index)
    if subject is not None:
        position = position[sort_order(subject.codes[position])]
    n, counts = len(position), response.status.to_numpy()[position]
    data = EventData(
        times=np.array([-np.inf, 1.0]),
        start=np.zeros(n, dtype=np.int64),
        stop=np.ones(n, dtype=np.int64),
        events=counts,
        died=np.zeros(n, dtype=bool),
        subject=position if subject is None else subject.codes[position],
        position=position,
        weight=None if weight is None else weight[position],
        stratum=None if frame.strata is None else frame.strata.codes[position],
        stratum_labels=None if frame.strata is None else frame.strata.levels,
        subject_labels=table.index if subject is None else subject.levels,
        units=Units("row", table.index, position),
        index=table.index,
        census=Census(None, 0, 0.0, 0, dropped, weight is not None),
    )
    _check_counts(data, counts, response.status_name)
    data = with_units(data, subject, frame.cluster)
    mean_weight = 1.0 if data.weight is None else float(data.weight.mean())
    census = Census(data.n_subjects, n, float(counts.sum()), 0, dropped, weight is not None, mean_weight)
    data = replace(data, census=census)
    guards.check_covariates(data, response, replace(frame, offset=None))
    guards.check_counts(data, response, missing, subset, table)
    return data


def _check_counts(data: EventData, counts: Floats, name: str) -> None:
    faults = {
        "is negative": (counts < 0, "If that is a code for unknown, set it to missing."),
        "is not a whole number": (
            counts != np.floor(counts),
            "Give the number of events, not a rate, and the time at risk as in 'n ~ trt + offset(log(years))'.",
        ),
        f"exceeds the limit of {MOST_EVENTS:,}": (counts > MOST_EVENTS, "Check that it is a number of events."),
    }
    for fault, (rows, remedy) in faults.items():
        if rows.any():
            raise RecurrentError(f"The count '{name}' {fault} ({counts[rows][0]:g}; {data.name_rows(rows)}). {remedy}")
    if not counts.any():
        raise RecurrentError(f"There are no events: the count '{name}' is 0 in every row.")
    if data.weight is not None and not (counts * data.weight).any():
        raise RecurrentError("There are no events with a positive weight.")


def _check_exposure(frame: Frame, table: pd.DataFrame, missing: dict[str, Bools], outside: Bools | None) -> None:
    """An exposure must be positive in the rows that would be used, and its log be the offset."""
    if frame.offset is None:
        return
    offsets = frame.offset_terms()
    for label, _ in offsets:
        if label in table.columns and _NAMED_AS_TIME.fullmatch(label) and not (frame.offset <= 0).any():
            warn(f"The offset must be the log of the exposure. If '{label}' is a time, write offset(log({label})).")
    if np.isfinite(frame.offset).all():
        return
    others = [rows for name, rows in missing.items() if name not in dict(offsets)]
    used = ~np.logical_or.reduce([*others, np.zeros(len(table), dtype=bool) if outside is None else outside])
    for text in (text for _, logged in offsets for text in logged):
        exposure = as_number(evaluate_expression(text, table), text)
        if (rows := used & (exposure <= 0)).any():
            raise RecurrentError(
                f"The exposure '{text}' is {'0' if (exposure[rows] == 0).all() else '0 or negative'} in "
                f"{name_rows(table.index, rows)}, and a rate needs a positive time at risk. Correct it, or leave "
                f"those rows out with subset='{text} > 0'."
            )
    if (rows := used & np.isneginf(frame.offset)).any():
        raise RecurrentError(
            f"The offset is -inf, the log of an exposure of 0, in {name_rows(table.index, rows)}, and a rate needs a "
            "positive time at risk. Correct it, or leave those rows out."
        )
