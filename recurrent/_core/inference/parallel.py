"""Numbered tasks run in batches through joblib, with a progress bar."""

import os
import sys
import threading
from collections.abc import Callable, Container, Generator, Iterator, Sequence
from contextlib import closing, contextmanager, nullcontext, suppress
from functools import lru_cache, partial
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
) -> Generator[tuple[range, T], None, None]:
    """Yield each batch with its result as soon as it is finished. Ctrl-C, or closing, cancels those that remain."""
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise RecurrentError(f"n_jobs must be a number of workers, or -1 for every core, not {n_jobs!r}.")
    if not parts:
        return
    with (
        progress_bar(total, label, progress=progress, done=total - sum(map(len, parts))) as advance,
        _one_blas_thread(),
        closing(_finished(job, parts, n_jobs, label)) as results,
    ):
        for part, result in results:
            advance(len(part))
            yield part, result


def run_in_order(job: Callable[[range], list[T]], n: int, *, n_jobs: int | None, progress: bool, label: str) -> list[T]:
    """The result for each number below n."""
    finished = dict(run_batches(job, batches(n), n_jobs=n_jobs, progress=progress, label=label, total=n))
    return [result for part in sorted(finished, key=lambda part: part.start) for result in finished[part]]


def _finished(
    job: Callable[[range], T], parts: Sequence[range], n_jobs: int | None, label: str
) -> Generator[tuple[range, T], None, None]:
    """The batches as they finish, on joblib's active backend."""
    from joblib import Parallel, delayed, effective_n_jobs, wrap_non_picklable_objects
    from joblib.parallel import get_active_backend

    backend = get_active_backend()[0]
    if any(kind.__module__.startswith("distributed") for kind in type(getattr(backend, "client", None)).__mro__):
        from .cluster import run_on_cluster

        yield from run_on_cluster(backend, partial(_run, job, shared=True), parts, label)
        return
    workers = effective_n_jobs(n_jobs)
    if backend.supports_return_generator:
        tasks = (delayed(_run)(job, part, workers > 1) for part in parts)
        yield from Parallel(n_jobs, return_as="generator_unordered", batch_size=1)(tasks)
        return
    # The multiprocessing backend cannot pickle a lambda, and returns nothing until it has finished all it was given.
    sent = wrap_non_picklable_objects(job, keep_wrapper=False)
    with Parallel(n_jobs, batch_size=1) as parallel:
        for low in range(0, len(parts), workers):
            yield from parallel(delayed(_run)(sent, part, workers > 1) for part in parts[low : low + workers])


def _run(job: Callable[[range], T], part: range, shared: bool) -> tuple[range, T]:
    with _one_blas_thread(), single_threaded() if shared else nullcontext():
        return part, job(part)


@contextmanager
def progress_bar(total: int, label: str, *, progress: bool = True, done: int = 0) -> Iterator[Callable[[int], object]]:
    """Yield a function that counts so many more steps as done. A bar shows after two seconds, if stderr can show it."""
    if not progress or sys.stderr is None:
        yield lambda steps: None
        return
    from tqdm import tqdm

    stream = _Forgiving(sys.stderr)
    with tqdm(
        total=total, initial=done, desc=label, delay=_QUIET_SECONDS, leave=False, file=stream, dynamic_ncols=True
    ) as bar:
        yield bar.update


class _Forgiving:
    """A stream whose being closed, full or cut off is no reason to stop the work."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> None:
        with suppress(Exception):
            self._stream.write(text)

    def flush(self) -> None:
        with suppress(Exception):
            self._stream.flush()


class _BlasLimit:
    """Holds BLAS and OpenMP to one thread, so that round-off is the same here as in any worker.

    Some libraries keep a limit for each thread, which that thread restores. Others keep one for the process, which
    only the last of several overlapping runs may restore.
    """

    def __init__(self) -> None:
        self._lock, self._runs = threading.Lock(), 0
        self._of_process: list[tuple[Any, int]] = []
        if hasattr(os, "register_at_fork"):  # the thread that holds the lock would not be there to release it
            os.register_at_fork(after_in_child=lambda: setattr(self, "_lock", threading.Lock()))

    @contextmanager
    def __call__(self) -> Iterator[None]:
        libraries, of_thread = _thread_pools(len(sys.modules)), list[tuple[Any, int]]()
        with self._lock:
            self._runs += 1
        try:
            with self._lock:
                for library in libraries:
                    if (before := library.num_threads) not in (1, None):
                        # A limit that another thread can set for this one is the process's.
                        other = threading.Thread(target=_set_threads, args=(library, 1))
                        other.start()
                        other.join()
                        (self._of_process if library.num_threads == 1 else of_thread).append((library, before))
                        _set_threads(library, 1)
            yield
        finally:
            with self._lock:
                self._runs -= 1
                for owed in (of_thread, [] if self._runs else self._of_process):
                    while owed:
                        _set_threads(*owed.pop())


_one_blas_thread = _BlasLimit()


def _set_threads(library: Any, count: int) -> None:
    """Newer threadpoolctl heeds only the thread that last set OpenBLAS's limit, but any thread may end the last run."""
    hand_over = getattr(library, "clear_controlling_thread", lambda force: None)
    hand_over(force=True)
    library.set_num_threads(count)
    hand_over(force=False)


@lru_cache(maxsize=1)
def _thread_pools(n_modules: int) -> Any:
    """The search for libraries is slow, and is made again only after an import."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().lib_controllers
