"""cuminc, fine_gray and survfit of several causes, against R and numerical derivatives."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import from_r

import recurrent as rc
from recurrent._core.data.cohorts import cohorts_by_stratum
from recurrent._models.competing.estimators.gray import GrayModel

R = from_r("competing")
DATA = pd.DataFrame(R["data"])
LABELS = ["censored", "relapse", "death", "graft"]
DATA["text"] = np.array(LABELS)[DATA["status"]]
DATA["cause"] = pd.Categorical(DATA["text"], LABELS)
TIMES, NEW = [2, 5.5, 12], pd.DataFrame({"x": [-1, 0.5], "z": [0, 1]})
ARMS, MODEL = "Surv(time, status) ~ g", "Surv(exact, status) ~ x + z"
CURVES = {
    "plain": ("Surv(time, cause) ~ g", {}),
    "loglog": ("Surv(time, cause) ~ g", {"conf_type": "log-log"}),
    "weighted": ("Surv(time, cause) ~ g", {"weights": "w"}),
    "clustered": ("Surv(time, cause) ~ cluster(site)", {}),
    "late": ("Surv(entry, time, cause) ~ g", {"id": "id"}),
}


@pytest.mark.parametrize("case", CURVES)
def test_curves_are_rs(case):
    formula, options = CURVES[case]
    states = rc.survfit(formula, DATA, **options).at(TIMES)
    one = rc.cuminc(formula, DATA, event="death", **options).at(TIMES)
    for name, expected in R[case].items():
        expected = np.array([np.nan if value == "NA" else value for value in expected])
        known = ~np.isnan(expected)  # R has no limits at 0
        assert_allclose(states[name][known], expected[known], atol=1e-10)
        assert_allclose(one[name], states[name][states["state"] == "death"], atol=1e-12)


@pytest.mark.parametrize(("case", "more", "rho"), [("plain", "", 0), ("strata", " + strata(z)", 0), ("rho", "", 1)])
def test_grays_test_is_cmprsks(case, more, rho):
    tests = [rc.cuminc(ARMS + more, DATA, event=cause).test(rho=rho) for cause in (1, 2, 3)]
    assert_allclose([test.statistic for test in tests], R["gray"][case], rtol=1e-9)
    assert tests[0].df == 2


def test_the_influence_on_grays_scores_is_their_derivative():
    fit = rc.cuminc("Surv(entry, time, status) ~ g", DATA, event=1, weights="w", id="id")
    rows = fit._arms.data
    cohorts = cohorts_by_stratum(rows, DATA["z"].to_numpy(), fit._arms.of_subject, 3)
    model = GrayModel(cohorts, rows.subject_weight(), rows.times, 15.0, 0.0)
    for subject in range(12):
        step = 1e-5 * (np.arange(len(DATA)) == subject)
        slope = (model.fit(1 + step).values - model.fit(1 - step).values) / 2e-5
        assert_allclose(model.fit().influence[subject], slope, atol=1e-7)


def test_a_copy_within_a_cluster_adds_nothing_to_the_test():
    once = rc.cuminc(ARMS, DATA.assign(w=3.0), event=1, weights="w").test()
    twice = rc.cuminc(ARMS + " + cluster(id)", pd.concat([DATA, DATA], ignore_index=True), event=1).test()
    assert_allclose(twice.statistic, once.statistic)


def test_without_censoring_the_incidence_is_a_binomial_share():
    data = DATA[DATA["status"] > 0].reset_index(drop=True)
    share = ((data["status"] < 3) & (data["time"] <= 5)).mean()
    fit = rc.cuminc("Surv(time, status) ~ 1", data, event=[1, 2], censored=[])
    assert_allclose(fit.at(5)[["estimate", "std_error"]].iloc[0], [share, (share * (1 - share) / len(data)) ** 0.5])
    corrected = fit.small_sample(method="jackknife", progress=False).at(5)
    assert_allclose(corrected["std_error"], (share * (1 - share) / (len(data) - 1)) ** 0.5)
    last = rc.cuminc("Surv(time, status) ~ 1", data, event=[1, 2, 3], censored=[]).at(1000)
    assert last[["estimate", "std_error", "conf_low", "conf_high"]].iloc[0].tolist() == [1, 0, 1, 1]


def test_resampling_and_corrections_are_near_the_plain_errors():
    fit = rc.cuminc(ARMS + " + strata(z)", DATA, event=1)
    plain, boot = fit.at(12)["std_error"], fit.bootstrap(300, times=12, seed=1, n_jobs=1, progress=False)
    assert_allclose(boot.tidy()["std_error"][:3], plain, rtol=0.15)
    robust = rc.cuminc(ARMS + " + strata(z)", DATA, event=1, weights=np.full(len(DATA), 2)).test()
    for method in ("leverage", "jackknife"):
        small = fit.small_sample(method=method, progress=False)
        assert (small.at(12)["std_error"] / plain).between(1, 1.1).all()
        assert 0.8 < small.test().statistic * 2 / robust.statistic < 1
    assert fit.bands(n=100)[["conf_low", "conf_high"]].stack().between(0, 1).all()


def direct_errors(data, beta, group, own_group_only=False):
    """Fine and Gray's (1999) sandwich, from matrices of subjects by subjects' times."""
    t, status, x = data["exact"].to_numpy(), data["status"].to_numpy(), data[["x", "z"]].to_numpy()
    same, reaches = group[:, None] == group, t[:, None] >= t
    followed = (same & reaches).sum(axis=0)
    censoring = same * (status == 0) / followed  # i's hazard at the time of j
    uncensored = np.exp(np.log(np.maximum(1 - censoring, 1e-100)) @ ~reaches)
    risk = np.where(reaches, 1, (status > 1)[:, None] * uncensored / np.diag(uncensored)[:, None])
    risk *= np.exp(x @ beta)[:, None]
    share = risk / risk.sum(axis=0) * (status == 1)
    centred = x[:, None] - (risk.T @ x) / risk.sum(axis=0)[:, None]
    scores = np.einsum("ij,ijk->ik", np.diag(status == 1) - share, centred)
    carried = (share * ~reaches * (same if own_group_only else 1))[..., None] * centred
    q = np.einsum("ijk,iu,ju->uk", carried, same & ~reaches, reaches.astype(float))
    scores += (np.diag(status == 0) - censoring * reaches) @ (q / followed[:, None])
    influence = scores @ np.linalg.inv(np.einsum("ij,ijk,ijl->kl", share, centred, centred))
    return np.sqrt((influence**2).sum(axis=0))


@pytest.mark.parametrize(("case", "censoring", "end"), [("crr", "~ 1", np.inf), ("cengroup", "~ strata(z)", 30)])
def test_fine_gray_is_cmprsks_without_ties(case, censoring, end):
    data = DATA.assign(exact=DATA["exact"].clip(upper=end), status=DATA["status"] * (DATA["exact"] <= end))
    fit = rc.fine_gray(MODEL, data, event=1, censoring=censoring)
    assert_allclose(fit.params, R[case]["coef"], rtol=1e-7)
    # A group's curve weights its members at every failure, but crr's variance counts only that group's failures.
    beta, group = np.array(R[case]["coef"]), data["z"].to_numpy() * (case == "cengroup")
    assert_allclose(direct_errors(data, beta, group, own_group_only=True), R[case]["se"], rtol=1e-7)
    assert_allclose(fit.bse, direct_errors(data, beta, group), rtol=1e-7)
    assert_allclose(fit.predict_incidence(NEW, times=TIMES)["estimate"], R[case]["incidence"], rtol=1e-7)


def test_without_censoring_fine_gray_is_cox_with_competing_events_at_risk_for_ever():
    data = DATA[DATA["status"] > 0].reset_index(drop=True)
    cox = rc.coxph("Surv(ifelse(status == 1, exact, 999), status == 1) ~ x + z", data, robust=True)
    fit = rc.fine_gray(MODEL, data, event=1, censored=[], censoring="~ strata(z)")
    pd.testing.assert_frame_equal(fit.tidy(), cox.tidy())


def test_fine_gray_is_survivals_with_ties_and_strata():
    fit = rc.fine_gray("Surv(time, text) ~ x + z + strata(g)", DATA, event="relapse", censored="censored")
    assert_allclose(fit.params, R["finegray"], rtol=1e-7)
    assert "subdistribution hazard ratio" in str(fit.summary())
    assert "deaths" not in str(fit.summary())


def test_the_error_of_a_predicted_incidence_is_that_of_its_derivatives():
    data = DATA[:50]

    def predicted(weights):
        fit = rc.fine_gray(MODEL, data, event=1, censoring="~ x", weights=weights)
        return fit.predict_incidence(NEW, times=8)

    plain = predicted(np.ones(50))
    slopes = [(predicted(1 + 1e-6 * row)["estimate"] - plain["estimate"]) / 1e-6 for row in np.eye(50)]
    assert_allclose(plain["std_error"], np.linalg.norm(slopes, axis=0), rtol=1e-4)
    assert ((plain["conf_low"] > 0) & (plain["conf_low"] < plain["estimate"]) & (plain["conf_high"] < 1)).all()


def test_split_rows_and_whole_weights_change_no_estimate():
    half = DATA["exact"] / 2
    split = pd.concat([DATA.assign(start=0, exact=half, status=0), DATA.assign(start=half)], ignore_index=True)
    whole, cut = rc.fine_gray(MODEL, DATA, event=2), "Surv(start, exact, status) ~ x + z | cluster(id)"
    pd.testing.assert_frame_equal(rc.fine_gray(cut, split, event=2).tidy(), whole.tidy())
    copies = DATA["id"] % 3 + 1
    repeated = rc.fine_gray(MODEL + " + cluster(id)", DATA.loc[DATA.index.repeat(copies)], event=2)
    pd.testing.assert_frame_equal(rc.fine_gray(MODEL, DATA, event=2, weights=copies).tidy(), repeated.tidy())


def test_what_fine_gray_lacks_is_refused():
    fit = rc.fine_gray(MODEL, DATA, event=1)
    for call in (fit.predict_survival, lambda new: rc.survfit(fit, new), lambda new: fit.predict_mean(new, times=2)):
        with pytest.raises(rc.RecurrentError, match="predict_incidence"):
            call(NEW)
    for call in (rc.cox_zph, lambda fit: fit.concordance):
        with pytest.raises(rc.RecurrentError, match="not defined for fine_gray"):
            call(fit)
    assert len(fit.cumulative_residuals(20).tidy())


@pytest.mark.parametrize("call", [rc.cuminc, rc.fine_gray])
@pytest.mark.parametrize(
    ("response", "options", "words"),
    [
        ("time, text", {"event": "relapse"}, "means censored"),
        ("time, text", {"event": "relapse", "censored": "cens"}, "never holds censored"),
        ("time, status", {"event": 4}, "never holds event=4"),
        ("time, status", {"event": 0}, "code of censoring"),
        ("time, status", {"event": {1: 2.0}}, "takes the code"),
        ("time, status", {"event": 1, "weights": 1.0 * (DATA["status"] != 1)}, "no event"),
        ("status, exact", {"event": 1}, "the order is"),
    ],
)
def test_a_status_that_is_unclear_is_refused(call, response, options, words):
    with pytest.raises(rc.RecurrentError, match=words):
        call(f"Surv({response}) ~ g", DATA, **options)


def test_doubtful_censoring_is_warned_of():
    with pytest.warns(rc.RecurrentWarning, match="never 0"):
        rc.cuminc("Surv(time, status + 1) ~ g", DATA, event=2)
    shifted = rc.cuminc("Surv(time, status + 1) ~ g", DATA, event=2, censored=1)
    pd.testing.assert_frame_equal(shifted.tidy(), rc.cuminc(ARMS, DATA, event=1).tidy())
    with pytest.warns(rc.RecurrentWarning, match="first level"):
        rc.survfit("Surv(time, cause) ~ g", DATA.assign(cause=pd.Categorical(DATA["text"], LABELS[::-1])))
    with pytest.warns(rc.RecurrentWarning, match="two causes"):
        rc.survfit("Surv(time, factor(status, 0:2)) ~ g", DATA.assign(status=DATA["status"].clip(1, 2)))


def test_multi_state_histories_are_refused_by_name():
    later = DATA[DATA["status"] == 1].assign(entry=lambda d: d["time"], time=100, cause="death", later=True)
    data = pd.concat([DATA.assign(later=False), later], ignore_index=True).astype({"cause": DATA["cause"].dtype})
    with pytest.raises(rc.RecurrentError, match=r"multi-state.*coxph"):
        rc.survfit("Surv(entry, time, cause) ~ g", data, id="id")
    first = rc.survfit("Surv(entry, time, cause) ~ g", data[~data["later"]], id="id")
    assert_allclose(first.at(TIMES)["estimate"], R["late"]["estimate"], atol=1e-10)


def test_survfit_tells_causes_from_one_event():
    with pytest.raises(rc.RecurrentError, match=r"factor\(status\)"):
        rc.survfit(ARMS, DATA)
    fit = pickle.loads(pickle.dumps(rc.survfit))("Surv(time, factor(status)) ~ g", DATA)
    assert_allclose(fit.at(TIMES)["estimate"], R["plain"]["estimate"], atol=1e-10)
    tidy = pickle.loads(pickle.dumps(fit)).tidy()
    assert_allclose(tidy.groupby(["arm", "time"])["estimate"].sum(), 1)
    assert tidy["n_event"].sum() == (DATA["status"] > 0).sum()
    binary = DATA.assign(status=pd.Categorical(DATA["status"].clip(upper=1)))
    pd.testing.assert_frame_equal(
        rc.survfit(ARMS, binary).tidy(), rc.survfit("Surv(time, status > 0) ~ g", DATA).tidy()
    )
    with pytest.raises(rc.RecurrentError, match="one kind of event"):
        rc.survfit("Surv(time, cause) ~ g", DATA, method="nelson_aalen")
    assert rc.survfit("Surv(time, cause) ~ g + strata(z)", DATA).at(2)["arm"].nunique() == 6


def test_plots_draw_the_curves():
    plt = pytest.importorskip("matplotlib.pyplot")
    states, one = rc.survfit("Surv(time, cause) ~ g", DATA), rc.cuminc("Surv(time, cause) ~ g", DATA, event="death")
    assert len(states.plot().lines) == 9
    ends = one.tidy().groupby("arm")["estimate"].last()
    for ax in (states.plot(states="death"), one.plot()):
        assert_allclose([line.get_ydata()[-1] for line in ax.lines], ends)
    plt.close("all")
