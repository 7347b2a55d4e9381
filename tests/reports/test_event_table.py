"""`event_table` against sums by subject, and statsmodels' robust Poisson regression."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from support import STATUS, weekly_trial

import recurrent as rc

TRIAL = weekly_trial()
ROWS, COUNT = STATUS + "trt | cluster(id)", "n ~ trt + offset(log(weeks))"
PATIENTS = TRIAL.groupby("id").agg(
    trt=("trt", "max"), site=("site", "max"), n=("event", "sum"), weeks=("stop", "max"), last=("status", "last")
)
PATIENTS["died"] = PATIENTS["last"] == 2


@pytest.mark.parametrize(
    ("formula", "data", "terminal"), [(ROWS, TRIAL, 2), (COUNT, PATIENTS, "died"), (COUNT, PATIENTS, "last == 2")]
)
def test_counts_and_robust_intervals(formula, data, terminal):
    table = rc.event_table(formula, data, terminal=terminal, per=52, max_events=3).tidy(alpha=0.1)
    assert table["arm"].tolist() == [0, 1, "Total"]
    for row, own in zip(
        table.to_dict("records"), [*dict(list(PATIENTS.groupby("trt"))).values(), PATIENTS], strict=True
    ):
        assert [row["subjects"], row["events"], row["deaths"]] == [len(own), own["n"].sum(), own["died"].sum()]
        assert row["time_at_risk"] == pytest.approx(own["weeks"].sum())
        assert [row[f"with_{k}"] for k in (0, 1, 2, "3+")] == np.bincount(own["n"].clip(upper=3)).tolist()
        model = sm.GLM(own["n"], np.ones(len(own)), sm.families.Poisson(), exposure=own["weeks"].to_numpy() / 52)
        fit = model.fit(cov_type="HC0", tol=1e-12)
        expected = np.exp([fit.params.iloc[0], *fit.conf_int(0.1).iloc[0]])
        np.testing.assert_allclose([row["rate"], row["conf_low"], row["conf_high"]], expected, rtol=1e-6)


def test_gaps_are_not_at_risk_and_an_arm_without_events_has_an_exact_limit():
    columns = {"id": [1, 1, 2, 3, 4], "trt": list("aaabb"), "start": [0, 5, 0, 0, 0], "stop": [2, 9, 4, 3, 5]}
    result = rc.event_table(ROWS, pd.DataFrame(columns | {"status": [1, 1, 0, 0, 0]}))
    table = result.tidy()
    assert table["time_at_risk"].tolist() == [10, 8, 18] and table["deaths"].isna().all()
    assert table.loc[1, ["conf_low", "conf_high"]].tolist() == pytest.approx([0, stats.chi2.ppf(0.975, 2) / 2 / 8])
    assert "exact Poisson" in str(result) and "Deaths" not in str(result)


def test_clusters_of_subjects_widen_the_interval_as_in_poisson():
    table = rc.event_table(STATUS + "1 | cluster(site)", TRIAL, terminal=2, id="id").tidy()
    fit = rc.poisson("Surv(start, stop, event) ~ 1 | cluster(site)", TRIAL, id="id").tidy(exponentiate=True)
    np.testing.assert_allclose(table[["rate", "conf_low"]], fit[["estimate", "conf_low"]], rtol=1e-7)


@pytest.mark.parametrize(
    ("data", "terminal", "message"),
    [
        (PATIENTS, 2, "column or condition"),
        (PATIENTS, "last", "last == "),
        (PATIENTS.assign(died=PATIENTS["died"].astype(float).mask(PATIENTS.index == 3)), "died", "row 3"),
    ],
)
def test_deaths_beside_a_count_must_be_clear(data, terminal, message):
    with pytest.raises(rc.RecurrentError, match=message):
        rc.event_table(COUNT, data, terminal=terminal)
