"""`event_plot`: each subject's history."""

from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from recurrent._core.arrays import totals
from recurrent._core.calls.arms import read_arms
from recurrent._core.calls.reading import read_formula, refuse_specials, time_name
from recurrent._core.data.arguments import check_choice, check_count
from recurrent._core.data.reading import Needs, read_events
from recurrent._core.data.status import CodeList, Codes, EventCodes

from .event_lines import draw_histories

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def event_plot(
    formula: str,
    data: Any,
    *,
    ax: "Axes | None" = None,
    sort: Literal["follow_up", "events", "id"] = "follow_up",
    max_subjects: int | None = 200,
    terminal: CodeList | None = None,
    event: EventCodes = 1,
    censored: CodeList = 0,
    id: Any = None,
    subset: Any = None,
) -> "Axes":
    """Draw each subject's history: a line while at risk, a dot at each event and a cross at death. Returns the axes.

    Parameters
    ----------
    formula
        Such as "Surv(start, stop, status) ~ trt | cluster(id)", for a block and a colour an arm, or "~ 1".
    ax
        The axes to draw on.
    sort
        The order within an arm: the longest follow-up first, the most events first, or by id.
    max_subjects
        With more subjects, this many are drawn, evenly spaced in that order, and the axis says so. None draws all.
    data, terminal, event, censored, id, subset
        As for `mcf`.
    """
    check_choice(sort, "sort", ("follow_up", "events", "id"))
    codes = Codes.declare(event, terminal, censored)
    table, frame = read_formula(formula, data, id=id)
    refuse_specials(frame, "event_plot")
    rows = read_events(
        frame, table, Needs("event_plot", "rows", events=False, outcome=None), id=id, subset=subset, codes=codes
    )
    arms, end, count = read_arms(frame, rows), rows.stop[rows.last], totals(rows.subject, rows.events, rows.n_subjects)
    keys = {"follow_up": (-count, -end), "events": (-end, -count), "id": ()}[sort]
    order = np.lexsort((*keys, arms.of_subject))
    if max_subjects is not None and len(order) > check_count(max_subjects, "max_subjects"):
        order = order[np.linspace(0, len(order) - 1, max_subjects).round().astype(np.int64)]
    labels = pd.Index([arms.describe(arm) for arm in range(len(arms))])
    return draw_histories(ax, rows, order, arms.of_subject, labels, time_name(frame))
