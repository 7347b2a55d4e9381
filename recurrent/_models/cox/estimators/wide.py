"""Cox regression with a factor of many levels, at a cost that grows with their number and not with its square.

The levels' effects are an offset to the model of the other columns, and `kernels/levels.py` gives their derivatives.
"""

from copy import copy
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from recurrent._core.arrays import Floats, Ints, Matrix, compact, run_starts, sort_order, sums_before, totals
from recurrent._core.data.events import EventData
from recurrent._core.estimators.base import Estimate, PieceWeights
from recurrent._core.estimators.cox import CoxEstimate, CoxModel, Layout
from recurrent._core.estimators.newton import Maximum, identifiable, maximize
from recurrent._core.estimators.partial_likelihood import PartialLikelihood
from recurrent._core.estimators.risk_scores import TreeRiskScores
from recurrent._core.kernels.linear import group_sums, transform
from recurrent._core.kernels.threads import each
from recurrent.formulas import Design

from ..kernels.levels import half_between, mean_scores

_CLEAR = 1e3  # times the usual floor for a pivot, since these columns are not centred
_BLOCK = 128  # levels, at least, that one thread takes


class _NotPlainError(Exception):
    """Columns that may be collinear, or risks too far apart for running sums. The dense model deals with both."""


class WideCoxModel:
    """The estimator, for a design with `indicators`. Its slopes are the coefficients times `scale`."""

    def __init__(self, data: EventData, design: Design, offset: Floats | None, *, efron: bool) -> None:
        assert design.indicators is not None
        self._design, self._offset, (self.span, column) = design, offset, design.indicators
        self.layout = layout = Layout.build(data, design.matrix, offset, apart=run_starts(column))
        self.narrow, self.level = CoxModel(layout, efron=efron), column[layout.new_spell]
        self.n_levels, self.others = self.span.stop - self.span.start, np.ones(len(design.names), dtype=bool)
        self.others[self.span] = False
        self.scale = np.ones(len(design.names))
        self.scale[self.others] = layout.covariates.scale
        edges = np.linspace(0, self.n_levels, max(self.n_levels // _BLOCK, 1) + 1).astype(int)
        self.blocks = list(pairwise(edges.tolist()))

        # One change serves a piece that ends and the next that begins, if they are of one subject and level.
        pieces, sets = layout.pieces, self.narrow.sets
        self.piece_level = self.level[pieces.spell]
        new_run = run_starts(pieces.subject) | run_starts(self.piece_level)
        run, n_runs = np.cumsum(new_run) - 1, int(new_run.sum())
        first_slot = np.searchsorted(sets.set_of_slot, np.arange(sets.n_sets + 1))
        keys = np.concatenate([first_slot[ends] * n_runs + run for ends in (sets.leave, sets.enter)])
        self.change, keys = compact(keys, (sets.n_slots + 1) * n_runs)
        self.change_slot, run = np.divmod(keys, n_runs)
        self.change_level, self.change_subject = self.piece_level[new_run][run], pieces.subject[new_run][run]
        self.by_slot = sort_order(sets.event_slot)
        self.event_piece = pieces.event_piece[self.by_slot]
        self.event_bounds = np.append(0, np.cumsum(np.bincount(sets.event_slot)))

    @cached_property
    def dense(self) -> CoxModel:
        """The same model with every column written out."""
        layout = Layout.build(self.layout.data, self._design.dense(), self._offset)
        return CoxModel(layout, efron=self.narrow.efron, sets=self.narrow.sets)

    def fit(self, case_weights: Floats | None = None, *, start: Estimate | None = None) -> "WideEstimate | CoxEstimate":
        if isinstance(start, CoxEstimate):
            return self.dense.fit(case_weights, start=start)
        assert start is None or isinstance(start, WideEstimate)
        weights = self.layout.weighting.fit(case_weights)
        try:
            return WideEstimate(self, self.narrow.likelihood(weights, case_weights), weights, start)
        except _NotPlainError:
            return self.dense.fit(case_weights, start=None if start is None else start.dense)


class WidePoint:
    """The partial likelihood at one value of the slopes. `narrow` is that of the other columns, given the levels'."""

    def __init__(self, model: WideCoxModel, likelihood: PartialLikelihood, slopes: Floats) -> None:
        self._model, covariates, pieces = model, likelihood.covariates, likelihood.pieces
        offset = np.append(slopes[model.span], 0.0)[model.level] + (
            0 if covariates.offset is None else covariates.offset
        )
        lik = copy(likelihood)
        lik.covariates, lik.observed_offset = replace(covariates, offset=offset), (lik.spell_events * offset).sum()
        self.narrow = point = lik(slopes[model.others])
        if isinstance(point.scores, TreeRiskScores):
            raise _NotPlainError
        n, span, others, level = model.n_levels, model.span, model.others, model.piece_level + 1
        own = group_sums(level, n + 1, covariates.x, lik.weight * point.expected, pieces.spell)[1:]
        mixed = own - group_sums(level, n + 1, point.exposed_means(), lik.weight)[1:]
        self._sweep = sweep = self._prepare_sweep()
        through = sums_before(sweep[-1][:, 2])

        def block(levels: tuple[int, int]) -> Matrix:
            half_between(*sweep, through, levels[0], out := np.zeros((n, levels[1] - levels[0])))
            return out

        half = np.hstack(each(block, model.blocks, n * len(model.change_slot) / 4))
        self.loglik, (self.score, self.second_moments) = point.loglik, np.empty((2, len(slopes)))
        self.score[others], self.second_moments[others] = point.score, point.second_moments
        self.score[span] = totals(model.level + 1, lik.spell_events, n + 1)[1:] - own[:, 0]
        self.second_moments[span] = own[:, 0]
        self.information = information = np.empty((len(slopes), len(slopes)))
        information[np.ix_(others, others)], information[span, span] = (
            point.information,
            np.diag(own[:, 0]) - half - half.T,
        )
        information[span, others], information[others, span] = mixed[:, 1:], mixed[:, 1:].T

    def _prepare_sweep(self) -> tuple[Ints, Ints, Floats, Ints, Ints, Floats, Matrix]:
        """The arguments that both kernels share."""
        model, point = self._model, self.narrow
        lik, ties = point.likelihood, point.ties
        risk = lik.weight * point.scores.at(lik.pieces.spell, lik.sets.enter)
        change = totals(model.change, np.concatenate([risk, -risk]), len(model.change_slot))
        factors = np.zeros((lik.sets.n_slots, 5))
        factors[:, 0], factors[:, 2] = 1 / point.s0[lik.sets.set_of_slot], point.slot_curvature()
        if ties is not None:
            squares = (lik.tie_mass * mean for mean in (ties.b0, ties.b1, ties.b2))
            factors[lik.ties.slot] = np.column_stack([ties.a0, ties.a1, *squares])
        events = model.event_bounds, model.piece_level[model.event_piece], risk[model.event_piece]
        return model.change_slot, model.change_level, change, *events, factors

    def subject_scores(self, weights: PieceWeights) -> Matrix:
        """Each subject's contribution to the score."""
        model, point = self._model, self.narrow
        lik, first = point.likelihood, model.span.start
        out, others = np.zeros((weights.n_subjects, len(model.scale))), weights.influence(point.score_residuals())
        out[:, :first], out[:, model.span.stop :] = others[:, :first], others[:, first:]
        coded, martingale = model.piece_level >= 0, lik.weight * (lik.pieces.events - point.expected)
        np.add.at(
            out.reshape(-1), (weights.subject * out.shape[1] + first + model.piece_level)[coded], martingale[coded]
        )
        owners = model.change_subject, weights.subject[model.event_piece], lik.event_weight[model.by_slot]

        def block(levels: tuple[int, int]) -> None:
            mean_scores(*self._sweep, *owners, levels[0], first + levels[0], first + levels[1], out)

        each(block, model.blocks, out.size)
        return out


class WideEstimate(Estimate):
    """As `CoxEstimate`, where no column is collinear."""

    def __init__(
        self, model: WideCoxModel, likelihood: PartialLikelihood, weights: PieceWeights, start: "WideEstimate | None"
    ) -> None:
        self.model, self.weights, self._likelihood = model, weights, likelihood
        slopes = np.zeros(len(model.scale)) if start is None else start.maximum.parameters
        point = self.at(slopes)
        if not (free := identifiable(point.information, _CLEAR * point.second_moments)).all():
            raise _NotPlainError
        self.maximum: Maximum[WidePoint] = maximize(self.at, slopes, point, free, values_only=start is not None)
        self.point = self.maximum.point.narrow
        self.values, self.failure = self.maximum.parameters / model.scale, self.maximum.failure

    def at(self, slopes: Floats) -> WidePoint:
        return WidePoint(self.model, self._likelihood, slopes)

    @cached_property
    def naive_covariance(self) -> Matrix:
        return np.asarray(self.maximum.inverse_information() / self.model.scale / self.model.scale[:, None])

    @cached_property
    def scores(self) -> Matrix:
        return self.maximum.point.subject_scores(self.weights)

    @property
    def bread(self) -> Matrix:
        """What takes `scores` to influence values."""
        return self.naive_covariance * self.model.scale[:, None]

    def _influence(self) -> Matrix:
        influence = transform(self.scores, self.bread)
        vars(self).pop("scores", None)  # as large, and no longer needed
        return influence

    @cached_property
    def dense(self) -> CoxEstimate:
        """The same estimate by the dense model, for predictions and residuals."""
        model = self.model.dense
        near = self.values * model.layout.covariates.scale
        return CoxEstimate(model, model.likelihood(self.weights), self.weights, None, near)
