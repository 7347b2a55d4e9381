"""Where the table lies in a sheet or a text file: under titles, above footers, and between empty rows."""

import re
from collections import Counter

import numpy as np
import pandas as pd

from .cells import is_missing, is_number, trimmed
from .dates import find_dates
from .options import Options, Unreadable

_TOTAL = re.compile(r"(?:grand )?totals?:?|sum:?|summe|gesamt|mean|average", re.IGNORECASE)


def header_row(rows: list[list[str]], options: Options) -> int:
    """Which of the first rows, of trimmed cells, names the columns."""
    filled = {i: cells for i, row in enumerate(rows) if (cells := [cell for cell in row if cell])}
    if not filled:
        raise Unreadable("it is empty." if not options.skip else f"nothing is left after skip={options.skip}.")
    if options.skip is not None:
        return min(filled)
    width = Counter(map(len, filled.values())).most_common(1)[0][0]
    width = max(width, min(2, max(map(len, filled.values()))))
    wide = [i for i, cells in filled.items() if len(cells) > width / 2]
    wide = [i for i in wide if not re.match(r"#\s*\w+\s", filled[i][0])] or wide
    length = Counter(len(rows[i]) for i in filled).most_common(1)[0][0]
    while len(wide) > 1 and len(filled[wide[0]]) != length:
        row, below = filled[wide[0]], filled[wide[1]]
        # A title or a row of group headings has fewer cells than the names under it. So has a header over row names.
        row_names = len(below) == len(row) + 1 and wide[1] == wide[0] + 1 and not rows[wide[0]][0]
        if len(below) <= len(row) or row_names or any(map(_is_value, below)):
            break
        wide.pop(0)
    names = filled[wide[0]]
    if _is_value(names[0]) and sum(map(_is_value, names)) >= len(names) / 2:
        raise Unreadable(
            f"its first full row holds values ({', '.join(names[:4])}) and not the names of the columns. Add a row of "
            f"names, or, if these are the names, pass skip={wide[0]}."
        )
    return wide[0]


def _is_value(cell: str) -> bool:
    return is_number(cell) or find_dates([cell]) is not None


def named(header: list[str], body: pd.DataFrame, options: Options) -> dict[str, pd.Series]:
    """The columns by name, without empty rows, repeats of the header, footers, or empty columns that have no name."""
    header = header + [""] * (body.shape[1] - len(header))
    body = _without_units(_without_fillers(header, body), options)
    body = _without_footer(body, options).reset_index(drop=True)
    if body.empty:
        raise Unreadable(f"it has no rows under the header ({', '.join(header[:4])[:80]}).")
    columns: dict[str, pd.Series] = {}
    for place, (name, (_, column)) in enumerate(zip(header, body.items(), strict=True)):
        if not name and blank(column).all():
            continue
        name = new = " ".join(name.split()) or f"Unnamed: {place}"
        copy = 0
        while new in columns or (copy and new in header):
            copy += 1
            new = f"{name}.{copy}"
        if copy:
            options.warn(f"more than one column is called `{name}`. Column {place + 1} is now `{new}`.")
        columns[new] = column
    return columns


def blank(column: pd.Series) -> np.ndarray:
    if column.dtype != object:
        return np.asarray(column.isna())
    codes, distinct = pd.factorize(column.to_numpy())
    empty: np.ndarray = np.array([isinstance(cell, str) and not trimmed(cell) for cell in distinct] + [True])[codes]
    return empty


def _without_fillers(header: list[str], body: pd.DataFrame) -> pd.DataFrame:
    empty = repeats = np.arange(len(body))
    for name, (_, column) in sorted(
        zip(header, body.items(), strict=True), key=lambda pair: pair[1][1].dtype == object
    ):
        empty = empty[blank(column.iloc[empty])]
        cells = column.iloc[repeats] if column.dtype == object or not name else column.iloc[:0]
        repeats = repeats[: len(cells)][np.array([trimmed(str(cell)) == name for cell in cells], dtype=bool)]
    return body.drop(index=body.index[np.union1d(empty, repeats)]) if len(empty) + len(repeats) else body


def _without_units(body: pd.DataFrame, options: Options) -> pd.DataFrame:
    """Leave out a second header, of units or descriptions: a first row with words where all below have values."""
    start = [[trimmed(str(cell)) for cell in column] for _, column in body.head(20).items()]
    tops = [
        top
        for top, *below in (start if len(body) > 2 else [])
        if (known := [cell for cell in below if not is_missing(cell)]) and all(map(_is_value, known))
    ]
    cells = [cell for column in start for cell in column[:1]]
    words = [top for top in tops if not is_missing(top) and top not in (options.missing or ())]
    if len(tops) < 2 or any(map(_is_value, tops)) or not (words or all(map(is_missing, cells))):
        return body
    shown = [cell for cell in cells if not is_missing(cell) or cell == "-"][:4]
    options.warn(f"the row under the header is left out, since it holds no values, but units or the like: {shown}.")
    return body.iloc[1:]


def _without_footer(body: pd.DataFrame, options: Options) -> pd.DataFrame:
    end, notes = len(body), list[str]()
    while end > 1 and body.shape[1] > 1 and len(notes) < 50:
        cells = [text for cell in body.iloc[end - 1] if not pd.isna(cell) and (text := trimmed(str(cell)))]
        first = trimmed(str(body.iat[end - 1, 0]))
        above = [trimmed(str(cell)) for cell in body.iloc[: min(end - 1, 200), 0]]
        # A subject with nothing but an id is no footer: a footer's first cell is unlike those above it.
        unlike = not _is_value(first) and (
            all(is_number(cell) for cell in above[:3]) or first.count(" ") > max(cell.count(" ") for cell in above[:3])
        )
        note = cells[:1] == [first] and len(cells) <= max(1, body.shape[1] // 3) and unlike
        if not note and not (_TOTAL.fullmatch(first) and first not in above):
            break
        notes.insert(0, first)
        end -= 1
    if notes:
        options.warn(f"{len(notes)} row(s) under the table, from {notes[0][:60]!r} on, are left out as a footer.")
    return body.iloc[:end]
