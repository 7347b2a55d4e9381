"""CSV, TSV and the like. The first lines show the layout, and pandas' C parser reads the rest."""

import csv
import io
import re
from collections import Counter
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from .cells import could_be_days, is_id, is_number, trimmed, typed
from .decoding import decoded
from .layout import blank, header_row, named
from .options import Options, Unreadable

_SAMPLE = 300  # lines
_GAPS = ["", "NA", "."]
# Before pandas 3.1 the last digit could differ from float()'s, and so between columns that hold the same time.
_EXACT = {"float_precision": "round_trip"} if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1) else {}
_PLAIN = re.compile(r"-?\d{1,15}(\.\d+)?(?:[eE][-+]\d+)?", re.ASCII)


def read_delimited(data: bytes, options: Options) -> pd.DataFrame:
    text = decoded(data, options)
    if re.match(r"\s*(?:<[?!a-zA-Z]|\{\s*\"|\[\s*[{\[\]]|%PDF|\{\\rtf)", text):
        raise Unreadable("it holds HTML, XML, JSON or a document, and not a table of a known format. Save it as CSV.")
    skipped = options.skip or 0
    text = text.split("\n", skipped)[skipped] if text.count("\n") >= skipped else ""
    sep = options.sep
    if declared := re.match(r'"?sep=(.)"?[,;\t ]*\n', text, re.IGNORECASE):
        sep, text, skipped = sep or declared[1], text[declared.end() :], skipped + 1
    text, length = text.lstrip("\n"), len(text)
    skipped += length - len(text)
    data = text.encode()
    del text
    lines = [line.decode() for line in islice(io.BytesIO(data), _SAMPLE)]
    sep = sep or _separator(lines)
    reader = _reader(lines, sep)
    rows, ends = [], []
    for row in reader:
        rows.append([trimmed(cell) for cell in row])
        ends.append(reader.line_num)
    top = header_row(rows, options)
    header, sample = rows[top], [row for row in rows[top + 1 :] if any(row)]
    data = data[len("".join(lines[: ends[top]]).encode()) :]
    skipped += ends[top]
    longer = all(len(row) == len(header) + 1 and row[-1] for row in sample)
    if sample and longer and lines[ends[top] - 1].startswith('"'):
        header = ["", *header]  # R's write.table gives the row names no heading
    width = max(map(len, [header, *rows[top:]]))
    body, mark = _body(data, sep, width, _plain_columns(header, sample, options), header, skipped)
    _check_rows(data, sep, header, body, skipped, options)
    return typed(named(header, body, options), options, mark=mark, usual="," if sep == ";" else ".")


def _reader(lines: Any, sep: str) -> Any:
    return csv.reader(lines, delimiter=sep, skipinitialspace=True)


def _separator(lines: list[str]) -> str:
    """The separator that gives most lines the same number of cells. A comma may be a decimal mark, so it is last."""

    def agreement(sep: str) -> int:
        return max(Counter(len(row) for row in _reader(lines, sep) if len(row) > 1).values(), default=0)

    best = max("\t;|,", key=agreement)
    if agreement(" ") == sum(bool(line.strip()) for line in lines) or agreement(" ") == len(lines) - 1 > 1:
        numbers = any(is_number(word) for line in lines[1:] for word in line.split()[1:])
        if numbers and best not in lines[0] and agreement(best) < agreement(" ") / 2:
            return " "
    return best if agreement(best) else ","


def _plain_columns(header: list[str], sample: list[list[str]], options: Options) -> dict[int, bool]:
    """The columns that begin as plain numbers, which the parser converts, and whether each shows decimals."""
    plain: dict[int, bool] = {}
    if options.decimal == "," or options.missing is not None:
        return plain
    for place, name in enumerate(header):
        found = [_PLAIN.fullmatch(row[place]) for row in sample if len(row) > place and row[place] not in _GAPS]
        if found and all(found) and name not in options.text:
            decimals = [each for each in found if each and each[1]]
            if not decimals or (not is_id(name) and any(len(each[1]) != 4 or each[0][0] == "0" for each in decimals)):
                plain[place] = bool(decimals)
    return plain


