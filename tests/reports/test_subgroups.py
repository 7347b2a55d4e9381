"""`subgroups` against fits of each subgroup's own rows."""

import pickle
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from scipy import stats
from support import EVENT, STATUS, SWITCH, untied, weekly_trial

import recurrent as rc

TRIAL = untied(weekly_trial(150)).assign(
    g=lambda d: np.where(d["z"] == 1, "a", "b"), arm=lambda d: np.array(["p", "q", "r"])[d["id"] % 3]
)
RATE, ARMS = EVENT + "trt + x | cluster(id)", STATUS + "trt | cluster(id)"
NUMBERS = ["estimate", "std_error", "p_value", "conf_low", "conf_high"]
PARTS = [TRIAL, TRIAL[TRIAL["g"] == "a"], TRIAL[TRIAL["g"] == "b"]]


def wrapper(formula, data, **options):
    return rc.poisson(formula, data, **options)


def agrees(result, fits, row=lambda table: table["term"] == "trt"):
    expected = pd.concat([fit.tidy().loc[row] for fit in fits])
    np.testing.assert_allclose(result.tidy()[NUMBERS], expected[NUMBERS], rtol=1e-7)


def test_cgd_agrees_with_r():
    formula = "Surv(tstart, tstop, status) ~ treat + age | cluster(id)"
    table = rc.subgroups(rc.lwyy, formula, rc.datasets.load("cgd"), by="inherit").tidy().set_index("level")
    levels = table.loc[["autosomal", "X-linked"]]  # survival 3.5-3, coxph on each level
    np.testing.assert_allclose(levels["estimate"], [-0.844523145237, -1.21780344664], rtol=1e-6)
    np.testing.assert_allclose(levels["std_error"], [0.500195687708, 0.388342124693], rtol=1e-6)
    np.testing.assert_allclose(levels["p_interaction"], 0.555547586488, rtol=1e-6)
    assert table.loc["All", ["subjects[placebo]", "events[placebo]", "events[rIFN-g]"]].tolist() == [65, 56, 20]


@pytest.mark.parametrize("estimator", [rc.poisson, wrapper])
def test_subset_weights_and_borrowed_names_stay_with_their_rows(estimator):
    data = TRIAL.sample(frac=1, random_state=1).set_axis([0] * len(TRIAL))
    score, cut, keep = data["x"].to_numpy(), 0.1, (data["site"] != 2).to_numpy()
    formula = EVENT + "trt + I(score > cut) | cluster(id)"
    result = rc.subgroups(estimator, formula, data, by="g", weights=data["w"].to_numpy(), subset=keep)
    plain = EVENT + f"trt + I(x > {cut}) | cluster(id)"
    agrees(result, [rc.poisson(plain, part[part["site"] != 2], weights="w") for part in PARTS])
    assert len(score) and result.tidy()["events"].tolist() == [p.query("site != 2")["event"].sum() for p in PARTS]


@pytest.mark.parametrize("estimator", [rc.poisson, wrapper])
def test_estimated_weights(estimator):
    weights = rc.ipw(SWITCH + "marker | cluster(id)", TRIAL, model="cox")
    result = rc.subgroups(estimator, RATE, TRIAL, by="g", weights=weights)
    agrees(result, [rc.poisson(RATE, part, weights=weights) for part in PARTS])


@pytest.mark.parametrize(
    "terms", ["trt + g + x", "trt + x + z", "trt + x + strata(g)", "trt + g + x:g", "trt + factor(z) * x"]
)
def test_the_subgroup_variable_may_be_a_covariate(terms):
    formula = f"{EVENT}{terms} | cluster(id)"
    result = rc.subgroups(rc.poisson, formula, TRIAL, by="g")
    whole = rc.poisson(formula, TRIAL)
    if "strata" not in terms:
        assert "Left out where constant" in str(result)
    agrees(result, [whole, *(rc.poisson(RATE, part) for part in PARTS[1:])])


@pytest.mark.parametrize("term", [None, "difference"])
def test_a_comparison_of_arms(term):
    result = rc.subgroups(partial(rc.aumcf, terminal=2), ARMS, TRIAL, by="g", term=term, tau=8, adjust="~ x + g")
    adjust = ["~ x + g", "~ x", "~ x"]
    fits = [rc.aumcf(ARMS, part, terminal=2, tau=8, adjust=own) for part, own in zip(PARTS, adjust, strict=True)]
    agrees(result, fits, lambda table: table["contrast"] == (term or "ratio"))
    table = result.tidy()
    b, error = table[["estimate", "std_error"]].to_numpy()[1:].T
    b, error = (b, error) if term else (np.log(b), error / b)
    assert table["p_interaction"][1] == pytest.approx(2 * stats.norm.sf(abs(b[0] - b[1]) / np.hypot(*error)))
    assert table["events[1]"].tolist() == [part.query("trt == 1 and stop <= 8")["event"].sum() for part in PARTS]


def test_a_result_of_the_users_own_keeps_its_intervals():
    class Wins:
        def __init__(self, formula, data):
            self.n = data["id"].nunique()

        def tidy(self):
            numbers = dict(zip(NUMBERS, [self.n / 50, 0.3, 0.123, 0.01, 9.0], strict=True))
            return pd.DataFrame({"arm": 1, "contrast": ["net benefit", "win ratio"], **numbers})

    table = rc.subgroups(Wins, RATE, TRIAL, by="g").tidy()
    assert table["estimate"].tolist() == [part["id"].nunique() / 50 for part in PARTS]
    assert (table["conf_high"] == 9).all() and (table["p_value"] == 0.123).all()


