"""Permutation tests of equal arms."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from recurrent.formulas import RecurrentError

from ..arrays import Floats, Ints
from ..data.events import Units
from .parallel import run_in_order


@dataclass(frozen=True, eq=False)
class Reassignments:
    """Arms drawn anew as the trial might have drawn them: `member` is each subject's unit of assignment."""

    statistic: Callable[[Ints], float]
    arm: Ints
    block: Ints
    member: Ints
    seed: int

    @classmethod
    def design(
        cls, statistic: Callable[[Ints], float], arm: Ints, stratum: Ints, units: Units, seed: int
    ) -> "Reassignments":
        """Within strata, whole clusters move if each lies in one arm; otherwise subjects move within their cluster."""
        cluster = units.of_subject
        first = np.unique(cluster, return_index=True)[1]
        if not (arm == arm[first][cluster]).all():
            return cls(statistic, arm, cluster * (stratum.max() + 1) + stratum, np.arange(len(arm)), seed)
        if not (stratum == stratum[first][cluster]).all():
            raise RecurrentError(f"Whole values of '{units.name}' are permuted, so each must lie in one stratum.")
        return cls(statistic, arm[first], stratum[first], cluster, seed)

    def __call__(self, numbers: range) -> list[float]:
        slots, statistics = np.argsort(self.block, kind="stable"), []
        for number in numbers:
            arm = np.empty_like(self.arm)
            arm[slots] = self.arm[np.lexsort((np.random.default_rng([self.seed, number]).random(len(arm)), self.block))]
            statistics.append(self.statistic(arm[self.member]))
        return statistics

    def p_value(self, observed: float, n: int, *, n_jobs: int | None, progress: bool) -> float:
        statistics: Floats = np.array(run_in_order(self, n, n_jobs=n_jobs, progress=progress, label="permutations"))
        return float((1 + (statistics >= observed * (1 - 1e-9)).sum()) / (1 + n))
