"""The linear working model, the warning that recommends it, and `small_sample()` with working regressions."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import STATUS, weekly_trial

import recurrent as rc

DATA = weekly_trial(120)
ARMS = STATUS + "trt | cluster(id)"
SUBJECTS = DATA.groupby("id").first()


def mean(data=DATA, formula=ARMS, **options):
    return rc.marginal_mean(formula, data, **{"terminal": 2, "time": 9} | options)


def area(data=DATA, formula=ARMS, **options):
    return rc.aumcf(formula, data, **{"terminal": 2, "tau": 9} | options)


def complete_trial(n, seed, *, log_linear=False):
    """Everyone is followed to time 1, so that Z is the count. `prior` is an earlier count with the same frailty."""
    rng = np.random.default_rng(seed)
    frailty, trt, x = rng.exponential(size=n), np.arange(n) % 2, rng.normal(size=n)
    prior = rng.poisson(2 * frailty)
    count = rng.poisson(2 * 0.7**trt * (np.exp(0.15 * prior) if log_linear else frailty))
    subjects = pd.DataFrame({"trt": trt, "prior": prior, "x": x, "count": count})
    subject = np.repeat(np.arange(n), count)
    rows = pd.DataFrame({"id": np.r_[subject, np.arange(n)], "stop": np.r_[rng.random(len(subject)), np.ones(n)]})
    rows = rows.assign(status=(rows["stop"] < 1).astype(int)).sort_values(["id", "stop"], ignore_index=True)
    rows["start"] = rows.groupby("id")["stop"].shift(fill_value=0)
    return rows.join(subjects, on="id"), subjects


@pytest.mark.parametrize("by_arm", [True, False])
@pytest.mark.parametrize("method", ["augmented", "g_formula"])
def test_the_linear_model_is_least_squares(method, by_arm):
    rows, subjects = complete_trial(80, 1)
    found = mean(
        rows, time=1, terminal=None, adjust="~ x + prior", working_model="linear", method=method, by_arm=by_arm
    )
    x, y, trt = np.c_[np.ones(80), subjects[["x", "prior"]]], subjects["count"].to_numpy(), subjects["trt"].to_numpy()
    for arm in (0, 1):
        own = trt == arm
        design, used = (x, own) if by_arm else (np.c_[x, ~own], np.ones(80, dtype=bool))
        h = x @ np.linalg.lstsq(design[used], y[used], rcond=None)[0][:3]
        assert_allclose(found.arms["estimate"][arm], h.mean())
        pull = own / own.sum()
        if method == "g_formula":
            target = np.append(x.mean(axis=0), [] if by_arm else [0])
            pull = used * (design @ np.linalg.solve(design[used].T @ design[used], target))
        residual = y - design @ np.linalg.lstsq(design[used], y[used], rcond=None)[0]
        assert_allclose(found.influence.iloc[:, arm], pull * residual + (h - h.mean()) / 80, atol=1e-12)


def test_the_linear_g_formula_has_the_influence_of_the_censoring_weights():
    options = {"adjust": "~ x + z", "working_model": "linear"}
    augmented, averaged = mean(**options), mean(**options, method="g_formula")
    assert_allclose(averaged.arms["estimate"], augmented.arms["estimate"])
    # With one binary covariate both models are saturated, and so are the same estimator.
    linear, log_linear = (mean(adjust="~ z", working_model=kind, method="g_formula") for kind in ("linear", "ipcw"))
    assert_allclose(linear.influence, log_linear.influence, atol=1e-10)


def test_a_log_linear_model_that_overshoots_draws_a_warning_whose_remedy_works():
    rows, options = complete_trial(600, 2)[0], {"time": 1, "terminal": None, "adjust": "~ x + prior"}
    for working_model in ("ipcw", "ghosh_lin"):
        with pytest.warns(rc.RecurrentWarning, match="'prior' is skewed.*working_model='linear'"):
            hurt = mean(rows, working_model=working_model, **options)
    assert mean(rows, working_model="linear", **options).contrasts["std_error"][0] < hurt.contrasts["std_error"][0]


@pytest.mark.filterwarnings("error")
def test_a_skewed_covariate_that_is_log_linear_draws_none():
    for seed in range(10):
        found = mean(complete_trial(300, seed, log_linear=True)[0], time=1, terminal=None, adjust="~ prior")
        assert "skewed" not in str(found.summary())


def test_the_leverage_correction_of_the_linear_model_divides_residuals_by_one_less_the_hat():
    rows, subjects = complete_trial(60, 3)
    found = mean(rows, time=1, terminal=None, adjust="~ x + prior", working_model="linear")
    x, y, deviations = np.c_[np.ones(60), subjects[["x", "prior"]]], subjects["count"].to_numpy(), np.zeros((60, 2))
    for arm in (0, 1):
        own = (subjects["trt"] == arm).to_numpy()
        h, hat = x @ np.linalg.pinv(x[own]) @ y[own], np.diag(x[own] @ np.linalg.pinv(x[own]))
        deviations[:, arm] = (h - h.mean()) / 60
        deviations[own, arm] += (y - h)[own] / (1 - hat) / own.sum()
    assert_allclose(found.small_sample(method="leverage").cov_params(), deviations.T @ deviations, rtol=1e-4)


def test_the_leverage_correction_of_the_area_counts_the_covariates_and_the_strata():
    found, trt = area(adjust="~ x + z"), SUBJECTS["trt"].to_numpy()
    size = np.bincount(trt)[trt]
    centred = (SUBJECTS[["x", "z"]] - SUBJECTS.groupby("trt")[["x", "z"]].transform("mean")).to_numpy()
    moves = centred * ((2 * trt - 1) / size)[:, None]
    left = 1 - 1 / size - np.diag(moves @ np.linalg.pinv(moves))
    expected = np.linalg.norm(found.influence.iloc[:, 2] / left)
    assert_allclose(found.small_sample(method="leverage").contrasts["std_error"][0], expected)
    found, size = area(formula=STATUS + "trt + strata(z) | cluster(id)"), SUBJECTS.groupby(["trt", "z"])["x"]
    expected = np.linalg.norm(found.influence.iloc[:, 2] / (1 - 1 / size.transform("size").to_numpy()))
    assert_allclose(found.small_sample(method="leverage").contrasts["std_error"][0], expected)


@pytest.mark.filterwarnings("ignore::recurrent.RecurrentWarning")
@pytest.mark.parametrize(
    ("call", "terms", "options"),
    [
        (area, "trt", {"adjust": "~ x + z"}),
        (area, "trt + strata(z)", {"adjust": "~ x"}),
        (mean, "trt", {"adjust": "~ x + z"}),
        (mean, "trt", {"adjust": "~ x + z", "working_model": "ghosh_lin"}),
        (mean, "trt", {"adjust": "~ x", "working_model": "linear", "by_arm": False, "method": "g_formula"}),
        (mean, "trt", {"adjust": "~ x", "working_model": "linear", "history": "~ n_events + marker", "debias": True}),
    ],
)
def test_the_jackknife_equals_refits_on_reduced_tables(call, terms, options):
    data, formula = DATA.assign(centre=DATA["id"] // 15), STATUS + terms + " | cluster(centre)"
    found = call(data, formula, id="id", **options).small_sample(method="jackknife", progress=False).tidy()
    refits = np.array(
        [call(data[data["centre"] != k], formula, id="id", **options).tidy()["estimate"] for k in range(8)]
    )
    refits[:, 3] = found["estimate"][3] * np.log(refits[:, 3])
    assert_allclose(found["std_error"], np.sqrt(7 * refits.var(axis=0)), rtol=1e-6)


def test_working_regressions_bring_the_advice():
    many = "~ x * z + I(x^2) + I(x^3)"
    for call, options in [
        (mean, {"adjust": many}),
        (mean, {"history": "~ n_events + x + z"}),
        (area, {"adjust": many}),
    ]:
        assert "small_sample()" not in str(call().summary())
        assert "parameters, the intervals are likely to be too short" in str(call(**options).summary())


@pytest.mark.filterwarnings("ignore::recurrent.RecurrentWarning")
def test_as_many_covariates_as_clusters_leave_no_variance():
    data, formula = DATA.assign(centre=DATA["id"] // 30), STATUS + "trt | cluster(centre)"
    with pytest.raises(rc.RecurrentError, match="Adjust for fewer"):
        area(data, formula, id="id", adjust="~ x + z").small_sample()
    assert (area(data, formula, id="id", adjust="~ x").small_sample().contrasts["std_error"] > 0).all()
