"""Win ratios beside other fits."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import EVENT, STATUS, weekly_trial

import recurrent as rc

DATA = weekly_trial()
CODINGS = {
    "0/1": DATA["trt"],
    "1.0/2.0": DATA["trt"] + 1.0,
    "boolean": DATA["trt"] == 1,
    "text": np.where(DATA["trt"], "b", "a"),
    "three": pd.Categorical.from_codes(DATA["id"] % 3, ["placebo", "low", "high"]),
    "numbered": pd.Categorical(DATA["id"] % 3 * 1.0),
}


def wins(data=DATA, term="trt", **options):
    return rc.win_ratio(f"{STATUS}{term} | cluster(id)", data, terminal=2, **options)


def rates(data=DATA, term="trt"):
    return rc.lwyy(f"{EVENT}{term} + x | cluster(id)", data)


def labels(ax):
    plt.close(ax.figure)
    return [label.get_text().strip() for label in ax.get_yticklabels()]


@pytest.mark.parametrize("coding", CODINGS)
@pytest.mark.parametrize("term", ["trt", "factor(trt)"])
def test_a_win_ratio_stands_in_the_row_of_its_coefficient(coding, term):
    data = DATA.assign(trt=CODINGS[coding])
    rate, win = rates(data, term), wins(data, term)
    both = rc.compare(rate, win, terms=term)
    assert list(both.table.index) == list(rate.params.index[:-1]) and (both.table != "").all(axis=None)
    columns = ["estimate", "conf_low", "p_value"]
    assert_allclose(both.tidy().query("model == 'Win ratio'")[columns], win.contrasts[columns][::3])


def test_a_dose_or_several_horizons_keep_their_own_rows():
    dosed = DATA.assign(trt=10 * DATA["trt"])
    assert list(rc.compare(rates(dosed), wins(dosed), terms="trt").table.index) == ["trt", "trt: win ratio of 10 vs 0"]
    assert rc.compare(rates(), wins(tau=[4, 8]), terms="trt").table.index[2] == "trt: win ratio of 1 vs 0 up to 8"


def test_the_side_of_benefit_is_said():
    both = rc.compare(rates(), wins(tau=8), terms="trt")
    lines = str(both).splitlines()
    assert [line[-7:] for line in lines if line.endswith(" 1") and " to " in line] == ["below 1", "above 1"]
    assert "a win ratio above 1 favours treatment" in str(both) and "Win ratio up to 8, by death" in str(both)
    assert labels(both.plot()) == ["LWYY (rate ratio; benefit below 1)", "Win ratio (benefit above 1)"]
    assert "benefit" not in str(rc.compare(rates(), rates()))


def test_beside_comparisons_of_arms_all_three_contrasts_show():
    rules = rc.compare({rule: wins(rule=rule) for rule in ("last", "count")})
    assert rules.table.shape == (3, 2) and "directions" not in str(rules)
    assert labels(rules.plot(contrast="difference")) == ["last", "count"]
    both = rc.compare(rc.aumcf(STATUS + "trt | cluster(id)", DATA, terminal=2, tau=8), wins())
    assert all(side in str(both) for side in ("below 0", "below 1", "above 0", "above 1"))


def test_a_win_ratio_against_another_reference_is_flagged():
    data = DATA.assign(trt=CODINGS["three"])
    other = data.assign(trt=data["trt"].cat.reorder_categories(["low", "placebo", "high"]))
    with pytest.warns(rc.RecurrentWarning, match="different reference levels"):
        rc.compare(rates(data), wins(other))
