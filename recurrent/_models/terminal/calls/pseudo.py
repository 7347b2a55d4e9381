"""`pseudo_regression`."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from recurrent._core.arrays import Floats, ratio, totals
from recurrent._core.calls.arms import read_horizons
from recurrent._core.calls.follow_up import EstimatedWeights
from recurrent._core.calls.public import public
from recurrent._core.calls.reading import describe, read_formula, refuse_specials
from recurrent._core.data.arguments import check_choice
from recurrent._core.data.cohorts import Arms, split_cohorts
from recurrent._core.data.events import EventData
from recurrent._core.data.reading import Needs, read_events
from recurrent._core.data.status import CodeList, Codes, EventCodes
from recurrent._core.data.times import count_before, count_through
from recurrent._core.estimators.covariates import InterceptScale
from recurrent._core.estimators.log_linear import fit_log_linear
from recurrent._core.inference.normal import critical_value
from recurrent.formulas import Design, RecurrentError, warn

from ..estimators.censoring import CensoringModel
from ..estimators.pseudo import Estimand, Link, PseudoModel
from ..results.pseudo import PseudoResult

_CHANCE = 1e-3  # of a false alarm about censoring
# Each estimand in full and in short, and what to use where censoring depends on covariates.
_WORDS = {
    "mean": ("mean count at", "mean", "mean_regression with censoring="),
    "area": ("area under the mean count up to", "area", "aumcf, which lets censoring differ by arm and stratum"),
    "rmst": ("restricted mean survival up to", "restricted mean", "rmst with censoring="),
}


@public
def pseudo_regression(
    formula: str,
    data: Any,
    *,
    estimand: Estimand,
    time: Any,
    link: Link = "log",
    terminal: CodeList | None = None,
    event: EventCodes = 1,
    censored: CodeList = 0,
    weights: Any = None,
    id: Any = None,
    subset: Any = None,
) -> PseudoResult:
    """Regress the mean count, the area under it or the restricted mean survival on covariates, by pseudo-values.

    Nothing is assumed of other times, but censoring must not depend on the covariates. The result's `pseudo_values`
    has one for each subject.

    Parameters
    ----------
    formula
        Such as "Surv(start, stop, status) ~ trt + age | cluster(id)", with baseline covariates.
    estimand
        "mean", the count by `time`; "area", the area under that curve; or "rmst", the time alive. For "rmst" death is
        the `terminal` code if one is given, and otherwise the event, as in "Surv(time, status) ~ trt + age".
    time
        The time of the count, or the end of the area.
    link
        "log" for ratios, or "identity" for differences.
    weights
        A case weight for each subject.
    data, terminal, event, censored, id, subset
        As for `mcf`.
    """
    check_choice(estimand, "estimand", tuple(_WORDS))
    check_choice(link, "link", ("log", "identity"))
    if isinstance(weights, EstimatedWeights):
        raise RecurrentError(
            "pseudo_regression takes one case weight for each subject, and those of ipw change with time. "
            "Give them to aumcf or ghosh_lin."
        )
    codes, survival = Codes.declare(event, terminal, censored), estimand == "rmst"
    table, frame = read_formula(formula, data, id=id, weights=weights)
    refuse_specials(frame, "pseudo_regression (use a factor() term)", offset=True)
    needs = Needs("pseudo_regression", "whole")
    if survival:
        needs = replace(needs, events=not codes.terminal, outcome="any")
    rows = read_events(frame, table, needs, id=id, weights=weights, subset=subset, codes=codes)
    rows = _deaths_alone(rows, codes) if survival else rows
    everyone, weight = np.zeros(rows.n_subjects, dtype=np.int64), rows.subject_weight()
    times = read_horizons(time, "time", Arms(rows, None, everyone, pd.Index(["all"])))
    if len(times) > 1:
        raise RecurrentError("pseudo_regression is for one time. Fit it once for each.")
    time = float(times[0])
    counted = rows.stop < (count_through if estimand == "mean" else count_before)(rows.times, time)
    observed = totals(rows.subject, rows.events * counted, rows.n_subjects) * weight
    if not observed.any():
        raise RecurrentError(f"There are no {'deaths' if survival else 'events'} before time={time:g}.")

    design, offset = rows.subject_design(frame, intercept=True), rows.offset(frame)
    offset = None if offset is None else rows.per_subject(offset, "The offset")
    scale = InterceptScale.build(design.matrix, np.arange(rows.n_subjects), frame.has_intercept, offset)
    model = PseudoModel(split_cohorts(rows, everyone, 1)[0], scale, weight, estimand, time, link)
    estimate, (quantity, short, remedy) = model.fit(), _WORDS[estimand]
    _check_censoring(rows, design, time, remedy)
    if link == "log" and not survival and not estimate.failure:
        _check_empty_groups(scale, design, observed, weight)

    facts = [("Status", codes.describe())] * (not codes.is_default)
    facts.append(("Pseudo-values", f"infinitesimal jackknife of the pooled estimate, {estimate.pooled:.4g}"))
    facts.append(("Censoring", "taken as independent of the covariates"))
    notes = [f"The intercept{'' if link == 'identity' else ', exponentiated,'} is the {short} where every term is 0."]
    notes *= frame.has_intercept
    if rows.census.deaths and not survival:
        notes.append(f"The dead have no more events, so earlier deaths can lower the {short}.")
    title = f"Pseudo-value model of the {quantity} {time:g}, {link} link"
    effect = f"{short} {'ratio' if link == 'log' else 'difference'}"
    about = replace(describe(title, effect, frame, rows, design, facts, tuple(notes)), logged=link == "log")
    return PseudoResult(about, model, estimate, rows)


def _deaths_alone(rows: EventData, codes: Codes) -> EventData:
    """The same follow-up, with death as its only event."""
    died = rows.died if codes.terminal else rows.events > 0
    if (early := died & np.append(~rows.is_first[1:], False)).any():
        raise RecurrentError(
            f"estimand='rmst' takes the event for death, but follow-up goes on after it ({rows.name_rows(early)}). "
            "Name the code of death with terminal=, or keep each subject's rows up to its first event."
        )
    census = replace(rows.census, events=float(np.count_nonzero(died)))
    return replace(rows, events=died.astype(float), died=died, census=census)


def _check_censoring(rows: EventData, design: Design, time: float, remedy: str) -> None:
    """Warn where censoring before the time plainly depends on a term."""
    columns = [(j, term) for term, span in design.spec.terms.items() for j in span if term != "Intercept"]
    if not columns:
        return
    fit = CensoringModel(rows, rows.subject_weight(), np.zeros(rows.n_subjects, dtype=np.int64)).fit()
    if fit.cox is None:
        return
    x, through = design.matrix[:, [j for j, _ in columns]], int(count_before(rows.times, time))
    z = np.abs(fit.dependence(ratio(x, np.abs(x).max(axis=0)), through, rows.units.of_subject))
    if z.max() > critical_value(_CHANCE / len(columns)):
        warn(
            f"Censoring depends on {columns[int(z.argmax())][1]} (z = {z.max():.1f}), but pseudo-values assume that it "
            f"does not, which biases the coefficients. Use {remedy}."
        )


def _check_empty_groups(scale: InterceptScale, design: Design, observed: Floats, weight: Floats) -> None:
    """The censored have pseudo-values above 0, which can give a finite ratio to a group that had no event."""
    infinite = fit_log_linear(scale, observed, weight).infinite[int(not scale.has_intercept) :]
    if infinite.any():
        names = ", ".join(name for name, chosen in zip(design.names, infinite, strict=True) if chosen)
        warn(
            f"The coefficient of {names} may be infinite: a group has no events, and its estimate comes from "
            "censoring alone. Merge groups, drop the term or use link='identity'."
        )
