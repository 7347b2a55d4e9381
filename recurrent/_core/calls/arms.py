"""Reading a comparison of arms: the arms, the times of analysis and the baseline covariates."""

import re
from typing import Any

import numpy as np
import pandas as pd

from recurrent.formulas import Design, Factor, Frame, RecurrentError, warn

from ..arrays import Bools, Floats, Matrix
from ..data.arguments import read_times
from ..data.cohorts import Arms
from ..data.events import EventData
from ..data.reading import response_of
from .reading import read_covariates

MOST_ARMS = 200


MOST_ESTIMATES = 1_000


_BEYOND_CHANCE = 6  # standard errors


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
