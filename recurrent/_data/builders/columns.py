"""Reading the builders' arguments: values, times and subject ids."""

import datetime
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...formulas import RecurrentError, as_number, as_table, column, evaluate_expression, name_rows
from ..arguments import as_column
from ..arrays import Bools, Floats, Ints

_EPOCH = pd.Timestamp(0, unit="s")
_DAY = pd.Timedelta(days=1)
_LIKE_A_DATE = re.compile(r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}([ T]\d\d:.*)?")


class Times(NamedTuple):
    """Times as numbers. Dates are days since 1970, and timedeltas are days."""

    values: Floats
    dated: bool


def read_records(data: Any) -> pd.DataFrame:
    """A table that may be empty, as a table of events is when there were none."""
    if len(getattr(data, "shape", ())) == 2 and data.shape[0] == 0 and hasattr(data, "columns"):
        names = data.column_names if hasattr(type(data), "column_names") else data.columns
        return data if isinstance(data, pd.DataFrame) else pd.DataFrame(columns=names)
    return as_table(data)


def read_values(table: pd.DataFrame, given: Any, role: str) -> pd.Series:
    """A value for each row of `table`, from a column's name, an R expression, a sequence or a constant."""
    if isinstance(given, str) and given not in table and _LIKE_A_DATE.fullmatch(given.strip()):
        try:  # as arithmetic, 2020-12-31 would be 1977
            given = datetime.datetime.fromisoformat(given.strip())
        except ValueError:
            raise RecurrentError(
                f"For {role}, write the date {given!r} as year-month-day, like '2020-01-31'."
            ) from None
    if isinstance(given, str) and given not in table:
        return (evaluate_expression(given, table) if len(table) else pd.Series(dtype=float)).rename(given)
    if isinstance(given, str):
        return column(table, given, role)
    if np.isscalar(given) or isinstance(given, datetime.date | datetime.timedelta):
        return pd.Series(given, index=table.index, name=role)
    if isinstance(given, pd.api.extensions.ExtensionArray) and len(given) == len(table):
        return pd.Series(given, index=table.index, name=role)  # keeps a categorical's levels
    return as_column(given, table, role).rename(role)


def read_times(table: pd.DataFrame, given: Any, role: str) -> Times:
    """Numbers, timedeltas or dates for each row of `table`; NaN where missing."""
    series = read_values(table, given, role)
    dated = series.dtype.kind == "M" or pd.api.types.infer_dtype(series) in ("date", "datetime")
    if dated:
        series = _wall_clock(series) - _EPOCH
    return Times(as_number(series, str(series.name)), dated)


def _wall_clock(dates: pd.Series) -> pd.Series:
    """Local time, so that a day across a change to summer time still counts as one."""
    try:
        return pd.to_datetime(dates).dt.tz_localize(None).astype("datetime64[us]")
    except ValueError:
        raise RecurrentError(f"{dates.name!r} mixes time zones. Convert its dates to one zone.") from None


def write_times(values: Floats, dated: bool) -> Any:
    """The inverse of `read_times`. Days as floats hold a date to better than a millisecond."""
    return np.round(values * (_DAY / pd.Timedelta(milliseconds=1))).astype("datetime64[ms]") if dated else values


def read_ids(table: pd.DataFrame, name: str, where: str) -> pd.Series:
    """The subject ids of a table, none of them missing."""
    ids = column(table, name, "id")
    refuse_rows(table, ids.isna().to_numpy(), f"{name!r} is missing in {where}", "Every row needs its subject.")
    return ids


def match_ids(ids: pd.Series, known: Any, where: str, among: str) -> Ints:
    """The position of each id among the distinct `known` ids, or -1."""
    codes, distinct = pd.factorize(ids)
    found: Ints = pd.Index(np.asarray(known)).get_indexer(pd.Index(np.asarray(distinct)))[codes]
    if len(found) and len(known) and (found < 0).all() and _is_text(distinct) != _is_text(known):
        raise RecurrentError(
            f"No {ids.name!r} of {where} is found in {among}: one holds text and the other does not. "
            "Give the ids one type in both tables."
        )
    return found


def _is_text(values: Any) -> bool:
    return isinstance(np.asarray(values)[0], str)


def refuse_rows(table: pd.DataFrame, bad: Bools, problem: str, remedy: str) -> None:
    """Raise an error that names the first rows at fault, if there are any."""
    if bad.any():
        raise RecurrentError(f"{problem} ({name_rows(table.index, bad)}). {remedy}")


def take_rows(table: pd.DataFrame, rows: Ints) -> pd.DataFrame:
    """A new table of those rows, numbered from 0, without the notes that pandas carries along in `attrs`."""
    taken = table.take(rows).reset_index(drop=True)
    taken.attrs = {}
    return taken
