import numpy as np
import pandas as pd
import pytest
from support import EVENT, STATUS, weekly_trial
from workflow import MODELS, WITH_TERMS, R, agree, model, table, thin

import recurrent as rc

TRIAL, NEW = weekly_trial(), [1, 6, 11]
TERMS = "trt + x | cluster(id)"


@pytest.mark.parametrize("name", MODELS)
def test_fitted_values_are_rs(name):
    fit, r, _ = model(name)
    agree(thin(fit.predict(kind="expected")), r["expected"])
    agree(thin(fit.predict()), r["lp"])


@pytest.mark.parametrize("name", MODELS)
def test_the_baseline_is_rs(name):
    fit, r, _ = model(name)
    agree(thin(fit.baseline()["time"]), r["baseline_time"])
    agree(thin(fit.baseline()["estimate"]), r["baseline"])


@pytest.mark.parametrize("name", WITH_TERMS)
def test_new_rows_are_rs(name):
    fit, r, data = model(name)
    new = data.iloc[NEW]
    agree(fit.predict(new, kind="terms"), r["new_terms"])
    agree(fit.predict(new, std_error=True), r["new_lp"])
    agree(fit.predict(new, kind="risk", reference="sample"), r["new_sample"])
    assert fit.predict(new).index.equals(new.index)


@pytest.mark.parametrize("name", WITH_TERMS)
def test_expected_counts_of_new_rows_are_rs(name):
    fit, r, data = model(name)
    agree(fit.predict(data.iloc[NEW], kind="expected"), r["new_expected"])


@pytest.mark.parametrize("name", WITH_TERMS)
def test_survival_curves_are_rs(name):
    fit, r, data = model(name)
    columns = ["estimate", "std_error", "conf_low", "conf_high"]
    agree(fit.predict_survival(data.iloc[NEW], times=r["times"])[columns], r["survival"])
    agree(rc.survfit(fit, data.iloc[NEW]).at(r["times"])[columns], r["survival"])


def test_term_effects_are_termplots():
    data = table("lung")
    fit = rc.coxph("Surv(time, status) ~ ns(age, df = 3) + sex", data)
    agree(fit.term_effects(data, "age")[["value", "estimate", "std_error"]], R["termplot"])
    with pytest.raises(rc.RecurrentError, match="same rows"):
        fit.term_effects(data.head(50))


def test_pwp_predicts_as_the_stratified_cox_model():
    data = table("cgd")
    response, new = "Surv(tstart, tstop, status) ~ ", data[data["enum"] == 2].head(3)
    fit = rc.pwp(response + "age + steroids + strata(sex) | cluster(id)", data, max_strata=3, by_event="age")
    cox = rc.coxph(response + "steroids + age:factor(third) + strata(sex, third) + cluster(id)", data)
    agree(fit.predict(), cox.predict())
    for kind in ("lp", "expected"):
        agree(fit.predict(new, kind=kind, event_number=2), cox.predict(new, kind=kind))
    agree(fit.predict_survival(new, times=300, event_number=2), cox.predict_survival(new, times=300))


def test_the_first_stratum_of_wlw_is_the_time_to_the_first_event():
    first = TRIAL[TRIAL.groupby("id")["event"].cumsum() - TRIAL["event"] == 0]
    fit, cox = rc.wlw(EVENT + TERMS, TRIAL, max_events=3, by_event=True), rc.coxph(EVENT + TERMS, first)
    new = TRIAL.iloc[[0, 20]]
    agree(fit.predict_survival(new, times=[2, 5], event_number=1), cox.predict_survival(new, times=[2, 5]))


@pytest.mark.parametrize(
    ("call", "options"),
    [
        (rc.lwyy, {}),
        (rc.negbin, {}),
        (rc.negbin, {"method": "ml"}),
        (rc.negbin, {"baseline": "constant"}),
        (rc.poisson, {}),
    ],
)
def test_the_baseline_and_the_risk_make_the_mean(call, options):
    ties = {"ties": "breslow"} if call is rc.lwyy else {}
    fit = call(EVENT + "trt + x + offset(w) + strata(z) | cluster(id)", TRIAL, **options, **ties)
    new = pd.DataFrame({"trt": [0, 1], "x": [0, 0.5], "w": [0, 1], "z": 1, "start": 0, "stop": 7, "event": 0})
    mean, base = fit.predict_mean(new, times=7)["estimate"], fit.baseline(7).set_index("stratum")["estimate"].iloc[1]
    agree(base * np.exp([0, fit.params["trt"] + 0.5 * fit.params["x"] + 1]), mean)
    agree(fit.predict(new, kind="expected"), mean)
    for kind in ("lp", "expected"):
        agree(fit.predict(kind=kind), fit.predict(TRIAL, kind=kind))


def test_means_with_death():
    fit = rc.ghosh_lin(STATUS + TERMS, TRIAL, terminal=2)
    agree(fit.baseline([3, 9])["estimate"], fit.predict_mean({"trt": [0], "x": [0]}, times=[3, 9])["estimate"])
    fixed = rc.mean_regression(STATUS + TERMS, TRIAL, time=8, terminal=2)
    agree(fixed.predict(kind="expected"), fixed.predict(TRIAL.drop_duplicates("id"), kind="expected"))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: rc.pwp(EVENT + TERMS, TRIAL).predict_mean(TRIAL, times=2), "no mean count"),
        (lambda: rc.pwp(EVENT + TERMS, TRIAL).predict(TRIAL), "event_number"),
        (lambda: rc.pwp(EVENT + TERMS, TRIAL).predict(TRIAL, event_number=50), "largest allowed"),
        (lambda: rc.pwp(EVENT + TERMS, TRIAL, timescale="gap").predict(TRIAL, kind="expected"), "gap time"),
        (lambda: rc.wlw(EVENT + TERMS, TRIAL, max_events=2, by_event=True).predict(), "several events"),
        (lambda: rc.lwyy(EVENT + TERMS, TRIAL).predict_survival(TRIAL), "predict_mean"),
        (lambda: rc.lwyy(EVENT + TERMS, TRIAL).predict(TRIAL[["trt", "x"]], kind="expected"), "Surv"),
        (lambda: model("cluster")[0].predict(table("cgd").assign(treat="other")), "other"),
        (lambda: model("counts")[0].predict(table("lung").iloc[NEW].drop(columns="sex")), "strata"),
        (lambda: model("efron")[0].predict_survival(table("lung").iloc[NEW], times=99), "largest allowed"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(rc.RecurrentError, match=words):
        call()
