"""Each message of the builders that offers a remedy: the mistake, the message, and the call that follows it."""

import pandas as pd
import pytest

import recurrent as rc
from recurrent import RecurrentError, RecurrentWarning, event, tdc

S = pd.DataFrame({"id": [1, 2], "end": [30, 20], "died": [1, 0]})
E = pd.DataFrame({"id": [1, 2], "day": [10, 5]})
L = pd.DataFrame({"id": [1, 1, 2, 2], "day": [10, 30, 5, 20], "code": [1, 0, 1, 0]})
STOPS = [10, 30, 5, 20]
ZERO = pd.Timestamp("2021-01-01")
SAS = {"data": E.eval("day = day + 22000"), "subjects": S.eval("end = end + 22000").assign(entry=22000)}
MANY = pd.DataFrame({"id": range(40), "end": 9})
ONCE = pd.DataFrame({"id": [0, *range(30)], "day": 3})


def on(days):
    return ZERO + pd.to_timedelta(days, "D")


DATED = {"data": E.assign(day=on(E["day"])), "subjects": S.assign(end=on(S["end"]), entry=ZERO), "entry": "entry"}
PACKED = S.assign(end=[20210131, 20210121], entry=ZERO)


def two(**changes):
    return rc.counting_process(**{"data": E, "id": "id", "time": "day", "subjects": S, "end": "end"} | changes)["stop"]


def one(**changes):
    return rc.counting_process(**{"data": L, "id": "id", "time": "day", "status": "code"} | changes)["stop"]


def first(**changes):
    return rc.tmerge(**{"data1": S, "data2": S, "id": "id", "tstop": "end"} | changes)["tstop"]


SPANS = rc.tmerge(S, S, id="id", tstop="end", dead=event("end", "died"))


def later(**changes):
    return rc.tmerge(**{"data1": SPANS, "data2": E, "id": "id", "x": event("day")} | changes)["tstop"]


def split(**changes):
    return rc.surv_split(**{"formula": "Surv(end, died) ~ id", "data": S, "cut": 25} | changes)["end"]


def case(call, mistake, message, remedy=None, stops=None):
    """The `remedy` replaces the `mistake`. Without one, following the message gives the sound call."""
    stops = stops or {first: [30, 20], split: [25, 30, 20]}.get(call, STOPS)
    return pytest.param(call, mistake, message, remedy or {}, stops, id=f"{call.__name__}: {message}")


