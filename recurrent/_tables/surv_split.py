"""`surv_split`: cut every row at fixed times."""

import re
from typing import Any

import numpy as np
import pandas as pd

from recurrent._core.arrays import Floats, Ints
from recurrent._core.data.arguments import read_subset, read_times
from recurrent._core.data.times import count_before, count_through, rank_times
from recurrent.formulas import RecurrentError, Response, column, evaluate

from .clock import is_single, snap
from .codes import read_censoring
from .columns import read_table, refuse_rows, take_rows
from .intervals import Pieces, cut_rows

_NAME = r"`([^`]*)`|Q\(\s*[\"'](.*?)[\"']\s*\)|\"[^\"]*\"|'[^']*'|(?<![\w.])((?:[^\W\d]|\.)[\w.]*+)(?!\s*\()"
_SIDES = re.compile(r"((?:`[^`]*`|[^`~])+)~(.*)", re.DOTALL)


def surv_split(
    formula: str,
    data: Any,
    *,
    cut: Any,
    episode: str | None = None,
    id: str | None = None,
    start: str | None = None,
    end: str | None = None,
    event: str | None = None,
    zero: float = 0,
    censored: Any = None,
    subset: Any = None,
) -> pd.DataFrame:
    """Cut each row's follow-up at fixed times, as R's `survSplit` does.

    Parameters
    ----------
    formula : str
        As in ``"Surv(time, status) ~ ."`` or ``"Surv(start, stop, status) ~ id + trt"``. The columns that the
        right-hand side mentions are kept; ``.`` keeps all that the response does not use.
    data : DataFrame or path
        A pandas, polars or Arrow table, or a file. Rows with a missing time are copied uncut.
    cut : float or array-like
        The times to cut at.
    episode : str, optional
        The name of a new column that numbers the periods: 1 up to the first cut, 2 up to the second, and so on.
    id : str, optional
        The name of a new column that numbers the rows of `data` from 1. If `data` has the column, it is kept.
    start, end, event : str, optional
        The names of the result's times and status. By default the response's own, where those are plain columns,
        and otherwise "tstart", "tstop" and "event".
    zero : float, default 0
        Where rows start if the response has no start.
    censored : code, optional
        The status of a row without an event; the other codes then stay as they are. By default it is 0, or a
        categorical's first level, and a boolean or 1/2 status becomes 0/1.
    subset : str or array-like, optional
        The rows to use, as a condition such as ``"age > 50"`` or as booleans.

    Returns
    -------
    pandas.DataFrame
        The kept columns, then the id, times, status and episode. Only a row's last piece keeps its event.

    Examples
    --------
    >>> rows = rc.surv_split("Surv(time, status) ~ .", rc.datasets.load("lung"), cut=[180, 365], episode="period")
    """
    table = read_table(data)
    response, kept = _read_formula(formula, table)
    status, no_event = read_censoring(response.status, response.status_name, censored)
    chosen = np.ones(len(table), bool) if subset is None else read_subset(subset, table)
    rows = np.flatnonzero(chosen)
    if response.start is None:
        begins = np.full(len(table), read_times(zero, "zero=")[0])
        problem, remedy = f"{response.stop_name!r} is not after zero={zero}", "Give an earlier zero=."
        refuse_rows(table, chosen & (response.stop <= begins), problem, remedy)
    else:
        begins = response.start
        problem = f"{response.stop_name!r} is before {response.start_name!r}"
        refuse_rows(table, chosen & (response.stop < begins), problem, "Correct the times.")
    cuts, begins, ends = _read_cuts(cut), begins[rows], response.stop[rows]
    timed = [name for name in _mentioned(f"{response.start_name} {response.stop_name}") if name in table]
    if any(is_single(table[name]) for name in timed):
        begins, ends = snap(begins, cuts), snap(ends, cuts)
    pieces, period = _cut_at(begins, ends, cuts)
    source = rows[pieces.source]

    status = status.take(source).reset_index(drop=True)
    if isinstance(status.dtype, pd.CategoricalDtype) and no_event not in status.cat.categories:
        status = status.cat.add_categories([no_event])
    made = [
        (id, table[column(table, id, "id").name].array.take(source) if id is not None and id in table else source + 1),
        (start or _own_name(response.start_name, table, "tstart"), pieces.start),
        (end or _own_name(response.stop_name, table, "tstop"), pieces.stop),
        (event or _own_name(response.status_name, table, "event"), status.where(pieces.last, no_event)),
        (episode, period),
    ]
    names = [name for name, _ in made if name is not None]
    own = {id, *_mentioned(f"{response.start_name} {response.stop_name} {response.status_name}")}
    if clashes := [name for name in names if names.count(name) > 1 or (name in kept and name not in own)]:
        raise RecurrentError(
            f"The result would have two columns named {clashes[0]!r}. Choose another name with start=, end=, event= "
            "or episode=, or leave the column out of the formula."
        )
    result = take_rows(table[kept], source)
    for name, values in made:
        if name is not None:
            result[name] = values
    return result


def _read_formula(formula: str, table: pd.DataFrame) -> tuple[Response, list[Any]]:
    """The response, and the columns to keep. These are only copied, so they need not be fit to be covariates."""
    sides = _SIDES.fullmatch(formula) if isinstance(formula, str) else None
    response = evaluate(f"{sides[1]} ~ 1" if sides else formula, table).response
    assert sides is not None and response is not None  # evaluate refuses a formula without a response
    named = _mentioned(sides[2])
    if "." in named:
        left_out = set(_mentioned(f"{sides[1]} {response.stop_name} {response.status_name}")) - set(named)
        return response, [name for name in table.columns if name not in left_out]
    if not all(name in table for name in named):
        evaluate(formula, table)  # tells a misspelt column from an argument's name or a constant
    return response, [name for name in named if name in table]


def _mentioned(text: str) -> list[str]:
    """The distinct names in part of a formula, other than those of functions."""
    return list(dict.fromkeys(filter(None, map("".join, re.findall(_NAME, text)))))


def _own_name(label: str, table: pd.DataFrame, default: str) -> str:
    return label.strip("`") if label and label.strip("`") in table else default


def _read_cuts(cut: Any) -> Floats:
    return np.empty(0) if np.size(cut) == 0 else rank_times(read_times(cut, "cut="))[0]


def _cut_at(start: Floats, stop: Floats, cuts: Floats) -> tuple[Pieces, Ints | Floats]:
    """The pieces, and the period that each lies in. A cut within round-off of a row's end makes no piece."""
    known = ~np.isnan(start + stop)
    last = count_before(cuts, stop)
    first = np.where(known, np.minimum(count_through(cuts, start), last), last)
    row = np.repeat(np.arange(len(start)), last - first)
    which = np.arange(len(row)) + (last - np.cumsum(last - first))[row]
    pieces = cut_rows(start, stop, row, cuts[which])
    period = count_before(cuts, pieces.stop) + 1
    return pieces, period if known.all() else np.where(known[pieces.source], period, np.nan)
