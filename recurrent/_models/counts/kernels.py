"""The gamma frailty's share of the negative binomial likelihood, and the whole likelihood of one count a subject."""

import math

from recurrent._core.arrays import Floats, Ints, Matrix, OutFloats, OutMatrix
from recurrent._core.kernels.compile import inline, kernel
from recurrent._core.kernels.elementary import exp, log


@inline
def _log_ratio_near_zero(t: float) -> tuple[float, float, float]:
    return (
        1 - t * (1 / 2 - t * (1 / 3 - t * (1 / 4 - t * (1 / 5 - t * (1 / 6 - t / 7))))),
        -1 / 2 + t * (2 / 3 - t * (3 / 4 - t * (4 / 5 - t * (5 / 6 - t * 6 / 7)))),
        2 / 3 - t * (3 / 2 - t * (12 / 5 - t * (10 / 3 - t * 30 / 7))),
    )


@inline
def _log_ratio(t: float, inverse: float) -> tuple[float, float, float]:
    """log(1 + t) / t and its two derivatives, given 1 / (1 + t). Near 0 they come from the series."""
    if t < 0.004:
        return _log_ratio_near_zero(t)
    over = 1 / t
    value = math.log(1 + t) * over
    first = (inverse - value) * over
    return value, first, -(inverse * inverse + 2 * first) * over


@kernel
def frailty_terms(
    bounds: Ints, weight: Floats, events: Floats, expected: Floats, phi: float, out: OutMatrix
) -> tuple[float, float]:
    """The sum over pieces of w [sum_j log(1 + phi j) - g(end) + g(start)], and minus its second derivative in phi.

    g = (N + 1/phi) log(1 + phi A), with N and A the subject's observed and expected events so far, and j runs over
    the values of N before each of the piece's events. With c a piece's weight less the subject's next one, the zeroed
    `out` (5, pieces) receives, at each piece's end: g_A; c g_AA; c g_Aphi; the bracket's derivative in phi; and the
    sum of c g_A over this and later pieces.
    """
    loglik = information = 0.0
    for g in range(len(bounds) - 1):
        low, high = bounds[g], bounds[g + 1]
        while high > low and weight[high - 1] == 0:
            high -= 1
        total, count, slope_before = 0.0, 0, 0.0
        for i in range(low, high):
            w, slope = weight[i], 0.0
            for _ in range(int(events[i])):
                share = count / (1 + phi * count)
                loglik += w * math.log1p(phi * count)
                information += w * share * share
                slope += share
                count += 1
            total += expected[i]
            inverse = 1 / (1 + phi * total)
            value, first, second = _log_ratio(phi * total, inverse)
            c = w - weight[i + 1] if i + 1 < high else w
            loglik -= c * (1 + phi * count) * total * value
            information += c * total * total * (total * second - count * inverse * inverse)
            slope_after = total * (count * inverse + total * first)
            out[0, i] = (1 + phi * count) * inverse
            out[1, i] = -c * phi * out[0, i] * inverse
            out[2, i] = c * (count - total) * inverse * inverse
            out[3, i] = slope - slope_after + slope_before
            out[4, i] = c * out[0, i]
            slope_before = slope_after
        for i in range(high - 2, low - 1, -1):
            out[4, i] += out[4, i + 1]
    return loglik, information


BLOCK = 256  # rows whose columns stay in the first-level cache


@inline
def _linear_part(columns: Matrix, low: int, coefficients: Floats, out: OutFloats) -> None:
    """out[i] += sum_j coefficients[j] columns[j, low + i]."""
    for j in range(len(coefficients)):
        column, coefficient = columns[j, low:], coefficients[j]
        for i in range(len(out)):
            out[i] += coefficient * column[i]


@inline
def _add_gram(columns: Matrix, low: int, weight: Floats, work: OutFloats, out: OutMatrix) -> None:
    """out[j, k] += sum_i weight[i] columns[j, low + i] columns[k, low + i], for k <= j."""
    for j in range(len(columns)):
        column = columns[j, low:]
        for i in range(len(weight)):
            work[i] = weight[i] * column[i]
        for k in range(0, j + 1, 2):  # two at a time, to load `work` half as often
            one, two, first, second = columns[k, low:], columns[min(k + 1, j), low:], 0.0, 0.0
            for i in range(len(weight)):
                first += work[i] * one[i]
                second += work[i] * two[i]
            out[j, k] += first
            if k < j:
                out[j, k + 1] += second


