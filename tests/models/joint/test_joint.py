"""The joint frailty model, against closed forms, a slow direct likelihood and numerical derivatives."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats
from support import STATUS, numerical_influence, weekly_trial

import recurrent as rc
from recurrent._models.joint.estimators.frailty import integrals

ARMS, BOTH = STATUS + "trt | cluster(id)", STATUS + "trt + x | cluster(id)"
BASELINES = {
    "semiparametric": {},
    "weibull": {"baseline": "weibull"},
    "piecewise": {"baseline": "piecewise", "breaks": [1, 2], "death_breaks": [1.5]},
}
every_baseline = pytest.mark.parametrize("baseline", BASELINES)


def trial(n, seed=1, **changes):
    settings = {"frailty": 0.8, "death_rate": 0.3, "dropout": 0.15, "rate_ratio": 0.7, "effects": {"x": 0.3}}
    return rc.simulate.trial(n, seed=seed, **settings | changes)


DATA = trial(150)
DATA = DATA.assign(z=DATA["id"] % 2, marker=np.cos(DATA["id"] + 3 * DATA["start"]), site=DATA["id"] % 15)


def joint(formula=BOTH, data=DATA, **options):
    return rc.joint_frailty(formula, data, **{"terminal": 2} | options)


def words(result):
    return " ".join(str(result).split())


def by_quad(events, died, rate, hazard, theta, alpha):
    """log E[u^(N + alpha d) exp(-R u - D u^alpha)]."""
    k = 1 / theta

    def exponent(v):
        return (k + events + alpha * died) * v - (k + rate) * np.exp(v) - hazard * np.exp(alpha * v)

    with np.errstate(over="ignore"):
        mode = optimize.minimize_scalar(lambda v: -exponent(v), bounds=(-30, 10), method="bounded").x
        halves = [(-np.inf, mode), (mode, np.inf)]
        area = sum(integrate.quad(lambda v: np.exp(exponent(v) - exponent(mode)), *h, epsrel=1e-11)[0] for h in halves)
    return k * np.log(k) - special.gammaln(k) + exponent(mode) + np.log(area)


def at_power_one(events, died, rate, hazard, theta, alpha=1):
    k, a = 1 / theta, 1 / theta + events + died
    return k * np.log(k) - special.gammaln(k) + special.gammaln(a) - a * np.log(k + rate + hazard)


def direct_loglik(data, parts, theta, alpha, integral):
    """`parts` holds, for the events and for death, each row's log intensity at its stop and its integral."""
    total, sums = 0.0, []
    for code, (log_intensity, cumulative) in zip((1, 2), parts, strict=True):
        happens = np.asarray(data["status"]) == code
        total += log_intensity[happens].sum()
        sums += [np.bincount(data["id"], values)[np.unique(data["id"])] for values in (happens, cumulative)]
    return total + integral(sums[0], sums[2], sums[1], sums[3], theta, alpha).sum()


def weibull_part(data, eta, log_shape):
    start, stop, shape = data["start"], data["stop"], np.exp(log_shape)
    return eta + log_shape + (shape - 1) * np.log(stop), np.exp(eta) * (stop**shape - start**shape)


def second_differences(function, at, step=1e-3):
    steps = step * np.eye(len(at))
    corners = [(1, 1), (1, -1), (-1, 1), (-1, -1)]
    rows = [[sum(s * t * function(at + s * a + t * b) for s, t in corners) for b in steps] for a in steps]
    return np.array(rows) / (4 * step**2)


@pytest.mark.parametrize(("theta", "alpha"), [(0.01, 1), (0.7, -1.5), (1, 0.3), (2, 3), (6, 0.8), (0.5, 8)])
def test_the_integral_agrees_with_quad(theta, alpha):
    subjects = np.array(list(itertools.product([0, 2, 30], [0, 1], [0, 4], [1e-3, 2])), dtype=float)
    expected = [by_quad(*subject, theta, alpha) for subject in subjects]
    assert_allclose(integrals(*subjects.T, theta, alpha).value, expected, rtol=0, atol=1e-8)


