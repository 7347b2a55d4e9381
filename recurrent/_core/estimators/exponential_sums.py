"""Sums of exp(risk * hazard) over subjects or over times, at a cost that grows with their sum and not their product.

The terms are smooth in log risk, so each subject's are a fixed combination of those at a few Chebyshev nodes.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ..data.arrays import Floats, Ints, Matrix
from ..kernels.linear import group_sums

_DEGREE = 19
_NODES, _BETWEEN = chebyshev.chebpts1(_DEGREE + 1), chebyshev.chebpts2(_DEGREE + 2)  # the error peaks at the latter
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))
_TOLERANCE = 1e-11
_TRIAL_SHARES = 0.5 ** np.arange(0, 40, 0.5)  # of a piece's largest hazard, at which its error is checked
_LARGEST_LOG = 700.0


def _lagrange(points: Floats) -> Matrix:
    return np.asarray(chebyshev.chebvander(points, _DEGREE) @ _TO_COEFFICIENTS)


_AT_BETWEEN = _lagrange(_BETWEEN)


class _Piece(NamedTuple):
    """The terms of the subjects `rows` are `basis` (rows, nodes) times those at the risks `nodes`."""

    rows: Ints
    nodes: Floats
    basis: Matrix


class ExponentialSums:
    """Of the terms e_ik = exp(risk_i hazard_k), for the times k with start_i <= k < stop_i.

    `risk` is positive. A cumulative `hazard` gives inverse probabilities, and its negative survival curves. The range
    of log risk is halved until each term is good to 1e-11 (of itself, if it is above 1), or a piece has so few
    distinct risks that they serve as its nodes.
    """

    def __init__(self, risk: Floats, hazard: Floats, stop: Ints, start: Ints | None = None) -> None:
        self._risk, self._hazard, self._stop, self._start = risk, hazard, stop, start
        self._extremes = np.column_stack([np.minimum.accumulate(hazard), np.maximum.accumulate(hazard)])
        used = np.flatnonzero(stop > (0 if start is None else start))
        self.pieces = list(self._split(used[np.argsort(risk[used])])) if len(used) else []

    def _split(self, rows: Ints) -> Iterator[_Piece]:
        risk = self._risk[rows]
        place = np.append(0, np.cumsum(risk[1:] > risk[:-1]))
        if place[-1] <= _DEGREE:
            yield _Piece(rows, np.unique(risk), np.eye(place[-1] + 1)[place])
            return
        logs = np.log(np.maximum(risk, np.finfo(float).tiny))
        middle, half = (logs[-1] + logs[0]) / 2, max((logs[-1] - logs[0]) / 2, 1e-12)
        trials = np.outer(self._extremes[self._stop[rows].max() - 1], _TRIAL_SHARES).ravel()
        nodes = np.exp(middle + half * _NODES)
        exact = _terms(np.exp(middle + half * _BETWEEN), trials)
        if (np.abs(_AT_BETWEEN @ _terms(nodes, trials) - exact) <= _TOLERANCE * np.maximum(exact, 1)).all():
            yield _Piece(rows, nodes, _lagrange((logs - middle) / half))
            return
        cut = int(np.clip(np.searchsorted(logs, middle), 1, len(rows) - 1))
        yield from self._split(rows[:cut])
        yield from self._split(rows[cut:])

    def _tables(self) -> Iterator[tuple[Ints, Matrix, Matrix]]:
        for rows, nodes, basis in self.pieces:
            yield rows, basis, _terms(self._hazard[: self._stop[rows].max()], nodes)

    def over_subjects(self, values: Matrix) -> Matrix:
        """The sums over i of e_ik values_i: from (subjects, columns) to (times, columns)."""
        out = np.zeros((len(self._hazard), values.shape[1]))
        for rows, basis, terms in self._tables():
            m = len(terms)
            for j in range(values.shape[1]):
                leaving = group_sums(self._stop[rows], m + 1, basis, values[rows, j])
                if self._start is not None:
                    leaving -= group_sums(self._start[rows], m + 1, basis, values[rows, j])
                out[:m, j] += np.einsum("kn,kn->k", np.cumsum(leaving[:0:-1], axis=0)[::-1], terms)
        return out

    def over_times(self, values: Matrix) -> Matrix:
        """The sums over k of e_ik values_k: from (times, columns) to (subjects, columns)."""
        out = np.zeros((len(self._risk), values.shape[1]))
        for rows, basis, terms in self._tables():
            running = np.zeros((len(terms) + 1, terms.shape[1]))
            for j in range(values.shape[1]):
                np.cumsum(terms * values[: len(terms), j, None], axis=0, out=running[1:])
                own = running[self._stop[rows]] - (0 if self._start is None else running[self._start[rows]])
                out[rows, j] = np.einsum("in,in->i", own, basis)
        return out


def _terms(first: Floats, second: Floats) -> Matrix:
    return np.asarray(np.exp(np.clip(np.outer(first, second), -_LARGEST_LOG, _LARGEST_LOG)))
