import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from remedies import calls, error, follow, warning
from support import STATUS, SWITCH, numerical_influence, untied, weekly_trial

import recurrent as rc

N, ARMS = 240, STATUS + "trt | cluster(id)"
TRIAL = weekly_trial(N)
SUBJECTS = TRIAL.groupby("id").first()
LEANING = (0.6 * SUBJECTS["x"] + np.random.default_rng(0).logistic(size=N)).to_numpy()
TWO = TRIAL.assign(trt=(LEANING > 0).astype(int)[TRIAL["id"]])
THREE = TRIAL.assign(trt=np.digitize(LEANING, [-0.7, 0.7])[TRIAL["id"]])
COVARIATES = np.column_stack([np.ones(N), SUBJECTS[["x", "z"]]])
mean = calls(rc.marginal_mean, ARMS, TWO, terminal=2, time=8, propensity="~ x + z")
area = calls(rc.aumcf, ARMS, TWO, terminal=2, tau=8, propensity="~ x + z")


def solve(score, size):
    """Newton's method, with a numerical derivative."""
    b = np.zeros(size)
    for _ in range(15):
        b = b - np.linalg.solve(
            np.transpose([(score(b + h) - score(b - h)) / 2e-5 for h in 1e-5 * np.eye(size)]), score(b)
        )
    return b


def uncensored(last, w, time, cox):
    """G(s-) for one arm's subjects as a function of s, from censorings before `time`. Deaths come first."""
    end, left, x = last["stop"].to_numpy(), (last["status"] != 2).to_numpy(), last["x"].to_numpy()
    times = np.unique(end[left & (end < time)])
    leaves = (end == times[:, None]) & left
    at_risk = (end > times[:, None]) | leaves
    if not cox:
        return lambda s: np.full(len(w), np.prod((1 - leaves @ w / (at_risk @ w))[times < s]))

    def score(b):
        risk = at_risk * w * np.exp(b * x)
        return np.array([(leaves @ (w * x) - leaves @ w * (risk @ x) / risk.sum(axis=1)).sum()])

    risk = np.exp(solve(score, 1) * x)
    return lambda s: np.exp(-risk * (leaves @ w / (at_risk @ (w * risk)))[times < s].sum())


def slowly(data, time, f, working, cox):
    last, x = data.groupby("id").last(), COVARIATES
    w, member = last["w"].to_numpy(), pd.get_dummies(last["trt"]).to_numpy()

    def chances(b):
        odds = np.column_stack([np.ones(N), np.exp(x @ b.reshape(3, -1))])
        return odds / odds.sum(axis=1, keepdims=True)

    b = solve(lambda b: ((x.T * w) @ (member - chances(b))[:, 1:]).ravel(), 3 * (member.shape[1] - 1))
    for own, h in zip(member.T, (member / chances(b)).T, strict=True):
        g, z = uncensored(last[own], w[own], time, cox), np.zeros(N)
        for row in data[(data["status"] == 1) & (data["stop"] <= time) & own[data["id"]]].itertuples():
            z[row.id] += f(row.stop) / g(row.stop)[own[: row.id].sum()]
        if working is None:
            yield np.average(z, weights=w * h)
            continue
        link, scale = np.exp if working == "ipcw" else np.asarray, z[own].mean()
        m = scale * link(x @ solve(lambda b, y=z / scale, v=w * own, link=link: (v * (y - link(x @ b))) @ x, 3))
        yield np.average(m + h * (z - m), weights=w)


@pytest.mark.parametrize("data", [untied(TWO), THREE], ids=["two arms", "three, tied"])
@pytest.mark.parametrize(("working", "cox"), [(None, False), ("linear", False), ("ipcw", False), ("linear", True)])
def test_the_mean_and_the_area_agree_with_their_definitions(data, working, cox):
    options = {"weights": "w", "censoring": "~ x" if cox else None}
    options |= {"adjust": "~ x + z", "working_model": working} if working else {}
    for call, f in ((mean, lambda s: 1), (area, lambda s: 8 - s)):
        expected = list(slowly(data, 8, f, working, cox))
        assert_allclose(call(ARMS, data, **options)().arms["estimate"], expected, rtol=1e-7)


