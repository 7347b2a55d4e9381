"""Batches on a Dask cluster. Imported only when joblib's backend is Dask.

They go to the scheduler directly. joblib would size the run by the workers present at its start, and would never hear
of a batch that the scheduler has given up on.
"""

import pickle
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property, partial
from queue import Empty, SimpleQueue
from typing import Any, TypeVar
from uuid import uuid4

import cloudpickle
from distributed import KilledWorker, SchedulerPlugin, WorkerPlugin, get_worker
from joblib import parallel_config

from recurrent.formulas import RecurrentError, warn

T = TypeVar("T")
_LOOK_EVERY = 1.0  # seconds, as are the next three
_QUIET_WAIT = 10.0
_JOBLIBS_WAIT = 10  # its default, which is too short for workers that come from a queue
_LONGEST_WAIT = 600.0


def run_on_cluster(
    backend: Any, job: Callable[[range], T], parts: Sequence[range], label: str
) -> Generator[T, None, None]:
    """Yield each batch's result as it arrives. All are submitted at once, so an adaptive cluster sees all the work."""
    client, arrived = backend.client, SimpleQueue[Any]()
    watch, patience = _Watch(client, backend.wait_for_workers_timeout), _LOOK_EVERY
    with backend.retrieval_context(), _held_by_workers(client, job) as name:
        options = backend.submit_kwargs | {"key": [f"{name}-{k}" for k in range(len(parts))]}
        waiting = dict(zip(client.map(partial(_run_held, name), parts, **options), parts, strict=True))
        try:
            for future in waiting:
                future.add_done_callback(arrived.put)
            while waiting:
                try:
                    future = arrived.get(timeout=_LOOK_EVERY)
                except Empty:
                    watch.look()
                    continue
                try:
                    result = future.result(timeout=patience)
                except KilledWorker as error:
                    raise _given_up(waiting[future], label) from error
                except TimeoutError:
                    if future.status == "error" and isinstance(future.exception(), TimeoutError):
                        raise
                    # The result is large, or was lost with its worker and is being made again.
                    patience *= 2
                    arrived.put(future)
                    watch.look()
                    continue
                del waiting[future]
                future.release()
                watch.reset()
                yield result
        finally:
            with suppress(Exception):  # the cluster may be gone
                client.cancel(list(waiting))


def _given_up(part: range, label: str) -> RecurrentError:
    numbers = f"number {part[0]}" if len(part) == 1 else f"numbers {part[0]} to {part[-1]}"
    return RecurrentError(
        f"Dask gave up on a batch ({label}, {numbers}), since every worker that held it died. It, or a batch beside "
        "it, crashes Python or needs more memory than a worker has. The workers' logs say which."
    )


class _Watch:
    """Says when a cluster has no workers, and in the end stops waiting for them."""

    def __init__(self, client: Any, timeout: float | None) -> None:
        self._client, self._warned = client, False
        self._longest = timeout if timeout and timeout != _JOBLIBS_WAIT else _LONGEST_WAIT
        self.reset()

    def reset(self) -> None:
        self._last_seen = time.monotonic()

    def look(self) -> None:
        if self._client.nthreads():
            self.reset()
        waited = time.monotonic() - self._last_seen
        if waited > self._longest:
            raise RecurrentError(
                f"The Dask cluster has had no workers for {self._longest:g} seconds. Start some, or wait longer with "
                f"joblib.parallel_config(backend='dask', wait_for_workers_timeout={max(60, 6 * self._longest):g})."
            )
        if waited > _QUIET_WAIT and not self._warned:
            self._warned = True
            warn(f"The Dask cluster has no workers. Waiting up to {self._longest:g} seconds for one.")


@contextmanager
def _held_by_workers(client: Any, job: Callable[[range], T]) -> Iterator[str]:
    """Send the job to each worker once, and yield the name that it is held under.

    It goes as a plugin, which also reaches workers that join or restart later. A future or scattered data would be
    sent many times, since Dask drops a worker's copy whenever none of its tasks is waiting for it.
    """
    name, plugin = f"recurrent-{uuid4().hex}", _HeldJob(cloudpickle.dumps(job))
    try:
        client.register_plugin(_Release(client.id, name), name=name)
        try:
            client.register_plugin(plugin, name=name)
        except OSError:  # a worker died while it was being sent
            client.register_plugin(plugin, name=name)
        yield name
    finally:
        # A worker that is dying or starting fails this, which is no reason to lose the results.
        with suppress(Exception):
            client.unregister_worker_plugin(name)
        with suppress(Exception):
            client.unregister_scheduler_plugin(name)


class _Release(SchedulerPlugin):  # type: ignore[misc]
    """Takes the job from the workers if its client goes without doing so, as a killed one does."""

    def __init__(self, client: str, name: str) -> None:
        self._client, self.name = client, name

    def remove_client(self, scheduler: Any, client: str) -> None:
        if client == self._client:
            scheduler.remove_plugin(self.name)
            scheduler.loop.add_callback(self._release, scheduler)

    async def _release(self, scheduler: Any) -> None:
        with suppress(Exception):
            await scheduler.unregister_worker_plugin(None, self.name)


class _HeldJob(WorkerPlugin):  # type: ignore[misc]
    def __init__(self, pickled: bytes) -> None:
        self._pickled = pickled

    @cached_property
    def job(self) -> Any:
        """Unpickled by the first batch, so that a failure is that batch's error and cannot stop a worker starting."""
        return pickle.loads(self._pickled)


def _run_held(name: str, part: range) -> Any:
    with parallel_config(backend="sequential"):  # the other batches fill the cluster
        return get_worker().plugins[name].job(part)
