"""The builders on tables as trials and other readers leave them. Expected rows are worked on paper."""

import datetime

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import recurrent as rc
from recurrent import RecurrentError, RecurrentWarning

SUBJECTS = pd.DataFrame({"id": ["a", "é"], "end": [30, 20], "arm": ["x", "y"]})
EVENTS = pd.DataFrame({"id": ["a", "é", "a"], "day": [10, 5, 25]})
ROWS = [[0, 10, 1], [10, 25, 1], [25, 30, 0], [0, 5, 1], [5, 20, 0]]
STUDY_DAYS = [[0, 11, 1], [11, 26, 1], [26, 31, 0], [0, 6, 1], [6, 21, 0]]
START = pd.Timestamp("2021-03-14")


def build(events=EVENTS, subjects=SUBJECTS, **options):
    return rc.counting_process(events, subjects=subjects, **{"id": "id", "time": "day", "end": "end"} | options)


def rows(table):
    return table.iloc[:, 1:4].to_numpy().tolist()


def merged(events=EVENTS, subjects=SUBJECTS, **options):
    spans = rc.tmerge(subjects, subjects, id="id", tstop="end", **options)
    return rc.tmerge(spans, events, id="id", status=rc.event("day"))[["id", "tstart", "tstop", "status"]]


def dated(convert=lambda dates: dates, events_too=None):
    def on(days):
        return START + pd.to_timedelta(days, "D")

    subjects = SUBJECTS.assign(entry=convert(on(SUBJECTS["end"] * 0)), end=convert(on(SUBJECTS["end"])))
    return EVENTS.assign(day=(events_too or convert)(on(EVENTS["day"]))), subjects


@pytest.mark.parametrize("path", [str, lambda path: path])
def test_paths(tmp_path, path):
    events, subjects = path(tmp_path / "events.csv"), path(tmp_path / "subjects.csv")
    EVENTS.to_csv(events, index=False)
    SUBJECTS.to_csv(subjects, index=False)
    assert rows(build(events, subjects)) == rows(merged(events, subjects)) == ROWS
    assert rc.surv_split("Surv(end, arm == 'x') ~ id", subjects, cut=25)["end"].tolist() == [25, 30, 20]


@pytest.mark.parametrize(
    "convert",
    [
        lambda d: d.dt.strftime("%Y-%m-%d"),
        lambda d: d.dt.strftime("%d%b%Y").str.upper(),
        lambda d: d.dt.strftime("%d/%m/%Y"),
        lambda d: d.dt.strftime("%Y-%m-%d").str.encode("ascii"),
        lambda d: d.dt.strftime("%Y-%m-%d").astype("category"),
        lambda d: d.dt.to_period("D"),
        lambda d: d.dt.date.astype(pd.ArrowDtype(pa.date32())),
        lambda d: pd.Series([d[0].to_pydatetime(), *d[1:].dt.strftime("%Y-%m-%d")], dtype=object),
    ],
    ids=["iso", "sas", "day first", "bytes", "categorical", "period", "arrow", "spreadsheet"],
)
def test_dates_in_any_form(convert):
    assert rows(build(*dated(convert), entry="entry")) == ROWS
    assert merged(*dated(convert), tstart="entry")["tstop"].dt.day.tolist() == [24, 8, 13, 19, 3]


def test_a_date_as_an_argument():
    assert rows(build(*dated(), entry="14MAR2021")) == ROWS


@pytest.mark.parametrize(
    "zone", ["Asia/Tokyo", "dateutil/Europe/Paris", datetime.timezone(datetime.timedelta(hours=-5))]
)
def test_time_zones(zone):
    tables = dated(lambda d: d.dt.tz_localize(zone), lambda d: d.dt.tz_localize(zone).dt.tz_convert("UTC"))
    assert rows(build(*tables, entry="entry")) == ROWS
    assert merged(*tables, tstart="entry").equals(merged(*dated(), tstart="entry"))


@pytest.mark.parametrize(
    ("of_events", "of_subjects"),
    [
        ([b"a", "é".encode(), b"a"], ["a", "é"]),
        (["a", "é", "a"], [b"a", "é".encode()]),
        (["a  ", "e\u0301", " a"], ["a", "é "]),
        (pd.Categorical(["a ", "é", "a"]), ["a", "é"]),
        (["007", "012", "007"], [7, 12]),
        ([7.0, 12.0, 7.0], ["007", "012"]),
        ([7, "12", "7"], [7, 12]),
        (pd.array([2**63 + 1, 2**63 + 2, 2**63 + 1], "uint64[pyarrow]"), np.array([2**63 + 1, 2**63 + 2], "uint64")),
    ],
)
def test_ids_match_however_they_are_held(of_events, of_subjects):
    tables = EVENTS.assign(id=of_events), SUBJECTS.assign(id=of_subjects)
    for got in (build(*tables), merged(*tables)):
        assert rows(got) == ROWS
        assert got["id"].unique().tolist() == list(of_subjects)


