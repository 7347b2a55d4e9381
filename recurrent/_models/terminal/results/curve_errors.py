"""The errors, bands and test of mean curves: plain, corrected for leverage, or by the jackknife."""

import math
from dataclasses import dataclass, replace

import numpy as np

from recurrent._core.arrays import Bools, Floats, Ints, Matrix, ratio, totals
from recurrent._core.data.cohorts import Arms
from recurrent._core.data.times import count_through
from recurrent._core.estimators.product_limit import Jumps
from recurrent._core.inference.leverage import Hat, WorkingFit
from recurrent._core.inference.normal import ChiSquare, FRatio, critical_value, interval, quadratic_form
from recurrent._core.inference.processes import InfluenceProcess, Suprema, difference_of
from recurrent._core.inference.sandwich import by_unit, sandwich
from recurrent._core.inference.small_sample import Correction, Recipe

from ..estimators.curve_refits import jackknife_curves, jackknife_sums
from ..estimators.mean_function import MeanEstimate, joint_grid, log_rank_weights, weighted_differences

# Degrees of freedom cost a pass over the units for each time, so large data have them at a few and interpolated.
_MOST_CELLS = 200_000
_FEWEST_KNOTS = 12


@dataclass(frozen=True, eq=False)
class Curve:
    """A step function on a grid, with the times at which it moves. `df` is None for the normal law."""

    times: Floats
    estimate: Floats
    std_error: Floats
    moves: Bools
    df: Floats | None = None

    def place(self, times: Floats) -> Ints:
        return np.maximum(count_through(self.times, times) - 1, 0)

    def columns(self, times: Floats, place: Ints, alpha: float, log: bool, least: float = 0.0) -> dict[str, Floats]:
        """With pointwise limits, or limits `least` standard errors away where that is wider."""
        estimate, std_error = self.estimate[place], self.std_error[place]
        critical = critical_value(alpha) if self.df is None else _t_values(alpha, self.df[place])
        low, high = interval(estimate, std_error, np.maximum(critical, least), log=log)
        columns = {"time": times, "estimate": estimate, "std_error": std_error, "conf_low": low, "conf_high": high}
        return columns if self.df is None else columns | {"df": self.df[place]}

    def band(self, within: Bools, alpha: float, log: bool, critical: float) -> dict[str, Floats]:
        """With degrees of freedom, a normal `critical` becomes the point of t, at their median, that has its tail."""
        if self.df is not None and critical > 0:
            critical = float(critical_value(math.erfc(critical / math.sqrt(2)), float(np.median(self.df[within]))))
        return self.columns(self.times[within], np.flatnonzero(within), alpha, log, critical)


def _t_values(alpha: float, df: Floats) -> Floats:
    """t's quantile is slow, and so smooth in 1 / df that a long run of them is interpolated, to about 1e-8."""
    if len(df) <= 4096:
        return np.asarray(critical_value(alpha, df))
    grid = np.linspace(df.max() ** -0.5, df.min() ** -0.5, 4096) ** 2
    return np.asarray(np.exp(np.interp(1 / df, grid, np.log(critical_value(alpha, 1 / grid)))))


class CurveErrors:
    """The sandwich. A curve is an arm's own or, with `less_first`, that less the first arm's."""

    correction: Correction | None = None

    def __init__(self, arms: Arms, estimate: MeanEstimate) -> None:
        self._arms, self._estimate, self._means, self._units = arms, estimate, estimate.curves[0], arms.data.units

    def _jumps(self, arm: int) -> Jumps:
        return self._estimate.jumps(self._means[arm])

    def _process(self, arm: int, less_first: bool) -> InfluenceProcess:
        jumps = self._jumps(arm)
        if less_first:
            ranks, (own, first) = joint_grid(self._means[arm], self._means[0])
            jumps = difference_of(jumps, own, self._jumps(0), first, len(ranks))
        return InfluenceProcess(jumps, self._units)

    def _spread(self, arm: int, less_first: bool, moves: Bools) -> tuple[Floats, Floats | None]:
        """The standard errors and their degrees of freedom."""
        return self._process(arm, less_first).std_error(), None

    def curve(self, arm: int, less_first: bool = False) -> Curve:
        mean = self._means[arm]
        times, estimate, moves = mean.cohort.times, mean.mean, mean.increments > 0
        if less_first:
            ranks, (own, first) = joint_grid(mean, self._means[0])
            up, down = totals(own, mean.increments, len(ranks)), totals(first, self._means[0].increments, len(ranks))
            times, estimate, moves = self._arms.data.times[ranks], np.cumsum(up) - np.cumsum(down), up + down > 0
        std_error, df = self._spread(arm, less_first, moves)
        return Curve(times, estimate, std_error * np.nan if self._arms.lone[arm] else std_error, moves, df)

    def suprema(self, arm: int, less_first: bool, curve: Curve, within: Bools) -> Suprema:
        process = self._process(arm, less_first)
        return process.suprema(curve.std_error if curve.df is None else process.std_error(), within)

    def test(self, tau: float) -> ChiSquare | FRatio:
        """Of equal curves up to tau."""
        f = log_rank_weights(self._means, len(self._arms.data.times), tau)
        values, influence = weighted_differences(self._means, f)
        return self._test(f, values, self._estimate.by_subject(influence))

    def _test(self, f: list[Matrix], values: Floats, influence: Matrix) -> ChiSquare | FRatio:
        return quadratic_form(values, sandwich(influence, self._units))


