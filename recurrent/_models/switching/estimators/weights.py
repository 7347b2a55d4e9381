"""Weights for staying free of an intercurrent event.

A period's weight is the product, over the subject's earlier periods, of the probability of staying under the
numerator's model over that under the denominator's.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from recurrent._core.arrays import Floats, Ints, Matrix
from recurrent._core.data.events import EventData
from recurrent._core.estimators.base import Estimate, Linearised, PieceWeights
from recurrent._core.estimators.cox import CoxEstimate, CoxModel
from recurrent._core.estimators.logistic import LogisticEstimate, LogisticModel
from recurrent._core.kernels.linear import group_sums
from recurrent._core.kernels.within import cumulate, earlier_product
from recurrent.formulas import RecurrentError

from ..data import cut_at_switches, find_rows

LARGEST_WEIGHT = 1e60
NO_CHANCE = "Some weights are infinite: the model leaves those subjects no chance to stay."


class StayFit(Protocol):
    """A fitted model of the intercurrent event."""

    @property
    def estimate(self) -> LogisticEstimate | CoxEstimate: ...

    def stay(self) -> Floats:
        """The probability of staying free of the event through each period."""
        ...

    def chain(self, in_log_stay: Matrix) -> Matrix:
        """Influence values, through this model, of statistics with these derivatives in each period's log `stay`."""
        ...


class _LogisticStay(NamedTuple):
    estimate: LogisticEstimate

    def stay(self) -> Floats:
        return self.estimate.complement

    def chain(self, in_log_stay: Matrix) -> Matrix:
        return self.estimate.chain(in_log_stay * (self.estimate.complement - 1)[:, None])

    def linearised(self) -> Linearised:
        """Of each period's log `stay`."""
        estimate, model = self.estimate, self.estimate.model
        gradient = model.scale.covariates.x[model.spell] * (estimate.complement - 1)[:, None]
        return Linearised(gradient, estimate._parameter_influence)


class _CoxStay(NamedTuple):
    """Each period is a piece of the Cox model."""

    estimate: CoxEstimate

    def stay(self) -> Floats:
        # A refit stops short of evaluating at its final coefficients, so `point` will not do.
        return np.exp(-self.estimate.likelihood(self.estimate.slopes).expected)

    def chain(self, in_log_stay: Matrix) -> Matrix:
        estimate, point = self.estimate, self.estimate.point
        pieces, covariates = estimate.likelihood.pieces, estimate.covariates
        factors = point.scores.by_piece().sums(np.ones(len(pieces)), in_log_stay)[estimate.model.sets.set_of_slot]
        in_slopes = covariates.x[:, 1:].T @ group_sums(pieces.spell, len(covariates.x), in_log_stay, point.expected)
        return -estimate.chain(factors, in_slopes)


@dataclass(frozen=True, eq=False)
class GroupModels:
    """The models of one group of subjects, and the group's periods."""

    periods: Ints | slice
    denominator: LogisticModel | CoxModel
    numerator: LogisticModel | CoxModel | None


class Truncation(NamedTuple):
    """Limits for the weights, as quantiles of the periods' weights or as values."""

    low: float
    high: float
    quantiles: bool

    def limits(self, weights: Floats, counts: Floats) -> tuple[float, float]:
        """Quantiles are R's type 7, of the weights each repeated `counts` times."""
        if not self.quantiles:
            return self.low, self.high
        order = np.argsort(weights)
        through = np.cumsum(counts[order])
        place = (through[-1] - 1) * np.array([self.low, self.high])
        below, above = (
            weights[order[np.minimum(np.searchsorted(through, rank + 0.5), len(order) - 1)]]
            for rank in (np.floor(place), np.ceil(place))
        )
        low, high = below + (place - np.floor(place)) * (above - below)
        return float(low), float(high)


