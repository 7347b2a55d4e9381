"""The computation behind `survcheck`: what happens in subjects' histories, and what is wrong with them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from recurrent._core.arrays import Bools, Ints, run_starts
from recurrent._core.data.arguments import as_column, read_subset
from recurrent._core.data.tables import as_table
from recurrent._core.data.times import rank_intervals
from recurrent.formulas import Factor, Frame, RecurrentError, as_factor, evaluate

from .codes import read_censoring
from .intervals import run_ends

_INITIAL = "(s0)"
_MOST_STATES = 100


@dataclass(frozen=True, eq=False)
class HistoryCheck:
    """What `check_histories` found.

    Attributes
    ----------
    transitions : pandas.DataFrame
        Moves from each state (rows; "(s0)" before any event) to each state, and the subjects whose last row ends
        "(censored)" there.
    events : pandas.DataFrame
        For each state and for "(any)", the number of subjects who entered it 0, 1, 2, ... times.
    flags : pandas.DataFrame
        The number of ``rows`` and ``subjects`` with each problem. "overlap" and "gap": a row starts before or after
        the end of the subject's previous row, in order of stop time. "reversed": it stops before it starts. "empty":
        it has no length, and is not a further event where the previous row ends.
    problems : pandas.DataFrame
        The ``id`` and ``problem`` of each row at fault, under the row's own index label.
    counts : pandas.Series
        The numbers of ``subjects``, ``rows`` and ``transitions`` checked, and of rows ``dropped`` for missing values.
    """

    transitions: pd.DataFrame
    events: pd.DataFrame
    flags: pd.DataFrame
    problems: pd.DataFrame
    counts: pd.Series


def check_histories(
    formula: str, data: Any, *, id: Any = None, censored: Any = None, subset: Any = None
) -> HistoryCheck:
    """Tabulate subjects' histories as R's `survcheck` does, and report faulty ones instead of refusing them.

    Parameters
    ----------
    formula : str
        As in ``"Surv(start, stop, status) ~ 1"``. Rows with a missing value in any of its variables are dropped.
    data : DataFrame
        A pandas, polars or Arrow table.
    id : str or array-like, optional
        The subject; by default the formula's ``cluster()``.
    censored : code, optional
        The status of a row without an event. By default 0, a categorical's first level, or 1 in a 1/2 status.
        Every other code is a state.
    subset : str or array-like, optional
        The rows to check.

    Returns
    -------
    HistoryCheck
    """
    table = as_table(data)
    frame = evaluate(formula, table)
    response, subjects = frame.response, _read_subjects(frame, table, id)
    assert response is not None
    chosen = np.ones(len(table), bool) if subset is None else read_subset(subset, table)
    rows = np.flatnonzero(chosen & ~np.logical_or.reduce([subjects.codes < 0, *frame.missing.values()]))
    if not len(rows):
        raise RecurrentError("Every row has a missing value in the id or the formula's variables. Check the columns.")
    state, states = _read_states(response.status.take(rows), response.status_name, censored)
    _, start, stop = rank_intervals(None if response.start is None else response.start[rows], response.stop[rows])
    order = np.lexsort((state, start, stop, subjects.codes[rows]))
    rows, state, start, stop = rows[order], state[order], start[order], stop[order]
    subject = subjects.codes[rows]

    faults = _find_faults(subject, start, stop, state)
    flags = [(where.sum(), len(np.unique(subject[where]))) for where in faults.values()]
    kind, at = np.nonzero(list(faults.values()))
    problems = pd.DataFrame(
        {"id": subjects.levels.take(subject[at]), "problem": np.array(list(faults))[kind]}, index=table.index[rows[at]]
    )
    # Rows without a start all begin at time zero, before any event.
    before = np.zeros_like(state) if response.start is None else _state_before(subject, state)
    counts = {"subjects": run_starts(subject).sum(), "rows": len(rows), "transitions": (state > 0).sum()}
    return HistoryCheck(
        transitions=_transitions(before, state, run_ends(subject), states),
        events=_events_per_subject(subject, state, states),
        flags=pd.DataFrame(flags, index=pd.Index(list(faults), name="problem"), columns=["rows", "subjects"]),
        problems=problems.take(np.argsort(rows[at], kind="stable")),
        counts=pd.Series(counts | {"dropped": chosen.sum() - len(rows)}),
    )


def _read_subjects(frame: Frame, table: pd.DataFrame, id: Any) -> Factor:
    if id is not None:
        return as_factor(as_column(id, table, "id"), id if isinstance(id, str) else "id")
    if frame.cluster is None:
        raise RecurrentError("Checking histories needs the subject. Give id=, or add cluster(id) to the formula.")
    return frame.cluster


def _read_states(status: pd.Series, name: str, censored: Any) -> tuple[Ints, list[str]]:
    """The state that each row leads to, from 1 (0 for none), and the states' labels."""
    status, no_event = read_censoring(status, name, censored)
    codes = as_factor(status, name)
    if len(codes.levels) > _MOST_STATES:
        raise RecurrentError(
            f"The status {name!r} has {len(codes.levels):,} different codes, and at most {_MOST_STATES} are taken. "
            "Check the order of the arguments of Surv()."
        )
    is_state = np.array([level != no_event for level in codes.levels])
    return (np.cumsum(is_state) * is_state)[codes.codes], [str(level) for level in codes.levels[is_state]]


def _find_faults(subject: Ints, start: Ints, stop: Ints, state: Ints) -> dict[str, Bools]:
    follows, previous = ~run_starts(subject), np.roll(stop, 1)
    return {
        "overlap": follows & (start < previous),
        "gap": follows & (start > previous),
        "reversed": stop < start,
        "empty": (stop == start) & ~(follows & (start == previous) & (state > 0)),
    }


def _state_before(subject: Ints, state: Ints) -> Ints:
    """The state in which each row is spent: that of the subject's latest earlier event, or 0."""
    entered = np.where(run_starts(subject), 0, np.roll(state, 1))
    changes = np.where(run_starts(subject) | (entered > 0), np.arange(len(state)), 0)
    return np.asarray(entered[np.maximum.accumulate(changes)])


def _transitions(before: Ints, state: Ints, last: Bools, states: list[str]) -> pd.DataFrame:
    size, counted = len(states) + 1, (state > 0) | last
    counts = np.bincount((before * size + state)[counted], minlength=size * size).reshape(size, size)
    return pd.DataFrame(
        np.roll(counts, -1, axis=1),
        index=pd.Index([_INITIAL, *states], name="from"),
        columns=pd.Index([*states, "(censored)"], name="to"),
    )


def _events_per_subject(subject: Ints, state: Ints, states: list[str]) -> pd.DataFrame:
    firsts = np.flatnonzero(run_starts(subject))
    entries = [*(state == number + 1 for number in range(len(states))), state > 0]
    visits = [np.add.reduceat(entered.astype(np.int64), firsts) for entered in entries]
    counts = np.array([np.bincount(each, minlength=visits[-1].max() + 1) for each in visits])
    seen = np.flatnonzero(counts.any(axis=0))
    return pd.DataFrame(
        counts[:, seen], index=pd.Index([*states, "(any)"], name="state"), columns=pd.Index(seen, name="count")
    )
