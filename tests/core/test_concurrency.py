import io
import multiprocessing
import os
import shutil
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import joblib
import numpy as np
import pytest
from calls import CALLS, unit_free
from numpy.testing import assert_allclose, assert_array_equal
from support import weekly_trial
from threadpoolctl import threadpool_info, threadpool_limits

import recurrent as rc
from recurrent._core.inference import parallel
from recurrent._core.kernels import threads

NAMES = ["lwyy", "negbin ipw", "ghosh_lin", "aumcf", "marginal_mean doubly", "rmst aiptw_aipcw"]


def effect(name):
    return unit_free(CALLS[name](weekly_trial(150)))


@pytest.fixture
def split_everything(monkeypatch):
    monkeypatch.setattr(threads, "_WORTH_A_THREAD", 20)


def test_fits_from_several_threads_at_once(split_everything):
    with ThreadPoolExecutor(6) as pool:
        found = list(pool.map(effect, NAMES * 3))
    for name, values in zip(NAMES * 3, found, strict=True):
        assert_array_equal(values, effect(name))


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("method", sorted({"fork", "spawn"} & set(multiprocessing.get_all_start_methods())))
@pytest.mark.slow
def test_fits_in_other_processes(method, split_everything):
    expected = [effect(name) for name in NAMES]
    with multiprocessing.get_context(method).Pool(2) as pool:
        found = pool.map_async(effect, NAMES).get(timeout=240)
    assert_allclose(np.vstack(found), np.vstack(expected), rtol=1e-10)


@pytest.mark.parametrize("name", CALLS)
def test_the_number_of_threads_changes_nothing(name, monkeypatch):
    whole = effect(name)
    monkeypatch.setattr(threads, "_WORTH_A_THREAD", 20)
    found = []
    for count in (1, 3):
        monkeypatch.setattr(threads, "thread_count", lambda count=count: count)
        found.append(effect(name))
    assert_array_equal(*found)
    assert_allclose(found[0], whole, rtol=1e-9)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.slow
def test_a_bootstrap_on_the_multiprocessing_backend():
    fit = CALLS["lwyy"](weekly_trial(150))
    expected = fit.bootstrap(10, seed=1).replicates
    with joblib.parallel_config(backend="multiprocessing"):
        for n_jobs in (None, 2):
            assert fit.bootstrap(10, seed=1, n_jobs=n_jobs).replicates.equals(expected)


def overlap(look):
    """What `look` sees in a study that began during another and outlasts it, and then in each of the two threads."""
    first_in, second_in, first_out = (threading.Event() for _ in range(3))

    def first():
        rc.simulate.study(lambda rng: first_in.set() or second_in.wait(60), float, n_sims=1)
        first_out.set()

    def second():
        first_in.wait(60)
        run = rc.simulate.study(lambda rng: second_in.set() or first_out.wait(60), lambda _: look(), n_sims=1)
        return run.estimates["estimate"][0]

    with ThreadPoolExecutor(1) as pool:
        later = pool.submit(second)
        first()
        return later.result(), look(), pool.submit(look).result()


def test_overlapping_studies_hold_blas_to_one_thread_and_then_let_go():
    def most():
        return max(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")

    rc.simulate.study(lambda rng: 1.0, float, n_sims=1)  # loads the libraries
    with threadpool_limits(2):
        before = threadpool_info()
        assert overlap(most)[:2] == (1, 2)
        assert threadpool_info() == before


def test_overlapping_studies_restore_limits_that_are_kept_by_thread(monkeypatch):
    class OpenMP(threading.local):
        num_threads = 4

        def set_num_threads(self, count):
            self.num_threads = count

    library = OpenMP()
    library.set_num_threads(3)
    monkeypatch.setattr(parallel, "_thread_pools", lambda n_modules: [library])
    assert overlap(lambda: library.num_threads) == (1, 3, 4)


class BrokenPipe(io.StringIO):
    def write(self, text=""):
        raise BrokenPipeError

    flush = write


@pytest.mark.parametrize("kind", ["none", "closed", "broken"])
def test_a_run_needs_no_stderr(kind, monkeypatch):
    (closed := io.TextIOWrapper(io.BytesIO())).close()
    monkeypatch.setattr(parallel, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(sys, "stderr", {"none": None, "closed": closed, "broken": BrokenPipe()}[kind])
    assert parallel.run_in_order(list, 5, n_jobs=1, progress=True, label="steps") == [0, 1, 2, 3, 4]


@pytest.mark.parametrize(("quiet", "progress", "shown"), [(0.01, True, True), (0.01, False, False), (600, True, False)])
def test_a_bar_shows_only_when_wanted_and_after_the_quiet_time(quiet, progress, shown, monkeypatch, capsys):
    monkeypatch.setattr(parallel, "_QUIET_SECONDS", quiet)
    with parallel.progress_bar(10, "steps", progress=progress, done=2) as advance:
        time.sleep(0.11)  # tqdm draws ten times a second at most
        advance(3)
    text = capsys.readouterr().err
    assert ("steps" in text and "5/10" in text) if shown else not text


def test_a_kernel_has_one_signature_whatever_it_is_given():
    from recurrent._core.kernels.linear import _product

    frozen = np.arange(6.0).reshape(3, 2)
    frozen.flags.writeable = False
    for x in (frozen, np.asfortranarray(frozen), frozen.astype("int8"), frozen.astype("float32")):
        out = np.empty(3)
        _product(x, np.array([1, 10]), out)
        assert out.tolist() == [10, 32, 54]
    assert len(_product.compiled().signatures) == 1


@pytest.mark.slow
def test_an_installation_with_nowhere_to_write_its_cache(tmp_path):
    # A file stands where each cache folder would go, which stops even a user whom permissions do not.
    root = Path(rc.__file__).parent.parent
    for package in ("recurrent", "formulas"):
        if (root / package).exists():
            shutil.copytree(root / package, tmp_path / package, ignore=shutil.ignore_patterns("__pycache__"))
    for blocked in (tmp_path / "recurrent" / "_core" / "kernels" / "__pycache__", tmp_path / "home"):
        blocked.touch()
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
    environment |= dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(tmp_path / "home"))
    code = "import recurrent as rc; print(rc.coxph('Surv(time, status) ~ sex', rc.datasets.load('lung')).params['sex'])"
    run = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, env=environment, capture_output=True, text=True, check=True
    )
    assert_allclose(float(run.stdout), -0.5310235, rtol=1e-6)  # R's coxph
    assert not list(tmp_path.rglob("*.nbi"))
