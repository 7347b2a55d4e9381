"""The time scale of `counting_process`: where time zero lies, and how days are counted from it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from recurrent._core.arrays import Floats, Ints
from recurrent.formulas import RecurrentError, name_rows, warn

from .clock import Clock, Times
from .columns import refuse_rows

DECADE = 3653


@dataclass(frozen=True)
class Scale:
    """Time zero for each row of a table, and the time of entry counted from it."""

    clock: Clock
    first_day: int
    origin: Times
    entry: Floats
    zero_is_given: bool

    @classmethod
    def read(cls, table: pd.DataFrame, entry: Any, origin: Any, first_day: int) -> "Scale":
        clock, zero = Clock(), Times(np.zeros(len(table)), dated=False)
        entered = zero if entry is None else _calendar_days(clock.read(table, entry, "entry"), first_day)
        if origin is not None:
            zero = _calendar_days(clock.read(table, origin, "origin"), first_day)
        elif entered.dated or first_day:
            zero = entered
        elif are_day_numbers(entered.values, DECADE):
            shown = repr(entry) if isinstance(entry, str) else "..."
            warn(
                f"entry={shown} holds numbers such as {np.nanmin(entered.values):.0f} that look like dates, as SAS, "
                "Stata and Excel count them. They are read as late entry, so subjects are compared by calendar date. "
                f"Give origin={shown} to count days since entry, or origin=0 if late entry is meant."
            )
        start = np.zeros(len(table)) if entry is None else _since(zero, entered, "entry")
        refuse_rows(table, np.isnan(start + zero.values), "entry or origin is missing", "Fill it in, or drop the row.")
        return cls(clock, first_day, zero, start, origin is not None)

    def times(self, table: pd.DataFrame, given: list[Any], role: str, owner: Ints | slice = slice(None)) -> Floats:
        """The times in some columns of `table`, end to end. `owner` finds the origin of each of its rows."""
        origin = Times(self.origin.values[owner], self.origin.dated)
        columns = [_calendar_days(self.clock.read(table, each, role), self.first_day) for each in given]
        times: Floats = np.concatenate([_since(origin, each, role) for each in columns])
        numbers = np.concatenate([[], *(each.values for each in columns if not each.dated)])
        numbers = numbers[~np.isnan(numbers)]
        label = f"{role}={given[0]!r}" if isinstance(given[0], str) else f"{role}="
        from_zero = not (self.zero_is_given or self.entry.any() or (origin.values.any() and not origin.dated))
        if from_zero and (role == "time" or origin.dated) and len(set(numbers[:999])) > 4 and are_day_numbers(numbers):
            warn(
                f"{label} holds numbers such as {numbers.min():.0f} that look like dates, as SAS, Stata and Excel "
                "count them, but is read as the time since entry. Give the day of entry as origin=, in the same form."
            )
        if (endless := (times > 15 * DECADE) & origin.dated & all(each.dated for each in columns)).any():
            rows = name_rows(table.index, np.flatnonzero(endless) % len(table))
            warn(f"{label} is over 150 years after the origin ({rows}). If the date is a placeholder, replace it.")
        if not self.first_day:
            return times
        if (numbers % 1 != 0).any():
            warn(f"first_day=1 adds a whole day, but {label} holds fractions. Give days, or leave first_day= out.")
        name = given[0] if isinstance(given[0], str) and given[0] in table else ""
        may_be_study_days = len(numbers) and numbers.all()  # which have no day 0
        if may_be_study_days and not origin.dated and name.upper().endswith("DY"):
            warn(f"first_day=1 adds a day to {name!r}, which in ADaM holds study days already. Leave first_day= out.")
        if may_be_study_days and origin.dated:
            if name and not name.upper().endswith("DY"):
                warn(
                    f"{label} holds numbers beside dates, which are read as study days: 1 is the day of entry. "
                    f"If that day is 0, give {role}='{name} + 1'; if it is 1, {role}='{name} + 0' says so."
                )
            return np.where(np.repeat([each.dated for each in columns], len(table)), times + 1, times)
        return times + 1


def _calendar_days(times: Times, first_day: int) -> Times:
    """Study days go by the date alone, whatever the hour."""
    return Times(np.floor(times.values), dated=True) if first_day and times.dated else times


def _since(origin: Times, times: Times, role: str) -> Floats:
    """Times counted from the origin. Beside an origin that is a date, numbers are days from it already."""
    if times.dated and not origin.dated and not np.isnan(times.values).all():
        raise RecurrentError(f"{role}= holds dates. Give entry= or origin= as dates too, to count the days from.")
    return times.values if origin.dated and not times.dated else times.values - origin.values


def are_day_numbers(values: Floats, spread: float = 0) -> bool:
    """Whether numbers lie a decade or more from zero and close together, as a trial's dates do and ages seldom do."""
    known = values[~np.isnan(values)]
    return bool(len(known) and known.min() >= DECADE and np.ptp(known) <= max(spread, known.min() / 6))
