"""The columns that `tt()` terms make: the caller's functions of a variable and the time."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from recurrent._core.arrays import Bools, Ints, Matrix
from recurrent._core.data.events import EventData
from recurrent.formulas import Borrowed, Design, Frame, RecurrentError, name_rows

Transform = Callable[..., Any]
_EXAMPLE = "tt=lambda x, t: x * np.log(t)"
_ONE_BY_ONE = (
    "It is called on parts of the data, so each value must depend on its own x and t alone. Write a mean, a median "
    "or knots as numbers, as in x * (t - 180)."
)


def read_transforms(tt: Any, frame: Frame) -> list[Transform]:
    """A function for each tt() variable. As in R, a single one serves them all."""
    if not frame.tt:
        if tt is not None:
            raise RecurrentError("tt= is given, but the formula has no tt() term. Add one, as in '~ age + tt(age)'.")
        return []
    if tt is None:
        raise RecurrentError(
            f"{frame.tt[0]} needs a function of the variable and the time, as in {_EXAMPLE}. "
            "R's default, O'Brien's ranks within each risk set, is not supported."
        )
    functions = list(tt) if isinstance(tt, list | tuple) else [tt]
    if len(functions) not in (1, len(frame.tt)) or not all(map(callable, functions)):
        raise RecurrentError(f"tt= takes a function, as in {_EXAMPLE}, or a list of one for each of {list(frame.tt)}.")
    return functions * (len(frame.tt) // len(functions))


@dataclass(frozen=True, eq=False)
class _Variable:
    """One tt() variable: its function, and its argument in each analysed row."""

    label: str
    function: Borrowed
    argument: Any

    def __call__(self, data: EventData, rows: Ints, times: Any, width: int | None = None) -> Matrix:
        """The function's columns for pairs of a row and a time."""
        try:
            with np.errstate(all="ignore"):
                found = self.function.run(self.argument[rows], times.copy())
        except Exception as error:
            raise RecurrentError(
                f"The function for {self.label} raised {type(error).__name__}: {error}. It is called as f(x, t) on "
                f"two arrays of one length, as in {_EXAMPLE}; for a condition use np.where."
            ) from error
        values = _as_columns(found)
        if values is None or len(values) != len(rows) or not values.shape[1]:
            raise RecurrentError(
                f"The function for {self.label} must return a number for each pair of x and t, or several columns of "
                "them, as np.column_stack([x * t, x * t**2]) does. For a factor, compare it with a level, as in "
                "(x == 'a') * t."
            )
        if width not in (None, values.shape[1]):
            raise RecurrentError(f"The function for {self.label} changes its number of columns. {_ONE_BY_ONE}")
        if not np.isfinite(values).all():
            bad = ~np.isfinite(values).all(axis=1)
            where = name_rows(data.index, np.unique(data.position[rows[bad]]))
            raise RecurrentError(
                f"{self.label} is missing or infinite at time {times[bad].min():g} ({where}). The function must be "
                "finite at every event time: for times of 0, write np.log(t + 1)."
            )
        return values

    def width(self, data: EventData, rows: Ints, times: Any) -> int:
        """The number of columns, once parts of a sample are seen to give what the whole does."""
        whole, third = self(data, rows, times), -(-len(rows) // 3)
        for part in (slice(third), slice(-third, None), slice(None, None, -2), slice(1)):
            again = self(data, rows[part], times[part], whole.shape[1])
            if (np.abs(again - whole[part]) > 1e-9 * np.abs(whole).max(axis=0)).any():
                raise RecurrentError(f"The function for {self.label} looks at other rows or times. {_ONE_BY_ONE}")
        return int(whole.shape[1])

    def codes(self) -> list[Any]:
        """The argument as columns of numbers."""
        values = self.argument.codes if isinstance(self.argument, pd.Categorical) else self.argument
        return list(values.reshape(len(values), -1).T)


def _as_columns(found: Any) -> Matrix | None:
    if isinstance(getattr(found, "dtype", None), pd.CategoricalDtype):
        return None
    try:
        several = isinstance(found, list | tuple) and len(found) > 0 and isinstance(found[0], np.ndarray | pd.Series)
        values = np.column_stack(found) if several else np.asarray(found)
        if values.dtype.kind not in "biufO" or values.ndim not in (1, 2):
            return None
        return np.asarray(values if values.ndim == 2 else values[:, None], dtype=float)
    except (TypeError, ValueError):
        return None


def _sample(data: EventData) -> tuple[Ints, Any]:
    """Some pairs of a row and an event time at which it is at risk, from all of follow-up."""
    events = np.flatnonzero(data.events * (1 if data.weight is None else data.weight))
    events, rows = events[np.argsort(data.stop[events])][np.linspace(0, len(events) - 1, 9).astype(int)], []
    for event in events:
        at_risk = (data.start < data.stop[event]) & (data.stop[event] <= data.stop)
        if data.stratum is not None:
            at_risk &= data.stratum == data.stratum[event]
        found = np.flatnonzero(at_risk if data.weight is None else at_risk & (data.weight > 0))
        rows.append(found[:: 1 + len(found) // 64])
    return np.concatenate(rows), np.repeat(data.times[data.stop[events]], [len(part) for part in rows])


class TimedColumns:
    """The design's columns that change with time: those where `timed` is true.

    Each is a product of columns of the functions' values and of a multiplier, which is 1 outside interactions. Rows
    of one `profile` have the same values at every time.
    """

    def __init__(self, data: EventData, variables: list[_Variable], widths: list[int], design: Design, source: Ints):
        self._data, self._variables, self._widths = data, variables, widths
        self.timed: Bools = np.asarray((source >= 0).any(axis=1))
        self._source, self._multiplier = source[self.timed], design.matrix[:, self.timed]
        self._interacts = (self._multiplier != 1).any(axis=0)
        self.profile: Ints = np.zeros(len(data), dtype=np.int64)
        for key in [*(key for variable in variables for key in variable.codes()), *self._multiplier.T]:
            self.profile = pd.factorize(self.profile * len(data) + pd.factorize(key)[0])[0]

    @classmethod
    def build(cls, frame: Frame, data: EventData, functions: list[Transform]) -> tuple["TimedColumns", Design]:
        """Also the design, whose timed columns hold their multipliers."""
        parts = zip(frame.tt, map(Borrowed, functions), frame.tt_arguments(data.position), strict=True)
        variables, sample = [_Variable(*part) for part in parts], _sample(data)
        widths = [variable.width(data, *sample) for variable in variables]
        design, source = frame.tt_design(data.position, widths)
        return cls(data, variables, widths, design, source), design

    def __call__(self, rows: Ints, times: Any) -> Matrix:
        """The columns for pairs of a row and a time, as (columns, pairs)."""
        out = np.ones((len(self._source), len(rows)))
        for j in np.flatnonzero(self._interacts):
            out[j] = self._multiplier[rows, j]
        for variable, width, source in zip(self._variables, self._widths, self._source.T, strict=True):
            values = variable(self._data, rows, times, width)
            for j in np.flatnonzero(source >= 0):
                out[j] *= values[:, source[j]]
        return out
