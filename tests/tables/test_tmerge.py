"""`tmerge`, against R's and on small examples."""

import json

import numpy as np
import pandas as pd
import polars as pl
import pytest
from support import from_r

from recurrent import RecurrentError, RecurrentWarning, cumevent, cumtdc, datasets, event, tdc, tmerge

R = from_r("builders")
BASE = pd.DataFrame({"id": ["b", "a"], "days": [10, 20]})
VISITS = pd.DataFrame({"id": ["a", "b", "a"], "day": [6, 7, 2], "grade": ["high", "low", "low"]}, index=[7, 8, 9])
lossy = pytest.mark.filterwarnings("ignore:.*[Ll]eft out:recurrent.RecurrentWarning")


def same(got, want):
    want = pd.DataFrame(want)
    assert list(got.columns) == list(want.columns)
    np.testing.assert_array_equal(got.to_numpy(float), want.to_numpy(float))


@pytest.fixture
def rows():
    return tmerge(BASE, BASE, id="id", tstop="days")


@pytest.fixture
def spans():
    subjects = pd.DataFrame({"id": range(1, 7), "x": range(11, 17)})
    return tmerge(subjects, pd.DataFrame(R["tmerge"]["spans"]), id="id", tstart="from", tstop="to")


@lossy
@pytest.mark.parametrize(
    ("case", "options"), [("plain", {}), ("delay", {"delay": 2}), ("keep_missing", {"na.rm": False, "tdcstart": -1})]
)
def test_every_kind_of_addition_matches_r(spans, case, options):
    got = tmerge(
        spans,
        pd.DataFrame(R["tmerge"]["records"]),
        id="id",
        ev=event("t"),
        evv=event("t", "v"),
        ce=cumevent("t"),
        td=tdc("t"),
        tdv=tdc("t", "v"),
        tdi=tdc("t", "v", -5),
        ct=cumtdc("t"),
        ctv=cumtdc("t", "v"),
        cti=cumtdc("t", "v", 10),
        options=options,
    )
    same(got, R["tmerge"][case]["rows"])
    same(pd.DataFrame(got.attrs["tcount"]).T, R["tmerge"][case]["tcount"])


@lossy
def test_a_later_call_updates_columns_as_r_does(spans):
    records = pd.DataFrame(R["tmerge"]["records"])
    for part in (records[:45], records[45:]):
        spans = tmerge(
            spans, part, id="id", ev=event("t", "v"), ce=cumevent("t", "v"), td=tdc("t", "v"), ct=cumtdc("t")
        )
    same(spans, R["tmerge"]["updated"])


def test_rhdnase_from_its_episodes():
    episodes = datasets.load("rhdnase_episodes")
    episodes["days"] = (episodes["end.dt"] - episodes["entry.dt"]).dt.days
    first = episodes.drop_duplicates("id")
    base = tmerge(first, first, id="id", tstop=first["end.dt"] - first["entry.dt"])
    with pytest.warns(RecurrentWarning, match="4 outside follow-up"):
        got = tmerge(base, episodes, id="id", event=event("ivstart"))
    want = datasets.load("rhdnase")
    same(got.rename(columns={"tstart": "start", "tstop": "stop"})[want.columns], want)

    back = np.minimum(episodes["ivstop"] + 6, episodes["days"])
    with pytest.warns(RecurrentWarning):
        got = tmerge(base, episodes, id="id", infect=event("ivstart"), back=event(back))
    same(got.query("infect == 1 or back == 0")[["id", "tstart", "tstop", "infect"]], R["rhdnase_gaps"])


def test_first_event_sets_follow_up_and_moves_to_the_last_piece():
    got = tmerge(BASE, BASE, id="id", died=event("days", [True, False]))
    got = tmerge(got, VISITS, id="id", seen=tdc("day"))
    assert got[["id", "tstart", "tstop", "died", "seen"]].to_numpy().tolist() == [
        ["b", 0, 7, False, 0],
        ["b", 7, 10, True, 1],
        ["a", 0, 2, False, 0],
        ["a", 2, 6, False, 1],
        ["a", 6, 20, False, 1],
    ]


def test_a_list_stands_for_a_repeated_name(rows):
    wide = pd.DataFrame({"id": ["a", "b"], "first": [3, 4], "second": [9, None]})
    got = tmerge(rows, wide, id="id", infect=[event("first"), event("second")], n=[cumtdc("first"), cumtdc("second")])
    assert got[["tstop", "infect", "n"]].to_numpy().tolist() == [
        [4, 1, 0],
        [10, 0, 1],
        [3, 1, 0],
        [9, 1, 1],
        [20, 0, 2],
    ]


def test_text_and_categorical_values(rows):
    levels = pd.Categorical(VISITS["grade"], ["none", "low", "high"])
    got = tmerge(
        rows,
        VISITS,
        id="id",
        text=event("day", "grade"),
        level=event("day", levels),
        now=tdc("day", "grade"),
        since=tdc("day", levels, "unknown"),
    )
    assert got["text"].tolist() == ["low", "", "low", "high", ""]
    assert got["level"].tolist() == ["low", "none", "low", "high", "none"]
    assert got["now"].fillna("?").tolist() == ["?", "low", "?", "low", "high"]
    assert got["since"].tolist() == ["unknown", "low", "unknown", "low", "high"]
    assert list(got["level"].cat.categories) == ["none", "low", "high"]


