"""`counting_process`, on examples worked on paper and against tables that R built."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from support import from_r

from recurrent import RecurrentError, RecurrentWarning, counting_process, datasets

R = from_r("builders")
SUBJECTS = pd.DataFrame({"id": ["c", "a", "b"], "end": [30, 50, 40], "died": [0, 1, 0], "arm": ["x", "y", "x"]})
EVENTS = pd.DataFrame({"id": ["a", "b", "a"], "day": [20, 40, 10]}, index=[7, 8, 9])


def rows(table):
    return table.iloc[:, :4].to_numpy().tolist()


def long(records, **options):
    data = pd.DataFrame(records, columns=["id", "time", "status"])
    return counting_process(data, id="id", time="time", status="status", **options)


def two(events=EVENTS, subjects=SUBJECTS, **options):
    options = {"end": "end", "final_status": "died", "terminal": 1} | options
    return counting_process(events, id="id", time="day", subjects=subjects, **options)


def test_valve_seats():
    got = counting_process(datasets.load("valve_seat"), id="id", time="time", status="status")
    assert list(got.columns) == ["id", "start", "stop", "status"]
    assert (got["id"].nunique(), got["status"].sum()) == (41, 48)
    assert rows(got[got["id"] == 328]) == [[328, 0, 326, 1], [328, 326, 653, 1], [328, 653, 653, 1], [328, 653, 667, 0]]


@pytest.mark.parametrize("seed", range(3))
def test_bladder_is_rebuilt_from_shuffled_occurrences(seed):
    want = datasets.load("bladder")
    closing = want.drop_duplicates("id", keep="last").query("status == 1").assign(status=0)
    records = pd.concat([want, closing]).drop(columns="start").sample(frac=1, random_state=seed)
    before = records.copy()
    got = counting_process(records, id="id", time="stop", status="status", terminal=2)
    pd.testing.assert_frame_equal(got, want, check_dtype=False)
    pd.testing.assert_frame_equal(records, before)


@pytest.mark.parametrize("declared", [True, False])
@pytest.mark.parametrize(("event", "death", "censored"), [(1, 2, 0), (2, 1, 0), ("stay", "dead", "alive")])
def test_events_come_before_death_at_one_instant(event, death, censored, declared):
    records = [(1, 5, death), (1, 5, event), (1, 5, censored), (1, 5, event), (2, 3, censored), (2, 3, event)]
    got = long(records, censored=censored, terminal=death if declared else None)
    assert rows(got) == [[1, 0, 5, event], [1, 5, 5, event], [1, 5, 5, death], [2, 0, 3, event]]


def test_round_off_does_not_put_an_event_after_death():
    got = long([(1, 0.1 + 0.2, 1), (1, 0.3, 2)], terminal=2)
    assert rows(got) == [[1, 0, 0.3, 1], [1, 0.3, 0.3, 2]]


def test_two_tables():
    got = two(EVENTS.assign(grade=[2, 3, 1]))
    assert rows(got) == [["a", 0, 10, 1], ["a", 10, 20, 1], ["a", 20, 50, 2], ["b", 0, 40, 1], ["c", 0, 30, 0]]
    assert got["arm"].tolist() == ["y", "y", "y", "x", "x"]
    np.testing.assert_array_equal(got["grade"], [1, 2, np.nan, 3, np.nan])


def test_text_codes_are_kept():
    subjects = SUBJECTS.assign(died=pd.Categorical(["lost", "dead", "alive"]))
    events = EVENTS.assign(kind=["stay", "visit", "visit"])
    got = two(events, subjects, status="kind", terminal="dead", censored=["alive", "lost"])
    assert got["kind"].tolist() == ["visit", "stay", "dead", "visit", "lost"]
    assert two(EVENTS, subjects, terminal="dead", censored=["alive", "lost"])["status"].tolist() == [1, 1, 2, 1, 0]


def test_no_events_at_all():
    assert rows(two(EVENTS[:0])) == [["a", 0, 50, 2], ["b", 0, 40, 0], ["c", 0, 30, 0]]


@pytest.mark.parametrize(
    "convert",
    [lambda d: d, lambda d: d.dt.date, lambda d: d.dt.tz_localize("Europe/Paris")],
    ids=["datetime", "date", "zoned"],
)
def test_dates_become_days_since_entry(convert):
    entry = pd.Series(pd.to_datetime(["2021-03-01", "2021-03-20", "2020-02-01"]))
    subjects = SUBJECTS.assign(entry=convert(entry), end=convert(entry + pd.to_timedelta(SUBJECTS["end"], "D")))
    days = pd.Series(pd.to_datetime(["2021-04-09", "2020-03-12", "2021-03-30"]), index=EVENTS.index)
    assert rows(two(EVENTS.assign(day=convert(days)), subjects, entry="entry")) == rows(two())
    assert rows(two(EVENTS, subjects, entry="entry")) == rows(two())


def test_polars_tables():
    assert rows(two(pl.DataFrame(EVENTS.to_dict("list")), pl.DataFrame(SUBJECTS.to_dict("list")))) == rows(two())


def test_numeric_entry_is_late_entry_unless_it_is_the_origin():
    subjects = SUBJECTS.assign(entry=[1, 2, 3])
    assert rows(two(subjects=subjects, entry="entry"))[::2] == [["a", 2, 10, 1], ["a", 20, 50, 2], ["c", 1, 30, 0]]
    assert rows(two(subjects=subjects, origin="entry"))[::2] == [["a", 0, 8, 1], ["a", 18, 48, 2], ["c", 0, 29, 0]]


@pytest.mark.parametrize("length", [5, pd.Timedelta(days=5), "out"])
def test_time_out(length):
    got = two(EVENTS.assign(out=5), time_out=length)
    assert rows(got) == [["a", 0, 10, 1], ["a", 15, 20, 1], ["a", 25, 50, 2], ["b", 0, 40, 1], ["c", 0, 30, 0]]


def test_rhdnase_with_time_out_matches_r():
    episodes = datasets.load("rhdnase_episodes")
    patients = episodes.drop_duplicates("id")[["id", "entry.dt", "end.dt"]]
    courses = episodes.dropna(subset="ivstart")
    with pytest.warns(RecurrentWarning, match="4 events at or before entry"):
        got = counting_process(
            courses,
            id="id",
            time="ivstart",
            subjects=patients,
            entry="entry.dt",
            end="end.dt",
            time_out=courses["ivstop"] + 6 - courses["ivstart"],
        )
    assert rows(got) == rows(pd.DataFrame(R["rhdnase_gaps"]))


def test_an_event_during_time_out_is_reported_and_prolongs_it():
    with pytest.warns(RecurrentWarning, match=r"1 event during time out \(row 7 "):
        got = two(time_out=10)
    assert rows(got)[:2] == [["a", 0, 10, 1], ["a", 30, 50, 2]]


def test_a_death_during_time_out_counts():
    with pytest.warns(RecurrentWarning, match="Death during time out for subject a"):
        got = two(time_out=[30, 0, 0])
    assert rows(got)[2] == ["a", pytest.approx(50, abs=1e-3), 50, 2]
    assert got["start"][2] < 50
    assert rows(long([(1, 5, 1), (1, 5, 2)], terminal=2, time_out=3)) == [[1, 0, 5, 1], [1, 5, 5, 2]]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"day": [51, 40, 10]}, r"1 event after the end of follow-up \(row 7 "),
        ({"day": [0, 40, 10]}, r"1 event at or before entry \(row 7 "),
        ({"day": [None, 40, 10]}, "row 7 of data, without a time"),
        ({"id": ["z", "b", "a"]}, "row 7 of data, whose 'id' is not in subjects"),
    ],
)
def test_events_left_out_are_reported(change, message):
    with pytest.warns(RecurrentWarning, match=message):
        got = two(EVENTS.assign(**change))
    assert rows(got) == [["a", 0, 10, 1], ["a", 10, 50, 2], ["b", 0, 40, 1], ["c", 0, 30, 0]]


def test_subjects_without_time_at_risk_or_without_an_end_are_reported():
    with pytest.warns(RecurrentWarning) as caught:
        got = long([(1, 1, 2), (2, 4, 1), (3, 6, 0)], terminal=2, entry=[1, 0, 0])
    assert rows(got) == [[2, 0, 4, 1], [3, 0, 6, 0]]
    said = " ".join(str(warning.message) for warning in caught)
    for words in ("death of subject 1", "subject 1, with no time at risk", "censoring or death for subject 2"):
        assert words in said


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: long([(1, 3, 0), (1, 5, 2)], terminal=2), "ends more than once for subject 1"),
        (lambda: long([(1, None, 1), (1, 5, 0)]), r"time is missing \(row 0\)"),
        (lambda: long([(1, 3, None), (1, 5, 0)]), "'status' is missing"),
        (lambda: long([(None, 3, 1), (1, 5, 0)]), "'id' is missing"),
        (lambda: long([(1, np.inf, 0)]), "infinite"),
        (lambda: long([(1, "1,5", 0)]), "text"),
        (lambda: long([(1, -2, 0)]), "ends before entry"),
        (lambda: long([(1, 3, "stay"), (1, 5, "alive")]), "Declare censored= as text"),
        (lambda: long([(1, 3, 0)], terminal=0), "both terminal= and censored="),
        (lambda: long([(1, 3, 1), (1, 5, 0)], entry=[0, 1]), "changes within a subject"),
        (lambda: long([(1, pd.Timestamp("2020-01-01"), 0)]), "holds dates"),
        (lambda: counting_process(EVENTS, id="id", time="day"), "Say where follow-up ends"),
        (lambda: two(terminal=None), "undeclared codes: 1"),
        (lambda: two(final_status=None), "needs final_status="),
        (lambda: two(end=None), "Give end="),
        (lambda: two(time_out=-1), "missing or negative"),
        (lambda: two(EVENTS.assign(kind=1), status="kind"), "share a code"),
        (lambda: two(EVENTS.assign(start=1)), "its own column 'start'"),
        (lambda: two(subjects=pd.concat([SUBJECTS, SUBJECTS])), "repeats in subjects"),
        (lambda: two(subjects=SUBJECTS.assign(end=[1, None, 2])), r"missing in subjects \(row 1\)"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(RecurrentError, match=message):
        call()
