"""Products with a tall, narrow matrix. BLAS is slow at these shapes, and its threads would compete with workers."""

from functools import reduce

import numpy as np

from ..data.arrays import Floats, Ints, Matrix, OutFloats, OutMatrix
from .compile import kernel
from .elementary import AHEAD, CACHED, prefetch
from .threads import in_parts

_WIDE = 48  # columns from which BLAS wins
_BLOCK = 256  # rows whose transpose stays in the first-level cache


def product(x: Matrix, coefficients: Floats) -> Floats:
    """x @ coefficients."""
    out = np.empty(len(x))
    in_parts(lambda rows: _product(x[rows], coefficients, out[rows]), len(x), x.size)
    return out


@kernel
def _product(x: Matrix, coefficients: Floats, out: OutFloats) -> None:
    """out[i] = sum_j x[i, j] coefficients[j], for x (n, q)."""
    for i in range(x.shape[0]):
        total = 0.0
        for j in range(x.shape[1]):
            total += x[i, j] * coefficients[j]
        out[i] = total


@kernel
def _column_sums(x: Matrix, weight: Floats, out: OutFloats) -> None:
    """out[j] = sum_i weight[i] x[i, j], for x (n, q), a block of rows at a time."""
    for low in range(0, len(weight), _BLOCK):
        block, weights = x[low : low + _BLOCK], weight[low : low + _BLOCK]
        for j in range(len(out)):
            total = 0.0
            for i in range(len(weights)):
                total += weights[i] * block[i, j]
            out[j] += total


def column_sums(x: Matrix, weight: Floats) -> Floats:
    """weight @ x."""
    out = np.zeros(x.shape[1])
    _column_sums(x, weight, out)
    return out


def transform(x: Matrix, small: Matrix) -> Matrix:
    """x @ small."""
    if max(small.shape) >= _WIDE:
        return x @ small
    out, columns = np.empty((len(x), small.shape[1])), np.ascontiguousarray(small.T)
    in_parts(lambda rows: _transform(x[rows], columns, out[rows]), len(x), len(x) * small.size)
    return out


@kernel
def _transform(x: Matrix, columns: Matrix, out: OutMatrix) -> None:
    """out[i, k] = sum_j x[i, j] columns[k, j], for x (n, q)."""
    for i in range(x.shape[0]):
        for k in range(columns.shape[0]):
            total = 0.0
            for j in range(x.shape[1]):
                total += x[i, j] * columns[k, j]
            out[i, k] = total


def gram(x: Matrix, weight: Floats) -> Matrix:
    """x' diag(weight) x."""
    n, q = x.shape

    def narrow(rows: slice) -> Matrix:
        out = np.zeros((q, q))
        _gram(x[rows], weight[rows], np.empty((2 * q, _BLOCK)), out)
        return out

    if q < _WIDE:
        return reduce(np.add, in_parts(narrow, n, n * q * (q + 4) / 2))
    blocks = (slice(low, low + 16 * _BLOCK) for low in range(0, n, 16 * _BLOCK))
    return reduce(np.add, ((x[rows].T * weight[rows]) @ x[rows] for rows in blocks), np.zeros((q, q)))


@kernel
def _gram(x: Matrix, weight: Floats, work: OutMatrix, out: OutMatrix) -> None:
    """out[j, k] += sum_i weight[i] x[i, j] x[i, k], for x (n, q); `work` (2q, block) holds transposed blocks."""
    n, q = x.shape
    for low in range(0, n, work.shape[1]):
        size = min(work.shape[1], n - low)
        block, weights = x[low : low + size], weight[low : low + size]
        for j in range(q):
            plain, weighted = work[j], work[q + j]
            for i in range(size):
                plain[i] = block[i, j]
            for i in range(size):
                weighted[i] = plain[i] * weights[i]
        for j in range(q):
            weighted = work[q + j]
            for k in range(j + 1):
                plain = work[k]
                total = 0.0
                for i in range(size):
                    total += weighted[i] * plain[i]
                out[j, k] += total
                out[k, j] = out[j, k]


def group_sums(
    group: Ints, n_groups: int, values: Matrix, weight: Floats | None = None, rows: Ints | None = None
) -> Matrix:
    """The weighted sum of the rows of `values` (or of `values[rows]`) in each group."""
    out = np.zeros((n_groups, values.shape[1]))
    rows = np.arange(len(group)) if rows is None else rows
    add_rows(group, values, np.ones(len(group)) if weight is None else weight, rows, out)
    return out


@kernel
def add_rows(group: Ints, values: Matrix, weight: Floats, rows: Ints, out: OutMatrix) -> None:
    """out[group[i]] += weight[i] values[rows[i]], for values (m, q) and out (groups, q)."""
    far = len(group) - AHEAD if max(out.size, values.size) > CACHED else 0
    for i in range(len(group)):
        if i < far:
            prefetch(out, group[i + AHEAD])
            prefetch(values, rows[i + AHEAD])
        target, source, factor = out[group[i]], values[rows[i]], weight[i]
        for j in range(len(source)):
            target[j] += factor * source[j]


def with_ones(design: Matrix, rows: Ints) -> Matrix:
    """These rows of a design, behind a column of ones, in C order."""
    columns, out = np.ascontiguousarray(design.T, dtype=np.float64), np.empty((len(rows), design.shape[1] + 1))
    in_parts(lambda part: _gather_rows(columns, rows[part], out[part]), len(rows), 4 * out.size)
    return out


@kernel
def _gather_rows(columns: Matrix, rows: Ints, out: OutMatrix) -> None:
    """out[i] = (1, columns[:, rows[i]]), for columns (p, n) and out (m, 1 + p)."""
    for i in range(len(rows)):
        out[i, 0] = 1.0
        for j in range(columns.shape[0]):
            out[i, j + 1] = columns[j, rows[i]]


@kernel
def standardize(centre: Matrix, group: Ints, x: OutMatrix, scale: OutFloats) -> None:
    """x[i] = (x[i] - centre[group[i]]) / scale, where `scale` (q,) becomes each column's largest size, or 1."""
    n, q = x.shape
    for i in range(n):
        row, middle = x[i], centre[group[i]]
        for j in range(q):
            row[j] -= middle[j]
            scale[j] = max(scale[j], abs(row[j]))
    for j in range(q):
        if scale[j] == 0:
            scale[j] = 1.0
    for i in range(n):
        row = x[i]
        for j in range(q):
            row[j] /= scale[j]


@kernel
def standardize_columns(shares: Floats, columns: OutMatrix, centre: OutFloats, scale: OutFloats) -> None:
    """As `standardize`, for x as `columns` (q, n), about the centre sum_i shares[i] x[i]."""
    for j in range(len(columns)):
        column, middle = columns[j], 0.0
        for i in range(len(column)):
            middle += shares[i] * column[i]
        # Four running maxima, since one would wait on itself.
        a = b = c = d = 0.0
        for i in range(0, len(column) - 3, 4):
            a, b = max(a, abs(column[i] - middle)), max(b, abs(column[i + 1] - middle))
            c, d = max(c, abs(column[i + 2] - middle)), max(d, abs(column[i + 3] - middle))
        for i in range(len(column) - len(column) % 4, len(column)):
            a = max(a, abs(column[i] - middle))
        size = max(a, b, c, d) if max(a, b, c, d) > 0 else 1.0
        for i in range(len(column)):
            column[i] = (column[i] - middle) / size
        centre[j], scale[j] = middle, size