@dataclass(frozen=True, eq=False)
class WeightModel:
    """The estimator. Periods outside every group keep a weight of 1. If it `drifts`, a weight is that at the start."""

    periods: EventData
    groups: list[GroupModels]
    truncation: Truncation | None
    drifts: bool = False

    def fit(self, case_weights: Floats | None = None, *, start: "WeightEstimate | None" = None) -> "WeightEstimate":
        return WeightEstimate(self, case_weights, start)

    def cut(self) -> "WeightModel":
        """The same Cox models, on periods in which the weights are constant."""
        periods, groups = cut_at_switches(self.periods), []
        source = find_rows(self.periods, periods.subject, periods.stop_time)
        for group in self.groups:
            place = np.full(len(self.periods), -1)
            place[group.periods] = np.arange(len(place[group.periods]))
            own = np.flatnonzero(place[source] >= 0)
            parts, rows = periods.take(own), place[source[own]]
            numerator = group.numerator and _on_parts(group.numerator, parts, rows)
            groups.append(GroupModels(own, _on_parts(group.denominator, parts, rows), numerator))
        return WeightModel(periods, groups, self.truncation)


def _on_parts(model: LogisticModel | CoxModel, parts: EventData, source: Ints) -> CoxModel:
    assert isinstance(model, CoxModel)
    stratum = model.layout.data.stratum
    parts = replace(parts, stratum=None if stratum is None else stratum[source])
    return CoxModel(model.layout.on_parts(parts, source, np.ones(len(parts), dtype=bool)))


def _fit(model: LogisticModel | CoxModel, case_weights: Floats | None, start: Any) -> StayFit:
    if isinstance(model, LogisticModel):
        return _LogisticStay(model.fit(case_weights, start=start))
    usable = start is not None and not start.maximum.infinite.any()
    return _CoxStay(model.fit(case_weights, start=start if usable else None))


class WeightEstimate(Estimate):
    """`weights` has one value for each period. `values` strings together the coefficients of all the models."""

    fits: dict[tuple[int, str], StayFit]

    def __init__(self, model: WeightModel, case_weights: Floats | None, start: "WeightEstimate | None") -> None:
        self.model, self.fits, periods = model, {}, model.periods
        stay = {"numerator": np.ones(len(periods)), "denominator": np.ones(len(periods))}
        for g, group in enumerate(model.groups):
            for role in ("denominator", "numerator") if group.numerator else ("denominator",):
                fit = _fit(getattr(group, role), case_weights, start and start.fits[g, role].estimate)
                self.fits[g, role], stay[role][group.periods] = fit, fit.stay()
        self.weights, self._numerator = np.empty(len(periods)), stay["numerator"]
        earlier_product(periods.bounds, stay["numerator"], stay["denominator"], self.weights)
        self.limits, self._truncated = (0.0, np.inf), None
        if model.truncation is not None:
            counts = np.ones(len(periods)) if case_weights is None else case_weights[periods.subject]
            self.limits = model.truncation.limits(self.weights, counts)
            self._truncated = (self.weights < self.limits[0]) | (self.weights > self.limits[1])
            np.clip(self.weights, *self.limits, out=self.weights)
        if not self.weights.max() < LARGEST_WEIGHT:
            if case_weights is not None:  # the model may say anything of subjects who were not drawn
                self.weights[case_weights[periods.subject] == 0] = 0
            if not self.weights.max() < LARGEST_WEIGHT:
                raise RecurrentError(NO_CHANCE)
        estimates = [fit.estimate for fit in self.fits.values()]
        self.values = np.concatenate([np.empty(0), *(estimate.values for estimate in estimates)])
        self.failure = None if all(e.maximum.converged for e in estimates) else "no convergence of a weight model"

    @property
    def n_truncated(self) -> int:
        return 0 if self._truncated is None else int(self._truncated.sum())

    @property
    def is_stabilised(self) -> bool:
        return any(role == "numerator" for _, role in self.fits)

    @cached_property
    def cut(self) -> "WeightEstimate":
        """The same weights, with a period for each that differs."""
        return self.model.cut().fit() if self.model.drifts else self

    @cached_property
    def bare_weights(self) -> Floats:
        """The weights, after any truncation, divided by their numerator."""
        inverse = np.empty(len(self.weights))
        earlier_product(self.model.periods.bounds, np.ones(len(inverse)), self._numerator, inverse)
        return np.asarray(self.weights * np.minimum(inverse, LARGEST_WEIGHT))

    def _influence(self) -> Matrix:
        nothing = np.empty((self.model.periods.n_subjects, 0))
        return np.hstack([nothing, *(fit.estimate.influence for fit in self.fits.values())])

    def _others(self, values: Matrix, later: bool) -> Matrix:
        """The sums over each subject's later periods, or its earlier ones."""
        periods, sums = self.model.periods, np.roll(values, -1 if later else 1, axis=0)
        sums[periods.last if later else periods.first] = 0
        cumulate(periods.bounds, sums, later)
        return sums

    def _untruncated(self, values: Matrix) -> Matrix:
        return values if self._truncated is None else values * ~self._truncated[:, None]

    def chain(self, in_log_weight: Matrix, bare: bool = False) -> Matrix:
        """Influence values, through the models, of statistics with these derivatives in each period's log weight."""
        later = self._others(self._untruncated(in_log_weight), True)
        in_numerator = later - self._others(in_log_weight, True) if bare else later
        influence = np.zeros((self.model.periods.n_subjects, later.shape[1]))
        for (g, role), fit in self.fits.items():
            own = self.model.groups[g].periods
            influence += fit.chain(in_numerator[own]) if role == "numerator" else -fit.chain(later[own])
        return influence

    def linearised(self) -> Linearised | None:
        """Of the periods' weights. There is none for a Cox model, whose baseline has a parameter at every switch."""
        n = len(self.weights)
        gradients, influences = [np.empty((n, 0))], [np.empty((self.model.periods.n_subjects, 0))]
        for (g, role), fit in self.fits.items():
            if not isinstance(fit, _LogisticStay):
                return None
            gradient, influence = fit.linearised()
            gradients.append(np.zeros((n, gradient.shape[1])))
            gradients[-1][self.model.groups[g].periods] = gradient if role == "numerator" else -gradient
            influences.append(influence)
        return Linearised(self._untruncated(self._others(np.hstack(gradients), False)), np.hstack(influences))


