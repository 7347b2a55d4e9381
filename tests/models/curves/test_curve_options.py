"""The lesser options of curves, predictions and residuals, against tests/r/curve_options.R."""

from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from support import from_r
from workflow import agree

import recurrent as rc

R = from_r("curve_options")
DATA, NEW, PATH = (pd.DataFrame(R[name]) for name in ("data", "new", "path"))
VALUES = ["estimate", "std_error"]
each_model = pytest.mark.parametrize("r", R["models"], ids=lambda r: r["formula"])


@cache
def cox(formula, weighted=False):
    return rc.coxph(formula, DATA, weights="w" if weighted else None)


@each_model
def test_the_curve_at_the_means_is_rs(r):
    curves = rc.survfit(cox(r["formula"], r["weighted"]))
    agree(curves.at([100, 400])[[*VALUES, "conf_low", "conf_high"]], r["curve"])
    agree(curves.restricted_mean(500)[VALUES], r["rmean"])
    assert "at their means" in str(curves)


@pytest.mark.parametrize("r", R["paths"], ids=lambda r: r["formula"])
def test_curves_along_paths_are_rs(r):
    curves = rc.survfit(cox(r["formula"]), PATH, id="who")
    agree(curves.tidy().query("n_event > 0")[["time", "estimate", "n_risk"]], r["table"])
    ends = curves.at(600, kind="cumhaz", extend=True)
    agree(ends[VALUES], r["delta"])  # R's own errors along a path are not the delta method's
    assert curves.restricted_mean("individual")["tau"].tolist() == [600, 550]
    assert curves.at(0)[["arm", "estimate"]].to_numpy().tolist() == [["b", 1], ["a", 1]]


@each_model
def test_errors_of_terms_are_rs(r):
    fit = cox(r["formula"], r["weighted"])
    for new, expected in ((None, r["fitted"]), (NEW, r["new"])):
        found = fit.predict(new, kind="terms", std_error=True).head(8)
        agree(found["estimate"], expected["terms"]["fit"])
        agree(found["std_error"], expected["terms"]["se.fit"])


@each_model
def test_errors_of_expected_counts_are_the_delta_methods(r):
    fit = cox(r["formula"], r["weighted"])
    agree(fit.predict(NEW, kind="expected", std_error=True), r["delta"])
    agree(
        fit.predict(kind="expected", std_error=True),
        fit.predict(DATA, kind="expected", std_error=True).assign(estimate=fit.predict(kind="expected")),
    )


# With a start time or an offset, R's predict() disagrees with its own survfit().
@pytest.mark.parametrize("kind", ["expected", "survival"])
@pytest.mark.parametrize("r", R["models"][:2], ids=lambda r: r["formula"])
def test_errors_of_expected_counts_are_rs(r, kind):
    fit = cox(r["formula"], r["weighted"])
    agree(fit.predict(NEW, kind=kind, std_error=True).T, list(r["new"][kind].values()))
    agree(fit.predict(kind=kind, std_error=True).head(8)["std_error"], r["fitted"][kind]["se.fit"])


def test_the_error_of_a_late_row_is_that_of_its_path():
    fit = cox(R["paths"][1]["formula"])
    ends = [rc.survfit(fit, NEW[k : k + 1], id="sex").at(NEW["time"][k] - NEW["start"][k]) for k in range(3)]
    agree(fit.predict(NEW, kind="survival", std_error=True), pd.concat(ends)[VALUES])


@each_model
def test_partial_and_collapsed_residuals_are_rs(r):
    fit = cox(r["formula"], r["weighted"])
    agree(fit.residuals("partial").head(8), r["partial"])
    agree(fit.residuals("partial", weighted=True).head(8), r["partial_weighted"])
    for kind, expected in r["collapsed"].items():
        for by in (DATA["ph.ecog"], DATA["ph.ecog"][::-1], DATA["ph.ecog"].to_numpy()):
            agree(fit.residuals(kind, collapse=by), expected)


def test_collapsing_where_rows_were_dropped():
    fit, used = rc.coxph("Surv(time, status) ~ age + cluster(inst)", DATA, subset="age > 60"), DATA.query("age > 60")
    expected = fit.residuals().groupby(used["inst"]).sum()
    for by in ("inst", DATA["inst"], used["inst"], DATA["inst"].to_numpy(), used["inst"].tolist()):
        found = fit.residuals(collapse=by)
        agree(found, expected)
        assert found.index.tolist() == expected.index.tolist()
    for kind, by, words in [
        ("martingale", [1, 2], "one value for each"),
        ("martingale", DATA["inst"].where(DATA["sex"] == 1), "missing values"),
        ("partial", True, "cannot be collapsed"),
        ("schoenfeld", DATA["inst"], "cannot be collapsed"),
    ]:
        with pytest.raises(rc.RecurrentError, match=words):
            fit.residuals(kind, collapse=by)


