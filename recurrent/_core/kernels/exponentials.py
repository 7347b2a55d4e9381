"""Sums of e_ik = exp(risk_i . (hazard_k - hazard_last(i))) over rows or over times, in one sweep for J nodes.

Row i spans the times `bounds[2i] <= k < bounds[2i + 1]`, the last of which is last(i). `order` sorts `bounds`, with
stops before starts. `hazard` is (K, 2) and `nodes` (2, J), with J = a b: a row's terms are those at the nodes times
the outer product of its rows of `first` (n, a) and `second` (n, b). `state` (q, J) is zeroed, and `work` is (2, J).
The state is cleared whenever no row is left, so that no round-off passes from one stratum to the next.
"""

from ..arrays import Ints, Matrix, OutFloats, OutMatrix
from .compile import inline, kernel
from .elementary import AHEAD, exp, prefetch


@inline
def _terms(nodes: Matrix, hazard: Matrix, k: int, last: int, out: OutFloats) -> bool:
    """The terms at the nodes, unless the hazards are level and they are all 1."""
    one, other = hazard[k, 0] - hazard[last, 0], hazard[k, 1] - hazard[last, 1]
    if one == 0 and other == 0:
        return False
    for j in range(len(out)):
        out[j] = exp(nodes[0, j] * one + nodes[1, j] * other)
    return True


@inline
def _scale(rows: OutMatrix, factor: OutFloats) -> None:
    for c in range(rows.shape[0]):
        for j in range(len(factor)):
            rows[c, j] *= factor[j]


@inline
def _shares(first: Matrix, second: Matrix, i: int, sign: float, out: OutFloats) -> None:
    for b in range(second.shape[1]):
        part, factor = out[b * first.shape[1] :], sign * second[i, b]
        for a in range(first.shape[1]):
            part[a] = factor * first[i, a]


@inline
def _fetch(i: int, first: Matrix, second: Matrix, values: Matrix) -> None:
    """Rows are met in the order of time, which is not their order in memory."""
    prefetch(first, i)
    prefetch(second, i)
    prefetch(values, i)


@kernel
def sums_over_rows(
    order: Ints, bounds: Ints, first: Matrix, second: Matrix, nodes: Matrix, hazard: Matrix, values: Matrix,
    state: OutMatrix, work: OutMatrix, out: OutMatrix,
) -> None:  # fmt: skip
    """out[k] += sum over i of e_ik values[i], for values (n, q) and out (K, q). Time runs backwards."""
    (q, size), share, terms = state.shape, work[0], work[1]
    active = reached = at = 0  # the state is that at the time `at`, and `out` is done from `reached`
    for step in range(len(order) - 1, -1, -1):
        if step >= AHEAD:
            _fetch(order[step - AHEAD] >> 1, first, second, values)
        i, joins, bound = order[step] >> 1, order[step] & 1, bounds[order[step]]
        for k in range(reached - 1 if active else -1, bound - 1 - joins, -1):
            if _terms(nodes, hazard, k, at, terms):
                _scale(state, terms)
            at = k
            for c in range(q if k >= bound else 0):
                total = 0.0
                for j in range(size):
                    total += state[c, j]
                out[k, c] += total
        if bound == 0:
            break
        reached, at, active = bound, bound - joins, active + 2 * joins - 1
        if not active:
            state[:] = 0
            continue
        _shares(first, second, i, 2.0 * joins - 1, share)
        if _terms(nodes, hazard, at, bounds[2 * i + 1] - 1, terms):
            _scale(work[:1], terms)
        for c in range(q):
            value = values[i, c]
            for j in range(size):
                state[c, j] += value * share[j]


@kernel
def sums_over_times(
    order: Ints, bounds: Ints, first: Matrix, second: Matrix, nodes: Matrix, hazard: Matrix, values: Matrix,
    state: OutMatrix, work: OutMatrix, out: OutMatrix,
) -> None:  # fmt: skip
    """out[i] += sum over k of e_ik values[k], for values (K, q) and out (n, q)."""
    (q, size), share, terms = state.shape, work[0], work[1]
    active = reached = opened = 0  # the state holds the times from `opened` to before `reached`
    for step in range(len(order)):
        if step + AHEAD < len(order):
            _fetch(order[step + AHEAD] >> 1, first, second, out)
        i, leaves, bound = order[step] >> 1, order[step] & 1, bounds[order[step]]
        if not active:
            state[:] = 0
            reached = opened = bound
        for k in range(reached, bound):
            if _terms(nodes, hazard, max(k - 1, opened), k, terms):
                _scale(state, terms)
            for c in range(q):
                value = values[k, c]
                for j in range(size):
                    state[c, j] += value
        reached, active = bound, active + 1 - 2 * leaves
        if bound == opened:
            continue
        _shares(first, second, i, 2.0 * leaves - 1, share)
        if _terms(nodes, hazard, bound - 1, bounds[2 * i + 1] - 1, terms):
            _scale(work[:1], terms)
        for c in range(q):
            total = 0.0
            for j in range(size):
                total += state[c, j] * share[j]
            out[i, c] += total
