"""The tables of `survcheck`, against R's and on a small example."""

import numpy as np
import pandas as pd
import pytest
from support import from_r

from recurrent import RecurrentError, datasets
from recurrent._tables.history_check import check_histories

R = from_r("builders")["survcheck"]
CGD = datasets.load("cgd")
BROKEN = CGD.assign(tstart=CGD["tstart"] - 3 * (CGD.index % 7 == 6)).drop([1, 4, 7, 30]).reset_index(drop=True)
CASES = {
    "cgd": ("Surv(tstart, tstop, status) ~ 1", CGD),
    "bladder": ("Surv(start, stop, factor(status)) ~ 1", datasets.load("bladder")),
    "broken": ("Surv(tstart, tstop, status) ~ 1", BROKEN),
    "right_censored": ("Surv(tstop, status) ~ 1", CGD),
}


@pytest.mark.parametrize("case", CASES)
def test_matches_r_in_any_row_order(case):
    formula, data = CASES[case]
    got, want = check_histories(formula, data.sample(frac=1, random_state=0), id="id"), R[case]
    assert got.transitions.to_dict("split") == want["transitions"]
    assert got.events.rename(columns=str).to_dict("split") == want["events"]
    for problem in ("overlap", "gap"):
        at_fault = got.problems[got.problems["problem"] == problem]
        assert got.flags.loc[problem].tolist() == [want["flag"][problem], at_fault["id"].nunique()]
        assert sorted(at_fault.index + 1) == sorted(want[problem])
        assert at_fault["id"].tolist() == data.loc[at_fault.index, "id"].tolist()


def test_faults_are_reported_and_tied_events_are_not_faults():
    data = pd.DataFrame(
        [
            ("a", 0, 0.3, "stay"),
            ("a", 0.1 + 0.2, 0.3, "stay"),
            ("a", 0.3, 2, "dead"),
            ("b", 4, 1, "none"),
            ("c", 0, 1, "stay"),
            ("c", 1, 1, "none"),
            ("d", 0, np.nan, "none"),
        ],
        columns=["id", "start", "stop", "status"],
        index=list("pqrstuv"),
    )
    got = check_histories("Surv(start, stop, status) ~ 1 | cluster(id)", data, censored="none")
    assert got.problems.reset_index().to_numpy().tolist() == [["s", "b", "reversed"], ["u", "c", "empty"]]
    assert got.counts.to_dict() == {"subjects": 3, "rows": 6, "transitions": 4, "dropped": 1}
    assert got.transitions.loc["stay"].to_dict() == {"dead": 1, "stay": 1, "(censored)": 1}


def test_no_events():
    got = check_histories("Surv(tstart, tstop, status) ~ 1", CGD, id="id", subset="status == 0 & enum == 1")
    assert got.transitions.to_dict("index") == {"(s0)": {"(censored)": 84}}
    assert got.problems.empty


def test_bad_input():
    with pytest.raises(RecurrentError, match="needs the subject"):
        check_histories("Surv(tstart, tstop, status) ~ 1", CGD)
    with pytest.raises(RecurrentError, match="order of the arguments"):
        check_histories("Surv(tstart, tstop) ~ 1", CGD, id="id")


def test_colon_is_r_s_count_with_tied_events_last():
    colon = from_r("porting")["colon"]
    assert (colon["as_given"], colon["events_last"]) == (513, 475)  # R's count follows the order of tied rows
    for rows in (pd.DataFrame(colon["rows"]), pd.DataFrame(colon["rows"])[::-1]):
        got = check_histories("Surv(time, status) ~ 1", rows, id="id")
        assert got.transitions.loc["(s0)", "(censored)"] == colon["events_last"]
