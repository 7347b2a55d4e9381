import numpy as np
import pandas as pd
import pytest
from workflow import R, agree, table, thin

import recurrent as rc

FOUR = pd.DataFrame({"time": [1, 2, 3, 4], "status": 1})


@pytest.mark.parametrize("name", R["curves"])
def test_curves_are_rs(name):
    r = R["curves"][name]
    curves = rc.survfit(r["formula"], table(r["data"]), **r["options"])
    found = curves.tidy().assign(**curves.tidy(kind="cumhaz")[["estimate", "std_error"]].add_prefix("hazard_"))
    found = found[found["n_event"] > 0].drop(columns=["arm", "n_event", "n_censor"])
    agree(thin(found), r["table"])
    agree(curves.quantile()[["estimate", "conf_low", "conf_high"]].T, list(r["quantiles"].values()))


@pytest.mark.parametrize("r", R["survdiff"], ids=lambda r: r["formula"])
def test_survdiff_is_rs(r):
    test = rc.survdiff(r["formula"], table("lung"), rho=r["rho"])
    agree(test.statistic, r["statistic"])
    agree(test.table[["observed", "expected"]].T, [r["observed"], r["expected"]])
    agree(test.covariance, r["covariance"])
    assert test.df == len(test.table) - 1


def test_a_curve_by_hand():
    curves = rc.survfit("Surv(time, status) ~ 1", FOUR)
    at = curves.at([0, 1, 2.5, 4])
    assert list(at) == ["time", "arm", "estimate", "std_error", "conf_low", "conf_high", "n_risk"]
    agree(
        at[["estimate", "std_error", "n_risk"]].T, [[1, 0.75, 0.5, 0], [0, (3 / 64) ** 0.5, 0.25, None], [4, 4, 2, 1]]
    )
    agree(curves.median()["estimate"], [2.5])
    agree(curves.at(9, extend=True)[["estimate", "n_risk"]], [[0, 0]])
    agree(curves.at(9)["estimate"], [0])
    with pytest.raises(rc.RecurrentError, match="largest allowed is 4"):
        rc.survfit("Surv(time, time < 4) ~ 1", FOUR).at(9)


def test_a_curve_without_events_and_rows_without_weight():
    curves = rc.survfit("Surv(time, status) ~ 1", FOUR.assign(status=[1, 0, 0, 0]), weights=[0, 1, 1, 1])
    agree(curves.at(3)[["estimate", "conf_low", "n_risk"]], [[1, 1, 2]])
    assert np.isnan(curves.median()["estimate"][0])


def test_the_log_rank_test_with_late_entry_is_the_score_test():
    data = table("lung").drop_duplicates("time")
    formula = "Surv(entry, time, status) ~ factor(k) + strata(sex)"
    agree(rc.survdiff(formula, data).statistic, rc.coxph(formula, data).tests.loc["score", "statistic"])


@pytest.mark.parametrize(("terms", "words"), [("1", "two or more"), ("sex + cluster(inst)", "independent")])
def test_survdiff_refuses(terms, words):
    with pytest.raises(rc.RecurrentError, match=words):
        rc.survdiff(f"Surv(time, status) ~ {terms}", table("lung"))


def test_survcheck_reports_the_rows_at_fault():
    data = pd.DataFrame({"id": 1, "a": [0, 1], "b": [2, 3], "d": [1, 0]}, ["first", "second"])
    report = rc.survcheck("Surv(a, b, d) ~ 1", data, id="id")
    assert report.flags.loc["overlap", "rows"] == 1 and "second" in str(report)
