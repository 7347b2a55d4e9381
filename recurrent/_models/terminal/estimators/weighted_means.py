"""Mean curves with estimated weights that change over a subject's follow-up.

Each piece of follow-up with one weight stands in the cohorts as a subject that enters late, so the curves and their
derivatives in the pieces' weights are the usual ones. The chain rule then leads to the subjects.
"""

from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from recurrent._core.arrays import Floats, Ints, Matrix, ratio
from recurrent._core.data.cohorts import Cohort, cohorts_by_stratum
from recurrent._core.data.events import EventData
from recurrent._core.data.risk_sets import Pieces
from recurrent._core.estimators.base import PieceWeights, Weighting
from recurrent._core.estimators.product_limit import Jumps, Nuisance
from recurrent._core.inference.processes import project

from .mean_function import MeanCurve, MeanEstimate, MeanModel

MOST_KNOTS = 40  # event times of an arm at which the influence through a Cox model of the weights is computed


def cohorts_of_pieces(data: EventData, pieces: Pieces, stratum: Ints, arm: Ints, n_arms: int) -> list[list[Cohort]]:
    """As `cohorts_by_stratum`, with the pieces as subjects."""
    numbered = replace(data, subject=np.repeat(np.arange(len(pieces)), np.diff(pieces.bounds)))
    return cohorts_by_stratum(numbered, stratum[pieces.subject], arm[pieces.subject], n_arms)


@dataclass(frozen=True, eq=False)
class WeightedMeanModel(MeanModel):
    """Case weights go on past the subjects of `stratum`, to any who shape the weights alone."""

    pieces: Pieces
    weighting: Weighting

    def fit(self, case_weights: Floats | None = None, *, start: Any = None) -> "WeightedMeanEstimate":
        weight = self.weight if case_weights is None else case_weights[: len(self.weight)]
        return WeightedMeanEstimate(self, weight, self.weighting.fit(case_weights, start=start and start.weights))

    def with_arms(self, data: EventData, arm: Ints, n_arms: int) -> "WeightedMeanModel":
        return replace(self, cohorts=cohorts_of_pieces(data, self.pieces, self.stratum, arm, n_arms))


class WeightedMeanEstimate(MeanEstimate):
    def __init__(self, model: WeightedMeanModel, weight: Floats, weights: PieceWeights) -> None:
        super().__init__(model, weight, weights.values)
        self.weights, self.failure = weights, weights.failure

    def reweighted(self, case_weights: Floats) -> tuple[Floats, str | None]:
        assert isinstance(self.model, WeightedMeanModel)
        weights = self.model.weighting.fit(case_weights, start=self.weights)
        return weights.values, weights.failure

    def by_subject(self, influence: Matrix) -> Matrix:
        return self.weights.influence(ratio(influence, self.weights.values[:, None]))

    def _influence(self) -> Matrix:
        """One value at a time, since there are many more pieces than subjects."""
        columns, cells = [], product(self.model.times, zip(*self.curves, strict=True))
        for slopes, (time, strata) in zip(self._slopes, cells, strict=True):
            parts = zip(self.shares, strata, strict=True)
            by_piece = sum(share * (slopes @ self.model.summary.influence(curve, time)) for share, curve in parts)
            columns.append(self.by_subject(np.asarray(by_piece)[:, None]))
        return np.hstack(columns)

    def jumps(self, curve: MeanCurve) -> Jumps:
        jumps, linear = curve.jumps(), self.weights.linearised
        if linear is None:
            nuisance = self._between_knots(curve)
        else:
            nuisance = Nuisance(linear.influence, project(jumps, linear.gradient))
        return jumps._replace(subject=self.weights.subject[jumps.subject], nuisance=nuisance)

    def is_interpolated(self) -> bool:
        """Whether `jumps` is approximate."""
        most = max(np.count_nonzero(curve.increments) for curve in self.curves[0])
        return bool(most > MOST_KNOTS) and self.weights.linearised is None

    def _between_knots(self, curve: MeanCurve) -> Nuisance:
        """The influence through the weight models at some event times, and between them linear in the mean."""
        mean, weights, knots = curve.mean, self.weights, np.flatnonzero(curve.increments)
        if len(knots) > MOST_KNOTS:
            knots = knots[np.rint(np.linspace(0, len(knots) - 1, MOST_KNOTS)).astype(np.int64)]
        influence, shares = np.empty((weights.n_subjects, len(knots))), np.empty((len(mean), len(knots)))
        for k, knot in enumerate(knots):
            by_piece = curve.influence((np.arange(len(mean)) <= knot).astype(float))
            direct = np.bincount(weights.subject, by_piece, weights.n_subjects)
            influence[:, k] = self.by_subject(by_piece[:, None])[:, 0] - direct
            shares[:, k] = np.interp(mean, np.append(0, mean[knots]), np.append(0, knots == knot))
        return Nuisance(influence, shares)
