"""`pool`, against Rubin's rules written out, statsmodels' pooling, and known limits."""

import pickle
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from remedies import error, follow, warning
from scipy import stats

import recurrent as rc

RATE = "Surv(start, stop, event) ~ trt + x | cluster(id)"
ARMS = "Surv(start, stop, status) ~ trt | cluster(id)"
N, M = 80, 6


def completions(m=M, **design):
    """A trial in which a third of x is filled in at random."""
    options = {"rate_ratio": 0.6, "covariates": {"x": "normal"}, "effects": {"x": 0.6}, "death_rate": 0.1}
    trial, rng = rc.simulate.trial(N, seed=3, frailty=0.4, **options | design), np.random.default_rng(1)
    return [
        trial.assign(x=trial["x"].where(trial["id"] % 3 > 0, rng.normal(size=N + 1)[trial["id"]])) for _ in range(m)
    ]


TABLES = completions()


def lwyy(formula=RATE, **options):
    return [rc.lwyy(formula, table, **options) for table in TABLES]


def means(tables=TABLES, **options):
    return [rc.marginal_mean(ARMS, table, **{"time": 2, "terminal": 2, "adjust": "~ x"} | options) for table in tables]


def by_hand(estimates, errors, complete):
    """Estimate, error, degrees of freedom and missing information, as in Barnard and Rubin (1999)."""
    m, within, between = len(estimates), np.mean(np.square(errors), axis=0), np.var(estimates, axis=0, ddof=1)
    total = within + (1 + 1 / m) * between
    gamma = (1 + 1 / m) * between / total
    old, observed = (m - 1) / gamma**2, (complete + 1) / (complete + 3) * complete * (1 - gamma)
    df, r = old * observed / (old + observed), (1 + 1 / m) * between / within
    return np.mean(estimates, axis=0), np.sqrt(total), df, (r + 2 / (df + 3)) / (r + 1)


@pytest.mark.parametrize("corrected", [False, True])
def test_a_regression_follows_the_rules(corrected):
    fits = [fit.small_sample() for fit in lwyy()] if corrected else lwyy()
    complete = np.mean([fit.tidy()["df"] for fit in fits], axis=0) if corrected else N - 2
    estimate, se, df, missing = by_hand([fit.params for fit in fits], [fit.bse for fit in fits], complete)
    pooled, reach = rc.pool(iter(fits)), stats.t.ppf(0.95, df) * se
    assert_allclose([pooled.params, pooled.bse, pooled.tidy()["df"]], [estimate, se, df])
    assert_allclose(pooled.pvalues, 2 * stats.t.sf(np.abs(estimate / se), df))
    assert_allclose(pooled.conf_int(0.1).T, [estimate - reach, estimate + reach])
    assert_allclose(pooled.missing_information, missing)
    assert_allclose(pooled.margin_test(1.2).p_values, stats.t.cdf((estimate - np.log(1.2)) / se, df)[0])
    assert_allclose(pooled.wald_test("x").p_value, pooled.pvalues["x"])
    sums = [fit.contrast("trt + 2 * x") for fit in fits]
    complete = np.mean([own["df"] for own in sums]) if corrected else complete
    expected = by_hand([own["estimate"] for own in sums], [own["std_error"] for own in sums], complete)[:3]
    assert_allclose(pooled.contrast("trt + 2 * x")[["estimate", "std_error", "df"]].T, expected)


def test_without_a_limit_the_degrees_of_freedom_are_rubins_and_the_joint_test_is_d1():
    fits = lwyy()
    pooled, estimates = rc.pool(fits, df_complete=np.inf), np.array([fit.params for fit in fits])
    within, between = np.mean([fit.cov_params() for fit in fits], axis=0), np.cov(estimates.T)
    assert_allclose(pooled.cov_params(), within + (1 + 1 / M) * between)
    assert_allclose(pooled.tidy()["df"], (M - 1) * (1 + np.diag(within) / np.diag(between) / (1 + 1 / M)) ** 2)
    r, t, mean = (1 + 1 / M) * np.trace(between @ np.linalg.inv(within)) / 2, 2 * (M - 1), estimates.mean(axis=0)
    test, statistic = pooled.wald_test(), mean @ np.linalg.solve(within, mean) / (2 * (1 + r))
    assert_allclose([test.statistic, test.df_denom], [statistic, 4 + (t - 4) * (1 + (1 - 2 / t) / r) ** 2])


