"""The table and the map of a tipping-point analysis."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from recurrent._core.arrays import Floats, Matrix
from recurrent._core.data.cohorts import Arms
from recurrent._core.inference.normal import critical_value, interval, p_values
from recurrent._core.inference.parallel import run_in_order
from recurrent._core.inference.resampling import describe_failures
from recurrent._core.presentation import plots
from recurrent._core.presentation.summary import Facts, Summary
from recurrent._core.presentation.tables import Table, format_p, limit_names
from recurrent._core.results.base import Result
from recurrent.formulas import warn

from ..estimators.tipping import Cell, Search

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DELTAS = ["reference_delta", "delta"]
_MOST_COLUMNS = 8  # of the printed map, which must fit a page


class TippingPoint(Result):
    """The pooled test over a grid of two arms' deltas.

    Attributes
    ----------
    p_values : DataFrame
        Two-sided, with a row for each of the compared arm's deltas and a column for each of the reference arm's.
    line : DataFrame
        The tipping points: for each `reference_delta`, the compared arm's `delta` at which p is alpha, with its
        `monte_carlo_error`; NaN if that is not within the grid. If only the reference arm's varies, that is found.
    n_failed : int
        The imputations that failed, in all cells together.
    """

    def __init__(
        self,
        search: Search,
        grid: tuple[Floats, Floats],
        arms: Arms,
        facts: Facts,
        notes: Sequence[str],
        *,
        n_jobs: int | None,
        progress: bool,
    ) -> None:
        self._question, self._grid, self._own = search.question, grid, search.delta[list(search.pair)]
        self._arms, self._notes = [arms.describe(arm) for arm in search.pair], notes
        self._along = int(len(grid[1]) > 1 or len(grid[0]) == 1)  # the arm whose delta is searched
        points = np.array(list(product(*grid)))
        run: Callable[..., list[Any]] = partial(run_in_order, n_jobs=n_jobs, progress=progress)
        cells: list[Cell] = run(partial(search.cells, points), len(points), label="tipping point")
        self._table = self._tabulate(points, cells)
        self.p_values = self._table.pivot(index="delta", columns="reference_delta", values="p_value")

        length = len(grid[self._along])
        lines, self._excess = points.reshape(-1, length, 2), np.reshape([cell.excess for cell in cells], (-1, length))
        brackets = _brackets(lines, self._excess)
        found = run(partial(search.crossings, list(brackets.values())), len(brackets), label="tipping line")
        line = np.column_stack([lines[:, 0], np.full(len(lines), np.nan)])
        line[:, self._along] = np.nan
        for row, crossing in zip(brackets, found, strict=True):
            line[row] = *crossing.deltas, crossing.monte_carlo_error
        self.line = pd.DataFrame(line, columns=[*_DELTAS, "monte_carlo_error"])

        failures = sum((part.failures for part in (*cells, *found)), Counter[str]())
        self.n_failed, failed = failures.total(), describe_failures(failures, "imputation")
        if failures:
            warn(f"Imputations failed, and are left out of their cells (see n_failed in tidy()): {failed}.")
        run_words = f"{search.n:,} in each of {len(points):,} cells, all from seed {search.imputer.seed}"
        self._facts = [*facts, ("Imputations", f"{run_words}; failed: {failed or 'none'}")]

    def _tabulate(self, points: Matrix, cells: Sequence[Cell]) -> pd.DataFrame:
        estimate, error, df, noise, excess = np.array([cell[:-1] for cell in cells]).T
        low, high = interval(estimate, error, critical_value(self._question.alpha, df))
        statistic = (estimate - np.log(self._question.margin)) / error
        columns = dict(zip(_DELTAS, points.T, strict=True))
        columns |= {"estimate": np.exp(estimate), "std_error": error, "statistic": statistic}
        columns |= {"p_value": p_values(statistic, df), "conf_low": np.exp(low), "conf_high": np.exp(high), "df": df}
        columns |= {"monte_carlo_error": noise, "significant": excess > 0}
        return pd.DataFrame(columns | {"n_failed": [cell.failures.total() for cell in cells]})

    def tidy(self) -> pd.DataFrame:
        """A row a cell: `reference_delta`, `delta`, a regression's columns, `monte_carlo_error` and `n_failed`.

        The estimate and its limits are ratios, and both errors those of the log. `significant` says that p is below
        alpha with the ratio on the same side of the margin as in the fit.
        """
        return self._table.copy()

    def _claim(self) -> str:
        return f"{'above' if self._question.side > 0 else 'below'} {self._question.margin:g}"

    def _line_table(self) -> Table:
        along, line, holds = self._along, self.line, self._excess > 0
        within = np.where(holds[:, 0], "lost above it", "lost below it")
        outside = np.where(holds.all(axis=1), "in every cell", np.where(holds.any(axis=1), "unknown", "in no cell"))
        columns = {
            f"delta, {self._arms[1 - along]}": [f"{delta:.3g}" for delta in line[_DELTAS[1 - along]]],
            f"tipping delta, {self._arms[along]}": line[_DELTAS[along]],
            "Monte Carlo se": line["monte_carlo_error"],
            "significance": np.where(line[_DELTAS[along]].notna(), within, outside),
        }
        return Table(pd.DataFrame(columns), f"Tipping points, at which p is {self._question.alpha:g}", missing="")

    def _grid_table(self) -> Table:
        table, along = self._table, self._along
        if len(self._grid[1 - along]) == 1:
            shown = table[["estimate", "conf_low", "conf_high", "p_value"]]
            shown = shown.set_axis(["rate ratio", *limit_names(self._question.alpha), "p"], axis=1)
            shown.insert(0, f"delta, {self._arms[along]}", [f"{delta:.3g}" for delta in self._grid[along]])
            return Table(shown.assign(significant=np.where(table["significant"], "yes", "no")))
        marked = [
            format_p(p) + " *"[int(holds)] for p, holds in zip(table["p_value"], table["significant"], strict=True)
        ]
        step = -(-len(self._grid[0]) // _MOST_COLUMNS)
        cells, deltas = np.reshape(marked, self._excess.shape)[::step], self._grid[0][::step]
        shown = pd.DataFrame(np.char.rjust(cells.T, 8), columns=[f"{delta:>7.3g}" for delta in deltas])
        shown.insert(0, "", [f"{delta:.3g}" for delta in self._grid[1]])
        some = "; p_values has every column" * (step > 1)
        return Table(
            shown, f"p by the delta of {self._arms[1]} (down) and {self._arms[0]} (across); * significant{some}"
        )

    def summary(self) -> Summary:
        """The question, the assumptions, the tipping points, and the test in each cell."""
        question = self._question
        facts = [
            ("Question", f"is the rate ratio ({question.words}) {self._claim()}, at two-sided {question.alpha:g}?"),
            ("Deltas", "multiply an arm's assumed rate after leaving; 1 leaves it as assumed"),
            *self._facts,
        ]
        tables, notes = [self._line_table(), self._grid_table()], [*self._notes, *self._warnings()]
        return Summary("Tipping-point analysis", facts, tables, notes, self.tidy())

    def _brief(self) -> Summary:
        whole = self.summary()
        return Summary(whole._title, whole._facts[:1], whole._tables[:1], self._warnings())

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """A map of p over both deltas with the tipping line, or of the ratio if only one varies. Returns the axes."""
        ax, along = plots.axes(ax), self._along
        is_map = len(self._grid[1 - along]) > 1
        (self._draw_map if is_map else self._draw_curve)(ax)
        for axis, arm in (("x", along), ("y", 1 - along))[: 1 + is_map]:
            deltas = self._grid[arm]
            ax.set(**{f"{axis}label": plots.plain(f"Delta for {self._arms[arm]}")})
            if len(deltas) > 1:
                ax.set(**{f"{axis}lim": (deltas[0], deltas[-1])})
            if (
                len(deltas) > 2
                and deltas[0] > 0
                and np.ptp(np.diff(np.log(deltas))) < np.ptp(np.diff(deltas)) / deltas[-1]
            ):
                plots.ratio_axis(ax, axis)
        return ax

    def _draw_map(self, ax: "Axes") -> None:
        (reference, compared), alpha = self._grid, self._question.alpha
        # Coloured by the statistic, which is nearly linear between cells where p is not.
        ticks = [alpha / 50, alpha / 5, alpha, *(p for p in (0.2, 0.5) if p > alpha)]
        df = float(np.nanmedian(self._table["df"])) if self._table["df"].notna().any() else np.inf
        levels = [float(critical_value(min(p, 0.5), df) - critical_value(alpha, df)) for p in ticks]
        shades = ["#6BAED6", "#9ECAE1", "#DEEBF7", "#FEE6CE", "#FDC692", "#FDA762"][: len(levels) + 1]
        bands = ax.contourf(compared, reference, -self._excess, np.negative(levels), colors=shades, extend="both")
        bar = ax.figure.colorbar(bands, ax=ax, label=f"Two-sided p (top band: or a ratio not {self._claim()})")
        bar.set_ticks(list(np.negative(levels)), labels=[f"{p:g}" for p in ticks])
        ax.contour(compared, reference, self._excess, [0.0], colors="black", linewidths=1.6)
        (line,) = ax.plot(self.line["delta"], self.line["reference_delta"], "k.", markersize=5, clip_on=False)
        handles = {f"Tipping points, p = {alpha:g}": line}
        if all(deltas[0] <= own <= deltas[-1] for deltas, own in zip(self._grid, self._own, strict=True)):
            (handles["As fitted"],) = ax.plot(*self._own[::-1], "ko", markerfacecolor="white", clip_on=False, zorder=3)
        plots.legend(ax, handles, loc="lower left", bbox_to_anchor=(0, 1), ncols=2, borderaxespad=0)

    def _draw_curve(self, ax: "Axes") -> None:
        table, deltas, question = self._table, self._grid[self._along], self._question
        ax.plot(deltas, table["estimate"], marker=".", color=plots.colour(0), linewidth=1.6)
        ax.fill_between(deltas, table["conf_low"], table["conf_high"], color=plots.colour(0), alpha=0.16, linewidth=0)
        ax.axhline(question.margin, **plots.GUIDE)
        if not np.isnan(tip := self.line[_DELTAS[self._along]].iloc[0]):
            plots.legend(ax, {f"Tipping point, {tip:.3g}": ax.axvline(tip, color="black", linewidth=1.2)})
        ax.set_ylabel(f"Rate ratio ({100 * (1 - question.alpha):g}% interval)")
        plots.ratio_axis(ax, "y")


def _brackets(lines: Matrix, excess: Matrix) -> dict[int, tuple[Matrix, Floats]]:
    """For each line of the grid, the first two neighbours between which the answer changes, with their excesses."""
    changes = ((excess[:, 1:] > 0) != (excess[:, :-1] > 0)) & ~np.isnan(excess[:, 1:] + excess[:, :-1])
    first = {row: int(changes[row].argmax()) for row in np.flatnonzero(changes.any(axis=1)).tolist()}
    return {row: (lines[row, j : j + 2], excess[row, j : j + 2]) for row, j in first.items()}
