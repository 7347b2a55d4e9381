"""The result of `survfit`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from recurrent._core.arrays import Floats, Ints
from recurrent._core.data.arguments import check_choice, check_horizon, read_times
from recurrent._core.data.times import count_before, count_through
from recurrent._core.inference.normal import critical_value, interval
from recurrent._core.presentation import plots
from recurrent._core.presentation.summary import Facts, Summary
from recurrent._core.presentation.tables import Table, limit_names
from recurrent._core.results.base import Result
from recurrent.formulas import RecurrentError

from ..estimators import restricted_mean

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ConfType = Literal["log", "log-log", "plain", "logit", "arcsin"]
Kind = Literal["survival", "event", "cumhaz"]
CONF_TYPES = ("log", "log-log", "plain", "logit", "arcsin")
CONF_TYPES_OR_NONE = (*CONF_TYPES, "none")
_QUANTITIES = {"survival": "Survival probability", "event": "Probability of the event", "cumhaz": "Cumulative hazard"}
_MEAN_ERROR = (
    "The restricted mean's standard error is Greenwood's, as in R: it takes no account of clusters, sampling weights "
    "or a model's coefficients."
)


@dataclass(frozen=True, eq=False)
class Counts:
    """A group's (weighted) numbers on a grid of times, whose first lies before any event and may be -inf."""

    times: Floats
    at_risk: Floats
    events: Floats
    censored: Floats
    subjects: int

    def place(self, times: Floats) -> Ints:
        return np.maximum(count_through(self.times, times) - 1, 0)

    def n_risk(self, times: Floats) -> Floats:
        place = count_before(self.times, times)
        # At the very origin nobody is yet at risk on (start, stop], but a reader expects those who enter there.
        place[(place == 0) & (count_through(self.times, times) > 0)] = 1
        return np.asarray(np.append(self.at_risk, 0)[place])


@dataclass(frozen=True, eq=False)
class Curve:
    """Survival and the cumulative hazard on the grid of `counts`. `log_error` is the standard error of log survival."""

    counts: Counts
    survival: Floats
    log_error: Floats
    hazard: Floats
    hazard_error: Floats

    def columns(self, place: Ints, kind: str, conf_type: str, alpha: float) -> dict[str, Floats]:
        check_choice(kind, "kind", tuple(_QUANTITIES))
        if kind == "cumhaz":
            estimate, error = self.hazard[place], self.hazard_error[place]
            low, high = interval(estimate, error, critical_value(alpha), log=True)
            if conf_type == "none":
                low, high = np.full((2, len(place)), np.nan)
        else:
            estimate = self.survival[place]
            log_error = np.where(estimate > 0, self.log_error[place], np.nan)
            error, (low, high) = (
                estimate * log_error,
                survival_limits(estimate, critical_value(alpha) * log_error, conf_type),
            )
            if kind == "event":
                estimate, low, high = 1 - estimate, 1 - high, 1 - low
        return {"estimate": estimate, "std_error": error, "conf_low": low, "conf_high": high}


def survival_limits(s: Floats, width: Floats, conf_type: str) -> tuple[Floats, Floats]:
    """Limits of survival `s` from one of R's scales, given the half-width of the interval of log s."""
    if conf_type == "none":
        return np.full_like(s, np.nan), np.full_like(s, np.nan)
    signed = np.array([[-1.0], [1.0]]) * width
    with np.errstate(all="ignore"):
        if conf_type == "log":
            limits = s * np.exp(signed)
        elif conf_type == "plain":
            limits = s * (1 + signed)
        elif conf_type == "log-log":
            limits = s ** np.exp(signed / np.log(s))
        elif conf_type == "logit":
            limits = 1 / (1 + (1 - s) / s * np.exp(-signed / (1 - s)))
        else:
            limits = np.sin(np.clip(np.arcsin(np.sqrt(s)) + signed / 2 * np.sqrt(s / (1 - s)), 0, np.pi / 2)) ** 2
    low, high = np.where(s == 1, 1.0, np.clip(limits, 0, 1))
    return low, high


def _crossing(times: Floats, curve: Floats, level: float) -> float:
    """When a curve first falls to a level; the middle of the stretch, if it runs along it."""
    reached, below = np.flatnonzero(curve <= level + 1.5e-8), np.flatnonzero(curve < level - 1.5e-8)
    return float(times[reached[0]] + times[below[0] if len(below) else -1]) / 2 if len(reached) else np.nan


@dataclass(frozen=True, eq=False)
class CurvesDescription:
    """The curves in words. `name` is what the `labels` are values of, or None for a single curve."""

    title: str
    formula: str
    name: str | None
    labels: pd.Index
    facts: Facts
    time_name: str
    conf_type: str
    observed: bool = True


