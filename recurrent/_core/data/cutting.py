"""Cutting rows at given times."""

from dataclasses import replace

import numpy as np

from recurrent.formulas import RecurrentError

from ..arrays import Floats, Ints
from .events import EventData
from .times import count_before, count_through, rank_intervals

MOST_ROWS = 20_000_000


def cut_rows(data: EventData, cuts: Floats, first: Ints, count: Ints, remedy: str) -> tuple[EventData, Ints]:
    """Cut row i at `cuts[first[i]:first[i] + count[i]]`, which lie inside it. Events stay on its last part.

    Also returns, for each part, the index in `cuts` of the first cut at or after its stop.
    """
    if not count.any():
        return data, first
    if (size := len(data) + count.sum()) > MOST_ROWS:
        raise RecurrentError(f"This would cut follow-up into {size:,} rows, above the limit of {MOST_ROWS:,}. {remedy}")
    row = np.repeat(np.arange(len(data)), count + 1)
    part = np.arange(len(row)) - (np.cumsum(count + 1) - count - 1)[row]
    at, is_last = first[row] + part, part == count[row]
    stop = np.where(is_last, data.stop_time[row], cuts[np.minimum(at, len(cuts) - 1)])
    times, start_rank, stop_rank = rank_intervals(np.where(part == 0, data.start_time[row], np.roll(stop, 1)), stop)
    parts = data.take(
        row, start=start_rank, stop=stop_rank, events=data.events[row] * is_last, died=data.died[row] & is_last
    )
    return replace(parts, times=times), at


def cut_at(data: EventData, cuts: Floats, remedy: str) -> tuple[EventData, Ints]:
    """Cut every row at each of these sorted times; as `cut_rows`."""
    first = count_through(cuts, data.start_time)
    return cut_rows(data, cuts, first, np.maximum(count_before(cuts, data.stop_time) - first, 0), remedy)
