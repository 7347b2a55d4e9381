"""Times as ranks among the distinct times, with round-off repaired."""

import numpy as np

from ..arrays import Floats, Ints, compact, run_numbers
from ..kernels.sorting import rank_sorted, sort_values

NEAR_TIE = float(np.sqrt(np.finfo(float).eps))
_SINGLE = 3 * float(np.finfo(np.float32).eps)  # the round-off of a few operations
_CLEAR = 20


def rank_times(values: Floats, timefix: bool = True) -> tuple[Floats, Ints]:
    """The distinct times, and each value's rank among them.

    Neighbours closer than 1.5e-8 of the distinct times' mean size merge into the earliest. The tolerance is
    relative only, so that the unit of time cannot change a result. Without `timefix`, only equal times merge.
    """
    low, high = float(values.min()), float(values.max())
    if max(-low, high) < min(16 * len(values), 1 / NEAR_TIE) and values[-1].is_integer():
        whole = values.astype(np.int64)
        if (whole == values).all():  # whole days or weeks need no sorting
            ranks, distinct_times = compact(whole - int(low), int(high - low) + 1)
            return distinct_times.astype(np.float64) + low, ranks
    (order, ordered), ranks = sort_values(values, low, high), np.empty(len(values), dtype=np.int64)
    return ordered[: rank_sorted(order, NEAR_TIE * timefix, ordered, ranks)], ranks


def rank_intervals(start: Floats | None, stop: Floats, timefix: bool = True) -> tuple[Floats, Ints, Ints]:
    """The distinct times and the ranks of `start` and `stop`. Without `start`, rows begin at a time of -inf."""
    if start is None:
        times, ranks = rank_times(stop, timefix)
        return np.append(-np.inf, times), np.zeros(len(stop), dtype=np.int64), ranks + 1
    # Most rows start where the one above stops, or where the first does, and need no sorting of their own.
    fresh = np.ones(len(stop), dtype=bool)
    np.not_equal(start[1:], stop[:-1], out=fresh[1:])
    openers = fresh.nonzero()[0]
    late = openers[start[openers] != start[0]]
    times, ranks = rank_times(np.concatenate([start[:1], stop, start[late]]), timefix)
    start_rank = ranks[: len(stop)].copy()
    start_rank[openers] = ranks[0]
    start_rank[late] = ranks[len(stop) + 1 :]
    return times, start_rank, ranks[1 : len(stop) + 1]


def mend_single_precision(start: Floats | None, stop: Floats, subject: Ints | None) -> tuple[Floats | None, Floats]:
    """Times that were held in single precision, with its round-off taken out of ties and of the joints between rows."""
    with np.errstate(over="ignore"):
        if not (stop[:50] == stop[:50].astype(np.float32)).all() or (stop == np.rint(stop)).all():
            return start, stop
        pooled = stop if start is None else np.concatenate([stop, start])
        if not (pooled == pooled.astype(np.float32)).all():
            return start, stop
    distinct, place = np.unique(pooled, return_inverse=True)
    gaps, tolerance = np.diff(distinct), _SINGLE * np.abs(distinct).max()
    if not ((gaps > tolerance) & (gaps < _CLEAR * tolerance)).any():  # on a grid, such as days, ties stand out
        apart = np.append(True, gaps > tolerance)
        pooled = distinct[apart][run_numbers(apart)][place]
        return None if start is None else pooled[len(stop) :], pooled[: len(stop)]
    if start is not None and subject is not None:
        order, start = np.lexsort((start, stop, subject)), start.copy()
        row, before = order[1:], order[:-1]
        joins = (subject[row] == subject[before]) & (np.abs(start[row] - stop[before]) <= _SINGLE * np.abs(stop[row]))
        start[row[joins]] = stop[before[joins]]
    return start, stop


def slack(times: Floats) -> float:
    """How far a requested time may miss one of these sorted times and still mean it."""
    finite = times[1:] if len(times) and np.isinf(times[0]) else times
    return NEAR_TIE * float(np.abs(finite).mean()) if len(finite) else 0.0


def _leeway(times: Floats, at: Floats | float) -> Floats:
    """The slack, but none for a time that is one of them: its near neighbours were kept apart on purpose."""
    allowed = slack(times)
    if np.size(at) and (np.diff(times) <= allowed).any():
        return np.where(times.take(times.searchsorted(at), mode="clip") == at, 0.0, allowed)
    return np.asarray(allowed)


def count_through(times: Floats, at: Floats | float) -> Ints:
    """How many of the sorted times are at or before `at`, allowing for round-off."""
    return np.asarray(np.searchsorted(times, at + _leeway(times, at), side="right"))


def count_before(times: Floats, at: Floats | float) -> Ints:
    """How many of the sorted times are before `at`, allowing for round-off."""
    return np.asarray(np.searchsorted(times, at - _leeway(times, at), side="left"))
