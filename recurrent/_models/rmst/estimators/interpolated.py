"""The sums of `kernels.imputed_survival` for two hazard models, in time linear in the subjects and the steps.

All of them are linear in products of a subject's chances p, which are smooth in its risk. So the recursions run for a
few nodes of risk, each standing for its share of every subject, and the inverse chances g are summed by interpolation
in the risk of censoring.
"""

from typing import NamedTuple

import numpy as np

from recurrent._core.arrays import Bools, Floats, Ints, Matrix
from recurrent._core.estimators.exponential_sums import Piece, exponentials, interpolate
from recurrent._core.kernels.linear import group_sums
from recurrent._core.kernels.threads import each

from .. import kernels as kernel
from .inverse_chances import InverseChances

_OPERATIONS = 1000  # for a subject or a step


class Subjects(NamedTuple):
    weight: Floats
    start: Floats
    lift: Floats
    n_seen: Ints
    dies: Bools

    def take(self, rows: Ints | slice) -> "Subjects":
        return Subjects(self.weight[rows], self.start[rows], self.lift[rows], self.n_seen[rows], self.dies[rows])


class Hazards(NamedTuple):
    """`hazard` holds increments, and `censoring_hazard` is cumulative."""

    risk: Floats
    hazard: Floats
    censoring_risk: Floats
    censoring_hazard: Floats
    cap: float


def interpolated_survival(subjects: Subjects, models: Hazards, widths: Matrix) -> tuple[Floats, Floats]:
    """The kernel's `by_subject` and `by_step`, with a first axis for the rows of `widths`."""
    n, m = len(models.risk), len(models.hazard)
    by_subject = np.zeros((len(widths), n, 4))
    pieces = list(interpolate(models.risk, np.full(n, -models.hazard.sum()), 1.0))
    parts = each(lambda piece: _add_piece(piece, subjects, models, widths, by_subject), pieces, _OPERATIONS * (n + m))
    return by_subject, sum(parts[1:], parts[0])


def _forwards(first: Floats, factor: Matrix, added: Matrix) -> Matrix:
    out = np.vstack([first, added])
    kernel.recur(factor, out)
    return out


def _backwards(last: Floats, factor: Matrix, added: Matrix) -> Matrix:
    return _forwards(last, factor[::-1], added[::-1])[::-1]


def _dot(first: Matrix, second: Matrix) -> Floats:
    return np.asarray(np.einsum("ij,ij->i", first, second))


def _add_piece(piece: Piece, subjects: Subjects, models: Hazards, widths: Matrix, by_subject: Floats) -> Floats:
    """Fill in these subjects' rows of `by_subject`, and return their part of `by_step`."""
    (rows, nodes, basis), m = piece, len(models.hazard)
    weight, seen = subjects.weight[rows], np.flatnonzero(subjects.n_seen[rows])
    starting, own, shares = weight * subjects.start[rows], rows[seen], basis[seen]
    lifted, last, risk = weight[seen] * subjects.lift[own], subjects.n_seen[own] - 1, models.censoring_risk[own]
    inverse = InverseChances(risk, models.censoring_hazard, last + 1, models.cap)
    death = inverse.last * subjects.dies[own]
    free_death = death * (inverse.free > last)

    p = exponentials(-models.hazard, nodes)
    dying, in_p = 1 - p, -p * models.hazard[:, None] * nodes  # the latter in log risk
    at_risk = inverse.over_subjects(shares * lifted[:, None])
    curve = _forwards(starting @ basis, p, at_risk * dying - group_sums(last, m, shares, lifted * death))
    in_hazard = nodes * p * (at_risk - curve[:-1])
    in_censoring = inverse.over_subjects(shares * (lifted * risk)[:, None], capped=False) * dying
    in_censoring -= group_sums(last, m, shares, lifted * risk * free_death)

    by_step = np.zeros((len(widths), 3, m + 1))
    by_step[:, kernel.CURVE] = curve.sum(axis=1)
    for width, steps, out in zip(widths, by_step, by_subject, strict=True):
        areas = _backwards(np.full(len(nodes), width[m]), p, np.broadcast_to(width[:m, None], p.shape))
        slopes = _backwards(np.zeros(len(nodes)), p, in_p * areas[1:])  # of the areas, in log risk
        after, loss = areas[1:], areas[1:] * dying
        steps[kernel.IN_HAZARD, :m] = _dot(after, in_hazard)
        steps[kernel.IN_CENSORING_HAZARD, :m] = _dot(after, in_censoring)
        out[rows, kernel.PREDICTED], out[rows, kernel.IN_LOG_RISK] = basis @ areas[0], starting * (basis @ slopes[0])
        lost = _dot(shares, after[last])
        out[own, kernel.CORRECTION] = _dot(shares, inverse.over_times(loss)) - death * lost
        moved = inverse.over_times(slopes[1:] * dying - after * in_p) - death[:, None] * slopes[1:][last]
        out[own, kernel.IN_LOG_RISK] += lifted * _dot(shares, moved)
        raised = _dot(shares, inverse.over_times(loss * models.censoring_hazard[:, None], capped=False))
        raised -= free_death * lost * models.censoring_hazard[last]
        out[own, kernel.IN_LOG_CENSORING_RISK] = lifted * risk * raised
    return by_step