@pytest.mark.parametrize("alpha", [-0.7, 0.4, 2.5])
def test_the_integrals_derivatives(alpha):
    def at(point):
        return integrals(
            np.array([0.0, 3]), np.array([1.0, 0]), *np.outer(point[:2], [1, 2]), np.exp(point[2]), point[3]
        )

    point, chain = np.array([1.2, 0.4, -0.3, alpha]), np.array([[1, 1, 1, 1], [2, 2, 1, 1]])
    for j, step in enumerate(1e-5 * np.eye(4)):
        up, down = at(point + step), at(point - step)
        assert_allclose(at(point).gradient[:, j] * chain[:, j], (up.value - down.value) / 2e-5, atol=1e-7)
        assert_allclose(at(point).hessian[:, j] * chain[:, j, None], (up.gradient - down.gradient) / 2e-5, atol=1e-6)


def test_a_power_of_zero_splits_the_model_in_two():
    terms = " ~ trt + x + strata(z) | cluster(id)"
    fit = joint("Surv(start, stop, status)" + terms, death_frailty=0)
    events = rc.negbin("Surv(start, stop, event)" + terms, DATA, method="ml")
    death = rc.coxph("Surv(start, stop, status == 2)" + terms, DATA, ties="breslow")
    for name in ("params", "bse"):
        assert_allclose(getattr(fit, name), np.r_[getattr(events, name), getattr(death, name)], rtol=1e-6)
    assert_allclose(fit.naive_bse[2:], death.naive_bse, rtol=1e-6)
    assert fit.dispersion == pytest.approx(events.dispersion, rel=1e-6)


def test_a_power_of_one_has_a_closed_form():
    """With a covariate that changes in time, an offset, other covariates for death, and a Weibull for each stratum."""
    fit = joint(
        STATUS + "trt + marker + strata(z) + offset(x / 4) | cluster(id)",
        death="~ x + offset(marker / 5)",
        baseline="weibull",
        death_frailty=1,
    )
    data = {name: column.to_numpy() for name, column in DATA.items()}
    trt, marker, x, z = (data[name] for name in ("trt", "marker", "x", "z"))

    def loglik(b):
        events = weibull_part(data, b[0] * trt + b[1] * marker + b[4 + z] + x / 4, b[6 + z])
        death = weibull_part(data, b[2] * x + b[8] + marker / 5, b[9])
        return direct_loglik(data, [events, death], np.exp(b[3]), 1, at_power_one)

    top = optimize.minimize(lambda b: -loglik(b), np.zeros(10), jac="3-point", tol=1e-7).x
    errors = np.sqrt(np.diag(np.linalg.inv(-second_differences(loglik, top))))
    assert list(fit.params.index) == ["trt", "marker", "death:x"]
    assert_allclose([*fit.params, np.log(fit.dispersion)], top[:4], atol=1e-6)
    assert_allclose(fit.naive_bse, errors[:3], rtol=1e-5)
    assert fit.llf == pytest.approx(loglik(top), abs=1e-7) and fit.aic == pytest.approx(20 - 2 * loglik(top))
    assert_allclose(fit.baseline(times=1)["estimate"], np.exp(top[[4, 5, 8]]), rtol=1e-5)