class LeverageErrors(CurveErrors):
    """A subject's influence is divided by 1 - h, where h is its unit's share of the weight in its arm."""

    correction: Correction

    def __init__(self, arms: Arms, estimate: MeanEstimate, recipe: Recipe) -> None:
        super().__init__(arms, estimate)
        n, weight = len(arms.of_subject), estimate.weight
        hat = Hat(WorkingFit(np.arange(n), np.empty((n, 0)), weight, arms.of_subject), self._units)
        self._inflation = 1 + arms.padded(ratio(hat.excess(weight[:, None])[:, 0], weight))
        self.correction = Correction(recipe, np.empty((len(self._units.labels), 0)), self._units.of_subject)

    def _jumps(self, arm: int) -> Jumps:
        jumps = super()._jumps(arm)
        np.multiply(jumps.size, self._inflation.take(jumps.subject)[:, None], out=jumps.size)
        if (nuisance := jumps.nuisance) is None:
            return jumps
        return jumps._replace(nuisance=nuisance._replace(influence=nuisance.influence * self._inflation[:, None]))

    def _spread(self, arm: int, less_first: bool, moves: Bools) -> tuple[Floats, Floats | None]:
        process, knots, of_subject = self._process(arm, less_first), np.flatnonzero(moves), self._arms.of_subject
        members = ((of_subject == arm) | (less_first & (of_subject == 0))) & (self._estimate.weight > 0)
        n_units = max(int(np.count_nonzero(np.bincount(self._units.of_subject[np.flatnonzero(members)]))), 2)
        if not len(knots):
            return process.std_error(), np.full(len(moves), n_units - 1.0)
        so_far, numbers = np.cumsum(moves), np.arange(len(knots))
        if len(knots) > (most := max(_MOST_CELLS // len(self._units.labels), _FEWEST_KNOTS)):
            # Closer at first, where each event matters more.
            numbers = np.unique(np.rint(np.linspace(0, 1, most) ** 3 * (len(knots) - 1)).astype(np.int64))
        among_members = replace(self.correction, deviations=np.empty((n_units, 0)))
        df = among_members._df(1, process.squared_shares(knots[numbers]))
        return process.std_error(), np.interp(so_far, numbers + 1, df)

    def _test(self, f: list[Matrix], values: Floats, influence: Matrix) -> ChiSquare | FRatio:
        deviations = by_unit(influence * self._inflation[:, None], self._units)
        return replace(self.correction, deviations=deviations).test(values)


class JackknifeErrors(LeverageErrors):
    """Errors from refits. Those are not kept, so a band takes its correlation over time from the influence values."""

    def __init__(self, arms: Arms, estimate: MeanEstimate, recipe: Recipe) -> None:
        super().__init__(arms, estimate, recipe)
        correction, self._errors = jackknife_curves(arms, estimate, recipe)
        self.correction = replace(correction, recipe=recipe)

    def _spread(self, arm: int, less_first: bool, moves: Bools) -> tuple[Floats, Floats | None]:
        return self._errors[arm + less_first * (len(self._means) - 1)], self.correction._df(1, np.ones(len(moves)))

    def _test(self, f: list[Matrix], values: Floats, influence: Matrix) -> ChiSquare | FRatio:
        return jackknife_sums(self._arms, self._estimate, f, self.correction.recipe).test(values)
