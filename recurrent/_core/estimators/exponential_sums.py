"""Sums of exp(risk * hazard) over subjects or over times, at a cost that grows with their sum and not their product.

The terms are smooth in log risk, so each subject's are a fixed combination of those at a few Chebyshev nodes.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ..arrays import Bools, Floats, Ints, Matrix, sort_order
from ..kernels.exponentials import sums_over_rows, sums_over_times
from .risk_scores import RiskScores, TreeRiskScores

_DEGREE = 19
_NODES, _BETWEEN = chebyshev.chebpts1(_DEGREE + 1), chebyshev.chebpts2(_DEGREE + 2)  # the error peaks at the latter
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))
_TOLERANCE = 1e-11
_TRIAL_SHARES = 0.5 ** np.arange(0, 40, 0.5)  # of a piece's largest hazard, at which its error is checked
_LARGEST_LOG = 700.0
_BAND = 10.0  # of log scores that are summed together, where running sums of all of them would lose digits


def _lagrange(points: Floats) -> Matrix:
    return np.asarray(chebyshev.chebvander(points, _DEGREE) @ _TO_COEFFICIENTS)


_AT_BETWEEN = _lagrange(_BETWEEN)


class Piece(NamedTuple):
    """The terms of the subjects `rows` are `basis` (rows, nodes) times those at the risks `nodes`."""

    rows: Ints
    nodes: Floats
    basis: Matrix


def interpolate(risk: Floats, reach: Floats, least: float) -> Iterator[Piece]:
    """Pieces that give exp(risk_i h), for h from 0 to reach_i, to 1e-11 of itself or of `least`, if that is more.

    The range of log risk is halved until that holds, or a piece has so few distinct risks that they serve as its nodes.
    """
    waiting = [np.argsort(risk)] if len(risk) else []
    while waiting:
        rows = waiting.pop()
        own = risk[rows]
        place = np.append(0, np.cumsum(own[1:] > own[:-1]))
        if place[-1] <= _DEGREE:
            yield Piece(rows, np.unique(own), np.eye(place[-1] + 1)[place])
            continue
        logs = np.log(np.maximum(own, np.finfo(float).tiny))
        middle, half = (logs[-1] + logs[0]) / 2, max((logs[-1] - logs[0]) / 2, 1e-12)
        nodes, furthest = np.exp(middle + half * _NODES), reach[rows[np.abs(reach[rows]).argmax()]]
        trials = np.sign(furthest) * min(abs(float(furthest)), _LARGEST_LOG / float(nodes[0])) * _TRIAL_SHARES
        exact = exponentials(np.exp(middle + half * _BETWEEN), trials)
        if (np.abs(_AT_BETWEEN @ exponentials(nodes, trials) - exact) <= _TOLERANCE * np.maximum(exact, least)).all():
            yield Piece(rows, nodes, _lagrange((logs - middle) / half))
        else:
            waiting += np.split(rows, [np.clip(np.searchsorted(logs, middle), 1, len(rows) - 1)])


def exponentials(first: Floats, second: Floats) -> Matrix:
    """exp(first_i second_k), held within what floats can represent."""
    with np.errstate(over="ignore"):
        return np.asarray(np.exp(np.clip(np.outer(first, second), -_LARGEST_LOG, _LARGEST_LOG)))


class _Sweep(NamedTuple):
    """Rows that share their nodes, as the kernels take them."""

    rows: Ints
    order: Ints
    bounds: Ints
    first: Matrix
    second: Matrix
    nodes: Matrix


class ExponentialSums:
    """Of the terms e_ik = exp(risk_i (hazard_k - hazard_last)), for the times start_i <= k <= last = stop_i - 1.

    With a cumulative hazard, that is a subject's inverse probability as a share of its last. `risk` is positive, and
    `hazard` is monotone over each subject's times. With two columns in each, the term is the product of the two. Terms
    are good to 1e-11 of themselves, or of `least`.
    """

    def __init__(self, risk: Floats, hazard: Floats, stop: Ints, start: Ints | None = None, least: float = 0.0) -> None:
        start = np.zeros_like(stop) if start is None else start
        self._n, used = len(stop), np.flatnonzero(stop > start)
        if risk.ndim == 1:
            risk, hazard = np.column_stack([risk, np.ones(len(risk))]), np.column_stack([hazard, np.zeros(len(hazard))])
        self._hazard, reach = np.ascontiguousarray(hazard), hazard[start[used]] - hazard[stop[used] - 1]
        self.sweeps = []
        for outer in interpolate(risk[used, 1], reach[:, 1], least):
            for inner in interpolate(risk[used[outer.rows], 0], reach[outer.rows, 0], least):
                rows = used[outer.rows[inner.rows]]
                bounds = np.column_stack([start[rows], stop[rows]]).ravel()
                order = sort_order(2 * bounds + np.tile([1, 0], len(rows)))
                nodes = np.array([np.tile(inner.nodes, len(outer.nodes)), np.repeat(outer.nodes, len(inner.nodes))])
                self.sweeps.append(_Sweep(rows, order, bounds, inner.basis, outer.basis[inner.rows], nodes))

    def _arguments(self, among: Bools | None) -> Iterator[_Sweep]:
        for sweep in self.sweeps:
            yield sweep if among is None else sweep._replace(order=sweep.order[among[sweep.rows[sweep.order >> 1]]])

    def over_subjects(self, values: Matrix, among: Bools | None = None) -> Matrix:
        """The sums over i, or over some, of e_ik values_i: from (subjects, columns) to (times, columns)."""
        out = np.zeros((len(self._hazard), values.shape[1]))
        for sweep in self._arguments(among):
            sums_over_rows(*sweep[1:], self._hazard, values[sweep.rows], *_room(values, sweep), out)
        return out

    def over_times(self, values: Matrix, among: Bools | None = None) -> Matrix:
        """The sums over k of e_ik values_k: from (times, columns) to (subjects, columns), with 0 if not `among`."""
        out, values = np.zeros((self._n, values.shape[1])), np.ascontiguousarray(values)
        for sweep in self._arguments(among):
            own = np.zeros((len(sweep.rows), values.shape[1]))
            sums_over_times(*sweep[1:], self._hazard, values, *_room(values, sweep), own)
            out[sweep.rows] = own
        return out


def _room(values: Matrix, sweep: _Sweep) -> tuple[Matrix, Matrix]:
    return np.zeros((values.shape[1], sweep.nodes.shape[1])), np.empty((2, sweep.nodes.shape[1]))


class FadingPieces:
    """Pieces of a Cox model whose weights change from one risk set to the next, by the factors of `ExponentialSums`.

    Piece i, of the spell `spell[i]`, has the factor level_i exp(-risk_i |hazard_k - hazard_j|) in risk set k, where j
    is its last risk set or, if `from_first`, its first. The methods are those of `RiskScores`.
    """

    def __init__(
        self, spell: Ints, enter: Ints, leave: Ints, level: Floats, risk: Floats, hazard: Floats, *,
        from_first: bool = False, least: float = 0.0,
    ) -> None:  # fmt: skip
        self._spell, self._level, self._used = spell, level, leave > enter
        self._time = slice(None, None, -1 if from_first else 1)
        if from_first:
            hazard, enter, leave = -hazard[::-1], len(hazard) - leave, len(hazard) - enter
        self._sums = ExponentialSums(risk, hazard, leave, enter, least)

    def _bands(self, scores: RiskScores) -> Iterator[tuple[Bools | None, Floats, Floats]]:
        """Some pieces, their factors, and those of the risk sets."""
        log_risk = scores.log_risk[self._spell]
        if not isinstance(scores, TreeRiskScores):
            yield None, self._level * np.exp(log_risk - scores.log_scale[0]), np.ones(1)
            return
        top = np.ceil(log_risk / _BAND) * _BAND
        for own in np.unique(top[self._used]):
            by_piece = self._level * np.exp(np.clip(log_risk - own, -_BAND, 0))
            yield top == own, by_piece, np.exp(np.minimum(own - scores.log_scale, _BAND))

    def sums(self, scores: RiskScores, weight: Floats, values: Matrix) -> Matrix:
        out = np.zeros((scores.sets.n_sets, values.shape[1]))
        for among, by_piece, by_set in self._bands(scores):
            sums = self._sums.over_subjects(values[self._spell] * (weight * by_piece)[:, None], among)
            out += sums[self._time] * by_set[:, None]
        return out

    def exposure(self, scores: RiskScores, increments: Matrix) -> Matrix:
        out = np.zeros((len(self._spell), increments.shape[1]))
        for among, by_piece, by_set in self._bands(scores):
            out += self._sums.over_times((increments * by_set[:, None])[self._time], among) * by_piece[:, None]
        return out