@pytest.mark.slow
def test_the_profile_information_is_that_of_every_jump():
    data = weekly_trial(90, seed=4, weeks=6)
    fit = joint(STATUS + "trt + marker | cluster(id)", data, death="~ x", death_frailty=1, robust=False)
    tables = [fit.baseline().query("part == @part") for part in ("events", "death")]
    jumps = [np.diff(table["estimate"], prepend=0) for table in tables]
    trt, marker, x, stop = (data[name].to_numpy() for name in ("trt", "marker", "x", "stop"))
    at_times = [stop[:, None] == table["time"].to_numpy() for table in tables]  # a row holds one week

    def loglik(b):
        pairs = zip([b[0] * trt + b[1] * marker, b[2] * x], at_times, np.split(b[4:], [len(jumps[0])]), strict=True)
        parts = [(eta + at @ logs, np.exp(eta) * (at @ np.exp(logs))) for eta, at, logs in pairs]
        return direct_loglik(data, parts, b[3], 1, at_power_one)

    top = np.r_[fit.params, fit.dispersion, np.log(np.concatenate(jumps))]
    errors = np.sqrt(np.diag(np.linalg.inv(-second_differences(loglik, top))))
    assert fit.llf == pytest.approx(loglik(top), abs=1e-7)
    assert_allclose([loglik(top + h) - loglik(top - h) for h in 1e-5 * np.eye(len(top))], 0, atol=1e-10)
    assert_allclose([*fit.bse, fit.dispersion_bse], errors[:4], rtol=1e-4)


@pytest.mark.slow
def test_a_free_power_maximises_the_direct_likelihood():
    data = trial(50, seed=3, rate=2, death_frailty=1.5)
    fit = joint(ARMS, data, baseline="piecewise", breaks=[1.5], death_breaks=[])
    trt, start, stop = (data[name].to_numpy() for name in ("trt", "start", "stop"))
    early = np.minimum(stop, 1.5) - np.minimum(start, 1.5)

    def loglik(b):
        rate = np.exp(b[4]) * early + np.exp(b[5]) * (stop - start - early)
        events = b[0] * trt + np.where(stop <= 1.5, b[4], b[5]), np.exp(b[0] * trt) * rate
        death = b[1] * trt + b[6], np.exp(b[1] * trt + b[6]) * (stop - start)
        return direct_loglik(data, [events, death], b[2], b[3], np.vectorize(by_quad))

    first, second, hazard, _ = fit.baseline(times=[1, 2.5])["estimate"]
    top = np.r_[fit.params, fit.dispersion, fit.death_frailty, np.log([first, second - 1.5 * first, hazard])]
    assert fit.llf == pytest.approx(loglik(top), abs=1e-7)
    assert_allclose([(loglik(top + h) - loglik(top - h)) / 2e-4 for h in 1e-4 * np.eye(7)], 0, atol=1e-5)


@every_baseline
def test_influence_values_are_derivatives(baseline):
    fit = joint(STATUS + "trt + marker + strata(z) | cluster(id)", death="~ trt + x", **BASELINES[baseline])
    fitted, subjects = fit._fitted, range(0, 150, 31)
    numerical = numerical_influence(lambda w: fitted.estimator.fit(w).values, 150, subjects, step=1e-4)
    assert_allclose(fitted.estimate.influence[subjects], numerical, rtol=1e-5, atol=1e-7)


@every_baseline
def test_weights_count_as_copies(baseline):
    options, twice = BASELINES[baseline], DATA[DATA["id"] % 3 == 0]
    weighted = joint(weights=1 + (DATA["id"] % 3 == 0), **options)
    copied = joint(data=pd.concat([DATA, twice.assign(id=twice["id"] + 1000)]), **options)
    for name in ("params", "naive_bse", "llf", "dispersion", "death_frailty"):
        assert_allclose(getattr(weighted, name), getattr(copied, name), rtol=1e-6)
    assert_allclose(weighted.implied_mean(times=2)[["estimate", "mcf"]], copied.implied_mean(times=2).iloc[:, 2:], 1e-6)


@pytest.mark.slow
def test_clusters_and_their_corrections():
    fit = joint(STATUS + "trt + x | cluster(site)", id="id")
    by_site = joint().influence.groupby(lambda id: id % 15).sum()
    assert_allclose(fit.bse, np.linalg.norm(by_site, axis=0), rtol=1e-7)
    refits = [joint(data=DATA[DATA["site"] != site]) for site in range(15)]
    spread = np.sqrt(14 * np.var([[*r.params, r.dispersion, r.death_frailty] for r in refits], axis=0))
    corrected = fit.small_sample(progress=False)
    assert_allclose([*corrected.bse, corrected.dispersion_bse, corrected.death_frailty_bse], spread, rtol=1e-5)
    leverage = fit.small_sample(method="leverage").bse
    assert (leverage > fit.bse).all()
    assert_allclose(leverage, spread[:4] * np.sqrt(15 / 14), rtol=0.1)
    assert fit.bootstrap(4, seed=1, progress=False).replicates.shape == (4, 4)


