"""`rmst(...).small_sample()`, against refits on reduced tables and hat matrices written out."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import recurrent as rc

METHODS = ["km", "ipcw_km", "iptw_km", "iptw_ipcw_km", "bj", "iptw_bj", "g_formula", "aiptw_aipcw"]
N = 60


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(4)
    x, subject = rng.normal(size=N), np.arange(N)
    death, censor = rng.exponential(2 * np.exp(0.4 * x)), rng.exponential(3, N)
    columns = {"time": np.minimum(death, censor), "status": (death < censor).astype(int), "x": x}
    return pd.DataFrame(columns | {"trt": subject % 2, "id": subject, "site": subject % 5})


def fit(data, method, unit="id", **options):
    options |= {} if method == "km" else {"adjust": "~ x"}
    return rc.rmst(f"Surv(time, status) ~ trt | cluster({unit})", data, tau=1.5, method=method, id="id", **options)


@pytest.mark.parametrize("method", METHODS)
def test_jackknife_is_refits_without_each_cluster(data, method):
    result = fit(data, method, "site").small_sample(method="jackknife")
    refits = [fit(data[data["site"] != site], method) for site in range(5)]
    for table in (lambda r: r.tidy()[:3], lambda r: r.time_lost[:3], lambda r: r.at([0.5, 1.0])):
        values = [table(refit)["estimate"] for refit in refits]
        assert_allclose(table(result)["std_error"], 2 * np.std(values, axis=0), rtol=1e-4)
        assert (table(result)["df"] == 3).all()


@pytest.mark.parametrize("method", METHODS)
def test_leverage_is_that_of_the_weighted_regression(data, method):
    plain, arms, x = fit(data, method), np.eye(2)[data["trt"]], data[["x"]].to_numpy()
    slopes = [arms * x] if method in ("g_formula", "aiptw_aipcw") else [x] * ("iptw" in method)
    design, weight = np.hstack([arms, *slopes]), np.ones(N)
    if "ipcw_km" in method:
        weight = plain.weights["weight"].to_numpy()
    elif "iptw" in method:
        weight = 1 / plain.weights["propensity"].to_numpy()
    hat = weight * np.diag(design @ np.linalg.inv(design.T * weight @ design) @ design.T)
    errors = np.linalg.norm(plain.influence.to_numpy() / (1 - hat[:, None]), axis=0)
    assert_allclose(plain.small_sample(method="leverage").tidy()["std_error"], errors, rtol=1e-5)


def test_time_lost_and_heights_follow_the_correction(data):
    plain = fit(data, "km")
    result = plain.small_sample()
    for before, after in [(plain.time_lost[:3], result.time_lost[:3]), (plain.at(1.0), result.at(1.0))]:
        assert_allclose(after["std_error"], before["std_error"] * 30 / 29)
        assert_allclose(after["conf_high"] - after["estimate"], stats.t.isf(0.025, after["df"]) * after["std_error"])
    assert_allclose(result.wald_test().p_value, result.contrasts["p_value"][0])
    assert "df" not in plain.time_lost


@pytest.mark.filterwarnings("ignore::recurrent.RecurrentWarning")
def test_learners_give_what_is_valid(data):
    learners = {"propensity": pytest.importorskip("sklearn.linear_model").LogisticRegression()}
    options = {"learners": learners, "folds": 2, "seed": 1}
    resampled = fit(data, "iptw_km", n_boot=4, **options)
    for call in (resampled.small_sample, lambda: resampled.influence):
        with pytest.raises(rc.RecurrentError, match="aiptw_aipcw"):
            call()
    assert "small_sample()" not in str(resampled.summary())
    assert_allclose(resampled.wald_test().p_value, resampled.contrasts["p_value"][0])
    assert_allclose(
        resampled.margin_test(1, alternative="two-sided").tidy()["p_value"], resampled.contrasts["p_value"][1]
    )
    bare = fit(data, "iptw_km", n_boot=0, **options)
    for call in (bare.wald_test, lambda: bare.margin_test(1)):
        with pytest.raises(rc.RecurrentError, match="n_boot"):
            call()
    robust = fit(data, "aiptw_aipcw", **options)
    with pytest.raises(rc.RecurrentError, match="leverage"):
        robust.small_sample(method="jackknife")
    assert (robust.small_sample(method="leverage").arms["std_error"] > robust.arms["std_error"]).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::recurrent.RecurrentWarning")
def test_a_causal_forest_corrects_its_average_alone(data):
    pytest.importorskip("econml.grf")
    options = {"tau": 1.5, "adjust": "~ x", "learners": None, "folds": 2, "trees": 100, "min_leaf": 5, "seed": 1}
    forest = rc.causal_survival_forest("Surv(time, status) ~ trt", data, **options)
    with pytest.raises(rc.RecurrentError, match="leverage"):
        forest.small_sample(method="jackknife")
    result = forest.small_sample()
    assert (result.arms["std_error"] > forest.arms["std_error"]).all()
    with pytest.warns(rc.RecurrentWarning, match="average effects alone"):
        result.predict(data[:2])


@pytest.mark.parametrize(("method", "usual"), [("iptw_km", "leverage"), ("aiptw_aipcw", "jackknife")])
def test_the_default_follows_the_method(data, method, usual):
    assert usual in str(fit(data, method, "site").small_sample().summary())
