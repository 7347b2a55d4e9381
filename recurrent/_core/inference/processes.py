"""Variances and simultaneous bands of a whole curve, from influence values given as jumps."""

import numpy as np

from ..data.arrays import Bools, Floats, Ints, Matrix, ratio
from ..data.events import Units
from ..estimators.product_limit import Jumps, Nuisance
from ..kernels.jumps import largest_perturbation, order_by_index, running_projection, running_variance
from ..kernels.kurtosis import squared_shares
from .sandwich import by_unit

_BATCH = 16  # sets of multipliers at a time


def _in_time_order(jumps: Jumps) -> tuple[Ints, Ints]:
    """The jumps up to time t are `order[:ends[t]]`."""
    order, ends = np.empty(len(jumps.time), np.int64), np.zeros(len(jumps.common) + 1, np.int64)
    order_by_index(jumps.time, ends, order)
    return order, ends


def _project(order: Ints, ends: Ints, unit: Ints, size: Matrix, common: Matrix, values: Matrix) -> Matrix:
    total, out = np.zeros((common.shape[1], values.shape[1])), np.zeros((len(common), values.shape[1]))
    running_projection(order, ends, unit, size, common, np.ascontiguousarray(values), total, out)
    return out


def project(jumps: Jumps, values: Matrix) -> Matrix:
    """At every time, the sum over subjects of the influence value times the subject's row of `values`."""
    order, ends = _in_time_order(jumps)
    return _project(order, ends, jumps.subject.take(order), jumps.size, jumps.common, values)


class InfluenceProcess:
    """The jumps in time order, by independent unit."""

    def __init__(self, jumps: Jumps, units: Units) -> None:
        self._order, self._ends = _in_time_order(jumps)
        self._unit, self._size = units.of_subject.take(jumps.subject).take(self._order), jumps.size
        self._common, self._n_units = jumps.common, len(units.labels)
        self._nuisance = jumps.nuisance and Nuisance(by_unit(jumps.nuisance.influence, units), jumps.nuisance.gradient)

    def _project(self, values: Matrix) -> Matrix:
        return _project(self._order, self._ends, self._unit, self._size, self._common, values)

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
        if self._nuisance is not None:
            influence, gradient = self._nuisance
            added = gradient * (2 * self._project(influence) + gradient @ (influence.T @ influence))
            variance = np.maximum(variance + added.sum(axis=1), 0)
        return np.sqrt(variance) if self._n_units > 1 else variance * np.nan

    def squared_shares(self, places: Ints) -> Floats:
        """At some ascending places on the grid, the sum of the squares of the units' shares of the variance.

        They are shares of the variance with any nuisance taken as known.
        """
        state, out = np.zeros((self._n_units, self._common.shape[1])), np.empty(len(places))
        squared_shares(self._order, self._ends[places], self._unit, self._size, self._common[places], state, out)
        return out

    def band_critical_value(self, std_error: Floats, within: Bools, alpha: float, n: int, seed: int) -> float:
        """The 1 - alpha quantile of the largest standardised error, from `n` sets of normal multipliers."""
        # An error that is round-off alone must not be standardised.
        within = within & (std_error > 1e-6 * std_error.max())
        scale, rng = ratio(within.astype(float), std_error)[:, None], np.random.default_rng(seed)
        if self._nuisance is not None:
            (influence, gradient), maxima = self._nuisance, []
            for done in range(0, n, _BATCH):
                multipliers = rng.standard_normal((min(_BATCH, n - done), self._n_units)).T
                errors = self._project(multipliers) + gradient @ (influence.T @ multipliers)
                maxima.append(np.abs(errors * scale).max(axis=0))
            return float(np.quantile(np.concatenate(maxima), 1 - alpha))
        common = self._common * scale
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
    latest = [np.maximum(np.searchsorted(place, np.arange(size), "right") - 1, 0) for _, place in pairs]
    common, nuisance = [first.common[latest[0]], second.common[latest[1]]], None
    if first.nuisance is not None and second.nuisance is not None:
        nuisance = Nuisance(
            np.hstack([first.nuisance.influence, -second.nuisance.influence]),
            np.hstack([first.nuisance.gradient[latest[0]], second.nuisance.gradient[latest[1]]]),
        )
    time = np.concatenate([place[own.time] for own, place in pairs])
    return Jumps(time, np.concatenate([first.subject, second.subject]), jumps, np.hstack(common), nuisance)
