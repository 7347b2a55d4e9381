"""The package's error and warning, and the wording that their messages share."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import FrameType
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

_HERE = Path(__file__).parent
_OWN_FOLDERS = tuple(str(folder / "_")[:-1] for folder in (_HERE, _HERE.parent / "recurrent"))
if _HERE.parent.name == "recurrent" and (_HERE.parent / "py.typed").exists():
    _OWN_FOLDERS = (str(_HERE.parent / "_")[:-1],)
_ROWS_NAMED = 5
_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


class RecurrentError(ValueError):
    """Input that cannot be analysed. The message names the cause and the remedy."""


class RecurrentWarning(UserWarning):
    """Something about the data or the fit that bears on the result."""


def calling_frame() -> tuple[FrameType, int]:
    """The nearest frame outside the package, and how many calls lie between it and the function that asks."""
    frame, depth = sys._getframe(1), 0
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_OWN_FOLDERS):
        frame, depth = frame.f_back, depth + 1
    return frame, depth


def warn(message: str) -> None:
    """Issue a `RecurrentWarning` that points at the user's own line."""
    if (collected := _collected.get()) is not None:
        collected.append(message)
    else:
        warnings.warn(message, RecurrentWarning, stacklevel=calling_frame()[1] + 1)


@contextmanager
def collect_warnings() -> Iterator[list[str]]:
    """Keep this thread's warnings in a list instead of issuing them. Python's own filters are shared by all threads."""
    collected: list[str] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)


def name_rows(index: pd.Index, where: NDArray[Any], noun: str = "row") -> str:
    """The first few index labels at a mask or at positions, as in "rows 3, 17, 20, 21, 40 and 5 more"."""
    positions = np.flatnonzero(where) if where.dtype == bool else np.unique(where)
    labels = ", ".join(str(label) for label in index[positions[:_ROWS_NAMED]])
    more = f" and {len(positions) - _ROWS_NAMED} more" if len(positions) > _ROWS_NAMED else ""
    return f"{noun}{'' if len(positions) == 1 else 's'} {labels}{more}"
