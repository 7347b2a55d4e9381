"""The performance of estimators over simulated trials, with Monte Carlo errors (Morris, White and Crowther, 2019)."""

from collections.abc import Mapping
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from recurrent._core.inference.normal import critical_value
from recurrent._core.presentation import plots
from recurrent._core.presentation.summary import Summary
from recurrent._core.presentation.tables import Table, format_column, format_count
from recurrent._core.results.base import Result
from recurrent.formulas import RecurrentError, warn

from ._trials import NUMBERS, Trial

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHOWN = {
    "bias": "bias",
    "empirical_se": "empirical se",
    "mean_se": "mean se",
    "coverage": "coverage %",
    "power": "power %",
}


def check_truth(truth: Any) -> None:
    if isinstance(truth, Mapping | pd.Series):
        for value in dict(truth).values():
            check_truth(value)
    elif truth is not None and not isinstance(truth, Real):
        raise RecurrentError(f"truth takes a number, or a dict by term or by estimator, not {truth!r}.")


class Study(Result):
    """How estimators performed over simulated trials.

    Attributes
    ----------
    table : DataFrame
        For each `estimator` and `term`: `truth`, `n` (trials used), `n_failed`, `mean`, and then `bias`,
        `empirical_se`, `mean_se`, `coverage` of the 95% interval and `power` at the 5% level, each with its Monte
        Carlo standard error in a column that ends in `_mcse`. Coverage and power are shares.
    estimates : DataFrame
        Every trial's `estimate`, `std_error`, `conf_low`, `conf_high` and `p_value`, by `trial`, `estimator`, `term`.
    failures, warnings : DataFrame
        `trial`, `estimator` and `message`. The package's warnings are kept here rather than shown.
    n_sims, seed : int
    """

    def __init__(self, trials: list[Trial], estimators: list[str], truth: Any, seed: int) -> None:
        def stacked(rows: list[list[list[Any]]], columns: list[str]) -> pd.DataFrame:
            numbered = [[trial["number"], *row] for trial, own in zip(trials, rows, strict=True) for row in own]
            return pd.DataFrame(numbered, columns=["trial", "estimator", *columns])

        self.n_sims, self.seed = len(trials), seed
        self.estimates = stacked([trial["estimates"] for trial in trials], ["term", *NUMBERS])
        self.failures = stacked([trial["failures"] for trial in trials], ["message"])
        self.warnings = stacked([trial["warnings"] for trial in trials], ["message"])
        truth = dict(truth) if isinstance(truth, pd.Series) else truth
        by_estimator = isinstance(truth, Mapping) and set(truth) <= set(estimators)
        rows = []
        for name in estimators:
            own = self.estimates[self.estimates["estimator"] == name]
            for term, value in _targets(name, own, truth.get(name) if by_estimator else truth).items():
                found = own[own["term"] == term]
                counts = {"n": len(found), "n_failed": self.n_sims - len(found)}
                rows.append({"estimator": name, "term": term, "truth": value, **counts, **_performance(found, value)})
        self.table = pd.DataFrame(rows)

    def tidy(self) -> pd.DataFrame:
        """A copy of `table`."""
        return self.table.copy()

    def summary(self) -> Summary:
        """Each measure with its Monte Carlo standard error, and the counts of failures and warnings."""
        table = self.table
        shown = table[["estimator", "term", "truth", "mean", "n_failed"]].rename(columns={"n_failed": "failed"})
        for name, label in _SHOWN.items():
            values, errors = table[name].to_numpy(), table[f"{name}_mcse"].to_numpy()
            if "%" in label:
                cells = [f"{100 * value:.1f} ({100 * error:.1f})" for value, error in zip(values, errors, strict=True)]
            else:
                cells = [f"{value} ({error:.2g})" for value, error in zip(format_column(values), errors, strict=True)]
            shown[label] = pd.Series(cells).where(~np.isnan(values))
        facts = [("Trials", f"{self.n_sims:,}, seed {self.seed}")]
        for label, said in ("Failures", self.failures), ("Warnings", self.warnings):
            counts = said.groupby("estimator", sort=False)["trial"].nunique()
            facts.append(
                (label, "; ".join(f"{name} in {format_count(n, 'trial')}" for name, n in counts.items()) or "none")
            )
        note = (
            "Monte Carlo standard errors are in brackets. Intervals are 95% unless an estimator returns its own, "
            "and power is at the two-sided 5% level."
        )
        return Summary("Simulation study", facts, [Table(shown.dropna(axis=1, how="all"))], [note], self.tidy())

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Each bias, or each mean where there is no truth, with its 95% Monte Carlo interval. Returns the axes."""
        table, known = self.table, bool(self.table["truth"].notna().all())
        centre, half = table["bias" if known else "mean"], critical_value(0.05) * table["bias_mcse"]
        labels = table["estimator"] + (", " + table["term"] if table["estimator"].duplicated().any() else "")
        shown = pd.DataFrame(
            {"term": labels, "estimate": centre, "conf_low": centre - half, "conf_high": centre + half}
        )
        label = f"{'Bias' if known else 'Mean estimate'} (95% Monte Carlo interval)"
        return plots.forest(ax, {"": shown}, label, log=False, null=0 if known else None)


def _targets(estimator: str, estimates: pd.DataFrame, truth: Any) -> dict[str, float]:
    """The terms to report, with their true values."""
    terms = list(dict.fromkeys(estimates["term"])) or [""]
    if truth is None:
        return dict.fromkeys(terms, np.nan)
    if isinstance(truth, Real):
        return {terms[0]: float(truth)}
    if len(estimates) and not set(truth) & set(terms):
        warn(f"truth names {list(truth)}, but the terms of {estimator} are {terms}, so it has no bias or coverage.")
    return {term: float(truth[term]) for term in terms if term in truth} or dict.fromkeys(terms, np.nan)


def _performance(found: pd.DataFrame, truth: float) -> dict[str, float]:
    estimate, error, low, high, p = (found[name].astype(float) for name in NUMBERS)
    covered = ((low <= truth) & (truth <= high))[low.notna() & (not np.isnan(truth))]
    measures = {"mean": estimate.mean(), "bias": estimate.mean() - truth, "bias_mcse": estimate.sem()}
    measures |= {
        "empirical_se": estimate.std(),
        "empirical_se_mcse": estimate.std() / np.sqrt(2 * max(len(found) - 1, 1)),
    }
    measures |= {"mean_se": error.mean(), "mean_se_mcse": error.sem()}
    for name, hits in ("coverage", covered), ("power", p.dropna() < 0.05):
        share = hits.astype(float).mean()
        measures |= {name: share, f"{name}_mcse": np.sqrt(share * (1 - share) / max(len(hits), 1))}
    return measures
