"""Sums over event times for the indicators of a factor, without their columns.

S, the risk set's sum of scores in each level, changes in one level at a time: change c adds `change[c]` to level
`level[c]` (-1 for the reference) at all slots before `slot[c]`, which ascends. Slot m has the events
`bounds[m]:bounds[m + 1]`, and E sums their scores `risk` by `event_level`. Row m of `factors` holds a0, a1, b0, b1, b2:
the mean of xbar there is a0 S - a1 E, and xbar dL is b0 S - b1 E. Each call serves the levels from `low` on.
"""

import numpy as np

from recurrent._core.arrays import Floats, Ints, Matrix, OutFloats, OutMatrix
from recurrent._core.kernels.compile import inline, kernel


@inline
def _add(out: OutFloats, factor: float, values: Floats) -> None:
    for j in range(len(values)):
        out[j] += factor * values[j]


@inline
def _sum_events(first: int, end: int, event_level: Ints, risk: Floats, low: int, out: OutFloats) -> None:
    for j in range(len(out)):
        out[j] = 0.0
    for e in range(first, end):
        if 0 <= event_level[e] - low < len(out):
            out[event_level[e] - low] += risk[e]


@kernel
def half_between(
    slot: Ints,
    level: Ints,
    change: Floats,
    bounds: Ints,
    event_level: Ints,
    risk: Floats,
    factors: Matrix,
    through: Floats,
    low: int,
    out: OutMatrix,
) -> None:
    """out (levels, width), zeroed, is part of H, where H + H' = sum over slots of b0 S S' - b1 (S E' + E S') + b2 E E'.

    Two changes share the slots before the earlier one, over which b0 sums to `through[slot]`.
    """
    width, c = out.shape[1], len(slot) - 1
    sums, tied = np.zeros(width), np.zeros(width)
    for m in range(len(factors) - 1, -1, -1):
        while c >= 0 and slot[c] > m:
            if level[c] >= 0:
                factor, own = change[c] * through[slot[c]], level[c] - low
                _add(out[level[c]], factor, sums)
                if 0 <= own < width:
                    out[level[c], own] += factor * change[c] / 2
                    sums[own] += change[c]
            c -= 1
        if factors[m, 4] > 0:
            _sum_events(bounds[m], bounds[m + 1], event_level, risk, low, tied)
            for e in range(bounds[m], bounds[m + 1]):
                if event_level[e] >= 0:
                    _add(out[event_level[e]], -risk[e] * factors[m, 3], sums)
                    _add(out[event_level[e]], risk[e] * factors[m, 4] / 2, tied)


@kernel
def mean_scores(
    slot: Ints,
    level: Ints,
    change: Floats,
    bounds: Ints,
    event_level: Ints,
    risk: Floats,
    factors: Matrix,
    subject: Ints,
    event_subject: Ints,
    count: Floats,
    low: int,
    first: int,
    end: int,
    out: OutMatrix,
) -> None:
    """out[i, first:end] -= the integral of xbar dM over subject i's pieces. `count` is each event's weight."""
    width, c = end - first, len(slot) - 1
    sums, tied, later = np.zeros(width), np.zeros(width), np.zeros(width)  # `later` sums xbar dL from a slot on
    for m in range(len(factors) - 1, -2, -1):
        while c >= 0 and slot[c] > m:
            _add(out[subject[c], first:end], -change[c], later)
            if 0 <= level[c] - low < width:
                sums[level[c] - low] += change[c]
            c -= 1
        if m < 0:
            break
        a0, a1, b0, b1, b2 = factors[m, 0], factors[m, 1], factors[m, 2], factors[m, 3], factors[m, 4]
        _add(later, b0, sums)
        for e in range(bounds[m], bounds[m + 1]):
            _add(out[event_subject[e], first:end], -count[e] * a0 - risk[e] * b1, sums)
        if b2 > 0:
            _sum_events(bounds[m], bounds[m + 1], event_level, risk, low, tied)
            _add(later, -b1, tied)
            for e in range(bounds[m], bounds[m + 1]):
                _add(out[event_subject[e], first:end], count[e] * a1 + risk[e] * b2, tied)
