"""The three nuisance models of an analysis: who is in each, how they are cross-fitted, and what went wrong."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from recurrent._core.arrays import Bools, Floats, Ints, Matrix
from recurrent._core.estimators.propensity import Flaw, Propensities, PropensityModel, find_flaws, inverse_chance
from recurrent.formulas import RecurrentError

from ..data import Horizon, Lifetimes
from .learners import LearnedArms, LearnedChances, LearnedCurves, LearnedTime, Learner
from .parametric import CoxTime, HazardCurves, Sample
from .weibull import WeibullTime

Curves = HazardCurves | LearnedCurves
TimeModel = CoxTime | WeibullTime | LearnedTime


class Strata(NamedTuple):
    name: str
    of_subject: Ints
    labels: pd.Index


@dataclass(frozen=True, eq=False)
class Regressors:
    """A nuisance model's covariates, with a row a subject, and its learner unless it is the default."""

    formula: str
    x: Matrix
    names: list[str]
    learner: Learner | None = None
    strata: Strata | None = None
    weibull: bool = False


class Fold(NamedTuple):
    """Models fitted with the case weights `training` predict for the subjects `held_out`."""

    training: Floats
    held_out: Ints


@dataclass(frozen=True, eq=False)
class Nuisances:
    """The models that a method uses. `fold` is None without cross-fitting; no probability counts as below `floor`."""

    lives: Lifetimes
    propensity: Regressors | None = None
    censoring: Regressors | None = None
    outcome: Regressors | None = None
    by_arm: bool = True
    fold: Ints | None = None
    floor: float = 0.0

    @property
    def in_use(self) -> dict[str, Regressors]:
        models = {"propensity": self.propensity, "censoring": self.censoring, "outcome": self.outcome}
        return {role: model for role, model in models.items() if model is not None}

    def folds(self, case_weights: Floats) -> list[Fold]:
        lives, fold = self.lives, self.fold
        folds = [Fold(case_weights, np.arange(len(lives)))]
        if fold is not None:
            folds = [Fold(case_weights * (fold != k), np.flatnonzero(fold == k)) for k in range(fold.max() + 1)]
        for training, _ in folds:
            sizes = np.bincount(lives.arm, lives.weight * training)
            if not sizes.all():
                where = "" if fold is None else " outside one of the folds: the arm is too small to cross-fit"
                raise RecurrentError(f"There are no subjects with {lives.arms.describe(int(sizes.argmin()))}{where}.")
        return folds

    def propensity_model(self) -> PropensityModel | LearnedArms | None:
        if self.propensity is None:
            return None
        x, learner, lives = self.propensity.x, self.propensity.learner, self.lives
        return PropensityModel(lives.arm, x, lives.weight) if learner is None else LearnedArms(learner, lives, x)

    def censoring_model(self, horizon: Horizon, arm: int) -> TimeModel | None:
        if self.censoring is None:
            return None
        x, learner, lives = self.censoring.x, self.censoring.learner, self.lives
        data = (lives, x, lives.arm == arm, horizon.end, ~horizon.complete)
        if learner is None:
            return self._hazard_model("censoring", Sample(*data, self._stratum("censoring"), horizon.length))
        return LearnedTime(learner, *data, after_ties=True)

    def _stratum(self, role: str) -> Ints:
        strata = self.in_use[role].strata
        return np.zeros(len(self.lives), dtype=np.int64) if strata is None else strata.of_subject

    def _hazard_model(self, role: str, sample: Sample) -> CoxTime | WeibullTime:
        return WeibullTime(sample, role) if self.in_use[role].weibull else CoxTime(sample)

    def check_strata(self, role: str, members: Bools, fold: Fold, everyone: bool) -> None:
        """Refuse to predict, for the members or for `everyone`, in a stratum that the model never saw."""
        if (strata := self.in_use[role].strata) is None:
            return
        seen = np.bincount(strata.of_subject, members * fold.training * self.lives.weight) > 0
        wanted = fold.held_out[(members | everyone)[fold.held_out]]
        if self.fold is None:
            wanted = wanted[(fold.training * self.lives.weight)[wanted] > 0]
        if len(unseen := wanted[~seen[strata.of_subject[wanted]]]):
            arms = np.unique(self.lives.arm[members])
            where = f" with {self.lives.arms.describe(int(arms[0]))}" * (len(arms) == 1)
            raise RecurrentError(
                f"The {role} model has no subjects{where} in stratum {strata.labels[strata.of_subject[unseen[0]]]} of "
                f"'{strata.name}'{' outside one of the folds' * (self.fold is not None)}, so it cannot predict there. "
                "Merge strata, or make the variable a covariate."
            )

    def outcome_members(self, arm: int) -> Bools:
        return np.asarray((self.lives.arm == arm) | (not self.by_arm))

    def outcome_design(self, arm: Ints | int) -> Matrix:
        """The outcome's covariates, with subjects placed in these arms."""
        assert self.outcome is not None
        if self.by_arm:
            return self.outcome.x
        in_arm = np.broadcast_to(arm, len(self.lives))[:, None] == np.arange(1, len(self.lives.arms))
        return np.hstack([in_arm, self.outcome.x])

    def outcome_names(self) -> list[str]:
        assert self.outcome is not None
        arms = self.lives.arms
        return [arms.describe(arm) for arm in range(1, len(arms)) if not self.by_arm] + self.outcome.names

    def outcome_model(self, horizon: Horizon, arm: int) -> TimeModel:
        assert self.outcome is not None
        lives, learner = self.lives, self.outcome.learner
        data = (lives, self.outcome_design(lives.arm), self.outcome_members(arm))
        if learner is None:
            return self._hazard_model("outcome", Sample(*data, lives.end, lives.died, self._stratum("outcome")))
        if learner.is_forest:  # its few steps and its splits are better spent before tau
            seen = np.isin(lives.end, horizon.steps(lives.died)) & lives.died
            return LearnedTime(learner, *data, horizon.end, seen, after_ties=False)
        return LearnedTime(learner, *data, lives.end, lives.died, after_ties=False)

    def inverse(self, chance: Floats, needed: Bools, what: str) -> Floats:
        """1 / chance after truncation for the subjects who need it, and 0 for the others."""
        remedy = "Use a smoother model, or bound the probabilities, as with truncate=0.01."
        return inverse_chance(np.maximum(chance, self.floor), needed, what, self.lives.rows, remedy)