@pytest.mark.parametrize("r", R["rmeans"], ids=lambda r: r["formula"])
def test_restricted_means_are_rs(r):
    curves = rc.survfit(r["formula"], DATA)
    for name, rmean in {"common": "common", "individual": "individual", "at_365": 365, "at_1500": 1500}.items():
        agree(curves.restricted_mean(rmean, extend=True)[VALUES], r[name])
        agree(curves.summary(rmean=rmean, extend=True).tidy()[["rmean", "rmean_std_error"]], r[name])
    agree(curves.restricted_mean(2)[VALUES].head(1), [[2, 0]])
    assert "Restricted mean" in str(curves.summary(rmean=365)) and "Restricted" not in str(curves.summary(rmean="none"))
    for bad in ("all", True, -1, [1, 2]):
        with pytest.raises(rc.RecurrentError, match="rmean"):
            curves.summary(rmean=bad)


def test_curves_without_intervals():
    plain, bare = (rc.survfit("Surv(time, status) ~ sex", DATA, conf_type=scale) for scale in ("log", "none"))
    for kind in ("survival", "event", "cumhaz"):
        agree(bare.tidy(kind=kind)[VALUES], plain.tidy(kind=kind)[VALUES])
        assert bare.tidy(kind=kind)[["conf_low", "conf_high"]].isna().all(axis=None)
    assert "NaN" not in str(bare.summary(times=100)) and "interval" not in bare.plot().get_ylabel()
    plt.close("all")


@pytest.mark.parametrize("r", R["one_sample"], ids=lambda r: str(r["rho"]))
def test_the_one_sample_test_is_rs(r):
    test = rc.survdiff("Surv(time, status) ~ offset(p)", DATA, rho=r["rho"])
    agree([test.statistic, test.df], [r["statistic"], 1])
    agree(test.table[["observed", "expected"]], [[r["observed"], r["expected"]]])


def test_the_one_sample_test_without_events_and_its_refusals():
    data = DATA.assign(H=-np.log(DATA["p"]))
    agree(rc.survdiff("Surv(time, time < 0) ~ offset(exp(-H))", data).statistic, data["H"].sum())
    assert (
        rc.survdiff("Surv(time, status) ~ offset(p)", data, subset="sex == 1").table["n"].item() == data["male"].sum()
    )
    for terms, words in {"offset(H)": "probabilities", "sex + offset(p)": "no other term"}.items():
        with pytest.raises(rc.RecurrentError, match=words):
            rc.survdiff(f"Surv(time, status) ~ {terms}", data)


@pytest.mark.parametrize(("name", "timefix"), [("fixed", True), ("apart", False)])
def test_timefix_is_rs(name, timefix):
    near = {"time": [0.3, 0.1 + 0.2, 0.5, 0.5 + 1e-12, 0.7, 0.9], "status": [0, 1, 1, 1, 0, 1], "g": [1, 2] * 3}
    curves = rc.survfit("Surv(time, status) ~ 1", near, timefix=timefix)
    agree(curves.tidy()["estimate"], R["timefix"][name]["survival"])
    agree(rc.survdiff("Surv(time, status) ~ g", near, timefix=timefix).statistic, R["timefix"][name]["statistic"])


def test_the_other_cox_models_agree_or_refuse():
    cgd = rc.datasets.load("cgd")
    formula = "Surv(tstart, tstop, status) ~ treat + age + cluster(id)"
    pwp, same = rc.pwp(formula, cgd, max_strata=2), rc.coxph(formula + " + strata(enum > 1)", cgd)
    agree(pwp.predict(kind="expected", std_error=True), same.predict(kind="expected", std_error=True))
    agree(pwp.residuals("partial"), same.residuals("partial"))
    wlw, rates = rc.wlw(formula, cgd, max_events=2), rc.lwyy(formula, cgd)
    timed = rc.coxph("Surv(time, status) ~ tt(age)", DATA, tt=lambda x, t: x * np.log(t))
    frail = rc.coxph("Surv(time, status) ~ age + frailty(inst, theta = 0.5)", DATA)
    for fit in (wlw, rates, timed, frail):
        for call in (rc.survfit, lambda fit: fit.predict(kind="expected", std_error=True)):
            with pytest.raises(rc.RecurrentError):
                call(fit)
    for fit in (wlw, timed, frail):
        with pytest.raises(rc.RecurrentError):
            fit.residuals("partial")
    agree(frail.residuals(collapse=DATA["sex"]), frail.residuals().groupby(DATA["sex"]).sum())
