"""The result of checking a design by simulation."""

import math
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from recurrent._core.inference.normal import critical_value
from recurrent._core.presentation import plots
from recurrent._core.presentation.summary import Summary
from recurrent._core.presentation.tables import Table, format_count
from recurrent._core.results.base import Result
from recurrent.formulas import RecurrentError
from recurrent.simulate._performance import Study

from ..data import TrialDesign
from ..estimators.formulas import power_at, variance
from . import words

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class SimulatedPower(Result):
    """How often a design's simulated trials showed its claim.

    Attributes
    ----------
    power, mcse : float
        The share of all trials that were significant on the side of the claim, and its Monte Carlo standard error.
        Under the null hypothesis it is the one-sided type I error.
    formula_power : float
        What the formula gives for the same sizes.
    n_sims, n_failed, seed : int
        A trial whose fit failed counts as one that did not show the claim.
    study : Study
        Every trial's estimate, failure and warning, with the bias and the coverage. Its own power is of the two-sided
        test against a ratio of 1 at the 5% level, whatever the design.
    """

    def __init__(self, design: TrialDesign, sizes: tuple[int, int], study: Study, analysis: str) -> None:
        self._design, self._sizes, self._analysis = design.with_sizes(sizes), sizes, analysis
        self.study, self.n_sims, self.seed = study, study.n_sims, study.seed
        main = study.estimates.drop_duplicates("trial")
        estimate, error = (main[name].to_numpy(dtype=float) for name in ("estimate", "std_error"))
        usable = np.isfinite(estimate) & (error > 0)
        if not usable.any():
            cause = "an analysis must return a regression, or the log rate ratio and its standard error"
            cause = study.failures["message"].iloc[0] if len(study.failures) else cause
            raise RecurrentError(f"No simulated trial gave an estimate with a standard error: {cause}")
        self._shown = np.zeros(self.n_sims, dtype=bool)
        beyond = design.side * (estimate - math.log(design.margin))
        self._shown[main["trial"].to_numpy()] = usable & (beyond > design.critical * error)
        self.n_failed, self.power = self.n_sims - int(usable.sum()), float(self._shown.mean())
        self.mcse = math.sqrt(self.power * (1 - self.power) / self.n_sims)
        self.formula_power = power_at(self._design, sum(sizes))
        self._estimates = pd.Series(estimate[usable])
        self._measure = "power" if design.effect else "type I error"

    def tidy(self) -> pd.DataFrame:
        """One row: `n`, `formula_power`, `power`, `mcse`, `n_sims` and `n_failed`."""
        names = ("formula_power", "power", "mcse", "n_sims", "n_failed")
        return pd.DataFrame([{"n": sum(self._sizes)} | {name: getattr(self, name) for name in names}])

    def summary(self) -> Summary:
        """The design, and the formula against the simulation with its Monte Carlo error."""
        design, estimates, expected = self._design, self._estimates, self.formula_power
        spread, error = estimates.std(), math.sqrt(variance(design) / sum(self._sizes))
        rows = [
            (self._measure, expected, self.power, self.mcse),
            ("log rate ratio", math.log(design.rate_ratio), estimates.mean(), estimates.sem()),
            ("its standard error", error, spread, spread / math.sqrt(2 * max(len(estimates) - 1, 1))),
        ]
        table = pd.DataFrame(rows, columns=["", "formula", "simulated", "Monte Carlo se"])
        failed = f"{format_count(self.n_failed, 'trial')}, counted as not significant" if self.n_failed else "none"
        facts = [
            ("Size", words.subjects(self._sizes)),
            *words.assumptions(design, self._analysis),
            ("Trials", f"{self.n_sims:,}, seed {self.seed}; subjects' rates vary by a gamma frailty"),
            ("Failed fits", failed),
        ]
        # Judged by the error that the formula's value implies, since the simulated one is 0 if every trial agrees.
        agrees = abs(self.power - expected) <= critical_value(0.05) * math.sqrt(expected * (1 - expected) / self.n_sims)
        verdict = "within" if agrees else f"{'below' if self.power < expected else 'above'} the formula's, beyond"
        note = f"The simulated {self._measure} is {verdict} the 95% range of Monte Carlo error"
        notes = [note + (" of the formula's." if agrees else "."), *self._warnings()]
        return Summary(f"Simulated {self._measure}", facts, [Table(table)], notes, self.tidy())

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """The share of significant trials as they accumulate, with the 95% range that the formula expects."""
        ax, trials, expected = plots.axes(ax), np.arange(1, self.n_sims + 1), self.formula_power
        half, shown = critical_value(0.05) * np.sqrt(expected * (1 - expected) / trials), trials > self.n_sims / 20
        low, high = (100 * np.clip(expected + sign * half[shown], 0, 1) for sign in (-1, 1))
        band = ax.fill_between(trials[shown], low, high, color="0.9", linewidth=0, zorder=0)
        ax.axhline(100 * expected, **plots.GUIDE)
        (line,) = ax.plot(trials[shown], (100 * self._shown.cumsum() / trials)[shown], color=plots.colour(0))
        ax.set(xlabel="Simulated trials", ylabel=f"{self._measure[0].upper()}{self._measure[1:]} (%)")
        plots.legend(ax, {"Simulated": line, "Formula, with 95% Monte Carlo range": band})
        return ax
