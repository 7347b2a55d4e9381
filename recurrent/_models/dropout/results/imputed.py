"""The negative binomial regression pooled over imputations of the events after drop-out."""

from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from recurrent._core.arrays import Floats, Matrix, totals
from recurrent._core.data.arguments import check_alpha, check_count, read_number
from recurrent._core.data.cohorts import Arms
from recurrent._core.inference.resampling import describe_failures
from recurrent._core.presentation.summary import Facts, Summary
from recurrent._core.presentation.tables import Table, format_count
from recurrent._core.results.pooled import Analyses, PooledRegression
from recurrent._core.results.regression import Regression
from recurrent.formulas import RecurrentError, overhear_warnings

from ..data import ASSUMPTIONS, COPY, JUMP, NONE, Subjects, read_grid
from ..estimators.imputation import Imputer, Refits
from ..estimators.tipping import Question, Search
from .tipping import TippingPoint

_CONSERVATIVE = (
    "Under a reference-based assumption Rubin's variance exceeds the estimate's variance over repeated trials, so the "
    "intervals and tests are conservative."
)


@dataclass(frozen=True, eq=False)
class Scenario:
    """What was assumed. `delta` is by arm, and `designs` holds for each arm the mean design row with that arm set.

    `interacts` says whether an arm's effect depends on covariates. `facts` are the call's own.
    """

    subjects: Subjects
    arms: Arms
    reference: int
    delta: Floats
    designs: Matrix
    interacts: bool
    facts: Facts

    def used(self) -> list[int]:
        """The assumptions that someone who left has."""
        return [int(place) for place in np.unique(self.subjects.assumption[self.subjects.left > 0])]

    def in_words(self) -> list[tuple[str, str]]:
        subjects, facts = self.subjects, list(self.facts)
        for place in self.used():
            name, meaning = list(ASSUMPTIONS.values())[place]
            who = format_count(int(((subjects.assumption == place) & (subjects.left > 0)).sum()), "subject")
            facts.append(("Assumption", f"{name}, for {who} who left early: {meaning.format('the reference arm')}"))
        return [*facts, ("Reference arm", self.arms.describe(self.reference))]

    def deltas_in_words(self, leave_out: tuple[int, ...] = ()) -> list[tuple[str, str]]:
        moved = [arm for arm in np.flatnonzero(self.delta != 1).tolist() if arm not in leave_out]
        words = ", and ".join(f"by {self.delta[arm]:g} for {self.arms.describe(arm)}" for arm in moved)
        return [("Delta", f"the assumed rate after leaving is multiplied {words}")] if moved else []

    def notes(self) -> list[str]:
        subjects, notes = self.subjects, []
        if subjects.died.any():
            notes.append("Nothing is imputed after death, so the rates are those while alive.")
        if beyond := int(subjects.beyond.sum()):
            notes.append(f"Follow-up beyond the planned time, of {format_count(beyond, 'subject')}, is kept.")
        return notes + [_CONSERVATIVE] * bool({JUMP, COPY} & set(self.used()))


