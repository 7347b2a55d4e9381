"""Refits of any estimator: a replicate is another vector of case weights, with no copy and no sort."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from recurrent.formulas import RecurrentError

from ..arrays import Floats, Ints, Matrix, totals
from ..estimators.base import Estimate, Estimator
from .parallel import run_in_order


def case_weights(unit_of_subject: Ints, seed: int, replicate: int) -> Floats:
    """How often each subject's unit is drawn. Each replicate has its own stream, whichever worker runs it."""
    n_units = int(unit_of_subject.max()) + 1
    draws = np.random.default_rng([seed, replicate]).integers(n_units, size=n_units)
    return totals(draws, None, n_units)[unit_of_subject]


@dataclass(frozen=True, eq=False)
class _Refits:
    estimator: Estimator
    estimate: Estimate
    weights: Callable[[int], Floats]

    def __call__(self, replicates: range) -> list[Floats | str]:
        return [self.refit(replicate) for replicate in replicates]

    def refit(self, replicate: int) -> Floats | str:
        """The replicate's values, or why there are none."""
        try:
            with np.errstate(all="ignore"):
                refit = self.estimator.fit(self.weights(replicate), start=self.estimate)
        except (RecurrentError, np.linalg.LinAlgError) as error:
            return str(error)
        if not np.isfinite(refit.values[np.isfinite(self.estimate.values)]).all():
            return refit.failure or "not estimable in the resample"
        return refit.failure or refit.values


@dataclass(frozen=True, eq=False)
class Replicates:
    """The values of the replicates that succeeded, their numbers, and the count of the others by cause."""

    values: Matrix
    numbers: list[int]
    failures: dict[str, int]


def resample(
    estimator: Estimator,
    estimate: Estimate,
    unit_of_subject: Ints,
    n: int,
    *,
    seed: int,
    n_jobs: int | None = None,
    progress: bool = True,
) -> Replicates:
    """Refit on `n` resamples of the units."""
    weights = partial(case_weights, unit_of_subject, seed)
    return refit_each(estimator, estimate, weights, n, n_jobs=n_jobs, progress=progress, label="bootstrap")


def refit_each(
    estimator: Estimator,
    estimate: Estimate,
    weights: Callable[[int], Floats],
    n: int,
    *,
    n_jobs: int | None,
    progress: bool,
    label: str,
) -> Replicates:
    """Refit with the case weights of each number below `n`."""
    outcomes = run_in_order(_Refits(estimator, estimate, weights), n, n_jobs=n_jobs, progress=progress, label=label)
    numbers = [number for number, outcome in enumerate(outcomes) if not isinstance(outcome, str)]
    values = np.array([outcomes[number] for number in numbers], dtype=float).reshape(len(numbers), len(estimate.values))
    return Replicates(values, numbers, dict(Counter(outcome for outcome in outcomes if isinstance(outcome, str))))


def describe_failures(failures: dict[str, int], noun: str = "replicate") -> str:
    return "; ".join(f"{count:,} {noun}{'s' * (count != 1)} ({cause.rstrip('.')})" for cause, count in failures.items())
