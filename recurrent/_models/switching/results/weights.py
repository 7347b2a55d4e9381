"""The result of `ipw`."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from recurrent._core.arrays import Floats, Ints
from recurrent._core.calls.follow_up import FollowUp, Request
from recurrent._core.inference.positivity import WeightSpread
from recurrent._core.inference.sandwich import sandwich, standard_errors
from recurrent._core.presentation import plots
from recurrent._core.presentation.facts import data_facts
from recurrent._core.presentation.summary import Facts, Summary
from recurrent._core.presentation.tables import Table
from recurrent._core.results.base import Result
from recurrent._core.results.regression import coefficient_table
from recurrent.formulas import Frame, warn

from ..data import Periods, find_rows
from ..estimators.drift import Drift
from ..estimators.weights import WeightEstimate
from .matching import FittedWeights, WeightDescription, attach

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Weights(Result):
    """Inverse-probability weights for staying free of an intercurrent event. Pass the object itself as `weights=`.

    Attributes
    ----------
    values : Series
        Each row's weight at its stop time, with the table's index: 0 after the event, NaN for a dropped row.
        Passed as `weights=`, these count as known, as in R.
    effective_sample_size : float
        Kish's, in periods: the squared sum of the weights over the sum of their squares.
    """

    def __init__(
        self, about: WeightDescription, periods: Periods, estimate: WeightEstimate, subject: Ints, stop: pd.Series
    ) -> None:
        """`subject` and `stop` are those of the table's rows."""
        self._about, self._periods, self._estimate = about, periods, estimate
        self._drift = Drift(estimate) if estimate.model.drifts else None
        self._spread = WeightSpread.of(estimate.weights) if self._drift is None else self._drift.spread
        self.values = pd.Series(self._of_rows(subject, stop.to_numpy()), stop.index, name="weight")
        self.effective_sample_size = self._spread.effective
        for alert in self._model_alerts():
            warn(alert)
        stable = estimate.is_stabilised
        remedy = f"{'Check the model' if stable else 'Stabilise them with numerator='}, or use truncate=."
        self._spread.check("The weights", "periods", remedy)

    def _at(self, period: Ints, time: Floats | float) -> Floats:
        return self._estimate.weights[period] if self._drift is None else self._drift.at(period, time)

    def _of_rows(self, subject: Ints, stop: Floats) -> Floats:
        rows, known = self._periods.rows, np.flatnonzero((subject >= 0) & ~np.isnan(stop))
        subject, values = subject[known], np.full(len(stop), np.nan)
        period, last = find_rows(rows, subject, stop[known]), rows.last[subject]
        beyond = np.where(self._periods.switched[subject], 0.0, np.nan)
        values[known] = np.where(period <= last, self._at(np.minimum(period, last), stop[known]), beyond)
        return values

    def _attach(self, frame: Frame, table: pd.DataFrame, request: Request) -> FollowUp:
        estimate = self._estimate if request.drifting else self._estimate.cut
        periods = self._periods if estimate is self._estimate else replace(self._periods, rows=estimate.model.periods)
        fitted = FittedWeights(self._about, periods, estimate, len(self.values))
        return attach(fitted, frame, table, request)

    def _model_alerts(self) -> list[str]:
        alerts = []
        for ((g, role), fit), names in zip(self._estimate.fits.items(), self._about.names, strict=True):
            top, model = fit.estimate.maximum, f"the {role} model{self._group(g, ' for ')}"
            infinite = [
                name for name, flag in zip(names, top.infinite[len(top.free) - len(names) :], strict=True) if flag
            ]
            if collinear := [name for name, value in zip(names, fit.estimate.values, strict=True) if np.isnan(value)]:
                alerts.append(f"No coefficient for {', '.join(collinear)} in {model}: constant, or collinear.")
            if infinite:
                alerts.append(
                    f"Separation in {model}: the coefficient of {', '.join(infinite)} is infinite. The weights are "
                    "finite, and right for a group in which nobody has the event (by= fits such a group cleanly). But "
                    "where everybody has it, positivity fails and no weight can stand in for them."
                )
            if not top.converged:
                alerts.append(f"The fit of {model} did not converge. Simplify it.")
        return alerts

    def _group(self, g: int, before: str) -> str:
        return before + self._about.groups[g] if self._about.groups[g] else ""

    def tidy(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """The weight models' coefficients with robust errors: `model`, `group`, then a regression's `tidy()`."""
        estimate, about = self._estimate, self._about
        errors = standard_errors(sandwich(estimate.influence, self._periods.rows.units))
        terms = [name for names in about.names for name in names]
        table = coefficient_table(
            terms, estimate.values, np.where(np.isnan(estimate.values), np.nan, errors), alpha, False
        )
        keys = [key for key, names in zip(estimate.fits, about.names, strict=True) for _ in names]
        table.insert(0, "group", [about.groups[g] or "all" for g, _ in keys])
        table.insert(0, "model", [role for _, role in keys])
        return table

    def over_time(self, *, n_times: int = 100) -> pd.DataFrame:
        """The weights of those still followed, at evenly spaced times.

        The columns are `time`, `n_risk`, `mean`, `min`, `q25`, `median`, `q75`, `max` and `effective_n`.
        """
        start, stop = self._periods.rows.start_time, self._periods.rows.stop_time
        table = []
        for time in np.linspace(start.min(), stop.max(), max(int(n_times), 1) + 1)[1:]:
            now = self._at(np.flatnonzero((start < time) & (time <= stop)), time)
            if len(now):
                spread = WeightSpread.of(now)
                table.append((time, len(now), now.mean(), *np.quantile(now, [0, 0.25, 0.5, 0.75, 1]), spread.effective))
        return pd.DataFrame(
            table, columns=["time", "n_risk", "mean", "min", "q25", "median", "q75", "max", "effective_n"]
        )

    def _facts(self) -> Facts:
        facts = [("Formula", self._about.formula), *self._about.facts, *data_facts(self._periods.rows.census)]
        if self._estimate.model.truncation is not None:
            low, high = self._estimate.limits
            facts.append(("Truncated", f"{self._estimate.n_truncated:,} periods, to between {low:.3g} and {high:.3g}"))
        return [*facts, ("Weights", f"mean {self._spread.mean:.3g}, {self._spread.describe('periods')}")]

    def summary(self) -> Summary:
        """The weight models, the weights over time, their range and the effective sample size."""
        tidy = self.tidy()
        shown = {
            "model": "model",
            "group": "group",
            "term": "",
            "estimate": "coef",
            "std_error": "robust se",
            "p_value": "p",
        }
        models = tidy[[name for name in shown if name != "group" or any(self._about.groups)]].rename(columns=shown)
        course = self.over_time(n_times=5).rename(columns={"n_risk": "at risk", "effective_n": "effective n"})
        tables = [Table(models, "Models of the event"), Table(course, "Weights over time")]
        return Summary(_TITLE, self._facts(), tables, self._warnings(), tidy)

    def _brief(self) -> Summary:
        return Summary(_TITLE, self._facts(), notes=self._warnings())

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """The range, quartiles and mean of the weights over time, on a log scale. Returns the axes."""
        table, ax, colour = self.over_time(), plots.axes(ax), plots.colour(0)
        handles = {
            "Range": ax.fill_between(
                table["time"], table["min"], table["max"], step="pre", color=colour, alpha=0.14, linewidth=0
            ),
            "Quartiles": ax.fill_between(
                table["time"], table["q25"], table["q75"], step="pre", color=colour, alpha=0.4, linewidth=0
            ),
            "Mean": ax.step(table["time"], table["mean"], color=plots.colour(1), linewidth=1.6)[0],
        }
        ax.axhline(1, **plots.GUIDE)
        plots.ratio_axis(ax, "y")
        ax.set(xlabel=plots.time_label(self._about.time_name), ylabel="Weight")
        ax.set_title(
            f"Effective sample size {self._spread.effective / self._spread.n:.0%}", loc="left", fontsize="medium"
        )
        ax.margins(x=0)
        plots.legend(ax, handles, loc="upper left")
        return ax


_TITLE = "Weights for staying free of an intercurrent event"
