"""Subject ids, matched whatever the spelling or type in which each table holds them."""

import re
from typing import Any

import numpy as np
import pandas as pd

from recurrent._core.arrays import Ints
from recurrent.formulas import RecurrentError, column

from .columns import refuse_rows, trimmed

_WHOLE_NUMBER = re.compile(r"([-+]?[0-9]+)(?:\.0*)?")


def read_ids(table: pd.DataFrame, name: str, where: str) -> pd.Series:
    """The subject ids of a table, each in one spelling, and none of them missing."""
    if isinstance(name, str) and name not in table and name in table.index.names:
        raise RecurrentError(f"{name!r} is the index of {where}. Make it a column, with .reset_index().")
    ids = trimmed(column(table, name, f"id, in {where}"))
    missing = ids.isna() | ids.isin([""]) if ids.dtype.kind in "OU" else ids.isna()
    refuse_rows(table, missing.to_numpy(), f"{name!r} is missing in {where}", "Fill it in, or drop the row.")
    if ids.dtype == object and pd.api.types.infer_dtype(ids) in ("mixed", "mixed-integer"):
        codes, distinct = pd.factorize(ids)  # a spreadsheet's column may hold both 7 and "7"
        numbers = {each for each in distinct if not isinstance(each, str)}
        same = [_as_number(each) if _as_number(each) in numbers else each for each in distinct]
        return pd.Series(pd.Series(same, dtype=object).to_numpy()[codes], index=ids.index, name=name)
    return ids


def match_ids(ids: pd.Series, known: Any, where: str, among: str) -> Ints:
    """The position of each id among the distinct `known` ids, or -1. Beside numbers, "007" is 7."""
    codes, distinct = pd.factorize(ids)
    sought, held = np.asarray(distinct), np.asarray(known)
    found: Ints = pd.Index(held).get_indexer(pd.Index(sought))
    if len(held) and (found < 0).any() and len({isinstance(each, str) for each in (*sought, *held)}) > 1:
        wanted, offered = (pd.Index([_as_number(each) for each in side], dtype=object) for side in (sought, held))
        if wanted.is_unique and offered.is_unique:
            found = offered.get_indexer(wanted)
        if (found < 0).all():
            raise RecurrentError(
                f"No {ids.name!r} of {where} is found in {among}: one holds text and the other does not, as in "
                f"{sought.tolist()[0]!r} and {held.tolist()[0]!r}. Write the ids alike in both tables."
            )
    return np.asarray(found[codes])


def _as_number(label: Any) -> Any:
    whole = _WHOLE_NUMBER.fullmatch(label) if isinstance(label, str) else None
    return int(whole[1]) if whole else label
