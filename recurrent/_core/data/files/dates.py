"""Dates written as text. The order of day and month comes from the values or from the caller, never from a guess."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from functools import cache

import numpy as np
import pandas as pd

from recurrent.formulas import RecurrentError

_MONTH_NAMES = (  # English, German, French, Spanish, Italian, Dutch and Portuguese
    "january januar jänner janvier enero gennaio januari janeiro",
    "february februar février febrero febbraio februari fevereiro",
    "march märz mrz mars marzo maart mrt março",
    "april avril abril aprile",
    "may mai mayo maggio mei maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre diciembre dicembre dezembro",
)
_WORD = r"[^\W\d_]{3,10}"
_DAY = r"(?P<d>\d\d?)(?:st|nd|rd|th|er)?"
_YEAR = r"(?P<y>\d{4}|\d\d)"
_SPELLINGS = [
    re.compile(rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?{spelling}", re.IGNORECASE)
    for spelling in (
        rf"(?P<y>\d{{4}})[-/.年년 ] ?(?P<m>\d\d?|{_WORD})[-/.月월 ] ?(?P<d>\d\d?)[.日일]?",
        r"(?P<y>(?:19|20)\d\d)(?P<m>\d\d)(?P<d>\d\d)",
        rf"(?P<d>\d\d?)(?P<mark>[-/.]) ?(?P<m>\d\d?)(?P=mark) ?{_YEAR}",
        rf"{_DAY}[-/. ]*(?:de |of )?(?P<m>{_WORD})[-/., ]*(?:de )?{_YEAR}",
        rf"(?P<m>{_WORD})[-/. ]+{_DAY}[-/., ]+{_YEAR}",
    )
]
_CLOCK = re.compile(
    r"(.{6,40}?)(?:,? +|[T:])(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s?([ap]m)? ?(Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)?",
    re.IGNORECASE,
)
_ISO = r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?)?"
_Day = tuple[int, int, int, str]  # year, month, day, and the spelling if month and day could be the other way round


@dataclass(frozen=True)
class Dates:
    """What some distinct texts mean if the day comes first, and if the month does. NaT stands where they cannot."""

    texts: list[str]
    day_first: pd.DatetimeIndex
    month_first: pd.DatetimeIndex
    spelling: str = ""
    year_first_fits: bool = False

    @property
    def order(self) -> bool | None:
        """Whether the day comes first, if only one order fits."""
        if self.day_first.hasnans == self.month_first.hasnans or self.year_first_fits:
            return None
        return not self.day_first.hasnans

    def settled(self, name: str, day_first: bool | None) -> pd.DatetimeIndex:
        """The dates, or an error if they are impossible or could be read in two ways."""
        day_first = self.order if day_first is None else day_first
        dates = self.month_first if day_first is False else self.day_first
        if dates.hasnans:
            neither = self.day_first.isna() & self.month_first.isna()
            if neither.any():
                raise RecurrentError(f"`{name}` holds {self._first(neither)!r}, which is no date. Correct it.")
            if day_first is None:
                raise RecurrentError(
                    f"`{name}` has the day first in {self._first(self.month_first.isna())!r} and the month first in "
                    f"{self._first(dates.isna())!r}. Write all its dates in one way."
                )
            raise RecurrentError(
                f"`{name}` holds {self._first(dates.isna())!r}, where the {'day' if day_first else 'month'} cannot "
                f"come first. Correct it, or read the file with day_first={not day_first}."
            )
        if day_first is None and (self.year_first_fits or not dates.equals(self.month_first)):
            example = self._first(self.year_first_fits | (dates != self.month_first))
            year = " If the year comes first, use format='%y-%m-%d' or the like." if self.year_first_fits else ""
            raise RecurrentError(
                f"`{name}` holds dates such as {example!r}, which do not show the order of day and month. Say it "
                "with rc.read(path, day_first=True) or day_first=False, or convert the column with "
                f"pd.to_datetime(column, dayfirst=True) or dayfirst=False.{year}"
            )
        return dates

    def _first(self, where: np.ndarray) -> str:
        return self.texts[int(np.argmax(where))]


def as_dates(column: pd.Series, name: str, *, day_first: bool | None = None) -> pd.Series | None:
    """A text column as datetime64, or None if it is not dates. Blanks, "." and "NA" are missing.

    Raises if a date is impossible, or if `day_first` is None and both orders of day and month fit.
    """
    codes, distinct = pd.factorize(column)
    values = distinct.tolist()
    if not all(isinstance(value, str) for value in values):
        return None
    texts = [value.strip() for value in values]
    known = np.array([text not in ("", ".", "NA", "NaT") for text in texts], dtype=bool)
    found = find_dates([text for text, keep in zip(texts, known, strict=True) if keep])
    if found is None:
        return None
    places = np.append(np.where(known, np.cumsum(known) - 1, -1), -1)[codes]
    dates = found.settled(name, day_first).array.take(places, allow_fill=True)
    return pd.Series(dates, index=column.index, name=column.name)


def find_dates(texts: list[str]) -> Dates | None:
    """Both readings of distinct, trimmed texts, or None unless each is spelled as a date."""
    if not texts:
        return None
    if all(map(re.compile(_ISO).fullmatch, texts)):
        with suppress(ValueError):  # the general way names the impossible date, and reaches the year 9999
            dates = pd.to_datetime(texts, format="ISO8601").as_unit("us")
            return Dates(texts, dates, dates)
    places: dict[str, int] = {}
    days: list[_Day] = []
    place, seconds, zoned = [], [], set()
    for text in texts:
        clock = _CLOCK.fullmatch(text) if ":" in text else None
        written = clock[1] if clock else text
        if written not in places:
            if (day := _day(written)) is None:
                return None
            places[written] = len(days)
            days.append(day)
        place.append(places[written])
        seconds.append(_seconds(clock) if clock else 0.0)
        zoned.add(bool(clock and clock[6]))
    if len(zoned) > 1:
        return None
    time = pd.to_timedelta(seconds, unit="s").round("us").as_unit("us")
    day_first = _calendar([(y, m, d) for y, m, d, _ in days])
    month_first = _calendar([(y, d, m) if spelling else (y, m, d) for y, m, d, spelling in days])
    first, second = (
        (each[place] + time).tz_localize("UTC" if True in zoned else None) for each in (day_first, month_first)
    )
    if first.isna().all() and second.isna().all():
        return None
    spellings = {day[3] for day in days}
    year_first_fits = False
    if all(spelling.endswith("2") for spelling in spellings) and not day_first.hasnans:
        # 21-03-20 fits either way. Taking days for years scatters the dates, so the tighter reading is a real rival.
        rival = _calendar([(_full_year(d), m, y % 100) for y, m, d, _ in days])
        year_first_fits = not rival.hasnans and rival.max() - rival.min() < day_first.max() - day_first.min()
    return Dates(texts, first, second, " ".join(sorted(spellings - {""})), year_first_fits)


def _day(text: str) -> _Day | None:
    for spelling in _SPELLINGS:
        if parts := spelling.fullmatch(text):
            month = int(parts["m"]) if parts["m"].isdecimal() else _months().get(parts["m"].lower())
            if month is None:
                return None
            year, mark = parts["y"], parts.groupdict().get("mark")
            full = int(year) if len(year) == 4 else _full_year(int(year))
            return full, month, int(parts["d"]), f"{mark}{len(year)}" if mark else ""
    return None


@cache
def _months() -> dict[str, int]:
    """Each month's number by its names and their beginnings. "jui" could be June or July."""
    return {
        word[:length]: number
        for number, words in enumerate(_MONTH_NAMES, 1)
        for word in words.split()
        for length in range(3, len(word) + 1)
        if word[:length] != "jui"
    }


def _full_year(year: int) -> int:
    """The latest year with these two digits that lies at most ten years ahead."""
    latest = date.today().year + 10
    return latest - (latest - year) % 100


def _calendar(days: list[tuple[int, int, int]]) -> pd.DatetimeIndex:
    dates = np.full(len(days), np.datetime64("NaT", "us"))
    for i, day in enumerate(days):
        with suppress(ValueError):
            dates[i] = date(*day)
    return pd.DatetimeIndex(dates)


def _seconds(clock: re.Match[str]) -> float:
    """Seconds since midnight, less the zone's offset. NaN if no clock shows that time."""
    hour, minute, second = int(clock[2]), int(clock[3]), float((clock[4] or "0").replace(",", "."))
    if hour > 24 or minute > 59 or second >= 61:
        return np.nan
    if clock[5]:
        hour = hour % 12 + 12 * (clock[5].lower() == "pm")
    if (zone := (clock[6] or "Z").replace(":", ""))[0] in "+-":
        minute -= int(zone[0] + "1") * (60 * int(zone[1:3]) + int(zone[3:] or 0))
    return 3600 * hour + 60 * minute + second
