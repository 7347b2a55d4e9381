"""Batches of imputations: the missing counts by inversion, and the negative binomial refits."""

import math

import numpy as np

from recurrent._core.arrays import Floats, Matrix, OutFloats, OutInts, OutMatrix
from recurrent._core.kernels.compile import inline, kernel

from ..counts.kernels import count_moments

MOST_IMPUTED = 1_000_000  # events of one subject; the search and the likelihood have a term for each
_MOST_TRIALS = 200
_STEP = 1e-5  # convergence is quadratic, so the estimate after such a step is good to 1e-10

_moments = inline(count_moments.__wrapped__)  # type: ignore[attr-defined]


@kernel
def quantiles(level: Floats, mean: Floats, dispersion: Floats, out: OutFloats) -> None:
    """out[i] is the least j at which a negative binomial's distribution function exceeds level[i].

    With mean m and dispersion a, which may be 0, p(0) = (1 + a m)^(-1/a) and p(j + 1) / p(j) = (1 + a j) m / ((j + 1)
    (1 + a m)). A count that is not found below `MOST_IMPUTED` is NaN.
    """
    for i in range(len(out)):
        m, a = mean[i], dispersion[i]
        if not m < MOST_IMPUTED:
            out[i] = math.nan
            continue
        log_unit = -math.log1p(a * m) / a if a > 0 else -m
        # Probabilities are held as multiples of a unit, since p(0) of a large mean underflows.
        unit, term, total, j, odds = math.exp(log_unit), 1.0, 1.0, 0, m / (1 + a * m)
        while total * unit <= level[i] and j < MOST_IMPUTED and term > 1e-17 * total:
            term *= (1 + a * j) * odds / (j + 1)
            total += term
            j += 1
            if total > 1e100:
                log_unit += math.log(total)
                unit, term, total = math.exp(log_unit), term / total, 1.0
        out[i] = j if j < MOST_IMPUTED else math.nan


@inline
def _newton_step(information: OutMatrix, score: OutFloats, phi: float, step: OutFloats) -> None:
    """Solve by elimination on the lower triangle, with the step of phi, which comes last, held to [-phi, 1 + 3 phi].

    The coefficients' block is positive definite. Where phi's profile is not concave, phi goes uphill as far as it may.
    """
    q = len(score) - 1
    for j in range(q):
        for i in range(j + 1, q + 1):
            factor = information[i, j] / information[j, j]
            score[i] -= factor * score[j]
            for k in range(j + 1, i + 1):
                information[i, k] -= factor * information[k, j]
    step[q] = min(max(score[q] / max(information[q, q], 1e-100), -phi), 1 + 3 * phi)
    for j in range(q - 1, -1, -1):
        rest = score[j]
        for i in range(j + 1, q + 1):
            rest -= information[i, j] * step[i]
        step[j] = rest / information[j, j]


@kernel
def refit(
    columns: Matrix, offset: Floats, ones: Floats, counts: Matrix, start: Floats, above: OutFloats, work: OutMatrix,
    small: OutMatrix, estimates: OutMatrix, informations: OutMatrix, converged: OutInts,
) -> None:  # fmt: skip
    """Maximise the negative binomial likelihood of each row of `counts` (m, n) over b and phi >= 0, from `start`.

    `columns` is x as (q, n). `estimates` (m, q + 1) receives (b, phi), and each block of q + 1 rows of `informations`
    (m (q + 1), q + 1) a lower triangle whose first q rows are the coefficients' expected information. The gamma
    functions' ratio is the sum over j of above[j] log(1 + phi j), where above[j] counts the subjects with more than j
    events; `above` is longer than any count. `work` is as for `count_moments`, and `small` is (2, q + 1).
    The zeroed `converged` (m,) receives 1 for each success.
    """
    (q, n), score, step = columns.shape, small[0], small[1]
    for r in range(len(counts)):
        y, at, information, top = counts[r], estimates[r], informations[r * (q + 1) : (r + 1) * (q + 1)], 0
        for i in range(n):
            top = max(top, int(y[i]))
        for j in range(top):
            above[j] = 0.0
        for i in range(n):
            if y[i] > 0:
                above[int(y[i]) - 1] += 1
        for j in range(top - 2, -1, -1):
            above[j] += above[j + 1]
        for j in range(q + 1):
            at[j], step[j] = start[j], 0.0
        best = -math.inf
        done: np.bool_ = np.bool_(False)
        for _ in range(_MOST_TRIALS):
            for j in range(q + 1):
                score[j] = 0.0
                for k in range(j + 1):
                    information[j, k] = 0.0
            phi = at[q]
            # `done` and the 0 are numpy's, or numba would compile `_moments` once more for each literal.
            loglik = _moments(columns, offset, y, ones, at[:q], phi, done, np.int64(0), n, work, score, information)
            if done:
                converged[r] = 1
                break
            for j in range(1, top):
                share = j / (1 + phi * j)
                loglik += above[j] * math.log1p(phi * j)
                score[q] += above[j] * share
                information[q, q] += above[j] * share * share
            if not loglik >= best - 1e-11 * abs(best):
                for j in range(q + 1):
                    step[j] /= 2
                    at[j] -= step[j]
                continue
            best, done, longest = loglik, np.bool_(True), 2.0
            _newton_step(information, score, phi, step)
            for j in range(q + 1):
                done &= abs(step[j]) < _STEP * (1 + phi * (j == q))
                longest = max(longest, abs(step[j]) * (j < q))
            for j in range(q + 1):
                step[j] *= 2 / longest
                at[j] += step[j]
