"""The tipping point, against `impute_dropout` called with each delta."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import recurrent as rc

FORMULA = "Surv(start, stop, event) ~ trt + x | cluster(id)"
DESIGN = {"follow_up": 1, "rate": 2, "rate_ratio": 0.5, "dropout": 0.5, "frailty": 0.8, "covariates": {"x": "normal"}}
TRIAL = rc.simulate.trial(300, seed=4, **DESIGN)


def impute(formula=FORMULA, data=TRIAL, **options):
    return rc.impute_dropout(formula, data, **{"arm": "trt", "planned": 1, "n": 60, "seed": 1} | options)


@pytest.mark.parametrize("assumption", ["mar", "copy_reference"])
def test_a_cell_is_the_call_with_its_deltas_and_the_line_is_at_the_level(assumption):
    tipping = impute(assumption=assumption, delta={1: 3}).tipping_point({0: [1, 0.5], 1: [0.5, 1, 12]}, alpha=0.1)
    for cell in tipping.tidy().itertuples():
        fit = impute(assumption=assumption, delta={0: cell.reference_delta, 1: cell.delta})
        expected = fit.tidy(alpha=0.1, exponentiate=True).iloc[1].drop("term")
        assert_allclose([getattr(cell, name) for name in expected.index], expected.tolist(), rtol=1e-9)
        assert cell.significant == (cell.p_value < 0.1 and cell.estimate < 1)
        assert tipping.p_values.loc[cell.delta, cell.reference_delta] == cell.p_value
    for reference, delta, _ in tipping.line.to_numpy():
        assert_allclose(impute(assumption=assumption, delta={0: reference, 1: delta}).pvalues["trt"], 0.1, atol=1e-3)


def test_the_reference_arm_alone_and_a_margin():
    delta = impute(delta={1: 3}).tipping_point({0: [0, 10]}, margin=1.05).line["reference_delta"][0]
    assert_allclose(impute(delta={0: delta, 1: 3}).margin_test(1.05).p_values, 0.025, atol=5e-4)


@pytest.mark.slow
def test_the_default_grid_goes_against_the_finding():
    fits = (impute(n=10, reference=reference) for reference in (0, 1))
    benefit, harm = (fit.tipping_point() for fit in fits)
    assert benefit.p_values.shape == (15, 15) and benefit.p_values.index[-1] == 8
    assert_allclose(harm.p_values.T, benefit.p_values)
    assert (np.diff(benefit.line["delta"]) > 0).all()
    assert "lost above it" in str(benefit.summary()) and "above 1" in repr(harm)
    assert "Tipping" in benefit.to_latex() and "Tipping" in benefit.to_html()
    assert_allclose(benefit.plot().lines[0].get_xdata(), benefit.line["delta"])
    plt.close("all")


@pytest.mark.slow
def test_no_tipping_point_within_the_grid():
    fit = impute()
    for deltas, words in (([0.5, 1], "in every cell"), ([20, 30], "in no cell"), (1, "in every cell")):
        tipping = fit.tipping_point({1: deltas})
        assert tipping.line["delta"].isna().all() and words in str(tipping.summary())
        assert_allclose(tipping.plot().lines[0].get_ydata(), tipping.tidy()["estimate"])
    plt.close("all")


def test_several_arms_and_an_interaction():
    trial = rc.simulate.trial(300, seed=4, **DESIGN | {"allocation": (1, 1, 1), "rate_ratio": (0.8, 0.4)})
    formula, mean = FORMULA.replace("trt +", "factor(trt) *"), trial.groupby("id")["x"].first().mean()
    fit, moved = impute(formula, trial, delta={1: 2}), impute(formula, trial, delta={1: 2, 2: 3})
    name, slope = fit.params.index[[2, 5]]
    expected = moved.contrast({name: 1, slope: mean})["p_value"]
    assert_allclose(fit.tipping_point({2: [3]}).tidy()["p_value"], expected)
    assert_allclose(fit.tipping_point({2: [3]}, term=name).tidy()["p_value"], moved.pvalues[name])
    with pytest.raises(rc.RecurrentError, match=r"Choose one of \[1, 2\] with arm="):
        fit.tipping_point({0: [1]})
    assert_allclose(fit.tipping_point({0: [1]}, arm=1, term=name).tidy()["p_value"], fit.pvalues[name])
    with pytest.raises(rc.RecurrentError, match="one coefficient"):
        fit.tipping_point({2: [3]}, term="factor(trt)")


def test_failed_cells_are_said():
    with pytest.warns(rc.RecurrentWarning, match="Imputations failed"):
        tipping = impute(n=5).tipping_point({1: [1, 1e12]})
    assert tipping.tidy()["n_failed"].tolist() == [0, 5] and tipping.n_failed == 5
    assert "unknown" in repr(tipping) and "Imputations failed" in repr(tipping)


@pytest.mark.slow
def test_the_lines_monte_carlo_error_is_the_spread_over_seeds():
    lines = np.array([impute(seed=seed).tipping_point({1: [1, 6]}).line.iloc[0] for seed in range(40)])
    assert_allclose(lines[:, 2].mean(), lines[:, 1].std(ddof=1), rtol=0.35)
