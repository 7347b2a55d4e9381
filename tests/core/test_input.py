"""The rules for input, which every estimator shares."""

import direct
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import EVENT, STATUS, weekly_trial

import recurrent as rc

DATA = weekly_trial().set_axis(range(100, 100 + len(weekly_trial())))
RATE, ARMS = EVENT + "trt + x | cluster(id)", STATUS + "trt | cluster(id)"
EVENT_ROW = DATA.index[DATA["event"] == 1][0]


def changed(row, **values):
    data = DATA.astype(dict.fromkeys(values, float))
    data.loc[row, list(values)] = list(values.values())
    return data


def with_instant(row, **values):
    """A zero-length row where `row` ends, placed before it."""
    return pd.concat([DATA.loc[[row]].assign(start=DATA.loc[row, "stop"], **values).set_axis([9000]), DATA])


def assert_same(fit, other):
    assert_allclose([fit.params, fit.bse], [other.params, other.bse], rtol=1e-8)


@pytest.mark.parametrize(
    "data",
    [
        DATA.convert_dtypes(),
        DATA.assign(event=DATA["event"] + 1),
        DATA.assign(event=DATA["event"] == 1),
        DATA.assign(event=pd.Categorical(DATA["event"])),
        DATA.assign(event=DATA["event"].astype(object)),
        DATA.assign(start=pd.to_timedelta(DATA["start"], "D"), stop=pd.to_timedelta(DATA["stop"], "D")),
        DATA.assign(stop=DATA["stop"] + 1e-11 * DATA["marker"], start=DATA["start"] + 1e-11 * DATA["x"]),
        DATA.astype({"start": "int8", "stop": "float32", "id": "uint16"}),
        DATA.set_index(["id", "start"], drop=False),
        DATA.reindex(range(97, 103 + len(DATA))),
    ],
)
def test_other_forms_of_one_table(data):
    before = data.copy()
    assert_same(rc.lwyy(RATE, data), rc.lwyy(RATE, DATA))
    pd.testing.assert_frame_equal(data, before)


def test_a_result_does_not_follow_later_changes_to_the_table():
    data = DATA.copy()
    fit, expected = rc.lwyy(RATE, data, weights="w"), rc.lwyy(RATE, DATA, weights="w").bootstrap(3, seed=1).replicates
    data.loc[:, ["w", "x", "stop"]] = 1.0
    data.loc[:, ["id", "event"]] = 0
    assert_allclose(fit.bootstrap(3, seed=1).replicates, expected)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (changed(105, stop=1), "'stop' is before.*row 105"),
        (changed(105, start=3.5), "overlap.*104, 105"),
        (changed(105, x=np.inf), "x.*105"),
        (changed(105, stop=np.inf), "stop.*105"),
        (changed(105, event=2), "'event' holds 2.*row 105.*event == <code>"),
        (changed(100, stop=0, event=1), "zero-length.*row 100"),
        (changed(105, w=-1), "'w' is negative.*row 105"),
        (DATA.assign(x=DATA["x"].astype(str).where(DATA.index != 105, "<0.1")), r"as text, such as '<0.1' \(row 105"),
        (DATA.assign(event=0), "no events"),
        (DATA.assign(w=1 - DATA["event"]), "no events with a positive weight"),
        (DATA.assign(x=np.nan), "No rows.*missing x"),
        (DATA.assign(event=DATA["event"].map({0: "No", 1: "Yes"})), "'Yes'.*not text"),
        (DATA.rename(columns={"trt": "trtm"}), "trtm"),
    ],
)
def test_errors_name_the_column_and_the_row(data, message):
    with pytest.raises(rc.RecurrentError, match=message):
        rc.lwyy(RATE, data, weights="w")


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (DATA, {}, "holds 2.*not declared.*terminal="),
        (changed(105, status=2), {"terminal": 2}, "after death.*row 106"),
        (changed(105, trt=1), {"terminal": 2}, "arm 'trt' changes.*105"),
        (changed(105, w=9), {"terminal": 2, "weights": "w"}, "weight changes"),
        (DATA.drop(105), {"terminal": 2}, "without gaps.*row 106"),
        (DATA.drop(100), {"terminal": 2}, "late entry.*row 101"),
        (DATA, {"terminal": 2, "tau": 12.5}, "largest allowed is 12"),
        (DATA, {"terminal": 2, "tau": 0}, "after the start"),
        (DATA, {"terminal": 0}, "censored and also"),
        (DATA, {"terminal": 2, "event": {1: -1}}, "weights >= 0"),
        (DATA.assign(status=1 + (DATA["id"] != DATA["id"].shift(-1))), {}, "If 2 means death"),
    ],
)
def test_errors_where_whole_histories_are_needed(data, options, message):
    with pytest.raises(rc.RecurrentError, match=message):
        rc.aumcf(ARMS, data, **{"tau": 8} | options)


@pytest.mark.filterwarnings("ignore:subset= chooses")
def test_the_whole_column_decides_the_coding():
    lung = rc.datasets.load("lung")
    assert (rc.survfit("Surv(time, status) ~ 1", lung, subset="status == 1").at(300)["estimate"] == 1).all()
    with pytest.raises(rc.RecurrentError, match="holds 2"):
        rc.poisson(ARMS, DATA, subset="status > 0")
    assert rc.poisson(ARMS, DATA, subset="status < 2").nobs == (DATA["status"] < 2).sum()
    assert "2 the event" in " ".join(str(rc.coxph("Surv(time, status) ~ sex", lung).summary()).split())


