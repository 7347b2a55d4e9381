"""Studies and bootstraps on a real cluster of worker processes, on the loopback address."""

import os
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from functools import partial

import dask
import joblib
import pytest
from calls import CALLS
from distributed import Client, LocalCluster
from support import EVENT, ROOT, weekly_trial

import recurrent as rc

# On a busy machine a worker can take long to start.
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:The Dask cluster has no workers")]
LOOPBACK = {
    "threads_per_worker": 1,
    "host": "127.0.0.1",
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
}
draws = partial(rc.simulate.study, lambda rng: rng.random(), {"draw": float}, n_sims=10, seed=1)


@pytest.fixture(scope="module")
def client():
    # Dask drops idle copies of data every two seconds. Doing so constantly makes a short study like a long one.
    with (
        dask.config.set({"distributed.scheduler.active-memory-manager.interval": "10ms"}),
        LocalCluster(n_workers=2, **LOOPBACK) as cluster,
        Client(cluster) as client,
    ):
        yield client


@contextmanager
def small_cluster(n_workers, processes=False, **options):
    with (
        LocalCluster(n_workers=n_workers, processes=processes, protocol="tcp", **LOOPBACK) as cluster,
        Client(cluster, set_as_default=False) as client,
        joblib.parallel_config(backend="dask", client=client, **options),
    ):
        yield cluster


def plugins(client):
    """Those of each worker, those that a new worker would get, and the scheduler's."""
    scheduler = client.cluster.scheduler
    held = client.run(lambda dask_worker: sorted(dask_worker.plugins))
    return held, sorted(scheduler.worker_plugins), sorted(scheduler.plugins)


def soon(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.05)
    return condition()


def test_a_bootstrap_gives_the_numbers_of_one_core(client):
    fit = CALLS["negbin ipw"](weekly_trial(200))
    with joblib.parallel_config(backend="dask"):
        spread = fit.bootstrap(20, seed=1)
    assert spread.replicates.equals(fit.bootstrap(20, seed=1).replicates)


def test_the_data_reach_each_worker_once_and_its_threads_stay_single(client):
    class Job:
        def __call__(self, rng):
            return self

        def __setstate__(self, state):
            self.copy = int.from_bytes(os.urandom(4))

        def __getstate__(self):
            return {"copy": None}

    def threads(job):
        from threadpoolctl import threadpool_info

        from recurrent._core.kernels.threads import thread_count

        return max(thread_count(), *(pool["num_threads"] for pool in threadpool_info()))

    probes = {"copy": lambda job: job.copy, "process": lambda job: os.getpid(), "threads": threads}
    with joblib.parallel_config(backend="dask"):
        found = rc.simulate.study(Job(), probes, n_sims=50, seed=1).estimates.groupby("estimator")["estimate"].unique()
    assert os.getpid() not in found["process"]
    assert len(found["copy"]) == len(found["process"]) <= 2
    assert list(found["threads"]) == [1]


def test_the_workers_let_go_of_the_data(client):
    def interrupt(rng):
        raise KeyError("a bug in the generator")

    before = plugins(client)
    with joblib.parallel_config(backend="dask"):
        rc.simulate.study(lambda rng: rng.random(), {"draw": float}, n_sims=10, seed=1)
        assert plugins(client) == before
        with pytest.raises(KeyError, match="a bug in the generator"):
            rc.simulate.study(interrupt, {"draw": float}, n_sims=10, seed=1)
    assert plugins(client) == before


def test_the_workers_let_go_of_a_killed_clients_data(client):
    script = f"""
import time, joblib, distributed, recurrent as rc
with distributed.Client({client.scheduler.address!r}), joblib.parallel_config(backend="dask"):
    rc.simulate.study(lambda rng: time.sleep(0.05) or rng.random(), {{"draw": float}}, n_sims=2000)
"""
    before = plugins(client)
    with subprocess.Popen([sys.executable, "-c", script], cwd=ROOT) as other:
        try:
            assert soon(lambda: plugins(client)[0] != before[0])
        finally:
            other.kill()
    assert soon(lambda: plugins(client) == before, 30)


