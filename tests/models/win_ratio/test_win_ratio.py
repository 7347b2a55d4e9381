"""The win ratio, against a case on paper and a plain loop over the pairs."""

import itertools
from fractions import Fraction

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import STATUS, SWITCH, numerical_influence, repeat_subjects, untied, weekly_trial

import recurrent as rc

ARMS = STATUS + "trt | cluster(id)"
STRATA = STATUS + "trt + strata(z) | cluster(id)"
RULES = ["last", "first", "count"]
DATA = weekly_trial(60, weeks=8)


def fit(data=DATA, formula=ARMS, **options):
    return rc.win_ratio(formula, data, **{"terminal": 2} | options)


def table(*subjects):
    """Rows from (arm, event times, end, died). Repeated times give rows of zero length."""
    rows = []
    for i, (arm, events, end, died) in enumerate(subjects):
        stops = [(time, 1) for time in events] + [(end, 2 * died)] * (died or end not in events)
        rows += [(i, arm, start, *stop) for start, stop in zip([0, *events], stops, strict=False)]
    return pd.DataFrame(rows, columns=["id", "trt", "start", "stop", "status"])


def histories(data, values=None):
    values = values or {1: 1}
    return [
        {
            **rows.iloc[-1],
            "events": [(t, values[s]) for t, s in zip(rows["stop"], rows["status"], strict=True) if s in values],
        }
        for _, rows in data.groupby("id")
    ]


def duel(a, b, rule, tau):
    """The tier that decides, and 1 if a wins or -1 if b does."""
    t = min(a["stop"], b["stop"], tau)
    dead = [one["status"] == 2 and one["stop"] <= t for one in (a, b)]
    if dead[0] != dead[1]:
        return 0, 1 if dead[1] else -1
    own, other = ([event for event in one["events"] if event[0] <= t] for one in (a, b))
    if more := sum(value for _, value in other) - sum(value for _, value in own):
        return 1, np.sign(more)
    which = -1 if rule == "last" else 0
    return 2, np.sign(own[which][0] - other[which][0]) if own and rule != "count" else 0


def by_pairs(people, rule="last", tau=np.inf, weight=None, stratum=None, cluster="id"):
    """The three contrasts, their errors, and the pairs and shares (tier, won or lost)."""
    w = np.array([one[weight] if weight else 1.0 for one in people])
    z, trt, unit = (np.array([one.get(name, 0) for one in people]) for name in (stratum, "trt", cluster))
    pairs, shares, influence = np.zeros((3, 2)), np.zeros((3, 2)), np.zeros((len(w), 2))
    for level in set(z):
        treated, controls = (np.flatnonzero((z == level) & (trt == arm)) for arm in (1, 0))
        share, total = w[z == level].sum() / w.sum(), w[treated].sum() * w[controls].sum()
        own, counts = np.zeros((len(w), 2)), np.zeros((3, 2))
        for i, j in itertools.product(treated, controls):
            tier, sign = duel(people[i], people[j], rule, tau)
            outcome = w[i] * w[j] * np.array([sign > 0, sign < 0])
            counts[tier] += outcome
            own[[i, j]] += outcome
        pairs, shares = pairs + counts, shares + share * counts / total
        for arm in (treated, controls):
            influence[arm] = share * (own[arm] - np.outer(w[arm] / w[arm].sum(), counts.sum(axis=0))) / total
    won, lost = shares.sum(axis=0)
    net = won - lost
    slopes = np.array([[1 / lost, -won / lost**2], np.array([2, -2]) / (1 - net) ** 2, [1, -1]])
    errors = np.linalg.norm(pd.DataFrame(influence @ slopes.T).groupby(unit).sum(), axis=0)
    return [won / lost, (1 + net) / (1 - net), net], errors, pairs, shares


def agree(found, expected):
    estimates, errors, pairs, shares = expected
    n = len(found.tiers)
    assert_allclose(found.contrasts["estimate"], estimates, rtol=1e-10, atol=1e-12)
    assert_allclose(found.contrasts["std_error"], errors, rtol=1e-10)
    assert_allclose(found.tiers[["wins", "losses"]], pairs[:n], rtol=1e-10)
    assert_allclose(found.tiers[["win_share", "loss_share"]], shares[:n], rtol=1e-10)
    assert_allclose(found.tiers["tie_share"], 1 - shares.sum(axis=1).cumsum()[:n], rtol=1e-10)


