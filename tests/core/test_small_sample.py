"""Corrections for small samples, against refits of reduced tables and the textbook's matrices."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from calls import CALLS, unit_free
from numpy.testing import assert_allclose
from scipy import stats
from support import weekly_trial

import recurrent as rc
from benchmarks.workloads import small_trial

DATA = small_trial(60, 3, clusters=10, unequal=True, covariates=1)
RATE = "Surv(start, stop, event) ~ trt + x1 | cluster(site)"
ARMS = "Surv(start, stop, status) ~ trt | cluster(site)"
FITS = {
    "lwyy": lambda data: rc.lwyy(RATE, data, id="id"),
    "negbin": lambda data: rc.negbin(RATE, data, id="id"),
    "poisson": lambda data: rc.poisson(RATE, data, id="id"),
    "ghosh_lin": lambda data: rc.ghosh_lin(RATE.replace("event", "status"), data, id="id", terminal=2),
}


def spread(refits):
    return np.sqrt((len(refits) - 1) * np.var(refits, axis=0))


@pytest.mark.parametrize("name", FITS)
def test_the_jackknife_is_that_of_reduced_tables(name):
    fit = FITS[name](DATA)
    corrected = fit.small_sample(method="jackknife")
    errors = spread([FITS[name](DATA[DATA["site"] != site]).params for site in range(10)])
    assert_allclose(corrected.bse, errors, rtol=1e-5)
    assert_allclose(corrected.conf_int()[1], fit.params + stats.t.ppf(0.975, 8) * errors, rtol=1e-4)
    assert_allclose(corrected.pvalues, 2 * stats.t.sf(np.abs(fit.params / errors), 8), rtol=1e-3)
    assert (
        type(corrected) is type(fit)
        and not fit.use_t
        and "8 degrees of freedom" in " ".join(str(corrected.summary()).split())
    )


def test_a_ratio_of_arms_is_jackknifed_on_the_log_scale():
    def areas(data):
        return rc.aumcf(ARMS, data, id="id", terminal=2, tau=1.5)

    refits = np.array([areas(DATA[DATA["site"] != site]).contrasts["estimate"] for site in range(10)])
    found = areas(DATA).small_sample(method="jackknife").contrasts
    assert_allclose(found["std_error"], [spread(refits[:, 0]), found["estimate"][1] * spread(np.log(refits[:, 1]))])


@pytest.mark.parametrize("cluster", ["site", "id"])
def test_leverage_is_mancl_and_derouens_for_a_poisson_model(cluster):
    one = DATA.groupby("id").agg({"event": "sum", "stop": "max", "trt": "first", "x1": "first", "site": "first"})
    one = one.reset_index()
    x = sm.add_constant(one[["trt", "x1"]]).to_numpy()
    mean = sm.GLM(one["event"], x, sm.families.Poisson(), exposure=one["stop"].to_numpy()).fit(tol=1e-12).mu
    bread, residual, rows = np.linalg.inv(x.T * mean @ x), one["event"].to_numpy() - mean, []
    for k in one.groupby(cluster).indices.values():
        hat = mean[k, None] * x[k] @ bread @ x[k].T
        rows.append(bread @ x[k].T @ np.linalg.solve(np.eye(len(k)) - hat, residual[k]))
    squares, n = np.square(rows), len(rows)
    fit = rc.poisson(RATE.replace("site", cluster), DATA, id="id").small_sample(method="leverage")
    assert_allclose(fit.bse, np.sqrt(squares.sum(axis=0)), rtol=1e-4)
    df = np.minimum(n - 1, 2 * squares.sum(axis=0) ** 2 / (n * squares.var(axis=0, ddof=1)))
    assert_allclose(fit.tidy()["df"], df, rtol=1e-4)


def test_without_censoring_an_arms_error_is_that_of_a_mean_left_one_out():
    counts = np.array([0, 1, 1, 2, 5, 0, 0, 1, 3])
    rows = [(i, t, t + 1, int(t < n), int(i > 4)) for i, n in enumerate(counts) for t in range(6)]
    data = pd.DataFrame(rows, columns=["id", "start", "stop", "event", "trt"])
    fit = rc.marginal_mean("Surv(start, stop, event) ~ trt | cluster(id)", data, time=6).small_sample(method="leverage")
    assert_allclose(
        fit.arms["std_error"], [np.std(arm) * len(arm) ** 0.5 / (len(arm) - 1) for arm in np.split(counts, [5])]
    )


@pytest.mark.parametrize("name", CALLS)
def test_every_estimator_has_both_corrections(name):
    fit = CALLS[name](weekly_trial(150))
    plain = unit_free(fit)
    leverage = pickle.loads(pickle.dumps(fit.small_sample(method="leverage")))
    assert_allclose(unit_free(leverage)[:, 0], plain[:, 0])
    assert ((unit_free(leverage)[:, 1] > plain[:, 1]) & (unit_free(leverage)[:, 1] < 1.3 * plain[:, 1])).all()
    grouped = fit.small_sample(groups=5)
    assert (grouped.tidy()["df"] == 3).all() and "5 groups" in " ".join(str(grouped.summary()).split())
    assert_allclose(unit_free(fit), plain)


def test_whatever_follows_from_the_variance_is_corrected():
    fit = FITS["lwyy"](DATA)
    assert fit.tests.shape == (4, 3)
    corrected = fit.small_sample()
    row = corrected.tidy().iloc[0]
    assert corrected.wald_test("trt").p_value == pytest.approx(row["p_value"])
    assert corrected.wald_test("trt").df_denom == pytest.approx(row["df"])
    assert corrected.contrast("trt")["conf_low"].item() == pytest.approx(row["conf_low"])
    assert corrected.t_test("trt").pvalue == pytest.approx(row["p_value"])
    assert corrected.margin_test(np.exp(row["conf_high"])).p_values.item() == pytest.approx(0.025)
    assert corrected.tests.loc["wald", "p_value"] == pytest.approx(corrected.wald_test().p_value)
    assert rc.anova(corrected).table["p_value"].iloc[-1] == pytest.approx(corrected.pvalues["x1"])
    assert rc.compare(corrected, fit).tidy()["p_value"].iloc[0] == pytest.approx(row["p_value"])


@pytest.mark.parametrize("name", FITS)
@pytest.mark.parametrize("method", ["leverage", "jackknife"])
def test_predictions_widen(name, method):
    fit, new = FITS[name](DATA), {"trt": [0, 1], "x1": [0.0, 0.0]}
    plain, corrected = (each.predict_mean(new, times=1) for each in (fit, fit.small_sample(method=method)))
    assert (corrected["std_error"] > plain["std_error"]).all()
    reach = np.log(corrected["conf_high"] / corrected["estimate"]) * corrected["estimate"] / corrected["std_error"]
    assert (reach > stats.t.ppf(0.975, 9) - 1e-9).all()


def test_a_failed_refit_is_counted_and_reported():
    data = DATA.assign(
        event=DATA["event"] * ((DATA["trt"] == 0) | (DATA["site"] == DATA.query("trt & event")["site"].iloc[0]))
    )
    with pytest.warns(rc.RecurrentWarning, match=r"1 of 10 jackknife refits failed.*infinite"):
        corrected = FITS["lwyy"](data).small_sample(method="jackknife")
    assert "1 of 10 jackknife refits failed" in " ".join(str(corrected).split())


def test_the_order_of_rows_changes_nothing():
    fit, shuffled = (FITS["lwyy"](data) for data in (DATA, DATA.sample(frac=1, random_state=1)))
    for options in ({}, {"groups": 4}):
        assert_allclose(shuffled.small_sample(**options).bse, fit.small_sample(**options).bse, rtol=1e-6)


def test_a_plain_summary_names_the_remedy_where_it_is_needed():
    for fit in (FITS["lwyy"](DATA), rc.aumcf(ARMS, DATA, id="id", terminal=2, tau=1)):
        assert "small_sample()" in str(fit.summary()) and "small_sample()" not in str(fit.small_sample().summary())
    assert "small_sample()" not in str(FITS["lwyy"](small_trial(400, covariates=1)).summary())


@pytest.mark.parametrize("options", [{"method": "bayes"}, {"groups": 2}, {"method": "leverage", "groups": 5}])
def test_bad_options(options):
    with pytest.raises(rc.RecurrentError, match=r"method|groups"):
        FITS["lwyy"](DATA).small_sample(**options)


def test_adjusted_rates_take_the_correction_of_their_model():
    fit = rc.negbin(RATE, DATA, id="id", baseline="constant")
    slope = fit.small_sample().tidy(exponentiate=True).iloc[1]
    for rates in (fit.rates(DATA, "trt").small_sample(), fit.small_sample().rates(DATA, "trt")):
        assert_allclose(
            *(row[["conf_low", "conf_high", "df"]].astype(float) for row in (rates.contrasts.iloc[1], slope))
        )
