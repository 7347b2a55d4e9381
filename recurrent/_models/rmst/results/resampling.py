"""The errors of restricted means that have no influence values."""

from dataclasses import dataclass

import numpy as np

from recurrent._core.arrays import Matrix
from recurrent._core.data.events import Units
from recurrent._core.estimators.base import Estimate, Estimator
from recurrent._core.inference.resampling import resample
from recurrent.formulas import RecurrentError


@dataclass(frozen=True)
class Resampling:
    """The bootstrap that stands in for influence values."""

    n: int
    seed: int
    n_jobs: int | None

    def describe(self) -> str:
        if not self.n:
            return "not estimated (n_boot=0)"
        return f"bootstrap, {self.n:,} replicates with every learner refitted, seed {self.seed}"

    def covariance(self, model: Estimator, estimate: Estimate, units: Units) -> tuple[Matrix, list[str]]:
        """The replicates' covariance, and a warning if any failed."""
        size = len(estimate.values)
        if not self.n:
            return np.full((size, size), np.nan), []
        draws = resample(model, estimate, units.of_subject, self.n, seed=self.seed, n_jobs=self.n_jobs)
        failed = f"{self.n - len(draws.values)} of {self.n} bootstrap replicates failed"
        cause = max(draws.failures, key=draws.failures.__getitem__, default="")
        if len(draws.values) < 2:
            raise RecurrentError(f"{failed}: {cause}")
        return np.atleast_2d(np.cov(draws.values.T)), [f"{failed} and are left out: {cause}"] * bool(draws.failures)
