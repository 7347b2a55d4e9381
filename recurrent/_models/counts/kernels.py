"""The gamma frailty's share of the negative binomial likelihood."""

import math

from recurrent._core.data.arrays import Floats, Ints, OutMatrix
from recurrent._core.kernels.compile import inline, kernel


@inline
def _log_ratio(t: float, inverse: float) -> tuple[float, float, float]:
    """log(1 + t) / t and its two derivatives, given 1 / (1 + t). Near 0 they come from the series."""
    if t < 0.004:
        return (
            1 - t * (1 / 2 - t * (1 / 3 - t * (1 / 4 - t * (1 / 5 - t * (1 / 6 - t / 7))))),
            -1 / 2 + t * (2 / 3 - t * (3 / 4 - t * (4 / 5 - t * (5 / 6 - t * 6 / 7)))),
            2 / 3 - t * (3 / 2 - t * (12 / 5 - t * (10 / 3 - t * 30 / 7))),
        )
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
