"""The columns that a constant baseline adds to a design: a rate for each stratum and each period between breaks."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from recurrent._core.arrays import Floats, Ints, Matrix
from recurrent._core.data.arguments import read_times
from recurrent._core.data.events import EventData
from recurrent._core.data.times import count_before, count_through
from recurrent.formulas import RecurrentError


def read_breaks(breaks: Any, rows: EventData) -> Floats:
    """Increasing times inside follow-up. Its ends may be given too, as for R's `cut`."""
    given = np.ravel(breaks) if np.ndim(breaks) == 1 else breaks
    if np.size(given) == 0:
        return np.zeros(0)
    if np.ndim(given) == 1 and given.dtype.kind == "f" and np.isinf(given).any():
        return read_breaks(given[~np.isinf(given)], rows)
    times, first, last = read_times(given, "breaks"), rows.start_time.min(), rows.stop_time.max()
    if (np.diff(times) <= 0).any():
        raise RecurrentError(f"breaks must increase, without repeats, not {times.tolist()}.")
    if times[-1] > last or times[0] < min(first, 0):
        raise RecurrentError(
            f"breaks={times[-1] if times[-1] > last else times[0]:g} is outside the follow-up, which runs from "
            f"{first:g} to {last:g}. Give times within it, in the unit of Surv()."
        )
    return np.asarray(times[count_through(times, first) : count_before(times, last)])


@dataclass(frozen=True, eq=False)
class Baseline:
    """A rate in each stratum and each period (a, b]. The first of each is the reference, and has no column."""

    strata_name: str = ""
    strata: pd.Index | None = None
    breaks: Floats = field(default_factory=lambda: np.zeros(0))
    origin: float = 0.0

    @property
    def n_strata(self) -> int:
        return 1 if self.strata is None else len(self.strata)

    @property
    def n_periods(self) -> int:
        return len(self.breaks) + 1

    @property
    def n_columns(self) -> int:
        return self.n_strata * self.n_periods - 1

    @property
    def periods(self) -> list[str]:
        starts, stops = [self.origin, *self.breaks], [*(f"{time:.10g}]" for time in self.breaks), "Inf)"]
        return [f"({start:.10g}, {stop}" for start, stop in zip(starts, stops, strict=True)]

    def terms(self) -> dict[str, list[str]]:
        """The names of the columns, by term."""
        name = f"strata({self.strata_name})"
        strata = [] if self.strata is None else [f"{name}[T.{label}]" for label in self.strata[1:]]
        periods = [f"breaks[T.{label}]" for label in self.periods[1:]]
        both = [f"{stratum}:{period}" for period in periods for stratum in strata]
        terms = {name: strata, "breaks": periods, f"{name}:breaks": both}
        return {term: names for term, names in terms.items() if names}

    def columns(self, stratum: Ints, period: Ints) -> Matrix:
        strata, periods = (
            stratum[:, None] == np.arange(1, self.n_strata),
            period[:, None] == np.arange(1, self.n_periods),
        )
        both = [strata & own[:, None] for own in periods.T]
        return np.column_stack([strata, periods, *both]).astype(np.float64)

    def extend(self, design: Matrix, stratum: Ints | None, period: Ints | int = 0) -> Matrix:
        """A design with the columns added."""
        if not self.n_columns:
            return design
        zeros = np.zeros(len(design), dtype=np.int64)
        added = self.columns(zeros if stratum is None else stratum, zeros + period)
        return np.asfortranarray(np.column_stack([design, added]))

    def cells(self) -> Matrix:
        """The columns for every stratum and period, as (strata, periods, columns)."""
        stratum, period = np.divmod(np.arange(self.n_columns + 1), self.n_periods)
        return self.columns(stratum, period).reshape(self.n_strata, self.n_periods, self.n_columns)

    def overlap(self, start: Floats, stop: Floats) -> Matrix:
        """The time that each interval spends in each period."""
        lows, highs = np.append(-np.inf, self.breaks), np.append(self.breaks, np.inf)
        return np.asarray(np.maximum(np.minimum(stop[:, None], highs) - np.maximum(start[:, None], lows), 0))
