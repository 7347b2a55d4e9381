"""Harrell's concordance of a Cox model, in n log n."""

import numpy as np

from .._data.arrays import sort_order
from .._kernels.concordance import count_pairs
from .cox import CoxEstimate


def concordance(estimate: CoxEstimate) -> float:
    """The weighted share of pairs, of an event and a row then at risk without one, in which the event has more risk.

    Pairs lie within a stratum, and equal risks count half.
    """
    lik = estimate.likelihood
    sets, weight, own = lik.sets, lik.weight, lik.pieces.event_piece
    levels, rank = np.unique(estimate.covariates.linear_predictor(estimate.slopes), return_inverse=True)
    rank = rank[lik.pieces.spell]
    enter, leave = (np.searchsorted(sets.set_of_slot, bound) for bound in (sets.enter, sets.leave))
    # At each slot: pieces come and go, those with an event step out, the events look, and their pieces step back in.
    at = sets.event_slot
    order = sort_order(np.concatenate([2 * enter, 2 * leave, 2 * at, 2 * at + 2, 2 * at + 1]))
    change = np.concatenate([weight, -weight, -weight[own], weight[own], np.zeros(len(own))])
    asks = np.append(np.zeros(len(change) - len(own)), lik.event_weight)
    sums = np.zeros(3)
    count_pairs(order, np.concatenate([rank, rank, *[rank[own]] * 3]), change, asks, np.zeros(len(levels) + 1), sums)
    below, through, pairs = sums
    return float((below + through) / 2 / pairs) if pairs > 1e-12 * weight.max() * lik.event_weight.sum() else np.nan
