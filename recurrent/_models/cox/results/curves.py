"""Survival curves from a Cox model, with the variance of Tsiatis (1981), as R's `survfit` of a fit."""

import numpy as np

from recurrent._core.arrays import Floats, Ints, Matrix, compact, sums_before, totals
from recurrent._core.data.events import EventData
from recurrent._core.data.times import count_through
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
        self._counts: dict[int, Counts] = {}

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

    def between(
        self, x: Matrix, offset: Floats, stratum: Ints, start: Floats | None, stop: Floats
    ) -> tuple[Floats, Floats, Matrix]:
        """Each row's hazard over (start, stop], its variance at known slopes, and its gradient (rows, slopes).

        All three add over intervals that do not overlap.
        """
        sums = np.empty((len(x), 2 + x.shape[1]))
        for code in np.unique(stratum).tolist():
            rows, own = stratum == code, self._hazard.slots(code)
            running = sums_before(np.column_stack([self._hazard.jumps[own], self._variance[own], self._moments[own]]))
            sums[rows] = running[self._hazard.passed(own, stop[rows])]
            if start is not None:
                sums[rows] -= running[self._hazard.passed(own, start[rows])]
        risk = risk_of_new_rows(x @ self._estimate.slopes + offset)
        return risk * sums[:, 0], risk**2 * sums[:, 1], risk[:, None] * (x * sums[:, :1] - sums[:, 2:])

    def error(self, noise: Floats, gradient: Matrix) -> Floats:
        """The standard error of a hazard, from the last two values of `between`."""
        return np.asarray(np.sqrt(np.maximum(noise, 0) + linear_errors(gradient, self._covariance) ** 2))

    def _stratum_counts(self, code: int) -> Counts:
        if code not in self._counts:
            layout = self._estimate.model.layout
            data, weight = layout.data, row_weights(layout, self._estimate.weights)
            members = np.arange(len(data)) if data.stratum is None else np.flatnonzero(data.stratum == code)
            self._counts[code] = _counts(data, weight, members)
        return self._counts[code]

    def along(self, x: Matrix, offset: Floats, stratum: Ints, start: Floats, stop: Floats) -> Curve:
        """The curve of one subject who passes through these rows in turn. As in R, its clock is the time in them."""
        parts, elapsed = [np.zeros((5, 1))], np.append(0.0, np.cumsum(stop - start))
        owner = [np.zeros(1, dtype=np.int64)]
        for row, code in enumerate(stratum.tolist()):
            counts = self._stratum_counts(code)
            first, last = count_through(counts.times, np.array([start[row], stop[row]]))
            part = np.array([counts.times, counts.times, counts.at_risk, counts.events, counts.censored])[:, first:last]
            if last < len(counts.times) and stop[row] > part[0].max(initial=start[row]):  # the row ends between times
                part = np.column_stack([part, [stop[row], stop[row], counts.at_risk[last], 0, 0]])
            part[1] += elapsed[row] - start[row]
            parts.append(part)
            owner.append(np.full(part.shape[1], row))
        ends, clock, at_risk, events, censored = np.hstack(parts)
        ends[0], rows = start[0], np.concatenate(owner)
        whole = self.between(x, offset, stratum, start, stop)
        begun = self.between(x[rows], offset[rows], stratum[rows], start[rows], ends)
        hazard, noise, gradient = (sums_before(a)[rows] + b for a, b in zip(whole, begun, strict=True))
        error, subjects = self.error(noise, gradient), self._stratum_counts(int(stratum[0])).subjects
        return Curve(Counts(clock, at_risk, events, censored, subjects), np.exp(-hazard), error, hazard, error)

    def curves(self, x: Matrix, offset: Floats, stratum: Ints) -> list[Curve]:
        """Each row's curve, on its stratum's grid of times."""
        found = {}
        for code in np.unique(stratum).tolist():
            counts, rows = self._stratum_counts(code), np.flatnonzero(stratum == code)
            values = self.at(x[rows], offset[rows], stratum[rows], counts.times)
            for row, hazard, error in zip(rows.tolist(), *values, strict=True):
                found[row] = Curve(counts, np.exp(-hazard), error, hazard, error)
        return [found[row] for row in range(len(x))]