@pytest.mark.filterwarnings("ignore:Nobody is censored")
def test_codes_that_suggest_a_slip_draw_a_warning():
    with pytest.warns(rc.RecurrentWarning, match="never holds the terminal code 2"):
        rc.mcf(EVENT + "trt | cluster(id)", DATA, terminal=2)
    with pytest.warns(rc.RecurrentWarning, match="2 is taken as the event"):
        rc.poisson(ARMS, DATA.assign(status=1 + (DATA["id"] != DATA["id"].shift(-1))))


def test_an_arm_in_one_cluster_has_no_standard_error():
    data, formula = DATA.assign(site=DATA["trt"] * (1 + DATA["site"])), STATUS + "trt | cluster(site)"
    with pytest.warns(rc.RecurrentWarning, match="only one 'site' with trt = 0"):
        area, curves = rc.aumcf(formula, data, terminal=2, tau=8, id="id"), rc.mcf(formula, data, terminal=2, id="id")
    assert area.tidy()["std_error"].isna().tolist() == [True, False, True, True]
    assert curves.at(8)["conf_low"].isna().tolist() == [True, False]
    with pytest.raises(rc.RecurrentError, match="more than one 'site'"):
        curves.test()


def test_the_subject_must_be_named_and_lie_in_one_cluster():
    with pytest.raises(rc.RecurrentError, match=r"cluster\(id\)"):
        rc.lwyy(EVENT + "trt", DATA)
    with pytest.raises(rc.RecurrentError, match="name the subject with id="):
        rc.lwyy(EVENT + "trt | cluster(site)", DATA)
    with pytest.raises(rc.RecurrentError, match="cluster 'site' changes"):
        rc.lwyy(EVENT + "trt | cluster(site)", changed(105, site=3), id="id")


def test_a_missing_value_drops_the_row_or_else_the_subject():
    holed = changed(105, x=np.nan)
    assert_same(rc.lwyy(RATE, holed), rc.lwyy(RATE, DATA.drop(105)))
    for estimator in (rc.pwp, rc.wlw, rc.negbin):
        for data in holed, changed(105, id=np.nan):
            with pytest.warns(rc.RecurrentWarning, match="row 105.*subject 0"):
                fit = estimator(RATE, data)
            assert_same(fit, estimator(RATE, DATA[DATA["id"] != 0]))
            assert "11 rows (in a history" in " ".join(str(fit.summary()).split())


def test_a_missing_last_row_is_a_hole_only_where_it_could_hold_a_death():
    data = changed(111, x=np.nan)
    assert_same(rc.pwp(RATE, data), rc.pwp(RATE, DATA.drop(111)))
    with pytest.warns(rc.RecurrentWarning, match="subject 0"):
        assert rc.ghosh_lin(STATUS + "x | cluster(id)", data, terminal=2).nobs == len(DATA) - 12


def test_an_empty_zero_length_row_is_dropped_aloud():
    with pytest.warns(rc.RecurrentWarning, match="zero length.*row 9000"):
        assert_same(rc.lwyy(RATE, with_instant(105, event=0)), rc.lwyy(RATE, DATA))


def test_a_second_event_at_one_instant():
    data = with_instant(EVENT_ROW, event=1, status=1)
    x = data[["trt", "x"]].to_numpy()
    assert_allclose(rc.lwyy(RATE, data, ties="breslow").params, direct.solve(lambda b: direct.cox_score(data, x, b), 2))
    with pytest.warns(rc.RecurrentWarning, match="events on them"):
        assert_same(rc.coxph(RATE, data), rc.coxph(RATE, DATA))
    for estimator in (rc.pwp, rc.wlw):
        with pytest.raises(rc.RecurrentError, match=r"row 9000.*use lwyy"):
            estimator(RATE, data)


@pytest.mark.filterwarnings("ignore:'never' is")
def test_collinear_and_infinite_coefficients_are_named():
    with pytest.warns(rc.RecurrentWarning, match=r"NaN\) for I\(x - trt\), z"):
        fit = rc.lwyy(EVENT + "trt + x + I(x - trt) + z + strata(z) | cluster(id)", DATA)
    assert fit.params.isna().tolist() == fit.bse.isna().tolist() == [False, False, True, True]
    assert "collinear" in str(fit.summary())
    never = DATA.assign(never=DATA.groupby("id")["event"].transform("sum") == 0)
    for estimator in (rc.lwyy, rc.poisson, rc.negbin):
        with pytest.warns(rc.RecurrentWarning, match="of never may be infinite"):
            assert "infinite" in str(estimator(EVENT + "trt + never | cluster(id)", never).summary())


@pytest.mark.filterwarnings("ignore:Follow-up always ends")
def test_a_robust_variance_of_round_off_alone_is_reported():
    with pytest.warns(rc.RecurrentWarning, match="robust variance of trt, x is 0"):
        rc.lwyy(RATE, DATA.assign(event=1))


def test_no_convergence_is_reported(monkeypatch):
    monkeypatch.setattr("recurrent._core.estimators.newton.MAX_ITERATIONS", 1)
    monkeypatch.setattr("recurrent._core.estimators.partial_likelihood._SMALL", 0)  # no steps taken beforehand
    with pytest.warns(rc.RecurrentWarning, match=r"did not converge \(trt, x\)"):
        fit = rc.lwyy(RATE, DATA)
    assert not fit.converged
    assert "did not converge" in str(fit.summary())


def test_a_series_of_weights_is_matched_by_its_index():
    assert_same(rc.lwyy(RATE, DATA, weights=DATA["w"][::-1]), rc.lwyy(RATE, DATA, weights=DATA["w"].to_numpy()))
    with pytest.raises(rc.RecurrentError, match="index"):
        rc.lwyy(RATE, DATA, weights=DATA["w"].reset_index(drop=True))


def test_a_warning_points_at_the_callers_line():
    with pytest.warns(rc.RecurrentWarning) as caught:
        rc.lwyy(RATE, with_instant(105, event=0))
    assert caught[0].filename == __file__
