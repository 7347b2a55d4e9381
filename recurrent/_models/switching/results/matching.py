"""Matching the weights of `ipw` to an outcome model's rows, by subject and time."""

import re
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from recurrent._core.arrays import Bools, Ints, run_starts
from recurrent._core.calls.follow_up import FollowUp, Request, RowWeights
from recurrent._core.data.events import EventData, Units
from recurrent._core.data.reading import read_events, read_subject, response_of
from recurrent._core.data.risk_sets import Pieces
from recurrent._core.presentation.summary import Facts
from recurrent.formulas import Factor, Frame, RecurrentError, name_rows, warn

from ..data import AFTER, Periods, find_rows, last_stops
from ..estimators.drifting_cox import SwitchWeightedCox
from ..estimators.weights import EstimatedWeighting, WeightEstimate

_OTHER_TABLE = "They seem to come from another table: call ipw on this one."


@dataclass(frozen=True, eq=False)
class WeightDescription:
    """The weights in words, and what an outcome model needs to check that they are its own.

    `names` holds each fitted model's columns, in the order of the estimate's `fits`; `at_entry` has the covariates
    on each subject's first row; `stabilisers` are the columns that the numerator conditions on.
    """

    formula: str
    facts: Facts
    groups: list[str]
    names: list[list[str]]
    at_entry: pd.DataFrame
    stabilisers: tuple[str, ...]
    time_name: str
    status_name: str


class FittedWeights(NamedTuple):
    about: WeightDescription
    periods: Periods
    estimate: WeightEstimate
    n_rows: int  # of the table that they were fitted to


def attach(weights: FittedWeights, frame: Frame, table: pd.DataFrame, request: Request) -> FollowUp:
    """The outcome's rows up to the intercurrent event, cut so that each has one weight."""
    needs, id, completers = request.needs, request.id, request.completers
    subject = read_subject(frame, table, needs, id)
    if subject is None:
        raise RecurrentError("Weights from ipw are matched to subjects: add cluster(id) to the formula.")
    periods, status = weights.periods, response_of(frame).status_name
    if status == weights.about.status_name:
        warn(f"'{status}' is both the outcome and the intercurrent event of ipw. Give ipw the column of the switch.")
    _check_clock(weights, frame, subject)
    leave_out = _unweighted(weights, frame, subject, completers)
    rows = read_events(
        frame, table, needs, id=id, subset=request.subset, codes=request.codes, also=request.also, leave_out=leave_out
    )
    own = periods.rows.subject_labels.get_indexer(rows.subject_labels)
    _check_entry(weights, table, rows, own)
    at_entry = table.iloc[rows.position[rows.first]]
    if completers:
        period = find_rows(periods.rows, own, rows.stop_time[rows.last])[rows.subject]
        period = np.minimum(period, periods.rows.last[own][rows.subject])
    else:
        rows, period = periods.align(rows, own)
    if not rows.events.any():
        raise RecurrentError("There are no events before the intercurrent event.")
    # A numerator cancels only if it goes on falling for everyone in a risk set, and the dead have no later periods.
    bare = request.keeps_dead and bool(rows.died.any()) and weights.estimate.is_stabilised
    if not bare:
        _check_stabilisers(weights, frame, at_entry, request.marginal)
    # Subjects who shape only the weights still count in the variance and the bootstrap.
    others = np.setdiff1d(np.arange(periods.rows.n_subjects), own)
    order = np.concatenate([own, others])

    def of_pieces(pieces: Pieces) -> EstimatedWeighting:
        return EstimatedWeighting(weights.estimate, period[pieces.first_row], pieces.subject, np.argsort(order), bare)

    without = ", without their numerator, which has no value after death" * bare
    words = f"for {weights.about.formula}{without}; the robust errors include their estimation"
    stopped = periods.switched[own] & (rows.stop_time[rows.last] >= periods.end[own] - periods.margin)
    rows = replace(rows, units=_joint_units(rows.units, periods.rows, order))
    changes, drifting = run_starts(period), None
    if weights.estimate.model.drifts:
        changes[1:] |= rows.events[:-1] > 0
        drifting = partial(SwitchWeightedCox, periods)
    return FollowUp(frame, rows, RowWeights(words, changes, of_pieces, stopped, drifting))