TEXT = L.assign(code=["stay", "alive"] * 2)
BLANK = L.assign(code=["Y", ""] * 2)
FLAG = {"subjects": S.assign(died=["Y", None]), "final_status": "died", "terminal": "Y"}
WIDE = {"data": S.assign(t1=[10, None], t2=[None, 5]), "subjects": None, "time": ["t1", "t2"]}
LOST = SPANS.copy()
LOST.attrs = {}
ERRORS = [
    case(two, {"subjects": S.set_index("id")}, "reset_index", {"subjects": S.set_index("id").reset_index()}),
    case(two, {"end": "died == 1"}, "Give the column of times", {"end": "end"}),
    case(
        two,
        DATED | {"time": ["2021-01", "2021-01-06"]},
        r"partial dates \(row 0",
        DATED | {"time": ["2021-01-11", "2021-01-06"]},
    ),
    case(one, {"censored": []}, "needs a code", {"censored": 0}),
    case(one, {"terminal": 0}, "Keep it in one"),
    case(one, {"data": L.assign(code=[1, None, 1, 0])}, "Give every record its code"),
    case(one, {"data": BLANK, "censored": "N"}, "declare '' as one", {"data": BLANK, "censored": ""}),
    case(two, FLAG | {"censored": "N"}, "declare a blank", FLAG | {"censored": ""}),
    case(one, {"data": TEXT}, "Declare censored= as text", {"data": TEXT, "censored": "alive"}),
    case(one, {"censored": "0"}, "as a number", {"censored": 0}),
    case(one, {"data": L.assign(id=["1", "1", " ", "2"])}, "'id' is missing in data"),
    case(one, {"data": L.assign(day=[10, None, 5, 20])}, "time is missing"),
    case(one, {"entry": [0, 1, 0, 0]}, "one value", {"entry": [1, 1, 0, 0]}),
    case(one, {"data": L.assign(code=0)}, "Keep one record"),
    case(one, {"status": None}, "give status=", {"status": "code"}),
    case(two, {"subjects": None}, "Give that as subjects=", {"subjects": S}),
    case(two, WIDE | {"end": None}, "as end=", WIDE),
    case(two, WIDE | {"status": "died"}, "final_status=", WIDE | {"final_status": "died", "terminal": 1}),
    case(two, {"end": None}, "Give end=", {"end": "end"}),
    case(two, {"first_day": 2}, "one of 0, 1", {"first_day": 0}),
    case(two, {"subjects": pd.concat([S, S])}, "Keep one row a subject"),
    case(two, {"subjects": S.assign(end=[30, None])}, "end of follow-up is missing"),
    case(two, {"entry": [0, None]}, "entry or origin is missing", {"entry": [0, 0]}),
    case(two, {"entry": [0, 25]}, "earlier entry=", {"entry": [0, 2]}),
    case(two, {"data": E.assign(id=["S1", "S2"])}, "Write the ids alike"),
    case(two, DATED | {"entry": None}, "as dates too", DATED),
    case(two, DATED | {"entry": "01/02/2021"}, "year-month-day", DATED | {"entry": "2021-01-01"}),
    case(
        two,
        DATED | {"entry": [ZERO, ZERO.tz_localize("UTC")]},
        "Give all of them one",
        DATED | {"entry": [ZERO.tz_localize("UTC"), ZERO.tz_localize("UTC").tz_convert("Asia/Tokyo")]},
    ),
    case(
        two,
        DATED | {"time_out": on(E["day"] + 2)},
        "Subtract the event's date",
        DATED | {"time_out": on(E["day"] + 2) - on(E["day"])},
    ),
    case(two, {"time_out": [None, 1]}, "0 or more", {"time_out": [0, 1]}),
    case(two, {"terminal": 1}, "needs final_status=", {"terminal": 1, "final_status": "died"}),
    case(two, {"final_status": "died"}, "List each in terminal=", {"final_status": "died", "censored": [0, 1]}),
    case(
        two,
        {"data": E.assign(k=1), "status": "k", "final_status": "died", "terminal": 1},
        "recode",
        {"data": E.assign(k=3), "status": "k", "final_status": "died", "terminal": 1},
    ),
    case(two, {"data": E.assign(stop=1)}, "Rename or drop", {"data": E.assign(halt=1)}),
    case(first, {"tstop": None}, "begin with an rc.event", {"tstop": None, "x": event("end")}),
    case(first, {"data1": pd.concat([S, S])}, "one row a subject"),
    case(first, {"data1": S[:1]}, "that data1 lacks"),
    case(first, {"data2": S[:1]}, "that data2 lacks"),
    case(first, {"tstop": [30, None]}, "Fill it in"),
    case(first, {"tstop": [29, 0]}, "add 1 to tstop", {"tstop": [30, 1]}, [30, 1]),
    case(first, {"tstop": on(S["end"])}, "or subtract it", {"tstop": on(S["end"]) - ZERO}),
    case(first, {"data2": L, "tstop": "day"}, "in a second call"),
    case(later, {"options": 14}, "takes a dict", {"options": {"delay": 14}}),
    case(later, {"options": {"dealy": 1}}, "The options are", {"options": {"delay": 1}}),
    case(later, {"options": {"delay": -1}}, "0 or more", {"options": {"delay": 0}}),
    case(later, {"tstop": "day"}, "belong to the first call"),
    case(later, {"id": "id", "options": {"tstartname": "x"}}, "another name"),
    case(later, {"x": "day"}, r"x=rc.event\('day'\)", {"x": event("day")}),
    case(later, {"data1": LOST}, "Name them", {"data1": LOST, "options": {"events": ["dead"]}}),
    case(later, {"x": event(on(E["day"]))}, "Use one scale", {"x": event(on(E["day"]) - ZERO)}),
    case(later, {"dead": tdc("day")}, "Choose another name", {"y": tdc("day")}),
    case(later, {"x": tdc("day", ["a", "b"], 0)}, "one type", {"x": tdc("day", ["a", "b"], "none")}),
    case(split, {"censored": [0, 1]}, "takes one code", {"censored": 0}),
    case(
        split,
        {"data": S.assign(died=["y", "n"])},
        "Say which means no event",
        {"data": S.assign(died=["y", "n"]), "censored": "n"},
    ),
    case(split, {"zero": 20}, "earlier zero=", {"zero": 19}),
    case(
        split,
        {"formula": "Surv(id + 19, end, died) ~ id"},
        "Correct the times",
        {"formula": "Surv(id, end, died) ~ id"},
    ),
    case(split, {"episode": "id"}, "another name", {"episode": "period"}),
]
CNSR = S.assign(CNSR=[0, 1])
EARLY = {"data": E.assign(day=[0, 5])}
DAYS = DATED | {"data": E, "first_day": 1}
SPREAD = {"data": pd.DataFrame({"id": 1, "day": range(22001, 22006)}), "subjects": S[:1].assign(end=22005)}
WARNINGS = [
    case(
        two, DATED | {"end": ["9999-12-31", "2021-01-21"]}, "placeholder", DATED | {"end": ["2021-01-31", "2021-01-21"]}
    ),
    case(
        two,
        {"data": E.eval("ASTDY = day"), "time": "ASTDY", "first_day": 1},
        "Leave first_day= out",
        {"data": E.eval("ASTDY = day"), "time": "ASTDY"},
    ),
    case(two, EARLY, "first_day=1 counts", EARLY | {"first_day": 1}, [1, 31, 6, 21]),
    case(two, {"entry": 5}, "origin=0", {"entry": 5, "first_day": 1, "origin": 0}, [11, 31, 6, 21]),
    case(
        two,
        {"data": E[:1], "end": [30, 0]},
        "no time at risk.*first_day=1",
        {"data": E[:1], "end": [30, 0], "first_day": 1},
        [11, 31, 1],
    ),
    case(two, SAS | {"entry": "entry"}, "Give origin='entry'", SAS | {"entry": "entry", "origin": "entry"}),
    case(
        two,
        SAS | {"entry": "entry"},
        "origin=0 if late",
        SAS | {"entry": "entry", "origin": 0},
        [22000 + t for t in STOPS],
    ),
    case(two, SPREAD, "day of entry as origin=", SPREAD | {"origin": 22000}, [1, 2, 3, 4, 5]),
    case(
        two,
        DATED | {"subjects": PACKED},
        "to_datetime",
        DATED
        | {"subjects": PACKED.assign(end=pd.to_datetime(PACKED["end"].astype("Int64").astype(str), format="%Y%m%d"))},
    ),
    case(two, {"time": "day / 4", "first_day": 1}, "holds fractions", {"first_day": 1}, [11, 31, 6, 21]),
    case(two, DAYS, r"time='day \+ 1'", DAYS | {"time": "day + 1"}, [11, 31, 6, 21]),
    case(two, DAYS, r"time='day \+ 0'", DAYS | {"time": "day + 0"}, [10, 31, 5, 21]),
    case(
        two,
        {"data": ONCE, "subjects": MANY[:30]},
        "table of everyone",
        {"data": ONCE, "subjects": MANY},
        [3] + [3, 9] * 30 + [9] * 10,
    ),
    case(two, {"subjects": S[:1]}, "Add the subjects"),
    case(two, {"time": [10, None]}, "without a time. Fill it in"),
    case(two, {"data": L, "status": "code"}, "only the events", {"data": L[::2], "status": "code"}),
    case(one, {"data": L.assign(code=[1, 1, 1, 0])}, "Add the records"),
    case(
        one,
        {"data": CNSR, "time": "end", "status": "CNSR"},
        "Give censored=",
        {"data": CNSR, "time": "end", "status": "CNSR", "censored": 1},
        [30, 20],
    ),
    case(
        split,
        {"data": CNSR, "formula": "Surv(end, CNSR) ~ id"},
        "Surv_CNSR",
        {"data": CNSR, "formula": "Surv_CNSR(end, CNSR) ~ id"},
    ),
    case(later, {"died": tdc("day")}, "keep both", {"y": tdc("day")}),
    case(later, {"data2": pd.concat([E, E[:1].assign(day=99)])}, "Remove them"),
    case(
        later,
        {"data1": SPANS.rename(columns={"dead": "d"})},
        "list every event column",
        {"data1": SPANS.rename(columns={"dead": "d"}), "options": {"events": ["d"]}},
    ),
]