def test_ids_that_would_merge_as_numbers_are_not_matched():
    with pytest.raises(RecurrentError, match="one holds text"):
        build(EVENTS.assign(id=1), SUBJECTS.assign(id=["01", "1"]))


def test_large_arrow_ids_with_a_null():
    big = pa.array([2**63 + 1, 2**63 + 2, None], pa.uint64())
    table = pa.table({"id": [1, 2, 3], "end": [30, 20, 10], "site": big})
    assert build(EVENTS[:0], table)["site"].nunique() == 2
    with pytest.raises(RecurrentError, match=r"'site' is missing in data \(row 2\)"):
        rc.counting_process(table, id="site", time="end", status="id")


def test_bytes_in_codes_and_expressions():
    subjects = SUBJECTS.assign(died=[b"Y", b""])
    for codes in ({"terminal": "Y", "censored": ""}, {"terminal": b"Y", "censored": b""}):
        assert build(subjects=subjects, final_status="died", **codes)["status"].tolist() == [1, 1, 2, 1, 0]
    assert build(subjects=subjects, end="ifelse(died == 'Y', 40, end)")["stop"].tolist() == [10, 25, 40, 5, 20]
    assert rc.surv_split("Surv(end, died) ~ id", subjects, cut=25, censored="")["died"].tolist() == ["", "Y", ""]


def test_the_zero_of_a_transport_file():
    zero = 5.397605346934028e-79
    got = build(subjects=SUBJECTS.assign(entry=zero, died=[1, zero]), entry="entry", final_status="died", terminal=1)
    assert rows(got) == [*ROWS[:2], [25, 30, 2], *ROWS[3:]]


@pytest.mark.parametrize(("of_events", "of_subjects"), [("float32", "float64"), ("float64", "float32")])
def test_single_precision_keeps_an_event_on_the_last_day(of_events, of_subjects):
    years = pd.Series(np.arange(1, 41) / 365.25)
    events = pd.DataFrame({"id": years.index, "day": years.astype(of_events)})
    subjects = pd.DataFrame({"id": years.index, "end": years.astype(of_subjects)})
    assert build(events, subjects)["status"].tolist() == merged(events, subjects)["status"].tolist() == [1] * 40
    split = rc.surv_split("Surv(day, id >= 0) ~ id", events, cut=years)
    assert len(split) == 40 * 41 / 2


def test_an_arrow_categorical_keeps_its_order():
    levels = pa.DictionaryArray.from_arrays([1, 0], ["placebo", "active"], ordered=True)
    subjects = SUBJECTS.assign(arm=pd.arrays.ArrowExtensionArray(levels), dead=1)
    spans = rc.tmerge(subjects, subjects, id="id", tstop="end", now=rc.tdc(0, "arm"))
    split = rc.surv_split("Surv(end, dead) ~ arm", subjects, cut=5)
    for values in (build(subjects=subjects)["arm"], spans["arm"], spans["now"], split["arm"]):
        assert list(rc.formulas.as_meant(values).cat.categories) == ["placebo", "active"]


@pytest.mark.parametrize(
    "odd",
    [
        lambda n: [[k] for k in range(n)],
        lambda n: [np.arange(k + 2) for k in range(n)],
        lambda n: pd.arrays.SparseArray(np.arange(n)),
        lambda n: pd.interval_range(0, n),
        lambda n: np.arange(n) * 1j,
        lambda n: [b"\xff\xfe"] * n,
        lambda n: pd.arrays.ArrowExtensionArray(pa.array([{"k": k} for k in range(n)])),
        lambda n: pd.arrays.ArrowExtensionArray(pa.array(["text"] * n, pa.string_view())),
    ],
)
def test_unused_columns_of_odd_types(odd):
    subjects = pd.DataFrame({"id": range(5), "end": 9, "odd": odd(5)})
    events = pd.DataFrame({"id": range(4), "day": 3, "mark": range(4), "other": odd(4)})
    assert len(build(events, subjects)) == len(merged(events, subjects)) == 9
    assert len(rc.surv_split("Surv(end, id > 2) ~ .", subjects, cut=3)) == 10