def _unweighted(weights: FittedWeights, frame: Frame, subject: Factor, completers: bool) -> dict[str, Bools]:
    """The table's rows that get no weight, by reason. Rows that the weights' own table did not cover are refused."""
    periods, response = weights.periods, response_of(frame)
    start, stop = response.start_or_zero, response.stop
    own = periods.subjects(subject)
    switched, end = (own >= 0) & periods.switched[own], np.where(own >= 0, periods.end[own], -np.inf)
    late = stop > end + periods.margin
    uncovered = (subject.codes >= 0) & (late | (own < 0)) & ~switched
    table_end = periods.table_end.reindex(subject.levels, fill_value=-np.inf).to_numpy()[subject.codes]
    if (foreign := uncovered & (stop > table_end + periods.margin)).any():
        whom = name_rows(subject.levels, subject.codes[foreign], "subject")
        raise RecurrentError(
            f"The weights do not cover the follow-up of {whom} ({name_rows(frame.index, foreign)}). {_OTHER_TABLE}"
        )
    if uncovered.any():
        warn(f"Missing values left ipw without a weight for {name_rows(frame.index, uncovered)}, which are dropped.")
    beyond = late & (start >= end - periods.margin)
    if completers:
        return {
            "of subjects with the intercurrent event": switched,
            "no weight": np.isin(subject.codes, subject.codes[uncovered]),
        }
    return {AFTER: switched & beyond, "no weight": uncovered & (beyond | (own < 0))}


def _check_clock(weights: FittedWeights, frame: Frame, subject: Factor) -> None:
    """Follow-up may have been cut short since the weights were fitted, but not put in another unit of time."""
    here, there = last_stops(subject, response_of(frame).stop).align(weights.periods.table_end, join="inner")
    known = np.isfinite(here) & np.isfinite(there) & (there > 0)
    share = (here / there)[known].to_numpy()
    scaled = len(share) and np.ptp(share) < 1e-6 * share[0] and abs(share[0] - 1) > 1e-6
    if scaled and (there[known].nunique() > 1 or len(frame.index) == weights.n_rows):
        raise RecurrentError(
            f"Every subject's follow-up is {share[0]:.4g} times as long as when the weights were fitted. They are "
            "matched by time, so give ipw the same unit of time."
        )


def _check_entry(weights: FittedWeights, table: pd.DataFrame, rows: EventData, own: Ints) -> None:
    """The same ids in another table are caught by their times and covariates at entry."""
    known = weights.about.at_entry.iloc[own]
    delay = rows.start_time[rows.first] - known[""].to_numpy()
    if (early := delay < -weights.periods.margin).any():
        whom = name_rows(rows.subject_labels, early, "subject")
        raise RecurrentError(f"The weights begin after the follow-up of {whom} does. {_OTHER_TABLE}")
    same_time = delay <= weights.periods.margin
    for name in known.columns.intersection(table.columns[~table.columns.duplicated(keep=False)]).drop(
        "", errors="ignore"
    ):
        here, there = table[name].iloc[rows.position[rows.first]], known[name]
        if pd.api.types.is_numeric_dtype(here) and pd.api.types.is_numeric_dtype(there):
            agree = np.isclose(here.to_numpy(float, na_value=np.nan), there.to_numpy(float, na_value=np.nan), atol=0)
        else:
            agree = here.astype(str).to_numpy() == there.astype(str).to_numpy()
        if (differs := same_time & ~agree & here.notna().to_numpy() & there.notna().to_numpy()).any():
            whom = name_rows(rows.subject_labels, differs, "subject")
            raise RecurrentError(f"The weights were fitted with other values of '{name}' for {whom}. {_OTHER_TABLE}")


def _check_stabilisers(weights: FittedWeights, frame: Frame, at_entry: pd.DataFrame, marginal: bool) -> None:
    def adjusted(name: str) -> bool:
        in_strata = frame.strata is not None and re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.])", frame.strata.name)
        return bool(name in frame.columns or in_strata or (name in at_entry and at_entry[name].nunique() == 1))

    if absent := [name for name in dict.fromkeys(weights.about.stabilisers) if not adjusted(name)]:
        harm = (
            "the estimate is not the mean of all subjects, but leans to those likely to stay. Take the covariate"
            if marginal
            else "the estimate may be biased. Add the covariate to the model, or take it"
        )
        warn(
            f"The weights' numerator conditions on {', '.join(absent)}, which the outcome model lacks, so {harm} "
            "out of numerator=."
        )


def _joint_units(units: Units, periods: EventData, order: Ints) -> Units:
    """The independent units of the weights' subjects in `order`, of whom the outcome's come first."""
    theirs, n = periods.units, len(units.of_subject)
    if units.are_subjects and not theirs.are_subjects:
        return Units(theirs.name, theirs.labels, theirs.of_subject[order])
    if len(order) == n:
        return units
    if not units.are_subjects and theirs.name != units.name:
        raise RecurrentError(
            f"Some subjects shape the weights but not the outcome, so their '{units.name}' is unknown. "
            f"Give ipw the same cluster({units.name}) and id=."
        )
    codes, labels = pd.factorize(
        units.labels[units.of_subject].append(theirs.labels[theirs.of_subject[order[n:]]]), sort=False
    )
    order_of_labels = np.argsort(theirs.labels.get_indexer(labels), kind="stable")
    return Units(units.name, labels[order_of_labels], np.argsort(order_of_labels)[codes])
