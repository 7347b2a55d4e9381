"""What to look at before believing an estimate weighted for treatment: overlap, balance and the models' flaws."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats, Matrix, ratio, totals
from ..data.cohorts import Arms
from ..estimators.propensity import Flaw
from ..inference.positivity import WeightSpread
from ..kernels.linear import group_sums
from ..presentation import plots
from ..presentation.tables import Table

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
_SHOWN = {
    "min_propensity": "Smallest propensity for the arm, in it",
    "max_propensity": "Largest propensity for the arm, in it",
    "min_propensity_others": "Smallest propensity for the arm, outside it",
    "max_weight": "Largest weight",
    "effective_n": "Effective sample size",
}


def describe_propensity(arms: Arms) -> str:
    return "logistic" if len(arms) == 2 else "multinomial logistic"


def describe_flaws(flaws: Iterable[Flaw]) -> list[str]:
    """A warning for each model and kind of flaw."""
    found: dict[tuple[str, str], dict[str, None]] = {}
    for role, kind, columns in flaws:
        found.setdefault((role, kind), {}).update(dict.fromkeys(columns))
    return [
        _FLAWS[kind].format(
            role=role, columns=", ".join(columns), meaning=_SEPARATED if role == "propensity" else _NO_EVENTS
        )
        for (role, kind), columns in found.items()
    ]


@dataclass(frozen=True, eq=False)
class WeightDiagnostics:
    """Arrays have a row a subject. `propensity` is (subjects, arms), or None where only other weights are in use.

    `treatment_weight` is 1 / P(own arm | x) after truncation at `floor`, and `weight` that times any other estimated
    weights. `covariates` are the columns whose balance is shown.
    """

    arms: Arms
    propensity: Matrix | None
    treatment_weight: Floats
    weight: Floats
    covariates: Mapping[str, Floats]
    floor: float = 0.0

    @cached_property
    def counted(self) -> Bools:
        return self.arms.data.subject_weight() > 0

    @cached_property
    def members(self) -> list[Bools]:
        return [self.counted & (self.arms.of_subject == arm) for arm in range(len(self.arms))]

    @cached_property
    def own_propensity(self) -> Floats | None:
        arm = self.arms.of_subject
        return None if self.propensity is None else self.propensity[np.arange(len(arm)), arm]

    def subjects(self, **others: Floats | None) -> pd.DataFrame:
        columns = {"arm": self.arms.labels[self.arms.of_subject], "propensity": self.own_propensity, **others}
        known = {name: values for name, values in columns.items() if values is not None}
        return pd.DataFrame(known | {"weight": self.weight}, index=self.arms.data.subject_labels)

    def overlap(self) -> pd.DataFrame:
        return pd.DataFrame([self._overlap(arm) for arm in range(len(self.arms))])

    def _overlap(self, arm: int) -> dict[str, object]:
        members, row = self.members[arm], {"arm": self.arms.labels[arm]}
        if self.propensity is not None:
            chance = self.propensity[:, arm]
            row |= {"min_propensity": chance[members].min(), "max_propensity": chance[members].max()}
            row["min_propensity_others"] = chance[self.counted & ~members].min()
        spread = WeightSpread.of(self.weight[members])
        return row | {"max_weight": spread.high, "effective_n": spread.effective}

    def balance(self) -> pd.DataFrame:
        columns, n_others = self.covariates, len(self.arms) - 1
        if self.propensity is None or not columns:
            return pd.DataFrame(columns=["term", "arm", "before", "after"])
        x, arm, weight = np.column_stack(list(columns.values())), self.arms.of_subject, self.arms.data.subject_weight()
        x, weight = x - x[0], weight / weight.sum()
        means = self._means(x, weight)
        variances = self._means((x - means[arm]) ** 2, weight)
        spread = np.sqrt((variances[1:] + variances[0]) / 2)
        weighted = self._means(x, weight * self.treatment_weight)
        before, after = (ratio(values[1:] - values[0], spread).ravel() for values in (means, weighted))
        labels = self.arms.labels[1:].repeat(len(columns))
        return pd.DataFrame({"term": list(columns) * n_others, "arm": labels, "before": before, "after": after})

    def _means(self, x: Matrix, weight: Floats) -> Matrix:
        arm, n_arms = self.arms.of_subject, len(self.arms)
        return group_sums(arm, n_arms, x, weight) / totals(arm, weight, n_arms)[:, None]

    def tables(self, overlap: pd.DataFrame | None = None, **titles: str) -> list[Table]:
        """Overlap and balance. An `overlap` with further columns comes with their `titles`."""
        overlap, balance = (self.overlap() if overlap is None else overlap).drop(columns="arm"), self.balance()
        cells = {
            self.arms.describe(arm): [f"{value:,.0f}" if value >= 100 else f"{value:.3g}" for value in row]
            for arm, row in enumerate(overlap.to_numpy())
        }
        balance = balance.assign(arm=balance["arm"].astype(str))
        balance[["before", "after"]] = balance[["before", "after"]].astype(float).round(3)
        return [
            Table(pd.DataFrame({"": [(_SHOWN | titles)[name] for name in overlap], **cells}), "Overlap and weights"),
            Table(
                balance.drop(columns=["arm"] * (len(self.arms) == 2)),
                f"Balance: standardised differences from {self.arms.describe(0)}, before and after treatment weights",
            ),
        ]

    def check(self, remedy: str) -> None:
        """Warn of weights near a positivity violation. Subjects with an estimated weight of 0 count among the rest."""
        for arm, members in enumerate(self.members):
            spread = WeightSpread.of(self.weight[members])._replace(n=int(members.sum()))
            spread.check(f"The weights for {self.arms.describe(arm)}", "subjects", remedy)

    def plot(self, ax: Any, *others: "Callable[[Axes], None]") -> "list[Axes]":
        """A panel for overlap, one for balance, and one for each of `others` to draw."""
        panels = [self._plot_overlap] * (self.propensity is not None) + [self._plot_balance] * bool(len(self.balance()))
        axes = plots.panels(ax, len(panels) + len(others))
        for draw, own in zip([*panels, *others], axes, strict=True):
            draw(own)
        return axes

    def histograms(self, ax: "Axes", chances: Floats, title: str, label: str) -> None:
        handles, edges = {}, np.linspace(0, 1, 41)
        for arm, members in enumerate(self.members):
            shares = 100 * np.histogram(chances[members], edges)[0] / members.sum()
            ax.stairs(shares, edges, color=plots.colour(arm), fill=True, alpha=0.15)
            handles[self.arms.describe(arm)] = ax.stairs(shares, edges, color=plots.colour(arm), linewidth=1.4)
        if self.floor:
            ax.axvline(self.floor, **plots.GUIDE)
        ax.set(title=title, xlabel=plots.plain(label), ylabel="Subjects in the arm (%)", xlim=(0, 1))
        plots.legend(ax, handles)

    def _plot_overlap(self, ax: "Axes") -> None:
        assert self.propensity is not None
        if len(self.arms) == 2:
            self.histograms(ax, self.propensity[:, 1], "Overlap", f"Propensity for {self.arms.describe(1)}")
        else:
            self.histograms(ax, self.propensity.min(axis=1), "Overlap", "Propensity for the least likely arm")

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
        label = "Absolute standardised difference" + ", largest over arms" * (len(self.arms) > 2)
        ax.set(title="Balance", xlabel=label, xlim=(0, None), ylim=(-0.5 - 0.2 * len(y), len(y) - 0.5))
        plots.legend(ax, handles, loc="lower right")
