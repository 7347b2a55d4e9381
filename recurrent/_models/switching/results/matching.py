"""The rows of a rate model, with known weights or with those of `ipw`, which are matched by subject and time."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from recurrent._core.calls.reading import describe, read_formula
from recurrent._core.data.arrays import Bools, Ints, Matrix, run_starts
from recurrent._core.data.events import EventData, Units
from recurrent._core.data.reading import Needs, read_events, read_subject, response_of
from recurrent._core.data.risk_sets import Pieces
from recurrent._core.estimators.cox import Layout
from recurrent._core.presentation.summary import Facts
from recurrent._core.results.regression import Description
from recurrent.formulas import Design, Factor, Frame, RecurrentError, name_rows, warn

from ..calls import AFTER
from ..data import last_stops
from ..estimators import EstimatedWeighting
from .weights import Weights

_OTHER_TABLE = "They seem to come from another table: call ipw on this one."


@dataclass(frozen=True, eq=False)
class FollowUp:
    """With estimated `weights`, row i takes that of `period[i]`, and their subject j is number `place[j]` here."""

    frame: Frame
    rows: EventData
    weights: Weights | None = None
    period: Ints | None = None
    place: Ints | None = None

    def layout(self, design: Matrix, *, centred: bool = True) -> Layout:
        offset, weights, period, place = self.rows.offset(self.frame), self.weights, self.period, self.place
        if weights is None or period is None or place is None:
            return Layout.build(self.rows, design, offset, centred=centred)

        def weighting(pieces: Pieces) -> EstimatedWeighting:
            return EstimatedWeighting(weights._estimate, period[pieces.first_row], pieces.subject, place)

        return Layout.build(self.rows, design, offset, split=run_starts(period), weighting=weighting, centred=centred)

    def describe(self, title: str, ratio: str, design: Design, facts: Facts) -> Description:
        if self.weights is not None:
            words = f"for {self.weights._about.formula}; the robust errors include their estimation"
            title, facts = f"{title}, with inverse-probability weights", [*facts, ("Weights", words)]
        return describe(title, ratio, self.frame, self.rows, design, facts)


def read_follow_up(
    formula: str, data: Any, needs: Needs, *, id: Any, weights: Any, subset: Any, completers: bool = False
) -> FollowUp:
    """With `completers`, estimated weights keep only those without the intercurrent event, at their last weight."""
    table, frame = read_formula(formula, data, id=id, weights=weights)
    if not isinstance(weights, Weights):
        return FollowUp(frame, read_events(frame, table, needs, id=id, weights=weights, subset=subset))
    subject = read_subject(frame, table, needs, id)
    if subject is None:
        raise RecurrentError("Weights from ipw are matched to subjects: add cluster(id) to the formula.")
    periods = weights._periods
    _check_clock(weights, frame, subject)
    rows = read_events(
        frame, table, needs, id=id, subset=subset, leave_out=_unweighted(weights, frame, subject, completers)
    )
    own = periods.rows.subject_labels.get_indexer(rows.subject_labels)
    _check_entry(weights, table, rows, own)
    _check_stabilisers(weights, frame, table.iloc[rows.position[rows.first]])
    if completers:
        period = periods.find(own, rows.stop_time[rows.last])[rows.subject]
        period = np.minimum(period, periods.rows.last[own][rows.subject])
    else:
        rows, period = periods.align(rows, own)
    if not rows.events.any():
        raise RecurrentError("There are no events before the intercurrent event.")
    # Subjects who shape only the weights still count in the variance and the bootstrap.
    others = np.setdiff1d(np.arange(periods.rows.n_subjects), own)
    order = np.concatenate([own, others])
    return FollowUp(
        frame, replace(rows, units=_joint_units(rows.units, periods.rows, order)), weights, period, np.argsort(order)
    )


def _unweighted(weights: Weights, frame: Frame, subject: Factor, completers: bool) -> dict[str, Bools]:
    """The table's rows that get no weight, by reason. Rows that the weights' own table did not cover are refused."""
    periods, response = weights._periods, response_of(frame)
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


def _check_clock(weights: Weights, frame: Frame, subject: Factor) -> None:
    """Follow-up may have been cut short since the weights were fitted, but not put in another unit of time."""
    here, there = last_stops(subject, response_of(frame).stop).align(weights._periods.table_end, join="inner")
    known = np.isfinite(here) & np.isfinite(there) & (there > 0)
    share = (here / there)[known].to_numpy()
    scaled = len(share) and np.ptp(share) < 1e-6 * share[0] and abs(share[0] - 1) > 1e-6
    if scaled and (there[known].nunique() > 1 or len(frame.index) == len(weights.values)):
        raise RecurrentError(
            f"Every subject's follow-up is {share[0]:.4g} times as long as when the weights were fitted. They are "
            "matched by time, so give ipw the same unit of time."
        )


def _check_entry(weights: Weights, table: pd.DataFrame, rows: EventData, own: Ints) -> None:
    """The same ids in another table are caught by their times and covariates at entry."""
    known = weights._about.at_entry.iloc[own]
    delay = rows.start_time[rows.first] - known[""].to_numpy()
    if (early := delay < -weights._periods.margin).any():
        whom = name_rows(rows.subject_labels, early, "subject")
        raise RecurrentError(f"The weights begin after the follow-up of {whom} does. {_OTHER_TABLE}")
    same_time = delay <= weights._periods.margin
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


def _check_stabilisers(weights: Weights, frame: Frame, at_entry: pd.DataFrame) -> None:
    def adjusted(name: str) -> bool:
        in_strata = frame.strata is not None and re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.])", frame.strata.name)
        return bool(name in frame.columns or in_strata or (name in at_entry and at_entry[name].nunique() == 1))

    if absent := [name for name in dict.fromkeys(weights._about.stabilisers) if not adjusted(name)]:
        warn(
            f"The weights' numerator conditions on {', '.join(absent)}, which the outcome model lacks, so the estimate "
            "may be biased. Add the covariate to the model, or take it out of numerator=."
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
