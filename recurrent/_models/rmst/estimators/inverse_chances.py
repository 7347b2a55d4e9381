"""Sums of 1 / G(s-) over those at risk, for subjects who share a censoring hazard."""

import numpy as np

from recurrent._core.arrays import Floats, Ints, Matrix, sums_before, sums_from
from recurrent._core.estimators.exponential_sums import ExponentialSums
from recurrent._core.kernels.linear import group_sums

_LARGEST_LOG = 700.0


class InverseChances:
    """Of the terms min(exp(risk_i hazard_k), cap), for the steps k before stop_i. The first `free` are below the cap.

    A capped term does not move with the model, so derivatives leave those out with `capped=False`.
    """

    def __init__(self, risk: Floats, hazard: Floats, stop: Ints, cap: float = np.inf) -> None:
        self._stop, self._cap, self._size = stop, cap, len(hazard) + 1
        self.free = np.minimum(stop, np.searchsorted(hazard, np.log(cap) / np.maximum(risk, 1e-300)))
        self._capped = np.flatnonzero(self.free < stop)
        self._last_free = np.exp(np.minimum(risk * np.append(0, hazard)[self.free], _LARGEST_LOG))
        self._sums = ExponentialSums(risk, hazard, self.free)

    @property
    def last(self) -> Floats:
        """Each subject's term at its last step."""
        return np.where(self.free < self._stop, self._cap, self._last_free)

    def over_subjects(self, values: Matrix, capped: bool = True) -> Matrix:
        out, rows = self._sums.over_subjects(values * self._last_free[:, None]), self._capped
        if capped and len(rows):
            leaving, entering = (group_sums(end[rows], self._size, values[rows]) for end in (self._stop, self.free))
            out += self._cap * sums_from(leaving - entering)[1:-1]
        return out

    def over_times(self, values: Matrix, capped: bool = True) -> Matrix:
        out, rows = self._sums.over_times(values) * self._last_free[:, None], self._capped
        if capped and len(rows):
            earlier = sums_before(values)
            out[rows] += self._cap * (earlier[self._stop[rows]] - earlier[self.free[rows]])
        return np.asarray(out)
