"""Arguments that stand for a column, and checks of plain options."""

from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from recurrent.formulas import RecurrentError, as_meant, as_number, column, evaluate_expression, name_rows, warn

from ..arrays import Bools, Floats
from .times import NEAR_TIE

LARGEST = 1e100  # squares of numbers within this range, and of their reciprocals, stay finite


def as_column(value: Any, table: pd.DataFrame, argument: str) -> pd.Series:
    """A column's name, a Series (matched by index) or an array (by position), as a Series on the table's rows."""
    if isinstance(value, str):
        return column(table, value, f"{argument}=")
    if isinstance(value, pd.Series):
        value = as_meant(value)
        if value.index.equals(table.index):
            return value
        if not (value.index.is_unique and table.index.is_unique and table.index.isin(value.index).all()):
            raise RecurrentError(
                f"The Series given as {argument}= cannot be matched to the table's rows by its index. "
                "Put it in the table as a column, or pass an array in the table's row order."
            )
        return value.reindex(table.index)
    values = value if isinstance(value, np.ma.MaskedArray | pd.api.extensions.ExtensionArray) else np.asarray(value)
    if values.shape != (len(table),):
        found = f"shape {values.shape}" if values.ndim else f"a {type(value).__name__}"
        raise RecurrentError(
            f"{argument}= takes a column's name or one value for each of {len(table)} rows, not {found}."
        )
    if isinstance(values, np.ma.MaskedArray):  # a masked value is missing
        return pd.Series(values.data, index=table.index).convert_dtypes().mask(np.ma.getmaskarray(values))
    return as_meant(pd.Series(values, index=table.index))


def read_weights(weights: Any, table: pd.DataFrame) -> Floats:
    """Row weights, NaN where missing. Text that names no column and holds arithmetic is an R expression."""
    name = weights if isinstance(weights, str) else "weights"
    if isinstance(weights, str) and weights not in table.columns and set(weights) & set("+-*/^("):
        weights = evaluate_expression(weights, table)
    values = as_number(as_column(weights, table, "weights"), name)
    if (negative := values < 0).any():
        raise RecurrentError(f"The weight '{name}' is negative ({name_rows(table.index, negative)}). Use weights >= 0.")
    if (extreme := (values > LARGEST) | ((values > 0) & (values < 1 / LARGEST))).any():
        raise RecurrentError(f"The weight '{name}' is beyond 1e±100 ({name_rows(table.index, extreme)}). Rescale it.")
    return values


def read_subset(subset: Any, table: pd.DataFrame) -> Bools:
    """The rows to use, from an R expression or booleans. As in R, a missing value leaves the row out."""
    values = evaluate_expression(subset, table) if isinstance(subset, str) else as_column(subset, table, "subset")
    known = values.notna().to_numpy()
    chosen = np.zeros(len(table), dtype=bool)
    if not values[known].isin([True, False]).all():
        raise RecurrentError("subset= takes a condition such as 'age > 50', or True or False for each row.")
    chosen[known] = values[known].to_numpy().astype(bool)
    if not chosen.any():
        raise RecurrentError("subset= leaves no rows.")
    return chosen


def check_choice(value: object, argument: str, choices: Sequence[object]) -> None:
    if not (value is None or np.isscalar(value)) or value not in choices:
        raise RecurrentError(f"{argument}= must be one of {', '.join(map(repr, choices))}, not {value!r}.")


def check_count(value: object, argument: str, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise RecurrentError(f"{argument} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def check_alpha(alpha: object) -> float:
    if not isinstance(alpha, Real) or not 0 < float(alpha) < 1:
        raise RecurrentError(f"alpha must lie between 0 and 1, as 0.05 does for a 95% interval, not {alpha!r}.")
    if float(alpha) > 0.5:
        warn(
            f"alpha={float(alpha):g} gives a {100 * (1 - float(alpha)):g}% interval. "
            f"For a {100 * float(alpha):g}% one, give alpha={1 - float(alpha):g}."
        )
    return float(alpha)


def read_numbers(
    value: Any, argument: str, *, positive: bool = False, signed: bool = False, size: int | None = None
) -> Floats:
    """One finite number or a list: not negative unless `signed`, above 0 if `positive`, and `size` of them if given."""
    try:
        numbers = np.atleast_1d(np.array(np.nan if isinstance(value, str) else value, dtype=float))
    except (TypeError, ValueError):
        numbers = np.array([np.nan])
    allowed = (np.abs(numbers) < LARGEST) & (numbers > 0 if positive else (numbers >= 0) | signed)
    if numbers.ndim != 1 or not len(numbers) or len(numbers) != (size or len(numbers)) or not allowed.all():
        kind = "positive" if positive else "finite" if signed else "non-negative"
        wanted = f"a {kind} number" if size == 1 else f"{size or 'one or more'} {kind} numbers"
        raise RecurrentError(f"{argument} takes {wanted}, not {value!r}.")
    return numbers


def read_number(value: Any, argument: str, *, positive: bool = False, signed: bool = False) -> float:
    return float(read_numbers(value, argument, positive=positive, signed=signed, size=1)[0])


def read_times(value: Any, argument: str) -> Floats:
    """One time or several, as numbers. Timedeltas count in days, as they do in the data."""
    if np.ndim(value) > 1 or np.size(value) == 0 or value is None:
        raise RecurrentError(f"{argument} must be a time or a list of times, not {value!r}.")
    times = as_number(pd.Series(list(value) if np.ndim(value) else [np.asarray(value)[()]]), argument)
    if np.isnan(times).any():
        raise RecurrentError(f"{argument} holds a missing value.")
    return np.array(times)


def check_horizon(times: Floats, argument: str, end: float, whose: str = "") -> None:
    """Refuse times beyond the end of follow-up, of which the data say nothing."""
    if times.max() > end + NEAR_TIE * abs(end):
        raise RecurrentError(
            f"{argument}={times.max():g} is beyond the follow-up{whose}. The largest allowed is {end:.10g}."
        )


def read_seed(seed: object) -> int:
    """The seed, or a fresh one to report if none is given."""
    return int(np.random.default_rng().integers(2**32)) if seed is None else check_count(seed, "seed", 0)