def _body(
    data: bytes, sep: str, width: int, plain: dict[int, bool], header: list[str], skipped: int
) -> tuple[pd.DataFrame, str | None]:
    """The cells under the header, as numbers where that loses nothing, and the decimal mark if they show it."""

    try:
        body = _parse(data, sep, width, list(plain))
    except pd.errors.ParserError as error:
        if "EOF inside string" in str(error):
            line = int(re.findall(r"\d+", str(error))[-1]) + skipped + 1
            raise Unreadable(f"a quotation mark near line {line} is never closed. Is the file cut short?") from error
        _refuse_long_rows(data, sep, len(header), skipped)
        width = max(map(len, _reader(io.StringIO(data.decode()), sep)))  # a later line ends in spare separators
        body = _parse(data, sep, width, list(plain))
    mark = re.escape(sep.encode())
    leading_zeros = re.search(rb'0(?<![^\n "' + mark + rb']0)\d+[ "]*(?:\n|$|' + mark + rb")", data)
    sound = [
        place
        for place, decimals in plain.items()
        if body[place].dtype.kind in ("i" if is_id(header[place]) else "if")
        and (decimals or (not leading_zeros and _are_counts(body[place])))
    ]
    if len(sound) < len(plain):
        del body
        body = _parse(data, sep, width, sound)
    return body, "." if any(plain[place] for place in sound) else None


def _parse(data: bytes, sep: str, width: int, numeric: list[int]) -> pd.DataFrame:
    return pd.read_csv(
        io.BytesIO(data),
        sep=sep,
        header=None,
        names=range(width),
        dtype={place: object for place in range(width) if place not in numeric},
        keep_default_na=False,
        na_values=dict.fromkeys(numeric, _GAPS),
        skipinitialspace=True,
        low_memory=False,
        **_EXACT,
    )


def _are_counts(column: pd.Series) -> bool:
    """Whether a column that began as whole numbers went on so, and holds neither long ids nor dates."""
    values = column.dropna().to_numpy(float)
    return bool((np.abs(values) < 1e15).all() and (values % 1 == 0).all()) and not could_be_days(values)


def _refuse_long_rows(data: bytes, sep: str, width: int, skipped: int) -> None:
    reader = _reader(io.StringIO(data.decode()), sep)
    for row in reader:
        if any(cell.strip() for cell in row[width:]):
            raise Unreadable(
                f"line {reader.line_num + skipped} has {len(row)} cells, but the header has {width}. Put quotation "
                f"marks around cells that hold {sep!r}. If the header or separator was mistaken, pass skip= or sep=."
            )


def _check_rows(data: bytes, sep: str, header: list[str], body: pd.DataFrame, skipped: int, options: Options) -> None:
    """The parser fills short rows and follows stray quotation marks in silence. Either may have shifted cells."""
    width = max(place for place, name in enumerate(header) if name) + 1
    if not all(blank(body[place]).all() for place in body.columns[len(header) :]):
        _refuse_long_rows(data, sep, len(header), skipped)
    joined = b'"' in data and data.rstrip().count(b"\n") >= len(body)
    if not joined and (data.count(sep.encode()) == len(body) * (width - 1) or not blank(body[width - 1]).any()):
        return
    reader = _reader(io.StringIO(data.decode()), sep)
    short, last = [], 0
    for row in reader:
        if reader.line_num > last + 1 and width > 1 and any("\n" in c and c.count(sep) >= width - 1 for c in row):
            options.warn(
                f"a quotation mark makes one row of lines {last + 1 + skipped} to {reader.line_num + skipped}. If they "
                "are rows of their own, remove the mark."
            )
        last = reader.line_num
        if 1 < len(row) < width and any(row):
            short.append(str(last + skipped))
    if short:
        options.warn(
            f"{len(short)} line(s) have fewer cells than the header (first: {', '.join(short[:5])}). Their last cells "
            "are taken as missing. Check that the file is whole and that no cell has shifted."
        )