@pytest.mark.slow
def test_the_monte_carlo_errors_are_the_jackknifes():
    for fits in (lwyy(), means()):
        without = np.array(
            [rc.pool(fits[:k] + fits[k + 1 :]).tidy()[["estimate", "std_error", "p_value"]] for k in range(M)]
        )
        found, expected = rc.pool(fits).monte_carlo_error.to_numpy(), np.sqrt((M - 1) * without.var(axis=0))
        assert_allclose(found[:, 1:], expected[:, 1:])
        assert_allclose(found[:-1, 0], expected[:-1, 0])
        assert_allclose(found[-1, 0], expected[-1, 0], rtol=0.01)  # a ratio's is by the delta method


def test_ratios_are_pooled_on_the_log_scale():
    fits = means()
    pooled, (values, errors) = rc.pool(fits), (np.array([f.tidy()[c] for f in fits]) for c in ("estimate", "std_error"))
    table = pooled.tidy()
    assert_allclose(table[["estimate", "std_error", "df"]][:3].T, by_hand(values[:, :3], errors[:, :3], N - 2)[:3])
    log, se, df, _ = by_hand(np.log(values[:, 3]), errors[:, 3] / values[:, 3], N - 2)
    ratio, reach = table.iloc[3], stats.t.ppf(0.975, df) * se
    assert_allclose(ratio[["estimate", "conf_low", "conf_high"]].tolist(), np.exp([log, log - reach, log + reach]))
    assert_allclose([ratio["p_value"], pooled.wald_test("ratio").p_value], 2 * stats.t.sf(abs(log / se), df))
    assert_allclose(pooled.wald_test().p_value, table["p_value"][2])
    assert_allclose(pooled.margin_test(1.1).p_values, stats.t.cdf((log - np.log(1.1)) / se, df))
    assert_allclose(pooled.imputations, values)


