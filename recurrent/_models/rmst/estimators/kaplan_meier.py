"""Kaplan-Meier's curve, with subjects weighted by 1 / P(arm | x), by D / G(y-), by both or by neither."""

import numpy as np

from recurrent._core.arrays import Floats, Ints, Matrix, sums_from
from recurrent._core.data.cohorts import Cohort, split_cohorts
from recurrent._core.estimators.product_limit import ProductLimit

from ..data import Horizon
from .nuisance import ArmCurve, Fitting, HorizonFit, Nuisances, uncensored_chances
from .parametric import HazardCurves


def product_limit(horizon: Horizon, cohort: Cohort, steps: Ints, weight: Floats) -> tuple[Floats, Floats, Matrix]:
    """The heights and wanted values of a cohort's curve, and the values' derivatives in each log weight.

    The derivative is minus the sum over steps of (area after) dM / survivors, whose squares add up to Greenwood's
    variance.
    """
    curve, place = ProductLimit(cohort, weight), np.searchsorted(cohort.ranks, steps)
    heights = np.append(1.0, curve.survival[place])
    area_from = sums_from((horizon.widths(steps) * heights).T)
    loss = np.zeros((area_from.shape[1], len(cohort.times)))
    loss[:, place] = area_from[1:-1].T * curve.per_event(True)[place]
    return heights, area_from[0], np.column_stack([-curve.integral(f) for f in loss])


class WeightedKaplanMeier:
    """The estimator at one horizon."""

    def __init__(self, nuisances: Nuisances, horizon: Horizon) -> None:
        self.nuisances, self.horizon = nuisances, horizon
        self.cohorts = split_cohorts(nuisances.lives.rows, nuisances.lives.arm, len(nuisances.lives.arms))
        self.censoring = [nuisances.censoring_model(horizon, arm) for arm in range(len(nuisances.lives.arms))]

    def fit(self, fitting: Fitting) -> HorizonFit:
        uncensored = None if self.nuisances.censoring is None else np.ones((len(fitting.weight), 2))
        return HorizonFit([self._arm(fitting, arm, uncensored) for arm in range(len(self.censoring))], uncensored)

    def _arm(self, fitting: Fitting, arm: int, uncensored: Matrix | None) -> ArmCurve:
        """One arm's curve. Its subjects' rows of `uncensored` are filled in on the way."""
        nuisances, horizon, model = self.nuisances, self.horizon, self.censoring[arm]
        members, weight = nuisances.lives.arm == arm, fitting.weight * fitting.inverse_propensity
        fits = []
        if model is not None:
            assert uncensored is not None and nuisances.censoring is not None
            x = nuisances.censoring.x
            for fold in fitting.folds:
                curves, rows = fitting.fit_curves("censoring", model, fold), fold.held_out[members[fold.held_out]]
                uncensored[rows] = uncensored_chances(curves, x, horizon, rows)
                if isinstance(curves, HazardCurves):
                    fits.append((curves, rows[uncensored[rows, 0] > nuisances.floor]))
            weight *= nuisances.inverse(uncensored[:, 0], members & horizon.complete & (weight > 0), "being uncensored")
        steps = horizon.steps(members)
        heights, values, in_log_weight = product_limit(horizon, self.cohorts[arm], steps, weight)
        if not fitting.with_influence:
            return ArmCurve(nuisances.lives.rows.times[steps], heights, values, None)
        influence = in_log_weight + fitting.through_propensity(in_log_weight)
        for curves, rows in fits:  # the log weight gains risk * hazard
            time, gradients = horizon.time, []
            for stratum, own in curves.by_stratum(rows):
                in_hazard = in_log_weight[own] * curves.risk(stratum, x[own])[:, None]
                in_log_risk = in_hazard * curves.cumulative(stratum, time[own])[:, None]
                gradients.append(curves.gradient(stratum, x[own], in_log_risk, time[own], in_hazard))
            if gradients:
                influence += curves.influence(sum(gradients[1:], gradients[0]))
        return ArmCurve(nuisances.lives.rows.times[steps], heights, values, influence)
