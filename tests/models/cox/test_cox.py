import direct
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm
from support import EVENT, from_r, numerical_influence, untied, weekly_trial

import recurrent as rc

R = from_r("models")
ROWS = "Surv(tstart, tstop, status) ~ "
CGD = rc.datasets.load("cgd").assign(w=lambda d: 0.5 + d["id"] % 7 / 4 + d["tstart"] / 300, k=lambda d: 1 + d["id"] % 3)
MONTHS = CGD.assign(tstart=np.ceil(CGD["tstart"] / 45), tstop=np.ceil(CGD["tstop"] / 45)).query("tstop > tstart")
LUNG = rc.datasets.load("lung")
CASES = {
    "plain": (rc.lwyy, ROWS + "treat + age | cluster(id)", CGD, {}),
    "weighted": (rc.lwyy, ROWS + "treat * sex + log(weight) | cluster(id)", CGD, {"weights": "w"}),
    "strata_offset": (rc.lwyy, ROWS + "treat + age + offset(height / 100) | strata(hos.cat) + cluster(id)", CGD, {}),
    "late_entry_gaps": (
        rc.lwyy,
        "Surv(tstart + id %% 5, tstop, status) ~ treat + enum | cluster(id)",
        CGD,
        {"subset": "tstop - tstart > 5"},
    ),
    "centre": (rc.lwyy, ROWS + "treat + age | cluster(center)", CGD, {"id": "id"}),
    "heavy_ties": (rc.lwyy, ROWS + "treat + age | cluster(id)", MONTHS, {"weights": "w"}),
    "andersen_gill": (rc.coxph, ROWS + "treat + age", CGD, {}),
    "whole_weights": (rc.coxph, ROWS + "treat + age", CGD, {"weights": "k"}),
    "repeated_id": (rc.coxph, ROWS + "treat + age", CGD, {"id": "id"}),
    "right_censored": (rc.coxph, "Surv(time, status) ~ age + sex + wt.loss", LUNG, {}),
    "fractional_weights": (rc.coxph, "Surv(time, status) ~ age + sex", LUNG, {"weights": LUNG["age"] / 60}),
    "initial": (rc.coxph, "Surv(time, status) ~ age + sex", LUNG, {"init": [0.01, -0.2], "robust": True}),
    "pwp_total": (rc.pwp, ROWS + "treat + age | cluster(id)", CGD, {"max_strata": 3}),
    "pwp_gap": (rc.pwp, ROWS + "treat + age + strata(sex) | cluster(id)", CGD, {"timescale": "gap"}),
    "pwp_by_event": (rc.pwp, ROWS + "age + weight | cluster(id)", CGD, {"max_strata": 2, "by_event": "age"}),
    "wlw": (rc.wlw, ROWS + "treat + age | cluster(id)", CGD, {"max_events": 3}),
    "wlw_by_event": (rc.wlw, ROWS + "age | cluster(id)", CGD, {"max_events": 3, "by_event": True}),
}


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("case", CASES)
@pytest.mark.filterwarnings("ignore:subset= chooses")
def test_agrees_with_r(case, ties):
    estimator, formula, data, options = CASES[case]
    fit, expected = estimator(formula, data, ties=ties, **options), R[ties][case]
    for name in ("params", "bse", "naive_bse", "llf"):
        assert_allclose(getattr(fit, name), expected[name], rtol=1e-6, err_msg=name)
    assert_allclose(fit.tests["statistic"].iloc[: len(expected["tests"])], expected["tests"], rtol=1e-6)


def test_p_values_and_aic_follow_from_rs_fit():
    fit, expected = rc.lwyy(ROWS + "treat + age | cluster(id)", CGD), R["efron"]["plain"]
    assert_allclose(fit.pvalues, 2 * norm.sf(np.abs(expected["params"]) / expected["bse"]), rtol=1e-6)
    assert_allclose(fit.aic, 4 - 2 * expected["llf"], rtol=1e-6)


def test_model_based_cumulative_hazard_agrees_with_r():
    found = rc.coxph(ROWS + "treat + age", CGD).predict_mean({"treat": ["placebo"], "age": [12]}, times=[100, 300])
    for name, expected in R["cumulative_hazard"].items():
        assert_allclose(found[name], expected, rtol=1e-6)


def test_three_subjects_on_paper():
    # L = r / (2r + 1) * 1 / (r + 1), whose maximum is at r^2 = 1/2.
    data = pd.DataFrame({"time": [1, 2, 3], "status": [1, 1, 0], "x": [1, 0, 1]})
    fit, r = rc.coxph("Surv(time, status) ~ x", data), 0.5**0.5
    assert_allclose(fit.params, np.log(r))
    assert_allclose(fit.llf, np.log(r / (2 * r + 1) / (r + 1)))
    assert_allclose(fit.bse**-2, 2 * r / (2 * r + 1) ** 2 + r / (r + 1) ** 2)


