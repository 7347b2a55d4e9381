"""Variances and simultaneous bands of a whole curve, from influence values given as jumps."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ..arrays import Bools, Floats, Ints, Matrix
from ..data.events import Units
from ..estimators.product_limit import Jumps, Nuisance
from ..kernels.jumps import BATCH, largest_perturbations, order_by_index, running_projection, running_variance
from ..kernels.kurtosis import squared_shares
from ..kernels.threads import each
from .parallel import progress_bar
from .sandwich import by_unit

Suprema = Callable[[Matrix], Floats]  # a curve's largest standardised error, for each column of multipliers
_TRANSPOSED = 512  # units at a time, which stay in the cache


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

    def suprema(self, std_error: Floats, within: Bools) -> Suprema:
        """Over the times `within`."""
        # An error that is round-off alone must not be standardised.
        places = np.flatnonzero(within & (std_error > 1e-6 * std_error.max()))
        scale = 1 / std_error[places, None]
        ends, common, size = self._ends[places], self._common[places] * scale, self._size.take(self._order, axis=0)

        def largest(multipliers: Matrix) -> Floats:
            out = np.zeros(BATCH)
            if self._nuisance is None:
                total = np.zeros((common.shape[1] + 1, BATCH))
                largest_perturbations(ends, self._unit, size, common, multipliers, total, out)
                return out
            influence, gradient = self._nuisance
            errors = _project(self._order, ends, self._unit, self._size, common, multipliers)
            errors += (gradient @ (influence.T @ multipliers))[places] * scale
            return np.asarray(np.abs(errors).max(axis=0, initial=0))

        return largest


def band_critical_values(
    curves: Sequence[Suprema], n_units: int, alpha: float, n: int, seed: int, progress: bool
) -> Floats:
    """Each curve's 1 - alpha quantile of its largest standardised error, from the same `n` sets of normal multipliers.

    Drawing is half of the work and cannot be split, so the next batch is drawn while the last is used.
    """
    rng, drawn, largest = np.random.default_rng(seed), np.empty((2, BATCH, n_units)), []
    multipliers = np.empty((n_units, BATCH))

    def use(batch: Matrix) -> None:
        for low in range(0, n_units, _TRANSPOSED):
            multipliers[low : low + _TRANSPOSED] = batch[:, low : low + _TRANSPOSED].T
        largest.append([suprema(multipliers) for suprema in curves])

    rng.standard_normal(out=drawn[0])
    with progress_bar(n, "bands", progress=progress) as advance:
        for number, done in enumerate(range(0, n, BATCH)):
            tasks: list[Callable[[], object]] = [partial(use, drawn[number % 2])]
            if done + BATCH < n:
                tasks.append(partial(rng.standard_normal, out=drawn[1 - number % 2]))
            each(lambda task: task(), tasks, 20 * multipliers.size)
            advance(min(BATCH, n - done))
    return np.asarray(np.quantile(np.hstack(largest)[:, :n], 1 - alpha, axis=1))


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
