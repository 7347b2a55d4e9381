"""`impute_dropout`."""

import re
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from recurrent._core.arrays import Bools
from recurrent._core.calls.follow_up import FollowUp
from recurrent._core.calls.public import public
from recurrent._core.calls.reading import read_formula
from recurrent._core.data.arguments import check_count, read_number, read_seed
from recurrent._core.data.cohorts import Arms
from recurrent._core.data.counts import read_counts
from recurrent._core.data.events import EventData
from recurrent._core.data.reading import Needs, read_events, read_subject, response_of
from recurrent._core.data.status import CodeList, Codes
from recurrent._core.inference.parallel import run_batches
from recurrent._core.inference.resampling import describe_failures
from recurrent.formulas import Frame, RecurrentError, name_rows, warn

from ..counts.calls import _constant_rate
from ..counts.results.constant_rate import ConstantRateResult
from ..counts.results.profiles import arm_profiles, read_arm
from .data import COPY, JUMP, by_arm, find_arm, read_deaths, read_planned, read_subjects
from .estimators.imputation import Imputer, Rates, Refits
from .results.imputed import ImputedDropout, Scenario

_NEEDS = Needs("impute_dropout", "past", counts=True)
_NAMED_AS_CONTROL = re.compile(r"placebo|control|\bpbo\b|usual care|standard", re.IGNORECASE)


