"""Residuals as they would be had each cluster been left out of the fit."""

from ..arrays import Floats, Ints, Matrix, OutFloats, OutMatrix
from .compile import kernel

# The series for 1 / (1 - h) is within 1% up to h = 0.85, and stays finite for a cluster that is fitted exactly.
_MOST_TERMS = 30
_TOLERANCE = 1e-8


@kernel
def leave_out(
    bounds: Ints,
    order: Ints,
    z: Matrix,
    group: Ints,
    per_group: Floats,
    weight: Floats,
    residuals: Matrix,
    term: OutFloats,
    slopes: OutFloats,
    levels: OutFloats,
    out: OutMatrix,
) -> None:
    """out = (H + H^2 + ...) residuals within each cluster, so that residuals + out = inverse(I - H) residuals.

    H[i, j] = weight[i] (z[i] . z[j] + per_group[g] if rows i and j share the group g), for z (m, p) and residuals and
    out (m, q). Cluster k has the rows `order[bounds[k]:bounds[k + 1]]`. `term` (m,), `slopes` (p,) and `levels`
    (groups,) are work space.
    """
    for k in range(len(bounds) - 1):
        rows = order[bounds[k] : bounds[k + 1]]
        if len(rows) == 1:
            i = rows[0]
            h = per_group[group[i]]
            for j in range(len(slopes)):
                h += z[i, j] * z[i, j]
            h = min(h * weight[i], 1 - 1e-9)
            factor = h * (1 - h**_MOST_TERMS) / (1 - h)
            for column in range(out.shape[1]):
                out[i, column] = factor * residuals[i, column]
            continue
        for column in range(out.shape[1]):
            first = 0.0
            for i in rows:
                term[i], out[i, column] = residuals[i, column], 0.0
                first += abs(term[i])
            for _ in range(_MOST_TERMS):
                for j in range(len(slopes)):
                    slopes[j] = 0.0
                for i in rows:
                    levels[group[i]] = 0.0
                for i in rows:
                    value = term[i]
                    levels[group[i]] += value
                    for j in range(len(slopes)):
                        slopes[j] += value * z[i, j]
                size = 0.0
                for i in rows:
                    value = levels[group[i]] * per_group[group[i]]
                    for j in range(len(slopes)):
                        value += slopes[j] * z[i, j]
                    term[i] = weight[i] * value
                    out[i, column] += term[i]
                    size += abs(term[i])
                if not size > _TOLERANCE * first:
                    break
