"""Cox regression with `tt()` terms, as an estimator of case weights."""

from functools import partial

import numpy as np

from recurrent._core.arrays import Floats, Ints, Matrix
from recurrent._core.data.arguments import LARGEST
from recurrent._core.data.events import EventData
from recurrent._core.estimators.base import Estimate
from recurrent._core.estimators.covariates import Covariates
from recurrent._core.estimators.cox import check_refit, climb
from recurrent._core.kernels.linear import group_sums
from recurrent.formulas import RecurrentError

from .timed_columns import TimedColumns
from .timed_likelihood import Cells, TimedLikelihood, TimedPoint


class TimedCoxModel:
    """The estimator. Its slopes are the coefficients times `scale`, and `initial` holds the starting ones."""

    def __init__(
        self,
        data: EventData,
        design: Matrix,
        columns: TimedColumns,
        offset: Floats | None,
        *,
        efron: bool,
        iter_max: int | None = None,
    ) -> None:
        self.data, self.columns, self.efron, self.iter_max = data, columns, efron, iter_max
        self.weight, timed = np.ones(len(data)) if data.weight is None else data.weight, columns.timed
        self.fixed = Covariates.build(design[:, ~timed], np.arange(len(data)), offset, data.stratum, data.events)
        spread = np.max([np.abs(block.u).max(axis=1) for block in self._cells(self.weight)], axis=0)
        spread[spread == 0] = 1
        if not ((spread > 1 / LARGEST) & (spread < LARGEST)).all():
            raise RecurrentError("A tt() term varies on a scale beyond 1e±100. Rescale it in its function.")
        self.scale = np.empty(len(timed))
        self.scale[~timed], self.scale[timed] = self.fixed.scale, spread
        self.initial = np.zeros(len(timed))

    def _cells(self, weight: Floats) -> Cells:
        return Cells(self.data, weight, self.columns.profile, self.columns)

    def fit(self, case_weights: Floats | None = None, *, start: "TimedEstimate | None" = None) -> "TimedEstimate":
        check_refit(self.iter_max, start)
        data = self.data
        drawn = np.ones(len(data)) if case_weights is None else case_weights[data.subject]
        weight, copies = self.weight * drawn, np.maximum(np.rint(drawn), 1) if self.efron else None
        if not (weight * data.events).any():
            raise RecurrentError("no events")
        scale = self.scale[self.columns.timed]
        likelihood = TimedLikelihood(self.fixed, self._cells(weight), scale, data.events, weight, copies)
        return TimedEstimate(self, likelihood, weight, start)


def _in_design_order(likelihood: TimedLikelihood, order: Ints, slopes: Floats, residuals: bool = False) -> TimedPoint:
    """The likelihood has the fixed columns first: its j-th is the design's `order[j]`."""
    point, back = likelihood(slopes[order], residuals=residuals), np.argsort(order)
    by_row = None if point.residuals is None else point.residuals[:, back]
    information = point.information[np.ix_(back, back)]
    return TimedPoint(point.loglik, point.score[back], information, point.second_moments[back], point.expected, by_row)


class TimedEstimate(Estimate):
    """`values` are the coefficients. A refit from a `start` has no residuals, and so no influence values.

    Any other fit computes them at once, since the caller's functions may not stay as they are.
    """

    slopes: Floats

    def __init__(
        self, model: TimedCoxModel, likelihood: TimedLikelihood, weight: Floats, start: "TimedEstimate | None"
    ) -> None:
        self.model, self.weight = model, weight
        evaluate = partial(_in_design_order, likelihood, np.argsort(model.columns.timed, kind="stable"))
        slopes = model.initial if start is None else start.slopes
        self.at_start = evaluate(slopes, start is None)
        self.maximum = climb(evaluate, slopes, self.at_start, refit=start is not None, iter_max=model.iter_max)
        self.slopes, self.failure = self.maximum.parameters, self.maximum.failure
        self.point = evaluate(self.slopes, True) if start is None else self.maximum.point
        self.values = np.where(self.maximum.free, self.slopes / model.scale, np.nan)
        self.naive_covariance = self.maximum.inverse_information() / np.outer(model.scale, model.scale)

    def score_influence(self, point: TimedPoint) -> Matrix:
        """Each subject's contribution to the score of the slopes."""
        assert point.residuals is not None
        return group_sums(self.model.data.subject, self.model.data.n_subjects, point.residuals, self.weight)

    def _influence(self) -> Matrix:
        return self.score_influence(self.point) @ (self.maximum.inverse_information() / self.model.scale)
