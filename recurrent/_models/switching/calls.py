"""`ipw`: weights for an intercurrent event, such as a switch of treatment."""

from dataclasses import replace
from numbers import Real
from typing import Any, Literal

import numpy as np
import pandas as pd

from recurrent._core.arrays import Ints, run_starts
from recurrent._core.calls.public import public
from recurrent._core.calls.reading import read_covariates, read_formula, time_name
from recurrent._core.data.arguments import check_choice, read_times
from recurrent._core.data.events import EventData
from recurrent._core.data.reading import Needs, read_events, read_subject, response_of
from recurrent._core.data.status import CodeList, Codes
from recurrent._core.estimators.cox import CoxModel, Layout
from recurrent._core.estimators.logistic import LogisticModel
from recurrent.formulas import Frame, RecurrentError, evaluate, warn

from .data import AFTER, Periods, after_first_event, cox_periods, equal_periods, last_stops
from .estimators.weights import GroupModels, Truncation, WeightModel
from .results.matching import WeightDescription
from .results.weights import Weights


@public
def ipw(
    formula: str,
    data: Any,
    *,
    numerator: str | None = None,
    model: Literal["logistic", "cox"] = "logistic",
    every: Any = None,
    by: str | list[str] | None = None,
    truncate: float | tuple[float, float] | None = None,
    terminal: CodeList | None = None,
    event: CodeList = 1,
    censored: CodeList = 0,
    id: Any = None,
) -> Weights:
    """Estimate weights for staying free of an intercurrent event, such as a switch of treatment.

    They are for `weights=` in `lwyy`, `negbin` and `poisson` and, where subjects die, in `mcf`, `aumcf`, `while_alive`
    and `ghosh_lin`.

    Parameters
    ----------
    formula
        Such as "Surv(start, stop, switch) ~ trt + age + marker | cluster(id)". The status marks the row at whose
        end the event happens; the subject's later rows get weight 0.
    data
        A pandas, polars or Arrow table.
    numerator
        Baseline covariates that stabilise the weights, such as "~ trt + age" or "~ 1". They belong in the outcome
        model too. By default the weights are not stabilised.
    model
        "logistic" is pooled logistic regression with each row as one period. "cox" uses the probability of being
        event-free just before each time, from a Cox model with Breslow ties.
    every
        For the logistic model, the length of a period. Periods run from time 0, each with the covariates in force
        at its beginning; terms in the start or stop column see the period's own times.
    by
        A column, or several, within whose groups the models are fitted. A group without the event has weight 1.
    truncate
        A share such as 0.01 limits the weights to their 1st and 99th percentiles; 0.99 limits the top alone; a pair
        gives both quantiles; a number above 1 is the largest weight allowed.
    terminal
        The status code of death, or a list of codes. Nobody can switch at the end of such a period, so it has a weight
        but is left out of the models.
    event, censored
        The codes of the intercurrent event, and of the rows that end in neither that nor death.
    id
        The subject's column, where `cluster()` names a coarser unit.
    """
    check_choice(model, "model", ("logistic", "cox"))
    truncation = _truncation(truncate)
    declared = Codes.declare(event, terminal, censored)
    if both := [code for code in declared.event if code in declared.terminal]:
        raise RecurrentError(f"The code {both[0]!r} cannot be both the intercurrent event and terminal.")
    codes = None if declared.is_default else declared
    table, frame = read_formula(formula, data, id=id)
    frames = (
        [frame]
        if numerator is None
        else [frame, read_covariates(numerator, table, frame, "numerator", strata=True, offset=True)]
    )
    grouping = None if by is None else evaluate(_by_formula(by, table), table, response=False)
    needs = Needs("ipw", "past", events=False, outcome=None)
    subject = read_subject(frame, table, needs, id)
    if subject is None:
        raise RecurrentError("ipw matches its weights to subjects: add cluster(id) to the formula.")
    response = response_of(frame)
    after, n_with_event = after_first_event(response, subject, codes)
    rows = read_events(frame, table, needs, id=id, codes=codes, also=[*frames[1:], grouping], leave_out={AFTER: after})
    if lost := n_with_event - np.count_nonzero(rows.events[rows.last]):
        warn(
            f"{lost} of the {n_with_event} intercurrent events were dropped with rows that have missing values, so "
            "the weights adjust for too few. Fill in the values, as by carrying the last one forward."
        )
    at_entry = table[[name for name in frame.columns if name not in (response.start_name, response.stop_name)]]
    at_entry = at_entry.iloc[rows.position[rows.first]].assign(**{"": rows.start_time[rows.first]})
    if numerator is not None:
        _check_baseline(frames[1], table, rows, (response.start_name, response.stop_name))
    if model == "cox":
        if every is not None:
            raise RecurrentError("every= is for the logistic model. The Cox model works in continuous time.")
        period_fact = "Cox, with Breslow ties"
        rows, drifts = cox_periods(rows, constant=truncation is not None)
    else:
        (rows, period_fact), drifts = _logistic_periods(rows, every, frames), False

    group, labels = rows.subject_factor(None if grouping is None else grouping.groups(), "group")
    names = [""] if grouping is None else [f"{', '.join(grouping.terms)} = {label}" for label in labels]
    has_event = np.bincount(group, rows.events[rows.last]) > 0
    groups, columns = [], []
    for g in np.flatnonzero(has_event):
        own = np.flatnonzero((group[rows.subject] == g) & ~rows.died)
        built = [_model(part, table, frame, rows, own, model, every is not None) for part in frames]
        models = [estimator for estimator, _ in built]
        groups.append(
            GroupModels(own if len(own) < len(rows) else slice(None), models[0], models[1] if models[1:] else None)
        )
        columns += [part for _, part in built]
    if not n_with_event:
        warn(f"Nobody has the intercurrent event ('{response.status_name}'), so every weight is 1.")
    estimate = WeightModel(rows, groups, truncation, drifts).fit()

    facts = [("Model", period_fact), ("Numerator", numerator or "none (not stabilised)")]
    if codes is not None:
        facts.append(
            ("Status", codes.describe() + "; periods that end in death are not modelled" * bool(codes.terminal))
        )
    if grouping is not None:
        idle = [name for name, has in zip(names, has_event, strict=True) if not has]
        facts.append(
            ("By", ", ".join(grouping.terms) + (f"; no events, so weight 1, for {'; '.join(idle)}" if idle else ""))
        )
    conditioned = [] if numerator is None else [*frames[1].columns, *(grouping.columns if grouping else ())]
    stabilisers = tuple(name for name in conditioned if name not in (response.start_name, response.stop_name))
    fitted = [name for name, has in zip(names, has_event, strict=True) if has]
    status = response.status_name + ("" if 1 in declared.event else f" == {event!r}")
    about = WeightDescription(formula, facts, fitted, columns, at_entry, stabilisers, time_name(frame), status)
    periods = Periods(rows, last_stops(subject, response.stop))
    return Weights(about, periods, estimate, periods.subjects(subject), pd.Series(response.stop, table.index))


