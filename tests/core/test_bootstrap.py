import joblib
import numpy as np
import pytest
from calls import ARMS, CALLS
from numpy.testing import assert_allclose
from support import EVENT, weekly_trial

import recurrent as rc
from recurrent._core.inference.resampling import case_weights

DATA = weekly_trial(300)


@pytest.mark.parametrize(
    "name", ["lwyy", "negbin ipw", "ghosh_lin", "aumcf adjusted", "while_alive", "marginal_mean doubly"]
)
@pytest.mark.slow
def test_bootstrap_errors_agree_with_the_sandwich(name):
    fit = CALLS[name](DATA)
    boot = fit.bootstrap(300, seed=1)
    assert_allclose(boot.bse, fit.tidy()["std_error"], rtol=0.15)  # the Monte Carlo error alone is 4%
    assert_allclose(boot.conf_int(0.1), np.quantile(boot.replicates, [0.05, 0.95], axis=0).T)


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_the_seed_alone_decides_the_numbers(backend):
    fit = CALLS["lwyy ipw"](DATA)
    alone = fit.bootstrap(12, seed=5).replicates
    with joblib.parallel_config(backend=backend):
        assert fit.bootstrap(12, seed=5, n_jobs=2).replicates.equals(alone)
    assert not fit.bootstrap(12, seed=6).replicates.equals(alone)
    unseeded = fit.bootstrap(3)
    assert fit.bootstrap(3, seed=unseeded.seed).replicates.equals(unseeded.replicates)


def test_whole_clusters_are_resampled():
    fit = rc.lwyy(EVENT + "trt + x | cluster(site)", DATA, id="id", ties="breslow")
    counts = case_weights(np.arange(7), 3, 0)
    refit = rc.lwyy(EVENT + "trt + x | cluster(id)", DATA, weights=counts[DATA["site"]], ties="breslow")
    assert_allclose(fit.bootstrap(2, seed=3).replicates.loc[0], refit.params, rtol=1e-7)


def test_failed_replicates_are_counted_and_reported():
    only = DATA.loc[DATA["event"] == 1, "id"].iloc[0]
    fit = rc.lwyy(EVENT + "trt + rare | cluster(id)", DATA.assign(rare=DATA["id"] == only))
    with pytest.warns(rc.RecurrentWarning, match="replicates failed"):
        boot = fit.bootstrap(40, seed=1)
    absent = [b for b in range(40) if case_weights(np.arange(300), 1, b)[only] == 0]
    assert boot.n_failed == len(absent) > 0
    assert boot.replicates.index.tolist() == [b for b in range(40) if b not in absent]
    assert f"{len(absent)} replicates" in str(boot.summary())


def test_ctrl_c_stops_the_run(monkeypatch):
    fit, calls = rc.lwyy(EVENT + "trt | cluster(id)", DATA), []

    def interrupt(*arguments, **options):
        calls.append(1)
        raise KeyboardInterrupt

    monkeypatch.setattr(fit._fitted.estimator, "fit", interrupt)
    with pytest.raises(KeyboardInterrupt):
        fit.bootstrap(1000, seed=1)
    assert len(calls) == 1


def test_a_long_run_shows_its_progress(monkeypatch, capsys):
    monkeypatch.setattr("recurrent._core.inference.parallel._QUIET_SECONDS", 0)
    curves = rc.mcf(ARMS, DATA, terminal=2)
    boot = curves.bootstrap(5, times=6, seed=1)
    assert "bootstrap" in capsys.readouterr().err
    assert_allclose(boot.params[:2], curves.at(6)["estimate"])


def test_p_values_count_the_replicates_beyond_the_null():
    boot = rc.lwyy(EVENT + "z + x | cluster(id)", DATA).bootstrap(39, seed=1)
    below = (boot.replicates < 0).sum()
    assert 0 == below["x"] < below["z"] < 39
    assert_allclose(boot.pvalues, [(min(below["z"], 39 - below["z"]) + 1) / 20, 1 / 20])
    assert boot.tidy().columns.tolist() == ["term", "estimate", "std_error", "conf_low", "conf_high", "p_value"]
    assert "0.0500" in str(boot.summary())


def test_a_ratio_is_tested_against_1_a_difference_against_0_and_an_arm_not_at_all():
    boot = rc.aumcf(ARMS.replace("trt", "z"), DATA, terminal=2, tau=8).bootstrap(39, seed=1)
    lower = (boot.replicates["arm 1"] < boot.replicates["arm 0"]).sum()
    assert 0 < lower < 39
    assert_allclose(boot.pvalues, [np.nan, np.nan, *[(min(lower, 39 - lower) + 1) / 20] * 2])
    alone = rc.aumcf(ARMS.replace("trt", "1"), DATA, terminal=2, tau=8).bootstrap(5, seed=1)
    assert "p-values" not in str(alone)
