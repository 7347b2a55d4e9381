"""Calls of the Python functions that a formula borrows."""

import pickle
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .vectors import Vector, strings, to_series


@dataclass(frozen=True)
class Borrowed:
    """A function of the calling code, kept for prediction. It pickles even when it is a lambda or a closure."""

    run: Callable[..., Any]

    def __reduce__(self) -> tuple[Any, ...]:
        try:
            pickle.dumps(self.run)
            by_name = getattr(self.run, "__module__", None) != "__main__"  # other processes have another __main__
        except (pickle.PicklingError, AttributeError, TypeError):
            by_name = False
        if by_name:
            return Borrowed, (self.run,)
        from joblib import wrap_non_picklable_objects

        return Borrowed, (wrap_non_picklable_objects(self.run, keep_wrapper=False),)


def to_python(value: Any, index: pd.Index, name: str, *, per_row: bool) -> Any:
    """An argument for a Python function: a Series of its own for a variable, else a list or a constant."""
    if not isinstance(value, Vector):
        return value
    if value.kind == "basis":
        return value.data.copy()
    if per_row and value.data.shape == (len(index),):
        plain = Vector(value.kind, value.data) if value.kind == "number" else value  # never integer arithmetic
        return to_series(plain, index, name).copy()
    if value.is_coded or value.kind == "date":
        return strings(value).tolist()
    if np.all(value.data % 1 == 0) and np.all(np.abs(value.data) < 2**53):
        return value.data.astype(bool if value.kind == "logical" else np.int64).tolist()
    return value.data.tolist()
