"""The partial likelihood with covariates u(t) that are functions of time, a block of event times at a time.

A row's risk score is exp(z'b) exp(u(t)'g), and rows of one profile share the second factor. A *cell* is a profile at
a slot (a stratum's event time) where one of its rows is at risk. Running sums give A0 and A1, the weighted sums of
exp(z'b) and exp(z'b) z in each cell, so that

    S0 = sum over a slot's cells of exp(u'g) A0,        S1 = the same of exp(u'g) (A1, A0 u)

and the rest is as in `partial_likelihood`. The work grows with the rows plus the cells, and the memory with the rows.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from recurrent._core.arrays import Floats, Ints, Matrix, run_numbers, sums_before, totals
from recurrent._core.data.events import EventData
from recurrent._core.data.risk_sets import RiskSets
from recurrent._core.estimators.covariates import Covariates
from recurrent._core.estimators.risk_scores import RiskScores, TreeRiskScores
from recurrent._core.kernels.linear import gram, group_sums
from recurrent._core.kernels.risk_sums import efron_sums

BLOCK_CELLS = 2**16
KEPT_VALUES = 2**21  # of u; with more than these, blocks are made anew at each iteration


@dataclass(frozen=True, eq=False)
class Block:
    """Some consecutive slots. `rows[i]` is in the cells `sets.enter[i]` to `sets.leave[i] - 1`.

    `u` (columns, cells) is measured from its value in one event of the cell's `slot`, which changes no ratio within
    a risk set and keeps the digits. `event` holds positions in `rows`.
    """

    rows: Ints
    sets: RiskSets
    slot: Ints
    n_slots: int
    u: Matrix
    event: Ints
    event_cell: Ints


class Cells:
    """The cells of the rows that have weight. A *run* is a profile's cells at consecutive slots."""

    def __init__(self, data: EventData, weight: Floats, profile: Ints, columns: Callable[[Ints, Floats], Matrix]):
        self._columns, self._has_event = columns, (data.events > 0) & (weight > 0)
        base = 0 if data.stratum is None else data.stratum * len(data.times)
        keys = np.unique((base + data.stop)[self._has_event])
        self._times = data.times[keys % len(data.times)]
        enter, leave = (np.searchsorted(keys, base + rank, side="right") for rank in (data.start, data.stop))
        rows = np.flatnonzero((leave > enter) & (weight > 0))
        self._rows = rows = rows[np.lexsort((enter[rows], profile[rows]))]
        self._enter, self._leave, shift = enter[rows], leave[rows], profile[rows] * (len(keys) + 1)
        reach, opens = np.maximum.accumulate(shift + self._leave), np.ones(len(rows), dtype=bool)
        opens[1:] = (shift + self._enter)[1:] > reach[:-1]
        self._run, self._opener = run_numbers(opens), np.flatnonzero(opens)
        self._from, self._to = self._enter[opens], (reach - shift)[np.roll(opens, -1)]
        per_slot = np.cumsum(totals(self._from, None, len(keys) + 1) - totals(self._to, None, len(keys) + 1))[:-1]
        self.size = int(per_slot.sum())
        # Finding a block's rows is a pass over all of them, which a block of at least as many cells outweighs.
        number = sums_before(per_slot)[:-1] // max(BLOCK_CELLS, len(rows))
        self._bounds = np.append(np.flatnonzero(np.diff(number, prepend=-1)), len(keys))

    def __iter__(self) -> Iterator[Block]:
        return (self._block(low, high) for low, high in pairwise(self._bounds))

    def _block(self, low: int, high: int) -> Block:
        first = self._from.clip(low, high)
        length = self._to.clip(low, high) - first
        origin = np.cumsum(length) - length - first  # a run's cell at slot k is origin + k
        slot = np.arange(length.sum()) - np.repeat(origin, length)
        u = self._columns(np.repeat(self._rows[self._opener], length), self._times[slot])
        slot -= low
        inside = np.flatnonzero((self._enter < high) & (self._leave > low))
        rows, own = self._rows[inside], origin[self._run[inside]]
        enter, leave = own + self._enter[inside].clip(low, None), own + self._leave[inside].clip(None, high)
        event = np.flatnonzero(self._has_event[rows] & (self._leave[inside] <= high))
        event_cell, centre = leave[event] - 1, np.empty((len(u), high - low))
        centre[:, slot[event_cell]] = u[:, event_cell]
        u -= centre.take(slot, axis=1)
        sets = RiskSets(enter, leave, event_cell, event_cell, np.arange(len(slot)), event[:0])
        return Block(rows, sets, slot, high - low, u, event, event_cell)


@dataclass
class TimedPoint:
    """The likelihood at one value of the slopes; if asked for, each row's expected count and score residuals."""

    loglik: float
    score: Floats
    information: Matrix
    second_moments: Floats
    expected: Floats
    residuals: Matrix | None


