import multiprocessing
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from calls import CALLS, unit_free
from numpy.testing import assert_allclose, assert_array_equal
from support import weekly_trial

import recurrent as rc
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
