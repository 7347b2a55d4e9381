import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from support import EVENT, STATUS, SWITCH, repeat_subjects, untied, weekly_trial

import recurrent as rc

N, TIME, FORMULA = 90, 8.0, STATUS + "trt + x | cluster(id)"
DATA = weekly_trial(N, seed=4)
SUBJECTS = DATA.groupby("id").last()
X = sm.add_constant(SUBJECTS[["trt", "x"]])
every_estimand = pytest.mark.parametrize("estimand", ["mean", "area", "rmst"])
every_link = pytest.mark.parametrize("link", ["log", "identity"])


def fit(estimand="area", link="identity", formula=FORMULA, data=DATA, **options):
    return rc.pseudo_regression(formula, data, estimand=estimand, link=link, **{"time": TIME, "terminal": 2} | options)


def direct(data, estimand):
    """Pseudo-values from subjects-by-times matrices. Those of the restricted mean are numerical derivatives."""
    times, last = np.unique(data["stop"]), data.groupby("id").last()
    at_risk = last["stop"].to_numpy()[:, None] >= times
    events, deaths = (
        pd.crosstab(data["id"], data["stop"], data["status"] == code, aggfunc="sum").fillna(0).to_numpy(float)
        for code in (1, 2)
    )
    if estimand == "rmst":

        def area(w):
            survival = np.append(1, np.cumprod(1 - w @ deaths / (w @ at_risk)))
            return survival @ np.diff(np.minimum(times, TIME), prepend=0, append=TIME)

        return area(np.ones(N)) + N * np.array([area(1 + h) - area(1 - h) for h in 1e-4 * np.eye(N)]) / 2e-4
    y, f = at_risk.sum(0), times <= TIME if estimand == "mean" else np.maximum(TIME - times, 0)
    before = np.append(1, np.cumprod(1 - deaths.sum(0) / y)[:-1])
    steps = f * before * events.sum(0) / y
    dm, dmd = (own - at_risk * own.sum(0) / y for own in (events, deaths))
    return steps.sum() + N * (dm @ (f * before / y) - dmd @ ((steps.sum() - np.cumsum(steps)) / y))


@every_estimand
@pytest.mark.parametrize("data", [DATA, untied(DATA)], ids=["tied", "untied"])
def test_pseudo_values_agree_with_a_direct_version(estimand, data):
    assert_allclose(fit(estimand, data=data).pseudo_values, direct(data, estimand), atol=1e-7)


def test_without_censoring_a_pseudo_value_is_the_time_alive():
    table = pd.DataFrame({"time": [1, 2, 2, 3, 5, 9.0], "status": 1, "x": [0, 1] * 3}, index=list("abcdef"))
    found = rc.pseudo_regression("Surv(time, status) ~ x", table, estimand="rmst", time=4).pseudo_values
    assert_allclose(found[table.index], [1, 2, 2, 3, 4, 4])


@every_estimand
@every_link
@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.DomainWarning")
def test_the_fit_is_a_gaussian_gee(estimand, link):
    own = fit(estimand, link, STATUS + "trt + x + offset(z / 5) | cluster(site)", id="id")
    family = sm.families.Gaussian(sm.families.links.Log() if link == "log" else sm.families.links.Identity())
    model = sm.GEE(direct(DATA, estimand), X, SUBJECTS["site"], family=family, offset=SUBJECTS["z"].to_numpy() / 5)
    gee = model.fit(start_params=np.array([1.0, 0, 0]), ctol=1e-9, maxiter=300)
    assert_allclose([own.params, own.bse], [gee.params, gee.bse], rtol=1e-5)
    for new in (None, SUBJECTS):
        assert_allclose(own.predict(new, kind="expected"), gee.fittedvalues, rtol=1e-5)
        assert_allclose(own.predict(new), family.link(gee.fittedvalues), rtol=1e-4)
    assert_allclose(own.residuals(), gee.resid, atol=1e-4)


@every_link
def test_without_an_intercept_each_group_has_its_mean(link):
    own = fit("mean", link, STATUS + "0 + factor(trt) | cluster(id)")
    means = pd.Series(direct(DATA, "mean")).groupby(SUBJECTS["trt"]).mean()
    assert_allclose(own.params, np.log(means) if link == "log" else means)


@every_link
def test_the_leverage_correction_is_hc3_of_the_linearised_fit(link):
    own = fit("area", link)
    slope = own.predict(kind="expected") if link == "log" else pd.Series(1.0, X.index)
    expected = sm.OLS(own.residuals(), X.mul(slope, axis=0)).fit(cov_type="HC3").bse
    assert_allclose(own.small_sample(method="leverage").bse, expected, rtol=1e-6)


