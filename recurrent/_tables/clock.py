"""Times as numbers on one scale, from columns that differ in type, precision or time zone."""

import datetime
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from recurrent._core.arrays import Floats
from recurrent._core.data.files.dates import as_dates
from recurrent.formulas import RecurrentError, as_number, warn

from .columns import read_values, refuse_rows, trimmed

_EPOCH = pd.Timestamp(0, unit="s")
_DAY = pd.Timedelta(days=1)
_PARTIAL = r"(?i)\s*(?:\d{4}-(?:\d\d(?:-(?:UNK?|XX|-*))?|--\d\d)|(?:UNK?|XX|--)[- ]?[a-z]{3}[- ]?\d{4})\s*"


class Times(NamedTuple):
    """Times as numbers. Dates are days since 1970, and timedeltas are days."""

    values: Floats
    dated: bool


@dataclass
class Clock:
    """Reads the times of one call.

    Dates are told by the wall clock of the first time zone met, so that a day across a change to summer time still
    counts as one. Once a column is in single precision, times that agree to that precision are the same time.
    """

    zone: Any = None
    single: bool = False
    _earlier: list[Floats] = field(default_factory=list)

    def read(self, table: pd.DataFrame, given: Any, role: str) -> Times:
        """Numbers, timedeltas or dates for each row of `table`; NaN where missing."""
        series = read_values(table, given, role)
        name = str(series.name)
        if series.dtype.kind in "OU" and (blank := trimmed(series).isin([""])).any():
            series = series.astype(object).mask(blank)
        if (dates := _find_dates(series, name)) is not None:
            return Times(as_number(self._wall_clock(dates, name) - _EPOCH, name), dated=True)
        if series.dtype.kind == "b":
            raise RecurrentError(f"{name!r} holds True and False, but {role} takes times. Give the column of times.")
        values = as_number(series, name)
        _flag_packed_dates(values, name)
        self.single |= is_single(table[given] if isinstance(given, str) and given in table else series)
        if self.single and self._earlier:
            values = snap(values, np.concatenate(self._earlier))
        self._earlier.append(values)
        return Times(values, dated=False)

    def _wall_clock(self, dates: pd.Series, name: str) -> pd.Series:
        if dates.dtype.kind != "M":
            zones = [getattr(each, "tzinfo", None) for each in dates.dropna()]
            if len({zone is None for zone in zones}) > 1:
                raise RecurrentError(f"{name!r} mixes dates with and without a time zone. Give all of them one.")
            if zones and zones[0] is not None:
                dates = pd.to_datetime(dates, utc=True).dt.tz_convert(zones[0])
        stamps = pd.DatetimeIndex(pd.to_datetime(dates))
        if stamps.tz is not None:
            self.zone = self.zone or stamps.tz
            stamps = stamps.tz_convert(self.zone).tz_localize(None)
        return pd.Series(stamps.as_unit("us"), index=dates.index)

    @property
    def zone_name(self) -> str | None:
        """The time zone as text that a later call can read, and a file can hold."""
        if self.zone is None or isinstance(self.zone, str):
            return self.zone
        if name := getattr(self.zone, "key", None) or getattr(self.zone, "zone", None):
            return str(name)
        if path := getattr(self.zone, "_filename", None):
            return f"dateutil/{path}"
        return str(datetime.timezone(self.zone.utcoffset(datetime.datetime(2000, 1, 1))))


def _find_dates(series: pd.Series, name: str) -> pd.Series | None:
    if isinstance(series.dtype, pd.CategoricalDtype):
        series = series.astype(object)
    if isinstance(series.dtype, pd.PeriodDtype):
        return series.dt.start_time
    if series.dtype.kind not in "OU":
        return series if series.dtype.kind == "M" else None
    holds = pd.api.types.infer_dtype(series)
    if holds in ("date", "datetime", "datetime64"):
        return series
    if holds == "mixed":  # a spreadsheet's column, with some dates typed as text
        series = series.astype(str).where(series.notna())
    if holds not in ("string", "mixed"):
        return None
    dates = as_dates(series, name)
    if dates is None:
        partial = series.str.fullmatch(_PARTIAL, na=False).to_numpy(bool)
        refuse_rows(series, partial, f"{name!r} holds partial dates", "Impute the day, or set them to missing.")
    return dates


def _flag_packed_dates(values: Floats, name: str) -> None:
    known = values[~np.isnan(values)]
    if len(known) and 19000101 <= known.min() < known.max() <= 21001231:
        month, day = np.divmod(known % 10000, 100)
        if (np.isin(month, range(1, 13)) & np.isin(day, range(1, 32))).all():
            warn(
                f"{name!r} holds numbers such as {known[0]:.0f} that look like dates, whose differences are not "
                "days. Convert it with pd.to_datetime(column.astype('Int64').astype(str), format='%Y%m%d')."
            )


def is_single(values: pd.Series) -> bool:
    """Whether a column holds floats of single precision."""
    return bool(getattr(values.dtype, "numpy_dtype", values.dtype) == np.float32)


def snap(values: Floats, targets: Floats) -> Floats:
    """The values, with each that equals a target in single precision replaced by that target."""
    rounded, first = np.unique(targets.astype(np.float32), return_index=True)
    sought = values.astype(np.float32)
    at = np.searchsorted(rounded, sought)
    return np.where(np.r_[rounded, np.nan][at] == sought, np.r_[targets[first], np.nan][at], values)


def write_times(values: Floats, dated: bool) -> Any:
    """The inverse of `Clock.read`. Days as floats hold a date to better than a millisecond."""
    return np.round(values * (_DAY / pd.Timedelta(milliseconds=1))).astype("datetime64[ms]") if dated else values