@public
def impute_dropout(
    formula: str,
    data: Any,
    *,
    arm: str,
    planned: Any,
    assumption: Any = "mar",
    delta: Mapping[Any, float] | None = None,
    reference: Any = None,
    reason: Any = None,
    n: int = 1000,
    seed: int | None = None,
    terminal: Any = None,
    event: CodeList = 1,
    censored: CodeList = 0,
    id: Any = None,
    subset: Any = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> ImputedDropout:
    """Impute the events between drop-out and the planned end (Keene et al., 2014), refit, and pool by Rubin's rules.

    Both the imputations and the analysis use the negative binomial model with a constant rate and model-based errors.
    A subject who had many events before leaving is given more after it. See the result's `tipping_point`.

    Parameters
    ----------
    formula
        "Surv(start, stop, event) ~ trt + age | cluster(id)", or a count with its exposure, as in
        "n ~ trt + age + offset(log(years))". The covariates are those at baseline.
    arm
        The column of the arm. Every term that is made from it follows, interactions included.
    planned
        When follow-up was to end: a number or a column, on the scale of `Surv()` or of a count's exposure.
    assumption
        After leaving, a subject has the own arm's rate ("mar") or the reference arm's ("jump_to_reference").
        "copy_reference" also judges the earlier events against the reference arm's rate, and "none" imputes nothing.
        To differ by subject, it is a column of those words, or a dict of them by the values of `reason`.
    delta
        By arm, a factor on the assumed rate after leaving: {1: 2} doubles it in arm 1.
    reference
        The label of the reference arm. By default the model's reference level, or else the lowest value.
    reason
        The column that a dict of assumptions refers to. A subject's last value counts, and the key None stands for a
        missing one.
    n
        The number of imputations.
    seed
        The same seed gives the same numbers for any number of workers.
    terminal
        Death, after which nothing is imputed: its status codes, as for `mcf`. With a count, a column that is 1 for the
        dead, or a condition such as 'reason == "death"'.
    data, event, censored, id, subset
        As for `mcf`.
    n_jobs, progress
        As for `bootstrap`.
    """
    n, seed = check_count(n, "The number of imputations", 2), read_seed(seed)
    table, frame = read_formula(formula, data, id=id, count=True)
    rows, died = _read_rows(frame, table, terminal, event, censored, id, subset)
    subjects = read_subjects(frame, table, rows, died, read_planned(planned, table, rows, died), assumption, reason)
    observed = _fit_observed(frame, rows)
    entry, free = table.iloc[rows.position[rows.first]], observed._free
    arms = read_arm(observed._design, entry, arm)
    control = 0 if reference is None else find_arm(arms, reference, "reference=")
    deltas = np.ones(len(arms))
    for number, value in by_arm(arms, {} if delta is None else delta, "2").items():
        deltas[number] = read_number(value, "Each arm's delta")

    rates = _rates_by_arm(observed, entry, arms)
    place = arms.of_subject, np.arange(len(entry))
    own = Rates(np.array([rate.x[:, free] for rate in rates])[place], np.array([rate.offset for rate in rates])[place])
    designs = np.array([rate.x.mean(axis=0) for rate in rates])
    interacts = any(np.ptp(rate.x - rates[0].x, axis=0).any() for rate in rates)
    facts = _facts(planned, assumption, reason)
    scenario = Scenario(subjects, arms, control, deltas, designs, interacts, facts)
    if reference is None and {JUMP, COPY} & set(scenario.used()):
        _check_reference(arms)

    fit = observed.params.to_numpy()[free], observed.dispersion, observed.dispersion_bse
    imputer = Imputer(
        subjects, arms.of_subject, own, Rates(rates[control].x[:, free], rates[control].offset), *fit, seed
    )
    job, parts = partial(imputer.run, delta=deltas, report=np.eye(len(free))[:, free]), imputer.batches(n)
    done = dict(run_batches(job, parts, n_jobs=n_jobs, progress=progress, label="imputation", total=n))
    refits = Refits.join([done[part] for part in parts])
    if refits.failures:
        causes, remedy = describe_failures(refits.failures, "imputation"), "Check planned= and delta=."
        if len(refits.numbers) < 2:
            raise RecurrentError(f"The imputation failed: {causes}. {remedy}")
        warn(
            f"{refits.failures.total():,} of {n:,} imputations failed and are left out, which may bias the result: "
            f"{causes}. {remedy}"
        )
    return ImputedDropout(observed, scenario, imputer, refits)


def _read_rows(
    frame: Frame, table: pd.DataFrame, terminal: Any, event: CodeList, censored: CodeList, id: Any, subset: Any
) -> tuple[EventData, Bools]:
    """The rows, and which subjects died."""
    response = response_of(frame)
    if response.is_count:
        if len(frame.offset_terms()) != 1:
            raise RecurrentError(
                "A count needs one offset, the log of the time for which the subject was followed, as in "
                "'n ~ trt + offset(log(years))'."
            )
        if not Codes.declare(event, None, censored).is_default:
            raise RecurrentError("A count has no status codes. Remove event= and censored=.")
        rows = read_counts(frame, table, _NEEDS, id=id, weights=None, subset=subset)
        died = read_deaths(terminal, table, rows)
    elif response.start is None:
        raise RecurrentError(
            "Surv(time, status) ends at a subject's first event, which would pass for drop-out. Give every event, as "
            "Surv(start, stop, event), or a count with offset(log(time))."
        )
    else:
        codes = Codes.declare(event, terminal, censored)
        if any(weight != 1 for weight in codes.event.values()):
            raise RecurrentError(
                "A negative binomial count has no weights for its events. Give event= a list of codes."
            )
        rows = read_events(frame, table, _NEEDS, id=id, subset=subset, codes=codes)
        died = rows.died[rows.last]
        _check_unfollowed(frame, table, rows, id)
    if not rows.units.are_subjects:
        raise RecurrentError(
            f"cluster({rows.units.name}) joins several subjects, but the imputations and their errors take subjects as "
            "independent. Remove it, and name the subject with id= if it has several rows."
        )
    return rows, died


def _check_unfollowed(frame: Frame, table: pd.DataFrame, rows: EventData, id: Any) -> None:
    """One who left at entry has only a row of zero length, which is dropped."""
    response, subject = response_of(frame), read_subject(frame, table, _NEEDS, id)
    if "zero length" in rows.census.dropped and subject is not None:
        gone = np.isin(np.arange(len(subject.levels)), subject.codes)
        gone[subject.codes[(response.start != response.stop) & (subject.codes >= 0)]] = False
        if gone.any():
            warn(
                f"There is no follow-up at all of {name_rows(subject.levels, gone, 'subject')}, so they are left out "
                "and not imputed. To impute their whole time, give them a short follow-up, such as half a day."
            )


def _fit_observed(frame: Frame, rows: EventData) -> ConstantRateResult:
    """The imputation model, whose covariates must be known after drop-out and whose estimates must be finite."""
    if len(rows) > rows.n_subjects:
        rows.subject_design(frame, intercept=True)
        rows.subject_factor(frame.strata, "stratum")
        if frame.offset is not None and not response_of(frame).is_count:
            rows.per_subject(rows.offset(frame), "The offset")
    follow_up, how = FollowUp(frame, rows), ", by maximum likelihood"
    fit = _constant_rate("Negative binomial model", follow_up, how, None, frailty=True, robust=False, observed=False)
    if fit._estimate.failure:
        raise RecurrentError(
            f"The model of the observed events failed ({fit._estimate.failure}), so there is nothing to draw from. If "
            "a group has no events, merge it with another or drop the term."
        )
    return fit


def _rates_by_arm(observed: ConstantRateResult, entry: pd.DataFrame, arms: Arms) -> list[Rates]:
    """For each arm, every subject's design with that arm set."""
    profiles = arm_profiles(observed._design, entry, arms, np.ones(len(entry)), "standardized", 1.0)
    return [Rates(np.column_stack([own.x, own.cells[own.stratum, 0]]), own.offset) for own in profiles]


def _check_reference(arms: Arms) -> None:
    """No pattern in the data tells which arm is the control, so only its name can."""
    named = [label for label in arms.labels.tolist() if _NAMED_AS_CONTROL.search(str(label))]
    if named and named[0] != arms.labels[0]:
        warn(
            f"The reference arm is {arms.describe(0)}, the first level, although there is one named {named[0]!r}. "
            f"Say which is meant, as in reference={named[0]!r}."
        )


def _facts(planned: Any, assumption: Any, reason: Any) -> list[tuple[str, str]]:
    def source(given: Any) -> str:
        return f"in '{given}'" if isinstance(given, str) else "as given"

    is_number = not isinstance(planned, str) and np.ndim(planned) == 0
    facts = [("Planned end", f"at {planned}" if is_number else f"each subject's own, {source(planned)}")]
    if reason is not None:
        words = "; ".join(f"{'missing' if key is None else key}: {name}" for key, name in assumption.items())
        facts.append(("Reasons", f"{source(reason)}, with {words}"))
    return facts
