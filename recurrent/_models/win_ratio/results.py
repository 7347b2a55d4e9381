"""The result of `win_ratio`."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from recurrent._core.arrays import Bools, Floats, Ints, Matrix
from recurrent._core.inference.leverage import WorkingFit
from recurrent._core.presentation import plots
from recurrent._core.presentation.tables import Table, format_interval, limit_names
from recurrent._core.results.arms import ArmComparison, Comparison
from recurrent._core.results.base import ChiSquareTest
from recurrent.formulas import warn

from .data import Rule
from .estimators import CONTRASTS, LOST, TIED, WON, WinModel

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NO_SPREAD = 1e-13  # a standard error of a share that is round-off alone
_OUTCOMES = {"wins": "win_share", "losses": "loss_share", "ties": "tie_share"}


def tier_names(rule: Rule) -> list[str]:
    return ["death", "number of events", *[f"time of {rule} event"] * (rule != "count")]


class WinRatio(ArmComparison):
    """Each arm's wins and losses against the first.

    Attributes
    ----------
    contrasts : DataFrame
        `time` (tau, or infinity), `arm`, `against`, `contrast` ("win ratio", "win odds" or "net benefit"), `estimate`,
        `std_error`, `conf_low`, `conf_high` and `p_value`. The ratio's and the odds' `std_error` are on their own
        scale; their intervals and p-values come from the log scale.
    arms : DataFrame
        The same without `contrast` and `p_value`, for the share of pairs that `arm` wins `against` another.
    tiers : DataFrame
        By `time`, `arm` and `tier`: the pairs that the tier decides as `wins` and `losses`, and the `ties` left after
        it. A pair counts as the product of its weights. `win_share`, `loss_share` and `tie_share` are the same as
        shares of the pairs, averaged over the strata.
    formula : str
    """

    _main_contrast = "win ratio"
    _preposition = "up to"
    _better = "greater"

    def __init__(self, about: Comparison, model: WinModel, rule: Rule) -> None:
        estimate, self._stratum, self._tiers = model.fit(), model.stratum, tier_names(rule)
        self._contests = [(float(time), arm) for time in about.times for arm in range(1, len(about.arms))]
        self._pairs = np.array([contest.pairs for contest in estimate.contests])
        self._shares = np.array([contest.shares for contest in estimate.contests])
        super().__init__(about, model, estimate)
        self.tiers = pd.concat(map(self._by_tier, range(len(self._contests))), ignore_index=True)

    def _lay_out(self) -> tuple[Floats, Ints, NDArray[np.str_]]:
        n, (time, arm) = len(self._contests), map(np.array, zip(*self._contests, strict=True))
        self._contest = np.append(np.repeat(np.arange(n), 2), np.repeat(np.arange(n), len(CONTRASTS)))
        own = arm[self._contest]
        own[: 2 * n : 2] = 0  # the share lost is the first arm's share won
        self._against = arm[self._contest] - own
        return time[self._contest], own, np.array([""] * (2 * n) + [*CONTRASTS] * n)

    def _in_words(self, contest: int) -> str:
        (time, arm), arms = self._contests[contest], self._about.arms
        return f"{arms.describe(arm)} against {arms.describe(0)}{self._up_to(time)}"

    def _up_to(self, time: float) -> str:
        return f" {self._preposition} {time:g}" if np.isfinite(time) else ""

    def _check_arms(self) -> None:
        for contest, (lost, won) in enumerate(self._values[: self._n_arm_rows].reshape(-1, 2)):
            pairs = f"of {self._in_words(contest)}"
            if not (lost or won):
                warn(f"Every pair {pairs} is tied, so there is no win ratio, and no interval or test.")
            elif not (lost and won):
                outcome, size = ("lost", "infinite") if won else ("won", "0")
                rest = "The win odds and net benefit have theirs."
                if not self._shares[contest, TIED]:
                    rest = "With no ties either, nor have the win odds and net benefit."
                warn(f"No pair {pairs} is {outcome}, so the win ratio is {size} and has no interval. {rest}")
        for alert in self._about.arms.lone_alerts():
            warn(alert)
        self._blank_lone_arms()

    def _blank_lone_arms(self) -> None:
        """An error of 0 says only that the data hold no spread to estimate it from."""
        lone = self._about.arms.lone
        unknown = lone[self._arm] | lone[self._against] | (self._errors <= _NO_SPREAD * np.fmax(self._values, 1))
        self._errors[unknown] = self._covariance[unknown] = self._covariance[:, unknown] = np.nan

    def _working_fit(self) -> WorkingFit:
        """Each arm's mean in each stratum."""
        fit = super()._working_fit()
        cell = self._stratum * len(self._about.arms) + self._about.arms.of_subject
        return WorkingFit(fit.subject, fit.x, fit.weight, cell)

    def _n_parameters(self) -> int:
        return len(self._about.arms) * self._about.arms.data.n_strata

    @property
    def _on_log(self) -> Bools:
        return np.isin(self._kind, ["win ratio", "win odds"])

    def _frames(self, alpha: float) -> tuple[pd.DataFrame, pd.DataFrame]:
        arms, contrasts = super()._frames(alpha)
        n, against = self._n_arm_rows, self._about.arms.labels[self._against]
        arms.insert(2, "against", against[:n])
        contrasts.insert(2, "against", against[n:])
        has_wins = self._values[1:n:2][self._contest[n:]] > 0
        contrasts.loc[np.isnan(self._values[n:]) & has_wins, "estimate"] = np.inf
        return arms, contrasts

    def _names(self) -> list[str]:
        labels, several = self._about.arms.labels, len(self._about.times) > 1
        return [
            f"{kind or 'wins'} {labels[arm]} vs {labels[against]}" + f" at {time:g}" * several
            for time, arm, against, kind in zip(self._time, self._arm, self._against, self._kind, strict=True)
        ]

    def wald_test(self, hypothesis: Any = "win ratio") -> ChiSquareTest:
        """Test jointly, over arms and horizons, that every "win ratio" or "win odds" is 1, or every "net benefit" 0.

        The hypothesis may also be equations in the column names of `influence`, or in a contrast's name where it stands
        for one number: "win ratio = 1.2". A lone ratio is tested on the log scale.
        """
        return super().wald_test(hypothesis)

    def _rows_by_label(self) -> dict[str, list[int]]:
        """None: an arm has no estimate apart from its opponent."""
        return {}

    def _through_differences(self, matrix: Matrix) -> Matrix:
        return matrix

    def _by_tier(self, contest: int) -> pd.DataFrame:
        (time, arm), n = self._contests[contest], len(self._tiers)
        columns = {"time": time, "arm": self._about.arms.labels[[arm] * n], "tier": self._tiers}
        for names, parts in ((_OUTCOMES, self._pairs[contest]), (_OUTCOMES.values(), self._shares[contest])):
            left = [parts[tier + 1 : -tier - 1].sum() for tier in range(n)]
            columns |= zip(names, (parts[WON][::-1][:n], parts[LOST][:n], left), strict=True)
        return pd.DataFrame(columns)

    def _with_total(self, contest: int) -> pd.DataFrame:
        """The tiers of one contest, and then all of them together."""
        table = self._by_tier(contest).drop(columns=["time", "arm"]).set_index("tier")
        table.loc["all"] = table.sum().where(~table.columns.str.startswith("tie"), table.iloc[-1])
        return table

    def _tables(self, alpha: float) -> list[Table]:
        about, (lower, upper) = self._about, limit_names(alpha)
        table, several = self._frames(alpha)[1], len(about.times) > 1
        table = table.assign(arm=table["arm"].astype(str)).drop(columns=["against", *["time"] * (not several)])
        shown = {"arm": about.arms.name, "std_error": "se", "conf_low": lower, "conf_high": upper, "p_value": "p"}
        caption = f"Against {about.arms.describe(0)}{'' if several else self._up_to(about.times[0])}"
        return [Table(table.rename(columns=shown), caption)]

    def _details(self, alpha: float) -> list[Table]:
        tables, last = [], self._about.times.max()
        kind = np.float64 if self._about.arms.data.census.weighted else np.int64
        for contest in range(len(self._contests)):
            tiers = self._with_total(contest)
            shown: dict[str, Any] = {"decided by": tiers.index}
            for (count, share), name in zip(_OUTCOMES.items(), ("won", "lost", "still tied"), strict=True):
                shown |= {count: tiers[count].to_numpy(kind), f"% {name}": 100 * tiers[share].to_numpy()}
            tables.append(Table(pd.DataFrame(shown), f"Pairs of {self._in_words(contest)}"))
        return [*tables, Table(self._about.arms.counts(last), f"Observed{self._up_to(last)}")]

    def plot(self, *, ax: "Axes | None" = None, alpha: float = 0.05) -> "Axes":
        """The shares of pairs lost and won in each tier, under the win ratio and the share tied. Returns the axes."""
        ratios = self._frames(alpha)[1].query("contrast == 'win ratio'")[["estimate", "conf_low", "conf_high"]]
        height = len(self._tiers) + 3  # lines: a heading of two, the tiers and their total
        ax = plots.axes(ax, (6.8, 0.9 + 0.4 * height * len(self._contests)))
        ticks: dict[int, str] = {}
        handles, reach = {}, 0.0
        for contest, interval in enumerate(ratios.to_numpy()):
            tiers = 100 * self._with_total(contest)
            places = contest * height + 2 + np.arange(len(tiers))
            for name, share, sign, shade in (("Losses", "loss_share", -1, 1), ("Wins", "win_share", 1, 0)):
                handles[name] = ax.barh(places, sign * tiers[share], 0.66, color=plots.colour(shade))
                ax.bar_label(handles[name], [f"{size:.1f}%" for size in tiers[share]], padding=3, fontsize="small")
                reach = max(reach, tiers[share].max())
            found = f"Win ratio {format_interval(*interval)}; {tiers['tie_share'].iloc[-1]:.1f}% of pairs tied"
            heading = plots.plain(f"{self._in_words(contest)}\n{found}")
            ax.text(0, places[0] - 1.3, heading, ha="center", va="center")
            ticks |= zip(places.tolist(), tiers.index.str.capitalize(), strict=True)
        reach = 1.25 * reach or 100
        ax.set_yticks(list(ticks), list(ticks.values()))
        ax.xaxis.set_major_formatter(lambda share, _: f"{abs(share):g}")
        ax.set(xlim=(-reach, reach), ylim=(max(ticks) + 0.7, -0.2), xlabel="Pairs lost and won (%)")
        plots.legend(ax, handles, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
        return ax
