import errno
import os
import shutil
import signal
import subprocess
import sys
from functools import partial

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import EVENT, ROOT

import recurrent as rc
from recurrent.simulate import load_study, study, trial

STORED = ROOT / "tests" / "checkpoints" / "version-1.jsonl"


def sample(rng, mean=0.5):
    return pd.DataFrame({"x": rng.normal(mean, size=16)})


def average(data):
    return data["x"].mean(), 0.25


def test_the_measures_agree_with_their_definitions():
    found = study(sample, {"mean": average}, n_sims=400, truth=0.5, seed=3).table.iloc[0]
    means = np.array([np.random.default_rng([3, k]).normal(0.5, size=16).mean() for k in range(400)])
    sd, coverage, power = means.std(ddof=1), np.mean(abs(means - 0.5) < 0.489991), np.mean(abs(means) > 0.489991)
    expected = {
        "bias": means.mean() - 0.5,
        "bias_mcse": sd / 20,
        "empirical_se": sd,
        "empirical_se_mcse": sd / 798**0.5,
    }
    expected |= {
        "mean_se": 0.25,
        "coverage": coverage,
        "power": power,
        "power_mcse": (power * (1 - power) / 400) ** 0.5,
    }
    assert_allclose(found[list(expected)].astype(float), list(expected.values()))


def test_every_kind_of_result_and_of_truth():
    arms = EVENT + "trt | cluster(id)"
    estimators = {
        "poisson": partial(rc.poisson, arms),
        "area": partial(rc.aumcf, arms, tau=2),
        "test": lambda data: rc.mcf(arms, data).test(),
    }
    run = partial(study, partial(trial, 60, rate_ratio=0.5), estimators, n_sims=5, seed=1)
    assert run(truth=0.0).table["term"].tolist() == ["trt", "difference", "estimate"]
    table = run(truth={"poisson": np.log(0.5), "area": {"ratio": 0.5, "arm 0": 2}}).table
    assert table["term"].tolist() == ["trt", "arm 0", "ratio", "estimate"]
    assert (table["bias"][:3].abs() < 4 * table["mean_se"][:3] / 5**0.5).all()
    assert "Monte Carlo" in str(run().summary())


def test_failures_and_warnings_are_counted():
    def fragile(data):
        if data["x"][0] > 1:
            raise ZeroDivisionError("no good")
        return rc.coxph("Surv(exp(x)) ~ I(x^2) + I(2 * x^2)", data)

    with pytest.warns(rc.RecurrentWarning, match="analyses failed.*no good"):
        result = study(sample, {"fragile": fragile, "mean": average}, n_sims=30, truth=0.0, seed=1)
    failed = [k for k in range(30) if np.random.default_rng([1, k]).normal(0.5) > 1]
    assert set(failed) <= set(result.failures["trial"])
    assert result.table["n_failed"].tolist() == [len(result.failures), 0]
    assert result.warnings["message"].str.contains("collinear").sum() == 30 - len(failed)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("backend", ["loky", "threading", "multiprocessing"])