def test_dates_stay_dates():
    day = pd.Timestamp("2020-02-27 08:30")
    base = BASE.assign(entry=day, end=day + pd.to_timedelta(BASE["days"], "D"))
    got = tmerge(base, base, id="id", tstart="entry", tstop="end")
    got = tmerge(got, VISITS, id="id", visit=event(day + pd.to_timedelta(VISITS["day"], "D")))
    assert got["tstop"].tolist() == [day + pd.Timedelta(days=d) for d in (7, 10, 2, 6, 20)]
    with pytest.raises(RecurrentError, match="numbers, but follow-up is in dates"):
        tmerge(got, VISITS, id="id", visit=event("day"))


def test_series_are_aligned_and_polars_is_accepted(rows):
    want = tmerge(rows, VISITS, id="id", visit=event("day"))
    pd.testing.assert_frame_equal(tmerge(rows, VISITS, id="id", visit=event(VISITS["day"].sort_values())), want)
    pd.testing.assert_frame_equal(tmerge(rows, pl.DataFrame(VISITS.to_dict("list")), id="id", visit=event("day")), want)


def test_inputs_are_not_changed(rows):
    before, note = rows.copy(), json.dumps(rows.attrs)
    tmerge(rows, VISITS, id="id", visit=event("day"), seen=tdc("day"))
    pd.testing.assert_frame_equal(rows, before)
    assert json.dumps(rows.attrs) == note


def test_no_records(rows):
    got = tmerge(rows, VISITS[:0], id="id", visit=event("day"), n=cumtdc("day"), last=tdc("day", "day"))
    assert got[["visit", "n"]].to_numpy().tolist() == [[0, 0], [0, 0]]
    assert got["last"].isna().all()


def test_rows_from_elsewhere_need_their_events_named():
    cgd, visit = datasets.load("cgd"), pd.DataFrame({"id": [1], "day": [100]})
    with pytest.raises(RecurrentError, match="which columns are events"):
        tmerge(cgd, visit, id="id", seen=tdc("day"))
    got = tmerge(cgd, visit, id="id", seen=tdc("day"), options={"events": ["status"]})
    assert got[["tstop", "status", "seen"]][:3].to_numpy().tolist() == [[100, 0, 0], [219, 1, 1], [373, 1, 1]]


def test_what_is_left_out_is_reported(rows):
    with pytest.warns(RecurrentWarning, match=r"1 outside follow-up \(row 8 "):
        tmerge(rows, VISITS, id="id", visit=event([6, 11, 2]))
    with pytest.warns(RecurrentWarning, match=r"1 replaced by another at the same time \(row 7 "):
        tmerge(rows, VISITS, id="id", visit=event([2, 7, 2]))
    with pytest.warns(RecurrentWarning, match="row 8 of data2, whose 'id' is not in data1"):
        tmerge(rows[1:], VISITS, id="id", seen=tdc("day"))
    with pytest.warns(RecurrentWarning, match="replaces the column 'days'"):
        tmerge(rows, VISITS, id="id", days=tdc("day"))
    renamed = tmerge(rows, VISITS, id="id", visit=event("day")).rename(columns={"visit": "status"})
    with pytest.warns(RecurrentWarning, match="'visit' is no longer in data1"):
        tmerge(renamed, VISITS, id="id", seen=tdc("day"))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda _: tmerge(BASE, BASE, id="id", seen=tdc("days")), "must set the end of follow-up"),
        (lambda _: tmerge(VISITS, BASE, id="id", tstop="days"), r"repeats in data1 \(row 9\)"),
        (lambda _: tmerge(BASE, VISITS, id="id", tstop="day"), "intervals overlap"),
        (lambda _: tmerge(BASE, BASE[:1], id="id", tstop="days"), "subjects that data2 lacks"),
        (lambda _: tmerge(BASE, BASE, id="id", tstop=[0, 5]), r"not after tstart in data2 \(row 0\)"),
        (lambda _: tmerge(BASE, BASE, id="id", tstop=[None, 5]), "missing"),
        (lambda rows: tmerge(rows, BASE, id="id", tstop="days"), "belong to the first call"),
        (lambda rows: tmerge(rows, VISITS, id="id", visit="day"), r"must be rc\.event"),
        (lambda rows: tmerge(rows, VISITS, id="id", visit=event("dai")), "day"),
        (lambda rows: tmerge(rows, VISITS, id="id", visit=event([1, 2])), "3 rows"),
        (lambda rows: tmerge(rows, VISITS, id="id", tstop2=cumtdc("day", "grade")), "tstop2"),
        (lambda rows: tmerge(rows, VISITS, id="id", x=[event("day"), tdc("day")]), "cannot become a covariate"),
        (lambda rows: tmerge(rows, VISITS, id="id", x=tdc("day", "grade", 0)), "mix text with numbers"),
        (lambda rows: tmerge(rows, VISITS.assign(id=[1, 2, 1]), id="id", x=tdc("day")), "one holds text"),
        (lambda rows: tmerge(rows, VISITS, id="id", options={"dealy": 1}), "no option 'dealy'"),
        (lambda _: tdc("day", init=1), "init= has no effect"),
    ],
)
def test_bad_input(rows, call, message):
    with pytest.raises(RecurrentError, match=message):
        call(rows)