def test_frailties_are_posterior_means():
    fit = joint(ARMS, baseline="piecewise", breaks=[], death_frailty=1)
    last = DATA.groupby("id").agg(time=("stop", "max"), trt=("trt", "max"), n=("status", lambda s: (s > 0).sum()))
    rates = np.exp(np.outer(last["trt"], fit.params)) @ fit.baseline(times=1)["estimate"].to_numpy()
    posterior = stats.gamma(1 / fit.dispersion + last["n"], scale=1 / (1 / fit.dispersion + rates * last["time"]))
    assert_allclose(fit.frailties[["frailty", "std_error"]].T, [posterior.mean(), posterior.std()], rtol=1e-6)
    assert (fit.frailties["events"] + fit.frailties["died"]).equals(last["n"].astype(float))


def test_the_implied_mean_has_a_closed_form_at_constant_rates():
    fit, times = joint(baseline="piecewise", breaks=[], death_frailty=1), np.array([0.5, 2.5])
    subjects, k = DATA.groupby("id").first(), 1 / fit.dispersion
    risks = np.exp(subjects[["trt", "x"]].to_numpy() @ fit.params.to_numpy().reshape(2, 2).T)
    rate, hazard = (risks * fit.baseline(times=1)["estimate"].to_numpy()).T[:, :, None]
    means = pd.DataFrame(rate / hazard * (1 - (1 + hazard * times / k) ** -k)).groupby(subjects["trt"].to_numpy())
    table = fit.implied_mean(DATA, "trt", times=times)
    assert_allclose(table["estimate"], means.mean().to_numpy().ravel(), rtol=1e-6)
    curves = rc.mcf(ARMS, DATA, terminal=2).tidy()
    expected = [curves.query("arm == @arm and time <= @time")["estimate"].iloc[-1] for arm in (0, 1) for time in times]
    assert_allclose(table["mcf"], expected)


@every_baseline
def test_the_implied_mean_follows_mcf_where_the_model_holds(baseline):
    data = trial(3000, death_frailty=2).assign(z=lambda d: d["id"] % 2)
    fit = joint(STATUS + "trt + x + strata(z) | cluster(id)", data, death="~ trt", **BASELINES[baseline])
    table = fit.implied_mean(times=[1, 2, 3])
    assert_allclose(table["estimate"], table["mcf"], rtol=0.02)
    low, high = fit.death_frailty_conf_int(0.001)
    assert 1 < low < 2 < high


@pytest.mark.slow
def test_the_plot_draws_the_table():
    from matplotlib.figure import Figure

    fit = joint()
    lines, table = fit.plot_implied_mean(DATA, "trt", ax=Figure().subplots()).lines, fit.implied_mean(DATA, "trt")
    assert len(lines) == 4
    assert_allclose([line.get_ydata() for line in lines[2:]], table.query("arm == 1")[["mcf", "estimate"]].T)


def test_the_summary_and_the_reports():
    fit = joint()
    for text in (words(fit.summary()), fit.to_html(), fit.to_latex()):
        assert all(part in text for part in ("rate ratio", "hazard ratio", "power on death", "conditional on the"))
    assert "few deaths" not in words(fit.summary()) and "(fixed)" in repr(joint(death_frailty=1))
    assert fit.wald_test("death:trt").p_value == pytest.approx(fit.pvalues["death:trt"])
    beside = rc.compare(fit, rc.ghosh_lin(BOTH, DATA, terminal=2)).tidy()
    assert np.isclose(beside["estimate"], np.exp(fit.params["trt"])).sum() == 1
    by_z = rc.subgroups(rc.joint_frailty, BOTH, DATA, by="z", terminal=2, death_frailty=1).tidy()
    alone = joint(subset="z == 1", death_frailty=1)
    assert by_z["std_error"].iloc[-1] == pytest.approx(alone.bse["trt"])


