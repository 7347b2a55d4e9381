import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import EVENT, weekly_trial

import recurrent as rc

DATA = weekly_trial(100)
STRATUM = np.minimum(DATA.groupby("id")["event"].cumsum() - DATA["event"], 2)


def test_each_curve_is_breslows_estimate_in_its_stratum():
    fit = rc.pwp(EVENT + "trt | cluster(id)", DATA, max_strata=3, ties="breslow")
    risk = np.exp(fit.params["trt"] * DATA["trt"])
    sums = DATA.assign(risk=risk).groupby([STRATUM, "stop"])[["event", "risk"]].sum()
    panels = [fit.plot_cumulative_rates(), *fit.plot_cumulative_rates({"trt": [0, 1]})]
    assert [ax.get_title("left") for ax in panels] == ["Baseline", "trt = 0", "trt = 1"]
    for ax, trt in zip(panels, (0, 0, 1), strict=True):
        assert [text.get_text() for text in ax.get_legend().get_texts()] == ["event 1", "event 2", "event 3+"]
        for k, line in enumerate(ax.lines):
            expected = (sums["event"] / sums["risk"])[k].cumsum() * np.exp(fit.params["trt"] * trt)
            assert_allclose(line.get_xydata(), [(0, 0), *expected.items()])


def test_strata_gap_time_and_too_many_rows():
    fit = rc.pwp(EVENT + "trt + strata(site) | cluster(id)", DATA, timescale="gap")
    earlier = (DATA.groupby("id")["event"].cumsum() - DATA["event"]).groupby(DATA["site"]).max()
    ax = fit.plot_cumulative_rates({"trt": [0], "site": [earlier.idxmin()]})
    assert (len(ax.lines), ax.get_xlabel()) == (earlier.min() + 1, "Time since the previous event")
    with pytest.raises(rc.RecurrentError, match="panel"):
        fit.plot_cumulative_rates(DATA)