def test_the_number_of_workers_changes_nothing(backend):
    run = partial(study, partial(trial, 80), {"lwyy": partial(rc.lwyy, EVENT + "trt | cluster(id)")}, n_sims=12, seed=1)
    with joblib.parallel_config(backend=backend):
        assert run(n_jobs=2).estimates.equals(run().estimates)


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs SIGKILL")
@pytest.mark.slow
def test_a_killed_study_resumes_without_losing_a_batch(tmp_path):
    path = tmp_path / "study.jsonl"
    script = f"""
import os, signal, pandas as pd, recurrent as rc
calls = []
def sample(rng):
    calls.append(1)
    if len(calls) == 62:
        os.kill(os.getpid(), signal.SIGKILL)
    return pd.DataFrame({{"x": rng.normal(0.5, size=16)}})
rc.simulate.study(sample, {{"mean": lambda d: (d["x"].mean(), 0.25)}}, n_sims=100, seed=1, checkpoint={str(path)!r})
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == -signal.SIGKILL
    with path.open("a") as file:
        file.write('{"trials": [{"numb')
    assert load_study(path).n_sims == 60
    calls = []
    resumed = study(lambda rng: calls.append(1) or sample(rng), {"mean": average}, n_sims=120, checkpoint=path)
    assert len(calls) == 60 + 2  # the rest, and two trials to recognise the design
    assert resumed.estimates.equals(study(sample, {"mean": average}, n_sims=120, seed=1).estimates)
    assert load_study(path).estimates.equals(resumed.estimates)


@pytest.mark.parametrize(
    "change",
    [
        {"seed": 2},
        {"generate": partial(sample, mean=0.51)},
        {"generate": lambda rng: sample(rng).assign(y=1)},
        {"estimators": {"median": average}},
        {"estimators": {"mean": lambda data: (data["x"].median(), 0.25)}},
    ],
)
def test_a_checkpoint_of_another_design_is_refused(change, tmp_path):
    call = {"generate": sample, "estimators": {"mean": average}, "n_sims": 6, "seed": 1, "checkpoint": tmp_path / "a"}
    study(**call)
    before = call["checkpoint"].read_bytes()
    with pytest.raises(rc.RecurrentError, match="another design"):
        study(**call | change)
    assert call["checkpoint"].read_bytes() == before


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("id,time\n1,2\n", "not a study's checkpoint"),
        ("no line ends", "not a study's checkpoint"),
        ('{"format": "recurrent-study", "version": 2}\n', "later release"),
        (STORED.read_text().replace('"number": 1,', '"number" 1,'), "Line 3.*damaged"),
    ],
)
def test_a_file_that_cannot_be_resumed_is_left_alone(content, message, tmp_path):
    (path := tmp_path / "a").write_text(content)
    with pytest.raises(rc.RecurrentError, match=message):
        study(sample, {"mean": average}, n_sims=2, checkpoint=path)
    assert path.read_text() == content


def test_a_version_1_checkpoint_opens_whole_and_resumes(tmp_path):
    stored = load_study(STORED, truth=2.0)
    assert stored.estimates["estimate"].tolist() == [1.5, 1.5, 3.0]
    assert stored.estimates["std_error"].isna().tolist() == [False, False, True]
    assert (stored.seed, len(stored.failures), len(stored.warnings), stored.table["bias"][0]) == (7, 1, 1, 0)
    with pytest.warns(rc.RecurrentWarning, match="1 of 5"):
        resumed = study(
            sample_of_nothing, {"fixed": lambda _: (1.5, 0.5)}, n_sims=5, checkpoint=shutil.copy(STORED, tmp_path)
        )
    assert resumed.estimates["trial"].tolist() == [0, 1, 3, 4]


def sample_of_nothing(rng):
    return None


def means(checkpoint, generate=sample, n_sims=6, **options):
    return study(generate, {"mean": average}, n_sims=n_sims, seed=1, checkpoint=checkpoint, **options).estimates


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_the_multiprocessing_backend_takes_lambdas_and_saves_as_it_goes(tmp_path):
    with joblib.parallel_config(backend="multiprocessing"), pytest.raises(ZeroDivisionError):
        means(
            tmp_path / "a", lambda rng: 1 / 0 if rng.bit_generator.seed_seq.entropy[1] == 4 else sample(rng), n_jobs=2
        )
    assert load_study(tmp_path / "a").estimates.equals(means(None, n_sims=4))


@pytest.fixture
def home(tmp_path, monkeypatch):
    for folder in ("home", "work"):
        (tmp_path / folder).mkdir()
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path / "work")
    return tmp_path / "home"


def test_a_tilde_is_the_home_folder(home):
    found = means("~/study.jsonl")
    assert (os.listdir(), os.listdir(home)) == ([], ["study.jsonl"])
    assert load_study("~/study.jsonl").estimates.equals(found)


def test_a_study_begun_in_a_folder_named_tilde_is_found_there(home):
    os.mkdir("~")
    shutil.copy(STORED, "~/study.jsonl")
    assert load_study("~/study.jsonl").seed == 7


def test_a_change_of_folder_does_not_move_the_checkpoint(home):
    found = means("study.jsonl", lambda rng: os.chdir(home) or sample(rng))
    assert not os.listdir(home)
    assert load_study(home.parent / "work" / "study.jsonl").estimates.equals(found)


def test_a_second_writer_is_refused_under_any_name(tmp_path):
    path, alias, seen = tmp_path / "a", tmp_path / "b", []
    means(path, n_sims=3)
    os.link(path, alias)

    def generate(rng):
        seen.append(load_study(path).n_sims)
        for name in (path, alias):
            with pytest.raises(rc.RecurrentError, match=r"Another study is writing.*load_study"):
                means(name)
        return sample(rng)

    assert means(path, generate).equals(means(tmp_path / "c"))
    assert seen == [3, 3, 3, 4, 5]
    assert means(alias, n_sims=8).equals(means(None, n_sims=8))


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.slow
def test_the_lock_ends_with_a_killed_study_though_its_workers_live_on(tmp_path):
    path = tmp_path / "study.jsonl"
    script = f"""
