"""The first and last steps of every call: reading the formula, and describing the fit."""

import re
from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np
import pandas as pd

from recurrent.formulas import Design, Factor, Frame, RecurrentError, evaluate, overhear_warnings, warn

from ..data.arguments import read_times
from ..data.arrays import Bools, Floats, Matrix
from ..data.cohorts import Arms
from ..data.events import EventData
from ..data.reading import response_of
from ..data.tables import as_table
from ..presentation.summary import Facts
from ..results.base import Result
from ..results.regression import Description

P = ParamSpec("P")
R = TypeVar("R", bound=Result)

MOST_ARMS = 200
MOST_ESTIMATES = 1_000
_BEYOND_CHANCE = 6  # standard errors


def public(call: Callable[P, R]) -> Callable[P, R]:
    """Make a call's result repeat the warnings that it gave, since notebooks lose them."""

    @wraps(call)
    def run(*arguments: P.args, **options: P.kwargs) -> R:
        with overhear_warnings() as said:
            result = call(*arguments, **options)
        result._alerts = said
        return result

    return run


def read_formula(formula: str, data: Any, *, id: Any = None, weights: Any = None) -> tuple[pd.DataFrame, Frame]:
    """The table and the formula evaluated on it. `~ .` leaves out the columns that serve as id and weights."""
    table = as_table(data)
    return table, evaluate(formula, table, exclude=[name for name in (id, weights) if isinstance(name, str)])


def time_name(frame: Frame) -> str:
    return response_of(frame).stop_name


def read_arms(frame: Frame, rows: EventData, factor: Factor | None = None) -> Arms:
    """The arms that the formula's terms define, unless a `factor` is given."""
    factor = factor or frame.groups()
    arms = Arms(rows, None if factor is None else factor.name, *rows.subject_factor(factor, "arm"))
    if len(arms) > MOST_ARMS:
        raise RecurrentError(
            f"'{arms.name}' makes {len(arms):,} arms, above the limit of {MOST_ARMS}. The formula's terms define "
            "groups to compare; a continuous covariate belongs in adjust= or in a regression."
        )
    if np.isinf(arms.ends).any():
        raise RecurrentError(f"Every weight is 0 for {arms.describe(int(arms.ends.argmin()))}.")
    return arms


def read_horizons(times: Any, argument: str, arms: Arms) -> Floats:
    """Times of analysis, which must lie within every arm's follow-up."""
    times = read_times(times, argument)
    arms.check_horizon(times, argument)
    if times.min() <= arms.origin:
        raise RecurrentError(
            f"{argument} must be after the start of follow-up at {arms.origin:g}, not {times.min():g}."
        )
    if len(times) * len(arms) > MOST_ESTIMATES:
        raise RecurrentError(
            f"{argument} asks for more than the limit of {MOST_ESTIMATES:,} estimates. Use fewer times."
        )
    return np.asarray(times)


def describe(
    title: str,
    ratio: str,
    frame: Frame,
    rows: EventData,
    design: Design,
    facts: Facts = (),
    notes: tuple[str, ...] = (),
) -> Description:
    if frame.strata is not None:
        facts = [*facts, ("Strata", f"{rows.n_strata:,} baselines, by {frame.strata.name}")]
    names, terms = list(design.names), dict(design.spec.terms)
    return Description(
        title, frame.formula, ratio, design.spec, names, terms, rows.census, facts, notes, time_name(frame)
    )


def read_covariates(
    formula: str,
    table: pd.DataFrame,
    main: Frame,
    argument: str,
    *,
    strata: bool = False,
    offset: bool = False,
    **options: Any,
) -> Frame:
    """A one-sided formula given as an argument. Its `.` leaves out the main formula's response and cluster."""
    if not isinstance(formula, str):
        raise RecurrentError(f"{argument}= takes a formula such as '~ age + sex', not {formula!r}.")
    response = response_of(main)
    taken = [
        response.start_name,
        response.stop_name,
        response.status_name,
        *([main.cluster.name] if main.cluster else []),
    ]
    frame = evaluate(formula, table, response=False, exclude=[*taken, *options.pop("exclude", ())], **options)
    refuse_specials(frame, f"{argument}=", strata=strata, offset=offset, cluster=False)
    return frame


def read_predictors(
    formula: str, table: pd.DataFrame, main: Frame, argument: str, *, by_arm: bool = False, **options: Any
) -> Frame:
    """Covariates for a comparison of arms. They hold no part of the outcome, nor the arm unless used only `by_arm`."""
    exclude = [*main.columns, *options.pop("exclude", ())]
    frame, response = read_covariates(formula, table, main, argument, exclude=exclude, **options), response_of(main)
    for name in frame.columns:
        if name in (response.stop_name, response.status_name, re.split("[ =!<>%]", response.status_name)[0]):
            raise RecurrentError(
                f"'{name}' is part of the outcome, so in {argument}= it would tell the future and bias the result. "
                "Remove it."
            )
        if name in main.columns and not by_arm:
            raise RecurrentError(
                f"'{name}' defines the arms, so it cannot be a covariate in {argument}= too, even in an interaction. "
                "Remove it: the estimator allows for the arm by itself."
            )
    return frame


def adjustment_design(covariates: Frame, arms: Arms) -> Design:
    """The design of `adjust=`, a row a subject. It warns of a column made from the arm under another name."""
    design = arms.data.subject_design(covariates)
    for arm in range(len(arms)):
        if (j := _column_fixed_by_arm(design.matrix, arms.of_subject == arm)) is not None:
            warn(
                f"In adjust=, '{design.names[j]}' is constant for {arms.describe(arm)} but not across arms, as no "
                "randomised baseline covariate would be. It can make a false effect: remove it."
            )
            break
    return design


def _column_fixed_by_arm(x: Matrix, members: Bools) -> int | None:
    """The first column that is constant among the members, and elsewhere far from that value."""
    # Nearly every column varies within an arm's first few subjects.
    for j in np.flatnonzero(np.ptp(x[np.flatnonzero(members)[:20]], axis=0) == 0):
        inside, outside = x[members, j], x[~members, j]
        if np.ptp(inside) > 0 or np.ptp(x[:, j]) == 0:
            continue
        error = x[:, j].std() * np.sqrt(1 / len(inside) + 1 / len(outside))
        if abs(outside.mean() - inside[0]) > _BEYOND_CHANCE * error:
            return int(j)
    return None


def check_cluster_is_used(frame: Frame, robust: bool | None) -> None:
    if frame.cluster is not None and robust is not None and not robust:
        warn(
            f"With robust=False, cluster({frame.cluster.name}) has no effect: the errors take all rows as independent. "
            "Remove one of the two."
        )


def refuse_specials(
    frame: Frame, where: str, *, strata: bool = False, offset: bool = False, cluster: bool = True
) -> None:
    """Refuse the special terms that are not allowed (True) here, rather than ignore them."""
    for name, allowed in {"strata": strata, "offset": offset, "cluster": cluster}.items():
        if not allowed and getattr(frame, name) is not None:
            raise RecurrentError(f"{name}() has no meaning in {where}. Remove it from '{frame.formula}'.")
