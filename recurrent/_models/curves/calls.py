"""Before a model: `survfit` and `survdiff`."""

from dataclasses import replace
from numbers import Real
from typing import Any, Literal, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from recurrent._core.arrays import Floats, Ints, compact, totals
from recurrent._core.calls.arms import MOST_ARMS
from recurrent._core.calls.public import public
from recurrent._core.calls.reading import check_cluster_is_used, read_formula, refuse_specials, time_name
from recurrent._core.data.arguments import check_choice
from recurrent._core.data.cohorts import Cohort, split_cohorts
from recurrent._core.data.events import EventData, Units
from recurrent._core.data.reading import Needs, read_events
from recurrent._core.estimators.product_limit import ProductLimit
from recurrent._core.inference.processes import InfluenceProcess
from recurrent._core.inference.sandwich import check_units, describe_variance
from recurrent._core.presentation.facts import data_facts
from recurrent.formulas import Factor, Frame, RecurrentError

from .estimators import log_rank, one_sample_log_rank
from .results.log_rank import LogRankTest
from .results.survival_curves import CONF_TYPES_OR_NONE, ConfType, Counts, Curve, CurvesDescription, SurvivalCurves


@runtime_checkable
class PredictsSurvival(Protocol):
    """A fitted model of a hazard."""

    def _survfit(self, new: Any, conf_type: str, event_number: int | None, id: Any) -> SurvivalCurves: ...


@public
def survfit(
    formula: str | PredictsSurvival,
    data: Any = None,
    *,
    method: Literal["km", "nelson_aalen"] = "km",
    conf_type: ConfType | Literal["none"] = "log",
    weights: Any = None,
    id: Any = None,
    robust: bool | None = None,
    subset: Any = None,
    timefix: bool = True,
    event_number: int | None = None,
) -> SurvivalCurves:
    """Estimate survival curves and cumulative hazards by group, or from a Cox model, as R's `survfit`.

    Parameters
    ----------
    formula
        Such as "Surv(time, status) ~ trt", or "~ 1" for one curve; (start, stop] rows allow late entry. Several terms
        are crossed. Or the result of `coxph`, for a predicted curve for each row of `data`; without `data`, for the
        covariates' means (0 for an indicator) in each stratum.
    data
        A pandas, polars or Arrow table.
    method
        "km" is Kaplan-Meier's product. "nelson_aalen" is exp(-cumulative hazard), R's `stype = 2`. The cumulative
        hazard is Nelson-Aalen's with either.
    conf_type
        The scale of the intervals: "log" (R's default), "log-log" (SAS's), "plain", "logit", "arcsin" or "none".
    weights, id, subset, timefix
        As for `coxph`. With a fit, `id` instead joins (start, stop] rows of `data` into covariate paths, a curve each.
    robust
        Whether the variance is the infinitesimal jackknife rather than Greenwood's. By default it is where R's would
        be: with a `cluster()`, with weights that are not whole numbers, or with an `id` that has several events.
    event_number
        With a fit of `pwp` or `wlw`: which event the new rows await, from 1.
    """
    check_choice(method, "method", ("km", "nelson_aalen"))
    check_choice(conf_type, "conf_type", CONF_TYPES_OR_NONE)
    check_choice(robust, "robust", (None, True, False))
    check_choice(timefix, "timefix", (True, False))
    if isinstance(formula, PredictsSurvival):
        if not timefix or any(option is not None for option in (weights, robust, subset)):
            raise RecurrentError(
                "The curves of a Cox model take weights=, id=, robust= and subset= from its fit, and timefix= too. "
                "Here id= only marks the covariate paths in new rows."
            )
        return formula._survfit(data, conf_type, event_number, id)
    if event_number is not None:
        raise RecurrentError("event_number= is for the results of pwp and wlw.")
    if data is None and isinstance(formula, str):
        raise RecurrentError("A formula needs its table, as in survfit('Surv(time, status) ~ trt', data).")
    table, frame = read_formula(formula, data, id=id, weights=weights)
    refuse_specials(frame, "survfit", strata=True)
    needs = Needs("survfit", "none", repeats="drop", subject=False, events=False)
    rows = read_events(frame, table, needs, id=id, weights=weights, subset=subset, timefix=timefix)
    if robust and frame.cluster is None and id is None and not rows.right_censored:
        raise RecurrentError("A robust variance on (start, stop] rows needs the subject: add cluster(id), or id=.")
    check_cluster_is_used(frame, robust)
    if rows.weight is not None:
        if not rows.weight.any():
            raise RecurrentError("Every weight is 0.")
        rows = rows.take(np.flatnonzero(rows.weight))
    weight = np.ones(len(rows)) if rows.weight is None else rows.weight
    if robust is None:
        repeats = totals(rows.subject, rows.events, rows.n_subjects).max() > 1
        robust = bool(frame.cluster is not None or repeats or (weight != np.floor(weight)).any())
    name, arm, labels = _row_arms(rows, [frame.groups(), frame.strata])
    # Each row stands alone, since weights and groups may change within a subject.
    units = replace(rows.units, of_subject=rows.units.of_subject[rows.subject])
    cohorts = split_cohorts(replace(rows, subject=np.arange(len(rows))), arm, len(labels))
    if robust:
        check_units(units)
    curves = [_curve(rows, cohort, weight, method == "km", units if robust else None) for cohort in cohorts]
    variance = describe_variance(units) if robust else "Greenwood's" if method == "km" else "Aalen's"
    title = "Kaplan-Meier survival curves" if method == "km" else "Survival curves from the Nelson-Aalen hazard"
    facts = [*data_facts(rows.census), ("Variance", variance)]
    about = CurvesDescription(title, frame.formula, name, labels, facts, time_name(frame), conf_type)
    return SurvivalCurves(about, curves)


