"""`compare` and `event_plot`."""

import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from .._data.arguments import check_choice, check_count
from .._data.arrays import totals
from .._data.reading import Needs, read_events
from .._data.status import CodeList, Codes, EventCodes
from .._presentation.histories import draw_histories
from .._results.arms import ArmComparison
from .._results.regression import Regression
from .._results.side_by_side import SideBySide
from ..formulas import RecurrentError, warn
from .common import read_arms, read_formula, refuse_specials, time_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def compare(
    *fits: Any, names: Sequence[str] | None = None, terms: str | Sequence[str] | None = None, alpha: float = 0.05
) -> SideBySide:
    """Set models side by side, as a table and a forest plot.

    Parameters
    ----------
    fits
        Regressions, whose ratios are shown; or comparisons of arms, whose contrasts are. Or one {name: fit}.
    names
        A name for each. By default the kind of model, numbered where they repeat.
    terms
        The terms or coefficients to show. By default all but intercepts.
    alpha
        0.05 gives 95% intervals.
    """
    if len(fits) == 1 and isinstance(fits[0], Mapping):
        names, fits = list(fits[0]) if names is None else names, tuple(fits[0].values())
    elif len(fits) == 1 and isinstance(fits[0], list | tuple):
        fits = tuple(fits[0])
    if not fits or not any(all(isinstance(fit, kind) for fit in fits) for kind in (Regression, ArmComparison)):
        found = ", ".join(type(fit).__name__ for fit in fits) or "nothing"
        raise RecurrentError(f"compare takes fitted regressions, or comparisons of arms, but no mixture. Got {found}.")
    if names is None:
        short = [_short_name(fit._title) for fit in fits]
        names = [name + f" ({k + 1})" * (short.count(name) > 1) for k, name in enumerate(short)]
    if isinstance(names, str) or len(names) != len(fits) or len(set(map(str, names))) != len(fits):
        raise RecurrentError(f"names= needs a different name for each of the {len(fits)} fits, not {names!r}.")
    _check_references(fits)
    return SideBySide(dict(zip(map(str, names), fits, strict=True)), terms, alpha)


def _check_references(fits: Sequence[Any]) -> None:
    first: dict[str, str] = {}
    for fit in fits:
        for factor, level in fit._about.spec.reference_levels.items() if isinstance(fit, Regression) else ():
            if first.setdefault(factor, level) != level:
                warn(
                    f"The fits have different reference levels of '{factor}', {first[factor]!r} and {level!r}, so its "
                    "ratios do not compare. Refit with one reference."
                )


def _short_name(title: str) -> str:
    """The name before the description, as "LWYY" of "LWYY marginal rate model"."""
    name = re.split(r" (?:marginal rate|proportional|model)\b", title)[0]
    name = name.replace("Prentice-Williams-Peterson", "PWP").replace("Wei-Lin-Weissfeld", "WLW")
    return (
        name + ", gap time" * ("gap time" in title) + ", weighted" * (name != title and "probability weights" in title)
    )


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
