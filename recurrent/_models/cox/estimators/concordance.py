"""Harrell's concordance of a Cox model, in n log n."""

import numpy as np

from recurrent._core.arrays import Floats, Ints, Matrix, sort_order, totals
from recurrent._core.estimators.cox import CoxEstimate

from ..kernels.concordance import count_pairs


class Concordance:
    """The weighted share of pairs, of an event and a row then at risk without one, in which the event has more risk.

    Pairs lie within a stratum, and equal risks count half. `value` is NaN if there is no pair.
    """

    def __init__(self, estimate: CoxEstimate) -> None:
        lik = estimate.likelihood
        sets, weight, own = lik.sets, lik.weight, lik.pieces.event_piece
        rank = np.unique(estimate.covariates.linear_predictor(estimate.slopes), return_inverse=True)[1]
        enter, leave = (np.searchsorted(sets.set_of_slot, bound) for bound in (sets.enter, sets.leave))
        # At each slot: pieces come and go, those with an event step out, the events look, and their pieces step in.
        at, every = sets.event_slot, np.arange(len(weight))
        piece = np.concatenate([every, every, own, own, own])
        self._order = sort_order(np.concatenate([2 * enter, 2 * leave, 2 * at, 2 * at + 2, 2 * at + 1]))
        self._rank, self._subject = rank[lik.pieces.spell][piece], lik.pieces.subject[piece]
        self._at_risk = np.concatenate([weight, -weight, -weight[own], weight[own], np.zeros(len(own))])
        self._events = np.append(np.zeros(len(piece) - len(own)), lik.event_weight)
        self._of_events = self._events[:, None] * self._count(self._order, self._rank, self._at_risk)
        concordant, self._pairs = self._of_events.sum(axis=0)
        has_pairs = self._pairs > 1e-12 * weight.max() * lik.event_weight.sum()
        self.value = float(concordant / self._pairs) if has_pairs else np.nan

    def influence(self, n_subjects: int) -> Matrix:
        """Each subject's part in the pairs, on either side, with the coefficients held fixed."""
        # Run backwards with the ranks reversed, each coming or going sees the later events of more risk.
        later = self._count(self._order[::-1], self._rank.max() - self._rank, self._events)
        concordant, pairs = (self._of_events + self._at_risk[:, None] * later).T
        return totals(self._subject, (concordant - self.value * pairs) / self._pairs, n_subjects)[:, None]

    @staticmethod
    def _count(order: Ints, rank: Ints, weight: Floats) -> Matrix:
        out = np.zeros((len(order), 2))
        count_pairs(order, rank, weight, np.zeros(rank.max() + 2), out)
        return out