@pytest.mark.parametrize("death", [None, "~ trt"])
def test_a_model_without_covariates(death):
    fit = joint(STATUS + "1 | cluster(id)", death=death)
    assert len(fit.params) == bool(death) and fit.llf < joint(ARMS).llf
    assert ("hazard ratio" in words(fit.summary())) == bool(death) and "Frailty variance" in repr(fit)


@pytest.mark.parametrize("power", [None, 1])
def test_without_overdispersion_it_is_two_cox_models(power):
    data = trial(200, frailty=0, escalation=0.6)
    with pytest.warns(rc.RecurrentWarning, match="no overdispersion"):
        fit = joint(data=data, death_frailty=power)
    apart = [rc.coxph(BOTH.replace("status", f"status == {code}"), data, ties="breslow") for code in (1, 2)]
    for name in ("params", "bse", "naive_bse"):
        assert_allclose(getattr(fit, name), np.concatenate([getattr(cox, name) for cox in apart]), rtol=1e-6)
    assert fit.dispersion == 0 and np.isnan(fit.death_frailty) == (power is None)
    assert ("not identified" in words(fit.summary())) == (power is None)


def test_a_power_that_runs_off_is_reported():
    # Those with the most events die, and nobody else does.
    data = trial(120, death_rate=0, dropout=0, rate=3)
    counts = data.groupby("id")["event"].transform("sum")
    end = np.where(counts > 9, 30 / (counts + 1), 3)
    data = data.assign(stop=np.minimum(data["stop"], end), status=np.where(data["stop"] >= end, 2 * (counts > 9), 1))
    data = data[data["start"] < end]
    with pytest.warns(rc.RecurrentWarning, match="not identified.*search stopped at 10 .*death_frailty=1"):
        fit = joint(ARMS, data, baseline="weibull")
    assert fit.converged and np.isnan(fit.death_frailty_bse) and fit.bse.notna().all()
    assert all(joint(ARMS, data, baseline="weibull", death_frailty=power).converged for power in (0, 1))


def test_a_vague_power_is_reported():
    with pytest.warns(rc.RecurrentWarning, match="power on death is not identified"):
        joint(data=trial(150, frailty=0.08, death_rate=0.1))


def test_few_deaths_are_reported():
    def with_deaths(n):
        return DATA.assign(status=DATA["status"].mask((DATA["status"] == 2) & ((DATA["status"] == 2).cumsum() > n), 0))

    with pytest.warns(rc.RecurrentWarning, match=r"too few deaths \(6\)"):
        joint(data=with_deaths(6), death_frailty=1)
    assert "few deaths (15) for death's 2 parameters" in words(joint(data=with_deaths(15), death_frailty=1).summary())
    with pytest.raises(rc.RecurrentError, match=r"no deaths.*negbin"):
        joint(data=with_deaths(0), terminal=None)
    assert rc.negbin(BOTH, with_deaths(0), method="ml").converged


@every_baseline
def test_collinear_and_infinite_coefficients_are_reported(baseline):
    with pytest.warns(rc.RecurrentWarning, match="No coefficient .* for twin, death:twin"):
        fit = joint(STATUS + "trt + twin + x | cluster(id)", DATA.assign(twin=1 - DATA["trt"]), **BASELINES[baseline])
    assert_allclose(fit.bse.dropna(), joint(**BASELINES[baseline]).bse, rtol=1e-6)
    spared = DATA.assign(status=DATA["status"].mask((DATA["status"] == 2) & (DATA["trt"] == 1), 0))
    with pytest.warns(rc.RecurrentWarning, match="coefficient of death:trt may be infinite"):
        joint(data=spared, **BASELINES[baseline])


