"""The shares of pairs won and lost, a two-sample U-statistic, and the three contrasts made of them."""

from dataclasses import dataclass

import numpy as np

from recurrent._core.arrays import Floats, Ints, Matrix, ratio, totals
from recurrent._core.estimators.base import Estimate
from recurrent._core.kernels.linear import group_sums

from .data import Standings
from .kernels import PARTS, meet_opponents

CONTRASTS = ("win ratio", "win odds", "net benefit")
# The parts of the ranks, as outcomes for the subject who looks. Losses run from the first tier, and wins to it.
LOST, TIED, WON = slice(0, 3), 3, slice(4, 7)


@dataclass(frozen=True, eq=False)
class WinModel:
    """`contests` holds, by horizon and then arm, each later arm with its own and the first arm's steps."""

    contests: list[tuple[int, Standings]]
    arm: Ints
    stratum: Ints
    weight: Floats

    def fit(self, case_weights: Floats | None = None, *, start: object = None) -> "WinEstimate":
        weight = self.weight if case_weights is None else self.weight * case_weights
        weight = _summable(weight, self.arm)
        return WinEstimate([Contest(self, arm, standings, weight) for arm, standings in self.contests])


def _summable(weight: Floats, arm: Ints) -> Floats:
    """Weights rounded up at the 50th bit of their arm's total.

    The sweep adds and takes them away with no round-off then, so that an arm without a loss has exactly none.
    """
    unit = np.ldexp(1.0, np.maximum(np.frexp(totals(arm, weight, 0))[1] - 50, -1022))[arm]
    return np.asarray(np.ceil(weight / unit) * unit)


class Contest:
    """One arm against the first. `pairs` and `shares` (7,) are by that arm's outcome."""

    def __init__(self, model: WinModel, arm: int, standings: Standings, weight: Floats) -> None:
        n, n_strata, side = len(weight), int(model.stratum.max()) + 1, (model.arm == arm).astype(np.int64)
        self._weight = weight = weight * (side | (model.arm == 0))
        self._side, self._stratum = side, model.stratum
        self._met, trees = np.zeros((n, PARTS)), np.zeros((4, len(standings.edges) + 1))
        steps = standings.subject, standings.rank, standings.edges.ravel()
        meet_opponents(*steps, side, weight, np.full(n, -1), trees, self._met)

        self._sizes = sizes = totals(2 * model.stratum + side, weight, 2 * n_strata).reshape(n_strata, 2)
        self._stratum_share = ratio(sizes.sum(axis=1), sizes.sum())
        pairs = group_sums(model.stratum, n_strata, self._met, weight * side)
        self._by_stratum = ratio(pairs, sizes.prod(axis=1)[:, None])
        self.pairs, self.shares = pairs.sum(axis=0), self._stratum_share @ self._by_stratum
        self.lacks_an_arm = bool(((sizes[:, 0] > 0) != (sizes[:, 1] > 0)).any() or not sizes.any())

    def influence(self) -> Matrix:
        """On the shares lost and won (n, 2): a subject's own shares less its stratum's, over its arm's size there."""
        side, stratum = self._side, self._stratum
        own = ratio(_lost_and_won(self._met), self._sizes[stratum, 1 - side][:, None])
        own = np.where(side[:, None], own, own[:, ::-1]) - _lost_and_won(self._by_stratum)[stratum]
        return own * (ratio(self._weight, self._sizes[stratum, side]) * self._stratum_share[stratum])[:, None]


def _lost_and_won(parts: Matrix) -> Matrix:
    return np.column_stack([parts[:, LOST].sum(axis=1), parts[:, WON].sum(axis=1)])


class WinEstimate(Estimate):
    """`values` are each contest's shares lost and won, and then each contest's `CONTRASTS`. A ratio to 0 is NaN."""

    def __init__(self, contests: list[Contest]) -> None:
        self.contests, shares = contests, np.array([contest.shares for contest in contests])
        decided, half = _lost_and_won(shares), shares[:, TIED] / 2
        lost, won = decided.T
        self._lost, self._against = (np.where(share > 0, share, np.nan) for share in (lost, lost + half))
        self._ratio = won / self._lost
        self.values = np.append(decided, np.column_stack([self._ratio, (won + half) / self._against, won - lost]))
        if any(contest.lacks_an_arm for contest in contests):
            self.failure = "an arm is absent from a stratum"

    def _influence(self) -> Matrix:
        decided = np.hstack([contest.influence() for contest in self.contests])
        lost, won = decided[:, ::2], decided[:, 1::2]
        # The odds are (1 + B) / (1 - B), and 1 - B is twice the share against.
        contrasts = (won - self._ratio * lost) / self._lost, (won - lost) / (2 * self._against**2), won - lost
        return np.hstack([decided, np.stack(contrasts, axis=2).reshape(len(decided), -1)])
