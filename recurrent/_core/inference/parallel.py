"""Numbered tasks run in batches through joblib, with a progress bar."""

import sys
from collections.abc import Callable, Container, Iterator, Sequence
from contextlib import AbstractContextManager, closing, nullcontext
from functools import lru_cache
from itertools import groupby
from numbers import Integral
from typing import Any, TypeVar

from recurrent.formulas import RecurrentError

from ..kernels.threads import single_threaded

T = TypeVar("T")
_BATCHES = 50
_QUIET_SECONDS = 2.0


def batches(n: int, largest: int = 200, done: Container[int] = ()) -> list[range]:
    """The numbers below n that are not `done`, as short ranges."""
    size = min(max(1, -(-n // _BATCHES)), largest)
    runs = (list(run) for is_done, run in groupby(range(n), done.__contains__) if not is_done)
    return [range(low, min(low + size, run[-1] + 1)) for run in runs for low in run[::size]]


def run_batches(
    job: Callable[[range], T], parts: Sequence[range], *, n_jobs: int | None, progress: bool, label: str, total: int
) -> Iterator[tuple[range, T]]:
    """Yield each batch with its result as soon as it is finished. Ctrl-C cancels the batches that remain."""
    from joblib import Parallel, delayed, effective_n_jobs
    from tqdm import tqdm

    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise RecurrentError(f"n_jobs must be a number of workers, or -1 for every core, not {n_jobs!r}.")
    if not parts:
        return
    shared = effective_n_jobs(n_jobs) > 1
    bar = tqdm(
        total=total,
        initial=total - sum(map(len, parts)),
        desc=label,
        delay=_QUIET_SECONDS,
        disable=not progress,
        leave=False,
    )
    # BLAS has one thread here as in any worker, so that its round-off is the same everywhere.
    with bar, _one_blas_thread(), _sent(job) if shared else nullcontext(job) as sent:
        tasks = (delayed(_run)(sent, part, shared) for part in parts)
        with closing(Parallel(n_jobs, return_as="generator_unordered", batch_size=1)(tasks)) as results:
            for part, result in results:
                bar.update(len(part))
                yield part, result


def run_in_order(job: Callable[[range], list[T]], n: int, *, n_jobs: int | None, progress: bool, label: str) -> list[T]:
    """The result for each number below n."""
    finished = dict(run_batches(job, batches(n), n_jobs=n_jobs, progress=progress, label=label, total=n))
    return [result for part in sorted(finished, key=lambda part: part.start) for result in finished[part]]


def _run(job: Callable[[range], T], part: range, shared: bool) -> tuple[range, T]:
    with _one_blas_thread(), single_threaded() if shared else nullcontext():
        return part, job(part)


def _one_blas_thread() -> Any:
    return _thread_pools(len(sys.modules)).limit(limits=1)


@lru_cache(maxsize=1)
def _thread_pools(n_modules: int) -> Any:
    """The search for libraries is slow, and is made again only after an import."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _sent(job: Callable[[range], T]) -> AbstractContextManager[Callable[[range], T]]:
    """The job as each batch carries it: itself, or on Dask a stand-in for the copy that each worker holds."""
    from joblib.parallel import get_active_backend

    client = getattr(get_active_backend()[0], "client", None)
    if client is None or not type(client).__module__.startswith("distributed"):
        return nullcontext(job)
    from .cluster import held_by_workers

    return held_by_workers(client, job)
