"""Sums over risk sets, and their transposes: sums over the risk sets that a piece is in.

Each comes twice. The running version is linear but subtracts, so a huge risk score that leaves takes the others'
digits with it. The tree version only adds, over a binary tree of risk sets, and gives every node its own scale.
Piece i is at risk in the sets `enter[i] <= k < leave[i]`, of which there are K.
"""

import math

import numpy as np

from ..arrays import Bools, Floats, Ints, Matrix, OutFloats, OutMatrix
from .compile import kernel
from .elementary import AHEAD, CACHED, exp, prefetch
from .threads import each, thread_count


def running_risk_sums(
    enter: Ints, leave: Ints, spell: Ints, weight: Floats, risk: Floats, values: Matrix, out: Matrix
) -> None:
    """out[k] = sum over pieces i in risk set k of weight[i] risk[spell[i]] values[spell[i]]; out is (K, q), zeroed.

    Time runs backwards, so that without late entry nothing is ever subtracted. Each thread has some of the risk sets,
    and reads all the pieces.
    """
    values, n_parts = np.ascontiguousarray(values, np.float64), min(thread_count(), 4) if out.size > 10 * CACHED else 1

    def scatter(part: int) -> None:
        first, end = len(out) * part // n_parts, len(out) * (part + 1) // n_parts
        _scatter_changes(enter, leave, spell, weight, risk, values, first, end, out)

    each(scatter, range(n_parts), 4 * out.size)
    _cumulate_backwards(out)


@kernel
def _scatter_changes(
    enter: Ints,
    leave: Ints,
    spell: Ints,
    weight: Floats,
    risk: Floats,
    values: Matrix,
    first: int,
    end: int,
    out: OutMatrix,
) -> None:
    """For first <= k < end, out[k] += the terms of the pieces in risk set k and not in k + 1, less the converse."""
    n, q, joined = len(enter), values.shape[1], False
    far = n - AHEAD if out.size > CACHED else 0
    for i in range(n):
        if i < far:
            low, high = enter[i + AHEAD], leave[i + AHEAD]
            prefetch(out, low - 1 if first < low <= end else first)
            prefetch(out, high - 1 if first < high <= end else first)
        s, low, high = spell[i], enter[i], leave[i]
        if not joined and first < low <= end and low < high and weight[i] != 0:
            factor, target, source = weight[i] * risk[s], out[low - 1], values[s]
            for j in range(q):
                target[j] -= factor * source[j]
        # Where the spell's next piece takes over, only the change of weight enters.
        joined = i + 1 < n and spell[i + 1] == s and low < high == enter[i + 1] < leave[i + 1]
        factor = (weight[i] - weight[i + 1] if joined else weight[i]) * risk[s]
        if factor != 0 and low < high and first < high <= end:
            target, source = out[high - 1], values[s]
            for j in range(q):
                target[j] += factor * source[j]


@kernel
def _cumulate_backwards(out: OutMatrix) -> None:
    """out[k] = the sum of out[k:], for out (K, q)."""
    for k in range(out.shape[0] - 1, 0, -1):
        earlier, later = out[k - 1], out[k]
        for j in range(len(later)):
            earlier[j] += later[j]


@kernel
def exponentiate(log_risk: Floats, top: float, out: OutFloats) -> None:
    """out[i] = exp(log_risk[i] - top), and 0 where that is below 1e-300."""
    for i in range(len(out)):
        out[i] = exp(log_risk[i] - top) * (not log_risk[i] - top < -690)


@kernel
def hazard_terms(sums: Matrix, mass: Floats, used: Bools, s0: OutFloats, hazard: OutFloats, square: OutFloats) -> float:
    """For sums (K, q): s0 = sums[:, 0], or 1 where not `used`; hazard = mass / s0; square = mass / s0^2.

    Returns the sum of 1 / s0 over the sets in use, which is infinite if one of them is not positive.
    """
    total = 0.0
    for k in range(len(mass)):
        s0[k] = sums[k, 0] if used[k] else 1.0
    for k in range(len(mass)):
        hazard[k] = mass[k] / s0[k]
        square[k] = hazard[k] / s0[k]
        total += used[k] / s0[k] if s0[k] > 0 else np.inf
    return total


@kernel
def cumulative_rows(increments: Matrix, out: OutMatrix) -> None:
    """out[k] = the sum of increments[:k], for increments (K, q) and out (K + 1, q)."""
    q = increments.shape[1]
    for j in range(q):
        out[0, j] = 0.0
    if q == 1:
        total = 0.0
        for k in range(increments.shape[0]):
            total += increments[k, 0]
            out[k + 1, 0] = total
        return
    for k in range(increments.shape[0]):
        before, step, after = out[k], increments[k], out[k + 1]
        for j in range(q):
            after[j] = before[j] + step[j]


