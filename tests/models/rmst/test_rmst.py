"""Restricted mean survival with Cox and logistic nuisance models."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import from_r, numerical_influence, repeat_subjects, split_rows, weekly_trial

import recurrent as rc
from recurrent._core.inference.resampling import case_weights

R = from_r("rmst")
ROTTERDAM = rc.datasets.load("rotterdam")
FORMULA = "Surv(time, status) ~ trt"
COVARIATES = {
    "propensity": "~ age + nodes",
    "censoring": "~ age + factor(grade)",
    "outcome": "~ age + nodes + log1p(pgr)",
}
ROLES = {
    "km": [],
    "ipcw_km": ["censoring"],
    "iptw_km": ["propensity"],
    "iptw_ipcw_km": ["propensity", "censoring"],
    "bj": ["outcome"],
    "iptw_bj": ["propensity", "outcome"],
    "g_formula": ["outcome"],
    "aiptw_aipcw": ["propensity", "censoring", "outcome"],
}
VARIANTS = {method: {"method": method} for method in ROLES} | {
    "unnormalised": {"method": "iptw_bj", "normalize": False},
    "normalised": {"method": "aiptw_aipcw", "normalize": True},
    "single": {"method": "aiptw_aipcw", "by_arm": False},
    "truncated": {"method": "aiptw_aipcw", "truncate": 0.45},
    "truncated km": {"method": "iptw_ipcw_km", "truncate": 0.45},
}
FOLDED = {f"folded {method}": {"method": method, "folds": 3, "seed": 1} for method in ("aiptw_aipcw", "iptw_ipcw_km")}
N = 240


def cohort(n=N, seed=1, arms=3):
    """Confounded arms and informative censoring, on tied times that include 0."""
    rng = np.random.default_rng(seed)
    x, z = rng.normal(size=n), rng.random(n)
    trt = (0.4 * np.arange(arms) * x[:, None] + rng.gumbel(size=(n, arms))).argmax(axis=1)
    death, loss = rng.exponential(8 * np.exp(0.3 * trt - 0.5 * x)), rng.exponential(12 * np.exp(0.4 * x - z + 0.5))
    times = {"time": np.round(2 * np.minimum(death, loss)) / 2, "status": (death <= loss).astype(int)}
    rest = {"id": np.arange(n), "site": np.arange(n) % 30, "w": rng.uniform(0.5, 2, n)}
    return pd.DataFrame({**times, "trt": trt, "x": x, "z": z, **rest})


DATA = cohort()


def fit(data=DATA, formula=FORMULA, **options):
    adjust = {} if options.get("method", "km") == "km" else {"adjust": "~ x + z"}
    return rc.rmst(formula, data, **({"tau": [7, 3.2]} | adjust | options))


def numbers(result):
    return result.tidy()[["estimate", "std_error"]].to_numpy()


def on_rotterdam(method, **options):
    formulas = {role: COVARIATES[role] for role in ROLES[method]}
    return rc.rmst(FORMULA, ROTTERDAM, tau=2000, method=method, **formulas, **options)


@pytest.mark.filterwarnings("ignore:The weights", "ignore:The arms differ")
@pytest.mark.parametrize("name", R["means"])
def test_means_agree_with_r(name):
    special = {"unnormalized": ("iptw_bj", {"normalize": False}), "single": ("g_formula", {"by_arm": False})}
    method, options = special.get(name, (name, {}))
    assert_allclose(on_rotterdam(method, **options).arms["estimate"], R["means"][name], rtol=1e-8)


def test_kaplan_meier_has_greenwoods_errors():
    result = rc.rmst("Surv(time, status) ~ grade + trt", ROTTERDAM, tau=2000)
    for column in ("estimate", "std_error"):
        assert_allclose(result.arms[column], R["km"][column], rtol=1e-9)
        assert_allclose(result.at([400, 2000])[column], R["km_at"][column], rtol=1e-9)
    assert "Greenwood" in str(result.summary())


def test_a_small_case_by_hand():
    # The curve is 3/4 from 1 and 3/8 from 3, and ends at 0.
    data = pd.DataFrame({"time": [1, 2, 3, 5], "status": [1, 0, 1, 1]})
    arms = rc.rmst("Surv(time, status) ~ 1", data, tau=5).arms
    assert_allclose(arms[["estimate", "std_error"]].iloc[0], [3.25, np.sqrt(2.25**2 / 12 + 0.75**2 / 2)])


@pytest.mark.parametrize("name", VARIANTS | FOLDED)
def test_influence_values_are_derivatives(name):
    fitted, subjects = fit(weights="w", **(VARIANTS | FOLDED)[name])._fitted, range(0, N, 23)
    numerical = numerical_influence(lambda w: fitted.estimator.fit(w).values, N, subjects, step=1e-4)
    assert_allclose(fitted.estimate.influence[subjects], numerical, rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize("method", ["iptw_ipcw_km", "aiptw_aipcw"])
def test_a_curves_errors_come_from_its_derivatives(method):
    data = cohort(60, seed=3, arms=2)

    def heights(weights):
        return fit(data, method=method, adjust="~ x", tau=5, weights=weights).at([1, 5])

    numerical = numerical_influence(lambda w: heights(w)["estimate"].to_numpy(), 60, range(60), step=1e-4)
    assert_allclose(heights(np.ones(60))["std_error"], np.linalg.norm(numerical, axis=0), rtol=1e-5)


@pytest.mark.parametrize("name", VARIANTS)
def test_a_replicate_is_a_refit(name):
    counts = case_weights(np.arange(N), 7, 1)
    refit = fit(repeat_subjects(DATA, counts), **VARIANTS[name])
    assert_allclose(fit(**VARIANTS[name]).bootstrap(2, seed=7).replicates.loc[1], numbers(refit)[:, 0], rtol=1e-7)
    assert_allclose(numbers(fit(weights=counts, **VARIANTS[name]))[:, 0], numbers(refit)[:, 0], rtol=1e-7)


@pytest.mark.parametrize("name", VARIANTS | FOLDED)
def test_the_area_under_each_curve_is_its_estimate(name):
    result = fit(**(VARIANTS | FOLDED)[name])
    areas = [np.diff(c["time"]) @ c["estimate"].to_numpy()[:-1] for _, c in result.curves.groupby("arm")]
    assert_allclose(areas, result.arms.query("time == 7")["estimate"], rtol=1e-10)
    assert_allclose(result.at(7)["estimate"], result.curves.query("time == 7")["estimate"], rtol=1e-10)


@pytest.mark.parametrize("name", ["km", "aiptw_aipcw", *FOLDED])
def test_the_tables_arrangement_changes_nothing(name):
    options, rng = (VARIANTS | FOLDED)[name], np.random.default_rng(0)
    clustered = {"formula": FORMULA + " | cluster(site)", "id": "id"}
    shuffled = DATA.sample(frac=1, random_state=1).assign(id=rng.permutation(N), site=lambda d: -d["site"])
    for how in ({}, clustered):
        assert_allclose(numbers(fit(shuffled, **how, **options)), numbers(fit(**how, **options)), rtol=1e-8)
    rescaled = fit(DATA.assign(time=DATA["time"] / 365.25), tau=np.array([7, 3.2]) / 365.25, **options)
    assert_allclose(rescaled.arms["std_error"] * 365.25, fit(**options).arms["std_error"], rtol=1e-8)


def test_start_stop_rows_count_from_their_origin():
    data = DATA.query("time > 0")
    rows = split_rows(data.assign(start=100.0, stop=data["time"] + 100))
    split = fit(rows, "Surv(start, stop, status) ~ trt | cluster(id)", method="aiptw_aipcw", tau=107)
    whole = fit(data, method="aiptw_aipcw", tau=7)
    assert_allclose(numbers(split), numbers(whole), rtol=1e-8)
    assert_allclose(split.time_lost["estimate"], whole.time_lost["estimate"], rtol=1e-8)


def test_several_horizons_are_separate_fits():
    both = fit(method="aiptw_aipcw").tidy()
    assert_allclose(numbers(fit(method="aiptw_aipcw", tau=3.2)), both.query("time == 3.2")[["estimate", "std_error"]])


def test_without_censoring_every_unadjusted_method_is_the_mean():
    data = DATA.assign(status=1)
    means = np.minimum(data["time"], 7).groupby(data["trt"]).mean()
    for method in set(ROLES) - {"km", "g_formula"}:
        assert_allclose(fit(data, tau=7, method=method, adjust="~ 1").arms["estimate"], means, rtol=1e-9)


def test_three_arms_have_a_multinomial_propensity():
    data = DATA.assign(group=(DATA["x"] > 0).astype(int) + (DATA["x"] > 1))
    result = fit(data, method="iptw_km", adjust="~ factor(group)")
    shares = data.groupby(["group", "trt"])["x"].transform("size") / data.groupby("group")["x"].transform("size")
    assert_allclose(result.weights["propensity"], shares, rtol=1e-8)
    assert_allclose(result.balance["after"], 0, atol=1e-8)


def test_time_lost():
    result = fit(tau=7, subset="trt < 2")
    lost, se = 7 - result.arms["estimate"].to_numpy(), result.arms["std_error"].to_numpy()
    ratio = lost[1] / lost[0]
    assert list(result.contrasts["contrast"]) == ["difference", "ratio"]
    assert_allclose(result.time_lost["estimate"], [*lost, lost[1] - lost[0], ratio])
    assert_allclose(result.time_lost["std_error"], [*se, np.hypot(*se), ratio * np.hypot(*(se / lost))])


def test_diagnostics_and_truncation():
    data = DATA.query("trt < 2")
    result = fit(data, tau=7, method="iptw_ipcw_km", truncate=0.4)
    table, known = result.weights, (data["status"] == 1) | (data["time"] >= 7)
    assert_allclose(table["weight"], known / table["propensity"].clip(0.4) / table["uncensored"].clip(0.4))
    assert_allclose(result.overlap["min_uncensored"], table[known].groupby("arm")["uncensored"].min())
    assert f"{(table['propensity'] < 0.4).sum()} propensities" in str(result.summary())
    assert_allclose(numbers(fit(data, tau=7, method="iptw_ipcw_km", truncate=2.5)), numbers(result))
    x = data.groupby("trt")["x"]
    assert_allclose(result.balance["before"][0], x.mean().diff()[1] / np.sqrt(x.var(ddof=0).mean()))


def test_an_arm_without_deaths_lives_to_tau():
    data = DATA.assign(status=DATA["status"] * (DATA["trt"] > 0))
    for method in ("km", "g_formula", "aiptw_aipcw"):
        result = fit(data, tau=7, method=method)
        assert_allclose(result.arms[["estimate", "std_error"]].iloc[0], [7, 0], atol=1e-12)
        assert "time lost" in str(result.summary())


@pytest.mark.filterwarnings("ignore:The weights")
@pytest.mark.parametrize("wrong", [{"outcome": "~ z"}, {"censoring": "~ z", "propensity": "~ z"}])
def test_one_right_side_is_enough(wrong):
    rng, n = np.random.default_rng(5), 6000
    x, z = rng.uniform(-1.5, 1.5, (2, n))
    trt = rng.random(n) < 1 / (1 + np.exp(-x))
    death, loss = rng.exponential(np.exp(0.5 * trt - x)), rng.exponential(3 * np.exp(-0.7 * x))
    data = pd.DataFrame({"time": np.minimum(death, loss), "status": death < loss, "trt": trt, "x": x, "z": z})
    means = np.exp(np.array([[0], [0.5]]) - np.linspace(-1.5, 1.5, 2001))
    truth = (means * -np.expm1(-1.5 / means)).mean(axis=1)
    arms = fit(data, tau=1.5, method="aiptw_aipcw", **wrong).arms
    assert (np.abs(arms["estimate"] - truth) < 3 * arms["std_error"]).all()
    assert (np.abs(fit(data, tau=1.5).arms["estimate"] - truth) > 6 * arms["std_error"]).all()


@pytest.mark.filterwarnings("ignore:The weights")
def test_no_matrix_of_subjects_by_times_is_held():
    data = cohort(6000, arms=2)
    data["time"] += np.linspace(0, 0.4, len(data))
    fit(method="aiptw_aipcw")
    tracemalloc.start()
    fit(data, tau=7, method="aiptw_aipcw")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 15e6  # one arm's matrix would take 70 MB


def test_results_pickle_and_plot():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    original = fit(method="aiptw_aipcw", folds=5, seed=1)
    result = pickle.loads(pickle.dumps(original))
    assert result.to_html() == original.to_html()
    assert_allclose(result.plot().get_lines()[0].get_ydata(), result.curves.query("arm == 0")["estimate"])
    assert [ax.get_title() for ax in result.plot_diagnostics()] == ["Overlap", "Balance", "Censoring"]
    assert len(fit(method="ipcw_km").plot_diagnostics()) == 1
    pyplot.close("all")
    with pytest.raises(rc.RecurrentError, match="no weights"):
        fit().plot_diagnostics()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"tau": 1000}, "largest allowed"),
        ({"tau": 0}, "after the start"),
        ({"method": "aipw"}, "aiptw_aipcw"),
        ({"method": "causal_survival_forest"}, "call of its own"),
        ({"method": "iptw_bj", "adjust": None, "outcome": "~ x"}, "propensity model"),
        ({"method": "bj", "adjust": "~ x * trt"}, "defines the arms"),
        ({"method": "bj", "adjust": ["x"]}, "takes a formula"),
        ({"method": "iptw_km", "normalize": False}, "normalize"),
        ({"method": "iptw_km", "truncate": 0.7}, "truncate"),
        ({"method": "iptw_km", "folds": 1000}, "folds=1000"),
        ({"method": "iptw_km", "learners": "lasso"}, "forest"),
        ({"method": "iptw_km", "learners": {"treatment": "forest"}}, "keys"),
        ({"method": "iptw_km", "learners": {"propensity": 3}}, "predict_proba"),
        ({"method": "iptw_km", "learners": "forest", "folds": 1}, "at least 2"),
        ({"formula": FORMULA + " + strata(site)"}, "strata"),
        ({"data": DATA.assign(time=DATA["time"] - 1)}, "negative"),
        ({"data": weekly_trial(), "formula": "Surv(start, stop, event) ~ 1 | cluster(id)"}, "first event"),
    ],
)
def test_bad_input_is_refused(options, words):
    with pytest.raises(rc.RecurrentError, match=words):
        fit(**options)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"adjust": "~ x"}, "ignores adjust="),
        ({"method": "g_formula", "adjust": "~ x + I(2 * x)"}, "collinear"),
        ({"method": "iptw_km", "data": DATA.assign(z=(DATA["trt"] == 0) & (DATA["x"] > 0))}, "do not overlap"),
        ({"method": "iptw_km", "data": DATA.assign(z=DATA["z"] + 0.5 * DATA["trt"] * (DATA["id"] > 3))}, "positivity"),
    ],
)
def test_doubts_are_voiced(options, words):
    with pytest.warns(rc.RecurrentWarning) as caught:
        fit(**options)
    assert any(words in str(warning.message) for warning in caught)


def test_only_the_covariates_in_use_drop_rows():
    data = DATA.assign(z=DATA["z"].mask(DATA["id"] < 5))
    assert "5 rows (missing z)" in str(fit(data, method="bj").summary())
    assert "no rows" in str(fit(data, method="bj", outcome="~ x").summary())
