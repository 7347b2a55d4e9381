"""Each arm's mean of Z had everyone been in it, by inverse propensities, or doubly robust with a working model.

Z is a subject's sum of f(s) dN(s) / G(s-): f is 1 for the mean count, and tau - s for the area. With
h = 1(own arm) / P(own arm | x), the weighted estimate is sum h Z / sum h. With a working model's predictions m it is
the mean over everyone of m + h (Z - m).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from recurrent._core.arrays import Floats, Matrix, ratio, totals
from recurrent._core.data.cohorts import Arms
from recurrent._core.estimators.base import Estimate
from recurrent._core.estimators.propensity import PropensityModel, inverse_chance
from recurrent._models.terminal.estimators.censoring import Censoring, CensoringModel
from recurrent._models.terminal.estimators.mean_regression import EventsBy
from recurrent.formulas import RecurrentError

from .working_models import Flows, WorkingModel, through_censoring


class _ExactCensoring(Censoring):
    """Its chain rule differentiates Kaplan-Meier's product itself, where the martingale form errs with heavy ties."""

    def chain(self, flows: Flows) -> Matrix | float:
        if self.model.is_cox:
            return super().chain(flows)
        per_hazard = ratio(np.ones(1), np.maximum(1 - self.increments, 0))[:, None]
        return super().chain(lambda multiplier: flows(multiplier) * per_hazard)


@dataclass(frozen=True, eq=False)
class WeightedMeanModel:
    """The estimator; `values` run by time, then arm. Each time's `events` have f in their counts."""

    arms: Arms
    propensity: PropensityModel
    censoring: CensoringModel
    events: list[EventsBy]
    working: WorkingModel | None

    def fit(self, case_weights: Floats | None = None, *, start: Any = None) -> "WeightedMeanEstimate":
        return WeightedMeanEstimate(self, case_weights)


class WeightedMeanEstimate(Estimate):
    def __init__(self, model: WeightedMeanModel, case_weights: Floats | None) -> None:
        arms, arm, n_arms = model.arms, model.arms.of_subject, len(model.arms)
        counts = np.ones(len(arm)) if case_weights is None else case_weights
        weight = model.propensity.weight * counts
        if not (sizes := totals(arm, weight, n_arms)).all():
            raise RecurrentError(f"There are no subjects with {arms.describe(int(sizes.argmin()))}.")
        self.model, self.share = model, weight / weight.sum()
        self.propensities = model.propensity.fit(case_weights)
        self.censoring = _ExactCensoring(model.censoring, model.censoring.fit(case_weights).cox)
        self.treatment_weight = inverse_chance(
            self.propensities.own, weight > 0, "a subject's own arm", arms.data, "Simplify propensity=."
        )
        self.predictions = list(model.working.predict(counts, self.censoring)) if model.working else []
        # The derivative of each arm's estimate in each subject's Z, as (subjects, arms).
        self._pull = (self.share * self.treatment_weight)[:, None] * (arm[:, None] == np.arange(n_arms))
        if not self.predictions:
            self._pull /= self._pull.sum(axis=0)
        self._increments = [events.weighted(self.censoring) for events in model.events]
        z = [totals(events.subject, own, len(arm)) for events, own in zip(model.events, self._increments, strict=True)]
        self._terms = np.hstack([self._pull * own[:, None] for own in z])
        self.values = self._terms.sum(axis=0)
        for j, prediction in enumerate(self.predictions):
            self.values[j] += (self.share - self._pull[:, j % n_arms]) @ prediction.h
        self.failure = self.propensities.failure or self.censoring.failure
        if not all(prediction.converged for prediction in self.predictions):
            self.failure = "no convergence of the working model"

    def _influence(self) -> Matrix:
        model, n_arms = self.model, len(self.model.arms)
        fitted = np.column_stack([prediction.h for prediction in self.predictions]) if self.predictions else self.values
        residuals = self._terms - np.tile(self._pull, len(model.events)) * fitted
        influence: Matrix = residuals - self.propensities.chain(residuals)
        for time, (events, increments) in enumerate(zip(model.events, self._increments, strict=True)):
            pulled = self._pull[events.subject] * increments[:, None]
            influence[:, time * n_arms : (time + 1) * n_arms] += through_censoring(events, self.censoring, pulled)
        for j, prediction in enumerate(self.predictions):
            influence[:, j] += self.share * (prediction.h - self.values[j])
            influence[:, j] += prediction.chain(self.share - self._pull[:, j % n_arms])
        return influence
