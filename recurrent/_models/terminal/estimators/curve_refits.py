"""The jackknife of whole mean curves, in memory that does not grow with the number of refits."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from recurrent._core.data.arrays import Floats, Ints, Matrix, totals
from recurrent._core.data.cohorts import Arms
from recurrent._core.estimators.base import Estimate
from recurrent._core.inference.parallel import run_in_order
from recurrent._core.inference.small_sample import Correction, Recipe, jackknife
from recurrent.formulas import RecurrentError

from .mean_function import MeanCurve, joint_grid

_MOST_BATCHES = 16


class _Values(Estimate):
    def __init__(self, values: Floats) -> None:
        self.values = values

    def _influence(self) -> Matrix:
        raise NotImplementedError("A refit is wanted for its values alone.")


@dataclass(frozen=True, eq=False)
class _Sums:
    """The estimator of sums over arms of f dmu, for fixed f. `f[b]` is (sums, times of arm b)."""

    arms: Arms
    curves: list[MeanCurve]
    f: list[Matrix]

    def fit(self, case_weights: Floats | None = None, *, start: Any = None) -> _Values:
        weight, values = self.curves[0].weight * (1 if case_weights is None else case_weights), np.zeros(len(self.f[0]))
        if not (sizes := totals(self.arms.of_subject, weight, len(self.arms))).all():
            raise RecurrentError(f"nobody is left with {self.arms.describe(int(sizes.argmin()))}")
        if len(values):
            for f, curve in zip(self.f, self.curves, strict=True):
                values += f @ MeanCurve(curve.cohort, weight).increments
        return _Values(values)


def jackknife_sums(arms: Arms, curves: list[MeanCurve], f: list[Matrix], recipe: Recipe) -> Correction:
    """Of the sums over arms b of f[b] dmu_b, with f held fixed as it is in their influence values."""
    model = _Sums(arms, curves, f)
    return jackknife(model, model.fit(), arms.data.units, recipe)


class _Moments:
    """For batches of refits, the sums and sums of squares of their changes in each curve and each difference."""

    def __init__(self, arms: Arms, curves: list[MeanCurve], row_of_subject: Ints, batches: list[Ints]) -> None:
        self.arm, self.curves, self.row_of_subject, self.batches = arms.of_subject, curves, row_of_subject, batches
        self.grids = [joint_grid(curve, curves[0]) for curve in curves[1:]]
        self.bounds = np.cumsum([len(c.increments) for c in curves] + [len(ranks) for ranks, _ in self.grids])

    def __call__(self, numbers: range) -> list[Matrix]:
        return [self._batch(self.batches[number]) for number in numbers]

    def _batch(self, rows: Ints) -> Matrix:
        sums = np.zeros((2, self.bounds[-1]))
        for row in rows:
            deleted = self.row_of_subject == row
            weight = self.curves[0].weight * ~deleted
            if not totals(self.arm, weight, len(self.curves)).all():
                continue
            steps = [np.zeros(len(curve.increments)) for curve in self.curves]
            for arm in np.unique(self.arm[deleted]):
                steps[arm] = MeanCurve(self.curves[arm].cohort, weight).increments - self.curves[arm].increments
            for arm, (ranks, (own, first)) in enumerate(self.grids, 1):
                steps.append(totals(own, steps[arm], len(ranks)) - totals(first, steps[0], len(ranks)))
            change = np.concatenate([np.cumsum(step) for step in steps])
            sums[0] += change
            sums[1] += change * change
        return sums


def jackknife_curves(arms: Arms, curves: list[MeanCurve], recipe: Recipe) -> tuple[Correction, list[Floats]]:
    """Who was deleted and which refits failed; and the errors of each curve, then of each later one less the first."""
    nothing = [np.empty((0, len(curve.increments))) for curve in curves]
    correction = jackknife_sums(arms, curves, nothing, Recipe("jackknife", recipe.groups, 1, progress=False))
    n = len(correction.deviations)
    batches = np.array_split(np.arange(n), min(n, _MOST_BATCHES))
    moments = _Moments(arms, curves, correction.row_of_subject, batches)
    sums = run_in_order(moments, len(batches), n_jobs=recipe.n_jobs, progress=recipe.progress, label="jackknife")
    (first, second), kept = sum(sums, np.zeros((2, 1))), n - sum(correction.failures.values())
    variance = (n - 1) / kept * np.maximum(second - first * first / kept, 0)
    return correction, np.split(np.sqrt(variance), moments.bounds[:-1])
