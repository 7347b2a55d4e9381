"""From cells of text to numbers, dates, truth values and labels. The work is done once for each distinct cell."""

import re
import unicodedata
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from recurrent.formulas import RecurrentError

from .dates import Dates, find_dates
from .options import Options

_MISSING = frozenset({".", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "<NA>", "NaT", "#N/A", "\\N"})
# These could be labels, so they are missing only among numbers or dates: dashes, and SAS's and Excel's special values.
_NO_VALUE = re.compile(r"[-\u2013\u2014?]+|\.[a-z_]|n[./]?a\.?|none|#[a-z/0]+[!?]?", re.IGNORECASE)
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[-+]?\d{{1,3}})?|inf(?:inity)?"
        rf"|[1-9]\d{{0,2}}(?:[{other} '\u2019]\d{{3}})+(?:[{mark}]\d*)?"
        rf"|[1-9]\d?(?:[{other}]\d\d)+[{other}]\d{{3}}(?:[{mark}]\d*)?)",  # lakhs
        re.IGNORECASE | re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_CODE = re.compile(r"0\d+|\d{16,}")
_ID_NAME = re.compile(r"(?i:(?:^|[\W_]|subj|subject|pat|patient|site|study|record)id|^subject|^patient)$|[a-z]I[Dd]$")
_INVISIBLE = {0xA0: " ", 0x202F: " ", 0x2009: " ", 0x200B: None, 0x200E: None, 0x200F: None, 0xFEFF: None}
_NARROW = {0x2212: "-"} | {code: chr(code - 0xFEE0) for code in range(0xFF0B, 0xFF1A)}  # minus, full-width digits
_TRUTH = {"true": True, "false": False}


