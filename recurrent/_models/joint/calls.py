"""`joint_frailty`."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np

from recurrent._core.arrays import Floats, Matrix, compact
from recurrent._core.calls.follow_up import EstimatedWeights, Request, read_rows
from recurrent._core.calls.public import public
from recurrent._core.calls.reading import describe, read_covariates, read_formula
from recurrent._core.data.arguments import check_choice, read_number, read_times
from recurrent._core.data.events import EventData
from recurrent._core.data.reading import Needs
from recurrent._core.data.status import CodeList, Codes, EventCodes
from recurrent._core.data.times import count_before, count_through
from recurrent._core.results.description import Description
from recurrent.formulas import Design, Frame, RecurrentError, warn

from .estimators.joint import JointModel
from .estimators.processes import Jumps, Piecewise, Process, Weibull
from .estimators.search import LARGEST_POWER
from .results.joint import JointFrailtyResult


@public
def joint_frailty(
    formula: str,
    data: Any,
    *,
    terminal: CodeList | None = None,
    baseline: Literal["semiparametric", "weibull", "piecewise"] = "semiparametric",
    breaks: Any = None,
    death_breaks: Any = None,
    death: str | None = None,
    death_frailty: float | None = None,
    robust: bool = True,
    event: EventCodes = 1,
    censored: CodeList = 0,
    weights: Any = None,
    id: Any = None,
    subset: Any = None,
) -> JointFrailtyResult:
    """Fit the joint frailty model of recurrent events and death (Liu, Wolfe and Huang, 2004; Rogers et al., 2016).

    A subject has a gamma frailty u with mean 1. Its events have the intensity u r0(t) exp(x'b), and its death the
    hazard u^alpha h0(t) exp(z'g). The ratios are conditional on u. Late entry and gaps are refused.

    Parameters
    ----------
    formula
        Such as "Surv(start, stop, status) ~ trt + age | cluster(id)". Covariates may change in time, and `strata()`
        gives each stratum its own baselines. An `offset()` is the events' alone.
    baseline
        For both parts: "semiparametric" jumps at each event time, with Breslow's ties; "weibull"; or "piecewise",
        constant between breaks.
    breaks, death_breaks
        The times at which a piecewise baseline changes, with periods (a, b]. Death's are by default the events', and
        [] gives a constant rate.
    death
        Death's covariates, such as "~ trt + age", with its own `strata()` and `offset()`. By default the formula's
        terms and strata.
    death_frailty
        The power alpha: 1 shares the frailty, and 0 makes the parts independent. By default it is estimated.
    robust
        Whether `bse`, tests and intervals use the sandwich, and not the model-based `naive_bse`.
    data, terminal, event, censored, weights, id, subset
        As for `mcf`, except that there must be deaths and the weights cannot be those of `ipw`.
    """
    codes = Codes.declare(event, terminal, censored)
    check_choice(robust, "robust", (True, False))
    _check_baseline(baseline, breaks, death_breaks)
    power = None if death_frailty is None else _read_power(death_frailty)
    if isinstance(weights, EstimatedWeights):
        raise RecurrentError("joint_frailty takes one weight for each subject. For those of ipw, use ghosh_lin.")
    table, frame = read_formula(formula, data, id=id, weights=weights)
    own = None
    if death is not None:
        taken = [name for name in (id, weights) if isinstance(name, str)]
        own = read_covariates(death, table, frame, "death", strata=True, offset=True, exclude=taken)
    rows = read_rows(frame, table, weights, Request(Needs("joint_frailty", "whole"), id, subset, codes, [own])).rows
    _check_outcomes(rows, codes, baseline)

    design, deaths = rows.design(frame), _death_rows(rows, own)
    death_design, death_offset = (design, None) if own is None else (rows.design(own), rows.offset(own))
    cuts = _read_breaks(breaks, "breaks", rows)
    death_cuts = cuts if death_breaks is None else _read_breaks(death_breaks, "death_breaks", rows)
    model = JointModel(
        _process(baseline, rows, design.matrix, rows.offset(frame), cuts),
        _process(baseline, deaths, death_design.matrix, death_offset, death_cuts),
        power,
    )
    facts = [] if codes.is_default else [("Status", codes.describe())]
    if own is not None or frame.offset is not None:
        facts.append(("Death", "the formula without its offset" if own is None else own.formula))
    facts.append(("Baselines", _in_words(baseline, cuts, death_cuts)))
    facts.append(
        ("Frailty", f"gamma, with its power on death {'estimated' if power is None else f'fixed at {power:g}'}")
    )
    about = describe("Joint frailty model", "conditional ratio", frame, rows, design, facts, _empty_periods(model))
    return JointFrailtyResult(_with_death(about, death_design), model, robust=robust)


def _check_baseline(baseline: str, breaks: Any, death_breaks: Any) -> None:
    check_choice(baseline, "baseline", ("semiparametric", "weibull", "piecewise"))
    if baseline == "piecewise" and breaks is None:
        raise RecurrentError(
            "baseline='piecewise' needs the times at which the rates change. Give breaks=, or breaks=[] for constant "
            "rates."
        )
    if baseline != "piecewise" and (breaks is not None or death_breaks is not None):
        raise RecurrentError("breaks= and death_breaks= are for a piecewise baseline. Add baseline='piecewise'.")


def _read_power(given: Any) -> float:
    if isinstance(given, bool) or abs(power := read_number(given, "death_frailty", signed=True)) > LARGEST_POWER:
        raise RecurrentError(
            f"death_frailty= is the frailty's power on death, a number within ±{LARGEST_POWER:g}, not {given!r}. "
            "Leave it out to estimate it."
        )
    return power


def _read_breaks(given: Any, argument: str, rows: EventData) -> Floats:
    """The breaks inside follow-up. Its ends may be given too, as for R's `cut`."""
    if given is None or np.size(given) == 0:
        return np.zeros(0)
    times, first, last = read_times(given, argument), rows.start_time.min(), rows.stop_time.max()
    times = times[np.isfinite(times)]
    if (np.diff(times) <= 0).any() or (times > last).any() or (times < min(first, 0)).any():
        raise RecurrentError(
            f"{argument} must increase within the follow-up, from {first:g} to {last:g}, not {times.tolist()}."
        )
    return np.asarray(times[count_through(times, first) : count_before(times, last)])


def _check_outcomes(rows: EventData, codes: Codes, baseline: str) -> None:
    if not rows.died.any():
        raise RecurrentError(
            f"There are no deaths ({codes.describe()}). Name the code of death with terminal=, or fit the events "
            "alone with negbin(method='ml')."
        )
    at_origin = (rows.stop_time == rows.start_time.min()) & (rows.died | (rows.events > 0))
    if baseline != "semiparametric" and at_origin.any():
        raise RecurrentError(
            f"An event or death falls at the very start of follow-up ({rows.name_rows(at_origin)}), with no time at "
            "risk before it. Use baseline='semiparametric'."
        )
    if any(codes.event.get(code) for code in codes.terminal):
        warn(
            "A death counts in both parts, which the model takes as independent given the frailty. That inflates the "
            "frailty's power, and spoils the model-based errors. Leave the terminal codes out of event=."
        )


def _death_rows(rows: EventData, own: Frame | None) -> EventData:
    """The rows with death as their event, in the strata of death's own formula if it has one."""
    rows = replace(rows, events=rows.died.astype(np.float64))
    if own is None:
        return rows
    if own.strata is None:
        return replace(rows, stratum=None, stratum_labels=None)
    stratum, used = compact(own.strata.codes[rows.position], len(own.strata.levels))
    return replace(rows, stratum=stratum, stratum_labels=own.strata.levels[used])


def _process(baseline: str, rows: EventData, design: Matrix, offset: Floats | None, breaks: Floats) -> Process:
    if baseline == "piecewise":
        return Piecewise(rows, design, offset, breaks)
    return (Weibull if baseline == "weibull" else Jumps)(rows, design, offset)


def _in_words(baseline: str, breaks: Floats, death_breaks: Floats) -> str:
    if baseline != "piecewise":
        return "Weibull" if baseline == "weibull" else "semiparametric, with Breslow's ties"
    events, death = (
        f"breaks at {', '.join(f'{time:.6g}' for time in times)}" if len(times) else "no breaks"
        for times in (breaks, death_breaks)
    )
    return f"piecewise constant, with {events} for events, and {death} for death"


def _empty_periods(model: JointModel) -> tuple[str, ...]:
    return tuple(
        f"A period of the piecewise baseline has no {what}, so its rate is estimated at 0."
        for process, what in zip(model.processes, ("events", "deaths"), strict=True)
        if isinstance(process, Piecewise) and not process.mass(model.weight).all()
    )


def _with_death(about: Description, design: Design) -> Description:
    """The description with death's coefficients after the events'."""
    names, first = [f"death:{name}" for name in design.names], len(about.names)
    if clash := [name for name in names if name in about.names]:
        raise RecurrentError(f"'{clash[0]}' would name a coefficient of each part. Rename the column 'death'.")
    terms = {f"death:{term}": [first + j for j in span] for term, span in design.spec.terms.items()}
    spec = replace(about.spec, reference_levels=design.spec.reference_levels | about.spec.reference_levels)
    return replace(about, names=about.names + names, terms=about.terms | terms, spec=spec)
