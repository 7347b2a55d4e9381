"""The outcome among the covariates, by its own name or another."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from recurrent.formulas import Frame, Response, warn

from ...arrays import Floats, totals
from ..events import EventData

_SAMPLE = 256  # rows, on which nearly every covariate is cleared
_FEWEST = 12  # subjects; among fewer a covariate can follow the outcome by chance
_RAREST = 5  # rows outside the commonest value
_REMEDY = "A covariate must be known when the row begins, or it tells the future. Remove it, or use the start time."


def check_covariates(data: EventData, response: Response, frame: Frame, *, derived: tuple[str, ...] = ()) -> None:
    """`derived` columns are made by the estimator itself."""
    values = {name: own for name, own in frame.column_values().items() if name not in derived}
    for name in values:
        if name in response.status_columns or (name in response.stop_columns and not _on_a_grid(data)):
            warn(f"'{name}' is part of the outcome, and a term is made from it. {_REMEDY}")
            return
    if frame.offset is not None and _is_log_exposure(data, frame.offset[data.position].clip(-1e9, 1e9)):
        warn("The offset is the log of the time at risk, which Surv() already gives: it counts twice. Remove it.")
    if values and data.n_subjects >= _FEWEST and (found := _follows_outcome(data, values)):
        warn(f"'{found[0]}' is, in other units at most, {found[1]}: a part of the outcome. {_REMEDY}")


def _on_a_grid(data: EventData) -> bool:
    """Whether no event falls inside another row, so that a row's stop is merely the time of its risk set."""
    passed = np.cumsum(np.bincount(data.stop[data.events > 0], minlength=len(data.times)))
    return bool((passed[data.stop - 1] == passed[data.start]).all())


def _is_log_exposure(data: EventData, offset: Floats) -> bool:
    """Whether it is the offset that a `glm` call needs: the log of a row's or a subject's time at risk, in any unit."""
    length = data.stop_time - data.start_time
    for exposure in (length, totals(data.subject, length, data.n_subjects)[data.subject]):
        logs = np.log(exposure[exposure > 0])
        if len(logs) and np.ptp(logs) > 1e-6 and np.std(offset[exposure > 0] - logs) < 0.05 * np.std(logs):
            return True
    return False


def _outcomes(data: EventData) -> dict[str, Callable[[slice], NDArray[Any]]]:
    """Summaries of the outcome, each as a function of the first rows of whole subjects."""

    def by_subject(values: NDArray[Any], rows: slice) -> Floats:
        return totals(data.subject[rows], values, 0)[data.subject[rows]]

    def length(rows: slice) -> Floats:
        return data.times[data.stop[rows]] - data.times[data.start[rows]]

    outcomes: dict[str, Callable[[slice], NDArray[Any]]] = {
        "each row's event": lambda rows: data.events[rows],
        "each row's stop time": lambda rows: data.stop[rows],
    }
    if not data.right_censored:
        outcomes["each row's length"] = length
    if len(data) > data.n_subjects:
        outcomes["each subject's total of events"] = lambda rows: by_subject(data.events[rows], rows)
        outcomes["whether a subject ever has an event"] = lambda rows: by_subject(data.events[rows], rows) > 0
    if data.census.deaths:
        outcomes["each row's status"] = lambda rows: data.events[rows] + 2 * data.died[rows]
        outcomes["each row's death"] = lambda rows: data.died[rows]
        outcomes["whether a subject dies"] = lambda rows: by_subject(data.died[rows], rows)
        if not data.right_censored:
            outcomes["each subject's length of follow-up"] = lambda rows: by_subject(length(rows), rows)
    return outcomes


def _follows_outcome(data: EventData, values: dict[str, NDArray[Any]]) -> tuple[str, str] | None:
    """The first covariate that rises and falls exactly with a summary of the outcome, or exactly against it."""
    outcomes = _outcomes(data)
    sample = slice(data.bounds[min(int(data.bounds.searchsorted(_SAMPLE)), data.n_subjects)])
    first_rows = data.position[sample]
    series = [*(own[first_rows] for own in values.values()), *(outcome(sample) for outcome in outcomes.values())]
    turns, n = _turns(np.array(series, dtype=float)), len(values)
    agree, moves = np.abs(turns[:n] @ turns[n:].T), np.abs(turns).sum(axis=1)
    for j, k in zip(*((agree == moves[:n, None]) & (agree == moves[n:])).nonzero(), strict=True):
        name, what = list(values)[j], list(outcomes)[k]
        own, outcome = values[name][data.position], outcomes[what](slice(None)).astype(float)
        if _is_monotone(own, outcome) and not ("row's stop" in what and _on_a_grid(data)):
            return name, what
    return None


def _turns(values: Floats) -> Floats:
    """The sign of each change along the last axis, but for round-off."""
    with np.errstate(all="ignore"):
        steps, least = values[..., 1:] - values[..., :-1], 1e-9 * np.abs(values[..., 1:])
        return np.subtract(steps > least, steps < -least, dtype=float)


def _is_monotone(x: NDArray[Any], outcome: Floats) -> bool:
    order = np.argsort(outcome, kind="stable")
    rises, moves = _turns(outcome[order]), _turns(x[order].astype(float))
    commonest = np.diff(np.flatnonzero(np.r_[1, rises, 1])).max()
    return len(x) - commonest >= _RAREST and (np.array_equal(moves, rises) or np.array_equal(moves, -rises))
