"""`surv_split`, against R's `survSplit` and on small examples."""

import numpy as np
import pandas as pd
import pytest
from support import from_r

from recurrent import RecurrentError, datasets, surv_split

R = from_r("builders")["surv_split"]
DATA = pd.DataFrame({"from": [0, 5, 5], "to": [5, 5, 12], "status": [1, 1, 2], "x": [1.0, 2, 3]}, index=[7, 8, 9])
FORMULA = "Surv(from, to, status) ~ ."


@pytest.mark.parametrize(
    ("case", "formula", "options"),
    [
        ("lung", "Surv(time, status) ~ .", {"cut": [455, 100, 306], "episode": "period", "id": "patient"}),
        ("renamed", "Surv(time, status == 2) ~ sex + age", {"cut": 300, "zero": -1, "start": "from", "end": "to"}),
        ("cgd", "Surv(tstart, tstop, status) ~ id + treat", {"cut": [100, 219], "episode": "period"}),
    ],
)
def test_matches_r(case, formula, options):
    data = datasets.load("cgd")[:30] if case == "cgd" else datasets.load("lung")[:25]
    before = data.copy()
    pd.testing.assert_frame_equal(surv_split(formula, data, **options), pd.DataFrame(R[case]), check_dtype=False)
    pd.testing.assert_frame_equal(data, before)


def test_declared_codes_stay_and_a_tied_event_stays_in_its_period():
    got = surv_split(FORMULA, DATA, cut=[5, 7], episode="period", censored=0)
    assert got.to_numpy().tolist() == [[1, 0, 5, 1, 1], [2, 5, 5, 1, 1], [3, 5, 7, 0, 2], [3, 7, 12, 2, 3]]


def test_text_and_categorical_status():
    text = DATA.assign(status=["stay", "stay", "dead"])
    assert surv_split(FORMULA, text, cut=7, censored="alive")["status"].tolist() == ["stay", "stay", "alive", "dead"]
    levels = DATA.assign(status=pd.Categorical(text["status"], ["none", "stay", "dead"]))
    assert surv_split(FORMULA, levels, cut=7)["status"].tolist() == ["stay", "stay", "none", "dead"]


def test_rows_with_a_missing_time_are_copied():
    got = surv_split("Surv(to, status) ~ x", DATA.assign(to=[5, np.nan, 12]), cut=7, episode="period")
    np.testing.assert_array_equal(got[["x", "to", "period"]], [[1, 5, 1], [2, np.nan, np.nan], [3, 7, 1], [3, 12, 2]])


def test_round_off_makes_no_sliver():
    assert len(surv_split("Surv(t, s) ~ 1", pd.DataFrame({"t": [0.1 + 0.2], "s": [1]}), cut=0.3)) == 1


def test_which_columns_are_kept():
    data = DATA.assign(**{"a b": 1, "seen": "2020-01-01", "log": 0, "id": ["p", "p", "q"]})
    got = surv_split("Surv(from, to, status) ~ log(x) + strata(`a b`) + seen | cluster(id)", data, cut=[], id="id")
    assert list(got.columns) == ["x", "a b", "seen", "id", "from", "to", "status"]
    assert got["id"].tolist() == ["p", "p", "q"]
    assert surv_split(FORMULA, DATA, cut=7, id="row", subset="x > 1")["row"].tolist() == [2, 3, 3]


@pytest.mark.parametrize(
    ("formula", "data", "options", "message"),
    [
        ("Surv(from, status) ~ .", DATA, {}, r"not after zero=0 \(row 7\)"),
        ("Surv(to, from, status) ~ .", DATA, {}, r"'from' is before 'to' \(rows 7, 9\)"),
        ("Surv(to, status) ~ xx", DATA, {}, "no column 'xx'"),
        ("~ x", DATA, {}, "no response"),
        (FORMULA, DATA, {"episode": "x"}, "two columns named 'x'"),
        (FORMULA, DATA, {"cut": [1, None]}, "missing"),
        (FORMULA, DATA.assign(status="dead"), {}, "censored="),
    ],
)
def test_bad_input(formula, data, options, message):
    with pytest.raises(RecurrentError, match=message):
        surv_split(formula, data, **{"cut": 7} | options)
