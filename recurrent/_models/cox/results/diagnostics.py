"""The results of `cox_zph` and `cumulative_residuals`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from recurrent._core.arrays import Floats, Matrix
from recurrent._core.data.arguments import check_count
from recurrent._core.inference.normal import critical_value
from recurrent._core.presentation import plots
from recurrent._core.presentation.summary import Facts
from recurrent._core.results.term_tests import TermTests
from recurrent.formulas import evaluate

from ..estimators.proportionality import ScoreProcess

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SCALES = {"km": "the Kaplan-Meier", "rank": "the rank", "log": "the log", "given": "the given"}


@dataclass(frozen=True, eq=False)
class Trends:
    """Scaled Schoenfeld residuals `y` (events, terms), NaN in strata where a term is constant; `x` is g(time)."""

    time: Floats
    x: Floats
    y: Matrix
    variance: Floats
    estimate: Floats
    labels: list[str]
    time_name: str
    transform: str


class ProportionalHazardsTest(TermTests):
    """Tests of proportional hazards.

    Attributes
    ----------
    table : DataFrame
        `statistic`, `df` and `p_value`, a row a term and then "GLOBAL".
    residuals : DataFrame
        The scaled Schoenfeld residuals that the plot smooths, indexed by event time. For a term of several columns
        they are those of its linear predictor, as a multiple of the fitted one.
    """

    def __init__(self, table: pd.DataFrame, trends: Trends, facts: Facts, notes: list[str]) -> None:
        super().__init__("Test of proportional hazards", table, facts, notes)
        self._trends = trends
        self.residuals = pd.DataFrame(trends.y, pd.Index(trends.time, name="time"), table.index[:-1])

    def plot(
        self, terms: Any = None, *, ax: Any = None, df: int = 4, alpha: float = 0.05, points: bool = True
    ) -> "Axes | list[Axes]":
        """Each coefficient over time: the residuals, a natural spline with its interval, and the fitted constant.

        Parameters
        ----------
        terms
            A row of `table`, or several; by default all.
        ax
            Axes for one term, or as many as there are terms.
        df
            The spline's degrees of freedom, counting its level: 2 is a line.
        alpha
            0.05 gives 95% pointwise intervals.
        points
            Whether to draw the residuals.

        Returns
        -------
        Axes, or a list of them for several terms.
        """
        trends, df, critical = self._trends, check_count(df, "df", 2), critical_value(alpha)
        pairs = self._panels(terms, ax)
        for j, panel in pairs:
            known = ~np.isnan(trends.y[:, j])
            x, y = trends.x[known], trends.y[known, j]
            if points:
                size = 9 if len(x) < 500 else 3
                panel.scatter(x, y, s=size, color="0.5", alpha=0.55, linewidths=0, rasterized=len(x) > 2000)
            if (distinct := len(np.unique(x))) > 1:
                grid, curve, leverage = _smooth(x, y, min(df, distinct))
                width = critical * np.sqrt(trends.variance[j] * leverage)
                panel.plot(grid, curve, color=plots.colour(0), linewidth=1.6)
                panel.fill_between(grid, curve - width, curve + width, color=plots.colour(0), alpha=0.16, linewidth=0)
            panel.axhline(trends.estimate[j], color=plots.colour(1), linewidth=1, linestyle="--")
            scale = "" if trends.transform == "identity" else f", on {_SCALES[trends.transform]} scale"
            panel.set(xlabel=plots.time_label(trends.time_name) + scale, ylabel=trends.labels[j])
            if scale:
                _time_ticks(panel, trends)
        return pairs[0][1] if len(pairs) == 1 else [panel for _, panel in pairs]


def _smooth(x: Floats, y: Floats, df: int) -> tuple[Floats, Floats, Floats]:
    """A grid, a least-squares natural spline on it, and that curve's variance for residuals of variance 1."""
    grid = np.linspace(x.min(), x.max(), 100)
    spec = evaluate(f"~ ns(x, df = {df - 1})", {"x": np.unique(x)}, response=False).design(intercept=True).spec
    basis, along = (spec.transform({"x": values}).matrix for values in (x, grid))
    inverse = np.linalg.pinv(basis.T @ basis)
    return grid, along @ (inverse @ (basis.T @ y)), ((along @ inverse) * along).sum(axis=1)


def _time_ticks(ax: "Axes", trends: Trends) -> None:
    """Round times, about evenly spaced along the transformed axis."""
    times, first = np.unique(trends.time, return_index=True)
    x = trends.x[first]
    order = np.argsort(x)
    even = np.interp(np.linspace(x.min(), x.max(), 11)[1::2], x[order], times[order])
    ticks = np.unique([float(f"{time:.2g}") for time in even])
    ticks = ticks[(ticks >= times[0]) & (ticks <= times[-1])]
    ax.set_xticks(np.interp(ticks, times, x), [f"{tick:g}" for tick in ticks])


class CumulativeResiduals(TermTests):
    """The check of proportional means by cumulative residuals.

    Attributes
    ----------
    table : DataFrame
        `statistic`, the largest size of the standardised score process, and `p_value`; a row a coefficient, and then
        "GLOBAL" for the sum of their sizes.
    process : DataFrame
        The standardised score process, indexed by event time.
    """

    _statistic = "supremum"

    def __init__(self, names: list[str], process: ScoreProcess, facts: Facts, time_name: str) -> None:
        table = pd.DataFrame({"statistic": process.statistic, "p_value": process.p_value}, [*names, "GLOBAL"])
        note = "A small p says that the ratio changes over time. Nothing is assumed of the dependence among events."
        super().__init__("Check of proportional means by cumulative residuals", table, facts, [note])
        self.process = pd.DataFrame(process.observed, pd.Index(process.times, name="time"), names)
        self._process, self._time_name = process, time_name

    def plot(self, terms: Any = None, *, ax: Any = None) -> "Axes | list[Axes]":
        """The observed process over 50 draws from the model, for some rows of `table` or for all.

        `ax` is the axes for one term, or as many as there are terms. Returns the axes, in a list if there are several.
        """
        process, pairs = self._process, self._panels(terms, ax)
        for j, panel in pairs:
            draws = panel.step(process.path_times, process.paths[:, :, j].T, "0.6", where="post", lw=0.5, alpha=0.45)
            (seen,) = panel.step(process.times, process.observed[:, j], where="post", color=plots.colour(0), lw=1.6)
            panel.set(xlabel=plots.time_label(self._time_name), ylabel="Standardised score process")
            panel.margins(x=0, y=0.14)
            if panel is pairs[0][1]:
                handles = {"Observed": seen, "Under the model": draws[0]}
                plots.legend(panel, handles, loc="upper left", ncols=2, fontsize="small", borderaxespad=0.1)
        return pairs[0][1] if len(pairs) == 1 else [panel for _, panel in pairs]
