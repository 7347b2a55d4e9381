"""Flexible nuisance models: scikit-learn's classifiers, and estimators in scikit-survival's style."""

import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from recurrent._core.arrays import Bools, Floats, Ints, Matrix
from recurrent._core.data.extras import require
from recurrent.formulas import RecurrentError

from ..data import Lifetimes
from .composites import chosen, may_use_position, open_to_weights, seed_parts

FOREST = "forest"
_SMOOTH_FOREST = {"n_estimators": 50, "min_samples_leaf": 15, "max_features": "sqrt"}
# Noise in a probability is magnified by its inverse, whereas smoothing an outcome leaves confounding behind.
_OUTCOME_FOREST = _SMOOTH_FOREST | {"min_samples_leaf": 10, "max_features": 0.7}
FEWEST_FOR_A_FOREST = 100  # subjects in an arm; half-samples of fewer barely fill two leaves
_FOREST_STEPS = 32  # a survival forest stores a curve in every node, and its splits cost time by the step
_CELLS = 2_000_000  # of a block of predicted curves


def blocks(n_rows: int, width: int) -> list[slice]:
    """Runs of rows whose curves, of this many points, are small enough to hold at once."""
    size = max(1, _CELLS // max(width, 1))
    return [slice(low, low + size) for low in range(0, n_rows, size)]


def as_features(design: Matrix) -> Matrix:
    """Columns within [0, 1], since trees hold them in single precision."""
    low, span = design.min(axis=0), np.ptp(design, axis=0)
    return np.asarray((design - low) / np.where(span > 0, span, 1))


def _mixed(label: Ints | Bools, seed: int) -> Ints:
    """A random order in which every stretch has its share of each label, so that no fold cut from it lacks events."""
    shuffled, place = np.random.default_rng([seed, 1]).permutation(len(label)), np.empty(len(label))
    for value in np.unique(label):
        own = shuffled[label[shuffled] == value]
        place[own] = (np.arange(len(own)) + 0.5) / len(own)
    return np.argsort(place, kind="stable")


@dataclass(frozen=True, eq=False)
class Learner:
    """The user's estimator for one role, or `FOREST`. `order` sorts the subjects by their data, outcome first."""

    role: str
    template: Any
    order: Ints
    seed: int

    @property
    def is_forest(self) -> bool:
        return isinstance(self.template, str)

    @property
    def name(self) -> str:
        if self.is_forest:
            return "random forest" if self.role == "propensity" else "random survival forest"
        return type(self.template).__name__

    def sample(self, members: Bools, weight: Floats, case_weights: Floats, label: Ints | Bools) -> tuple[Ints, Floats]:
        """The training rows, in which a subject drawn twice stands twice, and their weights."""
        used = self.order[(members & (weight * case_weights > 0))[self.order]]
        # Other learners keep the sorted rows, on which their random draws for a seed depend.
        if not self.is_forest and may_use_position(self.template):
            used = used[_mixed(label[used], self.seed)]
        copies = np.ceil(case_weights[used]).astype(np.int64)
        return np.repeat(used, copies), np.repeat(weight[used] * (case_weights[used] / copies), copies)

    def train(self, x: Matrix, y: Any, weight: Floats) -> Any:
        """A fitted clone."""
        estimator, options = self._fresh(len(x)), {}
        if np.ptp(weight) > 0:
            if (part := open_to_weights(estimator)) is not None:
                where = "" if part is estimator else f" in its {type(part).__name__}"
                raise RecurrentError(
                    f"The {self.role} learner {self.name} takes no sample_weight{where}. Use one whose fit has that "
                    "argument, or drop weights=."
                )
            options["sample_weight"] = weight / weight.mean()
        with self.blamed():
            estimator.fit(x, y, **options)
        return chosen(estimator)

    def _fresh(self, n_rows: int) -> Any:
        if self.is_forest:
            if self.role == "propensity":
                forest = require("sklearn.ensemble", "forest").RandomForestClassifier
            else:
                forest = require("sksurv.ensemble", "forest").RandomSurvivalForest
            options = _OUTCOME_FOREST if self.role == "outcome" else _SMOOTH_FOREST
            return forest(**options, max_samples=(n_rows + 1) // 2, random_state=self.seed % 2**32)
        estimator = require("sklearn.base", "forest").clone(self.template, safe=False)
        seed_parts(estimator, self.seed % 2**32)
        return estimator

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Report whatever the estimator raises as a failure of this learner."""
        try:
            yield
        except Exception as error:
            raise RecurrentError(
                f"The {self.role} learner {self.name} failed ({type(error).__name__}: {error}). Check its settings, "
                "and that each arm has enough subjects and events for it."
            ) from error

    def checked(self, chances: Matrix) -> Matrix:
        if not ((chances >= -1e-9) & (chances <= 1 + 1e-9)).all():
            raise RecurrentError(f"The {self.role} learner {self.name} predicted values that are not probabilities.")
        return np.asarray(np.clip(chances, 0, 1))


@dataclass(frozen=True, eq=False)
class LearnedArms:
    """A classifier of the arm."""

    learner: Learner
    lives: Lifetimes
    design: Matrix

    def fit(self, case_weights: Floats) -> "LearnedChances":
        everyone = np.ones(len(self.lives), dtype=bool)
        rows, weight = self.learner.sample(everyone, self.lives.weight, case_weights, self.lives.arm)
        return LearnedChances(self, self.learner.train(self.design[rows], self.lives.arm[rows], weight))


@dataclass(frozen=True, eq=False)
class LearnedChances:
    model: LearnedArms
    estimator: Any

    def chances(self, rows: Ints) -> Matrix:
        """P(arm | x), as (rows, arms)."""
        with self.model.learner.blamed():
            chances = np.asarray(self.estimator.predict_proba(self.model.design[rows]), dtype=np.float64)
            chances = chances.reshape(len(rows), len(self.model.lives.arms))
        return self.model.learner.checked(chances)


@dataclass(frozen=True, eq=False)
class LearnedTime:
    """A survival estimator for the `members`' times `end`.

    With `after_ties`, an event comes after whatever else ends at its time, as a censoring comes after the deaths.
    """

    learner: Learner
    lives: Lifetimes
    design: Matrix
    members: Bools
    end: Ints
    event: Bools
    after_ties: bool

    def fit(self, case_weights: Floats) -> "LearnedCurves":
        rows, weight = self.learner.sample(self.members, self.lives.weight, case_weights, self.event)
        end, event, clock = self.end[rows], self.event[rows], self.lives.clock
        if not event.any():
            return LearnedCurves(self.learner, None, np.zeros(1), np.zeros(len(clock)))
        if self.learner.is_forest:
            time, knots, place = self._coarse(end, event)
        else:
            delay = self.after_ties * np.diff(np.unique(clock)).min(initial=clock[-1]) / 2
            ranks = np.unique(end[event])
            time, knots = clock[end] + delay * event, clock[ranks] + delay
            place = np.searchsorted(ranks, np.arange(len(clock)), side="right").astype(np.float64)
        y = np.empty(len(rows), dtype=[("event", bool), ("time", np.float64)])
        y["event"], y["time"] = event, time
        return LearnedCurves(self.learner, self.learner.train(self.design[rows], y, weight), knots, place)

    def _coarse(self, end: Ints, event: Bools) -> tuple[Floats, Floats, Floats]:
        """Times on a clock that ticks a few times, at quantiles of the events; the ticks; each rank's place on it."""
        events = np.sort(end[event])
        edges = np.unique(events)
        if len(edges) > _FOREST_STEPS:
            edges = np.unique(events[np.arange(1, _FOREST_STEPS + 1) * len(events) // _FOREST_STEPS - 1])
        passed = np.searchsorted(events, np.arange(len(self.lives.clock)), side="right")
        place = np.interp(passed, np.append(0, passed[edges]), np.arange(len(edges) + 1))
        # Those who leave between two ticks count as at risk to the nearer.
        time = np.where(event, np.ceil(place[end]), np.rint(place[end - self.after_ties]) + 0.5)
        return time, np.arange(1.0, len(edges) + 1), place


@dataclass(frozen=True, eq=False)
class LearnedCurves:
    """Curves known at the learner's times `knots`. By the time of rank r, `place[r]` of these have passed."""

    learner: Learner
    estimator: Any
    knots: Floats
    place: Floats

    def through(self, x: Matrix, ranks: Ints) -> Matrix:
        """Each row's curve at the times in its row of `ranks`, which is (rows, k) or (k,)."""
        out = np.ones((len(x), ranks.shape[-1]))
        for part in blocks(len(x), len(self.knots)) if self.estimator is not None else ():
            heights, place = self._predict(x[part]), self.place[ranks if ranks.ndim == 1 else ranks[part]]
            rows, below = slice(None) if ranks.ndim == 1 else np.arange(len(place))[:, None], place.astype(np.int64)
            drops = np.diff(heights, append=heights[:, -1:])
            out[part] = heights[rows, below] + (place - below) * drops[rows, below]
        return out

    def before(self, x: Matrix, ranks: Ints) -> Matrix:
        return self.through(x, ranks - 1)

    def _predict(self, x: Matrix) -> Matrix:
        """1, and then the curve at each knot."""
        with self.learner.blamed():
            predict = self.estimator.predict_survival_function
            if hasattr(self.estimator, "unique_times_") and "return_array" in inspect.signature(predict).parameters:
                heights = _step_heights(self.estimator.unique_times_, predict(x, return_array=True), self.knots)
            else:
                heights = np.array([self._evaluate(curve) for curve in predict(x)])
            heights = np.column_stack([np.ones(len(x)), heights.reshape(len(x), len(self.knots))])
        return self.learner.checked(heights)

    def _evaluate(self, curve: Any) -> Floats:
        if hasattr(curve, "domain"):  # scikit-survival's step functions refuse times beyond their last step
            return np.asarray(curve(np.minimum(self.knots, curve.domain[1])))
        return np.asarray(curve(self.knots))


def _step_heights(times: Floats, heights: Matrix, at: Floats) -> Matrix:
    reached = np.searchsorted(times, at, side="right")
    return np.where(reached > 0, heights[:, reached - 1], 1.0)
