"""Following the score over time."""

from recurrent._core.arrays import Floats, Ints, Matrix, OutMatrix
from recurrent._core.kernels.compile import kernel
from recurrent._core.kernels.elementary import AHEAD, prefetch


@kernel
def score_path(
    ends: Ints, spell: Ints, risk_set: Ints, weight: Floats, x: Matrix, sums: Matrix, factor: Floats, origin: Matrix,
    kept: Ints, work: OutMatrix, out: OutMatrix,
) -> float:  # fmt: skip
    """The path factor U(t) - origin[t], where U(t) sums weight (x[spell] - S1 / S0) over the first `ends[t]` events.

    `x` and `sums`, which holds S0 and S1, have q columns. `out` gets the path at the `kept` times, which end with the
    last. `work` (2, q) is zeroed, and its second row gets each column's largest size. Returns the largest sum of sizes.
    """
    q, first, row, largest, far = x.shape[1], 0, 0, 0.0, len(spell) - AHEAD
    for t in range(len(ends)):
        for e in range(first, ends[t]):
            if e < far:
                prefetch(x, spell[e + AHEAD])
            w, s, k = weight[e], spell[e], risk_set[e]
            share = w / sums[k, 0] if w != 0 else 0.0
            for j in range(q):
                work[0, j] += w * x[s, j] - share * sums[k, j]
        first, total = ends[t], 0.0
        for j in range(q):
            out[row, j] = value = factor[j] * work[0, j] - origin[t, j]
            work[1, j] = max(work[1, j], abs(value))
            total += abs(value)
        largest, row = max(largest, total), row + (t == kept[row])
    return largest
