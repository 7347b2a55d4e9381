"""The result of `mcf`."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from recurrent._core.arrays import Bools, Floats, Ints, Matrix
from recurrent._core.data.arguments import check_alpha, check_choice, check_count, check_horizon, read_seed, read_times
from recurrent._core.data.cohorts import Arms
from recurrent._core.data.events import Units
from recurrent._core.data.times import count_before, count_through
from recurrent._core.inference.contrasts import ArmContrasts
from recurrent._core.inference.processes import band_critical_values
from recurrent._core.inference.sandwich import check_units, describe_variance
from recurrent._core.inference.small_sample import Recipe
from recurrent._core.kernels.threads import each
from recurrent._core.presentation import plots
from recurrent._core.presentation.facts import brief_facts, data_facts
from recurrent._core.presentation.summary import Summary
from recurrent._core.presentation.tables import Table, limit_names
from recurrent._core.results.arms import ArmComparison, Comparison
from recurrent._core.results.base import ChiSquareTest
from recurrent._core.results.bootstrap import Bootstrap
from recurrent._core.results.small_sample import Correctable
from recurrent.formulas import RecurrentError, warn

from ..estimators.mean_function import MeanModel
from ..estimators.weighted_means import MOST_KNOTS, WeightedMeanEstimate
from .comparison import usual_recipe
from .curve_errors import Curve, CurveErrors, JackknifeErrors, LeverageErrors

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TOO_FEW_EVENTS = 20


class MeanCurves(Correctable):
    """The mean cumulative number of events over time, for each arm.

    Its frames have the columns `time`, `arm`, `estimate`, `std_error`, `conf_low` and `conf_high`, arm by arm.
    Intervals of a curve come from the log scale. After `small_sample()` they have `df` too, which varies with time.
    """

    _noun, _scale = "mean", "log"  # what a curve's height is, and where its intervals come from

    def __init__(self, about: Comparison, model: MeanModel) -> None:
        self._about, self._model, self._units, self.formula = about, model, about.arms.data.units, about.formula
        self._estimate = model.fit()
        self._means, self._errors = self._estimate.curves[0], CurveErrors(about.arms, self._estimate)
        check_units(self._units)
        for alert in about.arms.lone_alerts():
            warn(alert)

    @property
    def _arms(self) -> Arms:
        return self._about.arms

    @property
    def _independent(self) -> Units:
        return self._units

    def _usual_recipe(self) -> Recipe:
        return usual_recipe(self._model)

    def _correct(self, recipe: Recipe) -> None:
        kind = JackknifeErrors if recipe.method == "jackknife" else LeverageErrors
        self._errors = kind(self._arms, self._estimate, recipe)
        self._correction = self._errors.correction

    def _variance(self) -> str:
        return describe_variance(self._units) if self._correction is None else self._correction.describe(self._units)

    @cached_property
    def _curves(self) -> list[Curve]:
        return each(self._errors.curve, range(len(self._means)), 20 * len(self._arms.data))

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
        times, alpha = read_times(times, "times"), check_alpha(alpha)
        self._arms.check_horizon(times, "times")
        parts = [curve.columns(times, curve.place(times), alpha, True) for curve in self._curves]
        return self._frame({arm: part | {"n_risk": self._n_risk(arm, times)} for arm, part in enumerate(parts)})

    def tidy(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """The curves at every event time, with pointwise intervals and `n_risk`."""
        alpha, curves = check_alpha(alpha), self._curves
        weighted = self._arms.data.census.weighted or isinstance(self._estimate, WeightedMeanEstimate)

        def columns(arm: int) -> dict[str, Any]:
            curve, mean, place = curves[arm], self._means[arm], np.flatnonzero(curves[arm].moves)
            n_risk = mean.cohort.at_risk() if weighted else mean.at_risk
            return curve.columns(curve.times[place], place, alpha, True) | {"n_risk": n_risk[place].astype(np.int64)}

        return self._frame(dict(enumerate(each(columns, range(len(curves)), 20 * len(self._arms.data)))))

    def _bands(
        self, spans: dict[int, tuple[float, float]], less_first: bool, between: Any, alpha: float, n: int, seed: Any,
        progress: bool,
    ) -> pd.DataFrame:  # fmt: skip
        """`spans` holds each arm's first and last time, unless `between` narrows them."""
        curves = {arm: self._errors.curve(arm, True) if less_first else self._curves[arm] for arm in spans}
        within = {arm: _within(curves[arm], span, between) for arm, span in spans.items()}
        alpha, n, seed = check_alpha(alpha), check_count(n, "n", 100), read_seed(seed)
        suprema = [self._errors.suprema(arm, less_first, curves[arm], within[arm]) for arm in spans]
        critical = zip(
            spans, band_critical_values(suprema, len(self._units.labels), alpha, n, seed, progress), strict=True
        )
        return self._frame({arm: curves[arm].band(within[arm], alpha, not less_first, c) for arm, c in critical})

    def bands(
        self, *, alpha: float = 0.05, between: Any = None, n: int = 1000, seed: int | None = 0, progress: bool = True
    ) -> pd.DataFrame:
        """For each arm, limits that hold at many event times at once.

        Parameters
        ----------
        alpha
            0.05 gives 95% bands. Their width is proportional to the standard error, but never below the pointwise.
        between
            The first and last time to cover. By default a band begins after 20 events, or a quarter of them if that
            is fewer, since the normal approximation fails before.
        n, seed
            The number of sets of normal multipliers on the influence values, and their seed.
        progress
            Whether a long run shows a progress bar.
        """
        spans = {}
        for arm, (curve, mean, end) in enumerate(zip(self._curves, self._means, self._arms.ends, strict=True)):
            events = mean.cohort.event_time
            skipped = min(_TOO_FEW_EVENTS, len(events) // 4)
            first = curve.times[np.partition(events, skipped)[skipped]] if len(events) else -np.inf
            spans[arm] = first, end
        return self._bands(spans, False, between, alpha, n, seed, progress)

    def difference(
        self,
        times: Any = None,
        *,
        alpha: float = 0.05,
        band: bool = False,
        between: Any = None,
        n: int = 1000,
        seed: int | None = 0,
        progress: bool = True,
    ) -> pd.DataFrame:
        """Each arm's curve less the first's, at `times` or at every event time that both are followed to.

        With `band=True` the limits are simultaneous, and `between`, `n`, `seed` and `progress` are as for `bands`.
        """
        self._needs_arms("A difference")
        if band and times is not None:
            raise RecurrentError("A band covers every event time. Leave out times, and limit it with between=.")
        ends, parts = {arm: self._arms.ends[[0, arm]].min() for arm in range(1, len(self._arms))}, {}
        if band:
            return self._bands(
                {arm: (-np.inf, end) for arm, end in ends.items()}, True, between, alpha, n, seed, progress
            )
        for arm, end in ends.items():
            curve = self._errors.curve(arm, less_first=True)
            at = curve.times[curve.moves & (curve.times <= end)] if times is None else read_times(times, "times")
            if times is not None:
                check_horizon(at, "times", self._arms.horizons[[0, arm]].min())
            parts[arm] = curve.columns(at, curve.place(at), alpha, False)
        return self._frame(parts)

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
        test = self._errors.test(end)
        if not test.df:
            raise RecurrentError("The curves cannot be tested: no event varies while two arms are at risk.")
        facts = [("Formula", self.formula), ("Up to", f"{end:g}"), ("Variance", self._variance())]
        return ChiSquareTest("Ghosh-Lin test of equal mean functions", test, facts)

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
        times = round_times(self._arms) if times is None else read_times(times, "times")
        self._arms.check_horizon(times, "times")
        model = ArmContrasts(replace(self._model, times=times), len(self._arms))
        comparison = ArmComparison(replace(self._about, times=times), model, model.fit())
        return comparison.bootstrap(n, seed=seed, n_jobs=n_jobs, progress=progress)

    def summary(self, *, times: Any = None, alpha: float = 0.05) -> Summary:
        """The counts in each arm, and the curves at `times` or at a few round ones."""
        about, (lower, upper) = self._about, limit_names(alpha)
        table = self.at(round_times(self._arms) if times is None else times, alpha=alpha)
        shown = {"arm": self._arms.name or "arm", "time": "time", "n_risk": "at risk", "estimate": self._noun}
        shown |= {"std_error": "robust se", "conf_low": lower, "conf_high": upper}
        shown |= {"df": "df"} if "df" in table else {}
        means = table.assign(arm=table["arm"].astype(str))[list(shown)].rename(columns=shown)
        facts = [("Formula", about.formula), *about.facts, *data_facts(self._arms.data.census)]
        facts.append(("Variance", f"{self._variance()}; pointwise intervals from the {self._scale} scale"))
        advice = self._small_sample_advice(len(self._arms), smallest=np.bincount(self._arms.of_subject).min())
        return Summary(
            about.title,
            facts,
            [Table(self._arms.counts()), Table(means, about.quantity)],
            [*about.notes, *self._approximations(), *advice, *self._warnings()],
            table,
        )

    def _approximations(self) -> list[str]:
        estimate, refitted = self._estimate, isinstance(self._errors, JackknifeErrors)
        if refitted or not isinstance(estimate, WeightedMeanEstimate) or not estimate.is_interpolated():
            return []
        return [
            f"What the Cox model of the weights adds to the errors is exact at {MOST_KNOTS} event times of each arm, "
            "and interpolated between them."
        ]

    def _brief(self) -> Summary:
        last = {"followed to": self._arms.ends, f"{self._noun} by then": [mean.mean[-1] for mean in self._means]}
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


def _within(curve: Curve, usual: tuple[float, float], between: Any) -> Bools:
    """The times at which a curve moves, `between` two times or in its usual span."""
    limits = np.array(usual) if between is None else read_times(between, "between")
    if limits.shape != (2,) or limits[0] > limits[1]:
        raise RecurrentError(f"between= takes a first and a last time, not {between!r}.")
    within = np.zeros(len(curve.times), dtype=bool)
    within[count_before(curve.times, limits[0]) : count_through(curve.times, min(limits[1], usual[1]))] = True
    return within & curve.moves


def round_times(arms: Arms) -> Floats:
    """A few round times that every arm is followed to."""
    origin, end = arms.origin, arms.ends.min()
    if not end > origin:
        return np.array([end])
    power = 10.0 ** np.floor(np.log10((end - origin) / 5))
    step = power * next(k for k in (1, 2, 5, 10, 20) if (end - origin) / (k * power) <= 6)
    times: Floats = np.arange(np.floor(origin / step) + 1, np.floor(end / step) + 1) * step
    return np.asarray(np.minimum(times, end))


def from_origin(steps: pd.DataFrame, origin: float, end: float) -> pd.DataFrame:
    """A rising step function, with `time` first, extended back to 0 at the origin and level to its end."""
    values: Matrix = np.vstack([np.zeros(steps.shape[1]), steps.to_numpy(dtype=float)])
    values = np.vstack([values, values[-1]])
    values[[0, -1], 0] = origin, end
    return pd.DataFrame(values, columns=steps.columns)
