"""ghosh_lin and mean_regression."""

import direct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import EVENT, STATUS, untied, weekly_trial

import recurrent as rc

DATA = weekly_trial(70)
MODEL = STATUS + "trt + x | cluster(id)"
VARIANTS = [(DATA, None, {1: 1}), (DATA, "z", {1: 1, 2: 2}), (untied(DATA), "site", {1: 1})]


@pytest.mark.parametrize(("data", "strata", "event"), VARIANTS)
def test_ghosh_lin_agrees_with_its_definition(data, strata, event):
    grid = direct.Grid(data, event)
    beta, influence = grid.ghosh_lin(grid.last[["trt", "x"]].to_numpy(), strata)
    fit = rc.ghosh_lin(MODEL, data, terminal=2, event=event, censoring=f"~ strata({strata})" if strata else "~ 1")
    assert_allclose(fit.params, beta, rtol=1e-8)
    assert_allclose(fit.influence, influence, atol=1e-9)


@pytest.mark.parametrize(("data", "strata", "event"), VARIANTS)
def test_mean_regression_agrees_with_its_definition(data, strata, event):
    grid = direct.Grid(data, event)
    beta, influence = grid.mean_regression(np.column_stack([np.ones(grid.n), grid.last[["trt", "x"]]]), 8, strata)
    fit = rc.mean_regression(
        MODEL, data, time=8, terminal=2, event=event, censoring=f"~ strata({strata})" if strata else "~ 1"
    )
    assert_allclose(fit.params, beta, rtol=1e-8)
    assert_allclose(fit.influence, influence, atol=1e-9)
    assert_allclose(fit.predict_mean({"trt": [1], "x": [2]})["estimate"], np.exp(beta @ [1, 1, 2]))


def test_a_cox_model_of_censoring_gives_each_death_its_own_weights():
    grid = direct.Grid(DATA)
    z, x = grid.last["w"].to_numpy()[:, None], grid.last["x"].to_numpy()[:, None]

    def score(weight, covariate, jumps, beta):
        risk = weight * np.exp(covariate * beta)
        return [(jumps * (covariate - direct.over((risk * covariate).sum(axis=0), risk.sum(axis=0)))).sum()]

    risk = np.exp(z * direct.solve(lambda b: score(grid.yc, z, grid.dc, b), 1))
    hazard = direct.over(grid.dc.sum(axis=0), (grid.yc * risk).sum(axis=0))
    g = np.exp(-risk * (hazard.cumsum() - hazard))
    weight = grid.y + grid.dead * direct.over(g, (g * grid.dd).sum(axis=1)[:, None])
    fit = rc.ghosh_lin(STATUS + "x | cluster(id)", DATA, terminal=2, censoring="~ w")
    assert_allclose(fit.params, direct.solve(lambda b: score(weight, x, grid.dn, b), 1), rtol=1e-8)


def test_without_deaths_ghosh_lin_is_lwyy():
    formula = EVENT + "trt + marker + strata(z) + offset(x / 2) | cluster(id)"
    fit, lwyy = (
        rc.ghosh_lin(formula, DATA, weights="w"),
        rc.lwyy(formula, DATA, ties="breslow", weights="w"),
    )
    assert_allclose([fit.params, fit.bse], [lwyy.params, lwyy.bse], rtol=1e-9)


def test_without_covariates_the_baselines_are_the_mean_functions():
    fit = rc.ghosh_lin(STATUS + "strata(trt) | cluster(id)", DATA, terminal=2, censoring="~ strata(trt)")
    found, curves = (
        fit.predict_mean({"trt": [0, 1]}, times=[4, 9]),
        rc.mcf(STATUS + "trt | cluster(id)", DATA, terminal=2).at([4, 9]),
    )
    assert_allclose(found["estimate"], curves["estimate"], rtol=1e-9)
    assert_allclose(found["std_error"], curves["std_error"], rtol=0.02)  # equal only in large samples


def test_what_the_fixed_time_model_cannot_take():
    with pytest.raises(rc.RecurrentError, match="'marker' changes within a subject"):
        rc.mean_regression(STATUS + "marker | cluster(id)", DATA, terminal=2, time=8)
    with pytest.raises(rc.RecurrentError, match="largest allowed is 12"):
        rc.mean_regression(MODEL, DATA, terminal=2, time=13)