def test_a_wrapper_that_reorders_its_rows_is_counted_rightly():
    def reordering(formula, data):
        return rc.poisson(formula, data[::-1].reset_index(drop=True))

    table = rc.subgroups(reordering, RATE, TRIAL, by="g").tidy()
    assert table["events[0]"].tolist() == [part.query("trt == 0")["event"].sum() for part in PARTS]


def test_an_absent_arm_never_shifts_the_reference():
    data = TRIAL.assign(
        h=np.select([(TRIAL["id"] < 40) & (TRIAL["arm"] != "p"), TRIAL["id"] < 100], ["no p", "full"], "")
    )
    data["h"] = data["h"].mask(data["h"] == "", np.where(data["arm"] == "r", "full", "no r"))
    for estimator, options in ((rc.poisson, {}), (rc.aumcf, {"tau": 6})):
        with pytest.warns(rc.RecurrentWarning, match="Not estimated for h = no"):
            result = rc.subgroups(estimator, EVENT + "arm | cluster(id)", data, by="h", **options)
        table = result.tidy().groupby("level")
        assert table.get_group("no p")["reason"].tolist() == ["No subjects with arm = p."] * 2
        assert table.get_group("no r")["reason"].tolist() == ["", "No subjects with arm = r."]
        assert table.get_group("full")["p_interaction"].isna().tolist() == [False, True]


def test_failures_and_missing_levels_keep_their_rows():
    had = TRIAL.groupby("id")["event"].transform("sum") > 0
    level = [TRIAL["id"] < 30, (TRIAL["id"] < 70) & ((TRIAL["trt"] == 0) | ~had)]
    data = TRIAL.assign(h=np.select(level, ["", "quiet"], TRIAL["g"]))
    with pytest.warns(rc.RecurrentWarning, match="h = quiet: No events with trt = 1"):
        result = pickle.loads(pickle.dumps(rc.subgroups(rc.poisson, RATE, data, by="h")))
    table = result.tidy().set_index("level")
    assert table.index.tolist() == ["All", "a", "b", "quiet", "(missing)"] and table["subjects"][1:].sum() == 150
    assert table["estimate"].isna().tolist() == [False, False, False, True, False]
    b, error = table.loc[["a", "b"], ["estimate", "std_error"]].to_numpy().T
    assert table["p_interaction"]["a"] == pytest.approx(2 * stats.norm.sf(abs(b[0] - b[1]) / np.hypot(*error)))
    words = [text.get_text() for text in result.plot(limits=(0.5, 2)).figure.findobj(Text)]
    plt.close("all")
    treated = data.query("h == 'a' and trt == 1")
    assert {"No events with trt = 1", f"{treated['event'].sum()}/{treated['id'].nunique()}"} <= set(words)
    assert f"{table['p_interaction']['a']:.4f}" in words


def test_an_error_in_one_subgroup_is_its_reason():
    data = TRIAL[(TRIAL["g"] == "b") | (TRIAL["stop"] < 5)]
    with pytest.warns(rc.RecurrentWarning, match="beyond the follow-up"):
        table = rc.subgroups(rc.aumcf, ARMS, data, by="g", terminal=2, tau=8).tidy()
    assert "tau=8" in table["reason"][1] and table["subjects"][1] == PARTS[1]["id"].nunique()


@pytest.mark.parametrize(
    ("options", "message", "remedy"),
    [
        ({"by": "x"}, "above the limit", {"by": "x > median(x)"}),
        ({"by": "marker > 0"}, "changes within", {"by": {"Score": "x > 0", "Group": "g"}}),
        ({"by": "gg"}, "gg", {"by": ["g"]}),
        ({"by": []}, "by= takes", {"by": "g"}),
        ({"by": "g", "term": "age"}, "not among", {"by": "g", "term": "x"}),
    ],
)
def test_bad_input_and_its_remedy(options, message, remedy):
    with pytest.raises(rc.RecurrentError, match=message):
        rc.subgroups(rc.poisson, RATE, TRIAL, **options)
    assert rc.subgroups(rc.poisson, RATE, TRIAL, **remedy).tidy()["estimate"].notna().all()


def test_a_count_and_its_rates():
    patients = TRIAL.groupby(["id", "trt", "g"], as_index=False).agg(n=("event", "sum"), t=("stop", "max"))
    parts = [patients, *(part for _, part in patients.groupby("g"))]
    formulas = ["n ~ trt + g + offset(log(t))", *["n ~ trt + offset(log(t))"] * 2]
    agrees(rc.subgroups(rc.negbin, formulas[0], patients, by="g"), map(rc.negbin, formulas, parts))

    def rates(formula, data):
        return rc.negbin(formula, data).rates(data, "trt", per=0.5)

    result = rc.subgroups(rates, formulas[0], patients, by="g")
    agrees(result, map(rates, formulas, parts), lambda table: table["contrast"] == "ratio")
    assert result.tidy()["events[1]"].tolist() == [part.query("trt == 1")["n"].sum() for part in parts]


def test_a_t_reference_carries_over():
    def corrected(formula, data):
        return rc.poisson(formula, data).small_sample(method="jackknife")

    few = [part[part["id"] < 40] for part in PARTS]
    agrees(rc.subgroups(corrected, RATE, few[0], by="g"), [corrected(RATE, part) for part in few])


def test_what_the_table_cannot_show_is_said():
    with pytest.raises(rc.RecurrentError, match="no effect to compare"):
        rc.subgroups(rc.survdiff, EVENT + "trt", TRIAL, by="g")
    with pytest.warns(rc.RecurrentWarning, match="not the average"):
        rc.subgroups(rc.poisson, EVENT + "trt * g | cluster(id)", TRIAL, by="g")
    with pytest.warns(rc.RecurrentWarning, match="takes them as independent"):
        rc.subgroups(rc.poisson, EVENT + "trt | cluster(pair)", TRIAL.assign(pair=TRIAL["id"] // 2), by="g", id="id")
