"""`coxph` with `frailty()`."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import EVENT, from_r, numerical_influence, repeat_subjects, weekly_trial

import recurrent as rc

R = from_r("frailty")
RATS = pd.DataFrame(R["rats"]).assign(rat=np.arange(300))
CGD = rc.datasets.load("cgd").assign(k=lambda data: 1 + data["enum"] % 3)
LITTERS = "Surv(time, status) ~ rx + frailty(litter)"
TRIAL = weekly_trial(60, seed=3).assign(pair=lambda data: data["id"] // 2, v=lambda data: 1 + data["start"] % 3 / 2)
ALIKE = pd.DataFrame({"g": np.repeat(np.arange(30), 3), "status": np.tile([1, 1, 0], 30)}).assign(
    time=np.tile([1, 5, 9], 30) + np.random.default_rng(0).random(90), x=np.random.default_rng(1).normal(size=90)
)


@pytest.mark.parametrize("name", R["cases"])
def test_agrees_with_r(name):
    want = R["cases"][name]
    data = {"rats": RATS, "cgd": CGD}[want["data"]]
    fit = rc.coxph(want["formula"], data, ties=want["ties"], weights=want["weights"])
    for attribute in ("params", "bse", "dispersion"):
        assert_allclose(getattr(fit, attribute), want[attribute], rtol=1e-5)
    assert_allclose(fit.frailties["log_frailty"].iloc[:12], want["log_frailty"], atol=2e-5)
    assert_allclose(fit.residuals().iloc[:12], want["martingale"], atol=2e-5)
    assert_allclose((data["status"] - fit.predict(kind="expected")).iloc[:12], want["martingale"], atol=2e-5)
    assert np.ptp(fit.predict(reference="sample").iloc[:12] - want["lp"]) < 2e-5
    if want["weights"] is None:
        assert_allclose(fit.llf, want["llf"], rtol=1e-9)
        assert_allclose(fit.bse, want["sparse_bse"], rtol=0.015)
    if "theta" not in want["formula"]:
        assert_allclose(fit.dispersion_test().statistic, 2 * (want["llf"] - want["cox_llf"]), rtol=1e-6)


def test_one_subjects_rows_with_breslow_ties_are_the_negative_binomial_model():
    fit = rc.coxph(EVENT + "trt + marker + frailty(id)", TRIAL, ties="breslow", robust=True)
    same = rc.negbin(EVENT + "trt + marker | cluster(id)", TRIAL, method="ml")
    for name in ("params", "bse", "dispersion", "dispersion_bse"):
        assert_allclose(getattr(fit, name), getattr(same, name), rtol=1e-6)
    assert_allclose(fit.baseline([3, 8])["estimate"], same.baseline([3, 8])["estimate"], rtol=1e-6)
    plain = rc.coxph(fit.formula, TRIAL, ties="breslow")
    model_based = rc.negbin(same.formula, TRIAL, method="ml", robust=False)
    assert_allclose(plain.dispersion_conf_int(), model_based.dispersion_conf_int(), rtol=1e-6)


def test_a_weight_counts_copies_of_a_row_within_its_group():
    fit = rc.coxph(LITTERS, RATS, weights="k", ties="breslow")
    copies = rc.coxph(LITTERS, RATS.loc[RATS.index.repeat(RATS["k"])], ties="breslow")
    for name in ("params", "bse", "dispersion", "llf"):
        assert_allclose(getattr(fit, name), getattr(copies, name), rtol=1e-7)
    assert "copies" in str(fit.summary())


def test_weighted_efron_frailties_solve_the_penalised_score_equations():
    formula = "Surv(tstart, tstop, status) ~ treat + "
    fit = rc.coxph(formula + "frailty(id, theta=0.7)", CGD, weights="k")
    cox = rc.coxph(formula + "offset(w)", CGD.assign(w=CGD["id"].map(fit.frailties["log_frailty"])), weights="k")
    assert_allclose(fit.params, cox.params, rtol=1e-7)
    scores = cox.residuals(weighted=True).groupby(CGD["id"]).sum()
    assert_allclose(scores, (fit.frailties["frailty"] - 1) / 0.7, atol=1e-6)


@pytest.mark.parametrize(
    ("terms", "options"),
    [
        ("trt + marker + frailty(pair)", {}),
        ("trt + strata(z) + offset(x / 3) + frailty(id)", {"weights": "v"}),
        ("trt + x + frailty(pair, theta=0.5)", {"ties": "breslow"}),
        ("frailty(id)", {}),
    ],
)
def test_influence_values_are_derivatives_in_the_groups_weights(terms, options):
    fit = rc.coxph(EVENT + terms, TRIAL, **options)
    fitted, groups = fit._fitted, range(0, 30, 9)
    numerical = numerical_influence(lambda w: fitted.estimator.fit(w).values, len(fit.frailties), groups, step=1e-4)
    assert fit.dispersion > 0
    assert_allclose(fitted.estimate.influence[groups], numerical, rtol=1e-5, atol=1e-7)


def test_the_derivatives_at_a_variance_of_zero_are_their_limits():
    at_zero, near = (rc.coxph(LITTERS, RATS)._fitted.estimator for _ in range(2))
    at_zero.theta, near.theta = 0.0, 1e-5
    limit, point = at_zero.fit().point, near.fit().point
    assert_allclose(limit.score, point.score, rtol=1e-3, atol=1e-6)
    assert_allclose(limit.information, point.information, rtol=1e-3)
    assert_allclose(limit.residuals(), point.residuals(), atol=1e-3)


def test_resampling_takes_whole_groups():
    fit, counts = rc.coxph(EVENT + "trt + x + frailty(id)", TRIAL), np.random.default_rng(0).integers(0, 3, 60)
    refit = rc.coxph(fit.formula, repeat_subjects(TRIAL, counts))
    replicate = fit._fitted.estimator.fit(counts.astype(float), start=fit._fitted.estimate)
    assert_allclose(replicate.values, [*refit.params, refit.dispersion], rtol=1e-6)
    few = RATS[RATS["litter"].isin(RATS.query("status == 1")["litter"].unique()[:6]) | (RATS["litter"] > 96)]
    fit = pickle.loads(pickle.dumps(rc.coxph(LITTERS, few)))
    left_out = np.array([rc.coxph(LITTERS, few[few["litter"] != g]).params["rx"] for g in fit.frailties.index])
    assert_allclose(fit.small_sample(progress=False).bse, left_out.std() * np.sqrt(len(left_out) - 1), rtol=1e-5)
    assert "values of litter" in str(fit.bootstrap(3, seed=1).summary())


def test_the_leverage_correction_is_near_the_jackknife():
    fit = rc.coxph(EVENT + "trt + x + marker + frailty(id, theta=0.5)", TRIAL[TRIAL["id"] < 30], robust=True)
    leverage, jackknife = (fit.small_sample(method=method, progress=False).bse for method in ("leverage", "jackknife"))
    assert (leverage > fit.bse).all()
    assert_allclose(leverage, jackknife, rtol=0.05)


def test_a_variance_of_zero_is_said_plainly():
    fit, cox = rc.coxph("Surv(time, status) ~ x + frailty(g)", ALIKE), rc.coxph("Surv(time, status) ~ x", ALIKE)
    assert fit.dispersion == 0 and fit.dispersion_test().p_value == 1 and (fit.frailties["frailty"] == 1).all()
    assert_allclose([*fit.params, *fit.bse, fit.llf], [*cox.params, *cox.bse, cox.llf])
    assert "estimated at 0" in str(fit) and "estimated at 0" in str(fit.summary())


def test_order_labels_and_missing_groups():
    data = RATS.assign(litter=("L" + RATS["litter"].astype(str)).mask(RATS["rat"] < 3)).sample(frac=1, random_state=0)
    fit, same = rc.coxph(LITTERS, data), rc.coxph(LITTERS, RATS, subset="litter > 1")
    assert_allclose(fit.residuals().sort_index(), same.residuals(), atol=1e-7)
    assert_allclose(fit.predict().sort_index(), same.predict(), atol=1e-7)
    assert_allclose(fit.frailties.loc["L7"], same.frailties.loc[7])
    assert "3 rows (missing litter)" in str(fit.summary())


def test_new_rows_have_a_frailty_of_one():
    fit, new = rc.coxph(LITTERS, RATS), pd.DataFrame({"rx": [0, 1], "time": 90, "status": 0})
    hazard = fit.baseline(90)["estimate"].iloc[0] * np.exp(fit.params["rx"] * new["rx"])
    assert_allclose(fit.predict(new, kind="survival"), np.exp(-hazard))
    assert_allclose(fit.predict(new, std_error=True)["std_error"], [0, fit.bse["rx"]])
    assert_allclose(fit.predict() - fit.predict(RATS), RATS["litter"].map(fit.frailties["log_frailty"]))


def test_clusters_hold_whole_groups():
    formula = EVENT + "trt + frailty(id)"
    by_group = rc.coxph(formula, TRIAL, robust=True).influence
    by_pair = by_group.groupby(by_group.index // 2).sum()
    assert_allclose(rc.coxph(formula + " + cluster(pair)", TRIAL).bse, np.linalg.norm(by_pair))
    pairs = EVENT + "trt + frailty(pair)"
    assert_allclose(rc.coxph(pairs + " + cluster(id)", TRIAL).bse, rc.coxph(pairs, TRIAL, robust=True).bse)
    with pytest.raises(rc.RecurrentError, match="cuts across"):
        rc.coxph(pairs + " + cluster(site)", TRIAL)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.predict_survival({"rx": [1]}), "no curves"),
        (lambda fit: fit.predict_mean({"rx": [1]}, times=50), "no curves"),
        (lambda fit: rc.survfit(fit, {"rx": [1]}), "no curves"),
        (lambda fit: fit.residuals("dfbeta"), "fit.influence"),
        (lambda fit: fit.predict(std_error=True), "Pass the table as new"),
        (lambda fit: rc.coxph(LITTERS, RATS, weights=RATS["k"] * 1e9), "Divide the weights"),
        (lambda fit: rc.coxph(LITTERS, RATS.assign(litter=1)), "several groups"),
        (lambda fit: rc.coxph(LITTERS[:-1] + ", theta=1)", RATS).dispersion_test(), "Remove theta="),
    ],
)
def test_what_is_not_computed_is_refused(call, message):
    with pytest.raises(rc.RecurrentError, match=message):
        call(rc.coxph(LITTERS, RATS))


def test_negbin_sends_overlapping_groups_here_and_says_whose_frailty_it_fits():
    formula = "Surv(time, status) ~ rx + cluster(litter)"
    with pytest.raises(rc.RecurrentError, match=r"coxph with frailty\(group\)"):
        rc.negbin(formula, RATS, method="ml")
    said = " ".join(str(rc.negbin(formula, RATS, method="ml", id="rat").summary()).split())
    assert "each subject's own" in said and "coxph with frailty(litter)" in said
