"""`coxph` with `tt()`, `iter_max=` and `timefix=`."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import from_r

import recurrent as rc
from recurrent._models.cox.estimators import timed_likelihood

R = from_r("cox_options")
LUNG = rc.datasets.load("lung").assign(
    id=lambda d: np.arange(len(d)) + 1,
    w=lambda d: 0.5 + d["id"] % 7 / 4,
    month=lambda d: np.ceil(d["time"] / 30),
    near=lambda d: d["month"] * (1 + d["id"] % 3 * 1e-12),
)
CGD = rc.datasets.load("cgd").assign(w=lambda d: 0.5 + d["id"] % 7 / 4)
TIME, ROWS = "Surv(time, status) ~ ", "Surv(tstart, tstop, status) ~ "


def log_time(x, t):
    return x * np.log(t)


CASES = {
    "plain": (TIME + "tt(age) + sex + age", LUNG, log_time, None),
    "tied": ("Surv(month, status) ~ sex + tt(sex) + ph.ecog + cluster(id)", LUNG, log_time, "w"),
    "strata": (TIME + "age + tt(age) + strata(sex) + offset(ph.karno / 100)", LUNG, log_time, None),
    "two": (
        TIME + "tt(sex) + tt(wt.loss)",
        LUNG,
        [lambda x, t: np.column_stack([x * (t <= 200), x * (t > 200)]), lambda x, t: x * np.sqrt(t)],
        None,
    ),
    "interaction": (TIME + "age + tt(age) * factor(sex)", LUNG, log_time, None),
    "factor": (ROWS + "treat + tt(treat) + age + cluster(id)", CGD, lambda x, t: (x == "placebo") * t / 100, "w"),
    "counting": (ROWS + "treat + tt(age) + strata(hos.cat) + cluster(id)", CGD, lambda x, t: np.log(x + t / 365), None),
}


def agrees(fit, expected):
    assert_allclose(fit.params, expected["coef"], rtol=1e-6)
    assert_allclose(fit.bse, expected["se"], rtol=1e-6)
    assert_allclose(fit.naive_bse, expected["naive"], rtol=1e-6)
    assert_allclose(fit.llf, expected["loglik"], rtol=1e-9)
    assert_allclose(fit.tests.loc["score", "statistic"], expected["score"], rtol=1e-7)


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(timed_likelihood, "BLOCK_CELLS", 1)
    monkeypatch.setattr(timed_likelihood, "KEPT_VALUES", 0)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("case", CASES)
def test_tt_agrees_with_r(case, ties):
    formula, data, tt, weights = CASES[case]
    agrees(rc.coxph(formula, data, tt=tt, weights=weights, ties=ties), R[ties][case])


def at_every_event_time(data):
    """The direct version: a copy of each row for each event time at which it is at risk."""
    times = np.unique(data.loc[data["status"] == 1, "tstop"])
    long = data.reset_index(names="row").merge(pd.DataFrame({"t": times}), how="cross").query("tstart < t <= tstop")
    return long.assign(status=long["status"] * (long["t"] == long["tstop"]), tstart=long["t"] - 0.5, tstop=long["t"])


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("offset", ["height / 100", "30 * (id %% 2) * (tstop_given < 4)"])
def test_tt_is_the_model_of_rows_cut_at_every_event_time(small_blocks, ties, offset):
    data = CGD.assign(tstart=np.ceil(CGD["tstart"] / 30) + CGD["id"] % 2, tstop=np.ceil(CGD["tstop"] / 30))
    data = data.assign(tstop_given=data["tstop"], w=data["w"] * (data["id"] % 11 > 0)).query("tstop > tstart")
    formula = ROWS + f"treat + {{}} + weight + offset({offset}) + strata(sex) + cluster(id)"
    fit = rc.coxph(formula.format("tt(age)"), data, tt=log_time, weights="w", ties=ties)
    long = at_every_event_time(data)
    direct = rc.coxph(formula.format("I(age * log(t))"), long, weights="w", ties=ties)
    assert_allclose(fit.params, direct.params, rtol=1e-6)
    assert_allclose(fit.cov_params(), direct.cov_params(), rtol=1e-6)
    assert_allclose(fit.tests, direct.tests, rtol=1e-6)
    for kind in ("martingale", "score", "dfbeta", "dfbetas"):
        summed = direct.residuals(kind, weighted=True).groupby(long["row"]).sum().reindex(data.index, fill_value=0)
        assert_allclose(fit.residuals(kind, weighted=True), summed, atol=1e-6)


def test_refits_with_tt_are_those_of_the_cut_rows():
    data = CGD.assign(tstart=np.ceil(CGD["tstart"] / 30), tstop=np.ceil(CGD["tstop"] / 30)).query("tstop > tstart")
    long = at_every_event_time(data)
    fit = pickle.loads(pickle.dumps(rc.coxph(ROWS + "treat + tt(age) + cluster(id)", data, tt=lambda x, t: x * t)))
    direct = rc.coxph(ROWS + "treat + I(age * t) + cluster(id)", long)
    assert_allclose(fit.bootstrap(10, seed=1).replicates, direct.bootstrap(10, seed=1).replicates, rtol=1e-5)
    assert_allclose(fit.small_sample(groups=8).bse, direct.small_sample(groups=8).bse, rtol=1e-5)
    assert "jackknife" in str(fit.small_sample().summary())


def test_tt_names_its_columns_and_nests():
    small = rc.coxph(TIME + "sex", LUNG)
    large = rc.coxph(TIME + "sex + tt(sex)", LUNG, tt=lambda x, t: (x * t, x * np.log(t)))
    assert list(large.params.index) == ["sex", "tt(sex)[1]", "tt(sex)[2]"]
    test = rc.anova(small, large).table.iloc[1]
    assert (test["statistic"], test["df"]) == pytest.approx((2 * (large.llf - small.llf), 2))
    with pytest.warns(rc.RecurrentWarning, match=r"No coefficient \(NaN\) for tt\(age\)"):
        assert rc.coxph(TIME + "sex + tt(age)", LUNG, tt=lambda x, t: t).llf == pytest.approx(small.llf)


@pytest.mark.slow
def test_tt_keeps_neither_every_pair_nor_repeats_equal_values():
    rng, n, sizes = np.random.default_rng(0), 3000, []
    data = pd.DataFrame({"time": rng.exponential(size=n), "status": 1, "x": rng.normal(size=n), "z": np.arange(n) % 2})
    rc.coxph(TIME + "x + tt(z)", data, tt=lambda x, t: (sizes.append(len(x)), x * t)[1])
    assert max(sizes) <= 2 * n
    tracemalloc.start()
    rc.coxph(TIME + "z + tt(x)", data, tt=lambda x, t: x * t)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * n * n / 4  # half of one number for each pair of a row and a time


@pytest.mark.parametrize(
    "use",
    [
        lambda fit: fit.predict(),
        lambda fit: fit.predict(LUNG, kind="expected"),
        lambda fit: fit.predict_mean(LUNG, times=100),
        lambda fit: fit.predict_survival(LUNG),
        lambda fit: fit.baseline(),
        lambda fit: fit.concordance,
        lambda fit: fit.residuals("schoenfeld"),
        lambda fit: fit.residuals("deviance"),
        lambda fit: fit.cumulative_residuals(),
        lambda fit: fit.term_effects(LUNG),
        lambda fit: fit.small_sample(method="leverage"),
        lambda fit: rc.survfit(fit, LUNG),
        rc.cox_zph,
        rc.anova,
    ],
)
def test_nothing_is_computed_without_the_tt_term(use):
    with pytest.raises(rc.RecurrentError, match=r"ith tt\(\)"):
        use(rc.coxph(TIME + "sex + tt(sex)", LUNG, tt=log_time))


@pytest.mark.parametrize(
    ("terms", "tt", "message", "remedy"),
    [
        ("tt(age)", None, "needs a function", log_time),
        ("tt(age)", [log_time, log_time], "one for each", [log_time]),
        ("tt(age)", "log", "takes a function", log_time),
        ("age", log_time, "no tt", None),
        ("tt(age)", lambda x, t: x * (t - t.mean()), "other rows or times", lambda x, t: x * (t - 180)),
        ("tt(age)", lambda x, t: pd.Series(x).groupby(t).rank(), "other rows or times", log_time),
        ("tt(age)", lambda x, t: x if t > 99 else 0, "np.where", lambda x, t: np.where(t > 99, x, 0)),
        ("tt(age)", lambda x, t: x * np.log(t - 5), "infinite at time 5", lambda x, t: x * np.log(t - 5 + 1)),
        ("tt(age)", lambda x, t: 1.0, "a number for each", lambda x, t: np.column_stack([x * t, x * t**2])),
        ("tt(factor(sex))", lambda x, t: x, "compare it with a level", lambda x, t: (x == 2) * t),
    ],
)
def test_a_bad_tt_is_refused_and_the_remedy_works(terms, tt, message, remedy):
    with pytest.raises(rc.RecurrentError, match=message):
        rc.coxph(TIME + terms, LUNG, tt=tt)
    assert rc.coxph(TIME + terms, LUNG, tt=remedy).params.notna().all()


@pytest.mark.parametrize("term", ["tt(age)", "frailty(id)", "frailty.gamma(id)"])
@pytest.mark.parametrize("call", [rc.lwyy, rc.pwp, rc.wlw, rc.negbin, rc.mcf, rc.survfit, rc.survdiff])
def test_only_coxph_takes_its_terms(call, term):
    with pytest.raises(rc.RecurrentError, match=r"not supported here\. Only coxph"):
        call(ROWS + f"treat + {term} + cluster(id)", CGD)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("frailty.gaussian(inst)", "gaussian frailty is not supported"),
        ("frailty(inst, distribution = 't')", "t frailty is not supported"),
        ("frailty(inst, df = 3)", "Remove df="),
        ("frailty(inst, theta = -1)", "must be positive"),
        ("sex * frailty(inst)", "interaction"),
        ("frailty(inst) + frailty(sex)", "one frailty"),
        ("log(tt(age))", "outside any other call"),
    ],
)
def test_forms_that_coxph_does_not_fit_are_refused(terms, message):
    with pytest.raises(rc.RecurrentError, match=message):
        rc.coxph(TIME + terms, LUNG)


@pytest.mark.parametrize(
    ("case", "terms", "options"),
    [("plain", "sex + age", {"init": [-0.1, 0.01]}), ("tt", "sex + tt(age)", {"init": [-0.1, 0.001], "tt": log_time})],
)
def test_iter_max_gives_rs_iterates(case, terms, options):
    at_init = rc.coxph(TIME + terms, LUNG, iter_max=0, **options)
    agrees(at_init, R["steps"][0][case])
    assert not at_init.converged
    assert "nothing is estimated" in str(at_init.summary())
    with pytest.raises(rc.RecurrentError, match="iter_max=0 estimates nothing"):
        at_init.bootstrap(3)
    for n in (1, 2):
        with pytest.warns(rc.RecurrentWarning) as said:
            agrees(rc.coxph(TIME + terms, LUNG, iter_max=n, **options), R["steps"][n][case])
        assert f"iter_max={n}" in str(said[-1].message)
    assert rc.coxph(TIME + terms, LUNG, iter_max=4, **options).converged
    with pytest.raises(rc.RecurrentError, match="iter_max must be a whole number"):
        rc.coxph(TIME + terms, LUNG, iter_max=-1, **options)


def test_timefix_decides_whether_round_off_ties():
    formula = "Surv(near, status) ~ sex + age"
    agrees(rc.coxph(formula, LUNG), R["fixed"])
    fit = rc.coxph(formula, LUNG, timefix=False)
    agrees(fit, R["apart"])
    ranked = rc.coxph(formula, LUNG.assign(near=LUNG["near"].rank(method="dense")))
    assert_allclose(fit.residuals(), ranked.residuals(), atol=1e-9)
    assert_allclose(fit.baseline()["estimate"], ranked.baseline()["estimate"])
