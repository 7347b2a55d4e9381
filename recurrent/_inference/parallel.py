"""Numbered tasks run in batches through joblib, with a progress bar."""

from collections.abc import Callable, Iterator, Sequence
from numbers import Integral
from typing import TypeVar

from ..formulas import RecurrentError

T = TypeVar("T")
_BATCHES = 50
_QUIET_SECONDS = 2.0


def batches(n: int) -> list[range]:
    size = max(1, -(-n // _BATCHES))
    return [range(low, min(low + size, n)) for low in range(0, n, size)]


def run_batches(
    job: Callable[[range], T], parts: Sequence[range], *, n_jobs: int | None, progress: bool, label: str
) -> Iterator[tuple[range, T]]:
    """Yield each batch with its result, in order. Ctrl-C cancels the batches that remain."""
    from joblib import Parallel, delayed
    from tqdm import tqdm

    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise RecurrentError(f"n_jobs must be a number of workers, or -1 for every core, not {n_jobs!r}.")
    results = Parallel(n_jobs, return_as="generator", batch_size=1)(delayed(_run)(job, part) for part in parts)
    total = sum(map(len, parts))
    with tqdm(total=total, desc=label, delay=_QUIET_SECONDS, disable=not progress, leave=False) as bar:
        for part, result in zip(parts, results, strict=True):
            bar.update(len(part))
            yield part, result


def _run(job: Callable[[range], T], part: range) -> T:
    return job(part)
