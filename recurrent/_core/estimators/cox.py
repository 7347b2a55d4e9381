"""Cox regression on counting-process rows, which is also Andersen-Gill, LWYY, PWP and WLW."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, TypeVar

import numpy as np

from recurrent.formulas import RecurrentError

from ..arrays import Bools, Floats, Ints, Matrix, run_bounds, run_starts, totals
from ..data.events import EventData
from ..data.risk_sets import Pieces, RiskSets, spell_starts
from ..data.times import count_through
from ..kernels.linear import transform
from .base import Estimate, PieceWeights, Weighting
from .covariates import Covariates
from .newton import Maximum, Point, identifiable, maximize, step_tolerance
from .partial_likelihood import CoxPoint, HazardDerivatives, PartialLikelihood


@dataclass(frozen=True, eq=False)
class Layout:
    """Rows reduced to spells and pieces, with the pieces' weights."""

    data: EventData
    new_spell: Bools
    covariates: Covariates
    pieces: Pieces
    weighting: Weighting

    @classmethod
    def build(
        cls,
        data: EventData,
        design: Matrix,
        offset: Floats | None = None,
        *,
        apart: Bools | None = None,
        split: Bools | None = None,
        weighting: Callable[[Pieces], Weighting] | None = None,
        centred: bool = True,
    ) -> "Layout":
        """Rows marked in `apart` must begin a spell, and in `split` a piece. `weighting` replaces the data's own."""
        new_spell = spell_starts(data, design, offset)
        if apart is not None:
            new_spell |= apart
        pieces, rows = Pieces.merge(data, new_spell, split), run_bounds(new_spell)[:-1]
        # Risk sets' means average to the events' mean, so that is the centre that loses fewest digits.
        events = totals(pieces.spell[pieces.event_piece], None, len(rows))
        covariates = Covariates.build(design, rows, offset, data.stratum, events, centred)
        if weighting is not None:
            return cls(data, new_spell, covariates, pieces, weighting(pieces))
        weight = np.ones(len(pieces)) if data.weight is None else data.weight[pieces.first_row]
        return cls(data, new_spell, covariates, pieces, PieceWeights(weight, pieces.subject, data.n_subjects))

    @classmethod
    def of_rows(cls, data: EventData, covariates: Covariates) -> "Layout":
        """Every row as a spell and a piece of its own, in one stratum."""
        bounds, events = np.arange(len(data) + 1), np.flatnonzero(data.events > 0)
        pieces = Pieces(
            bounds, bounds[:-1], data.subject, data.start, data.stop, None, events, events, data.events[events]
        )
        weights = PieceWeights(
            np.ones(len(data)) if data.weight is None else data.weight, data.subject, data.n_subjects
        )
        return cls(data, np.ones(len(data), dtype=bool), covariates, pieces, weights)

    def on_parts(self, parts: EventData, source: Ints, split: Bools) -> "Layout":
        """The same spells on parts of the rows `source`, with weights of 1."""
        new_spell = self.new_spell[source] & run_starts(source)
        pieces = Pieces.merge(parts, new_spell, split)
        weights = PieceWeights(np.ones(len(pieces)), pieces.subject, parts.n_subjects)
        return Layout(parts, new_spell, self.covariates, pieces, weights)


class _CoxPoint(Point, Protocol):
    second_moments: Floats


P = TypeVar("P", bound=_CoxPoint)


def climb(
    likelihood: Callable[[Floats], P], slopes: Floats, point: P, *, refit: bool, iter_max: int | None
) -> Maximum[P]:
    """Maximise a partial likelihood from `point`, its value at `slopes`, with collinear columns held at 0."""
    judge = point if refit or not slopes.any() else likelihood(0 * slopes)
    free = identifiable(judge.information, judge.second_moments)
    if slopes[~free].any():
        slopes = slopes * free
        point = likelihood(slopes)
    if iter_max == 0:  # no search was asked for, so none has failed
        return Maximum(slopes, point, free, True, np.zeros(len(free), dtype=bool))
    return maximize(likelihood, slopes, point, free, values_only=refit, iter_max=iter_max)


def check_refit(iter_max: int | None, start: Estimate | None) -> None:
    if iter_max == 0 and start is not None:
        raise RecurrentError("iter_max=0 estimates nothing; fit without it")


class CoxModel:
    """The estimator. `initial` holds starting coefficients, against which the global tests are made too."""

    def __init__(
        self,
        layout: Layout,
        *,
        efron: bool = False,
        initial: Floats | None = None,
        sets: RiskSets | None = None,
        iter_max: int | None = None,
    ) -> None:
        self.layout, self.efron, self.iter_max = layout, efron, iter_max
        self.sets = sets or RiskSets.index(layout.data, layout.pieces)
        scale = layout.covariates.scale
        self.initial = np.zeros(len(scale)) if initial is None else initial * scale

    def fit(self, case_weights: Floats | None = None, *, start: "CoxEstimate | None" = None) -> "CoxEstimate":
        check_refit(self.iter_max, start)
        weights = self.layout.weighting.fit(case_weights, start=start and start.weights)
        likelihood, slopes = self.likelihood(weights, case_weights), self.initial if start is None else start.slopes
        near = likelihood.approach(slopes, step_tolerance(start is not None)) if self.iter_max is None else None
        return CoxEstimate(self, likelihood, weights, start, near)

    def likelihood(self, weights: PieceWeights, case_weights: Floats | None = None) -> PartialLikelihood:
        copies = self.copies(weights, case_weights)
        return PartialLikelihood(
            self.layout.covariates, self.layout.pieces, self.sets, weights.values, self.efron, copies
        )

    def copies(self, weights: PieceWeights, case_weights: Floats | None) -> Floats | None:
        """Of each piece, for Efron's method: a subject drawn twice makes two tied events."""
        if not self.efron or case_weights is None:
            return None
        return np.asarray(np.maximum(np.rint(case_weights), 1)[weights.subject])

    @cached_property
    def slot_times(self) -> Floats:
        data = self.layout.data
        return data.times[data.stop[self.layout.pieces.event_row[self.sets.slot_event]]]

    @cached_property
    def slot_strata(self) -> Ints:
        pieces = self.layout.pieces
        return self.layout.covariates.stratum[pieces.spell[pieces.event_piece[self.sets.slot_event]]]

    def slots_through(self, stratum: int, time: float) -> slice:
        """A stratum's slots at or before `time`."""
        low, high = np.searchsorted(self.slot_strata, [stratum, stratum + 1])
        return slice(low, low + int(count_through(self.slot_times[low:high], time)))


