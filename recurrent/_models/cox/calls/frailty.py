"""`coxph` with a `frailty()` term."""

from dataclasses import replace

import numpy as np

from recurrent._core.arrays import Ints, compact, sort_order, totals
from recurrent._core.calls.reading import check_cluster_is_used, describe
from recurrent._core.data.events import EventData, Units
from recurrent._core.estimators.cox import Layout
from recurrent._core.presentation.summary import Facts
from recurrent.formulas import Design, Factor, Frame, RecurrentError

from ..estimators.frailty import SharedFrailtyModel
from ..results.frailty import SharedFrailtyResult

_MOST_EVENTS = 1_000_000  # beyond this the likelihood is too sharp at a variance of 0 for the search to leave it
_WEIGHTS = "A weight counts copies of its row within the group, so the scale of the weights bears on the estimates."


def fit_shared_frailty(
    frame: Frame, rows: EventData, design: Design, *, efron: bool, robust: bool | None, facts: Facts
) -> SharedFrailtyResult:
    """The errors are model-based unless there is a `cluster()`, or weights that are not whole numbers."""
    assert frame.frailty is not None
    group, theta = frame.frailty.group, frame.frailty.theta
    check_cluster_is_used(frame, robust)
    if robust is None:
        robust = frame.cluster is not None or (rows.weight is not None and bool((rows.weight % 1).any()))
    order, grouped = _by_group(rows, group, frame.cluster)
    if grouped.n_subjects < 2:
        raise RecurrentError(f"A frailty needs several groups, but '{group.name}' has one value. Remove frailty().")
    if rows.weight is not None and totals(grouped.subject, (rows.weight * rows.events)[order], 0).max() > _MOST_EVENTS:
        raise RecurrentError(
            f"With these weights a group of '{group.name}' has over {_MOST_EVENTS:,} events. {_WEIGHTS} "
            "Divide the weights by their mean."
        )
    if frame.cluster is not None and rows.units.name == frame.cluster.name and rows.units.are_subjects:
        grouped = replace(grouped, census=replace(rows.census, subjects=None))  # a cluster need not be a subject
    layout = Layout.build(grouped, np.asfortranarray(design.matrix[order]), grouped.offset(frame))
    shared = f"gamma, shared within each of {grouped.n_subjects:,} groups of {group.name}"
    facts = [*facts, ("Frailty", shared + ("" if theta is None else f"; its variance is fixed at {theta:g}"))]
    notes = () if rows.weight is None else (_WEIGHTS,)
    about = describe("Cox model with a shared frailty", "hazard ratio", frame, grouped, design, facts, notes)
    return SharedFrailtyResult(about, SharedFrailtyModel(layout, efron=efron, theta=theta), robust=robust)


def _by_group(rows: EventData, group: Factor, cluster: Factor | None) -> tuple[Ints, EventData]:
    """The order that sorts the rows by group, and those rows with the groups as their subjects."""
    codes, used = compact(group.codes[rows.position], len(group.levels))
    labels = group.levels[used].rename(group.name)
    order = sort_order(codes * len(rows.times) + rows.stop)
    units = Units(group.name, labels, np.arange(len(labels)))
    if cluster is not None:
        of_row, named = compact(cluster.codes[rows.position], len(cluster.levels))
        if (of_group := _holders(codes, of_row)) is not None:
            units = Units(cluster.name, cluster.levels[named], of_group)
        elif _holders(of_row, codes) is None:  # clusters inside the groups add nothing: the groups are independent
            raise RecurrentError(
                f"cluster({cluster.name}) cuts across the groups of frailty({group.name}), so neither kind of unit is "
                "independent. Remove cluster(), or name one that holds whole groups."
            )
    return order, rows.take(order, subject=codes[order], subject_labels=labels, units=units)


def _holders(inner: Ints, outer: Ints) -> Ints | None:
    """The outer code of each inner one, or None if some inner code has several."""
    holder = np.zeros(inner.max() + 1, dtype=np.int64)
    holder[inner] = outer
    return holder if (holder[inner] == outer).all() else None
