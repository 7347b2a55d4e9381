"""Products with a tall, narrow matrix. BLAS is slow at these shapes, and its threads would compete with workers."""

from functools import reduce

import numpy as np

from ..arrays import Bools, Floats, Ints, Matrix, OutBools, OutFloats, OutMatrix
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
    if (weight == 1).all():  # BLAS then computes one triangle
        return x.T @ x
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
            for k in range(0, j + 1, 4):  # four sums at once share their loads; those past j are not kept
                first, second, third, fourth = work[k], work[min(k + 1, j)], work[min(k + 2, j)], work[min(k + 3, j)]
                a = b = c = d = 0.0
                for i in range(size):
                    value = weighted[i]
                    a, b, c, d = (
                        a + value * first[i],
                        b + value * second[i],
                        c + value * third[i],
                        d + value * fourth[i],
                    )
                for m in range(k, min(k + 4, j + 1)):
                    out[j, m] += a
                    out[m, j], a, b, c = out[j, m], b, c, d


def scaled_rows(x: Matrix, factor: Floats) -> Matrix:
    """diag(factor) x."""
    out = np.empty(x.shape)
    in_parts(lambda rows: np.multiply(x[rows], factor[rows, None], out=out[rows]), len(x), 2 * x.size)
    return out


@kernel
def invert_definite(matrix: Matrix, free: Bools, floor: float, out: OutMatrix) -> bool:
    """out (q, q), zeroed, receives the inverse of the `free` block, by Cholesky's factor L.

    False if a pivot is not above `floor` times its diagonal element.
    """
    q = len(matrix)
    factor, inverse = np.zeros((q, q)), np.zeros((q, q))  # L, and the transpose of its inverse
    for j in range(q):
        row = factor[j]
        for k in range(j + 1):
            if free[j] and free[k]:
                total, other = matrix[j, k], factor[k]
                for m in range(k):
                    total -= row[m] * other[m]
                if k == j and not total > floor * abs(matrix[j, j]) > 1e-280:
                    return False
                row[k] = np.sqrt(total) if k == j else total / other[k]
        for k in range(j + 1 if free[j] else 0):
            total, left, right = 1.0 * (k == j), row[k:j], inverse[k, k:j]
            for m in range(j - k):
                total -= left[m] * right[m]
            inverse[k, j] = total / row[j]
    for j in range(q):
        for k in range(j + 1):
            total, left, right = 0.0, inverse[j, j:], inverse[k, j:]
            for m in range(q - j):
                total += left[m] * right[m]
            out[j, k] = out[k, j] = total
    return True


def group_sums(
    group: Ints, n_groups: int, values: Matrix, weight: Floats | None = None, rows: Ints | None = None
) -> Matrix:
    """The weighted sum of the rows of `values` (or of `values[rows]`) in each group."""
    out = np.zeros((n_groups, values.shape[1]))
    rows = np.arange(len(group)) if rows is None else rows
    factor = np.ones(len(group)) if weight is None else weight
    if values.size < 10 * CACHED or (group[1:] < group[:-1]).any():
        add_rows(group, values, factor, rows, out)
        return out
    values = np.ascontiguousarray(values, np.float64)

    def add(groups: slice) -> None:
        own = slice(*np.searchsorted(group, [groups.start, groups.stop]))
        add_rows(group[own], values, factor[own], rows[own], out)

    in_parts(add, n_groups, 2 * len(group) * values.shape[1])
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


def mark_changes(design: Matrix, marks: Bools) -> None:
    """Mark the rows of a design that differ from the one before."""
    columns = np.ascontiguousarray(design.T, dtype=np.float64)
    in_parts(lambda part: _mark_changes(columns, part.start, marks[1:][part]), len(marks) - 1, design.size)


@kernel
def _mark_changes(columns: Matrix, first: int, marks: OutBools) -> None:
    """marks[i] |= any(columns[:, first + i + 1] != columns[:, first + i]), for columns (p, n)."""
    for j in range(len(columns)):
        before, after = columns[j, first:], columns[j, first + 1 :]
        for i in range(len(marks)):
            marks[i] |= before[i] != after[i]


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


def standardize(centre: Matrix, group: Ints, x: Matrix) -> Floats:
    """x[i] = (x[i] - centre[group[i]]) / scale, in place. Returns the scale: each column's largest size, or 1."""

    def sweep(rows: slice, scale: Floats) -> Floats:
        largest = np.zeros(x.shape[1])
        _standardize(centre, group[rows], scale, x[rows], largest)
        return largest

    scale = reduce(np.maximum, in_parts(lambda rows: sweep(rows, np.empty(0)), len(x), x.size))
    scale[scale == 0] = 1
    in_parts(lambda rows: sweep(rows, scale), len(x), x.size)
    return scale


@kernel
def _standardize(centre: Matrix, group: Ints, scale: Floats, x: OutMatrix, largest: OutFloats) -> None:
    """x[i] = (x[i] - centre[group[i]]) / scale, for x (n, q); with no `scale`, only find that `largest` numerator."""
    for i in range(len(x)):
        row, middle = x[i], centre[group[i]]
        for j in range(len(scale)):
            row[j] = (row[j] - middle[j]) / scale[j]
        for j in range(len(row) - len(scale)):
            largest[j] = max(largest[j], abs(row[j] - middle[j]))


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