def test_a_death_that_is_also_an_event_is_warned_of():
    with pytest.warns(rc.RecurrentWarning, match="counts in both parts"):
        joint(event=[1, 2], death_frailty=1)


def test_an_event_on_a_break_belongs_to_the_period_before():
    data = weekly_trial(100)
    on, after = (joint(data=data, baseline="piecewise", breaks=[at], death_frailty=0.5) for at in (4, 4 + 1e-9))
    assert on.llf == pytest.approx(after.llf, abs=1e-6)
    empty = joint(data=data, baseline="piecewise", breaks=[4], death_breaks=[0.5], death_frailty=0.5)
    assert "has no deaths" in words(empty.summary()) and empty.baseline(times=0.5)["estimate"].iloc[1] == 0


def test_a_death_at_entry_needs_the_semiparametric_baseline():
    data = pd.concat([DATA, DATA.iloc[:1].assign(id=0, start=0.0, stop=0.0, status=2)], ignore_index=True)
    with pytest.raises(rc.RecurrentError, match=r"very start.*semiparametric"):
        joint(data=data, baseline="weibull")
    assert_allclose(joint(data=data).bse, joint(data=data.assign(stop=data["stop"].clip(1e-6))).bse, rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"data": DATA[(DATA["start"] > 0) | (DATA["id"] > 20)]}, "late entry"),
        ({"data": DATA[DATA.groupby("id").cumcount() != 1]}, "gaps"),
        ({"baseline": "spline"}, "baseline= must be"),
        ({"baseline": "piecewise"}, "Give breaks="),
        ({"breaks": [1]}, "Add baseline='piecewise'"),
        ({"baseline": "piecewise", "breaks": [2, 1]}, "breaks must increase"),
        ({"baseline": "piecewise", "breaks": [1], "death_breaks": [365]}, "death_breaks must increase within"),
        ({"death_frailty": True}, "power on death"),
        ({"death_frailty": 50}, "power on death"),
        ({"death": ["x"]}, "death= takes a formula"),
        ({"weights": "stop"}, "weight changes within a subject"),
        ({"formula": STATUS + "death * trt | cluster(id)", "data": DATA.assign(death=DATA["z"])}, "Rename"),
    ],
)
def test_what_is_refused(options, message):
    with pytest.raises(rc.RecurrentError, match=message):
        joint(**options)


def test_what_the_implied_mean_refuses():
    with pytest.raises(rc.RecurrentError, match="fixed at entry"):
        joint(death="~ marker").implied_mean()
    with pytest.raises(rc.RecurrentError, match="beyond the follow-up"):
        joint().implied_mean(times=4)
    with pytest.raises(rc.RecurrentError, match="same rows"):
        joint().implied_mean(DATA.head(), "trt")


def test_estimated_weights_are_refused():
    data = weekly_trial(100)
    weights = rc.ipw("Surv(start, stop, switch) ~ marker | cluster(id)", data)
    with pytest.raises(rc.RecurrentError, match="use ghosh_lin"):
        joint(data=data, weights=weights)
    assert rc.ghosh_lin(BOTH, data, terminal=2, weights=weights).converged


def test_recur_brings_its_own_deaths():
    fit = rc.joint_frailty("Recur(stop, id, event, died) ~ trt + x", DATA.assign(died=1 * (DATA["status"] == 2)))
    assert_allclose(fit.params, joint().params)


def test_anova_takes_only_nested_fits():
    small, large = joint(ARMS, robust=False), joint(robust=False)
    assert rc.anova(small, large).table["statistic"].iloc[1] == pytest.approx(2 * (large.llf - small.llf))
    with pytest.raises(rc.RecurrentError, match="one kind"):
        rc.anova(joint(ARMS, death_frailty=1), large)
    with pytest.raises(rc.RecurrentError, match="different offsets"):
        rc.anova(joint(STATUS + "trt + offset(z) | cluster(id)", death="~ trt"), joint(death="~ trt"))
