"""What to look at before believing a weighted estimate: overlap, balance, and the chance of being uncensored."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from recurrent._core.arrays import ratio
from recurrent._core.presentation.summary import Facts
from recurrent._core.presentation.tables import Table
from recurrent._core.results.propensity import WeightDiagnostics, describe_flaws
from recurrent.formulas import RecurrentError

from ..estimators.learners import FEWEST_FOR_A_FOREST
from ..estimators.model import RmstEstimate, RmstModel

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Diagnostics:
    """Of the fit at the largest tau."""

    def __init__(self, model: RmstModel, estimate: RmstEstimate) -> None:
        self._nuisances, self._estimate, self._horizon = model.nuisances, estimate, model.horizons[model.longest]
        lives, floor = model.nuisances.lives, model.nuisances.floor
        self._arms, self._uncensored = lives.arms, estimate.longest.uncensored
        # Some estimators weight those who are censored too, for as long as they are followed.
        everyone = model.form is not None or model.method.varying or self._uncensored is None
        self._weighted = (lives.weight > 0) & (self._horizon.complete | everyone)
        self.has_weights = estimate.propensity is not None or self._uncensored is not None
        weight = estimate.inverse_propensity * self._weighted
        if self._uncensored is not None:
            weight = ratio(weight, np.maximum(self._uncensored[:, 0], floor))
        columns = {name: own.x[:, j] for own in model.nuisances.in_use.values() for j, name in enumerate(own.names)}
        self._weights = WeightDiagnostics(
            lives.arms, estimate.propensity, estimate.inverse_propensity, weight, columns, floor
        )

    def subjects(self) -> pd.DataFrame:
        return self._weights.subjects(uncensored=None if self._uncensored is None else self._uncensored[:, 0])

    def overlap(self) -> pd.DataFrame:
        overlap, arms = self._weights.overlap(), self._weights.members
        if self._uncensored is not None:
            in_weights, at_tau = self._uncensored.T
            overlap.insert(overlap.shape[1] - 2, "min_uncensored", [in_weights[m & self._weighted].min() for m in arms])
            overlap.insert(overlap.shape[1] - 2, "min_uncensored_tau", [at_tau[members].min() for members in arms])
        return overlap

    def balance(self) -> pd.DataFrame:
        return self._weights.balance()

    def facts(self) -> Facts:
        floor = self._nuisances.floor
        if not self.has_weights or not floor:
            return [("Truncation", "none")] * self.has_weights
        raised = []
        if (own := self._weights.own_propensity) is not None:
            raised.append(f"{(own[self._weights.counted] < floor).sum():,} propensities")
        if self._uncensored is not None:
            raised.append(f"{(self._uncensored[self._weighted, 0] < floor).sum():,} probabilities of being uncensored")
        return [("Truncation", f"{' and '.join(raised)} raised to {floor:g}")]

    def tables(self) -> list[Table]:
        if not self.has_weights:
            return []
        return self._weights.tables(
            self.overlap(),
            min_uncensored="Smallest P(uncensored) in a weight",
            min_uncensored_tau=f"Smallest P(uncensored) at {self._horizon.tau:g}",
        )

    def check_weights(self) -> None:
        if self.has_weights:
            lower = "" if self._uncensored is None else ", lower tau"
            self._weights.check(f"See plot_diagnostics(); restrict the population{lower}, or set truncate=.")

    def flaws(self) -> list[str]:
        return self._too_small() + self._short_strata() + describe_flaws(self._estimate.flaws)

    def _short_strata(self) -> list[str]:
        """A stratum's Cox curve stays level after its last subject, as if nobody died from then on."""
        outcome, lives, horizon = self._nuisances.outcome, self._nuisances.lives, self._horizon
        if outcome is None or outcome.strata is None or outcome.weibull:
            return []
        strata = outcome.strata
        for arm in range(len(self._arms) if self._nuisances.by_arm else 1):
            members, last = self._nuisances.outcome_members(arm) & (lives.weight > 0), np.zeros(len(strata.labels))
            np.maximum.at(last, strata.of_subject[members], horizon.time[members])
            open_ended = members & ~horizon.complete & (horizon.time == last[strata.of_subject])
            if open_ended.any():
                stratum = strata.of_subject[open_ended.argmax()]
                where = f" with {self._arms.describe(arm)}" * self._nuisances.by_arm
                return [
                    f"Follow-up{where} in stratum {strata.labels[stratum]} of '{strata.name}' ends before tau, at "
                    f"{last[stratum] + self._arms.origin:g}, and the outcome model takes it that nobody dies later. "
                    "Merge strata or lower tau."
                ]
        return []

    def _too_small(self) -> list[str]:
        sizes = [int(members.sum()) for members in self._weights.members]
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
        return self._weights.plot(ax, *[self._plot_uncensored] * (self._uncensored is not None))

    def _plot_uncensored(self, ax: "Axes") -> None:
        assert self._uncensored is not None
        label = f"Probability of being uncensored at {self._horizon.tau:g}"
        self._weights.histograms(ax, self._uncensored[:, 1], "Censoring", label)