KINDS = {
    "coxph": lambda table: rc.coxph(RATE.replace("x", "x + I(2 * x)"), table),
    "negbin": lambda table: rc.negbin(RATE, table, baseline="constant", robust=False),
    "rates": lambda table: rc.negbin(RATE, table, baseline="constant").rates(table, "trt").small_sample(),
    "pseudo": lambda table: rc.pseudo_regression(
        ARMS.replace("trt", "trt + x"), table, estimand="rmst", time=2, terminal=2, link="identity"
    ),
    "rmst": lambda table: rc.rmst(
        "Surv(stop, status == 2) ~ trt", table.groupby("id").last(), tau=2, method="aiptw_aipcw", adjust="~ x"
    ),
    "win ratio": lambda table: rc.win_ratio(ARMS, table, terminal=2),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.filterwarnings("ignore::recurrent.RecurrentWarning")
@pytest.mark.slow
def test_copies_of_one_fit_give_that_fit_and_every_report(kind):
    fit = KINDS[kind](TABLES[0])
    pooled = pickle.loads(pickle.dumps(rc.pool([fit] * 3, df_complete=np.inf)))
    table, own = pooled.tidy(), fit.tidy()
    shared = ["estimate", "std_error"] + ["conf_low", "p_value"] * ("df" not in own)
    assert_allclose(table[shared], own[shared], rtol=1e-10)
    assert set(own) <= set(table)
    if "df" not in own:
        assert_allclose(pooled.margin_test(1.1).p_values, fit.margin_test(1.1).p_values)
        assert_allclose(pooled.wald_test().p_value, fit.wald_test().p_value)
    pooled = rc.pool({k: KINDS[kind](table) for k, table in enumerate(TABLES[:2])})
    for text in (str(pooled.summary()), pooled.to_html(), pooled.to_latex(), repr(pooled)):
        assert "pooled over imputations" in text
    assert pooled.plot().lines
    assert len(rc.compare(pooled, fit).tidy()) == 2 * len(rc.compare(fit).tidy())
    assert rc.adjust_p(pooled).tidy()["p_value"].iloc[0] in pooled.tidy()["p_value"].to_numpy()
    plt.close("all")


def test_terms_of_a_pooled_regression():
    pooled = rc.pool(lwyy())
    assert_allclose(rc.anova(pooled).table["p_value"], pooled.pvalues)
    assert_allclose(
        rc.anova(rc.pool(lwyy(RATE.replace("trt + ", ""))), pooled).table["p_value"].iloc[-1], pooled.pvalues["trt"]
    )
    effect = pooled.term_effects(TABLES[0], "x")
    assert_allclose(np.diff(effect["estimate"]) / np.diff(effect["value"].astype(float)), pooled.params["x"])


def test_the_fits_warnings_are_repeated():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fits = lwyy(RATE.replace("x", "x + I(2 * x)"))
    with pytest.warns(rc.RecurrentWarning, match="In 6 of the 6 fits: No coefficient"):
        pooled = rc.pool(fits)
    assert "In 6 of the 6 fits" in repr(pooled)
    assert_allclose(pooled.bse[:2], rc.pool(lwyy()).bse)


def mixed(other):
    return lambda: rc.pool([*lwyy()[:2], other(TABLES[2])])


def plain():
    return rc.pool(lwyy())


def spline(term):
    return lambda: rc.pool(lwyy(RATE.replace("x", term)))


@pytest.mark.parametrize(
    "case",
    [
        error("Fits 1 and 3 differ in their model", mixed(lambda table: rc.poisson(RATE, table)), plain),
        error("their formula", mixed(lambda table: rc.lwyy(RATE.replace(" + x", ""), table)), plain),
        error("their options", mixed(lambda table: rc.lwyy(RATE, table, ties="breslow")), plain),
        error("their kind of variance", mixed(lambda table: rc.lwyy(RATE, table).small_sample()), plain),
        error("their collinear columns", mixed(lambda table: rc.lwyy(RATE, table.assign(x=1))), plain),
        error("their times", lambda: rc.pool(means(TABLES[:1]) + means(TABLES[1:2], time=1)), plain),
        error("two or more fits", lambda: rc.pool(lwyy()[0]), plain),
        error("pooled already", lambda: rc.pool([plain(), plain()]), plain),
        error(
            "pool marginal_mean or rmst",
            lambda: rc.pool([rc.mcf(ARMS, table, terminal=2) for table in TABLES]),
            lambda: rc.pool(means()),
        ),
        error(
            "df_complete=", lambda: rc.pool(lwyy(), df_complete=0), lambda: rc.pool(lwyy(), df_complete=78), same=plain
        ),
        error("Correct each", lambda: plain().small_sample(), lambda: rc.pool([fit.small_sample() for fit in lwyy()])),
        error("cannot be bootstrapped", lambda: plain().bootstrap(), plain),
        warning(
            "still missing",
            mixed(lambda table: rc.lwyy(RATE, table.assign(x=table["x"].where(table["id"] > 1)))),
            plain,
        ),
        warning("the same estimates", lambda: rc.pool(lwyy()[:1] * 2), plain),
        warning("What ns() takes", spline("ns(x, 2)"), spline("ns(x, knots = 0, Boundary.knots = c(-2, 2))")),
        warning("What scale() takes", spline("scale(x)"), spline("scale(x, center = 0, scale = 1)"), same=plain),
    ],
)
def test_remedies(case):
    follow(case)
