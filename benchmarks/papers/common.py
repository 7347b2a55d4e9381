"""Running a study for a table, and writing its cells."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

import recurrent as rc


@dataclass(frozen=True)
class Runner:
    """`trials` replaces each study's own number of trials; `checkpoints` is a folder."""

    trials: int | None = None
    jobs: int | None = None
    checkpoints: Path | None = None

    def __call__(self, name, generate, estimators, *, n_sims, truth=None, seed=2024):
        checkpoint = self.checkpoints and self.checkpoints / f"{name}.jsonl"
        options = {"truth": truth, "seed": seed, "n_jobs": self.jobs, "checkpoint": checkpoint}
        return rc.simulate.study(generate, estimators, n_sims=self.trials or n_sims, **options)


def cell(row, measure, digits=3, scale=1):
    """A measure from a row of a study's table, with its Monte Carlo standard error."""
    error = row["bias_mcse" if measure == "mean" else f"{measure}_mcse"]
    return "" if np.isnan(row[measure]) else plus_minus(scale * row[measure], scale * error, digits)


def percent(row, measure):
    return cell(row, measure, 1, 100)


def plus_minus(value, error, digits=3):
    return f"{value:.{digits}f} ± {error:.{digits}f}"


def mean_of(values, digits=3):
    return plus_minus(values.mean(), values.sem(), digits)


def by_trial(study, column="estimate"):
    """A column for each estimator and term."""
    return study.estimates.pivot(index="trial", columns=["estimator", "term"], values=column)


def variance_ratio(top, bottom):
    """var(top) / var(bottom) for estimates from the same trials, and its Monte Carlo error by the delta method."""
    first, second = ((values - values.mean()) ** 2 / values.var() for values in (top, bottom))
    ratio = top.var() / bottom.var()
    return ratio, ratio * (first - second).sem()