def test_arrays_follow_the_rows_of_unsorted_subjects():
    got = build(subjects=SUBJECTS[::-1], end=[20, 30], entry=np.array([1, 2]))
    assert rows(got) == [[2, 10, 1], *ROWS[1:3], [1, 5, 1], ROWS[4]]
    assert got["arm"].tolist() == list("xxxyy")


def test_an_empty_dict_of_events():
    assert rows(build({"id": [], "day": []})) == [[0, 30, 0], [0, 20, 0]]


def test_a_masked_time_is_missing():
    with pytest.warns(RecurrentWarning, match="row 1 of data, without a time"):
        assert build(time=np.ma.array([10, 5, 25], mask=[0, 1, 0]))["status"].sum() == 2


def test_a_wide_table():
    wide = SUBJECTS.assign(t1=[25, 5], t2=[10, None], t3="")
    got = rc.counting_process(wide, id="id", time=["t1", "t2", "t3"], end="end")
    assert rows(got) == rows(build(wide[["id", "t1", "t2"]], time=["t1", "t2"])) == ROWS
    assert list(got.columns) == ["id", "start", "stop", "status", "end", "arm"]
    with pytest.raises(RecurrentError, match="no column 't4'"):
        build(wide, None, time=["t1", "t4"])


def test_study_days():
    events, subjects = dated()
    sas = EVENTS.assign(day=EVENTS["day"] + 22000), SUBJECTS.assign(entry=22000, end=SUBJECTS["end"] + 22000)
    hours = subjects.assign(entry=subjects["entry"] + pd.Timedelta(hours=15))
    for tables in ((events, subjects), sas, (events, hours)):
        assert rows(build(*tables, entry="entry", first_day=1)) == STUDY_DAYS
    assert rows(build(first_day=1)) == STUDY_DAYS
    assert rows(build(EVENTS.eval("ASTDY = day + 1"), subjects, time="ASTDY", entry="entry", first_day=1)) == STUDY_DAYS
    assert rows(build(EVENTS.assign(day=[0, 5, 25]), subjects, entry="entry", first_day=1))[0] == [0, 1, 1]


def test_study_days_at_the_edges_of_follow_up():
    events = pd.DataFrame({"id": "a", "day": [-1, 0, 0, 30, 31, None]})
    with pytest.warns(RecurrentWarning) as caught:
        got = build(events, SUBJECTS.assign(end=[30, 0]), first_day=1)
    assert rows(got) == [[0, 1, 1], [1, 1, 1], [1, 31, 1], [0, 1, 0]]
    said = " ".join(str(warning.message) for warning in caught)
    for words in ("before the day of entry (row 0 ", "after the end of follow-up (row 4 ", "row 5 of data, without"):
        assert words in said
    assert "first_day" not in said


def test_a_death_at_time_zero_stays():
    got = build(EVENTS[::2], SUBJECTS.assign(end=[30, 0], died=[0, 1]), final_status="died", terminal=1)
    assert rows(got) == [*ROWS[:3], [0, 0, 2]]


def test_the_arm_in_the_events_table_is_completed_from_its_twin():
    subjects = pd.DataFrame({"id": list("abcdef"), "TRT01A": [0, 0, 0, 1, 1, 1], "end": 100})
    events = pd.DataFrame({"id": list("abddef"), "day": [10, 20, 30, 80, 60, 70], "TRTA": [0, 0, 1, 1, 1, 1]})
    got = build(events, subjects)
    assert got.groupby("TRTA")["status"].agg(["sum", "size"]).to_numpy().tolist() == [[2, 5], [4, 7]]
    assert build(events, subjects.assign(planned=[0, 0, 1, 1, 1, 1]))["TRTA"].isna().sum() == 6


def test_the_guards_are_quiet_on_sound_trials():
    for seed in range(200):
        rng = np.random.default_rng(seed)
        size = rng.choice([20, 60, 300])
        age = rng.integers(50 * 365, 80 * 365, size)
        subjects = pd.DataFrame({"id": range(size), "entry": age, "end": age + 365})
        who = np.repeat(np.arange(size), rng.poisson(rng.choice([0.5, 2, 5]) * rng.gamma(5, 1 / 5, size)))
        serious = rng.random(len(who)) < rng.choice([0.02, 0.2])
        events = pd.DataFrame({"id": who, "day": age[who] + rng.integers(1, 366, len(who)), "serious": serious})
        assert build(events, subjects, entry="entry")["status"].sum() == len(who)
