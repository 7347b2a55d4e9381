"""Event(), Recur() and rep()."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import from_r, weekly_trial

import recurrent as rc
from recurrent.formulas import evaluate, evaluate_expression

R = from_r("porting")
CGD = rc.datasets.load("cgd").sample(frac=1, random_state=0)
TRIAL = weekly_trial().eval("death = status == 2").sample(frac=1, random_state=0)
RECORDS = TRIAL[(TRIAL["status"] > 0) | (TRIAL["stop"] == TRIAL.groupby("id")["stop"].transform("max"))]


@pytest.mark.parametrize(
    "formula",
    [
        "Event(tstart, tstop, status) ~ treat + cluster(id)",
        "Event(tstart, tstop, cause = 2 - status, cens.code = 2) ~ treat + cluster(id)",
        "Recur(tstart %to% tstop, id, status) ~ treat",
        "Recur(tstart %2% tstop, id, status, check = 'none') ~ treat + cluster(id)",
        "Recur(tstop, id, status == 1) ~ treat",
        "Recur(tstop - 900, event = 2 * status - 1, id = id, origin = -900) ~ treat",
    ],
)
def test_the_fit_is_that_of_r_on_surv(formula):
    for call in (rc.coxph, rc.lwyy):
        fit = call(formula, CGD, ties="breslow")
        assert_allclose([*fit.params, *fit.bse], R["clustered"], rtol=1e-6)


def test_event_is_as_in_mets():
    got = evaluate("Event(tstart, tstop, cause = status) ~ 1", CGD.sort_index()[:8]).response
    assert_array_equal(np.column_stack([got.start, got.stop, got.status]), R["event"])


def test_event_times_alone():
    data = pd.DataFrame({"id": list("ababa"), "t": [9, 4, 2, np.nan, 5]})
    got = evaluate("Recur(t, id, terminal = TRUE) ~ 1", data.dropna()).response
    assert [got.start.tolist(), got.status.tolist(), got.terminal.tolist()] == [
        [5, 0, 0, 2],
        [0, 0, 1, 1],
        [1, 1, 0, 0],
    ]
    assert list(evaluate("Recur(t, id) ~ 1", data).missing) == ["t"]


@pytest.mark.parametrize("call", [rc.mcf, rc.ghosh_lin, rc.event_table])
@pytest.mark.parametrize(("time", "data"), [("stop", RECORDS), ("start %to% stop", TRIAL)], ids=["times", "rows"])
def test_the_terminal_event(call, time, data):
    got = call(f"Recur({time}, id, event, death) ~ trt", data).tidy()
    expected = call("Surv(start, stop, status) ~ trt + cluster(id)", TRIAL, terminal=2).tidy()
    pd.testing.assert_frame_equal(got, expected)


def test_an_event_and_the_end_at_one_time():
    data = pd.DataFrame({"id": [1, 1, 2, 2, 3, 3], "t": [2, 2, 1, 1, 3, 4], "e": [0, 1, 0, 1, 1, 0]})
    many = pd.concat([data.assign(copy=copy) for copy in range(20)], ignore_index=True)
    curve = rc.mcf("Recur(t, id + 10 * copy, e, id == 2 & e == 0) ~ 1", many)
    assert_allclose(curve.at([1, 2, 3])["estimate"], np.cumsum([1 / 3, 2 / 3 / 2, 2 / 3]))


def test_subjects_within_a_cluster():
    got = rc.lwyy("Recur(stop, id, event, death) ~ trt", RECORDS, cluster="site")
    assert_allclose(got.bse, rc.lwyy("Surv(start, stop, event) ~ trt + cluster(site)", TRIAL, id="id").bse)


@pytest.mark.parametrize(
    ("response", "options", "words"),
    [
        ("Recur(stop, id, event, death)", {"terminal": 2}, "Remove terminal="),
        ("Recur(stop, id, event, event)", {}, "goes on after death"),
        ("Recur(start %to% stop, id, event, origin = 1)", {}, "origin has no meaning"),
        ("Recur(id = id)", {}, "has no time"),
        ("Event(stop, event + 1)", {}, "never 0"),
        ("Event(stop, status, cens.code = 2)", {}, "also holds 0"),
        ("Surv(start %to% stop, event)", {}, "only joins the two times"),
        ("Surv(stop, rep(1, -1))", {}, "whole number"),
        ("Surv(stop, rep(1, 1e12))", {}, "limit"),
    ],
)
def test_bad_input(response, options, words):
    with pytest.raises(rc.RecurrentError, match=words):
        rc.mcf(f"{response} ~ 1", TRIAL, **options)


@pytest.mark.parametrize("text", R["rep"])
def test_rep_matches_r(text):
    assert evaluate_expression(text, {"x": list(range(6))}).tolist() == R["rep"][text]
