"""`read`: find a file, unpack it, and hand it to the reader of the format that its first bytes show."""

import codecs
import importlib
import io
import os
import re
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from recurrent.formulas import RecurrentError, RecurrentWarning

from .delimited import read_delimited
from .options import Options, Unreadable
from .statistical import read_arrow, read_rds, read_statistical
from .workbooks import read_workbook

_PACKED = {rb"\x1f\x8b": "gzip", rb"BZh\d1AY": "bz2", rb"\xfd7zXZ": "lzma"}
_SIGNATURES = {
    "xport": rb"HEADER RECORD\*{7}LIB",
    "sas7bdat": rb"\x00{12}\xc2\xea\x81\x60",
    "dta": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
    "sav": rb"\$FL[23]",
    "por": rb".{0,60}SPSS PORT FILE",
    "workbook": rb"PK\x03\x04|\xd0\xcf\x11\xe0",
    "parquet": rb"PAR1",
    "feather": rb"ARROW1",
    "rds": rb"[XB]\n\x00|A\n[23]\n\d{6}\n",
    "rdata": rb"RD[AX][23]\n",
    "cport": rb"\*\*COMPRESSED\*\*",
}
_REFUSED = {
    "rdata": "it is an R workspace. Save the one table with saveRDS(table, path).",
    "cport": "it was written by PROC CPORT, which only SAS reads. Export it with the XPORT engine.",
}


def read(
    path: str | os.PathLike[str],
    *,
    sheet: str | int | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    skip: int | None = None,
    day_first: bool | None = None,
    missing: str | Iterable[str] | None = None,
    text: str | Iterable[str] = (),
    labels: bool = True,
) -> pd.DataFrame:
    """Read a table from a file.

    CSV and TSV need only the core install. SAS (xpt, sas7bdat), Stata, SPSS, Excel, Parquet and R's rds need the
    `files` extra. The content shows the format, whatever the extension, and the file may be compressed. The options
    are for what a file leaves open; a warning or an error names the one that is needed.

    Parameters
    ----------
    path : str or path
        A file on this computer.
    sheet : str or int, optional
        A workbook's sheet, by name or counted from 0. Needed if several hold a table.
    sep : str, optional
        The character between the cells of a text file.
    decimal : {".", ","}, optional
        The decimal mark of numbers written as text.
    encoding : str, optional
        The encoding of text, such as "cp1250".
    skip : int, optional
        The number of lines above the header of a text file or a sheet.
    day_first : bool, optional
        Whether 04/01/2021 is 4 January. Dates that fit both orders otherwise stay text, with a warning.
    missing : str or list of str, optional
        The cells of a text file or a sheet that mean missing, in place of "NA", "." and the like.
    text : str or list of str, optional
        Columns of a text file or a sheet to keep as text.
    labels : bool, default True
        Whether Stata's and SPSS's value labels replace their codes, as categories in the order of the codes.

    Returns
    -------
    pandas.DataFrame
        Dates are datetime64. Ids with leading zeros or over 15 digits are text. Blank text is "" in SAS and R files
        and in a flag (a column with one other value), and missing elsewhere.
    """
    if not isinstance(path, str | os.PathLike):
        raise RecurrentError(f"`read` takes the path of a file, not a {type(path).__name__}.")
    name = os.fspath(path)
    absent = None if missing is None else _texts(missing)
    options = Options(repr(name[:300]), sheet, sep, decimal, encoding, skip, day_first, absent, _texts(text), labels)
    _check(options)
    try:
        table = _table(_unpacked(_content(name)), options)
    except Unreadable as error:
        raise RecurrentError(f"Cannot read {options.file}: {error}") from error.__cause__
    except (RecurrentError, RecurrentWarning, MemoryError):
        raise
    except Exception as error:  # each reader has errors of its own
        cause = f"{type(error).__name__}: {error}"
        raise RecurrentError(f"Cannot read {options.file}: it is damaged, cut short or protected ({cause}).") from error
    if unknown := sorted(options.text - set(table)):
        raise RecurrentError(f"text= names {unknown}, but the columns of {options.file} are {list(table)}.")
    return table


def _texts(given: object) -> frozenset[str]:
    return frozenset(map(str, given if isinstance(given, Iterable) and not isinstance(given, str) else [given]))


def _check(options: Options) -> None:
    if options.sep is not None and not (isinstance(options.sep, str) and len(options.sep.encode()) == 1):
        raise RecurrentError(f'sep must be one character, such as ";" or "\\t", not {options.sep!r}.')
    if options.decimal not in (None, ".", ","):
        raise RecurrentError(f'decimal must be "." or ",", not {options.decimal!r}.')
    if options.skip is not None and not (isinstance(options.skip, int) and options.skip >= 0):
        raise RecurrentError(f"skip must be a number of lines, not {options.skip!r}.")
    if not isinstance(options.day_first, bool | None) or not isinstance(options.labels, bool):
        raise RecurrentError("day_first and labels must be True or False.")
    try:
        codecs.lookup(options.encoding or "utf-8")
    except (LookupError, TypeError):
        raise RecurrentError(f'encoding must be a name such as "cp1252", not {options.encoding!r}.') from None


def _content(name: str) -> bytes:
    if re.match(r"[A-Za-z][\w+.-]+://", name):
        raise Unreadable("only files are read, not URLs. Download it, and pass the file's path.")
    if "\n" in name:
        raise Unreadable("this is text, and not the path of a file.")
    path = Path(os.path.expanduser(name))
    try:
        if path.is_dir():
            raise Unreadable("it is a directory. Name a file in it.")
        return path.read_bytes()
    except FileNotFoundError:
        raise Unreadable(f"there is no such file in {str(path.absolute().parent)!r}.") from None
    except OSError as error:
        raise Unreadable(f"{error.strerror}.") from error


def _unpacked(data: bytes) -> bytes:
    for signature, module in _PACKED.items():
        if re.match(signature, data):
            return bytes(importlib.import_module(module).decompress(data))
    if data.startswith(b"PK\x03\x04"):
        from zipfile import ZipFile

        with ZipFile(io.BytesIO(data)) as archive:
            names = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX")]
            if len(names) == 1:
                return archive.read(names[0])
            if not {"[Content_Types].xml", "mimetype"} & set(names):
                raise Unreadable(f"it is an archive of several files, {names[:5]}. Unpack it, and name one.")
    return data


def _table(data: bytes, options: Options) -> pd.DataFrame:
    kind = next((kind for kind, signature in _SIGNATURES.items() if re.match(signature, data)), "text")
    if kind in _REFUSED:
        raise Unreadable(_REFUSED[kind])
    if options.sheet is not None and kind != "workbook":
        raise Unreadable("sheet= was given, but it is not a workbook.")
    if kind == "text":
        return read_delimited(data, options)
    if kind == "workbook":
        return read_workbook(data, options)
    for name in ("sep", "decimal", "skip", "day_first", "missing", "text"):
        if getattr(options, name) not in (None, frozenset()):
            raise Unreadable(f"{name}= is for text files and workbooks, and this file states its own types.")
    if kind in ("parquet", "feather"):
        return read_arrow(kind, data)
    return read_rds(data, options) if kind == "rds" else read_statistical(kind, data, options)
