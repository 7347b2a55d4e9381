"""The estimators with an outcome model: Buckley-James, the G-formula and the doubly robust.

Summed by parts, the doubly robust transformation is T* = F + sum over times of death s <= y of
(Q(s) - s) (P(death at s | x) - dN(s)) / G(s-), and without G the same sum is B. So all three are means of

    standardise F + h (F + correction - standardise F)

where the G-formula has h = 0, and Buckley-James does not standardise.
"""

from dataclasses import dataclass

import numpy as np

from recurrent._core.arrays import Floats, Ints, Matrix, ratio
from recurrent._core.kernels.threads import in_parts

from .. import kernels as kernel
from ..data import Horizon
from .interpolated import Hazards, Subjects, interpolated_survival
from .learners import LearnedCurves, blocks
from .nuisance import ArmCurve, Curves, Fitting, HorizonFit, Nuisances, uncensored_chances
from .parametric import HazardCurves
from .steps import Steps

_NO_TABLE = np.empty((0, 0))
_LARGEST_WEIGHT = 1e100
_OPERATIONS_PER_STEP = 10
_FEWEST_INTERPOLATED = 600  # subjects, and steps; with fewer of either, one subject at a time is faster


@dataclass(frozen=True, eq=False)
class Imputation:
    """`standardise` predicts for everyone, `correct` uses the arm's own outcomes, `normalize` makes h average 1."""

    standardise: bool
    correct: bool
    normalize: bool


class ImputedMeans:
    """The estimator at one horizon."""

    def __init__(self, nuisances: Nuisances, horizon: Horizon, form: Imputation) -> None:
        self.nuisances, self.horizon, self.form = nuisances, horizon, form
        arms = range(len(nuisances.lives.arms))
        self.censoring = [nuisances.censoring_model(horizon, arm) for arm in arms]
        self.outcome = [nuisances.outcome_model(horizon, arm) for arm in (arms if nuisances.by_arm else [0])]

    def fit(self, fitting: Fitting) -> HorizonFit:
        nuisances, lives = self.nuisances, self.nuisances.lives
        means = [_ArmMean(self, fitting, arm) for arm in range(len(lives.arms))]
        uncensored = np.ones((len(lives), 2))
        for fold in fitting.folds:
            for arm, (mean, model) in enumerate(zip(means, self.censoring, strict=True)):
                if arm < len(self.outcome):
                    outcome = fitting.fit_curves("outcome", self.outcome[arm], fold, everyone=self.form.standardise)
                censoring, own = None, fold.held_out[lives.arm[fold.held_out] == arm]
                if model is not None and nuisances.censoring is not None:
                    censoring = fitting.fit_curves("censoring", model, fold)
                    uncensored[own] = uncensored_chances(censoring, nuisances.censoring.x, self.horizon, own)
                rows = fold.held_out if self.form.standardise else own
                mean.add(rows[fitting.weight[rows] > 0], outcome, censoring)
        nuisances.inverse(uncensored[:, 0], fitting.weight > 0, "being uncensored")
        predicted = np.column_stack([mean.predicted[:, 0] for mean in means])
        transformed = predicted[np.arange(len(lives)), lives.arm] + sum(mean.correction[:, 0] for mean in means)
        curves = [mean.finish() for mean in means]
        return HorizonFit(curves, None if nuisances.censoring is None else uncensored, predicted, transformed)


def _by_stratum(curves: Curves | None, rows: Ints) -> list[tuple[int, Ints]]:
    return curves.by_stratum(rows) if isinstance(curves, HazardCurves) else [(0, rows)] * bool(len(rows))