#                   D: dead at 4   E: events 2, 3   F: event at 1, censored at 2
# A: events 1, 4    won, death     won or lost      tied
# B: none to 4      won, death     won, count       won, count
# C: dead at 4      lost, count    lost, death      won, count
# A's follow-up ends in its event at 4, which makes its count equal to E's: A's last event is later, and its first
# earlier. B is censored as D dies, and so outlives D. C and D die together, and C has had an event, at 3.
PAPER = table(
    (1, [1, 4], 4, 0), (1, [], 4, 0), (1, [3], 4, 1), (0, [], 4, 1), (0, [2, 3], 6, 0), (0, [1], 2, 0)
)  # fmt: skip


@pytest.mark.parametrize(
    ("rule", "wins", "losses", "ties"),
    [
        ("last", [2, 3, 1], [1, 1, 0], [6, 2, 1]),
        ("first", [2, 3, 0], [1, 1, 1], [6, 2, 1]),
        ("count", [2, 3], [1, 1], [6, 2]),
    ],
)
def test_a_case_on_paper(rule, wins, losses, ties):
    found, won, lost = fit(PAPER, rule=rule), sum(wins), sum(losses)
    assert found.tiers[["wins", "losses", "ties"]].T.to_numpy().tolist() == [wins, losses, ties]
    half = ties[-1] / 2
    assert_allclose(found.contrasts["estimate"], [won / lost, (won + half) / (lost + half), (won - lost) / 9])
    assert_allclose(found.arms[["arm", "against", "estimate"]], [[0, 1, lost / 9], [1, 0, won / 9]])


def test_the_error_on_paper():
    # Net wins of the treated arm in each subject's three pairs: A to C, then D to F.
    net = np.array([2, 3, -1, 1, 1, 2]) / 3
    assert fit(PAPER).contrasts["std_error"][2] == pytest.approx(np.linalg.norm(net - 4 / 9) / 3)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("data", [DATA, untied(DATA)], ids=["tied", "untied"])
@pytest.mark.parametrize("tau", [None, 4, 5.5])
def test_a_loop_over_the_pairs(rule, data, tau):
    people = histories(data)
    agree(fit(data, rule=rule, tau=tau), by_pairs(people, rule, tau or np.inf))
    everything = fit(data, STRATA.replace("(id)", "(site)"), rule=rule, tau=tau, weights="w", id="id")
    agree(everything, by_pairs(people, rule, tau or np.inf, "w", "z", "site"))


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("seed", range(3))
def test_events_at_one_instant_with_each_other_and_with_death(rule, seed):
    rng, subjects = np.random.default_rng(seed), []
    for i, end in enumerate(rng.integers(1, 5, 40)):
        subjects.append((i % 2, sorted(rng.integers(1, end + 1, rng.poisson(1.5))), end, int(rng.random() < 0.4)))
    data = table(*subjects)
    agree(fit(data, rule=rule), by_pairs(histories(data), rule))


@pytest.mark.parametrize("rule", RULES)
def test_weighted_kinds_of_event_tie_despite_round_off(rule):
    kinds = np.random.default_rng(0).choice([1, 3, 4], len(DATA))
    data = DATA.assign(status=DATA["status"].where(DATA["status"] != 1, kinds))
    exact = {1: Fraction(1, 10), 3: Fraction(2, 10), 4: Fraction(3, 10), 2: Fraction(1)}
    found = fit(data, rule=rule, event={code: float(value) for code, value in exact.items()})
    agree(found, by_pairs(histories(data, exact), rule))


def test_deaths_alone_give_the_mann_whitney_statistic():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"time": rng.integers(0, 9, 50), "status": 2, "trt": np.arange(50) % 2})
    u = stats.mannwhitneyu(data["time"][1::2], data["time"][::2]).statistic
    assert fit(data, "Surv(time, status) ~ trt").contrasts["estimate"][1] == pytest.approx(u / (625 - u))


def test_intervals_and_tests():
    found = fit()
    ratio, odds, net = (row for _, row in found.contrasts.iterrows())
    for row in (ratio, odds):
        spread = row["std_error"] / row["estimate"]
        assert row["conf_high"] == pytest.approx(row["estimate"] * np.exp(stats.norm.ppf(0.975) * spread))
        assert row["p_value"] == pytest.approx(2 * stats.norm.sf(abs(np.log(row["estimate"])) / spread))
    assert net["conf_low"] == pytest.approx(net["estimate"] - stats.norm.ppf(0.975) * net["std_error"])
    assert found.wald_test().p_value == pytest.approx(ratio["p_value"])
    assert found.wald_test("net benefit").p_value == pytest.approx(net["p_value"])
    assert found.wald_test(f"win odds = {odds['conf_low']}").p_value == pytest.approx(0.05)
    assert found.margin_test(ratio["conf_low"]).p_values.item() == pytest.approx(0.025)
    assert found.margin_test(net["conf_low"], contrast="net benefit").p_values.item() == pytest.approx(0.025)
    assert rc.adjust_p([found, 1.0], method="bonferroni").tidy()["p_value"][0] == pytest.approx(ratio["p_value"])
    assert_allclose(np.linalg.norm(found.influence, axis=0), found.tidy()["std_error"])


