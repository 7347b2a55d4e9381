"""A job held by every worker of a Dask cluster. Imported only when joblib runs on one."""

import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Generic, TypeVar
from uuid import uuid4

import cloudpickle
from distributed import WorkerPlugin, get_worker

T = TypeVar("T")


@contextmanager
def held_by_workers(client: Any, job: Callable[[range], T]) -> Iterator[Callable[[range], T]]:
    """Send the job to each worker once, and yield a small stand-in that runs the worker's own copy.

    It goes as a plugin, which also reaches workers that join or restart later. A future or scattered data would be
    sent many times, since Dask drops a worker's copy whenever none of its tasks is waiting for it.
    """
    name, plugin = f"recurrent-{uuid4().hex}", _HeldJob(cloudpickle.dumps(job))
    try:
        try:
            client.register_plugin(plugin, name=name)
        except OSError:  # a worker died while it was being sent
            client.register_plugin(plugin, name=name)
        yield _StandIn(job, name)
    finally:
        # A worker that is dying or starting fails this, which is no reason to lose the results.
        with suppress(Exception):
            client.unregister_worker_plugin(name)


@dataclass(frozen=True)
class _StandIn(Generic[T]):
    """Pickles as the plugin's name. It can run here too, as joblib does when the cluster is down to one thread."""

    job: Callable[[range], T]
    name: str

    def __call__(self, part: range) -> T:
        return self.job(part)

    def __reduce__(self) -> tuple[Any, ...]:
        return partial, (_run_held, self.name)


class _HeldJob(WorkerPlugin):  # type: ignore[misc]
    def __init__(self, pickled: bytes) -> None:
        self._pickled = pickled

    @cached_property
    def job(self) -> Any:
        """Unpickled by the first batch, so that a failure is that batch's error and cannot stop a worker starting."""
        return pickle.loads(self._pickled)


def _run_held(name: str, part: range) -> Any:
    return get_worker().plugins[name].job(part)
