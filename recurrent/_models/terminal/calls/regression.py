"""Regression of the mean count when death can end it: `ghosh_lin` and `mean_regression`."""

from typing import Any

import numpy as np
import pandas as pd

from recurrent._core.arrays import Matrix, ratio
from recurrent._core.calls.arms import read_horizons
from recurrent._core.calls.follow_up import EstimatedWeights, FollowUp, Request, read_rows
from recurrent._core.calls.public import public
from recurrent._core.calls.reading import describe, read_covariates, read_formula, refuse_specials
from recurrent._core.data.arguments import check_horizon
from recurrent._core.data.cohorts import Arms
from recurrent._core.data.events import EventData
from recurrent._core.data.reading import Needs
from recurrent._core.data.status import CodeList, Codes, EventCodes
from recurrent._core.data.times import count_before
from recurrent._core.estimators.covariates import InterceptScale
from recurrent._core.inference.normal import critical_value
from recurrent._core.inference.positivity import WeightSpread
from recurrent._core.presentation.summary import Facts
from recurrent.formulas import Design, Frame, RecurrentError, warn

from ..estimators.censoring import Censoring, CensoringModel, Switching
from ..estimators.ghosh_lin import GhoshLinEstimate, GhoshLinModel
from ..estimators.mean_regression import EventsBy, MeanRegressionModel
from ..results.fixed_time import FixedTimeResult
from ..results.ghosh_lin import GhoshLinResult
from .means import HYPOTHETICAL

_CHANCE = 1e-3  # of a false alarm about censoring


@public
def ghosh_lin(
    formula: str,
    data: Any,
    *,
    censoring: str = "~ 1",
    terminal: CodeList | None = None,
    event: EventCodes = 1,
    censored: CodeList = 0,
    weights: Any = None,
    id: Any = None,
    subset: Any = None,
) -> GhoshLinResult:
    """Fit the proportional means model of Ghosh and Lin (2002), in which the dead have no more events.

    With death among the events it is the model of Mao and Lin (2016) for a composite. Ties are Breslow's, and the
    standard errors include the estimation of the censoring weights.

    Parameters
    ----------
    formula
        Such as "Surv(start, stop, status) ~ trt + age | cluster(id)", with `strata()` and `offset()` if wanted. A
        time-varying covariate keeps its last value after death.
    censoring
        What censoring depends on: "~ 1" for one Kaplan-Meier curve, "~ strata(trt)" for one in each stratum, or
        baseline covariates for a Cox model.
    data, terminal, event, censored, weights, id, subset
        As for `mcf`.
    """
    codes = Codes.declare(event, terminal, censored)
    follow_up, causes, censoring_model, facts = _read("ghosh_lin", formula, data, censoring, codes, id, weights, subset)
    frame, rows = follow_up.frame, follow_up.rows
    design = rows.design(frame)
    model = GhoshLinModel(follow_up.layout(design.matrix), censoring_model)
    composite = any(codes.event.get(code) for code in codes.terminal)
    title = "Mao-Lin proportional means model of a composite" if composite else "Ghosh-Lin proportional means model"
    note = "The ratios are of mean counts in which the dead have no more events, so earlier deaths can lower them."
    notes = (HYPOTHETICAL,) * (follow_up.weights is not None) + (note,) * bool(rows.census.deaths)
    about = follow_up.describe(title, "mean ratio", design, [*facts, ("Ties", "Breslow")], notes)
    result = GhoshLinResult(about, model, rows.units, family="rates")
    assert isinstance(result._estimate, GhoshLinEstimate)
    check_censoring_fit(result._estimate.likelihood.censoring, censoring)
    if rows.census.deaths:  # only the dead are weighted
        check_pooling(result._estimate.likelihood.censoring, causes, design, design.matrix[rows.first], rows, np.inf)
    return result