class TimedLikelihood:
    """The likelihood for one set of weights, in the slopes of z and then of u / `scale`.

    `copies` is how many tied events a row's event counts as in Efron's method; None means Breslow's.
    """

    def __init__(
        self, fixed: Covariates, cells: Cells, scale: Floats, events: Floats, weight: Floats, copies: Floats | None
    ) -> None:
        self._fixed, self._events, self._weight, self._copies = fixed, events, weight, copies
        self._blocks: Iterable[Block] = list(cells) if cells.size * len(scale) <= KEPT_VALUES else cells
        self._n_fixed, self._scale = len(fixed.scale), np.append(np.ones(len(fixed.scale)), scale)

    def __call__(self, slopes: Floats, *, residuals: bool = False) -> TimedPoint:
        p, m, n, scale, z = len(slopes), self._n_fixed, len(self._weight), self._scale, self._fixed.x[:, 1:]
        by_row = np.zeros((n, p)) if residuals else None
        point = TimedPoint(0.0, np.zeros(p), np.zeros((p, p)), np.zeros(p), np.zeros(n), by_row)
        log_risk = self._fixed.linear_predictor(slopes[:m])
        for block in self._blocks:
            self._add(block, log_risk, (slopes / scale)[m:], point)
        point.score /= scale
        point.information /= np.outer(scale, scale)
        point.second_moments /= scale**2
        point.second_moments[:m] = (self._weight * point.expected) @ z**2
        if point.residuals is not None:
            point.residuals /= scale
        return point

    def _add(self, block: Block, log_risk: Floats, of_u: Floats, point: TimedPoint) -> None:
        rows, slot, u, k, m = block.rows, block.slot, block.u, block.n_slots, self._n_fixed
        ones_z, weight, log_risk = self._fixed.x[rows], self._weight[rows], log_risk[rows]
        scores = RiskScores(block.sets, np.arange(len(rows)), log_risk)
        a = scores.sums(weight, ones_z)
        if not scores.keep_digits(a[:, 0], weight, np.ones(len(a), dtype=bool)):
            scores = TreeRiskScores(block.sets, np.arange(len(rows)), log_risk)
            a = scores.sums(weight, ones_z)
        eta, top = np.einsum("j,jc->c", of_u, u), np.full(k, -np.inf)
        factor = eta + scores.log_scale
        np.maximum.at(top, slot, factor)
        factor = np.exp(factor - top[slot])
        sums = np.hstack([group_sums(slot, k, a, factor), group_sums(slot, k, u.T, factor * a[:, 0])])

        event, at = block.event, slot[block.event_cell]
        count, x = self._events[rows[event]], np.hstack([ones_z[event], u.T[block.event_cell]])
        log_own = log_risk[event] + eta[block.event_cell] - top[at]
        own, mass = np.exp(log_own), totals(at, weight[event] * count, k)
        tied = group_sums(at, k, x, weight[event] * own)
        size = np.ones(k) if self._copies is None else totals(at, self._copies[rows[event]], k)
        efron_sums(sums[:, 0], tied[:, 0], size.astype(np.int64), means := np.empty((6, k)))
        log, (a0, a1, b0, b1, b2) = means[0], means[1:, :, None]
        x, s1, e1, dn = x[:, 1:], sums[:, 1:], tied[:, 1:], mass[:, None]
        xbar = a0 * s1 - a1 * e1
        increments, spared_increments = dn * (b0 * s1 - b1 * e1), dn * (b1 * s1 - b2 * e1)
        spared = own * (dn * a1)[at, 0]  # what Efron's method takes off a tied event's own exposure

        hazard = factor * (dn * a0)[slot, 0]
        exposure, weighted = scores.exposure(hazard[:, None])[:, 0], u * hazard
        moments = np.empty_like(point.information)
        moments[:m, :m] = gram(ones_z, weight * exposure)[1:, 1:]
        moments[m:, :m] = (weighted @ a)[:, 1:]
        moments[:m, m:] = moments[m:, :m].T
        moments[m:, m:] = (weighted * a[:, 0]) @ u.T
        moments -= gram(x, weight[event] * spared)
        point.loglik += float((weight[event] * count) @ log_own - mass @ log)
        point.score += (weight[event] * count) @ x - mass @ xbar
        point.information += moments - s1.T @ increments + e1.T @ spared_increments
        point.second_moments += np.diag(moments)
        point.expected[rows] += exposure
        point.expected[rows[event]] -= spared
        if point.residuals is not None:
            through_cells = increments[slot] * factor[:, None]
            through_cells[:, m:] -= weighted.T
            part = scores.exposure(through_cells)
            part[:, :m] -= ones_z[:, 1:] * exposure[:, None]
            part[event] += count[:, None] * (x - xbar[at]) + spared[:, None] * x - own[:, None] * spared_increments[at]
            point.residuals[rows] += part
