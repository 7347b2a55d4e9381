"""Survival curves from a Cox model, with the variance of Tsiatis (1981), as R's `survfit` of a fit."""

import numpy as np

from recurrent._core.data.arrays import Floats, Ints, Matrix, compact, sums_before, totals
from recurrent._core.data.events import EventData
from recurrent._core.estimators.cox import CoxEstimate
from recurrent._core.estimators.residuals import SlotHazard, hazard_moments, row_weights
from recurrent._core.results.effects import linear_errors
from recurrent._core.results.regression import risk_of_new_rows
from recurrent._models.curves.results.survival_curves import Counts, Curve


def _counts(data: EventData, weight: Floats, rows: Ints) -> Counts:
    local, ranks = compact(np.append(data.start[rows], data.stop[rows]), len(data.times))
    (enter, leave), weight = np.split(local, 2), weight[rows]
    entries, exits = totals(enter, weight, len(ranks)), totals(leave, weight, len(ranks))
    events = totals(leave, weight * data.events[rows], len(ranks))
    censored = totals(leave, weight * (data.events[rows] == 0), len(ranks))
    at_risk = np.maximum(np.cumsum((exits - entries)[::-1])[::-1], 0)
    return Counts(data.times[ranks], at_risk, events, censored, len(np.unique(data.subject[rows])))


class CoxCurves:
    """The cumulative hazard of any covariates, and its standard error. `covariance` is that of the slopes."""

    def __init__(self, estimate: CoxEstimate, hazard: SlotHazard, covariance: Matrix) -> None:
        self._estimate, self._hazard, self._covariance = estimate, hazard, covariance
        self._variance, self._moments = hazard_moments(estimate.point)

    def at(self, x: Matrix, offset: Floats, stratum: Ints, times: Floats) -> tuple[Matrix, Matrix]:
        """For rows of standardised covariates, both as (rows, times)."""
        hazard, variance = np.empty((2, len(x), len(times)))
        for code in np.unique(stratum).tolist():
            rows, own = stratum == code, self._hazard.slots(code)
            place = self._hazard.passed(own, times)
            level, noise, moments = (
                sums_before(values[own])[place] for values in (self._hazard.jumps, self._variance, self._moments)
            )
            spread = linear_errors(x[rows], self._covariance)[:, None] * level
            cross = x[rows] @ self._covariance @ moments.T * level
            hazard[rows] = level
            variance[rows] = noise + spread**2 - 2 * cross + linear_errors(moments, self._covariance) ** 2
        risk = risk_of_new_rows(x @ self._estimate.slopes + offset)[:, None]
        return risk * hazard, risk * np.sqrt(np.maximum(variance, 0))

    def curves(self, x: Matrix, offset: Floats, stratum: Ints) -> list[Curve]:
        """Each row's curve, on its stratum's grid of times."""
        model, found = self._estimate.model, {}
        data, weight = model.layout.data, row_weights(model.layout, self._estimate.weights)
        for code in np.unique(stratum).tolist():
            members = np.arange(len(data)) if data.stratum is None else np.flatnonzero(data.stratum == code)
            counts, rows = _counts(data, weight, members), np.flatnonzero(stratum == code)
            values = self.at(x[rows], offset[rows], stratum[rows], counts.times)
            for row, hazard, error in zip(rows.tolist(), *values, strict=True):
                found[row] = Curve(counts, np.exp(-hazard), error, hazard, error)
        return [found[row] for row in range(len(x))]
