"""From an evaluated formula to `EventData`: one mask of missing values, one sort, and the checks of a history."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from recurrent.formulas import Factor, Frame, RecurrentError, Response, as_factor, name_rows, warn

from ..arrays import Bools, Floats, Ints, compact, sort_order
from . import guards
from . import history_rules as histories
from .arguments import LARGEST, as_column, check_choice, read_subset, read_weights
from .events import Census, EventData, Units
from .r_names import MULTI_STATE
from .status import Codes, read_status
from .times import mend_single_precision, rank_intervals

OUTSIDE = "outside the subset"


@dataclass(frozen=True)
class Needs:
    """What an estimator needs of its rows.

    `history`: "none" assumes nothing of a cluster's rows; "rows" forbids overlap; "past" also needs every earlier
    row of a subject; "whole" needs all rows, from a common origin and without gaps. `repeats` says what becomes of a
    second occurrence at one instant. Where `subject` is False, rows without a named subject are each their own.
    `outcome` says what the guards expect of the response: events that recur, one that may end follow-up, or nothing.
    `counts` allows a count as the response.
    """

    name: str
    history: Literal["none", "rows", "past", "whole"]
    repeats: Literal["count", "drop", "refuse"] = "count"
    subject: bool = True
    events: bool = True
    outcome: Literal["recurrent", "any"] | None = "recurrent"
    counts: bool = False


def read_subject(frame: Frame, table: pd.DataFrame, needs: Needs, id: Any) -> Factor | None:
    """Each table row's subject: `id` if given, or else the cluster, or else Recur()'s id."""
    if id is not None:
        return as_factor(as_column(id, table, "id"), id if isinstance(id, str) else "id")
    if frame.cluster is None and response_of(frame).subject is not None:
        return response_of(frame).subject
    if frame.cluster is None and needs.subject and response_of(frame).start is not None:
        raise RecurrentError(
            f"{needs.name} needs to know which rows belong to one subject. Add cluster(id) to the formula, "
            "as in 'Surv(start, stop, event) ~ trt | cluster(id)'."
        )
    return frame.cluster


def response_of(frame: Frame) -> Response:
    assert frame.response is not None
    return frame.response


def read_events(
    frame: Frame,
    table: pd.DataFrame,
    needs: Needs,
    *,
    id: Any = None,
    weights: Any = None,
    subset: Any = None,
    codes: Codes | None = None,
    also: Sequence[Frame | None] = (),
    leave_out: Mapping[str, Bools] | None = None,
    timefix: bool = True,
) -> EventData:
    """Validate and sort the rows.

    `also` holds the call's other formulas, whose missing values count too. `leave_out` marks rows, by reason, that
    take no part whatever they hold. Without `timefix`, times that differ by round-off stay apart.
    """
    check_choice(timefix, "timefix", (True, False))
    response = response_of(frame)
    subject = read_subject(frame, table, needs, id)
    weight = None if weights is None else read_weights(weights, table)
    missing = {name: rows for part in (frame, *also) if part is not None for name, rows in part.missing.items()}
    if codes is not None and "" in codes.censored and response.status_name in missing:
        missing[response.status_name] = response.status.isna().to_numpy()
    if subject is not None and id is not None:
        missing[subject.name] = subject.codes < 0
    if weight is not None:
        missing["weights"] = np.isnan(weight)
    unwanted = {} if subset is None else {OUTSIDE: ~read_subset(subset, table)}
    position, dropped = complete_rows(missing, unwanted | dict(leave_out or {}), response, subject, needs, table.index)

    rows = slice(None) if len(position) == len(table) else position
    events, died, one_two = _read_outcomes(response, rows, codes)
    owner = None if subject is None else subject.codes[rows]
    intervals = None if response.start is None else response.start[rows], response.stop[rows]
    times, start, stop = rank_intervals(*(mend_single_precision(*intervals, owner) if timefix else intervals), timefix)
    if not 1 / LARGEST < (extent := max(abs(times[-1]), abs(times[int(response.start is None)]))) < LARGEST and extent:
        raise RecurrentError(f"The time '{response.stop_name}' is beyond 1e±100. Use another unit.")
    data = EventData(
        times=times,
        start=start,
        stop=stop,
        events=events,
        died=died,
        subject=position if owner is None else owner,
        position=position,
        weight=None if weight is None else np.array(weight[rows]),
        stratum=None if frame.strata is None else frame.strata.codes[rows],
        stratum_labels=None if frame.strata is None else frame.strata.levels,
        subject_labels=table.index if subject is None else subject.levels,
        units=Units("row", table.index, position),
        index=table.index,
        census=Census(None, 0, 0.0, 0, dropped, weight is not None),
    )
    histories.check_direction(data, response)
    data = _in_order(data)
    if codes is not None and codes.terminal:
        data = histories.admit_deaths_at_entry(data)
    data, n_empty = histories.settle_zero_length(data, response, needs.name, needs.repeats)
    if n_empty:
        dropped["zero length"] = n_empty
    if needs.history != "none" and subject is not None:
        histories.check_sequence(data, response, needs.repeats == "refuse", needs.name)
    if needs.history == "whole":
        histories.check_unbroken(data, response, needs.name)
    if one_two and needs.history != "none":
        histories.check_one_two_coding(data, response, codes is not None, needs.outcome == "recurrent")
    if needs.events:
        _check_events(data, response, codes)
    data = with_units(data, subject, frame.cluster if id is not None else None)
    n_subjects = None if subject is None and response.start is not None else data.n_subjects
    counts = (n_subjects, len(position) - n_empty, float(data.events.sum()), int(np.count_nonzero(data.died)))
    mean_weight = 1.0 if data.weight is None else float(data.weight.mean())
    data = replace(data, census=Census(*counts, dropped, weight is not None, mean_weight, one_two))
    if needs.outcome is not None:
        guards.check_status(data, frame, table, codes)
        guards.check_selection(data, frame, table, codes, missing, subset, unwanted.get(OUTSIDE))
        for part in (frame, *also):
            if part is not None:
                guards.check_covariates(data, response, part)
    return data


def _read_outcomes(response: Response, rows: Ints | slice, codes: Codes | None) -> tuple[Floats, Bools, bool]:
    """As `read_status`. Recur() has deaths apart from the status, and `terminal=` then only holds their name."""
    deaths = None if codes is None else response.terminal
    if deaths is not None and codes is not None:
        if codes.terminal not in ((), (response.terminal_name,)):
            raise RecurrentError(
                f"Recur() has the terminal event already, as '{response.terminal_name}'. Remove terminal=."
            )
        codes = replace(codes, terminal=())
    try:
        events, died, one_two = read_status(response.status, rows, response.status_name, codes)
    except RecurrentError as error:
        if codes is None and response.status.dtype == "category" and response.status.nunique() > 2:
            raise type(error)(f"{error} {MULTI_STATE}") from None  # which is what R makes of such a factor
        raise
    if one_two and response.zero_censors:
        name = response.status_name
        raise RecurrentError(
            f"The status '{name}' holds 2 and never 0, the code of censoring in Event() and Recur(). Say which code is "
            f"the event, as in `{name} == 2`" + ("." if codes is None else ", or with event= and terminal=.")
        )
    return events, died if deaths is None else deaths[rows] > 0, one_two


def complete_rows(
    missing: dict[str, Bools],
    unwanted: dict[str, Bools],
    response: Response,
    subject: Factor | None,
    needs: Needs,
    index: pd.Index,
) -> tuple[Ints, dict[str, int]]:
    """The positions of the rows to use, and the number dropped for each reason."""
    if not unwanted and not missing:
        return np.arange(len(index)), {}
    keep, dropped = np.ones(len(index), dtype=bool), {}
    for reason, rows in unwanted.items():
        keep, dropped[reason] = keep & ~rows, int((keep & rows).sum())
    if missing := {name: rows & keep for name, rows in missing.items() if (rows & keep).any()}:
        incomplete = np.logical_or.reduce(list(missing.values()))
        keep = keep & ~incomplete
        dropped[f"missing {', '.join(missing)}"] = int(incomplete.sum())
        if subject is not None and needs.history in ("past", "whole"):
            broken = histories.broken_subjects(subject, response, keep, incomplete, needs.history == "whole")
            if broken.any():
                warn(
                    f"Missing values in {', '.join(missing)} ({name_rows(index, incomplete)}) cut holes in histories "
                    f"that {needs.name} needs whole. Dropped {name_rows(subject.levels, broken, 'subject')}; "
                    "fill in the values to keep them."
                )
                rest = keep & broken[subject.codes]
                keep, dropped["in a history with missing values"] = keep & ~rest, int(rest.sum())
    dropped = {reason: count for reason, count in dropped.items() if count}
    if not keep.any():
        raise RecurrentError(f"No rows are left to analyse. All were dropped: {'; '.join(dropped)}.")
    return np.flatnonzero(keep), dropped


def _in_order(data: EventData) -> EventData:
    """Sort by subject and stop, with a zero-length row after the row that ends where it stands."""
    key = data.subject * len(data.times)
    key += data.stop
    key *= 2
    key += data.start == data.stop
    return data if (key[1:] >= key[:-1]).all() else data.take(sort_order(key))


def _check_events(data: EventData, response: Response, codes: Codes | None) -> None:
    if not data.events.any():
        declared = "" if codes is None else f" ({codes.describe()})"
        raise RecurrentError(f"There are no events: the status '{response.status_name}' marks none{declared}.")
    if data.weight is not None and not (data.events * data.weight).any():
        raise RecurrentError("There are no events with a positive weight.")


def with_units(data: EventData, subject: Factor | None, cluster: Factor | None) -> EventData:
    """Number the subjects and strata that remain, and tie each subject to its cluster."""
    if data.stratum is not None and data.stratum_labels is not None:
        stratum, used = compact(data.stratum, len(data.stratum_labels))
        data = replace(data, stratum=stratum, stratum_labels=data.stratum_labels[used])
    codes, used = compact(data.subject, len(data.subject_labels))
    labels = data.subject_labels if len(used) == len(data.subject_labels) else data.subject_labels[used]
    units = Units("row" if subject is None else subject.name, labels, np.arange(len(labels)))
    data = replace(data, subject=codes, subject_labels=labels, units=units)
    if cluster is None:
        return data
    of_subject, cluster_labels = data.subject_factor(cluster, "cluster")
    return replace(data, units=Units(cluster.name, cluster_labels, of_subject))
