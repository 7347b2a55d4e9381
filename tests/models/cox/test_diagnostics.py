import numpy as np
import pandas as pd
import pytest
from support import EVENT, STATUS, SWITCH, weekly_trial
from workflow import WITH_TERMS, R, agree, model, table, thin

import recurrent as rc

TRIAL = weekly_trial()
TERMS = "trt + x | cluster(id)"


@pytest.mark.parametrize("name", WITH_TERMS)
def test_cox_zph_is_rs(name):
    fit, r, _ = model(name)
    for transform, expected in r["zph"].items():
        agree(rc.cox_zph(fit, transform=transform).table, expected)
    agree(rc.cox_zph(fit, transform=np.log).table, r["zph"]["log"])
    agree(rc.cox_zph(fit, terms=False).table, r["zph_columns"])
    agree(thin(rc.cox_zph(fit).residuals.groupby("time").sum()), r["zph_y"])


@pytest.mark.parametrize("name", [name for name in WITH_TERMS if R["models"][name]["anova"]])
def test_anova_is_rs(name):
    fit, r, _ = model(name)
    found, expected = rc.anova(fit).table, np.array(r["anova"], dtype=float)
    agree(found.iloc[:, :3], expected[:, :3])
    agree(found["p_value"], np.where(expected[:, 2] > 0, expected[:, 3], np.nan))


def test_anova_keeps_weights_and_offsets():
    terms = ["offset(o)", "offset(o) + age", "offset(o) + age + sex"]
    fits = [rc.coxph(f"Surv(time, status) ~ {t}", table("lung"), weights="k") for t in terms]
    agree(rc.anova(fits[-1]).table["loglik"], [fit.llf for fit in fits])
    agree(rc.anova(fits[-1]).table, rc.anova(*fits).table)


def test_nested_fits():
    small, large = (rc.coxph(f"Surv(time, status) ~ {t}", table("lung")) for t in ("age", "ns(age, df = 3) + sex"))
    agree(rc.anova(small, large).table, R["nested"])
    with pytest.raises(rc.RecurrentError, match="same rows"):
        rc.anova(small, rc.coxph("Surv(time, status) ~ age + wt.loss", table("lung")))
    with pytest.warns(rc.RecurrentWarning, match="different offsets"):
        rc.anova(rc.coxph("Surv(time, status) ~ offset(age / 50)", table("lung")), small)


@pytest.mark.parametrize("call", [rc.lwyy, rc.pwp, lambda f, d: rc.ghosh_lin(f.replace(EVENT, STATUS), d, terminal=2)])
def test_a_robust_anova_is_made_of_wald_tests(call):
    def fit(terms):
        return call(f"{EVENT}{terms} | cluster(id)", TRIAL)

    both, found = fit("x + factor(site)"), rc.anova(fit("x + factor(site)"))
    agree(found.table["statistic"], [fit("x").wald_test().statistic, both.wald_test("factor(site)").statistic])
    assert "Wald" in str(found)
    curved = fit("x + I(x^2) + I(x^3)").wald_test(["I(x^2)", "I(x^3)"])
    agree(rc.anova(fit("x"), fit("poly(x, 3)")).table.iloc[1], [curved.statistic, 2, curved.p_value])
    with pytest.raises(rc.RecurrentError, match="not nested"):
        rc.anova(fit("trt"), both)
    with pytest.raises(rc.RecurrentError, match="different offsets"):
        rc.anova(fit("x + offset(w)"), both)


def test_cox_zph_of_pwp_is_that_of_the_stratified_model():
    data, response = table("cgd"), "Surv(tstart, tstop, status) ~ "
    found = rc.cox_zph(rc.pwp(response + "age | cluster(id)", data, max_strata=3, by_event=True), terms=False)
    direct = rc.cox_zph(rc.coxph(response + "age:factor(third) + strata(third)", data), terms=False)
    agree(found.table, direct.table)
    assert (found.residuals.notna().sum(axis=1) == 1).all() and "cumulative_residuals" in str(found)
    with pytest.raises(rc.RecurrentError, match="cumulative_residuals"):
        rc.cox_zph(rc.ghosh_lin(STATUS + TERMS, TRIAL, terminal=2))


def test_cumulative_residuals_match_the_formula_of_lin_wei_yang_and_ying():
    fit = rc.lwyy(EVENT + "x | cluster(id)", TRIAL, ties="breslow")
    at_risk, events = (
        TRIAL.assign(one=1).pivot(index="id", columns="stop", values=v).fillna(0).to_numpy() for v in ("one", "event")
    )
    x = TRIAL.groupby("id")["x"].first().to_numpy()[:, None]
    risk = at_risk * np.exp(fit.params["x"] * x)
    centred, expected = x - (risk * x).sum(0) / risk.sum(0), risk * events.sum(0) / risk.sum(0)
    scores, information = np.cumsum(centred * (events - expected), 1), np.cumsum((centred**2 * expected).sum(0))
    spread = np.linalg.norm(scores[:, -1])
    influence = (scores - scores[:, -1:] * information / information[-1]) / spread
    draws = np.random.default_rng(3).standard_normal((300, len(x))) @ influence
    check = fit.cumulative_residuals(300, seed=3)
    agree(check.process["x"].iloc[:-1], scores.sum(0)[:-1] / spread)
    # The draws are a finite step along the multipliers, so they match the derivative to first order.
    assert np.abs(check._process.paths[:, :, 0] - draws[:50]).mean() < 0.03 * np.abs(draws).mean()
    direct = np.mean(np.abs(draws).max(1) >= np.abs(scores.sum(0) / spread).max())
    assert check.table.loc["x", "p_value"] == pytest.approx(direct, abs=0.02)


def test_cumulative_residuals_find_an_effect_that_reverses():
    data = weekly_trial(200)
    fading = data.assign(event=data["event"] * ((data["stop"] <= 4) == (data["trt"] == 1)))
    p = rc.lwyy(EVENT + TERMS, fading).cumulative_residuals(99).table["p_value"]
    assert p["trt"] == p["GLOBAL"] == 0.01 and p["x"] > 0.05


def test_cumulative_residuals_with_estimated_weights_are_seeded():
    weights = rc.ipw(SWITCH + "marker | cluster(id)", TRIAL)
    for fit in (rc.lwyy(EVENT + TERMS, TRIAL, weights=weights), rc.ghosh_lin(STATUS + TERMS, TRIAL, terminal=2)):
        first, again = fit.cumulative_residuals(30), fit.cumulative_residuals(30)
        pd.testing.assert_frame_equal(first.table, again.table)
        assert np.abs(first.process.iloc[-1]).max() < 1e-6 and np.abs(first._process.paths[:, -1]).max() < 1e-2