@kernel
def count_moments(
    columns: Matrix, offset: Floats, counts: Floats, weight: Floats, coefficients: Floats, phi: float, expected: bool,
    begin: int, end: int, work: OutMatrix, score: OutFloats, information: OutMatrix,
) -> float:  # fmt: skip
    """The sum over rows `begin:end` of w [y eta - (y + 1/phi) log(1 + phi m)], with m = e^eta.

    Adds its derivatives in (b, phi) to `score` (q + 1,) and minus the second ones to the lower triangle of
    `information`. If `expected`, the coefficients' block is its expectation. `columns` is x as (q, n), and `work` is
    (5, BLOCK).
    """
    q, loglik = len(coefficients), 0.0
    for low in range(begin, end, BLOCK):
        size = min(BLOCK, end - low)
        eta, mean, residual, curvature, mixed = work[0, :size], work[1], work[2], work[3, :size], work[4]
        y, w, shift = counts[low:], weight[low:], offset[low:]
        for i in range(size):
            eta[i] = shift[i]
        _linear_part(columns, low, coefficients, eta)
        for i in range(size):
            mean[i] = exp(min(eta[i], 200.0)) if w[i] > 0 else 0.0
        total = in_phi = in_phi_twice = 0.0
        for i in range(size):
            m = mean[i]
            inverse = 1 / (1 + phi * m)
            value, first, second = _log_ratio_of_many(phi * m, inverse)
            total += w[i] * (y[i] * min(eta[i], 200.0) - (1 + phi * y[i]) * m * value)
            in_phi -= w[i] * m * (y[i] * inverse + m * first)
            in_phi_twice += w[i] * m * m * (m * second - y[i] * inverse * inverse)
            mixed[i] = inverse
        for i in range(size):
            m, inverse = mean[i], mixed[i]
            residual[i] = w[i] * (y[i] - m) * inverse
            curvature[i] = w[i] * m * inverse * (1.0 if expected else (1 + phi * y[i]) * inverse)
            mixed[i] = residual[i] * m * inverse
        loglik += total
        score[q] += in_phi
        information[q, q] += in_phi_twice
        for j in range(q):
            column, first, second = columns[j, low:], 0.0, 0.0
            for i in range(size):
                first += residual[i] * column[i]
                second += mixed[i] * column[i]
            score[j] += first
            information[q, j] += second
        _add_gram(columns, low, curvature, eta, information)
    return loglik


@inline
def _log_ratio_of_many(t: float, inverse: float) -> tuple[float, float, float]:
    """As `_log_ratio`, but taking both ways and choosing after, so that a loop over it vectorises."""
    over = 1 / max(t, 0.004)
    value = log(1 + t) * over
    first = (inverse - value) * over
    second = -(inverse * inverse + 2 * first) * over
    near = _log_ratio_near_zero(min(t, 0.004))
    small = t < 0.004
    return near[0] if small else value, near[1] if small else first, near[2] if small else second


@kernel
def count_influence(
    columns: Matrix, offset: Floats, counts: Floats, weight: Floats, coefficients: Floats, phi: float, slopes: Floats,
    inverse: Matrix, begin: int, end: int, work: OutMatrix, out: OutMatrix,
) -> None:  # fmt: skip
    """out[i] = w inverse @ (row i's score in b and phi), for rows `begin:end`, `inverse` (k, q + 1) and `out` (n, k).

    `slopes[y]` is the sum of j / (1 + phi j) over j < y, and `work` is (3 + k, BLOCK).
    """
    q = len(coefficients)
    for low in range(begin, end, BLOCK):
        size = min(BLOCK, end - low)
        eta, residual, in_phi, y, w, shift = work[0, :size], work[1], work[2], counts[low:], weight[low:], offset[low:]
        for i in range(size):
            eta[i], in_phi[i] = shift[i], slopes[int(y[i])]
        _linear_part(columns, low, coefficients, eta)
        for i in range(size):
            eta[i] = exp(min(eta[i], 200.0)) if w[i] > 0 else 0.0
        for i in range(size):
            m = eta[i]
            shrink = 1 / (1 + phi * m)
            residual[i] = w[i] * (y[i] - m) * shrink
            in_phi[i] = w[i] * (in_phi[i] - m * (y[i] * shrink + m * _log_ratio_of_many(phi * m, shrink)[1]))
        for k in range(len(inverse)):
            values, last = work[3 + k, :size], inverse[k, q]
            for i in range(size):
                values[i] = 0.0
            _linear_part(columns, low, inverse[k, :q], values)
            for i in range(size):
                values[i] = values[i] * residual[i] + last * in_phi[i]
        for i in range(size):
            row = out[low + i]
            for k in range(len(row)):
                row[k] = work[3 + k, i]