def test_a_timeout_in_the_generator_is_not_taken_for_a_slow_worker(client):
    def generate(rng):
        raise TimeoutError("the database is asleep")

    with joblib.parallel_config(backend="dask"), pytest.raises(TimeoutError, match="asleep"):
        rc.simulate.study(generate, {"draw": float}, n_sims=2)


def test_studies_inside_tasks_that_fill_the_cluster(client):
    with joblib.parallel_config(backend="dask"):
        found = joblib.Parallel(batch_size=1)(joblib.delayed(draws)() for _ in range(2))
    assert all(result.estimates.equals(draws().estimates) for result in found)


def test_a_study_survives_the_death_of_a_worker(client, tmp_path):
    marker, here = tmp_path / "killed", os.getpid()

    def generate(rng):
        if rng.bit_generator.seed_seq.entropy[1] == 17 and os.getpid() != here and not marker.exists():
            marker.touch()
            os._exit(1)
        return rc.simulate.trial(100, frailty=0.5, seed=rng)

    run = partial(
        rc.simulate.study, generate, {"lwyy": partial(rc.lwyy, EVENT + "trt | cluster(id)")}, n_sims=40, seed=1
    )
    with joblib.parallel_config(backend="dask"):
        spread = run(checkpoint=tmp_path / "study.jsonl")
    assert marker.exists()
    assert spread.estimates.equals(run().estimates)


def test_a_batch_that_keeps_killing_its_worker_stops_the_study(tmp_path):
    here, path = os.getpid(), tmp_path / "study.jsonl"

    def generate(rng):
        if rng.bit_generator.seed_seq.entropy[1] == 3 and os.getpid() != here:
            os._exit(1)
        return rng.random()

    run = partial(rc.simulate.study, generate, {"draw": float}, n_sims=10, seed=1, checkpoint=path)
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 1, "distributed.comm.timeouts.connect": "3s"}),
        small_cluster(2, processes=True),
        pytest.raises(rc.RecurrentError, match=r"gave up on a batch \(trials, number \d\).*died"),
    ):
        run()
    assert run().estimates.equals(draws().estimates)


@pytest.mark.parametrize("start", ["one worker", "adaptive"])
def test_workers_that_come_later_are_used(start, tmp_path):
    def generate(rng):
        from distributed import get_worker

        (tmp_path / get_worker().id).touch()
        time.sleep(0.3 if len(list(tmp_path.iterdir())) < 2 else 0)
        return rng.random()

    with small_cluster(int(start == "one worker")) as cluster:
        if start == "adaptive":
            cluster.adapt(minimum=0, maximum=2, interval="100ms", target_duration="200ms")
        else:
            threading.Thread(target=lambda: soon(lambda: any(tmp_path.iterdir()), 10) and cluster.scale(2)).start()
        found = rc.simulate.study(generate, {"draw": float}, n_sims=50, seed=1)
    assert len(list(tmp_path.iterdir())) >= 2
    assert found.estimates.equals(draws(n_sims=50).estimates)


def test_a_cluster_without_workers_is_reported_and_waited_for(monkeypatch):
    with small_cluster(0, wait_for_workers_timeout=0.5), pytest.raises(rc.RecurrentError, match="timeout=60"):
        draws()
    monkeypatch.setattr("recurrent._core.inference.cluster._QUIET_WAIT", 0)
    with small_cluster(0, wait_for_workers_timeout=60) as cluster, pytest.warns(rc.RecurrentWarning) as said:
        threading.Thread(
            target=lambda: soon(lambda: any("no workers" in str(w) for w in said), 30) and cluster.scale(1)
        ).start()
        found = draws()
    assert "no workers. Waiting up to 60 seconds" in str(said.pop(rc.RecurrentWarning).message)
    assert found.estimates.equals(draws().estimates)
