"""Weibull regression of a time: log T = x'b + scale * an extreme-value error, as in R's survreg."""

import numpy as np

from recurrent._core.arrays import Floats, Matrix, ratio, totals
from recurrent._core.estimators.covariates import Covariates
from recurrent._core.estimators.newton import Derivatives, identifiable, maximize
from recurrent.formulas import RecurrentError

from .parametric import LARGEST_LOG, HazardCurves, Sample


class WeibullTime:
    """Each stratum has its own intercept and scale. One without events has no hazard."""

    def __init__(self, sample: Sample, role: str) -> None:
        self.sample, self.time = sample, np.minimum(sample.lives.clock[sample.end], sample.limit)
        if (instant := sample.members & sample.event & (self.time == 0)).any():
            raise RecurrentError(
                f"A Weibull {role} model allows no {'death' if role == 'outcome' else 'censoring'} at time 0 "
                f"({sample.lives.rows.name_rows(instant)}). Use {role}_model='cox'."
            )

    def fit(self, case_weights: Floats) -> "WeibullCurves":
        return WeibullCurves(self, case_weights)


class WeibullCurves(HazardCurves):
    """With z = (log t - intercept - x'b) / scale, a subject's log-likelihood is event * (z - log scale) - exp(z).

    The parameters are the intercepts, b for standardised covariates, and the log scales.
    """

    def __init__(self, model: WeibullTime, case_weights: Floats) -> None:
        sample = model.sample
        super().__init__(sample.stratum)
        weight = sample.lives.weight * case_weights * (sample.members & (model.time > 0))
        self._has_events = totals(self.stratum, weight * sample.event, self.stratum.max() + 1) > 0
        self._place, self.maximum = np.cumsum(self._has_events) - 1, None
        self._n_strata, self._rows = (
            int(self._has_events.sum()),
            np.flatnonzero(weight * self._has_events[self.stratum]),
        )
        self._size = 2 * self._n_strata + sample.design.shape[1]
        if not self._n_strata:
            return
        rows, n_strata = self._rows, self._n_strata
        self._own, self._event = self._place[self.stratum[rows]], sample.event[rows]
        self._weight, time = weight[rows] / weight[rows].mean(), model.time[rows]
        self._covariates = Covariates.build(sample.design, rows)
        self._in_stratum = np.eye(n_strata)[self._own]
        self._x = np.hstack([self._in_stratum, self._covariates.x[:, 1:]])
        # Times are in units of each stratum's longest, so that no power of one overflows.
        self._unit = np.zeros(n_strata)
        np.maximum.at(self._unit, self._own, time)
        self._log_time = np.log(time / self._unit[self._own])
        start = np.zeros(self._size)
        exposure, events = (self._in_stratum.T @ (self._weight * v) for v in (np.exp(self._log_time), self._event))
        start[:n_strata] = np.log(exposure / events)  # the exponential model's
        free = np.append(identifiable((self._x.T * self._weight) @ self._x), np.ones(n_strata, dtype=bool))
        self.maximum = maximize(self._evaluate, start, self._evaluate(start), free, longest_step=2)
        self._slopes, log_scale = np.split(self.maximum.parameters, [-n_strata])
        self._shape = np.exp(-log_scale)

    def _terms(self, parameters: Floats) -> tuple[Floats, Floats, Matrix, Matrix]:
        """Each subject's log scale and z, minus z's derivatives, and its weighted score."""
        log_scale = parameters[-self._n_strata :][self._own]
        z = (self._log_time - self._x @ parameters[: -self._n_strata]) * np.exp(-log_scale)
        slope = np.hstack([self._x * np.exp(-log_scale)[:, None], self._in_stratum * z[:, None]])
        scores = slope * (np.exp(z) - self._event)[:, None]
        scores[:, -self._n_strata :] -= self._in_stratum * self._event[:, None]
        return log_scale, z, slope, scores * self._weight[:, None]

    def _evaluate(self, parameters: Floats) -> Derivatives:
        log_scale, z, slope, scores = self._terms(parameters)
        weight, hazard, n = self._weight, np.exp(z), self._n_strata
        information = (slope.T * (weight * hazard)) @ slope
        cross = (slope.T * (weight * (hazard - self._event))) @ self._in_stratum
        information[:, -n:] += cross
        information[-n:, :-n] += cross[:-n].T
        return Derivatives(float(weight @ (self._event * (z - log_scale) - hazard)), scores.sum(axis=0), information)

    def parameter_names(self, columns: list[str]) -> list[str]:
        return ["the intercept"] * self._n_strata + columns + ["the scale"] * self._n_strata

    def _design(self, stratum: int, x: Matrix) -> Matrix:
        intercepts = np.broadcast_to(np.arange(self._n_strata) == self._place[stratum], (len(x), self._n_strata))
        return np.hstack([intercepts, self._covariates.standardized(x)])

    def _log_risk(self, stratum: int, x: Matrix) -> Floats:
        return np.asarray(-self._shape[self._place[stratum]] * (self._design(stratum, x) @ self._slopes))

    def risk(self, stratum: int, x: Matrix) -> Floats:
        if not self._has_events[stratum]:
            return np.ones(len(x))
        return np.asarray(np.exp(np.minimum(self._log_risk(stratum, x), LARGEST_LOG)))

    def cumulative(self, stratum: int, times: Floats, *, through: bool = False) -> Floats:
        if not self._has_events[stratum]:
            return np.zeros(len(times))
        own = self._place[stratum]
        with np.errstate(over="ignore"):
            return np.asarray(np.minimum(ratio(times, self._unit[[own]]) ** self._shape[own], np.exp(LARGEST_LOG)))

    def gradient(
        self, stratum: int, x: Matrix, in_log_risk: Matrix, times: Floats, in_hazard: Matrix, *, through: bool = False
    ) -> Matrix:
        out, own = np.zeros((self._size, in_hazard.shape[1])), self._place[stratum]
        if self._has_events[stratum]:
            hazard = self.cumulative(stratum, times)
            in_log_shape = (hazard * np.log(np.where(hazard > 0, hazard, 1))) @ in_hazard
            out[: -self._n_strata] = -self._shape[own] * (self._design(stratum, x).T @ in_log_risk)
            out[own - self._n_strata] = -in_log_shape - self._log_risk(stratum, x) @ in_log_risk
        return out

    def influence(self, gradient: Matrix) -> Matrix:
        out = np.zeros((len(self.stratum), gradient.shape[1]))
        if self.maximum is not None:
            out[self._rows] = self._terms(self.maximum.parameters)[3] @ (self.maximum.inverse_information() @ gradient)
        return out
