"""Formats that carry their own types: SAS, Stata and SPSS through pyreadstat, R's rds through rdata, and Parquet."""

import io
import re
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from ..extras import require
from .cells import labels, trimmed
from .options import Options, Unreadable

_DAY = 86400.0
_SAS_MOMENTS = r"DATETIME|DATEAMPM|MDYAMPM|DT[A-Z]+|NLDATM[A-Z]*|[BE]8601(?:D[TNXZ]|LX)|IS8601D[TNZ]|EURDFDT"
_SAS_DAYS = (
    r"DATE|(?:DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|[BE]8601DA|IS8601DA|MONYY|YYMON|JULIAN|NLDATE[A-Z]*"
    r"|WEEKDAT[EX]|WORDDAT[EX]|EURDF(?:DD|DE|MY|WDX|WKX)"
)
# For each program: the formats that mark a date, with the day from which it counts and the seconds in its unit.
_CLOCKS = {
    "sas": [(rf"(?:{_SAS_MOMENTS})[\d.]*", "1960-01-01", 1.0), (rf"(?:{_SAS_DAYS})[\d.]*", "1960-01-01", _DAY)],
    "dta": [(r"%-?t?d.*", "1960-01-01", _DAY), (r"%-?tc.*", "1960-01-01", 0.001)],
    "sav": [(r"(?:[AEJS]?DATE|DATETIME|YMDHMS|MOYR|QYR|WKYR)[\d.]*", "1582-10-14", 1.0)],
}
_FAMILY = {"xport": "sas", "sas7bdat": "sas", "dta": "dta", "sav": "sav", "por": "sav"}


def read_statistical(kind: str, data: bytes, options: Options) -> pd.DataFrame:
    """A SAS, Stata or SPSS file. `kind` is pyreadstat's name for the format."""
    if kind == "xport":
        if len(data) % 80:
            raise Unreadable("it is cut short or damaged: a SAS transport file is made of whole 80-byte records.")
        if len(re.findall(rb"HEADER RECORD\*{7}MEMB", data)) > 1:
            raise Unreadable("it holds several data sets. Export each to a transport file of its own.")
    table, meta = _parsed(kind, data, options)
    family = _FAMILY[kind]
    columns = {}
    for name, column in table.items():
        if meta.readstat_variable_types[name] == "string":
            column = labels(column, keep_blanks=family == "sas")
        else:
            if meta.readstat_variable_types[name] == "float":
                column = column.astype(np.float32)  # so that near ties in time are judged at the stored precision
            elif column.dtype == object:
                column = column.astype(float)
            for formats, origin, unit in _CLOCKS[family]:
                if re.fullmatch(formats, meta.original_variable_types.get(name) or "", re.IGNORECASE):
                    column = _dates(column, origin, unit)
                    break
        if options.labels and (names := meta.variable_value_labels.get(name)) and column.dtype.kind != "M":
            column = _labelled(name, column, names, options)
        columns[name] = column
    return pd.DataFrame(columns, copy=False)


def _parsed(kind: str, data: bytes, options: Options) -> tuple[pd.DataFrame, Any]:
    pyreadstat = require("pyreadstat", "files")
    reader = getattr(pyreadstat, f"read_{kind}")
    with TemporaryDirectory() as folder:  # older releases take nothing but a path, and the file may have been packed
        path = Path(folder, "table")
        path.write_bytes(data)
        chosen = {"encoding": options.encoding} if options.encoding else {}
        try:
            table, meta = reader(str(path), disable_datetime_conversion=True, **chosen)
        except (UnicodeError, pyreadstat.ReadstatError) as error:
            if chosen or not (isinstance(error, UnicodeError) or "encoding" in str(error)):
                raise
            table, meta = reader(str(path), disable_datetime_conversion=True, encoding="cp1252")
            options.warn(
                'the text is not UTF-8. It was read as cp1252. Confirm that with rc.read(path, encoding="cp1252"), or '
                "name another encoding."
            )
    if kind == "xport":
        # The format states no count of rows, so the only sign of a cut between records is a part of a row at the end.
        start = data.index(b"HEADER RECORD*******OBS") + 80
        if data[start + len(table) * sum(meta.variable_storage_width.values()) :].strip(b" \0"):
            raise Unreadable(f"it is cut short, in row {len(table) + 1}.")
    return table, meta


