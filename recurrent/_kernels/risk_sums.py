"""Sums over risk sets, and their transposes: sums over the risk sets that a piece is in.

Each comes twice. The running version is linear but subtracts, so a huge risk score that leaves takes the others'
digits with it. The tree version only adds, over a binary tree of risk sets, and gives every node its own scale.
Piece i is at risk in the sets `enter[i] <= k < leave[i]`, of which there are K.
"""

import math

from .._data.arrays import Floats, Ints, Matrix, OutFloats, OutMatrix
from .compile import kernel


@kernel
def running_risk_sums(
    enter: Ints, leave: Ints, spell: Ints, weight: Floats, risk: Floats, values: Matrix, out: OutMatrix
) -> None:
    """out[k] = sum over pieces i in risk set k of weight[i] risk[spell[i]] values[spell[i]]; out is (K, q), zeroed.

    Time runs backwards, so that without late entry nothing is ever subtracted.
    """
    q = values.shape[1]
    for i in range(len(enter)):
        factor = weight[i] * risk[spell[i]]
        if factor != 0 and enter[i] < leave[i]:
            source, target = values[spell[i]], out[leave[i] - 1]
            for j in range(q):
                target[j] += factor * source[j]
            if enter[i] > 0:
                target = out[enter[i] - 1]
                for j in range(q):
                    target[j] -= factor * source[j]
    for k in range(out.shape[0] - 2, -1, -1):
        for j in range(q):
            out[k, j] += out[k + 1, j]


@kernel
def running_exposure(
    enter: Ints, leave: Ints, spell: Ints, risk: Floats, increments: Matrix, work: OutMatrix, out: OutMatrix
) -> None:
    """out[i] = risk[spell[i]] times the sum of increments (K, q) over piece i's risk sets; work is (K + 1, q)."""
    q = increments.shape[1]
    for j in range(q):
        work[0, j] = 0.0
    for k in range(increments.shape[0]):
        for j in range(q):
            work[k + 1, j] = work[k, j] + increments[k, j]
    for i in range(len(enter)):
        factor, low, high = risk[spell[i]], enter[i], leave[i]
        for j in range(q):
            out[i, j] = factor * (work[high, j] - work[low, j])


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
