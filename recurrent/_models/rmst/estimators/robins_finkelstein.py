"""Kaplan-Meier's curve in which everyone at risk at s weighs 1 / G(s- | x) (Robins and Finkelstein, 2000).

At each time of death, D is the weight of those who die and U that of the others at risk; the curve is the product of
U / (U + D).
"""

import numpy as np

from recurrent._core.arrays import Floats, Ints, Matrix, ratio, sums_from, totals
from recurrent._core.kernels.linear import group_sums

from ..data import Horizon
from .inverse_chances import InverseChances
from .learners import blocks
from .nuisance import ArmCurve, Fitting, HorizonFit, Nuisances, uncensored_chances
from .parametric import HazardCurves


class RobinsFinkelstein:
    """The estimator at one horizon."""

    def __init__(self, nuisances: Nuisances, horizon: Horizon) -> None:
        self.nuisances, self.horizon = nuisances, horizon
        self.censoring = [nuisances.censoring_model(horizon, arm) for arm in range(len(nuisances.lives.arms))]

    def fit(self, fitting: Fitting) -> HorizonFit:
        uncensored = np.ones((len(fitting.weight), 2))
        return HorizonFit([self._arm(fitting, arm, uncensored) for arm in range(len(self.censoring))], uncensored)

    def _arm(self, fitting: Fitting, arm: int, uncensored: Matrix) -> ArmCurve:
        """One arm's curve. Its subjects' rows of `uncensored` are filled in on the way."""
        nuisances, horizon, model, lives = self.nuisances, self.horizon, self.censoring[arm], self.nuisances.lives
        assert model is not None and nuisances.censoring is not None
        x, floor, weight = nuisances.censoring.x, nuisances.floor, fitting.weight * fitting.inverse_propensity
        members = lives.arm == arm
        steps = horizon.steps(members)
        times, m = lives.clock[steps], len(steps)
        dies = members & lives.died & np.isin(lives.end, steps)
        survived = np.searchsorted(steps, lives.end, side="right") - dies  # and so the step of a death
        surviving, groups = np.zeros(m), list[tuple[HazardCurves, list[_Stratum]]]()
        for fold in fitting.folds:
            curves, rows = fitting.fit_curves("censoring", model, fold), fold.held_out[members[fold.held_out]]
            uncensored[rows] = uncensored_chances(curves, x, horizon, rows)
            rows = rows[weight[rows] > 0]
            nuisances.inverse(uncensored[:, 0], weight > 0, "being uncensored")  # refuses a chance of 0
            if isinstance(curves, HazardCurves):
                strata = [_Stratum(curves, s, r, x[r], times, survived[r], floor) for s, r in curves.by_stratum(rows)]
                surviving += sum(stratum.surviving(weight) for stratum in strata)
                groups.append((curves, strata))
                continue
            for part in (rows[block] for block in blocks(len(rows), m)):
                at_risk = np.arange(m) < survived[part, None]
                surviving += weight[part] @ ratio(at_risk * 1.0, np.maximum(curves.before(x[part], steps), floor))
        own = weight * ratio(dies * 1.0, np.maximum(uncensored[:, 0], floor))
        dying = totals(survived, own, m + 1)[:m]
        heights = np.cumprod(np.append(1.0, 1 - ratio(dying, surviving + dying)))
        area_from = sums_from((horizon.widths(steps) * heights).T)
        if not fitting.with_influence:
            return ArmCurve(lives.rows.times[steps], heights, area_from[0], None)

        in_dying = -area_from[1:-1] * ratio(np.ones(1), surviving + dying)[:, None]
        in_surviving = -in_dying * ratio(dying, surviving)[:, None]
        in_log_death = own[:, None] * np.vstack([in_dying, 0 * area_from[:1]])[survived]
        in_log_weight, influence = in_log_death.copy(), np.zeros(in_log_death.shape)
        in_log_death[uncensored[:, 0] <= floor] = 0  # a truncated weight does not move with the model
        for curves, strata in groups:
            for stratum in strata:
                in_log_weight[stratum.rows] += weight[stratum.rows, None] * stratum.sums.over_times(in_surviving)
            if gradients := [stratum.gradient(weight, in_surviving, in_log_death) for stratum in strata]:
                influence += curves.influence(sum(gradients[1:], gradients[0]))
        influence += in_log_weight + fitting.through_propensity(in_log_weight)
        return ArmCurve(lives.rows.times[steps], heights, area_from[0], influence)


class _Stratum:
    """Subjects who share a censoring hazard. Each weighs exp(risk * hazard), or at most 1 / floor."""

    def __init__(
        self, curves: HazardCurves, stratum: int, rows: Ints, x: Matrix, times: Floats, survived: Ints, floor: float
    ) -> None:
        self.curves, self.stratum, self.rows, self.x, self.times = curves, stratum, rows, x, times
        self.risk, self.hazard = curves.risk(stratum, x), curves.cumulative(stratum, times)
        self.survived = survived
        self.sums = InverseChances(self.risk, self.hazard, survived, 1 / floor if floor else np.inf)

    def surviving(self, weight: Floats) -> Floats:
        """Their part of U."""
        return self.sums.over_subjects(weight[self.rows, None])[:, 0]

    def gradient(self, weight: Floats, in_surviving: Matrix, in_log_death: Matrix) -> Matrix:
        """In the censoring model's parameters, given derivatives in U and in the log weight of each death."""
        lifted, deaths = (weight[self.rows] * self.risk)[:, None], in_log_death[self.rows] * self.risk[:, None]
        in_log_risk = lifted * self.sums.over_times(in_surviving * self.hazard[:, None], capped=False)
        in_log_risk += deaths * np.append(self.hazard, 0)[self.survived, None]
        in_hazard = in_surviving * self.sums.over_subjects(lifted, capped=False)
        in_hazard += group_sums(self.survived, len(self.times) + 1, deaths)[:-1]
        return self.curves.gradient(self.stratum, self.x, in_log_risk, self.times, in_hazard)
