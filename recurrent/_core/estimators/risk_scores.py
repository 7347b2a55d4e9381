"""Risk scores exp(x'b), summed over risk sets and integrated over pieces without overflow or cancellation."""

import numpy as np

from ..arrays import Bools, Floats, Ints, Matrix
from ..data.risk_sets import RiskSets
from ..kernels import risk_sums
from ..kernels.threads import in_parts

ALL = slice(None)
MOST_MAGNIFICATION = 1e8  # of round-off by running sums, which then still keep eight digits


class RiskScores:
    """Scores by running sums. In risk set k they are divided by `exp(log_scale[k])`, and so is every sum of them.

    Increments given to `exposure` must be on the matching scale, as any ratio to such a sum is.
    """

    def __init__(self, sets: RiskSets, spell: Ints, log_risk: Floats) -> None:
        self.sets, self.spell, self.log_risk = sets, spell, log_risk
        self._rescale()

    def _rescale(self) -> None:
        log_risk, top, risk = self.log_risk, float(self.log_risk.max()), np.empty(len(self.log_risk))
        in_parts(lambda part: risk_sums.exponentiate(log_risk[part], top, risk[part]), len(risk), 8 * len(risk))
        self.log_scale, self._risk = np.ndarray(self.sets.n_sets, np.float64, np.array([top]), strides=0), risk

    def sums(self, weight: Floats, values: Matrix, among: slice = ALL) -> Matrix:
        """For each risk set, the sum over its pieces of weight * score * values. `values` has a row a spell."""
        sets, out = self.sets, np.zeros((self.sets.n_sets, values.shape[1]))
        risk_sums.running_risk_sums(
            sets.enter[among], sets.leave[among], self.spell[among], weight[among], self._risk, values, out
        )
        return out

    def exposure(self, increments: Matrix, among: slice = ALL) -> Matrix:
        """For each piece, its score times the sum of `increments` over its risk sets."""
        enter, leave, spell, q = self.sets.enter[among], self.sets.leave[among], self.spell[among], increments.shape[1]
        cumulative, out = np.empty((len(increments) + 1, q)), np.empty((len(spell), q))
        risk_sums.cumulative_rows(increments, cumulative)

        def integrate(part: slice) -> None:
            risk_sums.running_exposure(enter[part], leave[part], spell[part], self._risk, cumulative, out[part])

        in_parts(integrate, len(spell), 2 * out.size + 8 * len(out))
        return out

    def by_piece(self) -> "RiskScores":
        """The same scores on the same scale, for `values` that have a row a piece."""
        return type(self)(self.sets, np.arange(len(self.spell)), self.log_risk[self.spell])

    def at(self, spell: Ints, risk_set: Ints) -> Floats:
        """The scores of these spells in these risk sets."""
        return np.asarray(self._risk[spell])

    def keep_digits(self, s0: Floats, weight: Floats, used: Bools) -> bool:
        """Whether the sums `s0` of the risk sets in use stand clear of the round-off that the largest score leaves."""
        s0 = s0[used]
        with np.errstate(over="ignore"):
            return bool(len(s0) == 0 or (s0.min() > 0 and weight.max() * (1 / s0).sum() < MOST_MAGNIFICATION))


class TreeRiskScores(RiskScores):
    """The same by additions alone, with a scale for each risk set: right for any spread of scores, and slower."""

    def _rescale(self) -> None:
        self._top = np.full(2 * self.sets.n_sets, -1e300)
        risk_sums.tree_scales(self.sets.enter, self.sets.leave, self.log_risk[self.spell], self._top)
        self.log_scale = self._top[self.sets.n_sets :]

    def sums(self, weight: Floats, values: Matrix, among: slice = ALL) -> Matrix:
        sets, spell, tree = self.sets, self.spell[among], np.zeros((len(self._top), values.shape[1]))
        risk_sums.tree_risk_sums(
            sets.enter[among], sets.leave[among], spell, weight[among], self.log_risk[spell], values, self._top, tree
        )
        return tree[sets.n_sets :]

    def exposure(self, increments: Matrix, among: slice = ALL) -> Matrix:
        sets, spell = self.sets, self.spell[among]
        tree, out = (
            np.concatenate([np.zeros(increments.shape), increments]),
            np.zeros((len(spell), increments.shape[1])),
        )
        risk_sums.tree_exposure(sets.enter[among], sets.leave[among], self.log_risk[spell], self._top, tree, out)
        return out

    def at(self, spell: Ints, risk_set: Ints) -> Floats:
        return np.asarray(np.exp(self.log_risk[spell] - self.log_scale[risk_set]))
