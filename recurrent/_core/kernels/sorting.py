"""Sorting, and numbering what is sorted. numpy sorts plain integers far faster than it finds an order."""

import numpy as np

from ..arrays import Floats, Ints, OutFloats, OutInts
from .compile import kernel
from .threads import each, in_parts

_KEY_BITS = 62


def _sort_in_halves(keys: Ints) -> None:
    half = len(keys) // 2
    keys.partition(half)
    each(np.ndarray.sort, [keys[:half], keys[half:]], 20 * len(keys))


def sort_values(values: Floats, low: float, high: float) -> tuple[Ints, Floats]:
    """The order that sorts values between `low` and `high`, and the values in it."""
    n, bits = len(values), len(values).bit_length()
    if n < 10_000 or not 1e-200 < high - low < 1e200:
        order = np.argsort(values)
        return order, values[order]
    order, ordered, factor = np.empty(n, dtype=np.int64), np.empty(n), 2.0 ** (_KEY_BITS - bits) / (high - low)
    in_parts(lambda part: _pack(values[part], low, factor, bits, part.start, order[part]), n, 4 * n)
    _sort_in_halves(order)
    in_parts(lambda part: _unpack(values, bits, order[part], ordered[part]), n, 8 * n)
    if (ordered[1:] < ordered[:-1]).any():  # the few that rounding tied; a merge sort mends them in one pass
        mended = np.argsort(ordered, kind="stable")
        return order.take(mended), ordered.take(mended)
    return order, ordered


@kernel
def _pack(values: Floats, low: float, factor: float, bits: int, first: int, keys: OutInts) -> None:
    """keys[i] = floor((values[i] - low) factor), followed by `bits` bits of first + i."""
    for i in range(len(values)):
        keys[i] = (np.int64((values[i] - low) * factor) << bits) | (first + i)


@kernel
def _unpack(values: Floats, bits: int, keys: OutInts, ordered: OutFloats) -> None:
    """keys[i] becomes its last `bits` bits, and ordered[i] = values[keys[i]]."""
    for i in range(len(keys)):
        keys[i] &= (1 << bits) - 1
        ordered[i] = values[keys[i]]


@kernel
def rank_sorted(order: Ints, share: float, ordered: OutFloats, ranks: OutInts) -> int:
    """ranks[order[i]] = the number of gaps up to ordered[i] that exceed `share` of the distinct values' mean size.

    The first value of each rank moves to the front of `ordered`. Returns the number of ranks.
    """
    total, distinct = abs(ordered[0]), 1
    for i in range(1, len(ordered)):
        new = ordered[i] != ordered[i - 1]
        total, distinct = total + new * abs(ordered[i]), distinct + new
    tolerance, rank, previous = share * total / distinct, 0, ordered[0]
    for i in range(len(ordered)):
        value = ordered[i]
        if value - previous > tolerance:
            rank += 1
            ordered[rank] = value
        ranks[order[i]], previous = rank, value
    return rank + 1


@kernel
def number_risk_sets(
    n_keys: int, epoch: Ints, enter: OutInts, leave: OutInts, event_slot: OutInts, event_set: OutInts, of_slot: OutInts
) -> int:
    """Turn keys of times, below `n_keys`, into slots and risk sets, in place. Returns the number of slots.

    `enter` and `leave` (pieces) come as the keys of starts and stops, and `event_slot` (events) as those of events.
    A risk set begins wherever a piece comes or goes, or the events' `epoch`, unless that is empty, changes.
    `of_slot` (events + 1) receives each slot's risk set.
    """
    through = np.zeros(n_keys, dtype=np.int32)  # half the usual width, so that more of it stays in the cache
    for e in range(len(event_slot)):
        through[event_slot[e]] = 1
    n_slots = 0
    for key in range(n_keys):
        n_slots += through[key]
        through[key] = n_slots
    for e in range(len(event_slot)):
        event_slot[e] = through[event_slot[e]] - 1
    for i in range(len(enter)):
        enter[i], leave[i] = through[enter[i]], through[leave[i]]
    number = np.zeros(n_slots + 1, dtype=np.int32)
    for e in range(len(epoch)):
        of_slot[event_slot[e]] = epoch[e]
    for slot in range(1, n_slots if len(epoch) else 0):
        number[slot] = of_slot[slot] != of_slot[slot - 1]
    for i in range(len(enter)):
        number[enter[i]] = number[leave[i]] = 1
    number[n_slots], n_sets = 1, 0
    number[0] = 0
    for slot in range(n_slots + 1):
        n_sets += number[slot]
        number[slot] = of_slot[slot] = n_sets
    for i in range(len(enter)):
        enter[i], leave[i] = number[enter[i]], number[leave[i]]
    for e in range(len(event_slot)):
        event_set[e] = number[event_slot[e]]
    return n_slots
