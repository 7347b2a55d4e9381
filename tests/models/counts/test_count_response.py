import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import EVENT, SWITCH, from_r, numerical_influence, weekly_trial

import recurrent as rc

R = from_r("counts")
CGD = rc.datasets.load("cgd")
ONE = CGD.groupby("id", as_index=False).first()
ONE = ONE.assign(
    n=CGD.groupby("id")["status"].sum().to_numpy(),
    years=(CGD["tstop"] - CGD["tstart"]).groupby(CGD["id"]).sum().to_numpy() / 365.25,
    k=1 + ONE["id"] % 3,
)
OFFSET = " + offset(log(years))"
COUNT = "n ~ treat + age" + OFFSET
ROWS = "Surv(tstart, tstop, status) ~ "
WEEKS = weekly_trial(weeks=20)


@pytest.mark.parametrize(
    ("case", "estimator", "terms", "options"),
    [
        ("negbin", rc.negbin, "treat + age", {}),
        ("weighted", rc.negbin, "treat + sex", {"weights": "k", "subset": "age > 2"}),
        ("poisson", rc.poisson, "0 + treat + age", {}),
    ],
)
def test_counts_agree_with_r(case, estimator, terms, options):
    fit, expected = estimator(f"n ~ {terms}{OFFSET}", ONE, robust=False, **options), R[case]
    for name in ("params", "bse", "llf", "aic", "dispersion"):
        assert_allclose(getattr(fit, name), expected[name], rtol=1e-6, err_msg=name)
    assert_allclose(fit.dispersion_bse, expected["dispersion_bse"], rtol=1e-3)  # R's is from its last step but one
    assert_allclose(fit.predict(kind="expected")[:6], expected["expected"], rtol=1e-6)
    assert_allclose(fit.predict(ONE.loc[fit.predict().index[:6]], kind="expected"), expected["expected"], rtol=1e-6)
    for kind in ("pearson", "deviance"):
        assert_allclose(fit.residuals(kind)[:6], expected[kind], rtol=1e-6)


def test_counts_agree_with_statsmodels():
    from statsmodels.discrete.discrete_model import NegativeBinomial, Poisson

    x = np.column_stack([np.ones(len(ONE)), ONE["treat"] != "placebo", ONE["age"]])
    for ours, model in ((rc.negbin, NegativeBinomial), (rc.poisson, Poisson)):
        peer = model(ONE["n"].to_numpy(), x, exposure=ONE["years"].to_numpy())
        start = peer.fit(disp=0, maxiter=200).params
        for robust in (False, True):
            theirs = peer.fit(start, method="newton", disp=0, cov_type="HC0" if robust else "nonrobust")
            fit = ours(COUNT, ONE, robust=robust, information="observed")
            assert_allclose([*fit.params, fit.dispersion][: len(start)], theirs.params, rtol=1e-7)
            assert_allclose([*fit.bse, fit.dispersion_bse][: len(start)], theirs.bse, rtol=1e-6)
            assert_allclose(fit.llf, theirs.llf, rtol=1e-10)


@pytest.mark.parametrize("estimator", [rc.negbin, rc.poisson])
def test_a_count_is_the_constant_baseline_on_its_rows(estimator):
    options = {"baseline": "constant"} if estimator is rc.negbin else {}
    terms, periods = "treat + age + strata(sex) + cluster(center)", CGD.assign(t=CGD["tstop"] - CGD["tstart"])
    rows = estimator(ROWS + terms, CGD, id="id", **options)
    before, new = ONE.copy(), ONE[["treat", "age", "sex"]].head(3)
    counts = estimator(f"n ~ {terms} + offset(log(years * 365.25))", ONE)
    by_period = estimator(f"status ~ {terms} + offset(log(t))", periods.iloc[::-1], id="id")
    for fit in (pickle.loads(pickle.dumps(counts)), by_period):
        for name in ("params", "bse", "naive_bse", "dispersion", "dispersion_bse", "influence"):
            assert_allclose(getattr(fit, name), getattr(rows, name), rtol=1e-6, atol=1e-9, err_msg=name)
        assert_allclose(fit.predict(new), rows.predict(new))
        pd.testing.assert_frame_equal(fit.predict_mean(new, times=[1, 90]), rows.predict_mean(new, times=[1, 90]))
        pd.testing.assert_frame_equal(fit.baseline(), rows.baseline())
    assert_allclose(counts.predict()[:3], rows.predict(new))
    assert_allclose(counts.llf, rows.llf)
    assert_allclose(counts.bootstrap(5, seed=1).replicates, rows.bootstrap(5, seed=1).replicates, rtol=1e-5)
    assert "clusters of center" in str(counts.summary())
    assert len(rc.compare(counts, rows).tidy()) > 0
    pd.testing.assert_frame_equal(ONE, before)


