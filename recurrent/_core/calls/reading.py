"""The first and last steps of every call: reading the formula, and describing the fit."""

from typing import Any

import pandas as pd

from recurrent.formulas import Design, Frame, RecurrentError, evaluate, warn

from ..data.events import EventData
from ..data.reading import response_of
from ..data.tables import as_table
from ..presentation.summary import Facts
from ..results.description import Description


def read_formula(
    formula: str, data: Any, *, id: Any = None, weights: Any = None, count: bool = False, cox_terms: bool = False
) -> tuple[pd.DataFrame, Frame]:
    """The table and the formula evaluated on it. `~ .` leaves out the columns that serve as id and weights."""
    table = as_table(data)
    exclude = [name for name in (id, weights) if isinstance(name, str)]
    return table, evaluate(formula, table, count=count, exclude=exclude, cox_terms=cox_terms)


def time_name(frame: Frame) -> str:
    return response_of(frame).stop_name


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
