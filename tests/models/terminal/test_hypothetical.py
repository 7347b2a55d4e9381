"""The mean count had nobody switched, against slow direct versions and numerical derivatives."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from support import EVENT, STATUS, SWITCH, numerical_influence, untied, weekly_trial

import recurrent as rc
from recurrent._core.inference.sandwich import by_unit

N, WEEKS = 150, np.arange(1, 13)
DATA = weekly_trial(N, seed=4)
ARMS, DRIVERS = STATUS + "trt | cluster(id)", "x + marker | cluster(id)"
BEFORE = DATA.groupby("id")["switch"].cumsum() == DATA["switch"]
MODELS = {
    "plain": {},
    "stabilised": {"numerator": "~ 1", "by": "trt", "truncate": 1.15},
    "cox": {"model": "cox", "numerator": "~ trt"},
}


def weights(data=DATA, **options):
    return rc.ipw(SWITCH + DRIVERS, data, **options)


def by_site(data, **options):
    return rc.ipw(SWITCH + "x + marker | cluster(site)", data, id="id", **options)


def weighted_rows(w):
    return DATA.assign(k=w.values, last=DATA["stop"] == DATA.groupby("id")["stop"].transform("max"))[BEFORE]


def share(rows, which):
    return rows["k"][which].sum() / rows["k"].sum()


def direct_curves(rows):
    """The mean's increments, and survival just before each week."""
    weeks = [rows[rows["stop"] == week] for week in WEEKS]
    alive = np.cumprod([1, *(1 - share(now, now["status"] == 2) for now in weeks[:-1])])
    return alive * [share(now, now["status"] == 1) for now in weeks], alive


def fitted_at(curves, times):
    """The curves as an estimator of their values at some times."""
    return type(curves._model)(**{**vars(curves._model), "times": np.asarray(times, dtype=float)})


@pytest.mark.parametrize("model", MODELS)
def test_means_areas_and_rates_are_the_weighted_sums(model):
    w = weights(**MODELS[model])
    options = {"terminal": 2, "weights": w}
    steps, alive = np.moveaxis([direct_curves(arm) for _, arm in weighted_rows(w).groupby("trt")], 1, 0)
    curves = rc.mcf(ARMS, DATA, **options)
    assert_allclose(curves.at(WEEKS)["estimate"], steps.cumsum(axis=1).ravel())
    assert_allclose(rc.aumcf(ARMS, DATA, tau=8.5, **options).arms["estimate"], steps @ np.maximum(8.5 - WEEKS, 0))
    rates = steps[:, :8].sum(axis=1) / (alive @ np.clip(9.5 - WEEKS, 0, 1))
    assert_allclose(rc.while_alive(ARMS, DATA, tau=8.5, **options).arms["estimate"], rates)
    table = curves.tidy()
    assert table["n_risk"].tolist() == [
        DATA[BEFORE].eval(f"trt == {a} & stop == {t}").sum() for t, a in table.values[:, :2]
    ]


@pytest.mark.parametrize("numerator", [None, "~ trt + x"])
def test_ghosh_lin_solves_the_weighted_score(numerator):
    rows = weighted_rows(weights())
    could = [rows[(rows["stop"] == week) & (rows["status"] != 2) & (rows["switch"] == 0)] for week in WEEKS[:-1]]
    before = pd.Series(np.cumprod([1, *(1 - share(now, now["last"]) for now in could)]), WEEKS)

    def score(slope):
        total = 0
        for week in WEEKS:
            now, dead = rows[rows["stop"] == week], rows[(rows["stop"] < week) & (rows["status"] == 2)]
            risk = pd.concat([now, dead.assign(k=dead["k"] * before[week] / before[dead["stop"].astype(int)].values)])
            mean = np.average(risk["trt"], weights=risk["k"] * np.exp(slope * risk["trt"]))
            total += (now["k"] * (now["trt"] - mean))[now["status"] == 1].sum()
        return total

    fit = rc.ghosh_lin(ARMS, DATA, terminal=2, weights=weights(numerator=numerator))
    assert_allclose(fit.params, brentq(score, -2, 2), rtol=1e-6)
    assert ("without their numerator" in " ".join(str(fit.summary()).split())) == (numerator is not None)
    assert_allclose(fit.residuals("score").mul(rows["k"], axis=0).sum(), 0, atol=1e-5)


def test_rows_after_the_switch_change_nothing():
    whole, cut = (rc.ghosh_lin(ARMS, data, terminal=2, weights=weights(data)) for data in (DATA, DATA[BEFORE]))
    assert_allclose([cut.params, cut.bse], [whole.params, whole.bse])


def test_without_deaths_ghosh_lin_is_lwyy():
    formula, w = EVENT + "trt + x | cluster(id)", weights(numerator="~ x")
    found, expected = rc.ghosh_lin(formula, DATA, weights=w), rc.lwyy(formula, DATA, weights=w, ties="breslow")
    assert_allclose([found.params, found.bse], [expected.params, expected.bse], rtol=1e-7)


@pytest.mark.parametrize("estimator", [rc.mcf, rc.ghosh_lin])
def test_where_nobody_switches_the_fit_is_the_unweighted_one(estimator):
    with pytest.warns(rc.RecurrentWarning, match="every weight is 1"):
        w = weights(DATA.assign(switch=0))
    assert_allclose(*(estimator(ARMS, DATA, terminal=2, weights=k).tidy()["std_error"] for k in (w, None)))