def test_influence_values_are_derivatives():
    fitted = rc.negbin(COUNT, ONE, weights="k")._fitted
    expected = numerical_influence(lambda w: fitted.estimator.fit(w).values, len(ONE), [0, 1, 50])
    assert_allclose(fitted.estimate.influence[[0, 1, 50]], expected, rtol=1e-5, atol=1e-8)


@pytest.mark.parametrize("dispersion", [0.0, 0.7])
def test_a_large_table_starts_from_a_sample_and_ends_at_the_maximum(dispersion):
    rng, n = np.random.default_rng(3), 120_001
    table = pd.DataFrame({"a": rng.integers(2, size=n), "b": rng.integers(3, size=n)})
    frailty = rng.gamma(1 / dispersion, dispersion, n) if dispersion else 1
    table["n"] = rng.poisson(np.exp(0.3 * table["a"] - 0.2 * table["b"]) * frailty)
    whole = rc.negbin("n ~ a + b", table, robust=False)
    grouped = rc.negbin("n ~ a + b", table.value_counts().reset_index(), weights="count", robust=False)
    for name in ("params", "bse", "dispersion", "llf"):
        assert_allclose(getattr(whole, name), getattr(grouped, name), rtol=1e-6, atol=1e-10)


def test_underdispersed_counts_are_poisson():
    table = pd.DataFrame({"n": [0, 1, 1, 2, 1, 2, 2, 3] * 3, "trt": [0, 0, 0, 0, 1, 1, 1, 1] * 3})
    for information in ("expected", "observed"):
        fit = rc.negbin("n ~ trt", table, robust=False, information=information)
        assert fit.dispersion == 0 < fit.dispersion_conf_int()[1]
        assert_allclose([*fit.params, *fit.bse], [0, np.log(2), 12**-0.5, 8**-0.5], atol=1e-9)


def test_likelihood_ratio_tests():
    large, small = (rc.negbin(f"n ~ {terms}{OFFSET}", ONE, robust=False) for terms in ("treat + age", "age"))
    assert_allclose(rc.anova(small, large).table["statistic"].iloc[1], R["lr"], rtol=1e-6)
    assert_allclose(rc.anova(large).table.loc["treat", "statistic"], R["lr"], rtol=1e-6)


