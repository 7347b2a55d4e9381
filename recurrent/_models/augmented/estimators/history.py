"""Censoring augmentation: what each subject's history says of the events that censoring hid.

At each censoring time s, H(s), the weighted events after s, is regressed on predictors e(s) among those at risk of
censoring. Each subject censored at s adds b(s)' (e(s) - mean e(s)) to its arm's total.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from recurrent._core.arrays import Bools, Floats, Ints, Matrix, sort_order, totals
from recurrent._core.data.events import EventData
from recurrent._core.kernels.threads import each
from recurrent._core.kernels.within import cumulate
from recurrent._models.terminal.estimators.censoring import Censoring, CensoringModel
from recurrent._models.terminal.estimators.mean_regression import EventsBy

from ..kernels import dynamic_regression


@dataclass(frozen=True, eq=False)
class HistoryPieces:
    """The parts of rows over which a subject's history stands still, as ranges of the slots of censoring.

    A row's last instant is a piece of its own (`at_stop`) if it is a censoring time and the row ends in an event.
    """

    row: Ints
    at_stop: Bools
    enter: Ints
    leave: Ints
    censored: Bools
    n_events: Floats

    @classmethod
    def cut(cls, data: EventData, censoring: CensoringModel) -> "HistoryPieces":
        stratum, has_event = censoring.stratum[data.subject], data.events > 0
        enter, before, through = (
            censoring.slots_before(stratum, rank) for rank in (data.start + 1, data.stop, data.stop + 1)
        )
        through = np.where(data.died, before, through)
        middle = np.where(has_event, before, through)
        opened, closed = np.flatnonzero(enter < middle), np.flatnonzero(middle < through)
        row, at_stop = np.append(opened, closed), np.arange(len(opened) + len(closed)) >= len(opened)
        is_censored = np.zeros(len(data), dtype=bool)
        is_censored[data.last] = censoring.censored
        return cls(
            row=row,
            at_stop=at_stop,
            enter=np.append(enter[opened], middle[closed]),
            leave=np.append(middle[opened], through[closed]),
            censored=is_censored[row] & (at_stop == has_event[row]),
            n_events=data.earlier(data.events)[row] + data.events[row] * at_stop,
        )


class Augmentation(NamedTuple):
    """By arm, the addition to the weighted total of events and its bias; by subject, the total's influence value."""

    total: Floats
    bias: Floats
    influence: Floats


class HistoryRegression:
    """`predictors` has a row a piece, with ones first and the rest within [-1, 1]. Censoring is by arm."""

    def __init__(self, data: EventData, censoring: CensoringModel, pieces: HistoryPieces, predictors: Matrix) -> None:
        self.data, self.pieces, self.predictors, self.subject = data, pieces, predictors, data.subject[pieces.row]
        self.orders = []
        for arm in range(censoring.n_strata):
            own = np.flatnonzero(censoring.stratum[self.subject] == arm)
            self.orders.append([own[sort_order(slot[own])[::-1]] for slot in (pieces.leave, pieces.enter)])

    def augment(self, events: EventsBy, censoring: Censoring, weight: Floats) -> Augmentation:
        data, pieces, model, q = self.data, self.pieces, censoring.model, self.predictors.shape[1]
        own = np.zeros(len(data))
        own[events.row] = events.weighted(censoring) * (weight[events.subject] > 0)
        later = own[:, None].copy()
        cumulate(data.bounds, later, True)
        future = later[pieces.row, 0] - own[pieces.row] * pieces.at_stop
        out, piece_weight = np.zeros((len(future), 2)), weight[self.subject]

        def regress(arm: int) -> float:
            # After the arm's last event H is 0 for all, and there is nothing to predict.
            end = events.end[model.stratum[events.subject] == arm].max(initial=0)
            hazard = np.where(np.arange(end) >= model.first_slot[arm], censoring.increments[:end], 0.0)
            active = [order[pieces.enter[order] < end] for order in self.orders[arm]]
            return dynamic_regression(
                active[0], active[1], pieces.enter, pieces.leave, self.predictors, future, piece_weight,
                pieces.censored & (pieces.leave <= end), hazard,
                np.zeros((q + 1, q + 1)), np.zeros((q + 2, q + 1)), np.zeros((2 * q + 1, q)), out,
            )  # fmt: skip

        bias = -np.array(each(regress, range(model.n_strata), len(future) * q**2))
        total = totals(model.stratum[self.subject], piece_weight * out[:, 0], model.n_strata)
        return Augmentation(total, bias, totals(self.subject, piece_weight * (out[:, 0] - out[:, 1]), len(weight)))
