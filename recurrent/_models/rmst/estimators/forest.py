"""The causal survival forest (Cui et al., 2023): an honest causal forest on T* and the arm, both centred."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from recurrent._core.arrays import Floats, Ints, Matrix
from recurrent._core.data.extras import require
from recurrent._core.estimators.base import Estimate

from .learners import Learner
from .model import RmstModel

GROUP = 4  # trees that share a half-sample; the spread between such groups gives the variance


@dataclass(frozen=True, eq=False)
class CausalForestModel:
    """`scores` is the doubly robust estimator at one horizon, and `x` holds the covariates that effects may vary by."""

    scores: RmstModel
    x: Matrix
    order: Ints
    trees: int
    min_leaf: int
    seed: int

    def fit(self, case_weights: Floats | None = None, *, start: Any = None) -> "CausalForestEstimate":
        return CausalForestEstimate(self, case_weights)

    def features(self, x: Matrix) -> Matrix:
        """Columns that span [0, 1] in the data, since trees place their splits in single precision."""
        low, span = self.x.min(axis=0), np.ptp(self.x, axis=0)
        return np.asarray((x - low) / np.where(span > 0, span, 1))


class CausalForestEstimate(Estimate):
    """`values` are the arms' means of the doubly robust scores; `effects` (subjects, arms - 1) are out of bag."""

    def __init__(self, model: CausalForestModel, case_weights: Floats | None) -> None:
        forest = require("econml.grf", "forest").CausalForest
        self.model, self.scores = model, model.scores.fit(case_weights)
        self.failure, self._length = self.scores.failure, model.scores.horizons[0].length
        fit, chances, weight = self.scores.longest, self.scores.propensity, self.scores.weight
        assert chances is not None and fit.predicted is not None and fit.transformed is not None
        chosen = model.scores.nuisances.lives.arm[:, None] == np.arange(chances.shape[1])
        expected = (chances * fit.predicted).sum(axis=1)
        # A subject drawn twice is weighted, not repeated, lest its copy be in the trees that predict for it.
        rows = model.order[weight[model.order] > 0]
        x, self.effects = model.features(model.x[rows]), np.zeros((len(weight), chances.shape[1] - 1))
        self._forest = forest(
            model.trees,
            min_samples_leaf=model.min_leaf,
            subforest_size=GROUP,
            n_jobs=1,
            random_state=model.seed % 2**32,
        )
        # In units of tau and rounded, so that round-off cannot move a split.
        outcome = np.round((fit.transformed - expected)[rows] / self._length, 9)
        with Learner("effect", self._forest, model.order, model.seed).blamed():
            self._forest.fit(x, np.round((chosen - chances)[rows, 1:], 9), outcome, sample_weight=weight[rows] * len(x))
            self.effects[rows] = self._forest.oob_predict(x) * self._length
        effects = np.column_stack([np.zeros(len(weight)), self.effects])
        means = effects + (expected - (chances * effects).sum(axis=1))[:, None]
        self._scores = means + chosen * self.scores.inverse_propensity[:, None] * (fit.transformed[:, None] - means)
        self.values = weight @ self._scores

    def _influence(self) -> Matrix:
        return np.asarray(self.scores.weight[:, None] * (self._scores - self.values))

    def predict(self, x: Matrix) -> tuple[Matrix, Matrix]:
        """The effects at these covariates and their standard errors, each (rows, arms - 1)."""
        effects, covariance = self._forest.predict_and_var(self.model.features(x))
        return effects * self._length, np.sqrt(np.diagonal(covariance, axis1=1, axis2=2)) * self._length
