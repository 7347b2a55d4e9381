"""Least squares within every risk set of censoring, from running sums of cross-products."""

from recurrent._core.arrays import Bools, Floats, Ints, Matrix, OutFloats, OutMatrix
from recurrent._core.kernels.compile import inline, kernel
from recurrent._core.kernels.elementary import prefetch

_SINGULAR = 1e-11


@inline
def _sweep(matrix: OutMatrix, swept: OutFloats, floor: float) -> None:
    """Invert in place the leading block of a cross-product matrix, all but the last row and column, by sweeping.

    The last column becomes the regression's coefficients. A column whose pivot is below `floor` is left out: its row
    and column become 0.
    """
    q = matrix.shape[0] - 1
    for j in range(q):
        pivot = matrix[j, j]
        if pivot > floor:
            for b in range(q + 1):
                swept[b] = matrix[j, b] / pivot
            swept[j] = 1 / pivot
            for a in range(q):
                factor, matrix[a, j] = matrix[a, j], 0.0
                for b in range(q + 1):
                    matrix[a, b] -= factor * swept[b]
            for b in range(q + 1):
                matrix[j, b] = swept[b]
        else:
            for a in range(q + 1):
                matrix[j, a] = matrix[a, j] = 0.0


@inline
def _so_far(e: Floats, running: OutMatrix) -> tuple[float, float, float]:
    """For predictors e, the sums so far of dL times: leverage per unit of weight; that times mean(H); and f."""
    q, leverage, with_mean, fitted = len(e), 0.0, 0.0, 0.0
    for a in range(q):
        first, second = running[a, a] * e[a] / 2, running[q + a, a] * e[a] / 2
        for b in range(a):  # the matrices are symmetric, and only their lower halves are kept
            first += running[a, b] * e[b]
            second += running[q + a, b] * e[b]
        leverage += 2 * first * e[a]
        with_mean += 2 * second * e[a]
        fitted += e[a] * running[2 * q, a]
    return leverage, with_mean, fitted


@kernel
def dynamic_regression(
    by_leave: Ints, by_enter: Ints, enter: Ints, leave: Ints, predictors: Matrix, future: Floats, weight: Floats,
    censored: Bools, hazard: Floats, moments: OutMatrix, work: OutMatrix, running: OutMatrix, out: OutMatrix,
) -> float:  # fmt: skip
    """At each censoring time, regress H = `future` on `predictors` (n, q), whose first column is 1.

    Piece i is at risk in the slots `enter[i] <= k < leave[i]`, and if `censored` it is so at the last. `by_leave` and
    `by_enter` list the pieces in falling order of each. With f a piece's fitted value less the mean of H, the zeroed
    out[i] receives f at its censoring, and the sum of f dL over its slots with its own H left out of the fit, so that
    a variance made from it shows no gain from overfitting. `moments` (q + 1, q + 1) and `running` (2q + 1, q) are
    zeroed, and `work` is (q + 2, q + 1). Returns the sum of dL w leverage H, which is how far the censored
    subjects' own zeros are expected to pull the sum of f down.
    """
    q, n = predictors.shape[1], len(by_leave)
    fit, row = work[: q + 1], work[q + 1]
    arrived = departed = 0
    pull = 0.0
    for k in range(len(hazard) - 1, -2, -1):
        first = arrived
        while True:
            if departed < n and enter[by_enter[departed]] > k:
                i, sign = by_enter[departed], -1.0
                departed += 1
                prefetch(predictors, by_enter[min(departed + 4, n - 1)])
            elif arrived < n and leave[by_leave[arrived]] > k:
                i, sign = by_leave[arrived], 1.0
                arrived += 1
                prefetch(predictors, by_leave[min(arrived + 4, n - 1)])
            else:
                break
            e = predictors[i]
            leverage, with_mean, fitted = _so_far(e, running)
            out[i, 1] -= sign * (fitted - weight[i] * (leverage * future[i] - with_mean))
            pull -= sign * weight[i] * weight[i] * leverage * future[i]
            for a in range(q):
                factor = sign * weight[i] * e[a]
                for b in range(a + 1):
                    moments[a, b] += factor * e[b]
                moments[a, q] += factor * future[i]
        if k < 0 or hazard[k] == 0:
            continue
        for a in range(q):
            for b in range(a + 1):
                fit[a, b] = fit[b, a] = moments[a, b]
            fit[a, q] = moments[a, q]
        _sweep(fit, row, _SINGULAR * moments[0, 0])
        mean = moments[0, q] / moments[0, 0]
        fit[0, q] -= mean
        fit[0, 0] -= 1 / moments[0, 0]  # leverage beyond that on the mean
        for j in range(first, arrived):
            i = by_leave[j]
            for a in range(q if censored[i] else 0):
                out[i, 0] += predictors[i, a] * fit[a, q]
        for a in range(q):
            running[2 * q, a] += hazard[k] * fit[a, q]
            for b in range(a + 1):
                running[a, b] += hazard[k] * fit[a, b]
                running[q + a, b] += hazard[k] * mean * fit[a, b]
    return pull
