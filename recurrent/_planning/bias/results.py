"""The result of `omitted_covariate_bias`."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from recurrent._core.data.arguments import check_choice
from recurrent._core.presentation import plots
from recurrent._core.presentation.summary import Facts, Summary
from recurrent._core.presentation.tables import Table
from recurrent._core.results.base import Result
from recurrent.formulas import RecurrentError

from .estimators.settings import ASSOCIATION, tabulate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_USUAL_RANGE = {"odds_ratio": (0.25, 4.0), "shift": (-1.0, 1.0)}
_AXES = {
    "odds_ratio": "Odds ratio of covariate and treatment",
    "shift": "Covariate's mean, treated less control",
    "prevalence": "Prevalence of the covariate",
    "covariate_effect": "Covariate's log rate ratio",
    "effect": "Treatment's log rate ratio",
    "treated": "Share treated",
    "censored": "Share censored",
    "mean": "Baseline's mean count",
    "n": "Subjects",
}


class OmittedCovariateBias(Result):
    """What LWYY and PWP estimate in the limit when a covariate is left out.

    Attributes
    ----------
    table : DataFrame
        For each `covariate_effect`, association (`odds_ratio` or `shift`) and `model` ("lwyy", "pwp"): the `limit` of
        the log ratio, its `bias`, and the asymptotic `naive_se` and `robust_se` at the sample size asked for.
        Any other argument that was given several values has a column too.
    """

    def __init__(self, given: dict[str, list[Any]], facts: Facts) -> None:
        self._given, self._facts, self.table = given, facts, tabulate(given)

    def tidy(self) -> pd.DataFrame:
        """A copy of `table`."""
        return self.table.copy()

    def summary(self) -> Summary:
        """The setting, and each model's limit, bias and standard errors."""
        shown = self.table.assign(bias=self.table["bias"].round(8) + 0.0).rename(
            columns=lambda name: name.replace("_", " ")
        )
        return Summary("Limiting bias from an omitted covariate", self._facts, [Table(shown)], tidy=self.tidy())

    def plot(self, *, ax: "Axes | None" = None, x: str | None = None) -> "Axes":
        """Each model's bias, as in Figure 1 of Zhong and Cook (2019) with its two panels overlaid. Returns the axes.

        `x` names the argument on the horizontal axis. By default it is the one with the most values, `covariate_effect`
        aside; or, if none has several, the covariate's association with treatment over a usual range.
        """
        x, curves = self._curves(x)
        ax, handles = plots.axes(ax), {}
        for number, (name, own) in enumerate(curves.items()):
            for (model, rows), style in zip(own.groupby("model"), ("-", "--"), strict=True):
                label = f"{str(model).upper()}, {name}"
                (handles[label],) = ax.plot(rows[x], rows["bias"], style, color=plots.colour(number))
        _label(ax, x, "Limiting bias of the log rate ratio")
        if x not in _USUAL_RANGE:  # only those curves leave a corner free for the legend
            low, high = ax.get_ylim()
            ax.set_ylim(low, high + 0.07 * len(handles) * (high - low))
        plots.legend(ax, handles, fontsize="small")
        return ax

    def plot_errors(self, *, ax: Any = None, x: str | None = None) -> "list[Axes]":
        """The naive and robust standard errors, in a panel for each model, as in Figure 2 of Zhong and Cook (2019).

        `x` is as for `plot`, and `ax` takes two axes. Returns them.
        """
        x, curves = self._curves(x)
        panels, handles = plots.panels(ax, 2), {}
        panels[1].sharey(panels[0])
        for panel, model in zip(panels, ("lwyy", "pwp"), strict=True):
            for number, (name, own) in enumerate(curves.items()):
                rows, colour = own[own["model"] == model], plots.colour(number)
                (handles[name[0].upper() + name[1:]],) = panel.plot(rows[x], rows["robust_se"], color=colour)
                panel.plot(rows[x], rows["naive_se"], "--", color=colour)
            _label(panel, x, "Standard error of the log rate ratio")
            plots.heading(panel, f"{model.upper()}: robust (solid), naive (dashed)")
        panels[0].set_ylim(0, 1.05 * max(own[["naive_se", "robust_se"]].max(axis=None) for own in curves.values()))
        plots.legend(panels[1], handles, fontsize="small", loc="lower left")
        return panels

    def _curves(self, x: str | None) -> tuple[str, dict[str, pd.DataFrame]]:
        """The horizontal axis, and rows along it for each combination of the other arguments, by its label."""
        given = self._given
        if len(set(given["covariate"])) > 1:
            raise RecurrentError("A plot is of one kind of covariate. Give covariate= one value.")
        association = ASSOCIATION[given["covariate"][0]]
        several = [name for name, values in given.items() if len(set(values)) > 1]
        allowed = [name for name in dict.fromkeys([association, *several]) if None not in given[name]]
        if x is None:
            x = max((name for name in allowed if name != "covariate_effect"), key=lambda name: len(given[name]))
        check_choice(x, "x", allowed)
        table = self.table
        if x == association:
            low, high = (min(given[x]), max(given[x])) if x in several else _USUAL_RANGE[x]
            table = tabulate(given | {x: (np.geomspace if x == "odds_ratio" else np.linspace)(low, high, 15).tolist()})
        others = [name for name in dict.fromkeys(["covariate_effect", *several]) if name != x] or [association]
        groups = table.groupby(others, sort=False)
        return x, {", ".join(map(_in_words, others, values)): rows.sort_values(x) for values, rows in groups}


def _in_words(name: str, value: Any) -> str:
    if name == "covariate_effect":
        return f"covariate's rate ratio {np.exp(value):.3g}"
    return f"{name.replace('_', ' ')} {value:.4g}"


def _label(ax: "Axes", x: str, y: str) -> None:
    if x in _USUAL_RANGE:
        ax.axvline(int(x == "odds_ratio"), **plots.GUIDE)
    if x == "odds_ratio":
        plots.ratio_axis(ax)
    ax.set(xlabel=_AXES.get(x, x.replace("_", " ").capitalize()), ylabel=y)
