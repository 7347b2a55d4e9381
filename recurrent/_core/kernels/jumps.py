"""Influence values at every time at once, without a subjects-by-times matrix.

A unit's influence at time t is z(t) . c(t), where c (T, q) is common to all and the unit's state z changes only at
its own few jumps. Jump j adds `jumps[j]` (q,) to the state of `unit[j]` at the index `time[j]`.
"""

from ..arrays import Ints, Matrix, OutFloats, OutInts, OutMatrix
from .compile import kernel
from .elementary import AHEAD, prefetch

BATCH = 32  # sets of multipliers at a time; a constant, so that the loops over them unroll


@kernel
def order_by_index(index: Ints, counts: OutInts, out: OutInts) -> None:
    """A counting sort: `index[out]` ascends. `counts`, zeroed and 2 longer than the top index, gets each run's end."""
    for value in index:
        counts[value + 1] += 1
    for k in range(1, len(counts)):
        counts[k] += counts[k - 1]
    for j in range(len(index)):
        out[counts[index[j]]] = j
        counts[index[j]] += 1


@kernel
def running_variance(
    order: Ints, ends: Ints, unit: Ints, jumps: Matrix, common: Matrix, state: OutMatrix, moments: OutMatrix,
    out: OutFloats,
) -> None:  # fmt: skip
    """out[t] = c(t)' (sum over units of z z') c(t). `state` (units, q) and `moments` (q, q) are zeroed.

    The jumps up to time t are `order[:ends[t]]`, and `unit` is already in that order.
    """
    q, first, far = common.shape[1], 0, len(order) - AHEAD
    for t in range(len(out)):
        for k in range(first, ends[t]):
            if k < far:
                prefetch(jumps, order[k + AHEAD])
                prefetch(state, unit[k + AHEAD])
            j, u = order[k], unit[k]
            for a in range(q):
                step = jumps[j, a]
                if step != 0:  # only the symmetric part of `moments` matters
                    for b in range(q):
                        moments[a, b] += 2 * step * state[u, b]
                    moments[a, a] += step * step
                    state[u, a] += step
        first, total = ends[t], 0.0
        for a in range(q):
            for b in range(q):
                total += common[t, a] * moments[a, b] * common[t, b]
        out[t] = max(total, 0.0)


@kernel
def largest_perturbations(
    ends: Ints, unit: Ints, jumps: Matrix, common: Matrix, multipliers: Matrix, total: OutMatrix, out: OutFloats
) -> None:
    """out[b] = the largest over t of |c(t) . sum over units of multipliers[unit, b] z(t)|, for jumps in time order.

    `multipliers` is (units, BATCH). `total` (q + 1, BATCH) and `out` are zeroed.
    """
    q, first, far = common.shape[1], 0, len(unit) - AHEAD
    for t in range(common.shape[0]):
        for j in range(first, ends[t]):
            if j < far:
                prefetch(multipliers, unit[j + AHEAD])
            u = unit[j]
            for a in range(q):
                step = jumps[j, a]
                if step != 0:
                    for b in range(BATCH):
                        total[a, b] += step * multipliers[u, b]
        first = ends[t]
        for b in range(BATCH):
            total[q, b] = 0.0
        for a in range(q):
            factor = common[t, a]
            for b in range(BATCH):
                total[q, b] += factor * total[a, b]
        for b in range(BATCH):
            size = abs(total[q, b])
            out[b] = size if size > out[b] else out[b]


@kernel
def running_projection(
    order: Ints, ends: Ints, unit: Ints, jumps: Matrix, common: Matrix, values: Matrix, total: OutMatrix,
    out: OutMatrix,
) -> None:  # fmt: skip
    """out[t] += sum over units of (z(t) . c(t)) values[unit], for values (units, p); `total` (q, p) is zeroed.

    `order`, `ends` and `unit` are as in `running_variance`.
    """
    q, p, first = common.shape[1], values.shape[1], 0
    for t in range(len(out)):
        for k in range(first, ends[t]):
            for a in range(q):
                step = jumps[order[k], a]
                if step != 0:
                    for b in range(p):
                        total[a, b] += step * values[unit[k], b]
        first = ends[t]
        for a in range(q):
            for b in range(p):
                out[t, b] += common[t, a] * total[a, b]
