"""A table, given as itself or by its file's path."""

import os
from typing import Any

import pandas as pd

from recurrent import formulas


def is_path(data: Any) -> bool:
    """Whether this names a file. Other text with a `~` is a formula in the wrong place."""
    if isinstance(data, str):
        return "~" not in data or data.startswith(("~/", "~\\")) or os.path.exists(os.path.expanduser(data))
    return isinstance(data, os.PathLike)


def as_table(data: Any) -> pd.DataFrame:
    """A pandas table from whatever a call takes as one."""
    if is_path(data):
        from .files import read

        data = read(data)
    return formulas.as_table(data)
