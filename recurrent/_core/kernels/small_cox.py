"""Newton's steps for a small partial likelihood in one call, where Python would cost more than the arithmetic.

They only find a place to start from: `estimators/partial_likelihood.py` has the formulas, and the last word.
"""

import math

import numpy as np

from ..arrays import Floats, Ints, Matrix, OutFloats, OutMatrix
from .compile import inline, kernel

_MOST_STEPS = 10
_CLEAR_PIVOT = 1e-7  # of a column's second moment


@inline
def _add_product(factor: float, left: Matrix, i: int, right: Matrix, k: int, out: OutMatrix) -> None:
    """The lower triangle of out (q, q) += factor left[i] right[k]'."""
    for a in range(len(out)):
        scaled = factor * left[i, a]
        for b in range(a + 1):
            out[a, b] += scaled * right[k, b]


@inline
def _solve(information: OutMatrix, moments: Matrix, step: OutFloats) -> float:
    """Replace the score in step[1:] by Newton's step. Returns their product, or NaN if a pivot is not clear of 0."""
    q, gain = len(step), 0.0
    for a in range(1, q):
        for b in range(1, a + 1):
            total = information[a, b]
            for c in range(1, b):
                total -= information[a, c] * information[b, c]
            if a == b and not total > _CLEAR_PIVOT * moments[a, a]:
                return np.nan
            information[a, b] = math.sqrt(total) if a == b else total / information[b, b]
            step[a] = step[a] / information[a, a] if a == b else step[a] - information[a, b] * step[b]
        gain += step[a] * step[a]
    for a in range(q - 1, 0, -1):
        for b in range(a + 1, q):
            step[a] -= information[b, a] * step[b]
        step[a] /= information[a, a]
    return gain


@kernel
def approach(
    x: Matrix,
    offset: Floats,
    enter: Ints,
    leave: Ints,
    spell: Ints,
    weight: Floats,
    observed: Floats,
    mass: Floats,
    tie_set: Ints,
    tie_size: Ints,
    tie_mass: Floats,
    tied_piece: Ints,
    tied_of: Ints,
    tolerance: float,
    slopes: OutFloats,
) -> bool:
    """Move `slopes` (q - 1) until the next step is within `tolerance`. False if the way there is not plain.

    x is (spells, q), with ones first; `offset` may be empty. The other arrays are those of `PartialLikelihood`.
    """
    (n, q), n_sets, n_ties, last_gain = x.shape, len(mass), len(tie_set), np.inf
    for _ in range(_MOST_STEPS):
        risk, exposure, hazard, spared = np.zeros(n), np.zeros(n), np.zeros(n_sets + 1), np.zeros(n_ties)
        sums, tied = np.zeros((n_sets + 1, q)), np.zeros((n_ties, q))  # risk set k is row k + 1
        information, moments, step = np.zeros((q, q)), np.zeros((q, q)), np.zeros(q)
        for s in range(n):
            eta = offset[s] if len(offset) else 0.0
            for j in range(1, q):
                eta += x[s, j] * slopes[j - 1]
            if not abs(eta) < 100:
                return False
            risk[s] = math.exp(eta)
        for i in range(len(spell)):
            for j in range(q if enter[i] < leave[i] else 0):
                term = weight[i] * risk[spell[i]] * x[spell[i], j]
                sums[leave[i], j] += term
                sums[enter[i], j] -= term
        for k in range(n_sets, 0, -1):
            if mass[k - 1] > 0:
                hazard[k] = mass[k - 1] / sums[k, 0]
                _add_product(-hazard[k] / sums[k, 0], sums, k, sums, k, information)
            for j in range(q):
                sums[k - 1, j] += sums[k, j]
        for e in range(len(tied_piece)):
            s = spell[tied_piece[e]]
            for j in range(q):
                tied[tied_of[e], j] += weight[tied_piece[e]] * risk[s] * x[s, j]
        for t in range(n_ties):
            k, share, b0, b1, b2 = tie_set[t] + 1, tie_mass[t] / tie_size[t], 0.0, 0.0, 0.0
            for before in range(tie_size[t]):
                f = before / tie_size[t]
                inverse = 1 / (sums[k, 0] - f * tied[t, 0])
                hazard[k] += share * inverse
                spared[t] += share * inverse * f
                square = share * inverse * inverse
                b0, b1, b2 = b0 + square, b1 + square * f, b2 + square * f * f
            _add_product(-b0, sums, k, sums, k, information)
            _add_product(b1, sums, k, tied, t, information)
            _add_product(b1, tied, t, sums, k, information)
            _add_product(-b2, tied, t, tied, t, information)
        for k in range(n_sets):
            hazard[k + 1] += hazard[k]
        for i in range(len(spell)):
            exposure[spell[i]] += weight[i] * (hazard[leave[i]] - hazard[enter[i]])
        for e in range(len(tied_piece)):
            exposure[spell[tied_piece[e]]] -= weight[tied_piece[e]] * spared[tied_of[e]]
        for s in range(n):
            _add_product(risk[s] * exposure[s], x, s, x, s, moments)
        for a in range(1, q):
            step[a] = observed[a - 1] - moments[a, 0]
            for b in range(1, a + 1):
                information[a, b] += moments[a, b]
        gain, close = _solve(information, moments, step), True
        if not gain < last_gain:
            return False
        for j in range(1, q):
            close &= abs(step[j]) <= tolerance * (1 + abs(slopes[j - 1]))
        if close:
            return True
        for j in range(1, q):
            slopes[j - 1] += step[j]
        last_gain = gain
    return False
