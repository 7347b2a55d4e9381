"""The result of a Cox model with a factor of many levels."""

import numpy as np

from recurrent._core.arrays import Matrix
from recurrent._core.data.events import Units
from recurrent._core.estimators.cox import CoxEstimate
from recurrent._core.inference.sandwich import sandwich
from recurrent._core.results.bootstrap import Fitted
from recurrent._core.results.description import Description
from recurrent._core.results.regression import Regression

from ..estimators.wide import WideCoxModel, WideEstimate
from .cox import AtNull, CoxResult


class WideCoxResult(CoxResult):
    """The same as any Cox result. It writes out the factor's columns only for what needs them, such as residuals."""

    _model = property(lambda self: self._estimate.model)
    _layout = property(lambda self: self._estimate.model.layout)

    def __init__(
        self, about: Description, model: WideCoxModel, units: Units, *, robust: bool = True, family: str = "coxph"
    ) -> None:
        self._family, self._rows, self._wide = family, model.layout.data, model.fit()
        estimate, fitted = self._wide, Fitted(model, self._wide, units)
        Regression.__init__(self, about, fitted, estimate.maximum, estimate.naive_covariance, robust=robust)
        self._set_likelihood(estimate.point.loglik)

    @property
    def _estimate(self) -> CoxEstimate:  # type: ignore[override]
        return self._wide.dense if isinstance(self._wide, WideEstimate) else self._wide

    def _sandwich(self) -> Matrix:
        """From the scores, since their influence values would cost as much as the fit."""
        if not isinstance(self._wide, WideEstimate):
            return super()._sandwich()
        covariance = self._wide.bread.T @ sandwich(self._wide.scores, self._fitted.units) @ self._wide.bread
        return (covariance + covariance.T) / 2

    def _at_null(self) -> AtNull:
        if not isinstance(self._wide, WideEstimate):
            return super()._at_null()
        null = self._wide.at(zeros := np.zeros(len(self._values)))
        return AtNull(zeros, null, null.subject_scores(self._wide.weights))
