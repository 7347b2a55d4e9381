"""Long loops, split into parts that run on threads.

The parts depend on the problem alone, so results are the same on any number of threads. The threads are Python's own
and live for one call, since numba's pools are not safe both across a fork and under concurrent callers.
"""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

S = TypeVar("S")
T = TypeVar("T")
_WORTH_A_THREAD = 1_000_000  # operations
_MOST_PARTS = 8
_local = threading.local()


def thread_count() -> int:
    """The cores that this process may use, or fewer if the environment or `single_threaded` says so."""
    if getattr(_local, "single", False):
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    limits = [os.environ.get(name, "") for name in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS")]
    return max(1, min([cores, *(int(limit) for limit in limits if limit.isdigit())]))


@contextmanager
def single_threaded() -> Iterator[None]:
    """Keep the calling thread's kernels on that thread, as a worker among several should."""
    before, _local.single = getattr(_local, "single", False), True
    try:
        yield
    finally:
        _local.single = before


def in_parts(task: Callable[[slice], T], n_items: int, cost: float) -> list[T]:
    """The results of `task` on consecutive slices of `n_items`. `cost` is about the number of operations in all."""
    n_parts = int(max(1, min(_MOST_PARTS, n_items, cost // _WORTH_A_THREAD)))
    if n_parts == 1:
        return [task(slice(0, n_items))]
    n_parts -= n_parts % 2
    parts = [slice(n_items * k // n_parts, n_items * (k + 1) // n_parts) for k in range(n_parts)]
    n_threads = min(thread_count(), n_parts)

    def share(first: int) -> list[T]:
        with single_threaded():
            return [task(part) for part in parts[first::n_threads]]

    if n_threads == 1:
        return share(0)
    with ThreadPoolExecutor(n_threads - 1) as pool:
        others = [pool.submit(share, first) for first in range(1, n_threads)]
        shares = [share(0), *(other.result() for other in others)]
    return [shares[k % n_threads][k // n_threads] for k in range(n_parts)]


def each(task: Callable[[S], T], items: Sequence[S], cost: float) -> list[T]:
    """The result of `task` on each item, on threads where `cost`, the operations in all, makes it worth while."""
    parts = in_parts(lambda part: [task(item) for item in items[part]], len(items), cost)
    return [result for part in parts for result in part]
