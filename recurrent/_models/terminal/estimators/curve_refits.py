"""The jackknife of whole mean curves, in memory that does not grow with the number of refits."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from recurrent._core.arrays import Floats, Ints, Matrix, totals
from recurrent._core.data.cohorts import Arms
from recurrent._core.estimators.base import Estimate
from recurrent._core.inference.parallel import run_in_order
from recurrent._core.inference.small_sample import Correction, Recipe, jackknife
from recurrent.formulas import RecurrentError

from .mean_function import MeanCurve, MeanEstimate, joint_grid
from .weighted_means import WeightedMeanEstimate

_MOST_BATCHES = 16


class _Values(Estimate):
    def __init__(self, values: Floats) -> None:
        self.values = values

    def _influence(self) -> Matrix:
        raise NotImplementedError("A refit is wanted for its values alone.")


def _refit_weights(arms: Arms, estimate: MeanEstimate, case_weights: Floats) -> Floats:
    """The curves' weights in a refit, or an error that says why it fails."""
    left = estimate.weight * case_weights[: len(estimate.weight)]
    if not (sizes := totals(arms.of_subject, left, len(arms))).all():
        raise RecurrentError(f"nobody is left with {arms.describe(int(sizes.argmin()))}")
    weight, failure = estimate.reweighted(case_weights)
    if failure:
        raise RecurrentError(failure)
    return weight


@dataclass(frozen=True, eq=False)
class _Sums:
    """The estimator of sums over arms of f dmu, for fixed f. `f[b]` is (sums, times of arm b)."""

    arms: Arms
    estimate: MeanEstimate
    f: list[Matrix]

    def fit(self, case_weights: Floats | None = None, *, start: Any = None) -> _Values:
        curves, values = self.estimate.curves[0], np.zeros(len(self.f[0]))
        weight = curves[0].weight if case_weights is None else _refit_weights(self.arms, self.estimate, case_weights)
        if len(values):
            for f, curve in zip(self.f, curves, strict=True):
                values += f @ MeanCurve(curve.cohort, weight).increments
        return _Values(values)


def jackknife_sums(arms: Arms, estimate: MeanEstimate, f: list[Matrix], recipe: Recipe) -> Correction:
    """Of the sums over arms b of f[b] dmu_b, with f held fixed as it is in their influence values."""
    model = _Sums(arms, estimate, f)
    return jackknife(model, model.fit(), arms.data.units, recipe)


class _Moments:
    """For batches of refits, the sums and sums of squares of their changes in each curve and each difference."""

    def __init__(self, arms: Arms, estimate: MeanEstimate, row_of_subject: Ints, batches: list[Ints]) -> None:
        self.arms, self.estimate, self.row_of_subject, self.batches = arms, estimate, row_of_subject, batches
        self.curves = curves = estimate.curves[0]
        self.grids = [joint_grid(curve, curves[0]) for curve in curves[1:]]
        self.bounds = np.cumsum([len(c.increments) for c in curves] + [len(ranks) for ranks, _ in self.grids])

    def __call__(self, numbers: range) -> list[Matrix]:
        return [self._batch(self.batches[number]) for number in numbers]

    def _batch(self, rows: Ints) -> Matrix:
        sums = np.zeros((2, self.bounds[-1]))
        for row in rows:
            deleted = self.row_of_subject == row
            try:
                with np.errstate(all="ignore"):
                    weight = _refit_weights(self.arms, self.estimate, 1.0 - deleted)
            except (RecurrentError, np.linalg.LinAlgError):
                continue  # counted by `jackknife_sums`
            steps = [np.zeros(len(curve.increments)) for curve in self.curves]
            shared = isinstance(self.estimate, WeightedMeanEstimate)  # refitted weights move every arm
            for arm in range(len(steps)) if shared else np.unique(self.arms.of_subject[deleted]).tolist():
                steps[arm] = MeanCurve(self.curves[arm].cohort, weight).increments - self.curves[arm].increments
            for arm, (ranks, (own, first)) in enumerate(self.grids, 1):
                steps.append(totals(own, steps[arm], len(ranks)) - totals(first, steps[0], len(ranks)))
            change = np.concatenate([np.cumsum(step) for step in steps])
            sums[0] += change
            sums[1] += change * change
        return sums


def jackknife_curves(arms: Arms, estimate: MeanEstimate, recipe: Recipe) -> tuple[Correction, list[Floats]]:
    """Who was deleted and which refits failed; and the errors of each curve, then of each later one less the first."""
    nothing = [np.empty((0, len(curve.increments))) for curve in estimate.curves[0]]
    correction = jackknife_sums(arms, estimate, nothing, Recipe("jackknife", recipe.groups, 1, progress=False))
    n = len(correction.deviations)
    batches = np.array_split(np.arange(n), min(n, _MOST_BATCHES))
    moments = _Moments(arms, estimate, correction.row_of_subject, batches)
    sums = run_in_order(moments, len(batches), n_jobs=recipe.n_jobs, progress=recipe.progress, label="jackknife")
    (first, second), kept = sum(sums, np.zeros((2, 1))), n - sum(correction.failures.values())
    variance = (n - 1) / kept * np.maximum(second - first * first / kept, 0)
    return correction, np.split(np.sqrt(variance), moments.bounds[:-1])
