"""The result of `causal_survival_forest`."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from recurrent._core.data.tables import as_table
from recurrent._core.inference.contrasts import ArmContrasts
from recurrent._core.inference.normal import critical_value, interval
from recurrent._core.presentation import plots
from recurrent._core.presentation.tables import Table
from recurrent._core.results.arms import Comparison
from recurrent.formulas import RecurrentError, Spec, warn

from ..estimators.forest import CausalForestEstimate, CausalForestModel
from .rmst import RestrictedMeans

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_QUANTILES = {"5%": 0.05, "25%": 0.25, "median": 0.5, "75%": 0.75, "95%": 0.95}


class CausalSurvivalForest(RestrictedMeans):
    """Conditional effects on restricted mean survival, and their average as a comparison of arms.

    Attributes
    ----------
    arms, contrasts : DataFrame
        As in every comparison of arms: the means of the doubly robust scores.
    """

    def __init__(self, about: Comparison, model: CausalForestModel, spec: Spec) -> None:
        contrasts = ArmContrasts(model, len(about.arms))
        estimate = contrasts.fit()
        assert isinstance(estimate.arms, CausalForestEstimate)
        self._forest, self._spec = estimate.arms, spec
        super().__init__(about, contrasts, estimate, (model.scores, estimate.arms.scores))

    def _check_refits(self) -> None:
        raise RecurrentError(
            "The jackknife is not valid for a forest: it magnifies the noise of regrowing it. Use method='leverage'."
        )

    @property
    def effects(self) -> pd.DataFrame:
        """Each subject's conditional effect, from the trees grown without it, with a column for each later arm."""
        arms = self._about.arms
        effects = pd.DataFrame(self._forest.effects, arms.data.subject_labels, arms.labels[1:], copy=True)
        return effects[self._forest.scores.weight > 0]

    def predict(self, new: Any, *, alpha: float = 0.05) -> pd.DataFrame:
        """The difference in restricted mean survival from the first arm, given the covariates of each new row.

        Parameters
        ----------
        new
            A table with the columns that `adjust` reads.
        alpha
            One less the intervals' level.

        Returns
        -------
        DataFrame
            `time`, `arm`, `estimate`, `std_error`, `conf_low` and `conf_high`, arm by arm, on the index of `new`. The
            intervals are pointwise, and allow for the forest's variance but not for its smoothing bias.
        """
        table, critical, arms = as_table(new), critical_value(alpha), self._about.arms
        if self._correction is not None:
            warn("small_sample() corrects the average effects alone, and not the intervals of conditional effects.")
        if not arms.data.units.are_subjects:
            warn(f"The intervals of conditional effects take subjects as independent within '{arms.data.units.name}'.")
        effects, errors = (values.T.ravel() for values in self._forest.predict(self._spec.transform(table).matrix))
        low, high = interval(effects, errors, critical)
        columns = {"time": self._about.times[0], "arm": arms.labels[1:].repeat(len(table)), "estimate": effects}
        index = table.index[np.tile(np.arange(len(table)), len(arms) - 1)]
        return pd.DataFrame(columns | {"std_error": errors, "conf_low": low, "conf_high": high}, index=index)

    def _details(self, alpha: float) -> list[Table]:
        arms, effects = self._about.arms, self.effects
        spread = {name: effects.quantile(level).to_numpy() for name, level in _QUANTILES.items()}
        table = pd.DataFrame({arms.name or "arm": arms.labels[1:].astype(str), **spread})
        return [Table(table, "Conditional differences among the subjects, out of bag"), *super()._details(alpha)]

    def plot(self, *, ax: "Axes | None" = None, alpha: float = 0.05) -> "Axes":
        """The subjects' conditional effects in order, over the average effect and its interval. Returns the axes."""
        about, ax, handles = self._about, plots.axes(ax), {}
        averages = self._frames(alpha)[1].query("contrast == 'difference'")
        for other, (effects, row) in enumerate(zip(self.effects.to_numpy().T, averages.itertuples(), strict=True)):
            name, colour = about.arms.describe(other + 1), plots.colour(other)
            (handles[f"{name}: conditional"],) = ax.plot(np.linspace(0, 100, len(effects)), np.sort(effects), c=colour)
            average = ax.axhline(row.estimate, color=colour, linestyle=":")
            handles[f"{name}: average ({100 * (1 - alpha):g}% interval)"] = average
            ax.axhspan(row.conf_low, row.conf_high, color=colour, alpha=0.12, linewidth=0)
        ax.axhline(0, **plots.GUIDE)
        label = f"Difference from {about.arms.describe(0)} in mean survival to {about.times[0]:g}"
        ax.set(xlabel="Percentile of subjects", ylabel=plots.plain(label), xlim=(0, 100))
        plots.legend(ax, handles, loc="upper left")
        return ax
