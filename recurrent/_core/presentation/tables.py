"""Numbers and frames as the cells of a table."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..arrays import Floats, Matrix

_P_VALUE = re.compile(r"(.* )?p([-_ ]value)?( for .*| \(.*\))?")
_LOWER, _UPPER = re.compile(r"(.* )?lower .*%|conf_low"), re.compile(r"(.* )?upper .*%|conf_high")
_ERROR_OR_TEST = re.compile(r"(.* )?se(\(.*\))?|std_error|statistic|chi-square|df|z|t")
_SMALLEST_P = 1e-4
_MOST_DECIMALS = 6
_HUGE = 1e7


@dataclass(frozen=True, eq=False)
class Table:
    """A frame to show, without its index. Text columns align left and numbers right; `missing` stands for NaN.

    Columns are known by their names. "p", "adjusted p" and "p for ..." hold p-values. Two neighbours named by
    `limit_names` share their digits with their estimate: the last column before them that is no error or test.
    """

    frame: pd.DataFrame
    caption: str = ""
    missing: str = "NaN"

    def header(self) -> list[str]:
        return [str(name) for name in self.frame.columns]

    def is_numeric(self) -> list[bool]:
        return [dtype.kind in "fiu" for dtype in self.frame.dtypes]

    def rows(self) -> list[tuple[str, ...]]:
        columns = [_cells(str(name), values) for name, values in self.frame.items()]
        for places in self._intervals():
            rows = format_limits(self.frame.iloc[:, places].to_numpy(dtype=float, na_value=np.nan))
            for k, place in enumerate(places):
                columns[place] = [row[k] for row in rows]
        columns = [
            [self.missing if numeric and cell == "NaN" else cell for cell in cells]
            for cells, numeric in zip(columns, self.is_numeric(), strict=True)
        ]
        return list(zip(*columns, strict=True))

    def _intervals(self) -> list[list[int]]:
        """The positions of each estimate and its two limits."""
        names = self.header()
        numbers = [j for j, numeric in enumerate(self.is_numeric()) if numeric]
        estimates = [j for j in numbers if not (_ERROR_OR_TEST.fullmatch(names[j]) or _P_VALUE.fullmatch(names[j]))]
        return [
            [estimate, low, high]
            for estimate, low, high in zip(estimates, estimates[1:], estimates[2:], strict=False)
            if _LOWER.fullmatch(names[low]) and _UPPER.fullmatch(names[high])
        ]


def _cells(name: str, values: pd.Series) -> list[str]:
    if values.dtype.kind in "iu":
        return ["NaN" if value is pd.NA else f"{value:,}" for value in values]
    if values.dtype.kind != "f":
        return ["" if value is None or value is pd.NA or value != value else str(value) for value in values]
    numbers = values.to_numpy(dtype=float, na_value=np.nan)
    return [format_p(p) for p in numbers] if _P_VALUE.fullmatch(name) else format_column(numbers)


def format_p(p: float) -> str:
    """Four decimals, or "<0.0001"."""
    if math.isnan(p):
        return "NaN"
    return f"{p:.4f}" if p >= _SMALLEST_P else f"<{_SMALLEST_P:.4f}"


def format_column(values: Floats, digits: int = 4) -> list[str]:
    """Common decimals, enough for `digits` of the largest value and one fewer of the smallest, within reason."""
    finite = values[np.isfinite(values)]
    usual = np.abs(finite[(np.abs(finite) >= 1e-4) & (np.abs(finite) < _HUGE)])
    decimals = 0
    if (usual != np.rint(usual)).any():
        largest, smallest = (math.floor(math.log10(size)) for size in (usual.max(), usual.min()))
        decimals = min(_MOST_DECIMALS, max(0, digits - 1 - largest, digits - 2 - smallest))
    return [_format(value, decimals) for value in values]


def format_limits(rows: Matrix, digits: int = 3) -> list[list[str]]:
    """Rows of (estimate, lower, upper). The three numbers of a row always have the same digits.

    Ratios near 1 get `digits` decimals. Rows share their decimals too, so that columns align, except that a row that
    needs many more keeps them to itself, and one of tiny or huge numbers is in scientific notation.
    """
    needs = [_decimals(row, digits) for row in rows]
    fixed = rows[[need is not None for need in needs]]
    sizes = np.abs(fixed[np.isfinite(fixed)])
    if (sizes == np.rint(sizes)).all():  # such as median days
        needs, shared = [None if need is None else 0 for need in needs], 0
    else:
        modest = [need for need in needs if need is not None and need <= digits + 1]
        shared = max([0, min(digits, digits - _magnitude(sizes.max())), *modest])
    return [
        [_written(value, ".2e" if need is None else f".{max(need, shared)}f") for value in row]
        for row, need in zip(rows, needs, strict=True)
    ]


def _decimals(row: Floats, digits: int) -> int | None:
    """The fewest decimals that do justice to an estimate and its limits, or None if no few do."""
    finite = row[np.isfinite(row)]
    sizes = np.abs(finite[finite != 0])
    if not len(sizes):
        return 0
    if not 1e-4 <= sizes.max() < _HUGE:
        return None
    need = digits - 1 - _magnitude(sizes.max())
    # A limit close to 0 must not read as 0, since its side of 0 is the finding. Rounding error may.
    one_sign = (finite >= 0).all() or (finite <= 0).all()
    smallest = sizes.min() if one_sign else sizes[sizes >= 10.0**-_MOST_DECIMALS].min()
    if -_magnitude(smallest) > _MOST_DECIMALS:
        return None
    need = max(need, min(_MOST_DECIMALS, int(one_sign) - _magnitude(smallest)))
    # The ratio for one unit of a finely measured covariate is near 1, and its limits must still differ.
    if np.isfinite(row[1:]).all() and (half := abs(row[2] - row[1]) / 2) > 1e-10:
        need = max(need, -_magnitude(half))
    return max(need, 0)


def _magnitude(size: float) -> int:
    return math.floor(math.log10(size))


def format_interval(estimate: float, low: float, high: float) -> str:
    """As in "0.63 (0.37 to 1.09)"."""
    return format_intervals([(estimate, low, high)])[0]


def format_intervals(rows: Sequence[Sequence[float]]) -> list[str]:
    """`format_interval` for several estimates of one quantity, which share their decimals."""
    return ["{} ({} to {})".format(*row) for row in format_limits(np.array(rows, dtype=float).reshape(-1, 3), digits=2)]


def _format(value: float, decimals: int) -> str:
    return _written(value, f".{decimals}f" if value == 0 or 1e-4 <= abs(value) < _HUGE else ".2e")


def _written(value: float, style: str) -> str:
    return "NaN" if math.isnan(value) else format(value + 0.0, style)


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
