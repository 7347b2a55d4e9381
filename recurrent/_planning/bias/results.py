"""The result of `omitted_covariate_bias`."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from recurrent._core.data.arrays import Floats
from recurrent._core.presentation import plots
from recurrent._core.presentation.summary import Facts, Summary
from recurrent._core.presentation.tables import Table
from recurrent._core.results.base import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class OmittedCovariateBias(Result):
    """What LWYY and PWP estimate in the limit when a covariate is left out.

    Attributes
    ----------
    table : DataFrame
        For each `covariate_effect`, association (`odds_ratio` or `shift`) and `model` ("lwyy", "pwp"): the `limit` of
        the log ratio, its `bias`, and the asymptotic `naive_se` and `robust_se` at the sample size asked for.
    """

    def __init__(
        self, compute: Callable[[Floats], pd.DataFrame], associations: Floats, name: str, facts: Facts
    ) -> None:
        self._compute, self._associations, self._name, self._facts = compute, associations, name, facts
        self.table = compute(associations)

    def tidy(self) -> pd.DataFrame:
        """A copy of `table`."""
        return self.table.copy()

    def summary(self) -> Summary:
        """The setting, and each model's limit, bias and standard errors."""
        shown = self.table.assign(bias=self.table["bias"].round(8) + 0.0).rename(
            columns=lambda name: name.replace("_", " ")
        )
        return Summary("Limiting bias from an omitted covariate", self._facts, [Table(shown)], tidy=self.tidy())

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Each model's bias against the covariate's association with treatment. Returns the axes.

        This is Figure 1 of Zhong and Cook (2019) with its two panels overlaid, over the range of associations that
        was asked for or else a usual one.
        """
        binary, given = self._name == "odds_ratio", self._associations
        low, high = (given.min(), given.max()) if np.ptp(given) else (0.25, 4.0) if binary else (-1.0, 1.0)
        table, ax, handles = (
            self._compute(np.geomspace(low, high, 15) if binary else np.linspace(low, high, 15)),
            plots.axes(ax),
            {},
        )
        for number, (effect, own) in enumerate(table.groupby("covariate_effect", sort=False)):
            for (model, rows), style in zip(own.groupby("model"), ("-", "--"), strict=True):
                label = f"{model.upper()}, covariate's rate ratio {np.exp(effect):.3g}"
                (handles[label],) = ax.plot(rows[self._name], rows["bias"], style, color=plots.colour(number))
        ax.axvline(int(binary), **plots.GUIDE)
        if binary:
            plots.ratio_axis(ax)
        association = "Odds ratio of covariate and treatment" if binary else "Covariate's mean, treated less control"
        ax.set(xlabel=association, ylabel="Limiting bias of the log rate ratio")
        plots.legend(ax, handles, fontsize="small")
        return ax
