"""A fitted Cox model row by row, and event time by event time."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Floats, Ints, Matrix, totals
from ..data.risk_sets import Pieces
from ..data.times import count_through
from ..kernels.linear import gram, group_sums
from .base import PieceWeights
from .cox import CoxEstimate, CoxModel, Layout
from .partial_likelihood import CoxPoint


def row_weights(layout: Layout, weights: PieceWeights) -> Floats:
    """The weight of each row of the layout's data."""
    sizes = np.diff(layout.pieces.bounds)
    return np.repeat(weights.values[: len(sizes)], sizes)


class RowFit:
    """The fit with a piece for each row, its weights held fixed. Piece i belongs to row `row[i]` of the data."""

    def __init__(self, estimate: CoxEstimate) -> None:
        layout = estimate.model.layout
        data = layout.data
        pieces = Pieces.merge(data, layout.new_spell, np.ones(len(data), dtype=bool))
        weights = PieceWeights(row_weights(layout, estimate.weights), data.subject, data.n_subjects)
        self.row, self.point = estimate.on_rows(replace(layout, pieces=pieces, weighting=weights), weights)

    @cached_property
    def expected(self) -> Floats:
        return totals(self.row, self.point.expected, 0)

    def scores(self) -> Matrix:
        """The integral of (x - xbar) dM over each row, for the standardised covariates."""
        return group_sums(self.row, len(self.expected), self.point.score_residuals())


def deviance_residuals(observed: Floats, expected: Floats, dispersion: float = 0.0) -> Floats:
    """Signed roots of the deviance of Poisson counts or, with a dispersion, of negative binomial ones."""
    excess = observed - expected
    with np.errstate(divide="ignore", invalid="ignore"):
        fit = np.where(observed > 0, observed * np.log(observed / expected), 0.0)
    if dispersion > 0:
        fit -= (observed + 1 / dispersion) * np.log1p(dispersion * excess / (1 + dispersion * expected))
    else:
        fit -= excess
    return np.asarray(np.sign(excess) * np.sqrt(2 * np.maximum(fit, 0)))


def schoenfeld_residuals(point: CoxPoint) -> Matrix:
    """x - xbar at each event, for the standardised covariates. Tied events share Efron's average of xbar."""
    lik = point.likelihood
    means = point.means[lik.sets.event_set]
    if point.ties is not None:
        means[lik.ties.event] = point.ties.means[lik.ties.of_event]
    return np.asarray((lik.covariates.x[lik.pieces.spell[lik.pieces.event_piece]] - means)[:, 1:])


def weighted_information(point: CoxPoint, g: Floats) -> Matrix:
    """The sum over slots of g dN var(x), which is the information when g is 1."""
    lik, sets, ties = point.likelihood, point.likelihood.sets, point.ties
    hazard, curvature = (
        totals(sets.set_of_slot, g * values, sets.n_sets) for values in (point.slot_hazard(), point.slot_curvature())
    )
    expected, between = lik.exposure(point.scores, hazard[:, None])[:, 0], gram(point.sums, curvature)
    if ties is not None:
        tied = g[lik.ties.slot]
        np.subtract.at(expected, lik.tied_piece, ties.risk * (tied * ties.spared)[lik.ties.of_event])
        cross = (point.sums[lik.tie_set] * (tied * lik.tie_mass * ties.b1)[:, None]).T @ ties.tied_sums
        between += gram(ties.tied_sums, tied * lik.tie_mass * ties.b2) - cross - cross.T
    return np.asarray((gram(lik.covariates.x, lik.pieces.by_spell(lik.weight * expected)) - between)[1:, 1:])


@dataclass(frozen=True, eq=False)
class SlotHazard:
    """The baseline's jumps at a model's slots, for the centre of the covariates and the offset."""

    model: CoxModel
    jumps: Floats

    @classmethod
    def breslow(cls, model: CoxModel, point: CoxPoint) -> "SlotHazard":
        return cls(model, point.slot_hazard() * point.unscaling)

    def slots(self, stratum: int) -> slice:
        return slice(*np.searchsorted(self.model.slot_strata, [stratum, stratum + 1]))

    def passed(self, slots: slice, times: Floats) -> Ints:
        """How many of a stratum's slots are at or before each time."""
        grid = self.model.layout.data.times
        return np.searchsorted(
            self.model.slot_times[slots], grid[np.maximum(count_through(grid, times) - 1, 0)], "right"
        )

    def cumulative(self, stratum: Ints, times: Floats) -> Floats:
        """The sum of the jumps up to each of these times, each in its own stratum."""
        out = np.zeros(len(times))
        order = np.argsort(stratum, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(stratum[order])) + 1) if len(order) else ():
            own = self.slots(int(stratum[rows[0]]))
            out[rows] = np.append(0.0, np.cumsum(self.jumps[own]))[self.passed(own, times[rows])]
        return out


def hazard_moments(point: CoxPoint) -> tuple[Floats, Matrix]:
    """At each slot, the model-based variance of dL, and xbar dL: minus its derivative in the slopes."""
    lik, scale, curvature = point.likelihood, point.unscaling, point.slot_curvature()
    moments = point.sums[lik.sets.set_of_slot] * curvature[:, None]
    if point.ties is not None:
        moments[lik.ties.slot] = point.ties.increments
    return curvature * scale * scale, moments[:, 1:] * scale[:, None]