@public
def mean_regression(
    formula: str,
    data: Any,
    *,
    time: Any,
    censoring: str = "~ 1",
    terminal: CodeList | None = None,
    event: EventCodes = 1,
    censored: CodeList = 0,
    weights: Any = None,
    id: Any = None,
    subset: Any = None,
) -> FixedTimeResult:
    """Fit a log-linear model to the mean number of events by one time, weighting each event for censoring.

    Nothing is assumed of other times. The standard errors include the estimation of the weights.

    Parameters
    ----------
    formula
        Such as "Surv(start, stop, status) ~ trt + age | cluster(id)", with baseline covariates.
    time
        The time of the count. Events at it count.
    censoring
        As for `ghosh_lin`.
    data, terminal, event, censored, weights, id, subset
        As for `mcf`, except that the weights cannot be those of `ipw`.
    """
    codes = Codes.declare(event, terminal, censored)
    if isinstance(weights, EstimatedWeights):
        raise RecurrentError("mean_regression takes one weight for each subject. For those of ipw, use ghosh_lin.")
    follow_up, causes, censoring_model, facts = _read(
        "mean_regression", formula, data, censoring, codes, id, weights, subset
    )
    frame, rows = follow_up.frame, follow_up.rows
    refuse_specials(frame, "mean_regression (use a factor() term)", offset=True)
    times = read_horizons(time, "time", Arms(rows, None, np.zeros(rows.n_subjects, dtype=np.int64), pd.Index(["all"])))
    if len(times) > 1:
        raise RecurrentError("mean_regression is for one time. Fit it once for each, or use ghosh_lin.")
    for stratum in range(censoring_model.n_strata):
        ends = np.where(censoring_model.stratum == stratum, 2 * censoring_model.end + censoring_model.censored, -1)
        if ends.max() % 2:  # the last subject is censored, and nobody is left to stand in for it
            check_horizon(times, "time", rows.times[ends.max() // 2], " of a stratum of censoring=")
    events = EventsBy.select(rows, censoring_model, times[0])
    if not len(events.row):
        raise RecurrentError(f"There are no events by time={times[0]:g}.")
    design, offset = rows.subject_design(frame, intercept=True), rows.offset(frame)
    offset = None if offset is None else rows.per_subject(offset, "The offset")
    scale = InterceptScale.build(design.matrix, np.arange(rows.n_subjects), frame.has_intercept, offset)
    model = MeanRegressionModel(scale, rows.subject_weight(), events, censoring_model)
    estimate = model.fit()
    check_censoring_fit(estimate.censoring, censoring)
    check_pooling(estimate.censoring, causes, design, design.matrix, rows, times[0])
    notes = ("The intercept's ratio is the mean count where every covariate is 0.",) * frame.has_intercept
    check_censoring_weights(events, estimate.censoring)
    about = describe(
        f"Log-linear model of the mean count at {times[0]:g}", "mean ratio", frame, rows, design, facts, notes
    )
    return FixedTimeResult(about, model, estimate, rows.units, float(times[0]))


def check_censoring_weights(events: EventsBy, censoring: Censoring) -> None:
    spread = WeightSpread.of(censoring.inverse(events.subject, events.end))
    spread.check("The censoring weights", "events", "Use an earlier time.")


def _read(
    name: str, formula: str, data: Any, censoring: str, codes: Codes, id: Any, weights: Any, subset: Any
) -> tuple[FollowUp, Frame, CensoringModel, Facts]:
    table, frame = read_formula(formula, data, id=id, weights=weights)
    causes = read_covariates(censoring, table, frame, "censoring", strata=True)
    request = Request(Needs(name, "whole"), id, subset, codes, [causes], keeps_dead=True)
    follow_up = read_rows(frame, table, weights, request)
    rows, estimated = follow_up.rows, follow_up.weights
    stratum = rows.subject_factor(causes.strata, "censoring stratum")[0]
    design = rows.subject_design(causes).matrix if causes.terms else None
    switching = None if estimated is None else Switching(estimated.changes, estimated.of_pieces, estimated.stopped)
    model = CensoringModel(rows, rows.subject_weight(), stratum, design, switching)
    kind = "a Cox model" if model.is_cox else "Kaplan-Meier"
    facts = [("Censoring", f"weights by {kind}, {censoring}; the robust errors include their estimation")]
    return follow_up, causes, model, facts if codes.is_default else [("Status", codes.describe()), *facts]


def check_censoring_fit(fit: Censoring, formula: str) -> None:
    if fit.cox is not None and fit.cox.failure:
        warn(f"The censoring model {formula} has trouble ({fit.cox.failure}). Use strata(), or fewer covariates.")


def check_pooling(fit: Censoring, causes: Frame, design: Design, x: Matrix, rows: EventData, time: float) -> None:
    """Warn where censoring plainly depends on a term that its model lacks. `x` is the design at entry."""
    known = {*causes.columns, *causes.strata_columns}
    reads = design.spec.term_variables
    columns = [(j, term) for term, span in design.spec.terms.items() for j in span if not known.issuperset(reads[term])]
    if not columns or fit.cox is None:
        return
    x = x[:, [j for j, _ in columns]]
    unit = rows.units.of_subject[: rows.n_subjects]
    z = np.abs(fit.dependence(ratio(x, np.abs(x).max(axis=0)), int(count_before(rows.times, time)), unit))
    if z.max() > critical_value(_CHANCE / len(columns)):
        term, discrete = columns[int(z.argmax())][1], len(np.unique(x[:, z.argmax()])) <= 2
        added = f"strata({term})" if discrete and ":" not in term else term
        better = f"~ {added}" if not known else f"{causes.formula} + {added}"
        warn(
            f"Censoring depends on {term} (z = {z.max():.1f}), but its weights ignore that, which biases the ratios. "
            f"Give censoring={better!r}."
        )