@pytest.mark.parametrize("model", MODELS)
def test_the_errors_of_whole_curves_are_those_of_numerical_derivatives(model):
    # Without deaths the influence values are exact. The subjects outside the subset shape the weights alone.
    data = DATA[DATA["id"] < 60]
    curves = rc.mcf(
        EVENT + "trt | cluster(site)", data, id="id", weights=by_site(data, **MODELS[model]), subset="id > 5"
    )
    estimator, times = fitted_at(curves, [2, 5, 9]), [2, 5, 9]
    influence = by_unit(numerical_influence(lambda w: estimator.fit(w).values, 60, range(60)), curves._units)
    assert_allclose(curves.at(times).sort_values(["time", "arm"])["std_error"], np.linalg.norm(influence, axis=0), 1e-5)
    difference = np.linalg.norm(influence[:, 1::2] - influence[:, ::2], axis=0)
    assert_allclose(curves.difference(times)["std_error"], difference, 1e-5)


def test_bands_and_the_test_use_the_whole_influence_values():
    w = weights()
    curves = rc.mcf(ARMS, DATA, terminal=2, weights=w)
    influence, band = fitted_at(curves, WEEKS).fit().influence, curves.difference(band=True, n=100, seed=3)
    influence = influence[:, 1::2] - influence[:, ::2]
    errors = np.linalg.norm(influence, axis=0)
    draws = np.abs(np.random.default_rng(3).standard_normal((100, N)) @ influence / errors)
    assert_allclose(band["conf_high"] - band["estimate"], errors * np.quantile(draws.max(axis=1), 0.95))
    at_risk = weighted_rows(w).pivot_table("k", "stop", "trt", "sum").to_numpy()
    f = at_risk.prod(axis=1) / at_risk.sum(axis=1)
    value, moves = np.diff(band["estimate"], prepend=0) @ f, np.diff(influence, prepend=0) @ f
    assert_allclose(curves.test().statistic, value**2 / (moves @ moves))


def test_errors_through_a_cox_model_are_interpolated_closely_and_say_so():
    data = untied(DATA)
    curves = rc.mcf(ARMS, data, terminal=2, weights=weights(data, model="cox"))
    times = np.linspace(1.5, 10, 30)
    exact = np.linalg.norm(fitted_at(curves, times).fit().influence, axis=0)
    assert_allclose(curves.at(times).sort_values(["time", "arm"])["std_error"], exact, rtol=0.005)
    assert "interpolated" in str(curves.summary())


def test_the_jackknife_refits_the_weights():
    def curves(data):
        return rc.mcf(STATUS + "trt | cluster(site)", data, id="id", terminal=2, weights=by_site(data), subset="id > 5")

    refits = [curves(DATA[DATA["site"] != site]).at([4, 9])["estimate"] for site in range(7)]
    fit = curves(DATA)
    assert_allclose(fit.small_sample().at([4, 9])["std_error"], np.sqrt(6 * np.var(refits, axis=0)), rtol=1e-5)
    assert fit.small_sample().test().df_denom == 5
    assert (fit.small_sample(method="leverage").at([4, 9])["std_error"] > fit.at([4, 9])["std_error"]).all()


@pytest.mark.parametrize(("estimator", "options"), [(rc.while_alive, {"tau": 8}), (rc.ghosh_lin, {})])
def test_the_default_correction_is_the_jackknife(estimator, options):
    fit = estimator(STATUS + "trt | cluster(site)", DATA, id="id", terminal=2, weights=weights(), **options)
    said = " ".join(str(fit.small_sample().summary()).split())
    assert "jackknife" in said and "had nobody had it" in said and "include their estimation" in said


def test_a_subgroups_areas_can_be_permuted():
    fit = rc.aumcf(ARMS, DATA, tau=8, terminal=2, weights=weights(), adjust="~ x", subset="z == 1")
    test = fit.permutation_test(100, seed=1)
    assert_allclose(test.statistic, fit.wald_test().statistic)
    assert abs(test.p_value - fit.wald_test().p_value) < 0.15


@pytest.mark.parametrize("every", [None, 1])
def test_ipw_leaves_periods_that_end_in_death_out_of_its_models(every):
    data = DATA.assign(code=np.where(DATA["status"] == 2, 2, 3 * DATA["switch"]))
    w = rc.ipw("Surv(start, stop, code) ~ " + DRIVERS, data, event=3, terminal=2, every=every)
    rows = data[BEFORE]
    model = smf.logit("switch ~ x + marker", rows[rows["status"] != 2]).fit(disp=False)
    stay = (1 - model.predict(rows)).groupby(rows["id"]).shift(fill_value=1).groupby(rows["id"]).cumprod()
    assert_allclose(w.values[BEFORE], 1 / stay, rtol=1e-6)
    with pytest.raises(rc.RecurrentError, match="both the intercurrent event and terminal"):
        rc.ipw("Surv(start, stop, code) ~ " + DRIVERS, data, event=[2, 3], terminal=2)


def test_a_row_a_subject_is_cut_where_the_weights_change():
    w, last = weights(), DATA.groupby("id").tail(1).drop(columns="marker")
    one = rc.while_alive("Surv(stop, status == 2) ~ trt | cluster(id)", last, tau=8, terminal=1, weights=w)
    many = rc.while_alive("Surv(start, stop, status == 2) ~ trt | cluster(id)", DATA, tau=8, terminal=1, weights=w)
    assert_allclose(one.arms, many.arms)