def test_a_tie_on_paper():
    # Two of three fail together. Breslow: r / (r + 2)^2, so r = 2. Efron: r / ((r + 2)(r + 3) / 2), so r^2 = 6.
    data = pd.DataFrame({"time": [1, 1, 2], "status": [1, 1, 0], "x": [1, 0, 0]})
    assert_allclose(rc.coxph("Surv(time, status) ~ x", data, ties="breslow").params, np.log(2))
    assert_allclose(rc.coxph("Surv(time, status) ~ x", data).params, np.log(6) / 2)


def test_equal_follow_up_gives_the_ratio_of_counts_and_its_empirical_variance():
    counts = {0: np.array([0, 1, 5]), 1: np.array([1, 2, 0, 1])}
    rows = [
        (f"{trt}-{i}", trt, k, k + 1, int(k < n))
        for trt, arm in counts.items()
        for i, n in enumerate(arm)
        for k in range(6)
    ]
    fit = rc.lwyy(
        EVENT + "trt | cluster(id)", pd.DataFrame(rows, columns=["id", "trt", "start", "stop", "event"]), ties="breslow"
    )
    assert_allclose(fit.params, np.log(1 / 2))
    assert_allclose(fit.bse**2, sum(n.var() / len(n) / n.mean() ** 2 for n in counts.values()))


def test_table_3_of_the_omitted_covariates_paper():
    data, formula = rc.datasets.load("rhdnase"), EVENT + "trt | cluster(id)"
    for fit, published in (
        (rc.lwyy(formula, data), [-0.271, 0.124]),
        (rc.pwp(formula, data, max_strata=4), [-0.234, 0.108]),
    ):
        assert_allclose([fit.params["trt"], fit.bse["trt"]], published, atol=0.007)


@pytest.mark.parametrize("size", [40.0, 300.0, 5000.0])
def test_a_huge_risk_score_leaves_no_trace(size):
    data = untied(weekly_trial(40))
    data["huge"] = size * data["stop"].between(5, 6.5) * (data["id"] == 3)
    x = data[["trt", "x"]].to_numpy()
    fit = rc.lwyy(EVENT + "trt + x + offset(huge) | cluster(id)", data, ties="breslow")
    assert_allclose(
        fit.params, direct.solve(lambda b: direct.cox_score(data, x, b, data["huge"].to_numpy()), 2), rtol=1e-8
    )
    numerical = numerical_influence(lambda w: fit._fitted.estimator.fit(w).values, 40, range(6))
    assert_allclose(fit.influence[:6], numerical, atol=1e-8)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_risk_scores_may_drift_beyond_the_range_of_floats(ties):
    data = weekly_trial()
    drifting = rc.lwyy(EVENT + "trt + x + offset(400 * stop) | cluster(id)", data, ties=ties)
    plain = rc.lwyy(EVENT + "trt + x | cluster(id)", data, ties=ties)
    assert_allclose([drifting.params, drifting.bse], [plain.params, plain.bse], rtol=1e-8)


def test_an_outlier_that_meets_no_event_time_changes_nothing():
    data = weekly_trial()
    idle = data.iloc[[0]].assign(id=999, start=0.2, stop=0.4, event=0, x=1e6)
    with_outlier, plain = (rc.lwyy(EVENT + "trt + x | cluster(id)", d) for d in (pd.concat([data, idle]), data))
    assert_allclose([with_outlier.params, with_outlier.bse], [plain.params, plain.bse], rtol=1e-7)


def test_a_code_for_missing_taken_as_a_number_still_converges():
    data = weekly_trial().assign(x=lambda d: -d["x"])
    quiet = data.groupby("id")["event"].sum().idxmin()
    coded = data.assign(x=data["x"].where(data["id"] != quiet, 99_999_999))
    found, expected = (rc.lwyy(EVENT + "trt + x | cluster(id)", d) for d in (coded, data[data["id"] != quiet]))
    assert_allclose([found.params, found.bse], [expected.params, expected.bse], rtol=1e-7)


def test_a_far_start_is_rescued_by_step_halving():
    fit = rc.coxph("Surv(time, status) ~ age + sex + wt.loss", LUNG, init=[1, 8, -0.5])
    assert_allclose(fit.params, R["efron"]["right_censored"]["params"], rtol=1e-6)


def test_a_rare_covariate_in_a_large_table_is_not_called_infinite():
    rng = np.random.default_rng(3)
    data = pd.DataFrame({"time": rng.exponential(size=100_000), "status": 1, "rare": np.arange(100_000) < 2})
    assert rc.coxph("Surv(time, status) ~ rare", data).converged


def test_many_columns_agree_with_the_direct_score():
    data, rng = untied(weekly_trial(150)), np.random.default_rng(0)
    x = pd.DataFrame(rng.normal(size=(len(data), 60))).add_prefix("v")
    fit = rc.lwyy(EVENT + " + ".join(x) + " | cluster(id)", data.join(x), ties="breslow")
    assert_allclose(direct.cox_score(data, x.to_numpy(), fit.params.to_numpy()), 0, atol=1e-8)


