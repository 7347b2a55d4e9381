"""Kernels across upgrades, damaged caches and NUMBA_DISABLE_JIT, each in new processes."""

import os
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import ROOT

pytestmark = pytest.mark.slow

CALLER = """
from recurrent._core.kernels.compile import kernel
from .called import SHIFT, scaled

@kernel
def outer(x: float) -> float:
    return scaled(x) + SHIFT
"""
CALLED = """
from recurrent._core.kernels.compile import inline
from .constant import SHIFT

@inline
def scaled(x):
    return {} * x
"""


def python(code, **environment):
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1", "PYTHONPATH": str(ROOT / "tests")} | environment
    run = subprocess.run(
        [sys.executable, "-c", code], env=environment, cwd=ROOT, capture_output=True, text=True, check=False
    )
    assert run.returncode == 0, run.stderr
    return run.stdout.split()


def test_the_cache_follows_what_a_kernel_reaches_and_mends_itself(tmp_path):
    (package := tmp_path / "added").mkdir()
    (package / "caller.py").write_text(CALLER)
    code = f"""
import recurrent
recurrent.__path__.append({str(tmp_path)!r})
from recurrent.added.caller import outer
print(outer(1.0), "loaded" if outer.compiled().stats.cache_hits else "compiled")
"""

    def run(factor, shift):
        (package / "called.py").write_text(CALLED.format(factor))
        (package / "constant.py").write_text(f"SHIFT = {shift}")
        return python(code, NUMBA_CACHE_DIR=str(tmp_path / "cache"))

    assert [run(2, 0), run(3, 0), run(3, 10)] == [["2.0", "compiled"], ["3.0", "compiled"], ["13.0", "compiled"]]
    for suffix in ("nbi", "nbc"):
        (file,) = tmp_path.rglob(f"*.{suffix}")  # the outdated ones are gone
        file.write_bytes(b"")
        assert run(3, 10) == ["13.0", "compiled"]
    assert run(3, 10) == ["13.0", "loaded"]


def test_every_estimator_runs_without_the_compiler():
    from calls import CALLS, unit_free
    from support import weekly_trial

    code = """
from calls import CALLS, unit_free
from support import weekly_trial
for call in CALLS.values():
    print(*unit_free(call(weekly_trial(120, seed=3))).ravel())
"""
    compiled = np.concatenate([unit_free(call(weekly_trial(120, seed=3))).ravel() for call in CALLS.values()])
    assert_allclose(np.array(python(code, NUMBA_DISABLE_JIT="1"), dtype=float), compiled, rtol=1e-7)