@dataclass(eq=False)
class Fitting:
    """One fit in progress: its weights, folds and propensities, and the flaws found so far.

    `inverse_propensity` is 1 / P(own arm | x), and 1 for a method without it.
    """

    nuisances: Nuisances
    case_weights: Floats
    with_influence: bool
    flaws: list[Flaw] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.weight = self.nuisances.lives.weight * self.case_weights
        self.weight /= self.weight.sum()
        self.folds = self.nuisances.folds(self.case_weights)
        self.propensity: Matrix | None = None
        self.inverse_propensity = np.ones(len(self.weight))
        self._logistic: list[tuple[Propensities, Ints]] = []

    def fit_propensity(self, model: PropensityModel | LearnedArms) -> None:
        nuisances, lives = self.nuisances, self.nuisances.lives
        assert nuisances.propensity is not None
        self.propensity = np.empty((len(lives), len(lives.arms)))
        for training, held_out in self.folds:
            fitted: Propensities | LearnedChances = model.fit(training)
            self.propensity[held_out] = fitted.chances(held_out)
            if isinstance(fitted, Propensities):
                self.flaws += fitted.flaws(nuisances.propensity.names)
                own = self.propensity[held_out, lives.arm[held_out]]
                self._logistic.append((fitted, held_out[own > nuisances.floor]))
        own = self.propensity[np.arange(len(lives)), lives.arm]
        self.inverse_propensity = nuisances.inverse(own, self.weight > 0, "a subject's own arm")

    def through_propensity(self, in_log_weight: Matrix) -> Matrix:
        """Influence values, through the logistic model, given derivatives in each log `inverse_propensity`."""
        moves = (fitted.chain(-in_log_weight[rows], rows) for fitted, rows in self._logistic)
        return sum(moves, np.zeros(in_log_weight.shape))

    def fit_curves(self, role: str, model: TimeModel, fold: Fold, *, everyone: bool = False) -> Curves:
        """The model fitted to a fold, to predict for its own members or for `everyone`."""
        if not isinstance(model, LearnedTime):
            self.nuisances.check_strata(role, model.sample.members, fold, everyone)
        curves, nuisances = model.fit(fold.training), self.nuisances
        if isinstance(curves, HazardCurves) and curves.maximum is not None:
            names = nuisances.outcome_names() if role == "outcome" else nuisances.in_use[role].names
            self.flaws += find_flaws(role, curves.maximum, curves.parameter_names(names))
        return curves


def uncensored_chances(curves: Curves, x: Matrix, horizon: Horizon, rows: Ints) -> Matrix:
    """These subjects' G just before their own end, and just before tau, as (rows, 2)."""
    if isinstance(curves, LearnedCurves):
        return curves.before(x[rows], np.column_stack([horizon.end[rows], np.full(len(rows), horizon.rank)]))
    chances, time = np.ones((len(x), 2)), horizon.time
    for stratum, own in curves.by_stratum(rows):
        hazard = curves.cumulative(stratum, np.append(time[own], horizon.length))
        risk = curves.risk(stratum, x[own])
        chances[own] = np.exp(-np.column_stack([risk * hazard[:-1], risk * hazard[-1]]))
    return chances[rows]


@dataclass(frozen=True, eq=False)
class ArmCurve:
    """An arm's curve, which is `heights[k + 1]` from `times[k]`, and the numbers wanted of it."""

    times: Floats
    heights: Floats
    values: Floats
    influence: Matrix | None


@dataclass(frozen=True, eq=False)
class HorizonFit:
    """The arms' curves to one tau, and for each subject what went into them.

    `uncensored` is as from `uncensored_chances`; `predicted` (subjects, arms) is F, and `transformed` T*.
    """

    curves: list[ArmCurve]
    uncensored: Matrix | None
    predicted: Matrix | None = None
    transformed: Floats | None = None
