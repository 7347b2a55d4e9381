"""Array operations on (start, stop] rows that the builders share."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from recurrent._core.arrays import Bools, Floats, Ints, run_starts


class Pieces(NamedTuple):
    """Rows after cutting: the row each piece came from, its ends, and whether it is that row's last piece."""

    source: Ints
    start: Floats
    stop: Floats
    last: Bools


def pair(subject: Ints, time: Floats) -> NDArray[np.complex128]:
    """One key for (subject, time): numpy sorts and searches complex numbers by real part, then imaginary part."""
    key = np.empty(len(subject), np.complex128)
    key.real, key.imag = subject, time
    return key


def run_ends(values: NDArray[Any]) -> Bools:
    """Where each run of equal values ends."""
    return np.roll(run_starts(values), -1)


def cut_rows(start: Floats, stop: Floats, row: Ints, at: Floats) -> Pieces:
    """Cut row `row[k]` at `at[k]`. The cuts are distinct, strictly inside their rows, and sorted by row and time."""
    source = np.repeat(np.arange(len(start)), np.bincount(row, minlength=len(start)) + 1)
    start, stop = start[source], stop[source]
    before = row + np.arange(len(row))
    stop[before] = start[before + 1] = at
    return Pieces(source, start, stop, run_ends(source))
