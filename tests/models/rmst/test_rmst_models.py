"""Time-varying censoring weights, Weibull and stratified models, and differences in survival."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import from_r, numerical_influence, repeat_subjects

import recurrent as rc
from recurrent._core.inference.resampling import case_weights

pytestmark = pytest.mark.filterwarnings("ignore:The weights", "ignore:The arms differ")
FORMULA, N, TAU = "Surv(time, status) ~ trt", 160, 6
WEIBULL = {"outcome_model": "weibull", "censoring_model": "weibull"}
VARYING, STRATA = {"method": "robins_finkelstein"}, {"adjust": "~ x + strata(s)"}
VARIANTS = {
    "varying": VARYING,
    "varying, truncated": VARYING | STRATA | {"propensity": "~ x", "truncate": 0.45},
    "varying, folded": VARYING | {"censoring_model": "weibull", "folds": 2, "seed": 1},
    "fixed": STRATA | {"method": "iptw_ipcw_km", "censoring_model": "weibull"},
    "stratified": STRATA | {"method": "aiptw_aipcw", "censoring": "~ x + strata(id %% 3)"},
    "weibull": STRATA | WEIBULL | {"method": "aiptw_aipcw", "by_arm": False},
}


def cohort():
    """Deaths and censorings are tied, with each other and with tau."""
    rng = np.random.default_rng(4)
    x, s = rng.normal(size=N), rng.integers(0, 2, N)
    death, loss = rng.exponential(8 * np.exp(-0.5 * x)), rng.exponential(12 * np.exp(0.5 * x - 0.4 * s))
    times = {"time": np.ceil(2 * np.minimum(death, loss)) / 2, "status": 1 * (death <= loss)}
    return pd.DataFrame(times | {"trt": 1 * (rng.logistic(size=N) < 0.3 * x), "x": x, "s": s, "id": np.arange(N)})


DATA = cohort()


def fit(data=DATA, **options):
    return rc.rmst(FORMULA, data, **({"tau": TAU, "adjust": "~ x"} | options))


def direct_area(arm, weight, floor):
    arm = arm.assign(y=np.minimum(arm["time"], TAU), lost=1 * ((arm["status"] == 0) & (arm["time"] < TAU)))
    risk = np.exp(rc.coxph("Surv(y, lost) ~ x", arm, ties="breslow").params["x"] * arm["x"])
    area, height, hazard, last = 0, 1, 0, 0
    for s in np.unique(arm["y"]):
        at_risk, now = arm["y"] >= s, arm["time"] == s
        w = weight / np.maximum(np.exp(-risk * hazard), floor)
        area, last = area + height * (s - last), s
        height *= 1 - w[now & (arm["status"] == 1)].sum() / w[at_risk].sum()
        hazard += arm["lost"][now].sum() / risk[at_risk].sum()
    return area


@pytest.mark.parametrize("options", [{}, {"propensity": "~ x", "truncate": 0.45}])
def test_time_varying_weights_agree_with_a_direct_version(options):
    result, floor = fit(**VARYING, **options), options.get("truncate", 0)
    weight = 1 / np.maximum(fit(method="iptw_km").weights["propensity"].to_numpy(), floor) if options else np.ones(N)
    expected = [direct_area(arm, weight[arm.index], floor) for _, arm in DATA.groupby("trt")]
    assert_allclose(result.arms["estimate"], expected, rtol=1e-8)


def test_weights_that_are_the_same_for_all_give_kaplan_meier():
    weighted, plain = fit(**VARYING, adjust="~ 1"), fit(adjust=None)
    assert_allclose(weighted.arms[["estimate", "std_error"]], plain.arms[["estimate", "std_error"]], rtol=1e-9)


@pytest.mark.parametrize(
    ("name", "options", "tolerance"),
    [
        ("g_formula", {"method": "g_formula", "outcome_model": "weibull"}, 1e-7),
        (
            "g_formula_strata",
            {"method": "g_formula", "outcome_model": "weibull", "outcome": "~nodes+strata(old)"},
            1e-7,
        ),
        ("bj", {"method": "bj", "outcome_model": "weibull"}, 1e-7),
        ("ipcw_km", {"method": "ipcw_km", "censoring_model": "weibull"}, 1e-8),
        ("cox_strata", {"method": "g_formula", "outcome": "~ nodes + strata(old)"}, 1e-8),
    ],
)
def test_models_agree_with_survreg_and_coxph(name, options, tolerance):
    data = rc.datasets.load("rotterdam").assign(old=lambda d: 1 * (d["age"] > 55))
    result = fit(data, tau=2000, adjust="~ nodes + old", **options)
    assert_allclose(result.arms["estimate"], from_r("rmst_models")[name], rtol=tolerance)


@pytest.mark.parametrize("name", VARIANTS)
def test_influence_values_are_derivatives(name):
    fitted, subjects = fit(weights=1 + DATA["id"] % 4 / 3, **VARIANTS[name])._fitted, range(0, N, 37)
    numerical = numerical_influence(lambda w: fitted.estimator.fit(w).values, N, subjects, step=1e-4)
    assert_allclose(fitted.estimate.influence[subjects], numerical, rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize("name", ["varying, truncated", "weibull"])
def test_replicates_curves_and_corrections(name):
    result, refit = (
        fit(**VARIANTS[name]),
        fit(repeat_subjects(DATA, case_weights(np.arange(N), 7, 1)), **VARIANTS[name]),
    )
    assert_allclose(result.bootstrap(2, seed=7).replicates.loc[1], refit.tidy()["estimate"], rtol=1e-6)
    areas = [np.diff(c["time"]) @ c["estimate"].to_numpy()[:-1] for _, c in result.curves.groupby("arm")]
    assert_allclose(areas, result.arms["estimate"], rtol=1e-10)
    corrected, plain = result.small_sample().difference(3), result.difference(3)
    assert 1 < (corrected["std_error"] / plain["std_error"]).item() < 1.2
    assert 10 < corrected["df"].item() < N


@pytest.mark.slow
def test_a_difference_allows_for_the_covariance_between_arms():
    result = fit(method="g_formula")
    model = result._model.heights_at(np.array([2.0, 5.0]))
    numerical = numerical_influence(lambda w: np.diff(model.fit(w).values)[::2], N, range(N), step=1e-4)
    difference, heights = result.difference([2, 5]), result.at([2, 5])["estimate"].to_numpy()
    assert_allclose(difference["estimate"], heights[2:] - heights[:2])
    assert_allclose(difference["std_error"], np.linalg.norm(numerical, axis=0), rtol=1e-5)
    assert_allclose(difference["conf_low"], difference["estimate"] - 1.959964 * difference["std_error"], atol=1e-6)


def test_strata_in_the_propensity_are_intercepts():
    assert_allclose(*(fit(method="iptw_km", adjust=f"~ x + {f}(s)").arms["estimate"] for f in ("strata", "factor")))


def test_refusals_and_their_remedies():
    instant, lopsided = DATA.assign(time=DATA["time"] - 0.5), DATA.assign(s=DATA["s"] * DATA["trt"])
    with pytest.raises(rc.RecurrentError, match=r"no death at time 0.*outcome_model='cox'"):
        fit(instant, method="g_formula", outcome_model="weibull")
    fit(instant, method="g_formula", outcome_model="cox")
    with pytest.raises(rc.RecurrentError, match=r"no subjects with trt = 0 in stratum.*Merge strata"):
        fit(lopsided, method="g_formula", **STRATA)
    fit(lopsided.assign(s=0), method="g_formula", **STRATA)
    short = DATA.assign(s=1 * ((DATA["time"] <= 3) & (DATA["status"] == 0)))
    with pytest.warns(rc.RecurrentWarning, match="ends before tau.*lower tau"):
        fit(short, method="g_formula", **STRATA)
    fit(short, method="g_formula", tau=2, **STRATA)
    with pytest.raises(rc.RecurrentError, match="both choose"):
        fit(method="bj", outcome_model="weibull", learners="forest")
    with pytest.warns(rc.RecurrentWarning, match="ignores outcome_model="):
        fit(**VARYING, outcome_model="weibull")
    with pytest.raises(rc.RecurrentError, match="two or more arms"):
        rc.rmst("Surv(time, status) ~ 1", DATA, tau=TAU).difference(2)