class _ArmMean:
    """One arm's mean, gathered fold by fold."""

    def __init__(self, model: ImputedMeans, fitting: Fitting, arm: int) -> None:
        self.nuisances, self.form, self.fitting = model.nuisances, model.form, fitting
        lives = model.nuisances.lives
        self.x = self.nuisances.outcome_design(arm)
        corrected = (lives.arm == arm) & self.form.correct
        if self.nuisances.in_use["outcome"].weibull:
            self.steps = Steps.for_smooth(model.horizon, corrected)
        else:
            self.steps = Steps.at_deaths(model.horizon, self.nuisances.outcome_members(arm))
        self.widths, time = self.steps.widths, lives.clock[lives.end]
        self.lift = corrected * fitting.inverse_propensity
        if self.form.normalize:
            self.lift /= fitting.weight @ self.lift
        self.start = np.ones(len(lives)) if self.form.standardise else self.lift
        self.n_seen = np.searchsorted(self.steps.times, time, side="right") * corrected
        self.dies = corrected & lives.died & np.isin(lives.end, model.horizon.steps(corrected))
        self.heights = np.zeros(len(self.steps.times) + 1)
        self.predicted, self.correction, self.through_models = np.zeros((3, len(lives), len(self.widths)))

    def add(self, rows: Ints, outcome: Curves, censoring: Curves | None) -> None:
        """Take in these subjects, with the models that predict for them."""
        in_outcome, in_censoring, steps = [], [], self.steps
        for stratum, alike in _by_stratum(outcome, rows):
            for censoring_stratum, own in _by_stratum(censoring, alike):
                by_subject, by_step = self._stream(own, outcome, censoring)
                self.heights += by_step[kernel.CURVE, :, 0]
                self.predicted[own], self.correction[own] = (
                    by_subject[:, kernel.PREDICTED],
                    by_subject[:, kernel.CORRECTION],
                )
                if self.fitting.with_influence and isinstance(outcome, HazardCurves):
                    in_hazard, in_log_risk = (
                        -np.diff(by_step[kernel.IN_HAZARD], axis=0),
                        by_subject[:, kernel.IN_LOG_RISK],
                    )
                    in_outcome.append(
                        outcome.gradient(stratum, self.x[own], in_log_risk, steps.reach, in_hazard, through=True)
                    )
                if self.fitting.with_influence and isinstance(censoring, HazardCurves):
                    in_hazard, x = by_step[kernel.IN_CENSORING_HAZARD, :-1], self._censoring_x(own)
                    in_log_risk = by_subject[:, kernel.IN_LOG_CENSORING_RISK]
                    in_censoring.append(censoring.gradient(censoring_stratum, x, in_log_risk, steps.times, in_hazard))
        for curves, gradients in ((outcome, in_outcome), (censoring, in_censoring)):
            if gradients and isinstance(curves, HazardCurves):
                self.through_models += curves.influence(sum(gradients[1:], gradients[0]))

    def _censoring_x(self, rows: Ints) -> Matrix:
        assert self.nuisances.censoring is not None
        return self.nuisances.censoring.x[rows]

    def _stream(self, rows: Ints, outcome: Curves, censoring: Curves | None) -> tuple[Floats, Floats]:
        """The kernel's `by_subject` and `by_step`, with a last axis for the numbers wanted. `rows` share strata."""
        m, floor = len(self.steps.times), self.nuisances.floor
        risk = censoring_risk = np.zeros(len(rows))
        hazard = censoring_hazard = np.zeros(m)
        if isinstance(outcome, HazardCurves):
            stratum = int(outcome.stratum[rows[0]])
            risk = outcome.risk(stratum, self.x[rows])
            hazard = np.diff(outcome.cumulative(stratum, self.steps.reach, through=True), prepend=0)
        if isinstance(censoring, HazardCurves):
            stratum = int(censoring.stratum[rows[0]])
            censoring_risk = censoring.risk(stratum, self._censoring_x(rows))
            censoring_hazard = censoring.cumulative(stratum, self.steps.times)
        cap = 1 / floor if floor else _LARGEST_WEIGHT
        subjects = Subjects(self.fitting.weight, self.start, self.lift, self.n_seen, self.dies).take(rows)
        learned = isinstance(outcome, LearnedCurves) or isinstance(censoring, LearnedCurves)
        if not learned and min(len(rows), m) >= _FEWEST_INTERPOLATED:
            hazards = Hazards(risk, hazard, censoring_risk, censoring_hazard, cap)
            by_subject, by_step = interpolated_survival(subjects, hazards, self.widths)
            return np.moveaxis(by_subject, 0, -1), np.moveaxis(by_step, 0, -1)
        by_subject = np.empty((len(self.widths), len(rows), 4))

        def run(part: slice) -> Floats:
            own, survives, uncensored = rows[part], _NO_TABLE, _NO_TABLE
            if isinstance(outcome, LearnedCurves):
                alive = outcome.through(self.x[own], np.append(0, self.steps.ranks))
                survives = np.minimum(ratio(alive[:, 1:], alive[:, :-1]), 1)
            if isinstance(censoring, LearnedCurves):
                uncensored, seen = np.ones((len(own), m)), self.n_seen[own] > 0
                uncensored[seen] = censoring.before(self._censoring_x(own[seen]), self.steps.ranks)
            some = subjects.take(part)
            models = risk[part], hazard, survives, censoring_risk[part], censoring_hazard, uncensored
            work, by_step = np.empty((kernel.WORK_ROWS, m + 1)), np.zeros((len(self.widths), 3, m + 1))
            for k, widths in enumerate(self.widths):
                kernel.imputed_survival(*some, *models, cap, widths, work, by_subject[k, part], by_step[k])
            return by_step

        cost = _OPERATIONS_PER_STEP * len(rows) * self.widths.size
        parts = map(run, blocks(len(rows), m)) if learned else in_parts(run, len(rows), cost)
        return np.moveaxis(by_subject, 0, -1), np.moveaxis(sum(parts, np.zeros(1)), 0, -1)

    def finish(self) -> ArmCurve:
        weight, lift = self.fitting.weight[:, None], self.lift[:, None]
        common = self.predicted * self.form.standardise
        own = self.predicted - common + self.correction
        common_mean, own_mean = (weight * common).sum(axis=0), (weight * lift * own).sum(axis=0)
        influence = None
        if self.fitting.with_influence:
            in_log_lift = weight * lift * (own - own_mean * self.form.normalize)
            influence = weight * (common - common_mean - own_mean * (not self.form.normalize)) + in_log_lift
            influence += self.through_models + self.fitting.through_propensity(in_log_lift)
        return ArmCurve(self.steps.shown, self.heights, common_mean + own_mean, influence)
