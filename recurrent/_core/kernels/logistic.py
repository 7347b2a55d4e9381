"""Logistic regression on many rows, a column at a time so that every loop vectorises."""

import math

from ..arrays import Floats, Ints, Matrix, OutFloats, OutMatrix
from .compile import kernel
from .elementary import exp

BLOCK = 256


@kernel
def logistic_moments(
    bounds: Ints, weight: Floats, columns: Matrix, offset: Floats, coefficients: Floats, trials: Floats,
    work: OutMatrix, first: OutFloats, second: OutMatrix,
) -> float:  # fmt: skip
    """The sum of w t log(1 + e^eta); adds sum w t p x to `first` (q,) and sum w t p (1 - p) x x' to `second` (q, q).

    Run g is the rows `bounds[g]:bounds[g + 1]`, which share a weight w and a number of trials t. `columns` is x as
    (q, n), `offset` is (n,) or empty, and `work` is (4, BLOCK).
    """
    q, total = len(coefficients), 0.0
    eta, mean, variance, weighted = work[0], work[1], work[2], work[3]
    for g in range(len(weight)):
        w = weight[g] * trials[g]
        for low in range(bounds[g], bounds[g + 1] if w != 0 else 0, BLOCK):
            size = min(BLOCK, bounds[g + 1] - low)
            shift = offset[low:]
            for i in range(size):
                eta[i] = shift[i] if len(offset) else 0.0
            for j in range(q):
                column, coefficient = columns[j, low:], coefficients[j]
                for i in range(size):
                    eta[i] += coefficient * column[i]
            linear, factors = 0.0, 1.0  # each factor is at most 2, so a block needs only one logarithm
            for i in range(size):
                small = exp(-abs(eta[i]))
                larger = 1 / (1 + small)
                linear += max(eta[i], 0.0)
                factors *= 1 + small
                mean[i] = larger if eta[i] > 0 else small * larger
                variance[i] = small * larger * larger
            total += w * (linear + math.log(factors))
            for j in range(q):
                column, moment = columns[j, low:], 0.0
                for i in range(size):
                    moment += mean[i] * column[i]
                    weighted[i] = variance[i] * column[i]
                first[j] += w * moment
                for k in range(j + 1):
                    other, moment = columns[k, low:], 0.0
                    for i in range(size):
                        moment += weighted[i] * other[i]
                    second[j, k] += w * moment
                    second[k, j] = second[j, k]
    return total


@kernel
def logistic_complement(columns: Matrix, offset: Floats, coefficients: Floats, out: OutFloats) -> None:
    """out[i] = 1 - p = 1 / (1 + e^eta), for x as `columns` (q, n) and `offset` (n,) or empty."""
    for low in range(0, len(out), 4 * BLOCK):
        eta, shift = out[low : low + 4 * BLOCK], offset[low:]
        for i in range(len(eta)):
            eta[i] = shift[i] if len(offset) else 0.0
        for j in range(len(coefficients)):
            column, coefficient = columns[j, low:], coefficients[j]
            for i in range(len(eta)):
                eta[i] += coefficient * column[i]
        for i in range(len(eta)):
            eta[i] = 1 / (1 + exp(eta[i]))