THREE = DATA.assign(trt=pd.Categorical.from_codes(DATA["id"] % 3, ["placebo", "low", "high"]))


def test_each_arm_and_horizon_is_its_own_two_arm_analysis():
    whole = fit(THREE, STRATA, tau=[4, 7], weights="w")
    parts = [
        fit(THREE, STRATA, tau=tau, weights="w", subset=f"trt != '{other}'")
        for tau in (4, 7)
        for other in ("high", "low")
    ]
    for name in ("arms", "contrasts", "tiers"):
        joined = pd.concat([getattr(part, name) for part in parts], ignore_index=True)
        pd.testing.assert_frame_equal(getattr(whole, name).astype({"arm": str}), joined.astype({"arm": str}))
    assert whole.wald_test().df == 4


def test_influence_values_are_derivatives_and_tie_the_arms_together():
    found = fit(THREE, weights="w")
    numerical = numerical_influence(lambda w: found._fitted.estimator.fit(w).values, 60, range(60), step=1e-4)
    assert_allclose(found.influence, numerical, rtol=1e-5, atol=1e-9)
    gap = found.contrasts["estimate"][2] - found.contrasts["estimate"][5]
    test = found.wald_test("net benefit low vs placebo = net benefit high vs placebo")
    assert test.statistic == pytest.approx(gap**2 / ((numerical[:, 6] - numerical[:, 9]) ** 2).sum(), rel=1e-5)


def test_case_weights_count_as_repeated_subjects():
    counts = np.random.default_rng(1).integers(0, 4, 60)
    weighted, repeated = fit(DATA, STRATA, weights=counts[DATA["id"]]), fit(repeat_subjects(DATA, counts), STRATA)
    pd.testing.assert_frame_equal(weighted.tiers, repeated.tiers)


def test_the_jackknife_is_that_of_reduced_tables():
    formula = STRATA.replace("(id)", "(site)")
    refits = np.array([fit(DATA[DATA["site"] != k], formula, id="id").contrasts["estimate"] for k in range(7)])
    found = fit(DATA, formula, id="id").small_sample(method="jackknife").contrasts
    refits[:, :2] = np.log(refits[:, :2]) * found["estimate"][:2].to_numpy()
    assert_allclose(found["std_error"], np.sqrt(6 * refits.var(axis=0)))


def test_leverage_leaves_each_subject_out_of_its_arm():
    found = fit(PAPER)
    assert_allclose(found.small_sample().contrasts["std_error"], found.contrasts["std_error"] * 3 / 2)


def test_the_bootstrap_agrees_with_the_sandwich():
    found = fit(weekly_trial(200), STRATA)
    boot = found.bootstrap(300, seed=1, n_jobs=1)
    assert_allclose(boot.bse, found.tidy()["std_error"], rtol=0.15)
    assert boot.pvalues.isna().tolist() == [True, True, False, False, False]


def test_subgroups():
    found = rc.subgroups(rc.win_ratio, ARMS, DATA, by="z", terminal=2, tau=6).tidy()
    expected = [fit(tau=6, subset=subset).contrasts["estimate"][0] for subset in (None, "z == 0", "z == 1")]
    assert_allclose(found["estimate"], expected)


def test_the_summary_and_plot_show_the_tiers():
    found = fit(PAPER, rule="first", tau=4)
    text = " ".join(str(found.summary()).split())
    assert "time of first event 0 0.00 1 11.11 1 11.11 all 5 55.56 3 33.33 1 11.11" in text and "up to 4" in text
    ax = found.plot()
    assert_allclose([bar.get_width() * 0.09 for bar in ax.patches], [-1, -1, -1, -3, 2, 3, 0, 5])
    plt.close(ax.figure)


ONE_SIDED = table((1, [], 5, 0), (1, [], 3, 0), (1, [], 1, 0), (0, [2], 5, 0), (0, [], 4, 1), (0, [], 5, 0))


