"""The joint frailty model of Liu, Wolfe and Huang (2004), by maximum likelihood."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from recurrent._core.arrays import Bools, Floats, Matrix
from recurrent._core.estimators.base import Estimate
from recurrent._core.estimators.newton import Derivatives, Maximum, identifiable, invert
from recurrent._core.kernels.linear import transform
from recurrent.formulas import RecurrentError

from .likelihood import JointPoint, Likelihood
from .processes import Process
from .search import LARGEST_POWER, SMALLEST_VARIANCE, climb

_STEP, _STEP_FOR_VALUES, _STEP_FOR_A_START = 1e-8, 1e-7, 1e-5


class JointModel:
    """The estimator. `power` fixes alpha."""

    def __init__(self, events: Process, death: Process, power: float | None) -> None:
        self.processes, self.power, self.weight = (events, death), power, events.rows.subject_weight()
        second = events.n_slopes + events.n_shapes
        self.n_parameters = n = second + death.n_slopes + death.n_shapes + 2
        self.reported = np.r_[: events.n_slopes, second : second + death.n_slopes, n - 2, n - 1]
        self.scale = np.r_[events.covariates.scale, death.covariates.scale]

    def fit(self, case_weights: Floats | None = None, *, start: "JointEstimate | None" = None) -> "JointEstimate":
        weight = self.weight if case_weights is None else self.weight * case_weights
        for process, what in zip(self.processes, ("events", "deaths"), strict=True):
            if not weight @ process.counts > 0:
                raise RecurrentError(f"There are no {what} with a positive weight.")
        unit = float(weight[weight > 0].mean())
        likelihood = Likelihood(self.processes, weight / unit)
        with np.errstate(all="ignore"):
            return self._fit(likelihood, unit, start)

    def _fit(self, likelihood: Likelihood, unit: float, start: "JointEstimate | None") -> "JointEstimate":
        parameters = np.r_[np.zeros(self.n_parameters - 2), -np.inf, 1.0 if self.power is None else self.power]
        origin = JointPoint(likelihood, parameters, np.sign(likelihood.mass)).rebalanced()
        origin.profile(None, 0.0)
        slopes = identifiable(origin.information, np.abs(origin.unprofiled))
        free = np.r_[slopes[:-2], True, self.power is None]
        tolerance = _STEP if start is None else _STEP_FOR_VALUES
        if start is not None and start.is_interior and (start.top.free == free).all():
            point = JointPoint(likelihood, start.top.parameters, start.point.height * (likelihood.mass > 0))
            refit = JointEstimate(self, climb(point.rebalanced(), free, tolerance, start.point.response), unit, None)
            if refit.is_interior:
                return refit

        apart = climb(origin, slopes, _STEP_FOR_A_START)
        top = self._with_frailty(apart, free & ~apart.infinite, tolerance)
        if top is None:
            top = apart if apart.infinite.any() else climb(apart.point, slopes, tolerance)
        else:
            top = replace(top, free=free, infinite=top.infinite | apart.infinite)
        return JointEstimate(self, top, unit, apart.point)

    def _with_frailty(self, apart: Maximum[JointPoint], free: Bools, tolerance: float) -> Maximum[JointPoint] | None:
        """The maximum with a positive theta, or None if the fit without a frailty is no worse.

        A free power is tried at 1 and then at 0. If the likelihood falls with theta at both, neither the events nor
        their link with death show a frailty, and only death's own hazard could speak for a huge power.
        """
        point, weight = apart.point, apart.point.likelihood.weight
        (rate, hazard), (events, deaths) = [part.total for part in point.parts], [p.counts for p in self.processes]
        for alpha in (1.0, 0.0) if self.power is None else (self.power,):
            excess, variance = events - rate + alpha * (deaths - hazard), rate + alpha**2 * hazard
            if (twice_score := weight @ (excess**2 - variance)) > 0:
                theta = np.clip(twice_score / (weight @ variance**2), 1e-3, 2)
                begin = JointPoint(point.likelihood, np.r_[point.parameters[:-2], np.log(theta), alpha], point.height)
                held = climb(begin.rebalanced(), np.append(free[:-1], False), 0.2 if free[-1] else tolerance)
                top = climb(held.point, free, tolerance, held.point.response) if free[-1] else held
                if not top.converged or (top.point.theta >= SMALLEST_VARIANCE and top.point.loglik > point.loglik):
                    return top
        return None


class JointEstimate(Estimate):
    """`values` are the events' coefficients, death's, theta and alpha.

    `unit` is the mean weight, and `gain` the rise in log-likelihood over `apart`, the fit without a frailty, with
    weights that average 1.
    """

    def __init__(self, model: JointModel, top: Maximum[JointPoint], unit: float, apart: JointPoint | None) -> None:
        self.model, self.top, self.point, self.unit = model, top, top.point, unit
        self.gain = np.nan if apart is None else max(top.point.loglik - apart.loglik, 0.0)
        self.at_boundary = top.point.theta == 0
        self.power_runs_off = bool(top.free[-1] and (abs(top.point.alpha) >= LARGEST_POWER or top.infinite[-1]))
        self._free = np.append(top.free[:-1], top.free[-1] and not self.power_runs_off)

        at, theta = model.reported, float(np.exp(top.parameters[-2]))
        slopes = np.where(top.free[at[:-2]], top.parameters[at[:-2]] / model.scale, np.nan)
        self.values = np.r_[slopes, theta, np.clip(top.parameters[-1], -LARGEST_POWER, LARGEST_POWER)]
        self._jacobian = np.r_[1 / model.scale, theta, 1.0]
        derivatives = Derivatives(top.point.loglik, top.point.score[at], top.point.information[np.ix_(at, at)])
        converged = top.converged and not np.delete(top.infinite, at).any()  # or a shape has run off
        infinite = np.append(top.infinite[at[:-1]], False)
        self.maximum = Maximum(top.parameters[at], derivatives, self._free[at], converged, infinite)
        self.failure = self.maximum.failure

    @property
    def is_interior(self) -> bool:
        return not (self.failure or self.power_runs_off) and self.point.theta >= SMALLEST_VARIANCE

    @property
    def loglik(self) -> float:
        weight = self.point.likelihood.weight
        return self.unit * (self.point.loglik + sum(process.constant(weight) for process in self.model.processes))

    @cached_property
    def _inverse(self) -> Matrix:
        """The columns of the inverse profile information that give `values`."""
        with np.errstate(all="ignore"):
            self.point.profile(self.point.response, 1e-4)
        information = self.point.information
        inverse = invert(information, self._free) if np.isfinite(information).all() else np.nan * information
        return np.asarray(inverse[:, self.model.reported] * self._jacobian)

    @property
    def naive_covariance(self) -> Matrix:
        return np.asarray(self._jacobian[:, None] * self._inverse[self.model.reported] / self.unit)

    def _influence(self) -> Matrix:
        inverse = self._inverse  # first, as it makes the point's response accurate
        with np.errstate(all="ignore"):
            return transform(self.point.residuals() * self.point.likelihood.weight[:, None], inverse)
