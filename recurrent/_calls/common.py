"""The first and last steps of every call: reading the formula, and describing the fit."""

from typing import Any

import pandas as pd

from .._data.events import EventData
from .._presentation.summary import Facts
from .._results.regression import Description
from ..formulas import Design, Frame, as_table, evaluate


def read_formula(formula: str, data: Any, *, id: Any = None, weights: Any = None) -> tuple[pd.DataFrame, Frame]:
    """The table and the formula evaluated on it. `~ .` leaves out the columns that serve as id and weights."""
    table = as_table(data)
    return table, evaluate(formula, table, exclude=[name for name in (id, weights) if isinstance(name, str)])


def time_name(frame: Frame) -> str:
    assert frame.response is not None
    return frame.response.stop_name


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