@pytest.mark.parametrize(
    "call",
    [
        mean(ARMS, THREE, time=[5, 8], weights="w"),
        mean(adjust="~ x", censoring="~ x + strata(z)"),
        mean(adjust="~ x", working_model="linear", by_arm=False, censoring="~ strata(z)"),
        mean(adjust="~ x", working_model="ghosh_lin"),
        area(censoring="~ x"),
        area(ARMS, THREE, tau=[5, 8], adjust="~ x + w", weights="w", event={1: 1, 2: 2}),
    ],
)
def test_influence_values_are_the_derivatives_even_with_heavy_ties(call):
    fitted, subjects = call()._fitted, range(0, N, 23)
    numerical = numerical_influence(lambda w: fitted.estimator.fit(w).values, N, subjects, step=1e-4)
    assert_allclose(fitted.estimate.influence[subjects], numerical, rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize("call", [mean, area])
def test_without_confounders_it_is_the_plain_estimator(call):
    constant, plain = (call(ARMS, untied(TWO), propensity=text)().tidy() for text in ("~ 1", None))
    assert_allclose(constant["estimate"], plain["estimate"])
    assert_allclose(constant["std_error"], plain["std_error"], rtol=0.01)


def test_several_times_equal_one_at_a_time():
    apart = [area(tau=tau, adjust="~ x")().contrasts for tau in (5, 8)]
    pd.testing.assert_frame_equal(area(tau=[5, 8], adjust="~ x")().contrasts, pd.concat(apart, ignore_index=True))


def test_clusters_sum_their_subjects_influence():
    sites = mean(STATUS + "trt | cluster(site)", TWO.assign(site=TWO["id"] % 60), id="id")()
    expected = mean()().influence.groupby(lambda id: id % 60).sum()
    assert_allclose(sites.tidy()["std_error"], np.linalg.norm(expected, axis=0))


@pytest.mark.parametrize("method", ["leverage", "jackknife"])
def test_small_sample_corrections_widen_a_little(method):
    fit = area(adjust="~ x")()
    widening = fit.small_sample(method=method, progress=False).tidy()["std_error"] / fit.tidy()["std_error"]
    assert widening.between(1, 1.1).all()


def test_the_diagnostics_are_those_of_rmst():
    fit, last = area()(), TWO.groupby("id").tail(1)
    same = rc.rmst("Surv(stop, status == 2) ~ trt", last, tau=8, method="iptw_km", adjust="~ x + z", n_boot=0)
    pd.testing.assert_frame_equal(fit.overlap, same.overlap)
    pd.testing.assert_frame_equal(fit.balance, same.balance)
    assert_allclose(fit.weights["weight"], same.weights["weight"])


@pytest.mark.slow
def test_the_plots_are_drawn():
    fit = area()()
    assert [ax.get_title() for ax in fit.plot_diagnostics()] == ["Overlap", "Balance"]
    assert "Area" in fit.plot().get_xlabel()


def test_the_summary_says_what_was_assumed():
    weighted, robust = (" ".join(str(c().summary()).split()) for c in (mean(), area(adjust="~ x", censoring="~ x")))
    for words in ("inverse propensity", "every confounder", "independent of events, death and the confounders"):
        assert words in weighted
    for words in ("doubly robust", "fixed-time linear", "propensity or working model is right", "a Cox model, ~ x"):
        assert words in robust


def leaving(sign):
    """Dropout rises with x in the first arm, and by `sign` in the second."""
    rng, first = np.random.default_rng(2), TWO.groupby("id").first()
    end = rng.exponential(8 * np.exp(-1.5 * first["x"] * np.where(first["trt"], sign, 1)))
    return TWO[TWO["start"] < end[TWO["id"]]]


switching = calls(rc.ipw, SWITCH + "x | cluster(id)", TWO, every=1)()
SHORT = TWO[(TWO["z"] == 0) | (TWO["stop"] <= 6)]
APART = TWO.assign(v=(TWO["trt"] == 0) & (TWO["x"] > 0.5))
ADVICE = [
    error(
        "Remove weights=, or give them to mcf or aumcf without propensity=",
        lambda: area(weights=switching())(),
        area(),
        lambda: area(weights=switching(), propensity=None)(),
        lambda: rc.mcf(ARMS, TWO, terminal=2, weights=switching()),
    ),
    warning("Give censoring='~ x'", mean(ARMS, leaving(1), time=6), mean(ARMS, leaving(1), time=6, censoring="~ x")),
    warning(
        "Give censoring='~ strata(z) + x'",
        area(ARMS, leaving(-1), tau=6, censoring="~ strata(z)"),
        area(ARMS, leaving(-1), tau=6, censoring="~ strata(z) + x"),
    ),
    warning("do not overlap ... Restrict", mean(ARMS, APART, propensity="~ v"), mean(ARMS, APART, subset="!v")),
    error("give propensity='~ 1'", mean(propensity=None, censoring="~ x"), mean(propensity="~ 1", censoring="~ x")),
    error("working_model= needs propensity=", area(propensity=None, working_model="ipcw"), area(working_model="ipcw")),
    error("with history=. Remove one", mean(history="~ x"), mean(), mean(history="~ x", propensity=None)),
    error("with method='g_formula'", mean(adjust="~ x", method="g_formula"), mean(adjust="~ x")),
    error("put the variable in propensity=", area(STATUS + "trt + strata(z) | cluster(id)"), area()),
    error("needs two or more", mean(STATUS + "1 | cluster(id)"), mean()),
    error("defines the arms", mean(propensity="~ x + trt"), mean()),
    error("Only baseline covariates", mean(propensity="~ marker"), mean()),
    error(
        "of a stratum of censoring=",
        mean(ARMS, SHORT, censoring="~ strata(z)"),
        mean(ARMS, SHORT, censoring="~ strata(z)", time=6),
    ),
    error(
        "Use working_model='ipcw', or only strata()",
        mean(adjust="~ x", working_model="ghosh_lin", censoring="~ z"),
        mean(adjust="~ x", working_model="ipcw", censoring="~ z"),
        mean(adjust="~ x", working_model="ghosh_lin", censoring="~ strata(z)"),
    ),
    error(
        "Use wald_test() or bootstrap()",
        lambda: area()().permutation_test(),
        lambda: area()().wald_test().statistic,
        lambda: area()().bootstrap(5, seed=1),
    ),
]


@pytest.mark.parametrize("case", ADVICE)
def test_the_advice_works(case):
    follow(case)
