"""The Cox family: `coxph`, `lwyy`, `pwp` and `wlw`."""

from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import replace
from typing import Any, Literal, cast

import numpy as np

from recurrent._core.arrays import Floats, Ints, ratio, totals
from recurrent._core.calls.follow_up import read_follow_up
from recurrent._core.calls.public import public
from recurrent._core.calls.reading import check_cluster_is_used, describe, read_formula
from recurrent._core.data.arguments import check_choice, check_count
from recurrent._core.data.events import EventData
from recurrent._core.data.reading import Needs, read_events
from recurrent._core.estimators.cox import CoxEstimate, CoxModel, Layout
from recurrent._core.presentation.summary import Facts
from recurrent.formulas import Frame, RecurrentError, warn

from ..data import EventColumns, pwp_rows, wlw_rows
from ..estimators.timed import TimedCoxModel
from ..estimators.timed_columns import TimedColumns, Transform, read_transforms
from ..estimators.wide import WideCoxModel, WideEstimate
from ..results.cox import CoxResult
from ..results.drifting import DriftingCoxResult
from ..results.event_order import EventOrderResult
from ..results.timed import TimedCoxResult
from ..results.wide import WideCoxResult
from .frailty import fit_shared_frailty

_MANY_LEVELS, _MANY_CELLS = 20, 50_000
_MANY_TIES = 0.02  # the share of a risk set that is tied with an event
_LARGEST_SHIFT = 0.5  # standard errors, at which a 95% interval covers 92%

Ties = Literal["efron", "breslow"]
ByEvent = bool | str | Iterable[str] | None


@public
def coxph(
    formula: str,
    data: Any,
    *,
    ties: Ties = "efron",
    weights: Any = None,
    id: Any = None,
    robust: bool | None = None,
    subset: Any = None,
    init: Any = None,
    tt: Transform | Sequence[Transform] | None = None,
    iter_max: int | None = None,
    timefix: bool = True,
) -> CoxResult:
    """Fit the Cox model or, on (start, stop] rows with repeated events, the Andersen-Gill model, as R's `coxph`.

    Parameters
    ----------
    formula
        Such as "Surv(time, status) ~ trt + age + strata(site)". Nothing is assumed of the rows of a `cluster()`.
        `frailty(g)` adds a gamma frailty that the rows of a group share, and `tt(x)` a function of x and time.
    data
        A pandas, polars or Arrow table.
    ties
        "efron", R's default, or "breslow", SAS's.
    weights
        A column's name, a Series (matched by index) or an array (by position). A row of weight 0 takes no part.
    id
        The subject's column. It serves as the cluster where the formula names none.
    robust
        Whether inference uses the sandwich variance. By default it does where R would: with a `cluster()`, with
        weights that are not whole numbers, or with an `id` that has several events.
    subset
        A condition such as "age > 50", or booleans.
    init
        Starting coefficients, which are also the null of the global tests.
    tt
        The function f(x, t) of the `tt()` terms, or a list with one for each. It is given arrays of one length, and
        returns one column or several, in which each value depends on its own x and t alone.
    iter_max
        The most Newton steps to take. 0 evaluates the model at `init`; running out of any other number warns.
    timefix
        Whether times that differ by round-off alone count as tied.
    """
    facts = _ties_facts(ties)
    check_choice(robust, "robust", (None, True, False))
    table, frame = read_formula(formula, data, id=id, weights=weights, cox_terms=True)
    transforms, efron = read_transforms(tt, frame), ties == "efron"
    iter_max = None if iter_max is None else check_count(iter_max, "iter_max", 0)
    needs = Needs("coxph", "none", repeats="drop", subject=False, outcome="any")
    rows = read_events(frame, table, needs, id=id, weights=weights, subset=subset, timefix=timefix)
    if frame.frailty is not None:
        if transforms:
            raise RecurrentError(
                "frailty() and tt() cannot be in one model. Use cluster() for robust errors, or cut follow-up with "
                "surv_split() and compute the tt() term as a column."
            )
        if init is not None or iter_max is not None:
            raise RecurrentError("A model with frailty() takes neither init= nor iter_max=. Remove them.")
        shared = fit_shared_frailty(frame, rows, rows.design(frame), efron=efron, robust=robust, facts=facts)
        return cast(CoxResult, shared)  # a union would make every typed caller of the plain model narrow it
    named = frame.cluster is not None or id is not None
    if robust and not named and not rows.right_censored:
        raise RecurrentError("A robust variance on (start, stop] rows needs the subject: add cluster(id), or id=.")
    check_cluster_is_used(frame, robust)
    repeats = bool(totals(rows.subject, rows.events, rows.n_subjects).max() > 1)
    if robust is None:
        fractional = rows.weight is not None and bool((rows.weight != np.floor(rows.weight)).any())
        robust = frame.cluster is not None or fractional or repeats
    if id is None and frame.cluster is not None:  # a cluster need not be a subject
        rows = replace(rows, census=replace(rows.census, subjects=None))
    title = "Cox proportional hazards model" + ("" if rows.right_censored else " on (start, stop] rows (Andersen-Gill)")
    notes = ("With iter_max=0 nothing is estimated: the coefficients are the starting values.",) * (iter_max == 0)
    result: CoxResult
    if transforms:
        columns, design = TimedColumns.build(frame, rows, transforms)
        timed = TimedCoxModel(rows, design.matrix, columns, rows.offset(frame), efron=efron, iter_max=iter_max)
        if (initial := _initial(init, design.names, timed.scale)) is not None:
            timed.initial = initial * timed.scale
        notes += ("tt() terms are computed anew at each event time, so a ratio is per unit of the function's value.",)
        about = describe(title, "hazard ratio", frame, rows, design, facts, notes)
        result = TimedCoxResult(about, timed, robust=robust)
    elif (design := rows.design(frame, widest=_widest(rows) if init is iter_max is None else None)).indicators:
        about = describe(title, "hazard ratio", frame, rows, design, facts)
        result = WideCoxResult(
            about, WideCoxModel(rows, design, rows.offset(frame), efron=efron), rows.units, robust=robust
        )
    else:
        layout = Layout.build(rows, design.matrix, rows.offset(frame))
        initial = _initial(init, design.names, layout.covariates.scale)
        model = CoxModel(layout, efron=efron, initial=initial, iter_max=iter_max)
        about = describe(title, "hazard ratio", frame, rows, design, facts, notes)
        result = CoxResult(about, model, rows.units, robust=robust)
    if iter_max == 0:
        result.converged = False
    elif iter_max is not None and not result.converged:
        warn(f"The search was limited by iter_max={iter_max}. Raise it, or leave it out.")
    return result