def _row_arms(rows: EventData, factors: list[Factor | None]) -> tuple[str | None, Ints, pd.Index]:
    """The name of the factors crossed, each row's group, and the groups' labels."""
    given = [factor for factor in factors if factor is not None]
    if not given:
        return None, np.zeros(len(rows), dtype=np.int64), pd.Index(["all"])
    sizes, name = [len(factor.levels) for factor in given], ", ".join(factor.name for factor in given)
    cell = np.ravel_multi_index([factor.codes[rows.position] for factor in given], sizes)
    arm, used = compact(np.asarray(cell), int(np.prod(sizes)))
    if len(used) > MOST_ARMS:
        raise RecurrentError(
            f"'{name}' makes {len(used):,} groups, above the limit of {MOST_ARMS}. Group a continuous covariate with "
            "cut(), or use coxph."
        )
    levels = [factor.levels[codes] for factor, codes in zip(given, np.unravel_index(used, sizes), strict=True)]
    return name, arm, levels[0] if len(given) == 1 else pd.Index([f"{a}, {b}" for a, b in zip(*levels, strict=True)])


def _curve(rows: EventData, cohort: Cohort, weight: Floats, product: bool, units: Units | None) -> Curve:
    fit, own = ProductLimit(cohort, weight), cohort.stay_subject

    def error(product: bool) -> Floats:
        if units is None:
            return np.sqrt(fit.variance(product))
        return InfluenceProcess(fit.jumps(product), units).std_error()

    # A row that the subject's next row continues is no censoring.
    after = np.minimum(own + 1, len(rows) - 1)
    goes_on = (rows.subject[after] == rows.subject[own]) & (rows.start[after] == rows.stop[own])
    censored = totals(cohort.leave, weight[own] * ((rows.events[own] == 0) & ~goes_on), len(cohort.times))
    subjects = int(np.count_nonzero(np.diff(rows.subject[own]))) + 1
    counts, hazard = Counts(cohort.times, fit.at_risk, fit.events, censored, subjects), np.cumsum(fit.hazard)
    hazard_error = error(False)
    if product:
        return Curve(counts, fit.survival, error(True), hazard, hazard_error)
    return Curve(counts, np.exp(-hazard), hazard_error, hazard, hazard_error)


@public
def survdiff(formula: str, data: Any, *, rho: float = 0.0, subset: Any = None, timefix: bool = True) -> LogRankTest:
    """Test that survival curves are equal, by the log-rank test or its weighted family, as R's `survdiff`.

    Parameters
    ----------
    formula
        Such as "Surv(time, status) ~ trt + strata(site)". (start, stop] rows allow late entry. Events are taken as
        independent: for recurrent ones use `mcf(...).test()`. "~ offset(expected)" is the one-sample test, where
        `expected` is each subject's probability, in a reference population, of surviving to its own time.
    data
        A pandas, polars or Arrow table.
    rho
        Each event time has the weight S(t-)^rho: 0 is the log-rank test, and 1 Peto and Peto's.
    subset
        A condition such as "age > 50", or booleans.
    timefix
        Whether times that differ by round-off alone count as tied.
    """
    if not isinstance(rho, Real) or not abs(float(rho)) <= 20:
        raise RecurrentError(f"rho must be a number between -20 and 20, such as 0 or 1, not {rho!r}.")
    table, frame = read_formula(formula, data)
    if frame.cluster is not None:
        raise RecurrentError("survdiff takes events as independent. With cluster(), use mcf(...).test() or coxph.")
    needs = Needs("survdiff", "none", repeats="drop", subject=False, events=frame.offset is None)
    rows = read_events(frame, table, needs, subset=subset, timefix=timefix)
    facts = [("Formula", frame.formula), *data_facts(rows.census)]
    title = "Log-rank test" if rho == 0 else f"Harrington-Fleming test, rho = {rho:g}"
    if frame.offset is not None:
        sums = one_sample_log_rank(rows.events, _expected_survival(frame, rows), float(rho))
        return LogRankTest(f"{title}, against expected survival", sums, pd.Index(["all"]), np.array([len(rows)]), facts)
    name, arm, labels = _row_arms(rows, [frame.groups()])
    if name is None or len(labels) < 2:
        raise RecurrentError("survdiff needs two or more groups, as in 'Surv(time, status) ~ trt'.")
    if frame.strata is not None:
        facts.append(("Strata", f"{rows.n_strata:,}, by {frame.strata.name}"))
    sums = log_rank(rows, arm, len(labels), float(rho))
    return LogRankTest(title, sums, labels.rename(name), np.bincount(arm), facts)


def _expected_survival(frame: Frame, rows: EventData) -> Floats:
    if frame.groups() is not None or frame.strata is not None or not rows.right_censored:
        raise RecurrentError(
            "The one-sample test is 'Surv(time, status) ~ offset(expected)', with no start time and no other term. "
            "To test one group, use subset=; to compare groups, remove offset()."
        )
    survival = rows.offset(frame)
    assert survival is not None
    if (bad := ~((survival > 0) & (survival <= 1))).any() or (survival == 1).all():
        where = rows.name_rows(bad) if bad.any() else "all are 1"
        raise RecurrentError(
            f"In survdiff, offset() holds expected survival probabilities, above 0 and at most 1 ({where}). "
            "For a cumulative hazard H, write offset(exp(-H))."
        )
    return survival
