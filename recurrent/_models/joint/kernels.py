"""The integral over a subject's frailty, and the sums between subjects and the cells of a baseline."""

import numpy as np

from recurrent._core.arrays import Floats, Ints, Matrix, OutMatrix
from recurrent._core.kernels.compile import inline, kernel
from recurrent._core.kernels.elementary import exp

_NEGLIGIBLE = 32.0  # the integrand is dropped below e^-32 of its top
_HIGHEST = 150.0  # of log u^alpha, so that its square is finite


@inline
def _exponent(v: float, count: float, rate: float, hazard: float, k: float, alpha: float) -> float:
    u = exp(v)
    return count * v - k * (u - 1 - v) - rate * u - hazard * exp(min(alpha * v, _HIGHEST))


@kernel
def integrate(subjects: Matrix, k: float, alpha: float, grid: Matrix, work: OutMatrix, out: OutMatrix) -> None:
    """log I and its derivatives, for I = integral of exp((N + alpha d) v - k (e^v - 1 - v) - R e^v - D e^(alpha v)).

    `subjects` (4, n) holds N, d, R and D. A row of `out` (n, 21) holds log I, its gradient in (R, D, -log k, alpha),
    which is the mean of z below, and its Hessian, which is the covariance of z plus the mean of z's derivative.
    The rule is the trapezoid's, on the nodes mode + step * grid[0], of spacing grid[1]. `work` is (3, nodes).
    """
    nodes, spacing = grid[0], grid[1]
    middle = 0
    while nodes[middle] < 0:
        middle += 1
    for i in range(len(out)):
        died, rate, hazard = subjects[1, i], subjects[2, i], subjects[3, i]
        count = subjects[0, i] + alpha * died
        # The exponent is concave, so Newton's method with a bounded step finds its mode.
        mode, curvature = np.log((k + max(count, 0.0)) / (k + rate + max(alpha, 0.0) * hazard)), k
        reach = 1 / max(1.0, abs(alpha))
        for _ in range(200):
            events, deaths = (k + rate) * exp(mode), alpha * hazard * exp(min(alpha * mode, _HIGHEST))
            curvature = events + alpha * deaths
            move = (k + count - events - deaths) / curvature
            mode += min(max(move, -reach), reach)
            if not move * move * curvature > 1e-6:
                break
        # The step resolves both the peak and the cliff where e^v or e^(alpha v) takes over.
        step = 1 / np.sqrt(2.5 * curvature + 7.5 / (reach * reach))
        top = _exponent(mode, count, rate, hazard, k, alpha)
        low, high, floor = middle - 12, middle + 8, top - _NEGLIGIBLE
        while low >= 4 and _exponent(mode + step * nodes[low], count, rate, hazard, k, alpha) > floor:
            low -= 4
        while high < len(nodes) - 4 and _exponent(mode + step * nodes[high], count, rate, hazard, k, alpha) > floor:
            high += 4

        at, width, us, ys, masses = nodes[low:high], spacing[low:high], work[0], work[1], work[2]
        for j in range(len(at)):
            us[j] = exp(mode + step * at[j])
        for j in range(len(at)):
            ys[j] = exp(min(alpha * (mode + step * at[j]), _HIGHEST))
        for j in range(len(at)):
            v = mode + step * at[j]
            masses[j] = width[j] * exp(count * v - k * (us[j] - 1 - v) - rate * us[j] - hazard * ys[j] - top)
        total = m0 = m1 = m2 = m3 = vy = vvy = 0.0
        s00 = s01 = s02 = s03 = s11 = s12 = s13 = s22 = s23 = s33 = 0.0
        for j in range(len(at)):
            v, u, y, mass = mode + step * at[j], us[j], ys[j], masses[j]
            z0, z1, z2, z3 = -u, -y, k * (u - 1 - v), (died - hazard * y) * v
            w0, w1, w2, w3 = mass * z0, mass * z1, mass * z2, mass * z3
            total += mass
            m0, m1, m2, m3, vy, vvy = m0 + w0, m1 + w1, m2 + w2, m3 + w3, vy - w1 * v, vvy - w1 * v * v
            s00, s01, s02, s03 = s00 + w0 * z0, s01 + w0 * z1, s02 + w0 * z2, s03 + w0 * z3
            s11, s12, s13 = s11 + w1 * z1, s12 + w1 * z2, s13 + w1 * z3
            s22, s23, s33 = s22 + w2 * z2, s23 + w2 * z3, s33 + w3 * z3

        row, share = out[i], 1 / total
        row[0] = top + np.log(step * total)
        row[1], row[2], row[3], row[4] = m0 * share, m1 * share, m2 * share, m3 * share
        row[5], row[6], row[7], row[8] = s00, s01, s02, s03
        row[10], row[11], row[12] = s11, s12, s13 - vy
        row[15], row[16], row[20] = s22 - m2, s23, s33 - hazard * vvy
        for a in range(4):
            for b in range(a, 4):
                row[5 + 4 * a + b] = row[5 + 4 * b + a] = row[5 + 4 * a + b] * share - row[1 + a] * row[1 + b]


@kernel
def over_cells(
    enter: Ints, leave: Ints, risk: Floats, row: Ints, height: Floats, values: Matrix, work: OutMatrix, out: OutMatrix
) -> None:
    """out[row[i]] += risk[i] sum of height[c] values[c] over enter[i] <= c < leave[i].

    `values` is (cells, q), `out` (rows, q), and `work` (cells + 1, q) is zero.
    """
    for c in range(len(height)):
        for j in range(values.shape[1]):
            work[c + 1, j] = work[c, j] + height[c] * values[c, j]
    for i in range(len(row)):
        target, upper, lower, size = out[row[i]], work[leave[i]], work[enter[i]], risk[i]
        for j in range(len(target)):
            target[j] += size * (upper[j] - lower[j])


@kernel
def over_pieces(
    enter: Ints, leave: Ints, risk: Floats, row: Ints, height: Floats, values: Matrix, work: OutMatrix, out: OutMatrix
) -> None:
    """The transpose: out[c] = height[c] sum of risk[i] values[row[i]] over the pieces with enter[i] <= c < leave[i].

    `values` is (rows, q), `out` (cells, q), and `work` (cells + 1, q) is zero.
    """
    for i in range(len(row)):
        if leave[i] > enter[i]:
            source, upper, lower, size = values[row[i]], work[leave[i]], work[enter[i]], risk[i]
            for j in range(len(source)):
                upper[j] += size * source[j]
            if enter[i]:
                for j in range(len(source)):
                    lower[j] -= size * source[j]
    for c in range(len(height) - 1, -1, -1):
        for j in range(values.shape[1]):
            out[c, j] = height[c] * work[c + 1, j]
            work[c, j] += work[c + 1, j]
