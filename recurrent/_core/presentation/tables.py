"""Numbers and frames as the cells of a table."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..data.arrays import Floats

P_COLUMNS = ("p", "p_value")


@dataclass(frozen=True, eq=False)
class Table:
    """A frame to show, without its index. Text columns align left and numbers right; `missing` stands for NaN."""

    frame: pd.DataFrame
    caption: str = ""
    missing: str = "NaN"

    def header(self) -> list[str]:
        return [str(name) for name in self.frame.columns]

    def is_numeric(self) -> list[bool]:
        return [dtype.kind in "fiu" for dtype in self.frame.dtypes]

    def rows(self) -> list[tuple[str, ...]]:
        columns = [_cells(str(name), values, self.missing) for name, values in self.frame.items()]
        return list(zip(*columns, strict=True))


def _cells(name: str, values: pd.Series, missing: str) -> list[str]:
    if values.dtype.kind in "iu":
        return [f"{value:,}" for value in values]
    if values.dtype.kind != "f":
        return ["" if value is None or value != value else str(value) for value in values]
    numbers = values.to_numpy(dtype=float)
    cells = [format_p(p) for p in numbers] if name in P_COLUMNS else format_column(numbers)
    return [missing if cell == "NaN" else cell for cell in cells]


def format_p(p: float) -> str:
    if math.isnan(p):
        return "NaN"
    return f"{p:.4f}" if p >= 1e-4 else f"{p:.1e}" if p >= 1e-16 else "<1e-16"


def format_column(values: Floats, digits: int = 4) -> list[str]:
    """Common decimals, enough for `digits` of the largest value and one fewer of the smallest, within reason."""
    finite = values[np.isfinite(values)]
    usual = np.abs(finite[(np.abs(finite) >= 1e-4) & (np.abs(finite) < 1e7)])
    decimals = 0
    if (usual != np.rint(usual)).any():
        largest, smallest = (math.floor(math.log10(size)) for size in (usual.max(), usual.min()))
        decimals = min(6, max(0, digits - 1 - largest, digits - 2 - smallest))
    return [_format(value, decimals) for value in values]


def format_interval(estimate: float, low: float, high: float) -> str:
    """As in "0.63 (0.37 to 1.09)"."""
    return "{} ({} to {})".format(*format_column(np.array([estimate, low, high]), digits=3))


def _format(value: float, decimals: int) -> str:
    if not math.isfinite(value):
        return "NaN" if math.isnan(value) else f"{value}"
    return f"{value:.{decimals}f}" if value == 0 or 1e-4 <= abs(value) < 1e7 else f"{value:.2e}"


def format_count(count: float, noun: str) -> str:
    """As in "1 row" and "1,003 rows"; a weighted count keeps a decimal."""
    return f"{count:,.{0 if count == round(count) else 1}f} {noun}{'' if count == 1 else 's'}"


def limit_names(alpha: float) -> tuple[str, str]:
    return f"lower {100 * (1 - alpha):g}%", f"upper {100 * (1 - alpha):g}%"


def labelled(frame: pd.DataFrame, caption: str = "") -> Table:
    """A table that shows its index, as text."""
    shown = frame.reset_index(drop=True)
    shown.insert(0, frame.index.name or "", list(map(str, frame.index)), allow_duplicates=True)
    return Table(shown, caption)