@pytest.mark.parametrize(("flip", "words", "ratio"), [(0, "is lost, so.*infinite", np.inf), (1, "is won, so.* 0 ", 0)])
def test_no_losses_or_no_wins(flip, words, ratio):
    data = ONE_SIDED.assign(trt=ONE_SIDED["trt"] ^ flip, w=np.sqrt(ONE_SIDED["id"] + 2) / 7)
    with pytest.warns(rc.RecurrentWarning, match=words):
        found = fit(data, weights="w")
    for result in (found, found.small_sample(), found.small_sample(method="leverage")):
        assert result.contrasts["estimate"][0] == ratio
        assert result.contrasts[["std_error", "conf_low", "p_value"]].isna().sum(axis=1).tolist() == [3, 0, 0]
    assert "No pair" in repr(found) and "No pair" in found.to_latex()
    plt.close(found.plot().figure)


@pytest.mark.parametrize(("tau", "words", "net"), [(1, "Every pair.*is tied", 0), (None, "no ties either", 1)])
def test_pairs_that_all_end_alike_give_no_test(tau, words, net):
    with pytest.warns(rc.RecurrentWarning, match=words):
        found = fit(table(*[(1, [], 5, 0)] * 3, *[(0, [], 2, 1)] * 3), tau=tau)
    assert found.contrasts["estimate"][2] == net and found.contrasts["p_value"].isna().all()
    plt.close(found.plot().figure)


def test_a_stratum_that_lacks_an_arm():
    data = DATA.assign(z=DATA["z"].where(~DATA["id"].isin([1, 3]), 2))
    with pytest.raises(rc.RecurrentError, match=r"stratum \S*2 has no subjects with trt = 0.*Merge it.*subset="):
        fit(data, STRATA)
    for mended in (fit(data, STRATA, subset="z < 2"), fit(data.assign(z=data["z"].clip(0, 1)), STRATA)):
        assert mended.contrasts["p_value"].notna().all()
    with pytest.raises(rc.RecurrentError, match="trt = 1 and a positive weight"):
        fit(DATA, STRATA, weights=1 - DATA["z"] * DATA["trt"])


def test_matched_pairs_have_no_sandwich_but_a_jackknife():
    data, formula = DATA.assign(z=DATA["id"] // 2), STRATA.replace("(id)", "(z)")
    with pytest.warns(rc.RecurrentWarning, match="30 of the 30 strata.*jackknife"):
        found = fit(data, formula, id="id")
    assert found.contrasts["std_error"].isna().all()
    people = histories(data)
    signs = [duel(people[i + 1], people[i], "last", np.inf)[1] for i in range(0, 60, 2)]
    net = found.small_sample(method="jackknife").contrasts.iloc[2]
    assert_allclose([net["estimate"], net["std_error"]], [np.mean(signs), stats.sem(signs)])


def test_a_horizon_beyond_the_follow_up_changes_nothing():
    with pytest.warns(rc.RecurrentWarning, match="tau=20 is beyond.*up to 8 at most"):
        far = fit(tau=20)
    for same in (fit(), fit(tau=8)):
        assert_allclose(same.tidy()["estimate"], far.tidy()["estimate"])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"data": DATA.drop(0)}, "no late entry"),
        ({"data": DATA.drop(1)}, "without gaps"),
        ({"data": DATA.assign(status=0), "terminal": None}, "no events or deaths"),
        ({"terminal": None}, "holds 2"),
        ({"rule": "naive"}, "rule"),
        ({"tau": 0}, "after the start"),
        ({"tau": np.linspace(1, 8, 600)}, "fewer times"),
        ({"formula": STATUS + "1 | cluster(id)"}, "two or more arms"),
        ({"subset": "trt == 1"}, "only trt = 1"),
        ({"formula": STATUS + "trt + offset(x) | cluster(id)"}, "offset"),
        ({"formula": STATUS + "trt + strata(marker > 0) | cluster(id)"}, "changes within a subject"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(rc.RecurrentError, match=words):
        fit(**options)


def test_weights_that_change_with_time_are_sent_elsewhere():
    weights = rc.ipw(SWITCH + "marker | cluster(id)", DATA)
    with pytest.raises(rc.RecurrentError, match="while_alive or ghosh_lin"):
        fit(weights=weights)
    assert rc.while_alive(ARMS, DATA, terminal=2, tau=6, weights=weights).contrasts["p_value"].notna().all()
    assert rc.ghosh_lin(ARMS, DATA, terminal=2, weights=weights).converged