class ImputedDropout(PooledRegression):
    """A constant-rate negative binomial regression, pooled over imputations of the events after drop-out.

    Attributes
    ----------
    observed : ConstantRateResult
        The fit to the observed data, with model-based errors, from which the imputations are drawn.
    dropouts : DataFrame
        For each `arm`: `subjects`, those who `died`, who `left_early` alive and who were `imputed`; the
        `observed_time` and `imputed_time`; the `observed_events`, and the mean number of `imputed_events`.
    reference
        The label of the reference arm.
    n_imputations, n_failed : int
        The imputations that are pooled, and those that are not.
    failures : dict
        The number of failed imputations by cause.
    seed : int
        The seed given, or the one drawn, which reproduces the run.
    """

    def __init__(self, observed: Regression, scenario: Scenario, imputer: Imputer, refits: Refits) -> None:
        self.observed, self._scenario, self._imputer, self.seed = observed, scenario, imputer, imputer.seed
        self.failures, self.n_failed = dict(refits.failures), refits.failures.total()
        self.reference = scenario.arms.labels.tolist()[scenario.reference]
        self.dropouts = _count_by_arm(scenario, refits.imputed / len(refits.numbers))
        failed = describe_failures(self.failures, "imputation") or "none"
        run = f"{len(refits.numbers):,} used, seed {self.seed}; failed: {failed}"
        about = replace(
            observed._about,
            title="Negative binomial model, with the events after drop-out imputed",
            facts=[*observed._about.facts, *scenario.in_words(), *scenario.deltas_in_words(), ("Imputations", run)],
            notes=(*observed._about.notes, *scenario.notes()),
        )
        unknown = np.where(observed._free, 0.0, np.nan)
        rubin = replace(refits, estimates=refits.estimates + unknown).rubin()
        analyses = Analyses(rubin, "model-based", imputer.complete_df, refits.numbers.tolist())
        super().__init__(about, analyses, observed, float(refits.dispersions.mean()))

    def completed(self, number: int) -> pd.DataFrame:
        """One imputation, from 0: each subject's `events` and `exposure`, observed and imputed together.

        `imputed_events` and `imputed_exposure` are the imputed part. The index is the subject, or a count's row.
        """
        subjects, rows, n = self._scenario.subjects, self._scenario.arms.data, self.n_imputations + self.n_failed
        if check_count(number, "The imputation's number", 0) not in self._analyses.numbers:
            problem = "failed" if number < n else f"is not among those from 0 to {n - 1}"
            raise RecurrentError(f"Imputation {number} {problem}. The index of `imputations` has those that were used.")
        counts = self._imputer.completed(int(number), self._scenario.delta).astype(np.int64)
        columns = {"events": counts, "exposure": subjects.at_risk + subjects.missing}
        columns |= {"imputed_events": counts - subjects.counts.astype(np.int64), "imputed_exposure": subjects.missing}
        index = rows.subject_labels
        return pd.DataFrame(columns, index if rows.units.name == "row" else index.rename(rows.units.name))

    def tipping_point(
        self,
        delta: Any = None,
        *,
        arm: Any = None,
        term: Any = None,
        margin: float = 1.0,
        alpha: float = 0.05,
        n: int | None = None,
        n_jobs: int | None = None,
        progress: bool = True,
    ) -> TippingPoint:
        """Repeat the analysis over a grid of two arms' deltas, and find where significance is lost.

        Every cell has this fit's assumptions and random numbers, with its own deltas in place of the fit's.

        Parameters
        ----------
        delta
            The values for the reference arm, the compared arm or both: {0: [0.5, 1], 1: [1, 2, 3, 4]}. An arm that is
            left out keeps its delta. The default is 15 for each, up to 8-fold against the finding.
        arm
            Among several arms, the one to compare with the reference, unless `delta` names it.
        term
            What to test, given as for `contrast`. By default the rate ratio of that arm to the reference; with
            interactions, its geometric mean over the subjects.
        margin
            The ratio under the null hypothesis: 1 for superiority, or the margin of non-inferiority.
        alpha
            The two-sided level.
        n
            The imputations in each cell; by default as many as in this fit.
        n_jobs, progress
            As for `bootstrap`.
        """
        scenario, arms = self._scenario, self._scenario.arms
        n = self.n_imputations + self.n_failed if n is None else check_count(n, "The number of imputations", 2)
        with overhear_warnings() as said:
            compared, given = read_grid(arms, scenario.reference, delta, arm)
            pair = scenario.reference, compared
            between = scenario.designs[compared] - scenario.designs[scenario.reference]
            words = f"{arms.describe(compared)} against {arms.describe(scenario.reference)}"
            combination, words = between, words + ", as a geometric mean over the subjects" * scenario.interacts
            if term is not None:
                read = self._linear(term)[0]
                if len(read.labels) != 1 or read.target.any():
                    raise RecurrentError(
                        f"term= takes one coefficient or combination, with its null in margin=, not {read.labels}."
                    )
                combination, words = read.matrix[0], read.labels[0]
            combination, values = combination[self._free], self._values[self._free]
            margin, alpha = read_number(margin, "margin=", positive=True), check_alpha(alpha)
            side = 1 if combination @ values > np.log(margin) else -1
            question = Question(combination, words, margin, alpha, side)
            # Whether a higher rate in the compared arm moves the estimate towards the null.
            rising = (side < 0) == bool(combination @ between[self._free] >= 0)
            facts = [("Formula", self.formula), *scenario.in_words(), *scenario.deltas_in_words(pair)]
            search = Search(self._imputer, question, pair, scenario.delta, n)
            grid = search.grid(given, rising)
            result = TippingPoint(search, grid, arms, facts, scenario.notes(), n_jobs=n_jobs, progress=progress)
        result._alerts = list(dict.fromkeys([*self._alerts, *said]))
        return result

    def _details(self, alpha: float) -> tuple[list[Table], list[str]]:
        (tables, notes), arms = super()._details(alpha), self._scenario.arms
        shown = self.dropouts.drop(columns="arm").rename(columns=lambda name: name.replace("_", " "))
        hidden = ["died"] * (not shown["died"].any()) + ["imputed"] * (NONE not in self._scenario.used())
        shown = shown.drop(columns=hidden)
        shown.insert(0, str(arms.name), arms.labels.astype(str), allow_duplicates=True)
        if not self._imputer.on_log_scale:
            notes.append(
                "The observed dispersion is within chance of 0, so it is drawn on its own scale and held at 0."
            )
        return [Table(shown, "Observed, and imputed (events are the mean over the imputations)"), *tables], notes

    def small_sample(self, **options: Any) -> NoReturn:
        """Not for this result, whose tests refer to t already."""
        raise RecurrentError(
            "The imputed analysis has model-based errors, and refers to t already. For corrected robust errors, fit "
            "each completed() data set, and pool the fits after small_sample()."
        )

    def _brief(self) -> Summary:
        brief = super()._brief()
        brief._facts += [*self._scenario.in_words(), *self._scenario.deltas_in_words()]
        return brief


def _count_by_arm(scenario: Scenario, imputed_events: Floats) -> pd.DataFrame:
    subjects, arms = scenario.subjects, scenario.arms

    def total(values: Any, kind: type = int) -> Any:
        return totals(arms.of_subject, values, len(arms)).astype(kind)

    columns = {"arm": arms.labels, "subjects": total(None), "died": total(subjects.died)}
    columns |= {"left_early": total(subjects.left > 0), "imputed": total(subjects.missing > 0)}
    columns |= {"observed_time": total(subjects.at_risk, float), "imputed_time": total(subjects.missing, float)}
    return pd.DataFrame(columns | {"observed_events": total(subjects.counts), "imputed_events": imputed_events})