@kernel
def running_exposure(enter: Ints, leave: Ints, spell: Ints, risk: Floats, cumulative: Matrix, out: OutMatrix) -> None:
    """out[i] = risk[spell[i]] times the increase of `cumulative` (K + 1, q) over piece i's risk sets."""
    n, q = out.shape
    if q == 1:
        for i in range(n):
            out[i, 0] = risk[spell[i]] * (cumulative[leave[i], 0] - cumulative[enter[i], 0])
        return
    far = n - AHEAD if cumulative.size > CACHED else 0
    for i in range(n):
        if i < far:
            prefetch(cumulative, leave[i + AHEAD])
            prefetch(cumulative, enter[i + AHEAD])
        factor, low, high, target = risk[spell[i]], cumulative[enter[i]], cumulative[leave[i]], out[i]
        for j in range(q):
            target[j] = factor * (high[j] - low[j])


@kernel
def score_terms(
    exposed: Matrix,
    x: Matrix,
    spell: Ints,
    martingale: Floats,
    first: int,
    piece: Ints,
    at: Ints,
    count: Floats,
    sums: Matrix,
    out: OutMatrix,
) -> None:
    """out[i] = exposed[i] + martingale[i] x[spell[i]] - sum over piece i's events e of count[e] sums[at[e]] / S0.

    out is (pieces, q - 1), and leaves out the others' first column, which in `sums` is S0. Pieces count from `first`.
    """
    for i in range(len(out)):
        target, own, row, factor = out[i], exposed[i, 1:], x[spell[i], 1:], martingale[i]
        for j in range(len(target)):
            target[j] = own[j] + factor * row[j]
    far = len(piece) - AHEAD if sums.size > CACHED else 0
    for e in range(len(piece)):
        if e < far:
            prefetch(sums, at[e + AHEAD])
        if count[e] != 0:
            target, row, factor = out[piece[e] - first], sums[at[e], 1:], count[e] / sums[at[e], 0]
            for j in range(len(target)):
                target[j] -= factor * row[j]


@kernel
def tree_scales(enter: Ints, leave: Ints, log_risk: Floats, top: OutFloats) -> None:
    """top[v] = the largest log risk among pieces at risk in all of node v; top is (2K,), leaves last, and very low."""
    size = len(top) // 2
    for i in range(len(enter)):
        low, high = enter[i] + size, leave[i] + size
        while low < high:
            if low & 1:
                top[low] = max(top[low], log_risk[i])
                low += 1
            if high & 1:
                high -= 1
                top[high] = max(top[high], log_risk[i])
            low, high = low >> 1, high >> 1
    for node in range(2, len(top)):
        top[node] = max(top[node], top[node >> 1])


@kernel
def tree_risk_sums(
    enter: Ints, leave: Ints, spell: Ints, weight: Floats, log_risk: Floats, values: Matrix, top: Floats, out: OutMatrix
) -> None:
    """As `running_risk_sums`, into the leaves out[K:] of out (2K, q), with risk exp(log_risk[i] - top[K + k])."""
    size, q = len(top) // 2, values.shape[1]
    for i in range(len(enter)):
        low, high = enter[i] + size, leave[i] + size
        while low < high:
            if (low | high) & 1:
                node = low if low & 1 else high - 1
                low, high = (low + 1, high) if low & 1 else (low, high - 1)
                factor = weight[i] * math.exp(log_risk[i] - top[node])
                for j in range(q):
                    out[node, j] += factor * values[spell[i], j]
            else:
                low, high = low >> 1, high >> 1
    for node in range(2, len(top)):
        factor = math.exp(top[node >> 1] - top[node])
        for j in range(q):
            out[node, j] += factor * out[node >> 1, j]


@kernel
def tree_exposure(enter: Ints, leave: Ints, log_risk: Floats, top: Floats, tree: OutMatrix, out: OutMatrix) -> None:
    """As `running_exposure`, for increments in the leaves of `tree` (2K, q), with the risks of `tree_risk_sums`."""
    size, q = len(top) // 2, tree.shape[1]
    for node in range(len(top) - 1, 1, -1):
        factor = math.exp(top[node >> 1] - top[node])
        for j in range(q):
            tree[node >> 1, j] += factor * tree[node, j]
    for i in range(len(enter)):
        low, high = enter[i] + size, leave[i] + size
        while low < high:
            if (low | high) & 1:
                node = low if low & 1 else high - 1
                low, high = (low + 1, high) if low & 1 else (low, high - 1)
                factor = math.exp(log_risk[i] - top[node])
                for j in range(q):
                    out[i, j] += factor * tree[node, j]
            else:
                low, high = low >> 1, high >> 1


@kernel
def efron_sums(s0: Floats, tied_s0: Floats, n_tied: Ints, out: OutMatrix) -> None:
    """Means over l < d of log(s), 1/s, f/s, 1/s^2, f/s^2 and f^2/s^2, with f = l/d and s = s0 - f tied_s0.

    One tie of d = n_tied events a column; out is (6, ties).
    """
    for t in range(len(s0)):
        d = n_tied[t]
        log = a0 = a1 = b0 = b1 = b2 = 0.0
        for step in range(d):
            f = step / d
            inverse = 1 / (s0[t] - f * tied_s0[t])
            log -= math.log(inverse)
            a0 += inverse
            a1 += f * inverse
            b0 += inverse * inverse
            b1 += f * inverse * inverse
            b2 += f * f * inverse * inverse
        out[0, t], out[1, t], out[2, t], out[3, t], out[4, t], out[5, t] = (
            log / d,
            a0 / d,
            a1 / d,
            b0 / d,
            b1 / d,
            b2 / d,
        )
