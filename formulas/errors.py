"""The package's error and warning, and the wording that their messages share."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import FrameType
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

T = TypeVar("T")

_HERE = Path(__file__).parent
_OWN_FOLDERS = tuple(str(folder / "_")[:-1] for folder in (_HERE, _HERE.parent / "recurrent"))
if _HERE.parent.name == "recurrent" and (_HERE.parent / "py.typed").exists():
    _OWN_FOLDERS = (str(_HERE.parent / "_")[:-1],)
_ROWS_NAMED = 5
_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)
_overheard: ContextVar[list[str] | None] = ContextVar("overheard", default=None)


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
    if (overheard := _overheard.get()) is not None:
        if message in overheard:
            return
        overheard.append(message)
    if (collected := _collected.get()) is not None:
        collected.append(message)
    else:
        warnings.warn(message, RecurrentWarning, stacklevel=calling_frame()[1] + 1)


@contextmanager
def collect_warnings() -> Iterator[list[str]]:
    """Keep this thread's warnings in a list instead of issuing them. Python's own filters are shared by all threads."""
    collected: list[str] = []
    with set_to(_collected, collected), set_to(_overheard, None):
        yield collected


def overhear_warnings() -> AbstractContextManager[list[str]]:
    """Note this thread's warnings in a list, and issue each of them once."""
    return set_to(_overheard, list[str]())


@contextmanager
def set_to(variable: ContextVar[Any], value: T) -> Iterator[T]:
    token = variable.set(value)
    try:
        yield value
    finally:
        variable.reset(token)


def name_rows(index: pd.Index, where: NDArray[Any], noun: str = "row") -> str:
    """The first few index labels at a mask or at positions, as in "rows 3, 17, 20, 21, 40 and 5 more"."""
    positions = np.flatnonzero(where) if where.dtype == bool else np.unique(where)
    labels = ", ".join(str(label) for label in index[positions[:_ROWS_NAMED]])
    more = f" and {len(positions) - _ROWS_NAMED} more" if len(positions) > _ROWS_NAMED else ""
    return f"{noun}{'' if len(positions) == 1 else 's'} {labels}{more}"
