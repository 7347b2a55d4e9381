"""`mcf(...).small_sample()`, against refits on reduced tables and formulas for complete follow-up."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import recurrent as rc
from recurrent._models.terminal.results import curve_errors

TIMES = [0.5, 1.0]


def trial(n=24, *, complete=False, arms=2):
    rng, rows = np.random.default_rng(3), []
    for i in range(n):
        end = 2.0 if complete or i < 12 else rng.uniform(0.3, 2)
        stops = [*np.sort(rng.uniform(0, end, rng.poisson(3 * end * rng.gamma(2, 0.5)))), end]
        codes = [1] * (len(stops) - 1) + [2 * (end < 2 and i % 5 < 3)]
        rows += [(i, i % arms, i % 7, *row) for row in zip([0, *stops[:-1]], stops, codes, strict=True)]
    return pd.DataFrame(rows, columns=["id", "trt", "site", "start", "stop", "status"])


def curves(data, unit="id"):
    terminal = 2 if (data["status"] == 2).any() else None
    return rc.mcf(f"Surv(start, stop, status) ~ trt | cluster({unit})", data, id="id", terminal=terminal)


def deviations(data, unit, time):
    """With complete follow-up a curve is a mean count, and a unit's residuals are divided by the number of others."""
    subjects = data.assign(y=(data["status"] == 1) & (data["stop"] <= time)).groupby(["trt", "site", "id"])["y"].sum()
    by_unit = (subjects - subjects.groupby("trt").transform("mean")).groupby(["trt", unit])
    others = subjects.groupby("trt").size() - by_unit.size()
    return (by_unit.sum() / others).unstack("trt")


def pan_wall(v):
    return min(len(v) - 1, 2 * (v @ v) ** 2 / (len(v) * np.var(v**2, ddof=1)))


@pytest.mark.parametrize("unit", ["id", "site"])
def test_leverage_is_that_of_mean_counts(unit):
    data = trial(complete=True)
    fit, v = curves(data, unit).small_sample(), deviations(data, unit, 1.0)
    for arm, row in enumerate(fit.at(1.0).itertuples()):
        own = v[arm].dropna().to_numpy()
        assert_allclose([row.std_error, row.df], [np.linalg.norm(own), pan_wall(own)])
        assert_allclose(row.conf_high, row.estimate * np.exp(stats.t.isf(0.025, row.df) * row.std_error / row.estimate))
    both, row = (v[1].fillna(0) - v[0].fillna(0)).to_numpy(), fit.difference(1.0).iloc[0]
    assert_allclose([row.std_error, row.df], [np.linalg.norm(both), pan_wall(both)])


@pytest.mark.parametrize("method", ["leverage", "jackknife"])
def test_the_test_of_complete_follow_up_compares_mean_counts(method):
    data = trial(complete=True)
    fit = curves(data, "site").small_sample(method=method)
    test, row = fit.test(tau=1.0), fit.difference(1.0).iloc[0]
    assert_allclose([test.statistic, test.df_denom], [(row.estimate / row.std_error) ** 2, row.df])
    assert_allclose(test.p_value, stats.f.sf(test.statistic, 1, row.df))
    assert list(test.tidy()) == ["statistic", "df", "df_denom", "p_value"]
    assert "chi-square" not in str(test.summary())


@pytest.mark.parametrize(("unit", "arms"), [("id", 2), ("site", 3)])
def test_jackknife_is_refits_without_each_unit(unit, arms):
    data = trial(arms=arms)
    fit, k = curves(data, unit).small_sample(method="jackknife"), data[unit].nunique()
    refits = [curves(data[data[unit] != label]) for label in range(k)]
    for name in ("at", "difference"):
        values, table = [getattr(refit, name)(TIMES)["estimate"] for refit in refits], getattr(fit, name)(TIMES)
        assert_allclose(table["std_error"], np.sqrt((k - 1) * np.var(values, axis=0)))
        assert (table["df"] == k - 2).all()


@pytest.mark.parametrize("options", [{}, {"method": "jackknife"}, {"groups": 6}])
def test_bands_are_wider_and_the_plain_result_is_kept(options):
    plain = curves(trial())
    before = plain.tidy()
    fit = pickle.loads(pickle.dumps(plain.small_sample(**options)))
    pd.testing.assert_frame_equal(plain.tidy(), before)
    assert_allclose(fit.tidy()["estimate"], before["estimate"])
    for band, pointwise in [(fit.bands(), fit.tidy()), (fit.difference(band=True), fit.difference())]:
        both = band.merge(pointwise, on=["time", "arm"])
        assert (both["conf_high_x"] >= both["conf_high_y"]).all()
    assert fit.bands()["conf_high"].mean() > plain.bands()["conf_high"].mean()
    assert "small_sample()" in str(plain.summary())
    assert "small_sample()" not in str(fit.summary())
    assert "freedom" in str(fit.summary())


def test_the_plot_draws_the_corrected_band():
    figure = pytest.importorskip("matplotlib.figure")
    fit = curves(trial()).small_sample()
    ax = fit.plot(ax=figure.Figure().subplots(), interval="band")
    assert_allclose(ax.dataLim.ymax, fit.bands()["conf_high"].max())


def test_a_refit_that_empties_an_arm_is_counted():
    data = trial()
    data["site"] = data["site"].where(data["trt"] == 0, 9)
    with pytest.warns(rc.RecurrentWarning, match="only one"):
        plain = curves(data, "site")
    with pytest.warns(rc.RecurrentWarning, match="1 of 8 jackknife refits failed"):
        fit = plain.small_sample(method="jackknife")
    assert fit.at(1.0)["std_error"].isna().tolist() == [False, True]


def test_degrees_of_freedom_are_carried_between_a_few_times(monkeypatch):
    plain = curves(trial(200))
    exact = plain.small_sample().tidy()
    monkeypatch.setattr(curve_errors, "_MOST_CELLS", 0)
    carried = plain.small_sample().tidy()
    assert not carried["df"].equals(exact["df"])
    assert_allclose(carried["conf_high"], exact["conf_high"], rtol=0.05)


def test_long_runs_of_t_quantiles():
    df = np.geomspace(1, 1e6, 5000)
    assert_allclose(curve_errors._t_values(0.05, df), stats.t.isf(0.025, df), rtol=1e-7)
