"""mcf, aumcf and while_alive."""

import direct
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import STATUS, untied, weekly_trial

import recurrent as rc

DATA = weekly_trial(90)
ARMS = STATUS + "trt | cluster(id)"
COMPOSITE = {1: 1, 2: 2.5}


def grids(data, event=None, by="trt"):
    return [direct.Grid(rows, event, np.unique(data["stop"])) for _, rows in data.groupby(by)]


def by_site(grid, influence):
    return np.bincount(grid.last["site"], influence, 7)


@pytest.mark.filterwarnings("ignore:With only 3 clusters")
def test_three_subjects_on_paper():
    # At 1, one event among 3. At 2 a death among 3, so S = 2/3. At 3, two events among 2: 1/3 + 2/3 * 2/2 = 1.
    rows = [
        ("a", 0, 1, "flare"),
        ("a", 1, 2, "dead"),
        ("b", 0, 3, "flare"),
        ("b", 3, 3, "flare"),
        ("b", 3, 5, "alive"),
        ("c", 0, 5, "alive"),
    ]
    data = pd.DataFrame(rows, columns=["id", "start", "stop", "status"])
    formula, codes = STATUS + "1 | cluster(id)", {"event": "flare", "terminal": "dead", "censored": "alive"}
    curve = rc.mcf(formula, data, **codes).at([0, 1, 2.5, 3])
    assert_allclose(curve["estimate"], [0, 1 / 3, 1 / 3, 1])
    assert curve["n_risk"].tolist() == [3, 3, 2, 2]
    assert_allclose(rc.aumcf(formula, data, tau=4, **codes).arms["estimate"], 3 / 3 + 2 / 3)
    assert_allclose(rc.while_alive(formula, data, tau=4, **codes).arms["estimate"], 1 / (2 + 2 * 2 / 3))


@pytest.mark.parametrize("data", [DATA, untied(DATA)], ids=["tied", "untied"])
@pytest.mark.parametrize("event", [{1: 1}, COMPOSITE])
def test_the_curve_and_its_error_at_every_event_time(data, event):
    table = rc.mcf(ARMS, data, terminal=2, event=event).tidy()
    for (_, found), grid in zip(table.groupby("arm"), grids(data, event), strict=True):
        expected = [grid.total(1.0 * (grid.t <= time)) for time in grid.t[grid.dmu > 0]]
        assert_allclose(
            found[["estimate", "std_error"]], [(mean, np.linalg.norm(psi)) for mean, psi in expected], rtol=1e-9
        )


def test_gaps_and_late_entry_without_death_give_nelson_aalen():
    data = untied(DATA).query("index % 5 != 0")
    found = rc.mcf("Surv(start, stop, event) ~ 1 | cluster(id)", data).at([4, 9])
    cox = rc.lwyy("Surv(start, stop, event) ~ 1 | cluster(id)", data).predict_mean(data.head(1), times=[4, 9])
    events = data.loc[data["event"] == 1, "stop"]
    at_risk = np.array([((data["start"] < t) & (t <= data["stop"])).sum() for t in events])
    assert_allclose(found["estimate"], [(1 / at_risk)[events <= time].sum() for time in (4, 9)])
    assert_allclose(found["std_error"], cox["std_error"])


def test_clusters_that_span_arms_enter_the_difference():
    data, formula = untied(DATA), STATUS + "trt | cluster(site)"
    found = rc.mcf(formula, data, terminal=2, id="id").difference([3, 8])
    for row in found.itertuples():
        (first, psi0), (second, psi1) = parts = [grid.total(1.0 * (grid.t <= row.time)) for grid in grids(data)]
        sites = [by_site(grid, psi) for grid, (_, psi) in zip(grids(data), parts, strict=True)]
        assert_allclose([row.estimate, row.std_error], [second - first, np.linalg.norm(sites[1] - sites[0])])
        assert not np.isclose(row.std_error**2, psi0 @ psi0 + psi1 @ psi1)


def test_the_two_sample_test():
    first, second = grids(DATA)
    f = direct.over(first.size * second.size, first.size + second.size)
    (u0, psi0), (u1, psi1) = first.total(f), second.total(f)
    assert_allclose(rc.mcf(ARMS, DATA, terminal=2).test().statistic, (u1 - u0) ** 2 / (psi0 @ psi0 + psi1 @ psi1))


def test_three_groups_without_death_give_the_robust_score_test_in_any_order():
    # The two tests share their numerator, and differ in whether residuals are taken from pooled or own rates.
    data = weekly_trial(900).assign(arm=lambda d: d["site"] % 3)
    tests = [rc.mcf(f"Surv(start, stop, event) ~ {arm} | cluster(id)", data).test() for arm in ("arm", "I(-arm)")]
    score = rc.lwyy("Surv(start, stop, event) ~ factor(arm) | cluster(id)", data, ties="breslow").tests.loc[
        "robust score"
    ]
    assert tests[0].df == 2
    assert_allclose(tests[0].statistic, tests[1].statistic)
    assert_allclose(tests[0].statistic, score["statistic"], rtol=0.06)


def test_the_bands_critical_value_is_that_of_the_dense_process():
    grid = direct.Grid(DATA)
    psi = np.array([grid.total(1.0 * (grid.t <= time))[1] for time in grid.t])
    draws = psi / np.linalg.norm(psi, axis=1, keepdims=True) @ np.random.default_rng(1).normal(size=(grid.n, 40_000))
    band = rc.mcf(STATUS + "1 | cluster(id)", DATA, terminal=2).bands(n=10_000, between=(0, 12))
    critical = np.log(band["conf_high"] / band["estimate"]) * band["estimate"] / band["std_error"]
    assert_allclose(critical, np.quantile(np.abs(draws).max(axis=0), 0.95), atol=0.06)  # three Monte Carlo errors