def trimmed(cell: str) -> str:
    """A cell without padding or Excel's ="007", in one Unicode form."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell).translate(_INVISIBLE)
    cell = cell.strip()
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def is_id(name: str) -> bool:
    """Whether a column is named as ids are, so that 1.1 and 1.10, or 01-02-03, are labels in it."""
    return bool(_ID_NAME.search(name))


def is_missing(cell: str) -> bool:
    """Whether a cell would be missing among numbers."""
    return not cell or cell in _MISSING or bool(_NO_VALUE.fullmatch(cell))


def is_number(cell: str) -> bool:
    return any(pattern.fullmatch(cell) for pattern in _NUMBER.values())


def could_be_days(values: Any) -> bool:
    """Whether all known numbers lie where dates written as 20210104 do."""
    known = values[~np.isnan(values)]
    return bool(len(known) and known.min() >= 19000101 and known.max() <= 20991231 and (known % 1 == 0).all())


def labels(column: pd.Series, *, keep_blanks: bool = False) -> pd.Series:
    """Text that a file has marked as text, trimmed. Blanks are missing, except in a flag or on request."""
    return _Cells("", column, frozenset()).labels(keep_blanks)


def typed(columns: dict[str, pd.Series], options: Options, *, mark: str | None, usual: str = ".") -> pd.DataFrame:
    """A table whose text columns have the types that their cells show.

    What one column leaves open, the others may settle. `mark` is a decimal mark seen elsewhere in the file, and `usual`
    the one that such files tend to have.
    """
    cells = {name: _Cells(name, column, options.missing) for name, column in columns.items() if column.dtype == object}
    free = [each for name, each in cells.items() if name not in options.text]
    for each in free:
        each.examine()
    marks = {each.marks[0] for each in free if len(each.marks) == 1} | ({mark} if mark else set())
    mark = marks.pop() if len(marks) == 1 else None
    orders: dict[str, set[bool]] = {}
    for each in free:
        if each.dates and each.dates.order is not None:
            orders.setdefault(each.dates.spelling, set()).add(each.dates.order)
    result = dict(columns)
    for name, each in cells.items():
        try:
            if each.dates:
                seen = orders.get(each.dates.spelling, set())
                order = next(iter(seen)) if len(seen) == 1 else None
                order = order if options.day_first is None else options.day_first
                result[name] = each.spread(each.dates.settled(name, order).array)
            elif each.marks:
                result[name] = each.numbers(options.decimal or each.decimal_mark(mark, usual))
            else:
                result[name] = each.labels() if name in options.text else each.other(options)
        except RecurrentError as error:
            options.warn(f"a column is left as text. {error}")
            result[name] = each.labels()
    return pd.DataFrame(result, copy=False)


class _Cells:
    """A column as its distinct trimmed `texts`, and the place of each row among them."""

    def __init__(self, name: str, column: pd.Series, missing: frozenset[str] | None) -> None:
        self.name = name
        self.codes, distinct = pd.factorize(column.to_numpy(object))
        self.texts = [trimmed(cell) for cell in distinct]
        self.missing = _MISSING if missing is None else missing
        self.stated = missing is not None
        self.known = [bool(text) and text not in self.missing for text in self.texts]
        self.values = list(compress(self.texts, self.known))
        self.marks = ""
        self.dates: Dates | None = None

    def examine(self) -> None:
        """Find out whether the cells are dates or numbers, and with which decimal marks."""
        known = [keep and not _NO_VALUE.fullmatch(text) for text, keep in zip(self.texts, self.known, strict=True)]
        values = [text if text.isascii() else text.translate(_NARROW) for text in compress(self.texts, known)]
        if not values:
            return
        if not is_id(self.name):
            self.dates = find_dates(values)
            if self.dates and values[0].isdecimal() and self.dates.day_first.hasnans:
                self.dates = None
        whole = re.compile(r"-?\d+(?:\.0)?", re.ASCII).fullmatch
        if (
            not self.dates
            and not any(map(_CODE.fullmatch, values))
            and (not is_id(self.name) or all(map(whole, values)))
        ):
            self.marks = "".join(mark for mark, pattern in _NUMBER.items() if all(map(pattern.fullmatch, values)))
        if self.dates or self.marks:
            self.known, self.values = known, values

    def decimal_mark(self, elsewhere: str | None, usual: str) -> str:
        marked = [text for text in self.values if "." in text or "," in text]
        if len(self.marks) == 1 or not marked:
            return self.marks[0]
        if elsewhere:
            return elsewhere
        # 1.234 beside 850 looks like thousands; beside 0.85 it would have settled the column.
        hundreds = any(len(text) == 3 for text in self.values)
        if usual == "." and not hundreds and not any("," in text for text in marked):
            return "."
        raise RecurrentError(
            f"`{self.name}` holds numbers such as {marked[0]!r}, where the mark could set off decimals or thousands. "
            'Name the decimal mark with rc.read(path, decimal=".") or decimal=",".'
        )

    def numbers(self, mark: str) -> pd.Series:
        if mark not in self.marks:
            odd = next(text for text in self.values if not _NUMBER[mark].fullmatch(text))
            raise RecurrentError(f"`{self.name}` holds {odd!r}, which is no number with decimal={mark!r}.")
        plain = str.maketrans(mark, ".", " '\u2019" + ("," if mark == "." else "."))
        values = np.array([float(text.translate(plain)) for text in self.values])
        whole = (
            not any(mark in text for text in self.values) and (abs(values) < 2**53).all() and (values % 1 == 0).all()
        )
        return self.spread(values.astype(np.int64) if whole else values)

    def other(self, options: Options) -> pd.Series:
        """Truth values, or labels, with a warning where they may have been meant otherwise."""
        values = self.values
        if not values:
            return pd.Series(np.nan, index=range(len(self.codes))) if any(self.texts) else self.labels()
        if all(text.lower() in _TRUTH for text in values):
            truth = self.spread(pd.array([_TRUTH[text.lower()] for text in values], dtype="boolean"))
            if "" in self.texts and truth.all():  # a TRUE-or-blank flag
                truth[np.array([not text for text in self.texts] + [False])[self.codes]] = False
            return truth if truth.hasnans else truth.astype(bool)
        if not self.stated and "NA" in self.texts and all(re.fullmatch("(?!YES)[A-Z]{2,5}", text) for text in values):
            self.missing -= {"NA"}
            options.warn(
                f"`{self.name}` holds 'NA' beside codes such as {values[0]!r}, so it is kept as a label. Say what it "
                'means with rc.read(path, missing=["NA"]), or missing=[] if it is a label.'
            )
        elif not is_id(self.name) and not any(map(_CODE.fullmatch, values)):
            odd = [text for text in values if not is_number(text)]
            if len(values) >= 5 and len(odd) <= len(values) / 5:
                cause = f"{odd[0]!r} among numbers" if odd else "numbers with both decimal marks"
                remedy = f"name it in rc.read(path, missing=[{odd[0]!r}]), " if odd else ""
                options.warn(
                    f"`{self.name}` holds {cause}, so it is left as text. Correct the file, {remedy}or keep the "
                    f"column as it is with text=[{self.name!r}]."
                )
        return self.labels()

    def labels(self, keep_blanks: bool = False) -> pd.Series:
        # A blank in a Y-or-blank flag means no, and a comparison with "Y" must not drop its row.
        keep_blanks = keep_blanks or len(set(self.texts) - self.missing - {""}) <= 1
        # The last entry makes it a column of text even if all else is missing.
        texts = [text if text not in self.missing and (text or keep_blanks) else np.nan for text in self.texts]
        return (
            pd.Series([*texts, np.nan, ""])
            .take(np.where(self.codes < 0, len(texts), self.codes))
            .reset_index(drop=True)
        )

    def spread(self, values: Any) -> pd.Series:
        """The column, given a value for each known text."""
        places = np.append(np.where(self.known, np.cumsum(self.known) - 1, -1), -1)[self.codes]
        return pd.Series(pd.api.extensions.take(values, places, allow_fill=True))
