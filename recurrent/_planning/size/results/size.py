"""The result of `sample_size`."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from recurrent._core.data.arguments import check_choice, check_count
from recurrent._core.presentation import plots
from recurrent._core.presentation.facts import data_facts
from recurrent._core.presentation.summary import Facts, Summary
from recurrent._core.presentation.tables import Table, format_interval
from recurrent._core.results.base import Result
from recurrent.formulas import RecurrentError, overhear_warnings, warn
from recurrent.simulate import study

from ..data import TrialDesign, read_sizes
from ..estimators import formulas, trials
from ..estimators.interim import fit_interim
from . import curves, words
from .simulated import SimulatedPower

_MOST_SUBJECTS = 1e10
_FEWEST = 10  # subjects, or expected events, in an arm


class SampleSize(Result):
    """The size of a trial with two arms.

    Attributes
    ----------
    n, n_control, n_treated : int
        The subjects to randomise, drop-outs included. Each arm is rounded up.
    unrounded : float
        The total that gives exactly the power asked for.
    power : float
        The power of the rounded sizes.
    events : float
        The number of events expected in both arms.
    """

    def __init__(self, design: TrialDesign, target: float, interim: Facts = ()) -> None:
        self._design, self._target, self._interim = design, target, interim
        self.unrounded = formulas.size_for(design, target)
        if self.unrounded > _MOST_SUBJECTS:
            raise RecurrentError(
                f"This design needs over {_MOST_SUBJECTS:,.0f} subjects: rate_ratio is too near the margin, or almost "
                "no events are seen. Check that rate, dropout and follow_up have the same unit of time."
            )
        self.n_control, self.n_treated = (math.ceil(size * (1 - 1e-12)) for size in self.unrounded * design.shares)
        self._sizes, self.n = (self.n_control, self.n_treated), self.n_control + self.n_treated
        self._rounded = design.with_sizes(self._sizes)
        self._events = formulas.mean_events(design) * self._sizes
        self.power, self.events = formulas.power_at(self._rounded, self.n), float(self._events.sum())
        if min(*self._sizes, *self._events) < _FEWEST:
            warn(
                f"An arm has fewer than {_FEWEST} subjects or expected events, too few for the normal approximation "
                "behind this size. Check it with .simulate()."
            )

    def tidy(self) -> pd.DataFrame:
        """For each `arm`: `n`, `rate`, `dispersion`, `dropout`, `share_lost`, `mean_follow_up` and `events`."""
        design = self._design
        columns = {"arm": ["control", "treated"], "n": self._sizes, "rate": design.rates}
        columns |= {"dispersion": design.dispersion, "dropout": design.dropout}
        columns |= {"share_lost": formulas.share_lost(design), "mean_follow_up": formulas.mean_follow_up(design)}
        return pd.DataFrame(columns | {"events": self._events})

    def _headline(self) -> Facts:
        allocation = "{:g}:{:g}".format(*self._design.allocation)
        return [
            ("Size", f"{words.subjects(self._sizes)} ({allocation}), drop-outs included"),
            ("Power", f"{words.percent(self.power)}, for a target of {100 * self._target:g}%"),
        ]

    def _report(self, facts: Facts, notes: Sequence[str] = ()) -> Summary:
        tidy, model = self.tidy(), "negative binomial" if self._design.model == "negbin" else "LWYY"
        sums = np.column_stack([tidy["n"] * tidy["share_lost"], tidy["n"] * tidy["mean_follow_up"], tidy["events"]])
        table = pd.DataFrame(
            np.vstack([sums, sums.sum(axis=0)]), columns=["expected drop-outs", "time at risk", "expected events"]
        )
        table.insert(0, "subjects", [*self._sizes, self.n])
        table.insert(0, "arm", [*tidy["arm"], "both"])
        title = f"{'Blinded re-estimate of the sample' if self._interim else 'Sample'} size for the {model} model"
        return Summary(title, [*self._headline(), *facts], [Table(table)], [*notes, *self._warnings()], tidy)

    def _brief(self) -> Summary:
        return self._report([("Aim", words.aim(self._design)), ("Test", words.test(self._design))])

    def summary(self) -> Summary:
        """The size, every assumption in words that fit a protocol, and the expected events."""
        design = self._design
        error = math.sqrt(formulas.variance(self._rounded) / self.n)
        threshold = design.margin * math.exp(design.side * design.critical * error)
        source = "Tang, 2015" if design.model == "negbin" else "the limit of the sandwich"
        notes = [
            f"An estimated rate ratio {'below' if design.side < 0 else 'above'} about {threshold:.3f} will be "
            f"significant; the standard error of its log is expected to be {error:.3g}.",
            f"The size is {self.unrounded:,.2f} before each arm is rounded up. It comes from the normal approximation, "
            f"with the variance at the true rate ratio ({source}), for one final analysis without covariates.",
        ]
        return self._report([*self._interim, *words.assumptions(design)], notes)

    def plot(self, *, x: str | Sequence[str] | None = None, ax: Any = None) -> Any:
        """Power over the size, and at the planned size over each doubtful input. A dot marks the plan.

        Parameters
        ----------
        x
            One or several of "n", "rate_ratio", "rate", "dispersion", "dropout", "accrual", "shape" and "follow_up".
            By default the first five, and the next two where the design has them. Where the arms differ in an input,
            both move in proportion. The trial's end stays fixed as accrual varies.
        ax
            One matplotlib axes for each panel.

        Returns
        -------
        Axes or list of Axes
            The axes if `x` is one name, and otherwise a list.
        """
        names = curves.doubtful(self._design) if x is None else np.ravel(np.array(x, dtype=object)).tolist()
        for name in names or [x]:
            check_choice(name, "x", tuple(curves.AXES))
        panels = plots.panels(ax, len(names))
        for panel, name in zip(panels, names, strict=True):
            curves.draw(panel, self._rounded, self.n, self._target, name)
        return panels[0] if isinstance(x, str) else panels

    def simulate(
        self,
        *,
        n_sims: int = 1000,
        n: Any = None,
        null: bool = False,
        analysis: Callable[[pd.DataFrame], Any] | None = None,
        seed: int | None = None,
        n_jobs: int | None = None,
        progress: bool = True,
    ) -> SimulatedPower:
        """Check the design: draw trials from `simulate.trial`, analyse each, and count those that show the claim.

        Parameters
        ----------
        n_sims, seed, n_jobs, progress
            As for `simulate.study`. The same seed gives the same numbers for any number of workers.
        n
            Another size to try: a total, or a pair (control, treated).
        null
            True puts the true rate ratio at the margin, which gives the one-sided type I error.
        analysis
            In place of the planned analysis, a function of a trial's rows. It returns a regression whose first term is
            `trt`, or the log rate ratio and its standard error.
        """
        check_choice(null, "null", (True, False))
        if analysis is not None and not callable(analysis):
            raise RecurrentError(f"analysis takes a function of a simulated trial's rows, not {analysis!r}.")
        design = replace(self._design, rate_ratio=self._design.margin) if null else self._design
        sizes = self._sizes if n is None else self._whole_sizes(n)
        name, label = (design.model, "") if analysis is None else ("analysis", "the function given as analysis=")
        with overhear_warnings() as said:
            found = study(
                trials.generator(design, sizes),
                {name: analysis or trials.planned_analysis(design)},
                n_sims=n_sims,
                truth=math.log(design.rate_ratio),
                seed=seed,
                n_jobs=n_jobs,
                progress=progress,
            )
        result = SimulatedPower(design, sizes, found, label)
        result._alerts = [alert.replace("left out; see .", "left out of .study; see .study.") for alert in said]
        return result

    def _whole_sizes(self, n: Any) -> tuple[int, int]:
        """A pair may depart from the allocation."""
        sizes = read_sizes(n, self._design.with_sizes((1, 1)) if np.size(n) == 2 else self._design)
        total, control = sum(check_count(size, "n") for size in np.ravel(n).tolist()), round(sizes[0])
        if not 0 < control < total:
            raise RecurrentError(f"n={n!r} leaves an arm without subjects.")
        return control, total - control

    def reestimate(self, formula: str, data: Any, *, id: Any = None, subset: Any = None) -> "SampleSize":
        """The size again, with the rate and the dispersion from blinded interim data.

        One negative binomial model is fitted to both arms together. Its dispersion is kept, and its rate is shared
        between the arms by the planned allocation and rate ratio. All else stays as planned.

        Parameters
        ----------
        formula
            "Surv(start, stop, event) ~ 1 | cluster(id)", or for counts "n ~ 1 + offset(log(years))". Time runs from
            each subject's entry, in the design's unit.
        data, id, subset
            As for `negbin`. The arm is not needed.
        """
        design = self._design
        with overhear_warnings() as said:
            interim = fit_interim(design, formula, data, id, subset)
            pooled = (
                f"rate {format_interval(interim.rate, *interim.rate_limits)} and dispersion "
                f"{format_interval(interim.dispersion, *interim.dispersion_limits)}, with 95% intervals, from one "
                "negative binomial fit to both arms; the rate is shared by the planned allocation and rate ratio"
            )
            before = (
                f"{self.n:,} subjects, from a control rate of {design.rate:.4g} and a dispersion of "
                f"{' and '.join(dict.fromkeys(f'{value:.4g}' for value in design.dispersion))}; under the new "
                f"estimates their power is {words.percent(formulas.power_at(interim.revise(design), self.n))}"
            )
            facts = [("Planned", before), *data_facts(interim.census), ("Pooled", pooled)]
            result = SampleSize(interim.revise(design), self._target, facts)
        result._alerts = said
        return result
