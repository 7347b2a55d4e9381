"""Nonparametric means: `mcf` and `while_alive`."""

from dataclasses import replace
from typing import Any

import numpy as np

from recurrent._core.arrays import Floats
from recurrent._core.calls.arms import read_arms, read_horizons
from recurrent._core.calls.follow_up import Request, RowWeights, read_rows
from recurrent._core.calls.public import public
from recurrent._core.calls.reading import read_formula, refuse_specials, time_name
from recurrent._core.data.cohorts import Arms, cohorts_by_stratum
from recurrent._core.data.reading import Needs
from recurrent._core.data.risk_sets import Pieces
from recurrent._core.data.status import CodeList, Codes, EventCodes
from recurrent._core.inference.contrasts import ArmContrasts
from recurrent._core.results.arms import ArmComparison, Comparison
from recurrent.formulas import Factor, Frame, RecurrentError, warn

from ..estimators.mean_function import MEAN, MeanModel, Summaries
from ..estimators.weighted_means import WeightedMeanModel, cohorts_of_pieces
from ..estimators.while_alive import WhileAlive, WhileAliveByHazards
from ..results.comparison import MeanComparison
from ..results.mean_curves import MeanCurves

_DEATHS = "Fewer events can come from earlier deaths: read the estimates beside each arm's deaths."
HYPOTHETICAL = "Follow-up ends at the intercurrent event, and the weighted estimates are those had nobody had it."


@public
def mcf(
    formula: str,
    data: Any,
    *,
    terminal: CodeList | None = None,
    event: EventCodes = 1,
    censored: CodeList = 0,
    weights: Any = None,
    id: Any = None,
    subset: Any = None,
) -> MeanCurves:
    """Estimate the mean cumulative number of events over time, for one group or several.

    Without a terminal event this is Nelson's estimator with the robust variance of Lawless and Nadeau (1995), and
    allows gaps and late entry. With one it is the estimator of Ghosh and Lin (2000), in which the dead have no more
    events.

    Parameters
    ----------
    formula
        Such as "Surv(start, stop, status) ~ trt | cluster(id)", or "~ 1" for one curve. Several terms are crossed.
    data
        A pandas, polars or Arrow table.
    terminal
        The status code of death, or a list of codes. Codes may be text.
    event
        The code of the event, a list, or {code: weight}. A code that is terminal too makes a composite endpoint.
    censored
        The code or codes of a row that ends in neither.
    weights
        A case weight for each subject, repeated on its rows: a column's name, a Series or an array. The variance
        takes them as sampling weights. Or the result of `ipw`, for the mean had nobody switched.
    id
        The subject's column, where `cluster()` names a coarser unit such as the centre.
    subset
        A condition such as "age > 50", or booleans.
    """
    codes = Codes.declare(event, terminal, censored)
    table, frame = read_formula(formula, data, id=id, weights=weights)
    if frame.terms and frame.strata is not None:
        raise RecurrentError("mcf has no stratified curve. Use '~ trt + z' for a curve in each cell, or aumcf.")
    refuse_specials(frame, "mcf", strata=True)
    needs = Needs("mcf with a terminal event", "whole") if codes.terminal else Needs("mcf", "rows")
    follow_up = read_rows(frame, table, weights, Request(needs, id, subset, codes, marginal=True))
    arms, estimated = read_arms(frame, follow_up.rows, frame.strata), follow_up.weights
    about = describe_means(
        "Mean cumulative function", "Mean number of events", frame, arms, np.empty(0), codes, estimated
    )
    return MeanCurves(about, mean_model(arms, None, about.times, MEAN, estimated))


@public
def while_alive(
    formula: str,
    data: Any,
    *,
    tau: Any,
    terminal: CodeList | None = None,
    event: EventCodes = 1,
    censored: CodeList = 0,
    weights: Any = None,
    id: Any = None,
    subset: Any = None,
) -> ArmComparison:
    """Estimate and compare events per unit of time alive: the mean count at `tau` over the restricted mean survival.

    Parameters
    ----------
    formula, tau
        As for `aumcf`. With `strata()`, the count and the time alive are each averaged over the strata.
    data, terminal, event, censored, weights, id, subset
        As for `mcf`.
    """
    codes = Codes.declare(event, terminal, censored)
    table, frame = read_formula(formula, data, id=id, weights=weights)
    refuse_specials(frame, "while_alive", strata=True)
    request = Request(Needs("while_alive", "whole"), id, subset, codes, marginal=True)
    follow_up = read_rows(frame, table, weights, request)
    arms, estimated = read_arms(frame, follow_up.rows), follow_up.weights
    times = read_horizons(tau, "tau", arms)
    about = describe_means(
        "Event rate while alive", "Events per unit of time alive", frame, arms, times, codes, estimated
    )
    meaning = "The rate is the mean number of events up to tau over the mean time alive up to tau."
    about = replace(about, notes=(meaning, *(note for note in about.notes if note != _DEATHS)))
    summary = WhileAlive() if estimated is None else WhileAliveByHazards()
    model = ArmContrasts(mean_model(arms, frame.strata, times, summary, estimated), len(arms))
    return MeanComparison(about, model, model.fit())


def describe_means(
    title: str, quantity: str, frame: Frame, arms: Arms, times: Floats, codes: Codes, weights: RowWeights | None = None
) -> Comparison:
    facts = [] if codes.is_default else [("Status", codes.describe())]
    if frame.strata is not None and len(times):
        facts.append(("Strata", f"{arms.data.n_strata:,}, by {frame.strata.name}, averaged with their pooled shares"))
    notes: tuple[str, ...] = (_DEATHS,) if arms.data.census.deaths and len(arms) > 1 else ()
    if weights is not None:
        title, notes = f"{title}, with inverse-probability weights", (HYPOTHETICAL, *notes)
        facts.append(("Weights", weights.words))
    return Comparison(title, frame.formula, quantity, arms, times, facts, notes, time_name(frame))


def mean_model(
    arms: Arms, strata: Factor | None, times: Floats, summary: Summaries, weights: RowWeights | None = None
) -> MeanModel:
    rows = arms.data
    stratum, labels = rows.subject_factor(strata, "stratum")
    if weights is None:
        cohorts = cohorts_by_stratum(rows, stratum, arms.of_subject, len(arms))
        model = MeanModel(cohorts, stratum, rows.subject_weight(), times, summary)
    else:
        pieces = Pieces.merge(rows, rows.is_first, weights.changes)
        cohorts = cohorts_of_pieces(rows, pieces, stratum, arms.of_subject, len(arms))
        weighting = weights.of_pieces(pieces)
        model = WeightedMeanModel(cohorts, stratum, rows.subject_weight(), times, summary, pieces, weighting)
    for label, own in zip(labels, cohorts, strict=True) if strata is not None else ():
        for arm, cohort in enumerate(own):
            if not len(cohort.times):
                raise RecurrentError(
                    f"The stratum {label} has no subjects with {arms.describe(arm)}. Merge it with another."
                )
            if cohort.times[-1] < times.max() and not cohort.died[cohort.leave == len(cohort.times) - 1].all():
                warn(
                    f"In the stratum {label}, follow-up of {arms.describe(arm)} ends at {cohort.times[-1]:g}, before "
                    "tau, and its curve is held level from there. Merge strata or lower tau."
                )
    return model
