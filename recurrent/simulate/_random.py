"""What the generators share: their seed and their limit."""

from typing import Any

import numpy as np

from recurrent._core.data.arguments import check_count
from recurrent.formulas import RecurrentError

MOST_ROWS = 50_000_000


def generator(seed: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise RecurrentError(f"seed takes a whole number of at least 0, or a numpy Generator, not {seed!r}.") from None


def check_size(n: object, rows_each: float = 1) -> int:
    n = check_count(n, "The number of subjects")
    if n * rows_each > MOST_ROWS:
        raise RecurrentError(f"This trial would exceed the limit of {MOST_ROWS:,} rows. Lower its size or its rates.")
    return n