def test_a_weight_of_zero_removes_the_row_from_efrons_ties():
    data = weekly_trial().assign(w=lambda d: d["w"] * (d.index % 5 > 0))
    zeroed, removed = (rc.lwyy(EVENT + "trt + x | cluster(id)", d, weights="w") for d in (data, data[data["w"] > 0]))
    assert_allclose([zeroed.params, zeroed.bse], [removed.params, removed.bse], rtol=1e-8)


def test_gap_time_runs_on_through_rows_and_gaps():
    data = untied(weekly_trial()).query("event == 1 or index % 6 != 3")
    previous = data["stop"].where(data["event"] == 1).groupby(data["id"]).ffill().groupby(data["id"]).shift().fillna(0)
    by_hand = data.assign(start=data["start"] - previous, stop=data["stop"] - previous)
    by_hand["k"] = data.groupby("id")["event"].cumsum() - data["event"]
    expected = rc.coxph(EVENT + "trt + marker + strata(k) + cluster(id)", by_hand)
    found = rc.pwp(EVENT + "trt + marker | cluster(id)", data, timescale="gap")
    assert_allclose([found.params, found.bse], [expected.params, expected.bse], rtol=1e-8)


def test_the_summary_says_what_was_computed():
    fit = rc.lwyy(ROWS + "treat + age | cluster(id)", CGD.assign(age=CGD["age"].where(CGD.index != 5)))
    text = str(fit.summary())
    for words in (
        "LWYY", "Efron", "128 subjects, 202 rows, 75 events", "1 row (missing age)", "rate ratio", "se(coef)",
        "robust se", "treat = placebo", "robust (sandwich)", "robust score",
    ):  # fmt: skip
        assert words in text
    assert len(repr(fit).splitlines()) <= 7 and "1 row (missing age)" in repr(fit)
    assert "model-based" in str(rc.coxph(ROWS + "treat", CGD).summary())


def test_hypotheses_in_every_spelling():
    fit = rc.lwyy(ROWS + "treat + age + hos.cat | cluster(id)", CGD)
    b, v = fit.params.to_numpy(), fit.cov_params().to_numpy()
    assert_allclose(fit.wald_test("hos.cat").statistic, b[2:] @ np.linalg.solve(v[2:, 2:], b[2:]))
    c = np.array([1, -2, 0, 0, 0])
    for spelling in ("treat[T.rIFN-g] = 2 * age", "treat - 2*age", {"treat[T.rIFN-g]": 1, "age": -2}, c):
        assert_allclose(fit.wald_test(spelling).statistic, (c @ b) ** 2 / (c @ v @ c))
    assert_allclose(fit.contrast(c)[["estimate", "std_error"]], [[c @ b, np.sqrt(c @ v @ c)]])
    with pytest.raises(rc.RecurrentError, match="coefficients"):
        fit.wald_test("weight = 0")


def test_hypotheses_are_read_as_people_write_them():
    fit = rc.coxph("Surv(time, status) ~ age * sex + ns(wt.loss,df=2)", rc.datasets.load("lung"))
    b, v, unit = fit.params.to_numpy(), fit.cov_params().to_numpy(), np.eye(5)
    for text, matrix, target in [
        ("age = sex = 0", unit[:2], 0),
        ("age == sex == age:sex", unit[[0, 1]] - unit[[1, 4]], 0),
        ("age = -2.5e-2, -sex = 1E0", unit[:2], [-0.025, -1]),
        ("age - 1 = -2 * sex", unit[:1] + 2 * unit[1], 1),
        ("sex = log(0.8)", unit[1:2], np.log(0.8)),
        ("(age + sex) / 2 = age:sex * -3", (unit[:1] + unit[1]) / 2 + 3 * unit[4], 0),
        ("ns(wt.loss, df = 2)", unit[2:4], 0),
        ("sex:age", unit[4:], 0),
    ]:
        found, departure = fit.wald_test(text), matrix @ b - target
        assert found.df == len(matrix)
        assert_allclose(found.statistic, departure @ np.linalg.solve(matrix @ v @ matrix.T, departure))
    for text in ("age * sex", "age >= 0", "age / 0", "age = 1e999", "age =", "1 = 1", "", "()", "age = log(sex)"):
        with pytest.raises(rc.RecurrentError, match="coefficients"):
            fit.wald_test(text)


def test_weights_and_subsets_may_be_expressions():
    lung, formula = rc.datasets.load("lung"), "Surv(time, status) ~ sex"
    found = rc.coxph(formula, lung, weights="1 / age", subset="complete.cases(wt.loss, meal.cal)")
    whole = lung.dropna(subset=["wt.loss", "meal.cal"])
    assert_allclose(found.params, rc.coxph(formula, whole, weights=1 / whole["age"]).params)
    assert_allclose(found.predict({"sex": 2}), found.predict(pd.DataFrame({"sex": [2]})))
