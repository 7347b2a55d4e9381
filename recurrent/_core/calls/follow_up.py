"""The rows of a model, with known weights or with estimated ones, which attach themselves."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import pandas as pd

from recurrent.formulas import Design, Frame

from ..data.arrays import Bools, Matrix
from ..data.events import EventData
from ..data.reading import Needs, read_events
from ..data.risk_sets import Pieces
from ..estimators.base import Weighting
from ..estimators.cox import Layout
from ..presentation.summary import Facts
from ..results.description import Description
from .reading import describe, read_formula


@dataclass(frozen=True, eq=False)
class RowWeights:
    """Estimated weights on a model's rows. `changes` marks the rows at which a new one begins."""

    words: str
    changes: Bools
    of_pieces: Callable[[Pieces], Weighting]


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

    def describe(self, title: str, ratio: str, design: Design, facts: Facts) -> Description:
        if self.weights is not None:
            title, facts = f"{title}, with inverse-probability weights", [*facts, ("Weights", self.weights.words)]
        return describe(title, ratio, self.frame, self.rows, design, facts)


@runtime_checkable
class EstimatedWeights(Protocol):
    """What `weights=` takes besides numbers."""

    def _attach(
        self, frame: Frame, table: pd.DataFrame, needs: Needs, id: Any, subset: Any, completers: bool
    ) -> FollowUp: ...


def read_follow_up(
    formula: str, data: Any, needs: Needs, *, id: Any, weights: Any, subset: Any, completers: bool = False
) -> FollowUp:
    """With `completers`, estimated weights keep only those who stay to the end, at their last weight."""
    table, frame = read_formula(formula, data, id=id, weights=weights)
    if weights is not None and isinstance(weights, EstimatedWeights):
        return weights._attach(frame, table, needs, id, subset, completers)
    return FollowUp(frame, read_events(frame, table, needs, id=id, weights=weights, subset=subset))
