"""Risk-set sums over the dead when each has its own censoring curve, streamed so that no matrix of weights is held.

Piece i weighs exp(level[i] - rate[i] hazard[k] - log_scale[k]) in the risk sets `enter[i] <= k < leave[i]`.
"""

from recurrent._core.data.arrays import Floats, Ints, Matrix, OutFloats, OutMatrix
from recurrent._core.kernels.compile import inline, kernel
from recurrent._core.kernels.elementary import exp


@inline
def _weights(level: float, rate: float, hazard: Floats, log_scale: Floats, out: OutFloats) -> None:
    for k in range(len(hazard)):
        out[k] = exp(max(level - rate * hazard[k] - log_scale[k], -300.0))


@kernel
def streamed_sums(
    enter: Ints, leave: Ints, level: Floats, rate: Floats, hazard: Floats, log_scale: Floats, values: Matrix,
    work: OutFloats, out: OutMatrix,
) -> None:  # fmt: skip
    """out[j, k] += sum over pieces of their weight in risk set k times values[i, j]; out is (q, K), work (K,)."""
    for i in range(len(enter)):
        low, high = enter[i], leave[i]
        _weights(level[i], rate[i], hazard[low:high], log_scale[low:high], work)
        for j in range(values.shape[1]):
            target, value = out[j, low:high], values[i, j]
            for k in range(high - low):
                target[k] += value * work[k]


@kernel
def streamed_exposure(
    enter: Ints, leave: Ints, level: Floats, rate: Floats, hazard: Floats, log_scale: Floats, increments: Matrix,
    work: OutFloats, out: OutMatrix,
) -> None:  # fmt: skip
    """out[i, j] = sum over piece i's risk sets of its weight times increments[j, k]; increments is (q, K)."""
    for i in range(len(enter)):
        low, high = enter[i], leave[i]
        _weights(level[i], rate[i], hazard[low:high], log_scale[low:high], work)
        for j in range(increments.shape[0]):
            source, total = increments[j, low:high], 0.0
            for k in range(high - low):
                total += source[k] * work[k]
            out[i, j] = total
