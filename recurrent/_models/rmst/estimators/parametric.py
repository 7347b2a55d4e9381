"""The default nuisance models: Cox's for a time, and the multinomial logistic for the arm."""

import numpy as np

from recurrent._core.data.arrays import Bools, Floats, Ints, Matrix, sums_before, sums_from
from recurrent._core.estimators.covariates import Covariates
from recurrent._core.estimators.cox import CoxModel, Layout
from recurrent._core.estimators.newton import Derivatives, Maximum, identifiable, maximize
from recurrent._core.kernels.linear import gram, group_sums

from ..data import Lifetimes

_LARGEST_LOG = 300.0  # a product of two such exponentials is still finite


class CoxTime:
    """Cox's model, with Breslow's ties, for the `members`' times `end`. Arrays have a row for every subject."""

    def __init__(self, lives: Lifetimes, design: Matrix, members: Bools, end: Ints, event: Bools) -> None:
        rows = np.flatnonzero(members)
        self.n_subjects, self.slot_rank = len(lives), np.unique(end[members & event])
        self.cox: CoxModel | None = None
        if len(self.slot_rank):
            data = lives.rows.take(rows, stop=end[rows], events=event[rows].astype(np.float64))
            self.cox = CoxModel(Layout.build(data, design[rows]))

    def fit(self, case_weights: Floats) -> "CoxCurves":
        return CoxCurves(self, case_weights)


class CoxCurves:
    """The curves exp(-risk(x) * cumulative hazard), with `hazard` the increments at `slot_rank`."""

    def __init__(self, model: CoxTime, case_weights: Floats) -> None:
        self.n_subjects, self.slot_rank = model.n_subjects, model.slot_rank
        self._cox = cox = None if model.cox is None else model.cox.fit(case_weights)
        self.maximum = None if cox is None else cox.maximum
        self.hazard = np.zeros(0) if cox is None else cox.point.slot_hazard() * cox.point.unscaling

    def risk(self, x: Matrix) -> Floats:
        if self._cox is None:
            return np.ones(len(x))
        log_risk = self._cox.covariates.standardized(x) @ self._cox.point.slopes
        return np.asarray(np.exp(np.minimum(log_risk, _LARGEST_LOG)))

    def hazard_before(self, ranks: Ints) -> Floats:
        return sums_before(self.hazard)[np.searchsorted(self.slot_rank, ranks)]

    def before(self, x: Matrix, ranks: Ints) -> Matrix:
        """Each row's curve just before the times in its row of `ranks` (rows, k)."""
        return np.asarray(np.exp(-self.risk(x)[:, None] * self.hazard_before(ranks)))

    def in_increments(self, ranks: Ints, in_hazard_before: Matrix) -> Matrix:
        """From derivatives in `hazard_before(ranks)` to derivatives in `hazard`."""
        slots = np.searchsorted(self.slot_rank, ranks)
        return sums_from(group_sums(slots, len(self.hazard) + 1, in_hazard_before))[1:-1]

    def chain(self, x: Matrix, in_log_risk: Matrix, in_hazard: Matrix) -> Matrix:
        """Influence values of statistics with these derivatives in log `risk(x)` and in the first increments."""
        if self._cox is None:
            return np.zeros((self.n_subjects, in_log_risk.shape[1]))
        factors = np.zeros((len(self.hazard), in_hazard.shape[1]))
        factors[: len(in_hazard)] = in_hazard
        return self._cox.chain(
            factors * self._cox.point.unscaling[:, None], self._cox.covariates.standardized(x).T @ in_log_risk
        )


class LogisticArms:
    """log P(arm a | x) / P(first arm | x) is linear in x. With two arms this is logistic regression."""

    def __init__(self, lives: Lifetimes, design: Matrix) -> None:
        self.x, self.weight = Covariates.build(design, np.arange(len(lives))).x, lives.weight
        self.chosen = lives.arm[:, None] == np.arange(len(lives.arms))

    def fit(self, case_weights: Floats) -> "LogisticChances":
        return LogisticChances(self, self.weight * case_weights)


class LogisticChances:
    """The parameters run by arm, from the second, and then by column of `x`."""

    def __init__(self, model: LogisticArms, weight: Floats) -> None:
        self._x, self._chosen, self._weight = model.x, model.chosen, weight / weight.mean()
        n_others = model.chosen.shape[1] - 1
        free = np.tile(identifiable(gram(self._x, self._weight)), n_others)
        start = np.zeros(len(free))
        self.maximum: Maximum[Derivatives] = maximize(self._evaluate, start, self._evaluate(start), free)
        self._chances = np.exp(self._log_chances(self.maximum.parameters))

    def _log_chances(self, parameters: Floats) -> Matrix:
        logits = np.vstack([np.zeros(len(self._x)), parameters.reshape(-1, self._x.shape[1]) @ self._x.T])
        logits -= logits.max(axis=0)
        return np.asarray((logits - np.log(np.exp(logits).sum(axis=0))).T)

    def _by_parameter(self, by_arm: Matrix) -> Matrix:
        return (by_arm[:, 1:, None] * self._x[:, None, :]).reshape(len(by_arm), -1)

    def _evaluate(self, parameters: Floats) -> Derivatives:
        x, weight, q, logs = self._x, self._weight, self._x.shape[1], self._log_chances(parameters)
        chances = np.exp(logs)
        information = -gram(self._by_parameter(chances), weight)
        for other, chance in enumerate(chances.T[1:]):
            block = slice(other * q, (other + 1) * q)
            information[block, block] = gram(x, weight * chance * (1 - chance))
        score = ((self._chosen - chances)[:, 1:].T * weight) @ x
        return Derivatives(float(weight @ logs[self._chosen]), score.ravel(), information)

    def chances(self, rows: Ints) -> Matrix:
        """P(arm | x), as (rows, arms)."""
        return np.asarray(self._chances[rows])

    def chain(self, rows: Ints, in_log_chance: Matrix) -> Matrix:
        """Influence values of statistics with these derivatives in the log chance of each row's own arm."""
        scores = self._by_parameter(self._chosen - self._chances)
        moves = scores @ (self.maximum.inverse_information() @ (scores[rows].T @ in_log_chance))
        return np.asarray(moves * self._weight[:, None])
