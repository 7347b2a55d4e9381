"""Excel and OpenDocument workbooks, through python-calamine."""

import io
from datetime import date
from typing import Any

import pandas as pd

from ..extras import require
from .cells import could_be_days, trimmed, typed
from .layout import header_row, named
from .options import Options, Unreadable


def read_workbook(data: bytes, options: Options) -> pd.DataFrame:
    rows = _sheet(require("python_calamine", "files").CalamineWorkbook.from_filelike(io.BytesIO(data)), options)
    rows = rows[options.skip or 0 :]
    first = [[trimmed(_text(cell)) for cell in row] for row in rows[:300]]
    top = header_row(first, options)
    body = pd.DataFrame(rows[top + 1 :], columns=range(len(first[top])), dtype=object)
    columns = named(first[top], body, options)
    table = typed({name: _column(name, cells, options) for name, cells in columns.items()}, options, mark=None)
    for name, cells in columns.items():
        if (fractions := cells.map(_is_fraction).astype(bool)).any() and table[name].dtype.kind != "M":
            numeric = table[name].dtype.kind in "if"
            column = table[name].astype(float) if numeric else table[name]
            table[name] = column.mask(fractions, cells[fractions].map(float if numeric else str))
    return table


def _sheet(book: Any, options: Options) -> list[list[Any]]:
    """The rows of the sheet that was asked for, or of the only one that holds a table."""
    names, wanted = book.sheet_names, options.sheet
    if wanted is not None:
        if wanted not in names and wanted not in range(len(names)):
            raise Unreadable(f"it has no sheet {wanted!r}. Its sheets are {names}.")
        names = [wanted if isinstance(wanted, str) else names[wanted]]
    else:
        names = [each.name for each in book.sheets_metadata if str(each.visible).endswith(".Visible")] or names
    sheets = {name: book.get_sheet_by_name(name) for name in names}
    used = [name for name, sheet in sheets.items() if sheet.height]
    tables = [name for name in used if sheets[name].height > 1 and sheets[name].width > 1] or used
    if len(tables) > 1:
        raise Unreadable(f"it has several sheets, {tables}. Choose one, as in rc.read(path, sheet={tables[0]!r}).")
    return list(sheets[tables[0]].to_python(skip_empty_area=False)) if tables else []


def _column(name: str, cells: pd.Series, options: Options) -> pd.Series:
    """Numbers and dates that the sheet has typed stay so. Anything else goes on as text."""
    known = cells.where(cells != "")
    kinds = set(map(type, known.dropna()))
    if kinds and name not in options.text and not options.missing:
        if kinds <= {int, float}:
            numbers = known.astype(float)
            if not could_be_days(numbers.to_numpy()):
                if (numbers.abs() >= 1e15).any():
                    options.warn(f"`{name}` holds numbers of over 15 digits, which a sheet rounds. Store ids as text.")
                    return numbers
                return numbers.astype("int64") if (numbers % 1 == 0).all() else numbers
        elif all(issubclass(kind, date) for kind in kinds):
            return pd.Series(cells.where(cells != "", None).tolist(), dtype="datetime64[us]")
    # Fractions are put back afterwards, lest a typed 1.234 be read with the decimal mark of the text around it.
    return pd.Series(["0" if _is_fraction(cell) else _text(cell) for cell in cells], dtype=object)


def _is_fraction(cell: Any) -> bool:
    return isinstance(cell, float) and not cell.is_integer()


def _text(cell: Any) -> str:
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)