class SurvivalCurves(Result):
    """A survival curve for each arm, with pointwise intervals.

    Its frames have the columns `time`, `arm`, `estimate`, `std_error`, `conf_low`, `conf_high` and `n_risk`, arm by
    arm. `kind` is "survival", "event" (1 - survival) or "cumhaz" (the cumulative hazard, with intervals from the log
    scale). Where survival has reached 0 its standard error and limits are NaN, as in R. With `conf_type="none"`
    every limit is NaN.
    """

    def __init__(self, about: CurvesDescription, curves: list[Curve]) -> None:
        self._about, self._curves, self.formula = about, curves, about.formula

    def _frame(self, parts: list[dict[str, Any]]) -> pd.DataFrame:
        columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        for name in {"n_risk", "n_event", "n_censor"} & set(columns):
            if (columns[name] == np.rint(columns[name])).all():
                columns[name] = columns[name].astype(np.int64)
        first = next(iter(columns))
        arm = self._about.labels.repeat([len(part[first]) for part in parts])
        return pd.DataFrame({first: columns.pop(first), "arm": arm, **columns})

    def _check_follow_up(self, times: Floats, argument: str, extend: bool) -> None:
        check_choice(extend, "extend", (True, False))
        if not extend:
            about = self._about
            ends = np.array([curve.counts.times[-1] if curve.survival[-1] else np.inf for curve in self._curves])
            whose = f" of {about.name} = {about.labels[int(ends.argmin())]}" if about.name else ""
            check_horizon(times, argument, ends.min(), f"{whose} (extend=True carries the curve on)")

    def at(self, times: Any, *, kind: Kind = "survival", alpha: float = 0.05, extend: bool = False) -> pd.DataFrame:
        """The curves at some times. A time beyond an arm's follow-up is refused, unless `extend` carries it level."""
        times, about, parts = read_times(times, "times"), self._about, []
        self._check_follow_up(times, "times", extend)
        for curve in self._curves:
            columns = curve.columns(curve.counts.place(times), kind, about.conf_type, alpha)
            parts.append({"time": times, **columns, "n_risk": curve.counts.n_risk(times)})
        return self._frame(parts)

    def tidy(self, *, kind: Kind = "survival", alpha: float = 0.05) -> pd.DataFrame:
        """The curves at every time of an event or a censoring, with `n_event` and `n_censor` too."""
        parts = []
        for curve in self._curves:
            counts = curve.counts
            place = np.flatnonzero(counts.events + counts.censored > 0)
            numbers = {"n_risk": counts.at_risk, "n_event": counts.events, "n_censor": counts.censored}
            columns = curve.columns(place, kind, self._about.conf_type, alpha)
            parts.append({"time": counts.times[place], **columns, **{k: v[place] for k, v in numbers.items()}})
        return self._frame(parts)

    def quantile(self, probs: Any = (0.25, 0.5, 0.75), *, alpha: float = 0.05) -> pd.DataFrame:
        """The times by which these shares have had the event: `prob`, `arm`, `estimate`, `conf_low` and `conf_high`.

        The limits are where the curve's limits cross (Brookmeyer and Crowley, 1982). NaN means not reached.
        """
        probs, parts = read_times(probs, "probs"), []
        if not ((probs > 0) & (probs <= 1)).all():
            raise RecurrentError(f"probs must be above 0 and at most 1, not {probs.tolist()}.")
        for curve in self._curves:
            times = curve.counts.times
            columns = curve.columns(np.arange(len(times)), "survival", self._about.conf_type, alpha)
            del columns["std_error"]
            parts.append({"prob": probs} | {k: [_crossing(times, v, 1 - p) for p in probs] for k, v in columns.items()})
        return self._frame(parts)

    def median(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """Each arm's median time: `arm`, `estimate`, `conf_low` and `conf_high`. NaN means not reached."""
        return self.quantile(0.5, alpha=alpha).drop(columns="prob")

    def restricted_mean(self, rmean: Any = "common", *, extend: bool = False) -> pd.DataFrame:
        """The area under each curve, as R's `rmean`: `tau` (where it ends), `arm`, `estimate` and `std_error`.

        As in R, the error is Greenwood's, from the numbers at risk and of events, whatever the curve's own variance.
        To compare arms, see `rmst`.

        Parameters
        ----------
        rmean
            A time; "common", the last time of any curve, to which the others are carried level; or "individual",
            each curve's own last time.
        extend
            Whether to carry a curve level to a given time beyond its follow-up, which is otherwise refused.
        """
        ends = np.array([curve.counts.times[-1] for curve in self._curves])
        check_choice(extend, "extend", (True, False))
        if isinstance(rmean, str) and rmean in ("common", "individual"):
            ends = ends if rmean == "individual" else np.full_like(ends, ends.max())
        elif isinstance(rmean, str | bool) or len(tau := read_times(rmean, "rmean")) > 1 or not 0 < tau[0] < np.inf:
            raise RecurrentError(f"rmean= must be 'common', 'individual' or one positive time, not {rmean!r}.")
        else:
            self._check_follow_up(tau, "rmean", extend)
            ends = np.full_like(ends, tau[0])
        parts = []
        for curve, end in zip(self._curves, ends.tolist(), strict=True):
            counts = curve.counts
            mean, error = restricted_mean(counts.times, curve.survival, counts.at_risk, counts.events, end)
            parts.append({"tau": [end], "estimate": [mean], "std_error": [error]})
        return self._frame(parts)

    def summary(self, *, times: Any = None, rmean: Any = None, alpha: float = 0.05, extend: bool = False) -> Summary:
        """Each arm's counts and median and, if asked for, its restricted mean and the curves at `times`.

        `rmean` is as for `restricted_mean`, and `extend` as for that and `at`.
        """
        check_choice(extend, "extend", (True, False))
        about, (lower, upper), median = self._about, limit_names(alpha), self.median(alpha=alpha)
        shown = {"arm": about.name or "arm", "conf_low": lower, "conf_high": upper}
        hidden = ["conf_low", "conf_high"] if about.conf_type == "none" else []
        unreached = median.drop(columns=hidden).isna().any(axis=None)
        notes = ["NaN: the curve, or its limit, does not fall to one half."] * bool(unreached)
        table = median.drop(columns=hidden).assign(arm=median["arm"].astype(str))
        table.insert(1, "n", [curve.counts.subjects for curve in self._curves])
        table.insert(2, "events", [curve.counts.events.sum() for curve in self._curves])
        tables, tidy = [Table(table.rename(columns=shown | {"estimate": "median"}))], median
        if rmean is not None and not (isinstance(rmean, str) and rmean == "none"):
            means = self.restricted_mean(rmean, extend=extend)
            table = means.assign(arm=means["arm"].astype(str))[["arm", "tau", "estimate", "std_error"]]
            tables.append(Table(table.set_axis([shown["arm"], "up to", "rmean", "se"], axis=1), "Restricted mean"))
            tidy = median.assign(tau=means["tau"], rmean=means["estimate"], rmean_std_error=means["std_error"])
            notes.append(_MEAN_ERROR)
            if any(c.survival[-1] and c.counts.times[-1] < t for c, t in zip(self._curves, means["tau"], strict=True)):
                notes.append("A curve that ends before the restricted mean's limit is carried level to it.")
        if times is not None:
            tidy = self.at(times, alpha=alpha, extend=extend)
            table = tidy.assign(arm=tidy["arm"].astype(str))[["arm", "time", "n_risk", *tidy.columns[2:-1]]]
            shown |= {"n_risk": "at risk", "estimate": "survival", "std_error": "se"}
            tables.append(Table(table.drop(columns=hidden).rename(columns=shown), _QUANTITIES["survival"]))
        intervals = "none" if hidden else f"pointwise, on the {about.conf_type} scale"
        facts = [("Formula", about.formula), *about.facts, ("Intervals", intervals)]
        return Summary(about.title, facts, tables, [*notes, *self._warnings()], tidy)

    def plot(
        self,
        *,
        ax: "Axes | None" = None,
        kind: Kind = "survival",
        interval: Literal["pointwise"] | None = "pointwise",
        alpha: float = 0.05,
        at_risk: bool | None = None,
        marks: bool | None = None,
    ) -> "Axes":
        """The curves with their intervals. Returns the axes.

        `at_risk` adds the numbers at risk, and `marks` a tick at each censoring. By default they are shown for curves
        of observed groups, where they stay legible.
        """
        check_choice(interval, "interval", ("pointwise", None))
        about, frames = self._about, {}
        interval = None if about.conf_type == "none" else interval
        for number, (label, curve) in enumerate(zip(about.labels, self._curves, strict=True)):
            times = curve.counts.times
            place = np.union1d(np.flatnonzero(curve.counts.events), [0, len(times) - 1])
            frame = pd.DataFrame(curve.columns(place, kind, about.conf_type, alpha)).ffill()
            frame["time"] = np.where(np.isinf(times[place]), 0, times[place])
            frames[label if about.labels.is_unique else f"{label} ({number + 1})"] = frame[
                frame.columns if interval else ["time", "estimate"]
            ]
        quantity = _QUANTITIES[kind] + f"\n({100 * (1 - alpha):g}% pointwise interval)" * bool(interval)
        ax = plots.step_curves(ax, frames, about.time_name, quantity, about.name)
        ax.set_ylim(0, 1.02 if kind == "survival" else None)
        observed = about.observed
        for number, curve in enumerate(self._curves):
            place = np.flatnonzero(curve.counts.censored)
            if marks or (marks is None and observed and len(place) <= 100):
                height = curve.columns(place, kind, about.conf_type, alpha)["estimate"]
                ax.plot(curve.counts.times[place], height, "|", color=plots.colour(number), markersize=6)
        if at_risk or (at_risk is None and observed and len(frames) <= 7):
            ticks = plots.visible_ticks(ax)
            rows = [curve.counts.n_risk(np.array(ticks)).tolist() for curve in self._curves]
            plots.numbers_at_risk(ax, ticks, dict(zip(frames, rows, strict=True)), about.name)
        return ax
