"""How unevenly the units share a curve's variance, from influence values given as in `jumps`."""

from ..arrays import Ints, Matrix, OutFloats, OutMatrix
from .compile import kernel


@kernel
def squared_shares(
    order: Ints, ends: Ints, unit: Ints, jumps: Matrix, common: Matrix, state: OutMatrix, out: OutFloats
) -> None:
    """out[t] = sum v^4 / (sum v^2)^2 over units, with v = z(t) . c(t). `state` (units, q) is zeroed.

    The jumps up to the t-th time wanted are `order[:ends[t]]`, and `unit` is already in that order.
    """
    q, first = common.shape[1], 0
    for t in range(len(out)):
        for k in range(first, ends[t]):
            for a in range(q):
                state[unit[k], a] += jumps[order[k], a]
        first, second, fourth = ends[t], 0.0, 0.0
        for u in range(state.shape[0]):
            value = 0.0
            for a in range(q):
                value += state[u, a] * common[t, a]
            square = value * value
            second += square
            fourth += square * square
        out[t] = fourth / second / second if second > 0 else 0.0
