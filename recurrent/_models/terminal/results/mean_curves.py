"""The result of `mcf`."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from recurrent._core.data.arguments import check_alpha, check_choice, check_count, check_horizon, read_seed, read_times
from recurrent._core.data.arrays import Bools, Floats, Ints, Matrix, totals
from recurrent._core.data.cohorts import Arms
from recurrent._core.data.times import count_before, count_through
from recurrent._core.estimators.product_limit import Jumps
from recurrent._core.inference.contrasts import ArmContrasts
from recurrent._core.inference.normal import critical_value, interval, quadratic_form
from recurrent._core.inference.processes import InfluenceProcess, difference_of
from recurrent._core.inference.sandwich import check_units, describe_variance, sandwich
from recurrent._core.kernels.threads import each
from recurrent._core.presentation import plots
from recurrent._core.presentation.facts import brief_facts, data_facts
from recurrent._core.presentation.summary import Summary
from recurrent._core.presentation.tables import Table, limit_names
from recurrent._core.results.arms import ArmComparison, Comparison
from recurrent._core.results.base import ChiSquareTest, Result
from recurrent._core.results.bootstrap import Bootstrap
from recurrent.formulas import RecurrentError, warn

from ..estimators.mean_function import MeanModel, weighted_differences

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TOO_FEW_EVENTS = 20


@dataclass(frozen=True, eq=False)
class _Curve:
    """A step function on a grid, with the times at which it moves."""

    times: Floats
    estimate: Floats
    std_error: Floats
    moves: Bools

    def place(self, times: Floats) -> Ints:
        return np.maximum(count_through(self.times, times) - 1, 0)

    def columns(self, times: Floats, place: Ints, critical: float, log: bool) -> dict[str, Floats]:
        estimate, std_error = self.estimate[place], self.std_error[place]
        low, high = interval(estimate, std_error, critical, log=log)
        return {"time": times, "estimate": estimate, "std_error": std_error, "conf_low": low, "conf_high": high}


class MeanCurves(Result):
    """The mean cumulative number of events over time, for each arm.

    Its frames have the columns `time`, `arm`, `estimate`, `std_error`, `conf_low` and `conf_high`, arm by arm.
    Intervals of a curve come from the log scale.
    """

    def __init__(self, about: Comparison, model: MeanModel) -> None:
        self._about, self._model, self._units, self.formula = about, model, about.arms.data.units, about.formula
        self._means = model.fit().curves[0]
        check_units(self._units)
        for alert in about.arms.lone_alerts():
            warn(alert)

    @property
    def _arms(self) -> Arms:
        return self._about.arms

    @cached_property
    def _curves(self) -> list[_Curve]:
        def curve(arm: int) -> _Curve:
            mean = self._means[arm]
            std_error = InfluenceProcess(mean.jumps(), self._units).std_error()
            if self._arms.lone[arm]:
                std_error[:] = np.nan
            return _Curve(mean.cohort.times, mean.mean, std_error, mean.increments > 0)

        return each(curve, range(len(self._means)), 20 * len(self._arms.data))

    def _frame(self, parts: dict[int, dict[str, Any]]) -> pd.DataFrame:
        columns = {name: np.concatenate([part[name] for part in parts.values()]) for name in next(iter(parts.values()))}
        arm = self._arms.labels[list(parts)].repeat([len(part["time"]) for part in parts.values()])
        return pd.DataFrame({"time": columns.pop("time"), "arm": arm, **columns}, copy=False)

    def _n_risk(self, arm: int, times: Floats) -> Ints:
        cohort = self._means[arm].cohort
        place = count_before(cohort.times, times)
        # At the very origin nobody is yet at risk on (start, stop], but a reader expects those who enter there.
        place[(place == 0) & (count_through(cohort.times, times) > 0)] = 1
        return np.append(cohort.at_risk(), 0).astype(np.int64)[place]

    def at(self, times: Any, *, alpha: float = 0.05) -> pd.DataFrame:
        """The curves at some times, with pointwise intervals and `n_risk`, the number of subjects at risk."""
        times, critical = read_times(times, "times"), critical_value(alpha)
        self._arms.check_horizon(times, "times")
        parts = [curve.columns(times, curve.place(times), critical, True) for curve in self._curves]
        return self._frame({arm: part | {"n_risk": self._n_risk(arm, times)} for arm, part in enumerate(parts)})

    def tidy(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """The curves at every event time, with pointwise intervals and `n_risk`."""
        critical, curves = critical_value(alpha), self._curves

        def columns(arm: int) -> dict[str, Any]:
            curve, mean, place = curves[arm], self._means[arm], np.flatnonzero(curves[arm].moves)
            n_risk = mean.cohort.at_risk() if self._arms.data.census.weighted else mean.at_risk
            return curve.columns(curve.times[place], place, critical, True) | {"n_risk": n_risk[place].astype(np.int64)}

        return self._frame(dict(enumerate(each(columns, range(len(curves)), 20 * len(self._arms.data)))))

    def _band(
        self,
        curve: _Curve,
        jumps: Jumps,
        usual: tuple[float, float],
        between: Any,
        alpha: float,
        n: int,
        seed: Any,
        log: bool,
    ) -> dict[str, Floats]:
        limits, end = np.array(usual) if between is None else read_times(between, "between"), usual[1]
        if limits.shape != (2,) or limits[0] > limits[1]:
            raise RecurrentError(f"between= takes a first and a last time, not {between!r}.")
        within = np.zeros(len(curve.times), dtype=bool)
        within[count_before(curve.times, limits[0]) : count_through(curve.times, min(limits[1], end))] = True
        within &= curve.moves
        process = InfluenceProcess(jumps, self._units)
        critical = process.band_critical_value(
            curve.std_error, within, check_alpha(alpha), check_count(n, "n", 100), read_seed(seed)
        )
        return curve.columns(curve.times[within], np.flatnonzero(within), max(critical, critical_value(alpha)), log)

    def bands(self, *, alpha: float = 0.05, between: Any = None, n: int = 1000, seed: int | None = 0) -> pd.DataFrame:
        """For each arm, limits that hold at many event times at once.

        Parameters
        ----------
        alpha
            0.05 gives 95% bands. Their width is proportional to the standard error.
        between
            The first and last time to cover. By default a band begins after 20 events, or a quarter of them if that
            is fewer, since the normal approximation fails before.
        n, seed
            The number of sets of normal multipliers on the influence values, and their seed.
        """
        parts = {}
        for arm, (curve, mean, end) in enumerate(zip(self._curves, self._means, self._arms.ends, strict=True)):
            events = mean.cohort.event_time
            skipped = min(_TOO_FEW_EVENTS, len(events) // 4)
            first = curve.times[np.partition(events, skipped)[skipped]] if len(events) else -np.inf
            parts[arm] = self._band(curve, mean.jumps(), (first, end), between, alpha, n, seed, True)
        return self._frame(parts)

    def difference(
        self,
        times: Any = None,
        *,
        alpha: float = 0.05,
        band: bool = False,
        between: Any = None,
        n: int = 1000,
        seed: int | None = 0,
    ) -> pd.DataFrame:
        """Each arm's curve less the first's, at `times` or at every event time that both are followed to.

        With `band=True` the limits are simultaneous, and `between`, `n` and `seed` are as for `bands`.
        """
        self._needs_arms("A difference")
        if band and times is not None:
            raise RecurrentError("A band covers every event time. Leave out times, and limit it with between=.")
        parts = {}
        for arm in range(1, len(self._arms)):
            curve, jumps = self._difference(arm)
            end = self._arms.ends[[0, arm]].min()
            if band:
                parts[arm] = self._band(curve, jumps, (-np.inf, end), between, alpha, n, seed, False)
                continue
            at = curve.times[curve.moves & (curve.times <= end)] if times is None else read_times(times, "times")
            if times is not None:
                check_horizon(at, "times", self._arms.horizons[[0, arm]].min())
            parts[arm] = curve.columns(at, curve.place(at), critical_value(alpha), False)
        return self._frame(parts)

    def _difference(self, arm: int) -> tuple[_Curve, Jumps]:
        own, first = self._means[arm], self._means[0]
        ranks = np.union1d(own.cohort.ranks, first.cohort.ranks)
        places = [np.searchsorted(ranks, mean.cohort.ranks) for mean in (own, first)]
        up, down = (
            totals(place, mean.increments, len(ranks)) for place, mean in zip(places, (own, first), strict=True)
        )
        jumps = difference_of(own.jumps(), places[0], first.jumps(), places[1], len(ranks))
        std_error = InfluenceProcess(jumps, self._units).std_error()
        return _Curve(self._arms.data.times[ranks], np.cumsum(up) - np.cumsum(down), std_error, up + down > 0), jumps

    def _needs_arms(self, what: str) -> None:
        if len(self._arms) < 2:
            raise RecurrentError(f"{what} needs two or more arms, as in '~ trt | cluster(id)'.")
        if self._arms.lone.any():
            raise RecurrentError(f"{what} needs a variance, and so more than one '{self._units.name}' in each arm.")

    def test(self, *, tau: Any = None) -> ChiSquareTest:
        """Ghosh and Lin's (2000) test that the curves are equal, with log-rank weights, up to `tau` or throughout."""
        self._needs_arms("The test")
        data = self._arms.data
        end = data.times[-1] if tau is None else read_times(tau, "tau").max()
        values, influence = weighted_differences(self._means, len(data.times), end)
        test = quadratic_form(values, sandwich(influence, self._units))
        if not test.df:
            raise RecurrentError("The curves cannot be tested: no event varies while two arms are at risk.")
        facts = [("Formula", self.formula), ("Up to", f"{end:g}"), ("Variance", describe_variance(self._units))]
        return ChiSquareTest("Ghosh-Lin test of equal mean functions", test, facts)

    def _usual_times(self) -> Floats:
        """A few round times that every arm is followed to."""
        origin, end = self._arms.origin, self._arms.ends.min()
        if not end > origin:
            return np.array([end])
        power = 10.0 ** np.floor(np.log10((end - origin) / 5))
        step = power * next(k for k in (1, 2, 5, 10, 20) if (end - origin) / (k * power) <= 6)
        times: Floats = np.arange(np.floor(origin / step) + 1, np.floor(end / step) + 1) * step
        return np.asarray(np.minimum(times, end))

    def bootstrap(
        self,
        n: int = 1000,
        *,
        times: Any = None,
        seed: int | None = None,
        n_jobs: int | None = None,
        progress: bool = True,
    ) -> Bootstrap:
        """Bootstrap the curves and their contrasts at `times`, by default those of the summary."""
        times = self._usual_times() if times is None else read_times(times, "times")
        self._arms.check_horizon(times, "times")
        model = ArmContrasts(replace(self._model, times=times), len(self._arms))
        comparison = ArmComparison(replace(self._about, times=times), model, model.fit())
        return comparison.bootstrap(n, seed=seed, n_jobs=n_jobs, progress=progress)

    def summary(self, *, times: Any = None, alpha: float = 0.05) -> Summary:
        """The counts in each arm, and the curves at `times` or at a few round ones."""
        about, (lower, upper) = self._about, limit_names(alpha)
        table = self.at(self._usual_times() if times is None else times, alpha=alpha)
        shown = {"arm": self._arms.name or "arm", "time": "time", "n_risk": "at risk", "estimate": "mean"}
        shown |= {"std_error": "robust se", "conf_low": lower, "conf_high": upper}
        means = table.assign(arm=table["arm"].astype(str))[list(shown)].rename(columns=shown)
        facts = [("Formula", about.formula), *about.facts, *data_facts(self._arms.data.census)]
        facts.append(("Variance", f"{describe_variance(self._units)}; pointwise intervals from the log scale"))
        return Summary(
            about.title,
            facts,
            [Table(self._arms.counts()), Table(means, about.quantity)],
            [*about.notes, *self._warnings()],
            table,
        )

    def _brief(self) -> Summary:
        last = {"followed to": self._arms.ends, "mean by then": [mean.mean[-1] for mean in self._means]}
        return Summary(
            self._about.title,
            brief_facts(self.formula, self._arms.data.census),
            [Table(self._arms.counts().assign(**last))],
            self._warnings(),
        )

    def plot(
        self,
        *,
        ax: "Axes | None" = None,
        interval: Literal["pointwise", "band"] | None = "pointwise",
        alpha: float = 0.05,
        at_risk: bool = True,
    ) -> "Axes":
        """The curves with pointwise intervals or simultaneous bands, and the numbers at risk. Returns the axes."""
        check_choice(interval, "interval", ("pointwise", "band", None))
        table = self.tidy(alpha=alpha)
        if interval == "band":
            table = table[["time", "arm", "estimate"]].merge(self.bands(alpha=alpha), how="left")
        table = table[["time", "arm", "estimate", *(["conf_low", "conf_high"] if interval else [])]]
        arms = self._arms
        curves = {
            label: from_origin(table[table["arm"] == label].drop(columns="arm"), arms.origin, end)
            for label, end in zip(arms.labels, arms.ends, strict=True)
        }
        kind = {"pointwise": "pointwise interval", "band": "simultaneous band", None: ""}[interval]
        label = self._about.quantity + (f"\n({100 * (1 - alpha):g}% {kind})" if kind else "")
        ax = plots.step_curves(ax, curves, self._about.time_name, label, arms.name)
        ax.set_ylim(bottom=0)
        if at_risk:
            ticks = plots.visible_ticks(ax)
            plots.numbers_at_risk(
                ax,
                ticks,
                {name: self._n_risk(a, np.array(ticks)).tolist() for a, name in enumerate(arms.labels)},
                arms.name,
            )
        return ax


def from_origin(steps: pd.DataFrame, origin: float, end: float) -> pd.DataFrame:
    """A rising step function, with `time` first, extended back to 0 at the origin and level to its end."""
    values: Matrix = np.vstack([np.zeros(steps.shape[1]), steps.to_numpy(dtype=float)])
    values = np.vstack([values, values[-1]])
    values[[0, -1], 0] = origin, end
    return pd.DataFrame(values, columns=steps.columns)
