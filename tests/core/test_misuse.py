"""Calls that look reasonable, and would give a wrong answer unless refused or flagged."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import EVENT, STATUS, SWITCH, weekly_trial

import recurrent as rc

DATA = weekly_trial(240).assign(arm=lambda d: np.where(d["trt"], "active", "placebo"), age=lambda d: 60 + 5 * d["x"])
ARMS = STATUS + "trt | cluster(id)"
MARGINAL = partial(rc.marginal_mean, terminal=2, time=8)
ADJUSTED = [partial(rc.aumcf, terminal=2, tau=8), MARGINAL, partial(MARGINAL, by_arm=False)]


@pytest.mark.parametrize("call", ADJUSTED)
@pytest.mark.parametrize("adjust", ["~ age * trt", "~ age + age:trt", "~ I(age * (trt == 1))"])
def test_the_arm_is_no_baseline_covariate(call, adjust):
    with pytest.raises(rc.RecurrentError, match="'trt' defines the arms"):
        call(ARMS, DATA, adjust=adjust)


@pytest.mark.filterwarnings("ignore:Some columns", "ignore:The arms differ")
@pytest.mark.parametrize("call", ADJUSTED)
def test_the_arm_under_another_name_draws_a_warning(call):
    with pytest.warns(rc.RecurrentWarning, match="can make a false effect"):
        call(STATUS + "arm | cluster(id)", DATA, adjust="~ age + age:trt")


@pytest.mark.parametrize("column", ["stop", "status"])
def test_a_history_cannot_hold_the_outcome(column):
    with pytest.raises(rc.RecurrentError, match=f"'{column}' is part of the outcome"):
        MARGINAL(ARMS, DATA, history=f"~ n_events + {column}")


def test_nuisance_models_cannot_hold_the_outcome():
    with pytest.raises(rc.RecurrentError, match="'status' is part of the outcome"):
        rc.rmst("Surv(time, status == 2) ~ sex", rc.datasets.load("lung"), tau=300, method="bj", adjust="~ status")


def test_the_g_formula_flags_an_arm_without_events():
    data = DATA.assign(status=DATA["status"].where((DATA["trt"] == 0) | (DATA["status"] == 2), 0))
    with pytest.warns(rc.RecurrentWarning) as said:
        MARGINAL(ARMS, data, adjust="~ x", method="g_formula", by_arm=False)
    assert any("An arm has no events" in str(warning.message) for warning in said)


def test_a_date_in_text_is_not_arithmetic():
    subjects = pd.DataFrame({"id": [1, 2], "entry": pd.to_datetime(["2020-01-01", "2020-02-01"])})
    events = pd.DataFrame({"id": [1], "date": pd.to_datetime(["2020-03-01"])})
    build = partial(rc.counting_process, events, id="id", time="date", subjects=subjects, entry="entry")
    assert build(end="2020-12-31")["stop"].tolist() == [60, 365, 334]
    assert build(end="31/12/2020")["stop"].tolist() == [60, 365, 334]
    with pytest.raises(rc.RecurrentError, match="month"):
        build(end="01/12/2020")


@pytest.mark.parametrize("every", [1, 2])
def test_switches_lost_with_missing_values_are_counted(every):
    switches = DATA[DATA["switch"] == 1].groupby("id").head(1).index
    data = DATA.assign(marker=DATA["marker"].mask(DATA.index.isin(switches[::every])))
    with pytest.warns(rc.RecurrentWarning) as said:
        rc.ipw(SWITCH + "x + marker | cluster(id)", data)
    messages = " ".join(str(warning.message) for warning in said)
    assert f"{len(switches[::every])} of the {len(switches)} intercurrent events" in messages
    assert "Nobody" not in messages


@pytest.mark.filterwarnings("ignore::recurrent.RecurrentWarning")
@pytest.mark.parametrize("model", ["logistic", "cox"])
def test_a_factor_that_is_constant_in_a_group_is_left_out_there(model):
    weights = partial(rc.ipw, data=DATA, by="arm", model=model)
    found = weights(SWITCH + "arm + marker | cluster(id)", numerator="~ arm")
    assert_allclose(found.values, weights(SWITCH + "marker | cluster(id)", numerator="~ 1").values, rtol=1e-7)


def test_ratios_against_different_references_do_not_compare():
    fits = [
        rc.lwyy(EVENT + "arm | cluster(id)", DATA.assign(arm=pd.Categorical(DATA["arm"], levels)))
        for levels in (["active", "placebo"], ["placebo", "active"])
    ]
    with pytest.warns(rc.RecurrentWarning, match="different reference levels of 'arm'"):
        rc.compare(*fits)


def test_each_estimator_of_a_study_sees_the_table_as_generated():
    def generate(rng):
        return pd.DataFrame({"y": [1.0, 3.0], "stay": pd.to_timedelta([1, 2], unit="D")})

    def spoil(data):
        data.loc[0, "y"] = 0.0
        return data["y"].sum()

    study = rc.simulate.study(generate, {"first": spoil, "second": lambda data: data["y"].sum()}, n_sims=2, seed=1)
    assert study.estimates.groupby("estimator")["estimate"].mean().tolist() == [3, 4]