import os, sys, recurrent as rc
def wait(rng):
    if not os.fork():
        print("forked", flush=True)
    sys.stdin.read()
    os._exit(0)
rc.simulate.study(wait, {{"mean": float}}, seed=1, checkpoint={str(path)!r})
"""
    with subprocess.Popen([sys.executable, "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as first:
        assert first.stdout.readline() == b"forked\n"
        with pytest.raises(rc.RecurrentError, match="Another study is writing"):
            means(path)
        first.kill()
        first.wait()
        assert means(path).equals(means(None))


def test_a_file_system_without_locks_is_used_with_a_warning(tmp_path, monkeypatch):
    def refuse(*arguments):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    with pytest.warns(rc.RecurrentWarning, match="cannot be locked"):
        assert means(tmp_path / "a").equals(load_study(tmp_path / "a").estimates)


@pytest.mark.parametrize(("code", "words"), [(errno.ENOSPC, "disk is full"), (errno.EDQUOT, "quota is used up")])
@pytest.mark.parametrize("lines", [0, 4])
def test_a_full_disk_is_named_and_the_study_resumes(code, words, lines, tmp_path, monkeypatch):
    expected, path, write = means(tmp_path / "whole"), tmp_path / "a", os.write
    whole = (tmp_path / "whole").read_bytes()
    fits = b"".join(whole.splitlines(keepends=True)[:lines])

    def fill(descriptor, data):
        if not (room := len(fits) + 10 - os.fstat(descriptor).st_size):
            raise OSError(code, os.strerror(code))
        return write(descriptor, data[:room])

    with monkeypatch.context() as patch, pytest.raises(rc.RecurrentError, match=f"{words}. Free some space"):
        patch.setattr(os, "write", fill)
        means(path)
    assert path.read_bytes() == fits
    assert means(path).equals(expected) and path.read_bytes() == whole


def test_a_header_torn_by_a_kill_is_written_again(tmp_path):
    (path := tmp_path / "a").write_bytes(STORED.read_bytes()[:40])
    assert means(path).equals(load_study(path).estimates)


def test_a_read_only_checkpoint_serves_until_there_is_more_to_write(tmp_path, monkeypatch):
    class ReadOnly:
        def __init__(self, *arguments):
            raise OSError(errno.EROFS, "Read-only file system")

    expected = means(tmp_path / "a")
    monkeypatch.setattr("recurrent.simulate._checkpoint.FileIO", ReadOnly)
    assert means(tmp_path / "a").equals(expected)
    with pytest.raises(rc.RecurrentError, match="cannot be written: Read-only"):
        means(tmp_path / "a", n_sims=7)
