"""The rows of a model, with known weights or with estimated ones, which attach themselves."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from recurrent.formulas import Design, Frame, RecurrentError

from ..arrays import Bools, Floats, Ints, Matrix, run_starts
from ..data.counts import read_counts
from ..data.cutting import cut_at
from ..data.events import EventData
from ..data.reading import Needs, read_events, response_of
from ..data.risk_sets import Pieces
from ..data.status import Codes
from ..data.times import count_before, count_through
from ..estimators.base import Weighting
from ..estimators.cox import DriftingCoxModel, Layout
from ..presentation.summary import Facts
from ..results.description import Description
from .reading import describe, read_formula


@dataclass(frozen=True, eq=False)
class RowWeights:
    """Estimated weights on a model's rows. `changes` marks the rows at which a new one begins.

    `stopped` marks the subjects whose rows end in the intercurrent event. Weights that also change within rows have
    `drifting`, which takes the layout and whether ties are Efron's.
    """

    words: str
    changes: Bools
    of_pieces: Callable[[Pieces], Weighting]
    stopped: Bools
    drifting: Callable[[Layout, bool], DriftingCoxModel] | None = None


@dataclass(frozen=True, eq=False)
class FollowUp:
    frame: Frame
    rows: EventData
    weights: RowWeights | None = None

    def layout(self, design: Matrix, *, centred: bool = True) -> Layout:
        offset, weights = self.rows.offset(self.frame), self.weights
        if weights is None:
            return Layout.build(self.rows, design, offset, centred=centred)
        return Layout.build(
            self.rows, design, offset, split=weights.changes, weighting=weights.of_pieces, centred=centred
        )

    def cut_at(self, cuts: Floats, remedy: str) -> tuple["FollowUp", Ints]:
        """The follow-up cut at these times, and the number of cuts before each new row's stop."""
        old, weights = self.rows, self.weights
        rows, period = cut_at(old, cuts, remedy)
        if weights is None:
            return replace(self, rows=rows), period
        inside = np.maximum(count_before(cuts, old.stop_time) - count_through(cuts, old.start_time), 0)
        source = np.repeat(np.arange(len(old)), inside + 1)
        of_uncut = partial(_on_uncut_rows, weights.of_pieces, np.append(source, len(old)))
        changes = weights.changes[source] & run_starts(source)
        return FollowUp(self.frame, rows, replace(weights, changes=changes, of_pieces=of_uncut)), period

    def describe(
        self, title: str, ratio: str, design: Design, facts: Facts, notes: tuple[str, ...] = ()
    ) -> Description:
        if self.weights is not None:
            title, facts = f"{title}, with inverse-probability weights", [*facts, ("Weights", self.weights.words)]
        return describe(title, ratio, self.frame, self.rows, design, facts, notes)


def _on_uncut_rows(of_pieces: Callable[[Pieces], Weighting], source: Ints, pieces: Pieces) -> Weighting:
    """Estimated weights know a piece by its first row, as numbered before the cuts."""
    return of_pieces(replace(pieces, bounds=source[pieces.bounds]))


@dataclass(frozen=True, eq=False)
class Request:
    """What an outcome model asks of estimated weights. The first five are as for `read_events`.

    With `completers`, only those who stay to the end are kept, at their last weight. `marginal` says that the estimate
    averages over covariates, `keeps_dead` that the dead stay in the risk sets, and `drifting` that a weight may change
    within a row.
    """

    needs: Needs
    id: Any
    subset: Any
    codes: Codes | None = None
    also: Sequence[Frame | None] = ()
    completers: bool = False
    marginal: bool = False
    keeps_dead: bool = False
    drifting: bool = False


@runtime_checkable
class EstimatedWeights(Protocol):
    """What `weights=` takes besides numbers."""

    def _attach(self, frame: Frame, table: pd.DataFrame, request: Request) -> FollowUp: ...


def read_rows(frame: Frame, table: pd.DataFrame, weights: Any, request: Request) -> FollowUp:
    """The rows of an evaluated formula, with weights of either kind."""
    if weights is not None and isinstance(weights, EstimatedWeights):
        return weights._attach(frame, table, request)
    rows = read_events(
        frame,
        table,
        request.needs,
        id=request.id,
        weights=weights,
        subset=request.subset,
        codes=request.codes,
        also=request.also,
    )
    return FollowUp(frame, rows)


def read_follow_up(
    formula: str, data: Any, needs: Needs, *, id: Any, weights: Any, subset: Any, **asked: bool
) -> FollowUp:
    """`asked` holds the switches of `Request`."""
    table, frame = read_formula(formula, data, id=id, weights=weights, count=needs.counts)
    if response_of(frame).is_count:
        if isinstance(weights, EstimatedWeights):
            raise RecurrentError(
                "Weights from ipw are matched by time, which a count does not have. Fit the rows of "
                "Surv(start, stop, event), in negbin with baseline='constant', or give the weights as a column."
            )
        return FollowUp(frame, read_counts(frame, table, needs, id=id, weights=weights, subset=subset))
    return read_rows(frame, table, weights, Request(needs, id, subset, None, (), **asked))
