"""What to look at before believing a weighted estimate: overlap, balance, and the chance of being uncensored."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from recurrent._core.data.arrays import Floats, Matrix, ratio, totals
from recurrent._core.inference.positivity import WeightSpread
from recurrent._core.kernels.linear import group_sums
from recurrent._core.presentation import plots
from recurrent._core.presentation.summary import Facts
from recurrent._core.presentation.tables import Table
from recurrent.formulas import RecurrentError

from ..estimators.learners import FEWEST_FOR_A_FOREST
from ..estimators.model import RmstEstimate, RmstModel

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FLAWS = {
    "no convergence": "The {role} model did not converge ({columns}). Look for extreme values, or simplify it.",
    "infinite": "In the {role} model a coefficient is heading to infinity ({columns}): {meaning}",
    "collinear": "Columns of the {role} model are constant or collinear where it is fitted, and were left out there "
    "({columns}).",
}
_SEPARATED = "some covariate values rule an arm out, so the arms do not overlap there. Restrict the population."
_NO_EVENTS = "some covariate values have all or none of its events. Merge levels, or simplify it."
_BALANCED = 0.1  # the customary bound on a standardised difference
_MOST_TERMS_DRAWN = 25


class Diagnostics:
    """Of the fit at the largest tau."""

    def __init__(self, model: RmstModel, estimate: RmstEstimate) -> None:
        self._nuisances, self._estimate, self._horizon = model.nuisances, estimate, model.horizons[model.longest]
        self._lives, self._arms = model.nuisances.lives, model.nuisances.lives.arms
        self._propensity, self._uncensored = estimate.propensity, estimate.longest.uncensored
        self._counted = self._lives.weight > 0
        self._members = [self._counted & (self._lives.arm == arm) for arm in range(len(self._arms))]
        # Only the doubly robust estimator weights those who are censored, for as long as they are followed.
        self._weighted = self._counted & (
            self._horizon.complete | (model.form is not None) | (self._uncensored is None)
        )
        self.has_weights = self._propensity is not None or self._uncensored is not None

    @cached_property
    def _own_propensity(self) -> Floats | None:
        return None if self._propensity is None else self._propensity[np.arange(len(self._lives)), self._lives.arm]

    @cached_property
    def _weight(self) -> Floats:
        weight = self._estimate.inverse_propensity * self._weighted
        if self._uncensored is None:
            return weight
        return ratio(weight, np.maximum(self._uncensored[:, 0], self._nuisances.floor))

    def subjects(self) -> pd.DataFrame:
        columns = {"arm": self._arms.labels[self._lives.arm], "propensity": self._own_propensity}
        columns |= {"uncensored": None if self._uncensored is None else self._uncensored[:, 0], "weight": self._weight}
        known = {name: values for name, values in columns.items() if values is not None}
        return pd.DataFrame(known, index=self._lives.rows.subject_labels)

    def overlap(self) -> pd.DataFrame:
        return pd.DataFrame([self._overlap(arm) for arm in range(len(self._arms))])

    def _overlap(self, arm: int) -> dict[str, object]:
        members, row = self._members[arm], {"arm": self._arms.labels[arm]}
        if self._propensity is not None:
            chance = self._propensity[:, arm]
            row |= {"min_propensity": chance[members].min(), "max_propensity": chance[members].max()}
            row["min_propensity_others"] = chance[self._counted & ~members].min()
        if self._uncensored is not None:
            row["min_uncensored"] = self._uncensored[members & self._weighted, 0].min()
            row["min_uncensored_tau"] = self._uncensored[members, 1].min()
        spread = WeightSpread.of(self._weight[members])
        return row | {"max_weight": spread.high, "effective_n": spread.effective}

    def balance(self) -> pd.DataFrame:
        models, n_others = self._nuisances.in_use.values(), len(self._arms) - 1
        columns = {name: model.x[:, j] for model in models for j, name in enumerate(model.names)}
        if self._propensity is None or not columns:
            return pd.DataFrame(columns=["term", "arm", "before", "after"])
        x, arm, weight = np.column_stack(list(columns.values())), self._lives.arm, self._estimate.weight
        x = x - x[0]
        means = self._means(x, weight)
        variances = self._means((x - means[arm]) ** 2, weight)
        spread = np.sqrt((variances[1:] + variances[0]) / 2)
        weighted = self._means(x, weight * self._estimate.inverse_propensity)
        before, after = (ratio(values[1:] - values[0], spread).ravel() for values in (means, weighted))
        labels = self._arms.labels[1:].repeat(len(columns))
        return pd.DataFrame({"term": list(columns) * n_others, "arm": labels, "before": before, "after": after})

    def _means(self, x: Matrix, weight: Floats) -> Matrix:
        arm, n_arms = self._lives.arm, len(self._arms)
        return group_sums(arm, n_arms, x, weight) / totals(arm, weight, n_arms)[:, None]

    def facts(self) -> Facts:
        floor = self._nuisances.floor
        if not self.has_weights or not floor:
            return [("Truncation", "none")] * self.has_weights
        raised = []
        if self._own_propensity is not None:
            raised.append(f"{(self._own_propensity[self._counted] < floor).sum():,} propensities")
        if self._uncensored is not None:
            raised.append(f"{(self._uncensored[self._weighted, 0] < floor).sum():,} probabilities of being uncensored")
        return [("Truncation", f"{' and '.join(raised)} raised to {floor:g}")]

    def tables(self) -> list[Table]:
        if not self.has_weights:
            return []
        shown = {
            "min_propensity": "Smallest propensity for the arm, in it",
            "max_propensity": "Largest propensity for the arm, in it",
            "min_propensity_others": "Smallest propensity for the arm, outside it",
            "min_uncensored": "Smallest P(uncensored) in a weight",
            "min_uncensored_tau": f"Smallest P(uncensored) at {self._horizon.tau:g}",
            "max_weight": "Largest weight",
            "effective_n": "Effective sample size",
        }
        overlap, balance = self.overlap().drop(columns="arm"), self.balance()
        cells = {
            self._arms.describe(arm): [f"{value:,.0f}" if value >= 100 else f"{value:.3g}" for value in row]
            for arm, row in enumerate(overlap.to_numpy())
        }
        balance = balance.assign(arm=balance["arm"].astype(str))
        balance[["before", "after"]] = balance[["before", "after"]].astype(float).round(3)
        return [
            Table(pd.DataFrame({"": [shown[name] for name in overlap], **cells}), "Overlap and weights"),
            Table(
                balance.drop(columns=["arm"] * (len(self._arms) == 2)),
                f"Balance: standardised differences from {self._arms.describe(0)}, before and after treatment weights",
            ),
        ]

    def check_weights(self) -> None:
        """Warn of weights near a positivity violation. The censored count among the subjects, with a weight of 0."""
        lower = "" if self._uncensored is None else ", lower tau"
        remedy = f"See plot_diagnostics(); restrict the population{lower}, or set truncate=."
        for arm, members in enumerate(self._members if self.has_weights else ()):
            spread = WeightSpread.of(self._weight[members])._replace(n=int(members.sum()))
            spread.check(f"The weights for {self._arms.describe(arm)}", "subjects", remedy)

    def flaws(self) -> list[str]:
        found: dict[tuple[str, str], dict[str, None]] = {}
        for role, kind, columns in self._estimate.flaws:
            found.setdefault((role, kind), {}).update(dict.fromkeys(columns))
        return self._too_small() + [
            _FLAWS[kind].format(
                role=role, columns=", ".join(columns), meaning=_SEPARATED if role == "propensity" else _NO_EVENTS
            )
            for (role, kind), columns in found.items()
        ]

    def _too_small(self) -> list[str]:
        sizes = [int(members.sum()) for members in self._members]
        forests = any(model.learner and model.learner.is_forest for model in self._nuisances.in_use.values())
        if not forests or min(sizes) >= FEWEST_FOR_A_FOREST:
            return []
        return [
            f"With {min(sizes)} subjects for {self._arms.describe(int(np.argmin(sizes)))}, forests can hardly split, "
            "and adjust for little. Use Cox and logistic models (learners=None)."
        ]

    def plot(self, ax: Any) -> "list[Axes]":
        if not self.has_weights:
            raise RecurrentError("This method has no weights to diagnose. 'aiptw_aipcw' has both kinds.")
        panels = [self._plot_overlap] * (self._propensity is not None) + [self._plot_balance] * bool(
            len(self.balance())
        )
        panels += [self._plot_uncensored] * (self._uncensored is not None)
        axes = plots.panels(ax, len(panels))
        for draw, own in zip(panels, axes, strict=True):
            draw(own)
        return axes

    def _histograms(self, ax: "Axes", chances: Floats, title: str, label: str) -> None:
        handles, edges = {}, np.linspace(0, 1, 41)
        for arm, members in enumerate(self._members):
            shares = 100 * np.histogram(chances[members], edges)[0] / members.sum()
            ax.stairs(shares, edges, color=plots.colour(arm), fill=True, alpha=0.15)
            handles[self._arms.describe(arm)] = ax.stairs(shares, edges, color=plots.colour(arm), linewidth=1.4)
        if self._nuisances.floor:
            ax.axvline(self._nuisances.floor, **plots.GUIDE)
        ax.set(title=title, xlabel=plots.plain(label), ylabel="Subjects in the arm (%)", xlim=(0, 1))
        plots.legend(ax, handles)

    def _plot_overlap(self, ax: "Axes") -> None:
        assert self._propensity is not None
        if len(self._arms) == 2:
            self._histograms(ax, self._propensity[:, 1], "Overlap", f"Propensity for {self._arms.describe(1)}")
        else:
            self._histograms(ax, self._propensity.min(axis=1), "Overlap", "Propensity for the least likely arm")

    def _plot_uncensored(self, ax: "Axes") -> None:
        assert self._uncensored is not None
        label = f"Probability of being uncensored at {self._horizon.tau:g}"
        self._histograms(ax, self._uncensored[:, 1], "Censoring", label)

    def _plot_balance(self, ax: "Axes") -> None:
        sizes = self.balance().set_index("term")[["before", "after"]].abs().groupby("term", sort=False).max()
        sizes = sizes.sort_values("before").tail(_MOST_TERMS_DRAWN)
        y = np.arange(len(sizes))
        ax.hlines(y, sizes["before"], sizes["after"], color="0.8", linewidth=1, zorder=1)
        handles = {
            "Before weighting": ax.plot(sizes["before"], y, "o", color="0.35", markerfacecolor="white")[0],
            "After weighting": ax.plot(sizes["after"], y, "o", color=plots.colour(2), clip_on=False)[0],
        }
        ax.axvline(_BALANCED, **plots.GUIDE)
        ax.set_yticks(y, [plots.plain(term) for term in sizes.index])
        label = "Absolute standardised difference" + ", largest over arms" * (len(self._arms) > 2)
        ax.set(title="Balance", xlabel=label, xlim=(0, None), ylim=(-0.5 - 0.2 * len(y), len(y) - 0.5))
        plots.legend(ax, handles, loc="lower right")
