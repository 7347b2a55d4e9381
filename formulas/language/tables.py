"""The tables that a caller may pass, and their columns as other readers leave them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..errors import RecurrentError
from .columns import decoded, unknown_column

_TRANSPORT_ZERO = 16.0**-65  # what pandas.read_sas makes of a transport file's 0


@dataclass(frozen=True)
class _Unreadable:
    """Stands in for a column that pandas cannot hold, which matters only if it is used."""

    kind: str


def as_table(data: Any) -> pd.DataFrame:
    """A pandas table from a pandas, polars or Arrow table or a dict of columns. A pandas table is not copied."""
    if isinstance(data, pd.DataFrame):
        table = data
    elif isinstance(data, str) and "~" in data:
        raise RecurrentError(
            "The data is a formula: the arguments are swapped. Pass the formula first, then the table."
        )
    elif isinstance(data, Mapping):
        try:
            one_row = data and all(map(pd.api.types.is_scalar, data.values()))
            table = pd.DataFrame([dict(data)] if one_row else dict(data))
        except (ValueError, TypeError) as error:
            raise RecurrentError(f"The data's columns must be sequences of one length ({error}).") from None
    else:
        table = _from_other_library(data)
    if len(table) == 0:
        raise RecurrentError("The data has no rows. Check the filter or merge that made it.")
    return table


def _from_other_library(data: Any) -> pd.DataFrame:
    import narwhals as nw

    if hasattr(type(data), "column_names") and hasattr(type(data), "to_pandas"):  # Arrow's table or record batch
        pairs = zip(data.column_names, data.columns, strict=True)
        return _assemble([(name, values.type, partial(_from_arrow, values)) for name, values in pairs], len(data))
    # narwhals cannot wrap every release of Dask's table
    if hasattr(type(data), "compute") or isinstance(frame := nw.from_native(data, pass_through=True), nw.LazyFrame):
        raise RecurrentError("The data is a lazy table. Call its .collect() or .compute() first.")
    if not isinstance(frame, nw.DataFrame):
        raise RecurrentError(
            "The data must be a pandas, polars or Arrow table, a dict of columns or a file's path, not "
            f"{type(data).__name__}."
        )
    columns = [(name, kind, partial(_from_narwhals, frame.get_column(name))) for name, kind in frame.schema.items()]
    return _assemble(columns, len(frame))


def _assemble(columns: Sequence[tuple[str, Any, Callable[[], Any]]], n_rows: int) -> pd.DataFrame:
    """A table from each column's name, type and conversion."""
    converted = []
    for _, kind, convert in columns:
        try:
            converted.append(pd.Series(convert(), copy=False))
        except Exception:  # each library has errors of its own
            converted.append(pd.Series([_Unreadable(str(kind))] * n_rows))
    return pd.DataFrame(dict(enumerate(converted)), copy=False).set_axis([name for name, _, _ in columns], axis=1)


def _from_arrow(values: Any) -> Any:
    whole = {"int64": pd.Int64Dtype(), "uint64": pd.UInt64Dtype()}  # floats would merge large ids
    return values.to_pandas(types_mapper=lambda kind: whole.get(str(kind)))


def _from_narwhals(series: Any) -> Any:
    """Column by column, since polars' own conversion needs pyarrow."""
    import narwhals as nw

    kind = series.dtype
    if kind == nw.Enum and series.implementation.is_polars():
        return pd.Categorical(series.to_list(), categories=series.to_native().dtype.categories.to_list())
    if kind in (nw.Int128, nw.UInt128):
        return pd.Series(series.to_list(), dtype=object)
    if kind.is_integer() and series.null_count():
        return pd.array(series.to_list(), dtype="UInt64" if kind == nw.UInt64 else "Int64")
    if kind.is_numeric() or kind in (nw.Date, nw.Datetime, nw.Duration, nw.Boolean):
        return series.to_numpy()
    return pd.Series(series.to_list(), dtype=object)


def column(table: pd.DataFrame, name: Any, role: str) -> pd.Series:
    """One column of a table. `role` says in an error what asked for it, as in "weights" or "the formula"."""
    if not pd.api.types.is_hashable(name):
        raise RecurrentError(f"For {role}, give the name of a column, not a {type(name).__name__}.")
    if name not in table.columns:
        raise unknown_column(name, table.columns, role)
    values = table[name]
    if isinstance(values, pd.DataFrame):
        raise RecurrentError(
            f"The data has duplicate or nested columns named {name!r} (needed for {role}). Rename or drop all but one."
        )
    return as_meant(values)


def as_meant(values: pd.Series) -> pd.Series:
    """A column without its reader's marks: bytes as text, a transport file's 0 as 0, Arrow's categories in order."""
    dtype = values.dtype
    if isinstance(dtype, np.dtype):
        if dtype == np.float64:
            zero = values.to_numpy() == _TRANSPORT_ZERO
            return values.mask(zero, 0.0) if zero.any() else values
        if dtype.kind not in "OS":
            return values
    elif isinstance(dtype, pd.ArrowDtype) and hasattr(dtype.pyarrow_dtype, "index_type"):
        return pd.Series(values.array.__arrow_array__().to_pandas().array, values.index, name=values.name)
    elif dtype.kind != "S":
        return values
    first = next((value for value in values.array if isinstance(value, bytes | str | _Unreadable)), None)
    if isinstance(first, _Unreadable):
        raise RecurrentError(f"{values.name!r} is of the type {first.kind}. Cast it to numbers or text.")
    if not isinstance(first, bytes):
        return values
    codes, found = pd.factorize(values.astype(object))
    labels = np.array([*(decoded(value) if isinstance(value, bytes) else value for value in found), None], object)
    return pd.Series(labels[codes], values.index, dtype=object, name=values.name)
