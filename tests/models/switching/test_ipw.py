import direct
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import EVENT, SWITCH, split_rows, untied, weekly_trial

import recurrent as rc

DATA = weekly_trial(150)
MODEL, OUTCOME = SWITCH + "trt + x + marker | cluster(id)", EVENT + "trt + x | cluster(id)"
COLUMNS = ["trt", "x", "marker"]


def weights(data=DATA, **options):
    return rc.ipw(MODEL, data, **{"numerator": "~ trt + x"} | options)


def assert_same(fit, other):
    assert_allclose([fit.params, fit.bse], [other.params, other.bse], rtol=1e-7)


def test_weights_agree_with_their_definition():
    assert_allclose(weights().values, direct.switching_weights(DATA, COLUMNS, COLUMNS[:2]), rtol=1e-8)
    assert_allclose(weights(numerator=None).values, direct.switching_weights(DATA, COLUMNS), rtol=1e-8)


def test_the_effective_sample_size_is_kishs():
    w = direct.switching_weights(DATA, COLUMNS, COLUMNS[:2])
    assert_allclose(weights().effective_sample_size, w.sum() ** 2 / (w**2).sum(), rtol=1e-8)


def test_weights_on_paper():
    # Five periods at risk hold one switch, so each period survived multiplies the weight by 1 / (1 - 1/5).
    data = pd.DataFrame(
        {"id": [1, 1, 1, 2, 2, 2], "start": [0, 1, 2] * 2, "stop": [1, 2, 3] * 2, "switch": [0, 1, 0, 0, 0, 0]}
    )
    assert_allclose(rc.ipw(SWITCH + "1 | cluster(id)", data).values, [1, 1.25, 0, 1, 1.25, 1.5625])


def test_by_fits_within_groups_and_spares_one_without_switches():
    data = DATA.assign(switch=DATA["switch"] * (DATA["site"] > 0), group=np.minimum(DATA["site"], 2))
    w = rc.ipw(SWITCH + "marker | cluster(id)", data, by="group")
    for group, rows in data.groupby("group"):
        assert_allclose(w.values[rows.index], direct.switching_weights(rows, ["marker"]) if group else 1, rtol=1e-8)
    assert "weight 1, for group = 0" in str(w.summary())


def test_separation_gives_a_message_and_the_right_weights():
    data = DATA.assign(switch=DATA["switch"] * (1 - DATA["trt"]))
    with pytest.warns(rc.RecurrentWarning, match="Separation.*trt"):
        w = rc.ipw(SWITCH + "trt + marker | cluster(id)", data)
    clean = rc.ipw(SWITCH + "marker | cluster(id)", data, by="trt")
    assert_allclose(w.values, clean.values, rtol=1e-7)
    assert_same(rc.lwyy(OUTCOME, data, weights=w), rc.lwyy(OUTCOME, data, weights=clean))


def test_nobody_switches():
    with pytest.warns(rc.RecurrentWarning, match="every weight is 1"):
        w = weights(DATA.assign(switch=0))
    assert_same(rc.lwyy(OUTCOME, DATA, weights=w), rc.lwyy(OUTCOME, DATA))
    assert "range 1 to 1" in str(w.summary())


