"""Studies and bootstraps on a real cluster of worker processes, on the loopback address."""

import os
from functools import partial

import dask
import joblib
import pytest
from calls import CALLS
from distributed import Client, LocalCluster
from support import EVENT, weekly_trial

import recurrent as rc

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    # Dask drops idle copies of data every two seconds. Doing so constantly makes a short study like a long one.
    with (
        dask.config.set({"distributed.scheduler.active-memory-manager.interval": "10ms"}),
        LocalCluster(**options, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}) as cluster,
        Client(cluster) as client,
    ):
        yield client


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
    def held():
        return client.run(lambda dask_worker: sorted(dask_worker.plugins))

    def interrupt(rng):
        raise KeyError("a bug in the generator")

    before = held()
    with joblib.parallel_config(backend="dask"):
        rc.simulate.study(lambda rng: rng.random(), {"draw": float}, n_sims=10, seed=1)
        assert held() == before
        with pytest.raises(KeyError, match="a bug in the generator"):
            rc.simulate.study(interrupt, {"draw": float}, n_sims=10, seed=1)
    assert held() == before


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


def test_a_study_runs_when_the_cluster_shrinks_to_one_thread_as_it_starts(client, monkeypatch):
    run = partial(rc.simulate.study, lambda rng: rng.random(), {"draw": float}, n_sims=10, seed=1)
    with joblib.parallel_config(backend="dask"):
        sizes = iter([2])
        monkeypatch.setattr(client, "ncores", lambda: {"worker": next(sizes, 1)})
        shrunk = run()
    assert shrunk.estimates.equals(run().estimates)