def test_the_jackknife_computes_the_pseudo_values_anew():
    data = DATA[DATA["id"] < 30]
    refits = np.array([fit("rmst", data=data[data["id"] != i]).params for i in range(30)])
    assert_allclose(fit("rmst", data=data).small_sample(method="jackknife").bse, refits.std(axis=0) * 29**0.5)


@every_estimand
def test_a_weight_is_so_many_copies(estimand):
    counts = np.random.default_rng(0).integers(0, 3, N)
    weighted = fit(estimand, "log", weights=counts[DATA["id"]])
    assert_allclose(weighted.params, fit(estimand, "log", data=repeat_subjects(DATA, counts)).params)
    assert weighted.pseudo_values.isna().tolist() == (counts == 0).tolist()


def test_differences_are_never_exponentiated_or_called_ratios():
    own = fit()
    groups = rc.subgroups(
        rc.pseudo_regression, FORMULA, DATA, by="z", estimand="area", time=8, link="identity", terminal=2
    )
    both = rc.compare(own, fit("mean"))
    for result in (own.summary(), own, own.margin_test(-1), both, groups):
        assert "difference" in str(result)
        assert "ratio" not in str(result)
    for result in (own.margin_test(-1), both, groups):
        assert_allclose(result.tidy()["estimate"][0], own.params["trt"])
    for ax in (own.plot(), both.plot(), groups.plot()):
        assert (ax.get_xscale(), "ifference" in ax.get_xlabel()) == ("linear", True)
    assert own.plot_terms(DATA, "x").get_ylabel().startswith("Area difference")
    assert_allclose(own.margin_test(-1).tidy()["statistic"], (own.params["trt"] + 1) / own.bse["trt"])
    mixed = rc.compare(own, fit(link="log"), terms="trt")
    assert [mixed.plot(contrast=kind).get_xscale() for kind in ("ratio", "difference")] == ["log", "linear"]
    for call in (own.tidy, groups.tidy, lambda **options: own.contrast("trt", **options)):
        with pytest.raises(rc.RecurrentError, match="differences"):
            call(exponentiate=True)


def test_more_time_alive_is_better():
    assert [fit(name, "log").margin_test(0.8).alternative for name in ("rmst", "area")] == ["greater", "less"]


def test_censoring_that_depends_on_a_covariate():
    data = weekly_trial(300).query("trt == 0 or id % 4 == 1 or stop <= 3")
    for estimand in ("mean", "area", "rmst"):
        with pytest.warns(rc.RecurrentWarning, match="Censoring depends on trt"):
            fit(estimand, data=data)
    assert fit(data=data, time=3).converged  # nobody is censored before then
    arms, last = STATUS + "trt | cluster(id)", data.groupby("id").last()
    assert rc.mean_regression(FORMULA, data, time=TIME, terminal=2, censoring="~ strata(trt)").converged
    assert len(rc.aumcf(arms, data, tau=TIME, terminal=2).contrasts) == 2
    assert (
        len(rc.rmst("Surv(stop, status == 2) ~ trt", last, tau=TIME, method="ipcw_km", censoring="~ x").contrasts) == 2
    )


def test_a_group_without_events():
    data = DATA.assign(status=DATA["status"].mask((DATA["trt"] == 1) & (DATA["status"] == 1), 0))
    for rows in (data, data.query("trt == 0 or id > 40 or stop <= 2")):
        with pytest.warns(rc.RecurrentWarning) as said:
            fit("mean", "log", data=rows)
        assert any("trt may be infinite" in str(alert.message) for alert in said)
    assert fit("mean", data=data).params["trt"] < 0


def test_the_restricted_mean_needs_to_know_what_death_is():
    with pytest.raises(rc.RecurrentError, match="follow-up goes on"):
        fit("rmst", formula=EVENT + "trt + x | cluster(id)", terminal=None)
    assert_allclose(
        fit("rmst", formula="Surv(stop, status == 2) ~ trt + x", data=SUBJECTS, terminal=None).params,
        fit("rmst").params,
    )
    first = DATA[DATA.groupby("id")["event"].cumsum() == DATA["event"]]
    assert fit("rmst", formula=EVENT + "trt + x | cluster(id)", data=first, terminal=None).converged


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimand": "median"}, "estimand="),
        ({"link": "logit"}, "link="),
        ({"time": 99}, "beyond the follow-up"),
        ({"time": [3, 4]}, "one time"),
        ({"time": 0.5}, "no events"),
        ({"formula": STATUS + "marker | cluster(id)"}, "changes within a subject"),
        ({"formula": STATUS + "trt + strata(z) | cluster(id)"}, "strata"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(rc.RecurrentError, match=message):
        fit(**options)


def test_weights_that_change_with_time_are_refused():
    with pytest.raises(rc.RecurrentError, match="change with time"):
        fit(weights=rc.ipw(SWITCH + "x + marker | cluster(id)", DATA))