@pytest.mark.parametrize(("call", "mistake", "message", "remedy", "stops"), ERRORS)
def test_the_remedy_of_an_error(call, mistake, message, remedy, stops):
    with pytest.raises(RecurrentError, match=message):
        call(**mistake)
    assert call(**remedy).tolist() == stops


@pytest.mark.parametrize(("call", "mistake", "message", "remedy", "stops"), WARNINGS)
def test_the_remedy_of_a_warning(call, mistake, message, remedy, stops):
    with pytest.warns(RecurrentWarning, match=message):
        call(**mistake)
    assert call(**remedy).tolist() == stops


def test_init_needs_a_value():
    with pytest.raises(RecurrentError, match=r"tdc\(time, 1, init=5\)"):
        tdc("day", init=5)
    assert rc.tmerge(SPANS, E, id="id", x=tdc("day", 1, init=5))["x"].tolist() == [5, 1, 5, 1]


def test_the_events_that_tmerge_loses_are_kept_by_counting_process():
    events = pd.DataFrame({"id": 1, "day": [0, 4, 4]})
    with pytest.warns(RecurrentWarning, match="counting_process keeps tied events, and with first_day=1"):
        later(data2=events)
    assert two(data=events, first_day=1).tolist() == [1, 5, 5, 31, 21]
