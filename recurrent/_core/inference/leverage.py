"""The leverage correction of Mancl and DeRouen (2001), through a least-squares fit that stands in for an estimator.

A fit is drawn towards each cluster, so that cluster's residuals r are too small. With H its block of the hat matrix,
inverse(I - H) r is what they would be without it.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints, Matrix, ratio, sort_order, sums_before, totals
from ..data.events import Units
from ..estimators.newton import identifiable
from ..kernels.leverage import leave_out
from ..kernels.linear import gram, group_sums, transform


@dataclass(frozen=True, eq=False)
class WorkingFit:
    """Rows of a weighted regression on `x` (rows, p), with an intercept for each `group` if there are any.

    For a count, `weight` is the expected count and `residual` the observed less that, both times any case weight.
    """

    subject: Ints
    x: Matrix
    weight: Floats
    group: Ints | None = None
    residual: Floats | None = None


class Hat:
    """The hat matrix of a working fit, within each independent unit."""

    def __init__(self, fit: WorkingFit, units: Units) -> None:
        self._fit, x, weight = fit, fit.x, fit.weight
        self._unit, self._n_units = units.of_subject[fit.subject], len(units.labels)
        self._group, self._per_group = np.zeros(len(weight), dtype=np.int64), np.zeros(1)
        if fit.group is not None:
            self._group, size = fit.group, totals(fit.group, weight, 0)
            x = x - ratio(group_sums(fit.group, len(size), x, weight), size[:, None]).take(fit.group, axis=0)
            # An intercept that one unit has to itself is left out with that unit, and so changes nothing.
            owner = np.zeros(len(size), dtype=np.int64)
            owner[fit.group] = self._unit
            shared = totals(fit.group, self._unit != owner[fit.group], len(size)) > 0
            self._per_group = ratio(shared.astype(float), size)
        information = gram(x, weight) if x.shape[1] else np.empty((0, 0))
        free = identifiable(information, 1e3 * np.diag(information))
        self._root = np.zeros((len(free), int(free.sum())))  # root root' is the inverse information
        self._root[free] = np.linalg.inv(np.linalg.cholesky(information[np.ix_(free, free)])).T
        self._z = transform(x, self._root)

    def excess(self, residuals: Matrix) -> Matrix:
        """inverse(I - H) residuals, less the residuals, for each of their columns."""
        unit, out = self._unit, np.zeros(residuals.shape)
        order = np.arange(len(unit)) if (unit[1:] >= unit[:-1]).all() else sort_order(unit)
        bounds = sums_before(totals(unit, None, self._n_units)).astype(np.int64)
        work = np.empty(len(unit)), np.empty(self._z.shape[1]), np.empty(len(self._per_group))
        leave_out(bounds, order, self._z, self._group, self._per_group, self._fit.weight, residuals, *work, out)
        return out

    def coefficient_excess(self) -> Matrix:
        """What the correction adds to each unit's influence on the coefficients of x, as (units, p)."""
        assert self._fit.residual is not None
        excess = self.excess(self._fit.residual[:, None])[:, 0]
        return transform(group_sums(self._unit, self._n_units, self._z, excess), self._root.T)

    def inflation(self) -> Floats:
        """For each unit, 1 / (1 - h) with h its leverage on its own total."""
        weight = self._fit.weight
        excess = self.excess(weight[:, None])[:, 0]
        return 1 + ratio(totals(self._unit, excess, self._n_units), totals(self._unit, weight, self._n_units))
