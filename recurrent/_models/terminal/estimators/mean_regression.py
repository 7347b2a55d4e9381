"""Log-linear regression of the count at a fixed time t: sum x (Z - exp(x'b)) = 0, with Z = sum to t of dN / G(s-)."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from recurrent._core.arrays import Floats, Ints, Matrix, totals
from recurrent._core.data.events import EventData
from recurrent._core.data.times import count_through
from recurrent._core.estimators.base import Estimate
from recurrent._core.estimators.covariates import InterceptScale
from recurrent._core.estimators.log_linear import fit_log_linear
from recurrent._core.kernels.linear import transform

from .censoring import Censoring, CensoringModel


@dataclass(frozen=True, eq=False)
class EventsBy:
    """The events up to a time: their rows, subjects and counts, and the end of the censoring slots before each."""

    row: Ints
    subject: Ints
    count: Floats
    end: Ints

    @classmethod
    def select(cls, data: EventData, censoring: CensoringModel, time: float) -> "EventsBy":
        row = np.flatnonzero((data.events > 0) & (data.stop < count_through(data.times, time)))
        subject = data.subject[row]
        return cls(row, subject, data.events[row], censoring.slots_before(censoring.stratum[subject], data.stop[row]))

    def weighted(self, censoring: Censoring) -> Floats:
        """dN / G(s-) for each event."""
        return self.count * censoring.inverse(self.subject, self.end)


@dataclass(frozen=True, eq=False)
class MeanRegressionModel:
    """The estimator. `scale` and `weight` have a row a subject."""

    scale: InterceptScale
    weight: Floats
    events: EventsBy
    censoring: CensoringModel

    def fit(self, case_weights: Floats | None = None, *, start: Any = None) -> "MeanRegressionEstimate":
        weight = self.weight if case_weights is None else self.weight * case_weights
        return MeanRegressionEstimate(self.scale, self.events, weight, self.censoring.fit(case_weights))


class MeanRegressionEstimate(Estimate):
    def __init__(self, scale: InterceptScale, events: EventsBy, weight: Floats, censoring: Censoring) -> None:
        self.scale, self.events, self.weight, self.censoring = scale, events, weight, censoring
        self.increments = events.weighted(censoring) * weight[events.subject]
        self.observed = totals(events.subject, self.increments, len(weight))
        self.maximum = fit_log_linear(scale, self.observed, weight)
        self.parameters = self.maximum.parameters
        self.values = scale.coefficients(self.parameters, self.maximum.free)
        self.failure = self.maximum.failure or censoring.failure

    @cached_property
    def parameter_influence(self) -> Matrix:
        """Of the standardised coefficients. A censoring at s raises the weight of every event after s."""
        x, events, censoring = self.scale.covariates.x, self.events, self.censoring
        mean = np.exp(np.minimum(self.scale.covariates.linear_predictor(self.parameters[1:], self.parameters[0]), 300))
        stratum, at_events = censoring.model.stratum[events.subject], x[events.subject]

        def flows(multiplier: Floats) -> Matrix:
            return censoring.over_slots(stratum, events.end, at_events, self.increments * multiplier[events.subject])

        scores = x * (self.observed - self.weight * mean)[:, None] + censoring.chain(flows)
        return transform(scores, self.maximum.inverse_information())

    def _influence(self) -> Matrix:
        return self.parameter_influence @ self.scale.jacobian.T