def test_a_band_leaves_out_the_first_events():
    data = untied(DATA)
    band = rc.mcf(STATUS + "1 | cluster(id)", data, terminal=2).bands(n=100)
    assert band["time"].tolist() == sorted(data.loc[data["event"] == 1, "stop"])[20:]


def test_a_band_for_the_difference_is_wider_than_its_pointwise_intervals():
    curves = rc.mcf(ARMS, DATA, terminal=2)
    band, pointwise = curves.difference(band=True), curves.difference()
    assert_allclose(band["estimate"], pointwise["estimate"])
    assert (band["conf_low"] < pointwise["conf_low"]).all()


def test_areas_with_strata_and_adjustment():
    shares = DATA.groupby("id")["z"].first().value_counts(normalize=True)
    area, psi = np.zeros(2), np.zeros((90, 2))
    for ((z, trt), _), grid in zip(DATA.groupby(["z", "trt"]), grids(DATA, COMPOSITE, ["z", "trt"]), strict=True):
        value, influence = grid.total(np.maximum(7.5 - grid.t, 0))
        area[trt] += shares[z] * value
        psi[grid.last.index, trt] = shares[z] * influence
    options = {"terminal": 2, "event": COMPOSITE, "tau": 7.5}
    fit = rc.aumcf(STATUS + "trt + strata(z) | cluster(id)", DATA, adjust="~ x + w", **options)
    assert_allclose(fit.arms[["estimate", "std_error"]].T, [area, np.linalg.norm(psi, axis=0)])

    x = DATA.groupby("id")[["trt", "x", "w"]].first().groupby("trt")
    c = ((x.obj[["x", "w"]] - x.transform("mean")) / 45).to_numpy()
    imbalance = x.mean().diff().iloc[1].to_numpy()
    expected = []
    for value, own in (area[1] - area[0], psi.sum(axis=1)), (np.log(area[1] / area[0]), (psi / area).sum(axis=1)):
        slopes = np.linalg.solve(c.T @ c, c.T @ own)
        expected.append([value - slopes @ imbalance, np.sqrt(own @ own - slopes @ c.T @ own)])
    ratio = np.exp(expected[1][0])
    assert_allclose(fit.contrasts[["estimate", "std_error"]], [expected[0], [ratio, ratio * expected[1][1]]])
    assert_allclose(np.log(fit.contrasts["conf_high"][1]), expected[1][0] + 1.959964 * expected[1][1], rtol=1e-5)
    assert "variance saved" in str(fit.summary())
    assert "deaths" in str(fit.summary())


def test_with_death_as_the_only_event_the_area_is_the_time_lost():
    area = rc.aumcf(ARMS, DATA, terminal=2, event=2, censored=[0, 1], tau=9.5).arms["estimate"]
    survival = [grid.s_before @ np.diff(np.minimum(grid.t, 9.5), prepend=0) for grid in grids(DATA)]
    assert_allclose(area, 9.5 - np.array(survival))
    last = DATA.groupby("id").last()
    assert_allclose(area, 9.5 - rc.rmst("Surv(stop, status == 2) ~ trt", last, tau=9.5).arms["estimate"])


def test_while_alive_is_the_mean_over_the_restricted_mean_survival():
    expected = [
        grid.dmu[grid.t <= 7.5].sum() / (grid.s_before @ np.diff(np.minimum(grid.t, 7.5), prepend=0))
        for grid in grids(DATA)
    ]
    assert_allclose(rc.while_alive(ARMS, DATA, terminal=2, tau=7.5).arms["estimate"], expected)


def test_while_alive_without_censoring_is_a_ratio_of_means():
    data = DATA[
        DATA.groupby("id")["stop"].transform("max").eq(12) | DATA.groupby("id")["status"].transform("max").eq(2)
    ]
    totals = data.groupby("id").agg({"event": "sum", "stop": "max"})
    rate = totals["event"].sum() / totals["stop"].sum()
    error = np.linalg.norm(totals["event"] - rate * totals["stop"]) / totals["stop"].sum()
    found = rc.while_alive(STATUS + "1 | cluster(id)", data, terminal=2, tau=12).arms
    assert_allclose(found[["estimate", "std_error"]], [[rate, error]])


def test_the_permutation_test_agrees_with_the_wald_test_in_a_fair_sample():
    fit = rc.aumcf(ARMS, weekly_trial(200, seed=4), terminal=2, tau=9, adjust="~ x")
    test, wald = fit.permutation_test(600, seed=1), fit.contrasts["p_value"][0]
    assert_allclose(test.statistic, (fit.contrasts["estimate"][0] / fit.contrasts["std_error"][0]) ** 2)
    assert abs(test.p_value - wald) < 3 * np.sqrt(wald * (1 - wald) / 600) + 1 / 600


def test_three_arms_and_several_times_equal_the_pairs():
    data = DATA.assign(trt=DATA["site"] % 3)
    whole = rc.aumcf(ARMS, data, terminal=2, tau=[5, 9], adjust="~ x").contrasts.query("arm == 2 and time == 9")
    pair = rc.aumcf(ARMS, data, terminal=2, tau=9, adjust="~ x", subset="trt != 1").contrasts
    assert_allclose(whole[["estimate", "std_error", "p_value"]], pair[["estimate", "std_error", "p_value"]])