@public
def lwyy(
    formula: str, data: Any, *, ties: Ties = "efron", weights: Any = None, id: Any = None, subset: Any = None
) -> CoxResult:
    """Fit the marginal rate model of Lin, Wei, Yang and Ying (2000), with robust standard errors.

    The coefficients are Andersen-Gill's, but nothing is assumed of the dependence among a subject's events.

    Parameters
    ----------
    formula
        Such as "Surv(start, stop, event) ~ trt + age | cluster(id)". Late entry, gaps, time-varying covariates,
        `strata()` and `offset()` are all allowed.
    data
        A pandas, polars or Arrow table.
    ties
        "efron" or "breslow".
    weights
        Known weights, as for `coxph`; or the result of `ipw`, which censors at the intercurrent event and carries the
        estimation of the weights into the standard errors.
    id
        The subject's column, where `cluster()` names a coarser unit such as the centre.
    subset
        A condition such as "age > 50", or booleans.
    """
    facts = _ties_facts(ties)
    needs = Needs("lwyy", "rows")
    follow_up = read_follow_up(formula, data, needs, id=id, weights=weights, subset=subset, drifting=True)
    rows, frame, efron = follow_up.rows, follow_up.frame, ties == "efron"
    design = rows.design(frame, widest=_widest(rows) if follow_up.weights is None else None)
    about = follow_up.describe("LWYY marginal rate model", "rate ratio", design, facts)
    result: CoxResult
    if follow_up.weights is not None and (drifting := follow_up.weights.drifting) is not None:
        result = DriftingCoxResult(about, drifting(follow_up.layout(design.matrix), efron), rows.units, family="rates")
    elif design.indicators is None:
        result = CoxResult(about, CoxModel(follow_up.layout(design.matrix), efron=efron), rows.units, family="rates")
    else:
        wide = WideCoxModel(rows, design, rows.offset(frame), efron=efron)
        result = WideCoxResult(about, wide, rows.units, family="rates")
    _check_efron(result)
    return result