def test_every_cuts_and_merges_rows_into_periods():
    model = SWITCH + "marker + start | cluster(id)"
    assert_allclose(rc.ipw(model, split_rows(DATA), every=1).values[len(DATA) :], rc.ipw(model, DATA).values, rtol=1e-8)
    rows = direct.before_switch(DATA)
    periods = rows.groupby(["id", rows["start"] // 3]).agg({"marker": "first", "start": "first", "switch": "max"})
    expected = direct.switching_weights(periods.reset_index("id").reset_index(drop=True), ["marker", "start"])
    assert_allclose(rc.ipw(model, DATA, every=3).values[rows.index[rows["start"] % 3 == 0]], expected, rtol=1e-8)
    with pytest.warns(rc.RecurrentWarning, match="unequal length.*every="):
        rc.ipw(model, split_rows(DATA))


def test_long_outcome_rows_are_cut_at_the_weights_periods():
    ends = (DATA["event"] == 1) | (DATA["id"] != DATA["id"].shift(-1))
    long = DATA[ends].assign(start=lambda d: d.groupby("id")["stop"].shift().fillna(0)).drop(columns="marker")
    for estimator in (rc.lwyy, rc.negbin, rc.poisson):
        assert_same(estimator(OUTCOME, long, weights=weights()), estimator(OUTCOME, DATA, weights=weights()))


def test_cox_weights_are_those_just_before_each_outcome_time():
    data = untied(DATA)
    rows = direct.before_switch(data).assign(outcome=lambda d: d["event"], event=lambda d: d["switch"])
    x, start, stop = rows[["marker"]].to_numpy(), rows[["start"]].to_numpy(), rows[["stop"]].to_numpy()
    risk, times = np.exp(x * direct.solve(lambda b: direct.cox_score(rows, x, b), 1)), stop[rows["switch"] == 1, 0]
    exposed = risk * ((start < times) & (times <= stop))
    hazard = pd.DataFrame(exposed / exposed.sum(axis=0)).groupby(rows["id"].to_numpy()).transform("sum").to_numpy()
    trt = rows["trt"].to_numpy()

    def score(beta):
        total = 0
        for i in np.flatnonzero(rows["outcome"]):
            w = np.exp(hazard @ (times < stop[i])) * ((start < stop[i]) & (stop[i] <= stop))[:, 0]
            total += w[i] * (trt[i] - np.average(trt, weights=w * np.exp(beta * trt)))
        return [total]

    fit = rc.lwyy(EVENT + "trt | cluster(id)", data, weights=rc.ipw(SWITCH + "marker | cluster(id)", data, model="cox"))
    assert_allclose(fit.params, direct.solve(score, 1), rtol=1e-8)


@pytest.mark.parametrize(("truncate", "quantiles"), [(0.05, [0.05, 0.95]), (0.9, [0, 0.9]), ((0.1, 0.8), [0.1, 0.8])])
def test_truncation(truncate, quantiles):
    whole = weights().values.loc[lambda v: v > 0]
    assert_allclose(weights(truncate=truncate).values[whole.index], whole.clip(*whole.quantile(quantiles)))
    assert weights(truncate=1.1).values.max() == 1.1


def test_extreme_weights_are_reported():
    data = DATA.assign(
        switch=(DATA["marker"] > 1.5) & (DATA["id"] != 1), marker=DATA["marker"] + 2.0 * (DATA["id"] == 1)
    )
    with pytest.warns(rc.RecurrentWarning, match="positivity.*range.*effective sample size"):
        weights(data)


def test_the_naive_estimator_is_glm_nb_on_those_who_never_switch():
    w = weights()
    stayers = DATA.assign(last=w.values.groupby(DATA["id"]).transform("last"))[
        DATA.groupby("id")["switch"].transform("sum") == 0
    ]
    expected = rc.negbin(OUTCOME, stayers, baseline="constant", weights="last")
    assert_allclose(rc.negbin(OUTCOME, DATA, baseline="constant", weights=w).params, expected.params, rtol=1e-8)


def test_weights_follow_the_subject_and_time_rather_than_the_row():
    expected = rc.lwyy(OUTCOME, DATA, weights=weights())
    shuffled = DATA.sample(frac=1, random_state=0)
    assert_same(rc.lwyy(OUTCOME, shuffled.reset_index(drop=True), weights=weights()), expected)
    assert_allclose(rc.lwyy(OUTCOME, shuffled, weights=weights().values).params, expected.params)


@pytest.mark.parametrize(
    "other",
    [weekly_trial(150, seed=2), DATA.assign(id=DATA["id"] + 1000), DATA.assign(x=-DATA["x"]), DATA[DATA["start"] > 0]],
)
def test_weights_of_another_table_are_refused(other):
    with pytest.raises(rc.RecurrentError, match="another table"):
        rc.lwyy(OUTCOME, DATA, weights=weights(other))


def test_weights_in_another_unit_of_time_are_refused_but_shorter_follow_up_is_not():
    with pytest.raises(rc.RecurrentError, match="same unit of time"):
        rc.lwyy("Surv(start / 52, stop / 52, event) ~ trt + x | cluster(id)", DATA, weights=weights())
    assert_same(
        rc.lwyy(OUTCOME, DATA[DATA["stop"] <= 6], weights=weights()),
        rc.lwyy(OUTCOME, DATA, weights=weights(), subset="stop <= 6"),
    )


def test_a_numerator_that_varies_over_time_draws_a_warning():
    with pytest.warns(rc.RecurrentWarning, match="'marker' changes within subjects"):
        weights(numerator="~ marker + start")


def test_what_is_missing_after_the_switch_does_not_matter():
    data = DATA.copy()
    data.loc[data.index.difference(direct.before_switch(DATA).index)[::2], ["marker", "x"]] = np.nan
    assert_same(rc.negbin(OUTCOME, data, weights=weights(data)), rc.negbin(OUTCOME, DATA, weights=weights()))


def test_a_subject_that_the_weights_lost_is_dropped_aloud():
    data = DATA.assign(marker=DATA["marker"].where(DATA.index != 0))
    with pytest.warns(rc.RecurrentWarning, match="subject 0"):
        w = weights(data)
    with pytest.warns(rc.RecurrentWarning, match="without a weight"):
        fit = rc.lwyy(OUTCOME, data, weights=w)
    rest = DATA[DATA["id"] > 0]
    assert_same(fit, rc.lwyy(OUTCOME, rest, weights=weights(rest)))


def test_a_numerator_covariate_belongs_in_the_outcome_model():
    with pytest.warns(rc.RecurrentWarning, match="numerator conditions on x"):
        rc.lwyy(EVENT + "trt | cluster(id)", DATA, weights=weights())


def test_the_concordance_of_a_subgroup_has_the_error_that_fixed_weights_give():
    fit = rc.lwyy(OUTCOME, DATA, weights=weights(), subset="id > 60")
    fixed = rc.lwyy(OUTCOME, DATA.assign(k=weights().values).query("id > 60 and k > 0"), weights="k")
    assert_allclose([fit.concordance, fit.concordance_se], [fixed.concordance, fixed.concordance_se], rtol=1e-9)
