"""The result of `survfit` on a factor of causes."""

from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from recurrent._core.arrays import Floats, Ints
from recurrent._core.data.arguments import check_alpha, check_choice, read_times
from recurrent._core.presentation import plots
from recurrent._core.presentation.facts import brief_facts, data_facts
from recurrent._core.presentation.summary import Summary
from recurrent._core.presentation.tables import Table, limit_names
from recurrent._core.results.arms import Comparison
from recurrent._core.results.base import Result
from recurrent._models.curves.results.survival_curves import Counts
from recurrent._models.terminal.results.mean_curves import round_times
from recurrent.formulas import RecurrentError

from .incidence import Probability

if TYPE_CHECKING:
    from matplotlib.axes import Axes

EVENT_FREE = "(s0)"  # R's name
_DASHES = ("-", "--", ":", "-.")


class StateCurves(Result):
    """The probability of each state over time, for each arm: "(s0)" is free of any event, and the rest are the causes.

    Its frames have the columns `time`, `arm`, `state`, `estimate`, `std_error`, `conf_low`, `conf_high` and `n_risk`,
    arm by arm and then state by state. For a test, differences, bands or the bootstrap, use `cuminc`.

    Attributes
    ----------
    states : list
    formula : str
    """

    def __init__(
        self, about: Comparison, states: list[Any], curves: list[list[Probability]], counts: list[list[Counts]]
    ) -> None:
        """`curves[a][k]` is state k in arm a. Its `counts` has the entries into that state, and for (s0) the exits."""
        self._about, self._arms, self._curves, self._counts = about, about.arms, curves, counts
        self.states, self.formula = states, about.formula

    def _part(self, arm: int, state: int, times: Floats, place: Ints, alpha: float) -> pd.DataFrame:
        part = pd.DataFrame(self._curves[arm][state].columns(times, place, check_alpha(alpha), True))
        part.insert(1, "arm", self._arms.labels[[arm]].repeat(len(part)))
        part.insert(2, "state", pd.Series([self.states[state]] * len(part), dtype=object))
        return part.assign(n_risk=self._counts[arm][state].n_risk(times))

    def _cells(self) -> list[tuple[int, int]]:
        return [(arm, state) for arm in range(len(self._arms)) for state in range(len(self.states))]

    def at(self, times: Any, *, alpha: float = 0.05, extend: bool = False) -> pd.DataFrame:
        """The probabilities at some times. One beyond an arm's follow-up is refused, unless `extend` carries on."""
        times = read_times(times, "times")
        check_choice(extend, "extend", (True, False))
        if not extend:
            self._arms.check_horizon(times, "times")
        return _stacked([self._part(a, k, times, self._curves[a][k].place(times), alpha) for a, k in self._cells()])

    def tidy(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """The probabilities at every time of a failure or a censoring, with `n_event`, the entries into the state."""
        parts = []
        for arm, state in self._cells():
            counts = self._counts[arm][0]
            place = np.flatnonzero(counts.events + counts.censored > 0)
            part = self._part(arm, state, counts.times[place], place, alpha)
            parts.append(part.assign(n_event=self._counts[arm][state].events[place] * (state > 0)))
        return _stacked(parts)

    def _totals(self) -> Table:
        rows = [
            [str(label), own[0].subjects, *(counts.events.sum() for counts in own[1:])]
            for label, own in zip(self._arms.labels, self._counts, strict=True)
        ]
        names = [self._arms.name or "arm", "n", *(f"events: {state}" for state in self.states[1:])]
        return Table(_whole(pd.DataFrame(rows, columns=names), names[2:]))

    def _brief(self) -> Summary:
        facts = brief_facts(self.formula, self._arms.data.census)
        return Summary(self._about.title, [*facts, self._about.facts[0]], [self._totals()], self._warnings())

    def summary(self, *, times: Any = None, alpha: float = 0.05, extend: bool = False) -> Summary:
        """The counts in each arm, and the probabilities at `times` or at a few round ones."""
        about, (lower, upper) = self._about, limit_names(alpha)
        tidy = self.at(round_times(self._arms) if times is None else times, alpha=alpha, extend=extend)
        shown = {"arm": self._arms.name or "arm", "state": "state", "time": "time", "n_risk": "at risk"}
        shown |= {"estimate": "probability", "std_error": "se", "conf_low": lower, "conf_high": upper}
        table = tidy.astype({"arm": str, "state": str})[list(shown)].rename(columns=shown)
        facts = [("Formula", about.formula), *data_facts(self._arms.data.census), *about.facts]
        notes = [f"{EVENT_FREE} is the state of those who have had no event.", *self._warnings()]
        return Summary(about.title, facts, [self._totals(), Table(table, about.quantity)], notes, tidy)

    def plot(
        self,
        *,
        ax: "Axes | None" = None,
        states: Any = None,
        interval: Literal["pointwise"] | None = "pointwise",
        alpha: float = 0.05,
        at_risk: bool = True,
    ) -> "Axes":
        """The curves of some `states`, by default every cause, with the numbers at risk. Returns the axes.

        With several arms, each has a colour and each state a kind of line.
        """
        check_choice(interval, "interval", ("pointwise", None))
        states = self.states[1:] if states is None else [states] if np.isscalar(states) else list(states)
        if not states or any(state not in self.states for state in states):
            raise RecurrentError(f"states= takes one or more of {self.states}, not {states}.")
        arms, ax, handles = self._arms, plots.axes(ax), {}
        for arm, label in enumerate(arms.labels):
            for number, state in enumerate(states):
                curve = self._curves[arm][self.states.index(state)]
                place = np.union1d(np.flatnonzero(curve.moves), [0, len(curve.times) - 1])
                steps = curve.columns(np.maximum(curve.times[place], arms.origin), place, check_alpha(alpha), True)
                several = len(arms) > 1
                colour, dashes = plots.colour(arm if several else number), _DASHES[number % len(_DASHES) * several]
                (line,) = ax.step(steps["time"], steps["estimate"], dashes, where="post", color=colour, linewidth=1.6)
                handles[f"{label}, {state}" if several else str(state)] = line
                if interval:
                    limits = steps["conf_low"], steps["conf_high"]
                    ax.fill_between(steps["time"], *limits, step="post", color=colour, alpha=0.16, linewidth=0)
        quantity = self._about.quantity + f"\n({100 * (1 - alpha):g}% pointwise interval)" * bool(interval)
        ax.set(xlabel=plots.time_label(self._about.time_name), ylabel=quantity)
        ax.margins(x=0)
        ax.set_ylim(bottom=0)
        plots.legend(ax, handles, f"{arms.name}, state" if len(arms) > 1 else "state")
        if at_risk:
            ticks = plots.visible_ticks(ax)
            rows = [own[0].n_risk(np.array(ticks)).tolist() for own in self._counts]
            plots.numbers_at_risk(ax, ticks, dict(zip(arms.labels, rows, strict=True)), arms.name)
        return ax


def _whole(table: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """Counts are integers, unless weights make them fractions."""
    return table.astype({name: np.int64 for name in names if name in table and (table[name] % 1 == 0).all()})


def _stacked(parts: list[pd.DataFrame]) -> pd.DataFrame:
    return _whole(pd.concat(parts, ignore_index=True), ["n_risk", "n_event"])
