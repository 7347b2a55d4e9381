"""A first `tmerge` on a table that has columns named as the intervals are."""

import pandas as pd
import pytest
from support import from_r

import recurrent as rc

OWN = pd.DataFrame({"id": [1, 2], "tstart": [1, 2], "tstop": [7, 8], "t": [5, 6], "s": [1, 0]})


@pytest.mark.parametrize(("case", "base"), [("both", OWN), ("start", OWN.drop(columns="tstop"))])
def test_they_are_replaced_as_in_r(case, base):
    with pytest.warns(rc.RecurrentWarning, match="replaces data1's"):
        got = rc.tmerge(base, OWN, id="id", ev=rc.event("t", "s"))
    assert got[["tstart", "tstop", "ev"]].to_dict("list") == from_r("porting")["tmerge"][case]


@pytest.mark.parametrize("remedy", [{"tstart": "tstart", "tstop": "tstop"}, {"options": {"events": ["s"]}}])
def test_they_can_be_kept(remedy):
    got = rc.tmerge(OWN, OWN, id="id", ev=rc.event("t"), **remedy)
    assert got[["tstart", "tstop"]].to_numpy().tolist() == [[1, 5], [5, 7], [2, 6], [6, 8]]


def test_nothing_is_said_where_they_stay_the_same():
    same = OWN.assign(tstart=0, tstop=OWN["t"])
    assert rc.tmerge(same, same, id="id", ev=rc.event("t", "s"))["ev"].tolist() == [1, 0]
