"""Reading the builders' tables, and the arguments that stand for a column."""

import datetime
import re
import unicodedata
from collections.abc import Sized
from typing import Any

import numpy as np
import pandas as pd

from recurrent._core.arrays import Bools, Ints
from recurrent._core.data.arguments import as_column
from recurrent._core.data.files import read
from recurrent._core.data.files.dates import as_dates
from recurrent._core.data.tables import as_table, is_path
from recurrent.formulas import RecurrentError, as_meant, column, evaluate_expression, name_rows

_LIKE_A_DATE = re.compile(r"\d{1,4}(?:([-/.])\d{1,2}\1|[- ]?[A-Za-z]{3,9}[- ]?)\d{1,4}([ T:]\d\d:.*)?")


def read_table(data: Any) -> pd.DataFrame:
    """A table, or the one in a file."""
    table = as_table(data)
    stiff = [at for at, dtype in enumerate(table.dtypes) if not _can_repeat(dtype, table, at)]
    if stiff:
        table = table.copy(deep=False)
        for at in stiff:
            table.isetitem(at, pd.Series(table.iloc[:, at].tolist(), dtype=object).to_numpy())
    return table


def _can_repeat(dtype: Any, table: pd.DataFrame, at: int) -> bool:
    """Whether rows can be taken from a column, which Arrow does not offer for all its types."""
    try:
        if isinstance(dtype, pd.ArrowDtype):
            table.iloc[:1, at].array.take([0, -1], allow_fill=True)
    except NotImplementedError:
        return False
    return True


def read_records(data: Any) -> pd.DataFrame:
    """A table that may be empty, as a table of events is when there were none."""
    if is_path(data):
        data = read(data)
    if isinstance(data, dict) and data and all(isinstance(each, Sized) and not len(each) for each in data.values()):
        data = pd.DataFrame(data)
    if len(getattr(data, "shape", ())) == 2 and data.shape[0] == 0 and hasattr(data, "columns"):
        names = data.column_names if hasattr(type(data), "column_names") else data.columns
        return data if isinstance(data, pd.DataFrame) else pd.DataFrame(columns=names)
    return read_table(data)


def read_values(table: pd.DataFrame, given: Any, role: str) -> pd.Series:
    """A value for each row of `table`, from a column's name, an R expression, a sequence or a constant."""
    if isinstance(given, str) and given not in table and _LIKE_A_DATE.fullmatch(given.strip()):
        given = _read_date(given.strip(), role)  # as arithmetic, 2020-12-31 would be 1977
    if isinstance(given, str) and given not in table:
        return (evaluate_expression(given, table) if len(table) else pd.Series(dtype=float)).rename(given)
    if isinstance(given, str):
        return column(table, given, role)
    if np.isscalar(given) or isinstance(given, datetime.date | datetime.timedelta):
        return pd.Series(given, index=table.index, name=role)
    if isinstance(given, pd.api.extensions.ExtensionArray | np.ma.MaskedArray) and given.shape == (len(table),):
        return as_meant(pd.Series(given, index=table.index, name=role))  # keeps a categorical's levels, and a mask
    return as_meant(as_column(given, table, role)).rename(role)


def _read_date(text: str, role: str) -> Any:
    try:
        dates = as_dates(pd.Series([text]), role)
    except RecurrentError:
        dates = None
    if dates is None:
        raise RecurrentError(f"For {role}, write the date {text!r} as year-month-day, like '2020-01-31'.")
    return dates.iloc[0]


def trimmed(labels: pd.Series) -> pd.Series:
    """Text in one Unicode form, and without the spaces that pad it to a fixed width."""
    if labels.dtype.kind not in "OU":
        return labels
    codes, distinct = pd.factorize(labels)
    found = distinct.tolist()
    bare = [unicodedata.normalize("NFC", label.strip()) if isinstance(label, str) else label for label in found]
    if bare == found:
        return labels
    values = pd.Series([*bare, None], dtype=object).take(codes).set_axis(labels.index).rename(labels.name)
    if isinstance(labels.dtype, pd.CategoricalDtype):
        levels = trimmed(labels.cat.categories.to_series()).unique()
        return values.astype(pd.CategoricalDtype(levels, labels.cat.ordered))
    return values


def refuse_rows(table: pd.DataFrame | pd.Series, bad: Bools, problem: str, remedy: str) -> None:
    """Raise an error that names the first rows at fault, if there are any."""
    if bad.any():
        raise RecurrentError(f"{problem} ({name_rows(table.index, bad)}). {remedy}")


def take_rows(table: pd.DataFrame, rows: Ints) -> pd.DataFrame:
    """A new table of those rows, numbered from 0, without the notes that pandas carries along in `attrs`."""
    taken = table.take(rows).reset_index(drop=True)
    taken.attrs = {}
    return taken