def _widest(rows: EventData) -> int:
    """The most columns of a factor that are quicker written out."""
    return max(_MANY_LEVELS, _MANY_CELLS // len(rows))


def _check_efron(fit: CoxResult) -> None:
    """Efron's method takes tied subjects out of the risk set, but for a rate they stay in it."""
    estimate, free = fit._fitted.estimate, fit._free
    assert isinstance(estimate, CoxEstimate | WideEstimate)
    lik, point = estimate.point.likelihood, estimate.point
    if point.ties is None or estimate.failure or not free.any():
        return
    tied_share = point.ties.tied_sums[:, 0] / point.s0[lik.tie_set] * (1 - 1 / lik.tie_size)
    if (share := lik.tie_mass @ tied_share / lik.event_weight.sum()) < _MANY_TIES:
        return
    estimate, breslow = fit._estimate, copy(fit._model)
    breslow.efron = False
    score = breslow.likelihood(estimate.weights)(estimate.slopes).score
    shift = estimate.maximum.inverse_information() @ score / estimate.covariates.scale
    if (errors := ratio(np.abs(shift[free]), fit.bse.to_numpy()[free])).max() > _LARGEST_SHIFT:
        warn(
            f"About {share:.0%} of those at risk have an event at each event time, as in data from visits. Efron's "
            f"method then pushes rate ratios away from 1: that of {fit._index[free][errors.argmax()]} by "
            f"{errors.max():.1f} standard errors. Use ties='breslow'."
        )


@public
def pwp(
    formula: str,
    data: Any,
    *,
    timescale: Literal["total", "gap"] = "total",
    max_strata: int | None = None,
    by_event: ByEvent = None,
    ties: Ties = "efron",
    weights: Any = None,
    id: Any = None,
    subset: Any = None,
) -> CoxResult:
    """Fit the model of Prentice, Williams and Peterson (1981), stratified by each subject's count of earlier events.

    Parameters
    ----------
    formula, data, id, subset
        As for `lwyy`. The strata are derived from the rows; a `strata()` term divides them further.
    timescale
        "total" is time since 0; "gap" restarts the clock at each event.
    max_strata
        Later events share the last stratum. None is dropped.
    by_event
        The terms that get a coefficient for each event number, or True for all. Their columns come last.
    ties, weights
        As for `coxph`.
    """
    check_choice(timescale, "timescale", ("total", "gap"))
    cap = None if max_strata is None else check_count(max_strata, "max_strata")
    table, frame = read_formula(formula, data, id=id, weights=weights)
    rows = read_events(frame, table, Needs("pwp", "past", repeats="refuse"), id=id, weights=weights, subset=subset)
    _check_strata("pwp", "max_strata", frame, rows)
    title = f"Prentice-Williams-Peterson model, {timescale} time"
    return _by_event_number(title, timescale, frame, *pwp_rows(rows, cap, timescale == "gap"), by_event, ties)


@public
def wlw(
    formula: str,
    data: Any,
    *,
    max_events: int | None = None,
    by_event: ByEvent = None,
    ties: Ties = "efron",
    weights: Any = None,
    id: Any = None,
    subset: Any = None,
) -> CoxResult:
    """Fit the marginal model of Wei, Lin and Weissfeld (1989) for the times to the first, second, ... event.

    It takes the same (start, stop] rows as `lwyy`, and follows every subject in stratum k from entry to the k-th
    event or the end of follow-up.

    Parameters
    ----------
    formula, data, id, subset
        As for `lwyy`.
    max_events
        The number of strata; later events are left out. By default, the most that any subject has.
    by_event
        The terms that get a coefficient for each event number, or True for all. Their columns come last.
    ties, weights
        As for `coxph`.
    """
    cap = None if max_events is None else check_count(max_events, "max_events")
    table, frame = read_formula(formula, data, id=id, weights=weights)
    rows = read_events(frame, table, Needs("wlw", "past", repeats="refuse"), id=id, weights=weights, subset=subset)
    _check_strata("wlw", "max_events", frame, rows)
    return _by_event_number("Wei-Lin-Weissfeld model", "wlw", frame, *wlw_rows(rows, cap), by_event, ties)


def _check_strata(name: str, cap: str, frame: Frame, rows: EventData) -> None:
    """Warn of strata that change only after events, as the event number does."""
    if frame.strata is None or rows.stratum is None:
        return
    changes = np.flatnonzero((rows.stratum[1:] != rows.stratum[:-1]) & ~rows.is_first[1:])
    if len(changes) >= 5 and rows.events[changes].all():
        warn(
            f"The strata of '{frame.strata.name}' follow the number of the event, but {name} makes those strata "
            f"itself. Take it out of strata(), and limit their number with {cap}=."
        )


def _by_event_number(
    title: str,
    family: str,
    frame: Frame,
    rows: EventData,
    number: Ints,
    labels: list[str],
    by_event: ByEvent,
    ties: Ties,
) -> CoxResult:
    numbers = ", ".join(labels) if len(labels) <= 6 else f"{labels[0]} to {labels[-1]}"
    if left_out := int(rows.census.events - rows.events.sum()):
        numbers += f"; {left_out:,} later events are left out"
    facts = [*_ties_facts(ties), ("Events", f"a stratum each for {numbers}")]
    design = rows.design(frame)
    columns = EventColumns.plan(design.spec, by_event, labels)
    layout = Layout.build(rows, columns.expand(design.matrix, number), rows.offset(frame))
    about = replace(
        describe(title, "hazard ratio", frame, rows, design, facts), names=columns.names, terms=columns.terms
    )
    return EventOrderResult(about, CoxModel(layout, efron=ties == "efron"), columns, family)


def _ties_facts(ties: Ties) -> Facts:
    check_choice(ties, "ties", ("efron", "breslow"))
    return [("Ties", ties.capitalize())]


def _initial(init: Any, names: list[str], scale: Floats) -> Floats | None:
    if init is None:
        return None
    try:
        values = np.atleast_1d(np.asarray(init, dtype=float))
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if values.shape != (len(names),) or not np.isfinite(values).all():
        raise RecurrentError(f"init= needs one finite number for each of the coefficients {names}.")
    if np.abs(values * scale).sum() > 700:
        raise RecurrentError("init= is so large that the risk scores overflow. Start nearer to 0.")
    return values