class DriftingCoxModel(CoxModel, ABC):
    """One whose weights change within rows, just after the times `changes`."""

    changes: Floats

    @abstractmethod
    def first_weights(self) -> Floats:
        """The weight at the start of each row."""

    @abstractmethod
    def cut(self) -> tuple[CoxModel, Ints]:
        """The same model on parts that have one weight each, and the row of each part."""


class CoxEstimate(Estimate):
    """`values` are the coefficients; `slopes` are those of the standardised covariates, 0 where collinear."""

    slopes: Floats

    def __init__(
        self,
        model: CoxModel,
        likelihood: PartialLikelihood,
        weights: PieceWeights,
        start: "CoxEstimate | None",
        near: Floats | None = None,
    ) -> None:
        """`near` holds slopes close to the maximum, where no column is collinear."""
        self.model, self.likelihood, self.weights = model, likelihood, weights
        self.covariates = model.layout.covariates
        if near is None:
            slopes = model.initial if start is None else start.slopes
            self.maximum = climb(
                likelihood, slopes, likelihood(slopes), refit=start is not None, iter_max=model.iter_max
            )
        else:
            free = np.ones(len(near), dtype=bool)
            self.maximum = maximize(likelihood, near, likelihood(near), free, values_only=start is not None)
        self.point: CoxPoint = self.maximum.point
        self.slopes = self.maximum.parameters
        self.values = self.covariates.coefficients(self.slopes, self.maximum.free)
        self.failure = self.maximum.failure or weights.failure

    @cached_property
    def naive_covariance(self) -> Matrix:
        scale = self.covariates.scale
        return np.asarray(self.maximum.inverse_information() / scale / scale[:, None])

    def on_rows(self, layout: Layout, weights: PieceWeights) -> tuple[Ints, CoxPoint]:
        """The likelihood at this estimate, on a layout with a piece for each row; and the row of each of its pieces."""
        return np.arange(len(layout.data)), CoxModel(layout, efron=self.model.efron).likelihood(weights)(self.slopes)

    def score_influence(self, point: CoxPoint) -> Matrix:
        """Each subject's contribution to the score, including what it does to estimated weights."""
        return self.weights.influence(point.score_residuals())

    def _influence(self) -> Matrix:
        return transform(self.score_influence(self.point), self.maximum.inverse_information() / self.covariates.scale)

    def baseline_mean(self, stratum: int, time: float) -> "BaselineMean":
        return breslow_mean(self.model, self.point, self.hazard_influence, stratum, time)

    def hazard_influence(self, derivatives: HazardDerivatives) -> Matrix:
        """Influence values, at fixed coefficients, of the sums of dL that have these derivatives."""
        return self.weights.influence(derivatives.in_weight)

    def chain(self, factors: Matrix, in_slopes: Matrix | float = 0.0) -> Matrix:
        """Influence values of statistics whose derivatives are `factors` (slots, k) in `point.slot_hazard()`.

        `in_slopes` (p, k) holds their derivatives in the slopes at a fixed baseline.
        """
        derivatives = self.point.hazard_derivatives(factors)
        influence = self.hazard_influence(derivatives)
        if len(self.slopes):
            influence += (self.influence * self.covariates.scale) @ (derivatives.in_slopes + in_slopes)
        return influence


@dataclass(frozen=True, eq=False)
class BaselineMean:
    """The mean count up to a time, at the centre of the covariates and the offset.

    `influence` and `naive_variance` hold at fixed coefficients; `gradient` is the derivative in the slopes.
    """

    value: float
    influence: Floats
    gradient: Floats
    naive_variance: float = np.nan


def breslow_mean(
    model: CoxModel,
    point: CoxPoint,
    influence: Callable[[HazardDerivatives], Matrix],
    stratum: int,
    time: float,
) -> BaselineMean:
    """The sum of dN / S0 over a stratum's slots up to `time`."""
    slots = model.slots_through(stratum, time)
    factor = np.zeros(model.sets.n_slots)
    factor[slots] = np.exp(-point.scores.log_scale[model.sets.set_of_slot[slots]])
    derivatives = point.hazard_derivatives(factor[:, None])
    value, variance = (factor * point.slot_hazard()).sum(), (factor * (factor * point.slot_curvature())).sum()
    return BaselineMean(float(value), influence(derivatives)[:, 0], derivatives.in_slopes[:, 0], float(variance))