@dataclass(frozen=True, eq=False)
class EstimatedWeighting:
    """Pieces of an outcome model that take the weights of periods.

    The outcome's subjects come first among `n_subjects`; `place` is where each of the weight model's stands.
    `bare` weights go without their numerator.
    """

    estimate: WeightEstimate
    period: Ints
    subject: Ints
    place: Ints
    bare: bool = False

    def fit(self, case_weights: Floats | None = None, *, start: "EstimatedWeights | None" = None) -> "EstimatedWeights":
        estimate = self.estimate
        if case_weights is not None:
            estimate = estimate.model.fit(case_weights[self.place], start=None if start is None else start.estimate)
        values = (estimate.bare_weights if self.bare else estimate.weights).take(self.period)
        if case_weights is not None:
            values *= case_weights.take(self.subject)
        return EstimatedWeights(values, self.subject, len(self.place), self, estimate)


@dataclass(frozen=True, eq=False)
class EstimatedWeights(PieceWeights):
    weighting: EstimatedWeighting
    estimate: WeightEstimate

    @property
    def failure(self) -> str | None:
        return self.estimate.failure

    @cached_property
    def linearised(self) -> Linearised | None:
        if self.weighting.bare or (of_periods := self.estimate.linearised()) is None:
            return None
        influence = np.empty_like(of_periods.influence)
        influence[self.weighting.place] = of_periods.influence
        return Linearised(of_periods.gradient[self.weighting.period], influence)

    def influence(self, derivative: Matrix) -> Matrix:
        influence = super().influence(derivative)
        in_log_weight = group_sums(self.weighting.period, len(self.estimate.weights), derivative, self.values)
        influence[self.weighting.place] += self.estimate.chain(in_log_weight, self.weighting.bare)
        return influence
