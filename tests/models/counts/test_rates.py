import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import EVENT, SWITCH, numerical_influence
from test_count_response import CGD, COUNT, OFFSET, ONE, ROWS, WEEKS, R

import recurrent as rc

METHODS = ["standardized", "ls_means", "ls_means_observed"]
RICH = "treat * sex + treat * log(age) + hos.cat + poly(height, 2)"


@pytest.mark.parametrize("method", METHODS)
def test_rates_agree_with_emmeans(method):
    rates = rc.negbin(f"n ~ {RICH}{OFFSET}", ONE, robust=False).rates(ONE, "treat", per=100, method=method)
    for name, expected in R[method].items():
        assert_allclose(rates.arms[name], expected, rtol=1e-6, err_msg=name)
    assert "per 100" in str(rates.summary())


@pytest.mark.parametrize("method", METHODS)
def test_rows_counts_and_strata_give_the_same_rates(method):
    counts = rc.negbin(COUNT + " + sex", ONE).rates(ONE.iloc[::-1], "treat", method=method)
    rows = rc.negbin(ROWS + "treat + age + strata(sex) | cluster(id)", CGD, baseline="constant")
    columns = ["estimate", "std_error", "conf_low"]
    assert_allclose(rows.rates(CGD, "treat", per=365.25, method=method).tidy()[columns], counts.tidy()[columns], 1e-6)


def test_the_robust_variance_adds_the_sampling_of_covariates():
    fit = rc.negbin(COUNT, ONE)
    x = np.column_stack([np.ones(len(ONE)), np.ones(len(ONE)), ONE["age"]])
    each = np.exp(x @ fit.params.to_numpy())
    influence = (each - each.mean()) / len(ONE) + fit.influence.to_numpy() @ (each @ x) / len(ONE)
    rates = fit.rates(ONE, "treat")
    assert_allclose(rates.arms.loc[1, ["estimate", "std_error"]].tolist(), [each.mean(), np.linalg.norm(influence)])
    ratio = rates.contrasts.set_index("contrast").loc["ratio"]
    assert_allclose([ratio["conf_low"], ratio["p_value"]], [np.exp(fit.conf_int().iloc[1, 0]), fit.pvalues.iloc[1]])
    assert_allclose(rates.bootstrap(200, seed=1).bse.iloc[:2], rates.arms["std_error"], rtol=0.2)


def test_without_covariates_poisson_rates_are_crude_and_follow_the_reference():
    crude = ONE.groupby("treat")["n"].sum() / ONE.groupby("treat")["years"].sum()
    for terms in ("relevel(factor(treat), 'rIFN-g')", "0 + treat", "strata(treat)"):
        arms = rc.poisson(f"n ~ {terms}{OFFSET}", ONE).rates(ONE, "treat").arms
        assert_allclose(arms["estimate"], crude[arms["arm"]])
        assert arms["arm"].iloc[0] == ("rIFN-g" if "relevel" in terms else "placebo")


def test_periods_count_by_their_time_at_risk():
    fit = rc.poisson(ROWS + "treat | cluster(id)", CGD, breaks=[100])
    early = (np.minimum(CGD["tstop"], 100) - CGD["tstart"]).clip(lower=0).sum() / (CGD["tstop"] - CGD["tstart"]).sum()
    a, b, c = fit.params
    for method in METHODS:
        expected = np.exp([a, a + b]) * (early + (1 - early) * np.exp(c))
        assert_allclose(fit.rates(CGD, "treat", method=method).arms["estimate"], expected)


@pytest.mark.parametrize("method", METHODS[:2])
@pytest.mark.parametrize("estimator", [rc.negbin, rc.poisson])
def test_influence_values_are_derivatives_with_estimated_weights(estimator, method):
    weights = rc.ipw(SWITCH + "x + marker | cluster(id)", WEEKS, every=1)
    fit = estimator(EVENT + "trt + x + strata(z) | cluster(site)", WEEKS, id="id", breaks=6.5)
    weighted = estimator(EVENT + "trt * x | cluster(id)", WEEKS, breaks=6.5, weights=weights)
    for model in (fit, weighted):
        fitted, chosen = model.rates(WEEKS, "trt", method=method)._fitted, [0, 9, 79]
        expected = numerical_influence(lambda w, fitted=fitted: fitted.estimator.fit(w).values, 80, chosen)
        assert_allclose(fitted.estimate.influence[chosen], expected, rtol=1e-4, atol=1e-8)


def test_a_collinear_column_matters_only_if_the_rate_needs_it():
    table = ONE.assign(months=12 * ONE["age"], active=ONE["treat"] != "placebo")
    with pytest.warns(rc.RecurrentWarning, match="collinear"):
        harmless, confounded = (rc.negbin(f"{COUNT} + {name}", table) for name in ("months", "active"))
    columns = ["estimate", "std_error"]
    assert_allclose(
        harmless.rates(table, "treat").arms[columns], rc.negbin(COUNT, ONE).rates(ONE, "treat").arms[columns]
    )
    with pytest.raises(rc.RecurrentError, match=r"not defined.*active"):
        confounded.rates(table, "treat")


def test_the_rates_of_a_jackknifed_fit_are_jackknifed():
    fit, left_out = rc.poisson(f"n ~ treat{OFFSET}", ONE), ONE[ONE["treat"] == "placebo"]
    crude = left_out["n"].sum() / left_out["years"].sum()
    without = ((left_out["n"].sum() - left_out["n"]) / (left_out["years"].sum() - left_out["years"])).reindex(ONE.index)
    error = crude * np.sqrt((len(ONE) - 1) * np.log(without.fillna(crude)).var(ddof=0))
    arms = fit.small_sample(method="jackknife").rates(ONE, "treat").arms
    assert_allclose(arms["std_error"].iloc[0], error, rtol=2e-3)  # of the log rate, about its mean or its estimate


def test_refusals():
    fit, varying = rc.negbin(COUNT + " + height", ONE), rc.poisson(EVENT + "trt + marker | cluster(id)", WEEKS)
    for call, message in [
        (lambda: fit.rates(ONE, "sex"), "one of"),
        (lambda: fit.rates(ONE, "height"), "2 to 50 arms"),
        (lambda: fit.rates(ONE, "treat", per=0), "positive"),
        (lambda: fit.rates(ONE, "treat", method="emmeans"), "ls_means"),
        (lambda: fit.rates(ONE.head(50), "treat"), "all its rows"),
        (lambda: fit.rates(ONE.assign(age=ONE["age"] + 1), "treat"), "covariates differ"),
        (lambda: varying.rates(WEEKS, "trt"), "'marker' changes within a subject"),
        (lambda: rc.negbin(EVENT + "trt | cluster(id)", WEEKS).rates(WEEKS, "trt"), "baseline='constant'"),
    ]:
        with pytest.raises(rc.RecurrentError, match=message):
            call()
