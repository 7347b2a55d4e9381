"""The result of `aumcf`."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from recurrent._core.arrays import Ints, Matrix, compact
from recurrent._core.data.arguments import check_count, read_seed
from recurrent._core.data.events import EventData
from recurrent._core.inference.contrasts import ArmContrasts, Balance, ContrastEstimate
from recurrent._core.inference.leverage import Hat, WorkingFit
from recurrent._core.inference.normal import ChiSquare, quadratic_form
from recurrent._core.inference.permutation import Reassignments
from recurrent._core.inference.sandwich import sandwich
from recurrent._core.inference.small_sample import Recipe
from recurrent._core.presentation import plots
from recurrent._core.presentation.tables import format_interval
from recurrent._core.results.base import ChiSquareTest
from recurrent.formulas import RecurrentError

from ..estimators.mean_function import MeanEstimate, MeanModel
from .comparison import MeanComparison
from .mean_curves import from_origin

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_INFLATION = 30  # as in `Hat`, for a unit that is fitted exactly


@dataclass(frozen=True, eq=False)
class _Studentized:
    """The Wald statistic of all the differences, for any assignment of arms."""

    data: EventData
    model: ArmContrasts

    def test(self, arm: Ints) -> ChiSquare:
        areas, balance = self.model.estimator, self.model.balance
        assert isinstance(areas, MeanModel)
        areas = areas.with_arms(self.data, arm, self.model.n_arms)
        if balance is not None:  # it goes on to any who shape estimated weights alone
            balance = replace(balance, arm=np.append(arm, balance.arm[len(arm) :]))
        estimate = replace(self.model, estimator=areas, balance=balance).fit()
        differences = slice(len(estimate.arms.values), None, 2)
        return quadratic_form(
            estimate.values[differences], sandwich(estimate.influence[:, differences], self.data.units)
        )

    def __call__(self, arm: Ints) -> float:
        return self.test(arm).statistic


class AreaComparison(MeanComparison):
    """Areas under the mean cumulative function, by arm."""

    @property
    def _areas(self) -> MeanEstimate:
        estimate = self._fitted.estimate
        assert isinstance(estimate, ContrastEstimate) and isinstance(estimate.arms, MeanEstimate)
        return estimate.arms

    @property
    def _balance(self) -> Balance | None:
        model = self._fitted.estimator
        assert isinstance(model, ArmContrasts)
        return model.balance

    def _working_fit(self) -> WorkingFit:
        """A mean for each arm in each stratum."""
        arms = self._about.arms
        return replace(super()._working_fit(), group=self._areas.model.stratum * len(arms) + arms.of_subject)

    def _leverage_deviations(self) -> Matrix:
        deviations, balance = super()._leverage_deviations(), self._balance
        if balance is not None:
            # A unit's leverages on the means and on the slopes add up, and the first is already undone.
            undone = Hat(self._working_fit(), self._fitted.units).inflation()
            for arm in range(1, len(self._about.arms)):
                left = np.maximum(1 - undone * balance.leverage(arm), undone / _MOST_INFLATION)
                deviations[:, (self._arm == arm) & (self._kind != "")] /= np.minimum(left, 1)[:, None]
        return deviations

    def _correct(self, recipe: Recipe) -> None:
        balance, n = self._balance, len(self._fitted.units.labels)
        if balance is not None and balance.x.shape[1] + 2 >= n:
            raise RecurrentError(
                f"adjust= has {balance.x.shape[1]} columns for {n} independent units, which leaves nothing to estimate "
                "a variance from. Adjust for fewer."
            )
        super()._correct(recipe)

    def _n_parameters(self) -> int:
        slopes = 0 if self._balance is None else self._balance.x.shape[1]
        return len(self._about.arms) * len(self._areas.shares) + slopes

    def permutation_test(
        self, n: int = 1000, *, seed: int | None = None, n_jobs: int | None = None, progress: bool = True
    ) -> ChiSquareTest:
        """Test that the areas are equal by reassigning the arms `n` times, and recomputing the Wald statistic.

        Arms are permuted within strata. Clusters that each lie in one arm move whole; otherwise subjects move within
        their cluster. The other arguments are as for `bootstrap`.
        """
        arms, model = self._about.arms, self._fitted.estimator
        assert isinstance(model, ArmContrasts)
        if len(arms) < 2:
            raise RecurrentError("A permutation test needs two or more arms, as in '~ trt | cluster(id)'.")
        n, seed, statistic = (
            check_count(n, "The number of permutations"),
            read_seed(seed),
            _Studentized(arms.data, model),
        )
        observed = statistic.test(arms.of_subject)
        cluster, used = compact(arms.data.units.of_subject[: len(arms.of_subject)], len(arms.data.units.labels))
        units = replace(arms.data.units, labels=arms.data.units.labels[used], of_subject=cluster)
        draws = Reassignments.design(statistic, arms.of_subject, self._areas.model.stratum, units, seed)
        p_value = draws.p_value(observed.statistic, n, n_jobs=n_jobs, progress=progress)
        facts = [
            ("Formula", self.formula),
            ("Permutations", f"{n:,}, seed {seed}; p is their share at least as extreme"),
        ]
        return ChiSquareTest("Permutation test of equal areas", observed, facts, p_value)

    def plot(self, *, ax: "Axes | None" = None, alpha: float = 0.05) -> "Axes":
        """Each arm's curve with the area up to tau shaded, and the areas in the legend. Returns the axes."""
        about, areas, last = self._about, self._areas, int(self._about.times.argmax())
        tau, estimates = about.times[last], self._frames(alpha)[0].iloc[last * len(about.arms) :]
        curves = {}
        for label, row, strata in zip(
            about.arms.labels, estimates.itertuples(), zip(*areas.curves, strict=True), strict=False
        ):
            steps = pd.concat(
                pd.Series(share * c.increments, c.cohort.times) for share, c in zip(areas.shares, strata, strict=True)
            )
            steps = steps[(steps > 0) & (steps.index <= tau)].groupby(level=0).sum().cumsum()
            name = f"{label}: {format_interval(row.estimate, row.conf_low, row.conf_high)}"
            curves[name] = from_origin(
                pd.DataFrame({"time": steps.index, "estimate": steps.to_numpy()}), about.arms.origin, tau
            )
        ax = plots.step_curves(ax, curves, about.time_name, "Mean number of events")
        lines = ax.get_lines()[-len(curves) :]
        for number, curve in enumerate(curves.values()):
            ax.fill_between(
                curve["time"], curve["estimate"], step="post", color=plots.colour(number), alpha=0.14, linewidth=0
            )
        title = f"Area to {tau:g} ({100 * (1 - alpha):g}% interval)" + (
            f", by {about.arms.name}" if about.arms.name else ""
        )
        plots.legend(ax, dict(zip(curves, lines, strict=True)), title, loc="upper left", alignment="left")
        ax.set_ylim(0, 1.15 * max(np.max(curve["estimate"]) for curve in curves.values()) or 1)
        return ax