def _by_formula(by: Any, table: pd.DataFrame) -> str:
    names = list(by) if isinstance(by, list | tuple) else [by]
    if not names or not all(isinstance(name, str) for name in names):
        raise RecurrentError(f"by= takes a column's name, or a list of names, not a {type(by).__name__}.")
    return " + ".join(f"`{name}`" if name in table.columns else name for name in names)


def _check_baseline(numerator: Frame, table: pd.DataFrame, rows: EventData, clock: tuple[str, str]) -> None:
    for name in (name for name in numerator.columns if name not in clock):
        if (run_starts(pd.factorize(table[name])[0][rows.position]) & ~rows.is_first).any():
            warn(
                f"The numerator's '{name}' changes within subjects, so the weights no longer adjust for it. "
                "Keep numerator= to baseline covariates and time."
            )


def _truncation(truncate: Any) -> Truncation | None:
    if truncate is None:
        return None
    if isinstance(truncate, Real) and float(truncate) > 0 and truncate not in (0.5, 1):
        value = float(truncate)
        return Truncation(value, 1 - value, True) if value < 0.5 else Truncation(0.0, value, value < 1)
    pair = list(truncate) if isinstance(truncate, list | tuple) else []
    if len(pair) == 2 and all(isinstance(value, Real) for value in pair) and 0 <= pair[0] < pair[1] <= 1:
        return Truncation(float(pair[0]), float(pair[1]), True)
    raise RecurrentError(
        f"truncate= takes a share such as 0.01, quantiles such as (0.01, 0.99), or a largest weight, not {truncate!r}."
    )


def _logistic_periods(rows: EventData, every: Any, frames: list[Frame]) -> tuple[EventData, str]:
    """Rows over which a subject's weight is constant, and the model in words."""
    if any(frame.strata is not None for frame in frames):
        raise RecurrentError("strata() is for model='cox'. In the logistic model use by=, or a factor() term.")
    if every is not None:
        length = read_times(every, "every")
        if length.shape != (1,) or length[0] <= 0:
            raise RecurrentError(f"every= must be one positive length of time, not {every!r}.")
        return equal_periods(rows, length[0]), f"pooled logistic, on periods of {length[0]:g}"
    length = rows.stop_time - rows.start_time
    whole = np.delete(length, rows.last)  # follow-up may end part of the way through a period
    usual = whole.min() if len(whole) else length.min()
    if length.max() > usual * (1 + 1e-6):
        warn(
            f"The rows are of unequal length ({usual:g} to {length.max():g}), but the logistic model takes each as one "
            "period. Cut them into equal periods with every=, or use model='cox'."
        )
    return rows, "pooled logistic, with each row as one period"


def _model(
    frame: Frame, table: pd.DataFrame, main: Frame, rows: EventData, own: Ints, kind: str, recut: bool
) -> tuple[LogisticModel | CoxModel, list[str]]:
    """One group's model on its periods `own`, and the model's columns."""
    data, response = rows if len(own) == len(rows) else rows.take(own), response_of(main)
    clock = {response.start_name: data.start_time, response.stop_name: data.stop_time}
    if recut and set(clock) & set(frame.columns):
        periods = table.iloc[data.position]
        extra = {name: times for name, times in clock.items() if name in frame.columns}
        frame = evaluate(frame.formula, periods, response=frame is main, extra=extra)
        data = replace(data, position=np.arange(len(data)), index=periods.index)
    design = data.design(frame, intercept=kind == "logistic", constants=len(own) < len(rows))
    if kind == "logistic":
        outcome, offset = data.events > 0, data.offset(frame)
        return LogisticModel(
            design.matrix, frame.has_intercept, outcome, data.subject, data.n_subjects, offset
        ), design.names
    data = replace(data, stratum=None if frame.strata is None else frame.strata.codes[data.position])
    return CoxModel(
        Layout.build(data, design.matrix, data.offset(frame), split=np.ones(len(data), dtype=bool))
    ), design.names
