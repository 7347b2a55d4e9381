"""The rows of a rate model, with known weights or with those of `ipw`."""

from dataclasses import dataclass
from typing import Any

from .._data.arrays import Matrix
from .._data.events import EventData
from .._data.reading import Needs, read_events
from .._estimators.cox import Layout
from .._presentation.summary import Facts
from .._results.regression import Description
from ..formulas import Design, Frame
from .common import describe, read_formula


@dataclass(frozen=True, eq=False)
class FollowUp:
    frame: Frame
    rows: EventData

    def layout(self, design: Matrix) -> Layout:
        return Layout.build(self.rows, design, self.rows.offset(self.frame))

    def describe(self, title: str, ratio: str, design: Design, facts: Facts) -> Description:
        return describe(title, ratio, self.frame, self.rows, design, facts)


def read_follow_up(formula: str, data: Any, needs: Needs, *, id: Any, weights: Any, subset: Any) -> FollowUp:
    table, frame = read_formula(formula, data, id=id, weights=weights)
    return FollowUp(frame, read_events(frame, table, needs, id=id, weights=weights, subset=subset))
