"""Variances and simultaneous bands of a whole curve, from influence values given as jumps."""

import numpy as np

from ..data.arrays import Bools, Floats, Ints, ratio
from ..data.events import Units
from ..estimators.product_limit import Jumps
from ..kernels.jumps import largest_perturbation, order_by_index, running_variance
from ..kernels.kurtosis import squared_shares


class InfluenceProcess:
    """The jumps in time order, by independent unit."""

    def __init__(self, jumps: Jumps, units: Units) -> None:
        self._order, self._ends = np.empty(len(jumps.time), np.int64), np.zeros(len(jumps.common) + 1, np.int64)
        order_by_index(jumps.time, self._ends, self._order)
        self._unit, self._size = units.of_subject.take(jumps.subject).take(self._order), jumps.size
        self._common, self._n_units = jumps.common, len(units.labels)

    def std_error(self) -> Floats:
        """The robust standard error at every time."""
        q, variance = self._common.shape[1], np.empty(len(self._common))
        running_variance(
            self._order,
            self._ends,
            self._unit,
            self._size,
            self._common,
            np.zeros((self._n_units, q)),
            np.zeros((q, q)),
            variance,
        )
        return np.sqrt(variance) if self._n_units > 1 else variance * np.nan

    def squared_shares(self, places: Ints) -> Floats:
        """At some ascending places on the grid, the sum of the squares of the units' shares of the variance."""
        state, out = np.zeros((self._n_units, self._common.shape[1])), np.empty(len(places))
        squared_shares(self._order, self._ends[places], self._unit, self._size, self._common[places], state, out)
        return out

    def band_critical_value(self, std_error: Floats, within: Bools, alpha: float, n: int, seed: int) -> float:
        """The 1 - alpha quantile of the largest standardised error, from `n` sets of normal multipliers."""
        # An error that is round-off alone must not be standardised.
        within = within & (std_error > 1e-6 * std_error.max())
        common, rng = self._common * ratio(within.astype(float), std_error)[:, None], np.random.default_rng(seed)
        in_order = self._ends, self._unit, self._size.take(self._order, axis=0)
        largest = [
            largest_perturbation(*in_order, common, rng.standard_normal(self._n_units), np.zeros(common.shape[1]))
            for _ in range(n)
        ]
        return float(np.quantile(largest, 1 - alpha))


def difference_of(first: Jumps, first_place: Ints, second: Jumps, second_place: Ints, size: int) -> Jumps:
    """The jumps of one curve less another, on a joint grid of `size` times in which their own stand at `place`."""
    jumps = np.zeros((len(first.time) + len(second.time), 2 * first.size.shape[1]))
    jumps[: len(first.time), : first.size.shape[1]] = first.size
    jumps[len(first.time) :, first.size.shape[1] :] = -second.size
    pairs = (first, first_place), (second, second_place)
    common = [own.common[np.maximum(np.searchsorted(place, np.arange(size), "right") - 1, 0)] for own, place in pairs]
    time = np.concatenate([place[own.time] for own, place in pairs])
    return Jumps(time, np.concatenate([first.subject, second.subject]), jumps, np.hstack(common))