def _dates(counts: Any, origin: str, unit: float) -> pd.Series:
    known = np.isfinite(counts := np.asarray(counts, dtype=float))
    seconds = np.where(known, counts, 0) * unit + np.datetime64(origin, "s").astype(np.int64)
    return pd.Series(np.round(seconds * 1e6).astype(np.int64).view("datetime64[us]")).where(known)


def _labelled(name: str, column: pd.Series, names: dict[Any, str], options: Options) -> pd.Series:
    """The labels as categories in the order of their codes, if each value has a label of its own."""
    codes = sorted(column.dropna().unique())
    found = [trimmed(names[code]) for code in codes if code in names]
    if found and len(set(found)) == len(codes):
        return pd.Series(pd.Categorical.from_codes(pd.Index(codes).get_indexer(column), found))
    if found:
        code = next(code for code in codes if code in names)
        options.warn(
            f"`{name}` keeps its codes, since not each has a label of its own ({code} is {names[code]!r}). Recode any "
            "that mean missing. rc.read(path, labels=False) keeps the codes of all columns, without this warning."
        )
    return column


def read_rds(data: bytes, options: Options) -> pd.DataFrame:
    rdata = require("rdata", "files")

    def moments(values: Any, attributes: Any) -> Any:
        zone = str(next(iter(attributes.get("tzone", [""])))) or "UTC"
        return _dates(_floats(values), "1970-01-01", 1.0).dt.tz_localize("UTC").dt.tz_convert(zone).array

    classes = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "Date": lambda values, _: _dates(_floats(values), "1970-01-01", _DAY).array,
        "POSIXct": moments,
        "difftime": lambda values, _: _floats(values),
        "integer64": lambda values, _: pd.arrays.IntegerArray(bits := np.asarray(values).view("i8"), bits == -(2**63)),
    }
    with warnings.catch_warnings():
        # Tibbles and the like fall back on their next class, which is what is wanted.
        warnings.filterwarnings("ignore", "Missing constructor|Unknown encoding")
        parsed = rdata.parser.parse_data(data, extension=".rds")
        try:
            table = rdata.conversion.convert(parsed, classes, default_encoding=options.encoding or "utf-8")
        except ValueError as error:
            raise Unreadable(
                f"it holds something other than plain columns, such as a matrix or a Surv object ({error}). Save the "
                "data frame without it."
            ) from error
    if not isinstance(table, pd.DataFrame):
        raise Unreadable(
            "it holds an R object that is not a data frame. Save one with saveRDS(as.data.frame(x), path)."
        )
    table = table.reset_index(drop=True).rename(columns=str)
    for name, column in table.items():
        if isinstance(column.dtype, pd.StringDtype):
            table[name] = labels(column, keep_blanks=True)
        elif isinstance(column.dtype, pd.Int32Dtype):
            table[name] = column.astype(float if column.hasnans else np.int64)
        elif column.dtype.kind == "f":
            table[name] = np.where(column.isna(), np.nan, column)  # R's NA is a NaN that warns in arithmetic
    return table


def _floats(values: Any) -> Any:
    return np.ma.filled(np.ma.asarray(values).astype(float), np.nan)


def read_arrow(kind: str, data: bytes) -> pd.DataFrame:
    """A Parquet or Feather file."""
    arrow = require("pyarrow", "files")
    stored = require(f"pyarrow.{kind}", "files").read_table(io.BytesIO(data))
    table = stored.to_pandas(date_as_object=False)
    table = table.reset_index(drop=not any(name and name not in table for name in table.index.names))
    for name, column in zip(stored.column_names, stored.columns, strict=True):
        if arrow.types.is_decimal(column.type):
            table[name] = table[name].astype(float) if column.type.scale else table[name].map(int, na_action="ignore")
        elif arrow.types.is_integer(column.type) and column.null_count and table[name].abs().max() >= 2**53:
            table[name] = labels(column.cast(arrow.string()).to_pandas())  # float64 would merge these ids
    return table
