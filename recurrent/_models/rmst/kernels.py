"""Each subject's predicted survival curve, corrected by what was seen of it, one subject at a time."""

from recurrent._core.arrays import Bools, Floats, Ints, Matrix, OutMatrix
from recurrent._core.kernels.compile import kernel
from recurrent._core.kernels.elementary import exp

PREDICTED, CORRECTION, IN_LOG_RISK, IN_LOG_CENSORING_RISK = range(4)  # the columns of `by_subject`
CURVE, IN_HAZARD, IN_CENSORING_HAZARD = range(3)  # the rows of `by_step`
WORK_ROWS = 5


@kernel
def imputed_survival(
    weight: Floats,
    start: Floats,
    lift: Floats,
    n_seen: Ints,
    dies: Bools,
    risk: Floats,
    hazard: Floats,
    survives: Matrix,
    censoring_risk: Floats,
    censoring_hazard: Floats,
    uncensored: Matrix,
    cap: float,
    widths: Floats,
    work: OutMatrix,
    by_subject: OutMatrix,
    by_step: OutMatrix,
) -> None:
    """The curves U_0 = start, U_k+1 = p_k U_k + lift a_k of n subjects over m steps, and their areas' derivatives.

    p_k = exp(-risk hazard_k) is the chance to survive step k, and g_k = min(exp(censoring_risk censoring_hazard_k),
    cap) the inverse of the chance to be uncensored before it. Where `survives` or `uncensored` (n, m) has rows, it
    gives that chance instead. a_k = g_k (1 - p_k - dN_k) at the `n_seen` steps at which the subject is at risk, and 0
    later. With R_k the predicted area after step k, given survival of it,

        area = sum of widths_k U_k = start F + lift sum of R_k a_k,      F = the predicted area
        d area / d p_k = R_k (U_k - lift g_k),      d area / d log g_k = lift R_k a_k

    `by_subject` (n, 4) receives F, the sum of R a, and the weighted area's derivatives in the two log risks.
    `by_step` (3, m + 1) gains the weighted sum of the curves, and of the derivatives in the two hazards. `work` is
    (5, m + 1).
    """
    m = len(hazard)
    p, g, a, curve, remaining = work[0], work[1], work[2], work[3], work[4]
    total, in_hazard, in_censoring_hazard = by_step[CURVE], by_step[IN_HAZARD], by_step[IN_CENSORING_HAZARD]
    for i in range(len(weight)):
        w, h, r, c, seen = weight[i], lift[i], risk[i], censoring_risk[i], n_seen[i]
        if len(survives):
            for k in range(m):
                p[k] = survives[i, k]
        else:
            for k in range(m):
                p[k] = exp(-r * hazard[k])
        if len(uncensored):
            for k in range(seen):
                g[k] = min(1 / uncensored[i, k], cap)
        else:
            for k in range(seen):
                g[k] = min(exp(c * censoring_hazard[k]), cap)
        for k in range(seen):
            a[k] = g[k] * (1 - p[k])
        if dies[i]:
            a[seen - 1] -= g[seen - 1]
        g[seen:] = 0
        a[seen:] = 0

        height, area = start[i], widths[m]
        for k in range(m):  # the two recursions share a loop, as each waits on its own last result
            j = m - 1 - k
            curve[k], remaining[j] = height, area
            height, area = p[k] * height + h * a[k], p[j] * area + widths[j]
        total[m] += w * height

        in_log_risk = 0.0
        for k in range(m):
            total[k] += w * curve[k]
            slope = w * r * p[k] * remaining[k] * (h * g[k] - curve[k])
            in_hazard[k] += slope
            in_log_risk += slope * hazard[k]
        correction = in_log_censoring_risk = 0.0
        for k in range(seen):
            term = remaining[k] * a[k]
            slope = w * h * c * term if g[k] < cap else 0.0
            correction += term
            in_censoring_hazard[k] += slope
            in_log_censoring_risk += slope * censoring_hazard[k]
        by_subject[i, PREDICTED], by_subject[i, CORRECTION] = area, correction
        by_subject[i, IN_LOG_RISK], by_subject[i, IN_LOG_CENSORING_RISK] = in_log_risk, in_log_censoring_risk


@kernel
def recur(factor: Matrix, values: OutMatrix) -> None:
    """In place, values[k + 1] += factor[k] values[k], for factor (m, q) and values (m + 1, q)."""
    for k in range(factor.shape[0]):
        for j in range(factor.shape[1]):
            values[k + 1, j] += factor[k, j] * values[k, j]
