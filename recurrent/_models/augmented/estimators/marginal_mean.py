"""The mean count in each arm: plain, augmented for censoring or by covariates, or by the G-formula.

With h a working model's prediction for the arm, the covariate augmentation subtracts (mean h in the arm - mean h
over everyone), which randomisation makes 0 on average whatever the model. The G-formula is mean h over everyone.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from recurrent._core.arrays import Floats, Matrix, totals
from recurrent._core.data.events import Units
from recurrent._core.estimators.base import Estimate
from recurrent._core.inference.leverage import Hat, WorkingFit
from recurrent._core.kernels.linear import column_sums
from recurrent._models.terminal.estimators.censoring import CensoringModel
from recurrent._models.terminal.estimators.mean_function import MeanModel
from recurrent._models.terminal.estimators.mean_regression import EventsBy

from .history import HistoryRegression
from .working_models import LinearWorkingModel, WorkingModel


@dataclass(frozen=True, eq=False)
class MarginalMeanModel:
    """The estimator; `values` run by time, then arm. The censoring model's strata are the arms."""

    plain: MeanModel
    censoring: CensoringModel
    events: list[EventsBy]
    history: HistoryRegression | None
    working: WorkingModel | None
    g_formula: bool
    debias: bool

    @property
    def is_log_linear(self) -> bool:
        return self.working is not None and not isinstance(self.working, LinearWorkingModel)

    def fit(self, case_weights: Floats | None = None, *, start: Any = None) -> "MarginalMeanEstimate":
        return MarginalMeanEstimate(self, case_weights)


class MarginalMeanEstimate(Estimate):
    def __init__(self, model: MarginalMeanModel, case_weights: Floats | None) -> None:
        self.model, self.plain, self.censoring = model, model.plain.fit(case_weights), model.censoring.fit(case_weights)
        weight, arm, n_arms = self.plain.weight, model.censoring.stratum, model.censoring.n_strata
        self._member = np.tile(arm[:, None] == np.arange(n_arms), len(model.events))
        self._size = np.tile(totals(arm, weight, n_arms), len(model.events))
        self._share = weight / weight.sum()
        self.values, self.history_bias = self.plain.values.copy(), np.zeros(len(self._size))
        self.augmentations = (
            [model.history.augment(events, self.censoring, weight) for events in model.events] if model.history else []
        )
        if self.augmentations:
            self.values += np.concatenate([part.total for part in self.augmentations]) / self._size
            self.history_bias = np.concatenate([part.bias for part in self.augmentations]) / self._size
        if model.debias:
            self.values -= self.history_bias
        counts = np.ones(len(weight)) if case_weights is None else case_weights
        self.predictions = list(model.working.predict(counts, self.censoring)) if model.working else []
        if self.predictions:
            self._h = np.column_stack([prediction.h for prediction in self.predictions])
            self._arm_share = weight[:, None] * self._member / self._size
            self._overall, self._in_arm = (
                column_sums(self._h, self._share),
                (self._arm_share * self._h).sum(axis=0),
            )
            self.values = self._overall if model.g_formula else self.values - (self._in_arm - self._overall)
            if not all(prediction.converged for prediction in self.predictions):
                self.failure = "no convergence of the working model"

    def _influence(self) -> Matrix:
        if self.model.g_formula:
            influence = np.column_stack([prediction.chain(self._share) for prediction in self.predictions])
        else:
            influence = self.plain.influence.copy()
        if self.augmentations:
            by_time = np.column_stack([part.influence for part in self.augmentations])
            influence += np.repeat(by_time, self.model.censoring.n_strata, axis=1) * self._member / self._size
        if self.predictions:
            influence += self._share[:, None] * (self._h - self._overall)
            if not self.model.g_formula:
                influence -= self._arm_share * (self._h - self._in_arm)
        return influence

    def fitted(self, time: int) -> Floats:
        """Each subject's prediction for its own arm, at the time with this number."""
        censoring = self.model.censoring
        return np.asarray(self._h[np.arange(len(self._h)), time * censoring.n_strata + censoring.stratum])

    def left_out(self, units: Units) -> Matrix:
        """The influence values with each unit's residuals as they would be had the working model not seen it.

        The part that comes from averaging h over everyone is no residual, and stays. The history's part already has
        each subject's own future left out of its regressions.
        """
        model, weight, out = self.model, self.plain.weight, self.influence.copy()
        arm, n_arms, n = model.censoring.stratum, model.censoring.n_strata, len(weight)
        x, residuals = np.empty((n, 0)), self.influence
        if model.working is not None:
            x = model.working.baseline.slopes_design()
            residuals = residuals - self._share[:, None] * (self._h - self._overall)
        if not model.is_log_linear:
            return out + Hat(WorkingFit(np.arange(n), x, weight, arm), units).excess(residuals)
        for time in range(len(model.events)):
            columns = slice(time * n_arms, (time + 1) * n_arms)
            hat = Hat(WorkingFit(np.arange(n), x, weight * self.fitted(time), arm), units)
            out[:, columns] += hat.excess(np.ascontiguousarray(residuals[:, columns]))
        return out