def first(name, value):
    return ONE.assign(**{name: ONE[name].where(ONE.index != 4, value)})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rc.negbin(COUNT, first("n", -9)), r"'n' is negative \(-9; row 4\)"),
        (lambda: rc.poisson(COUNT, first("n", 0.5)), "'n' is not a whole number.*row 4"),
        (lambda: rc.negbin(COUNT, first("n", 1e12)), "exceeds the limit"),
        (lambda: rc.negbin(COUNT, first("years", 0)), "'years' is 0 in row 4.*subset='years > 0'"),
        (lambda: rc.negbin("n ~ offset(lt)", ONE.assign(lt=-np.inf)), "exposure of 0"),
        (lambda: rc.negbin(COUNT, ONE.assign(n=0)), "no events"),
        (lambda: rc.negbin(COUNT, ONE, baseline="semiparametric"), "no event times"),
        (lambda: rc.negbin(COUNT, ONE, breaks=[1]), "times of the events"),
        (lambda: rc.lwyy(COUNT, ONE), "negbin and poisson take a count"),
        (lambda: rc.poisson(ROWS + "treat | cluster(id)", CGD, breaks=[200, 100]), "must increase"),
        (lambda: rc.poisson(ROWS + "treat | cluster(id)", CGD, breaks=[100, 900]), "outside the follow-up"),
        (lambda: rc.negbin(ROWS + "treat | cluster(id)", CGD, information="expected"), "only the observed"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(rc.RecurrentError, match=message):
        call()


def test_remedies_and_guards():
    without = rc.negbin(COUNT, ONE.drop(index=4)).params
    assert_allclose(rc.negbin(COUNT, first("years", 0), subset="years > 0").params, without)
    assert_allclose(rc.negbin(COUNT, first("n", np.nan)).params, without)
    for formula, table, options, message in [
        ("n ~ treat + offset(years)", ONE, {}, r"offset\(log\(years\)\)"),
        (COUNT, ONE, {"subset": "n < 4"}, "by their outcome"),
        (COUNT, ONE[ONE["n"] > 0], {}, "never 0"),
        (COUNT, ONE.assign(n=ONE["n"].where(ONE["n"] > 0)), {}, "fillna"),
        (COUNT, ONE.assign(n=ONE["n"] * (ONE["treat"] == "placebo")), {}, r"of treat\[T.rIFN-g\] may be infinite"),
        (COUNT + " + sex", ONE.assign(n=ONE["n"] * (ONE["sex"] == "female")), {}, r"of sex\[T.male\] may be infinite"),
        ("n ~ treat + c", ONE.assign(c=0.1), {}, "No coefficient .NaN. for c"),
        (COUNT + " + cluster(center)", ONE, {"robust": False}, "no effect"),
    ]:
        with pytest.warns(rc.RecurrentWarning, match=message):
            rc.negbin(formula, table, **options)


def test_breaks_agree_with_r():
    fit = rc.poisson(ROWS + "treat + strata(sex) | cluster(id)", CGD, breaks=[0, 100, 200, np.inf], robust=False)
    assert_allclose(fit.params, R["breaks"]["params"], rtol=1e-6)
    assert_allclose(fit.bse, R["breaks"]["bse"], rtol=1e-6)
    b = np.array(R["breaks"]["params"])
    by_150 = 100 * np.exp(b[0]) + 50 * np.exp(b[0] + b[3])
    assert_allclose(fit.baseline(150)["estimate"].iloc[0], by_150, rtol=1e-6)
    new = {"treat": ["placebo"], "sex": ["female"]}
    assert_allclose(fit.predict_mean(new, times=150)["estimate"], by_150, rtol=1e-6)
    for kind in ("lp", "expected"):
        assert_allclose(fit.predict(CGD, kind=kind), fit.predict(kind=kind))


@pytest.mark.parametrize("estimator", [rc.negbin, rc.poisson])
@pytest.mark.parametrize("weighted", [False, True])
def test_breaks_are_a_period_term_on_split_rows(estimator, weighted):
    halves = [WEEKS.assign(stop=WEEKS["start"] + 0.5, event=0, switch=0), WEEKS.assign(start=WEEKS["start"] + 0.5)]
    split = pd.concat(halves, ignore_index=True).assign(late=lambda d: 1 * (d["stop"] > 6.5))
    options = {"weights": rc.ipw(SWITCH + "x + marker | cluster(id)", WEEKS, every=1)} if weighted else {}
    options |= {"baseline": "constant"} if estimator is rc.negbin else {}
    fit = estimator(EVENT + "trt | cluster(id)", WEEKS, breaks=6.5, **options)
    direct = estimator(EVENT + "trt + late | cluster(id)", split, **options)
    assert_allclose([*fit.params, *fit.bse, fit.llf], [*direct.params, *direct.bse, direct.llf], rtol=1e-7)
