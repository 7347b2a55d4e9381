"""Tests against a margin, Wald tests of arms, adjusted p-values, and statsmodels' names."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.iolib.summary2 import summary_col

import recurrent as rc

RATE = "Surv(start, stop, event) ~ arm + fev | cluster(id)"
ARMS = "Surv(start, stop, event) ~ arm | cluster(id)"


@pytest.fixture(scope="module")
def data():
    data = rc.datasets.load("rhdnase")
    return data.assign(arm=np.where(data["trt"] == 0, "A", np.where(data["id"] % 2, "B", "C")))


@pytest.fixture(scope="module")
def fit(data):
    return rc.lwyy(RATE, data)


@pytest.fixture(scope="module")
def areas(data):
    return rc.aumcf(ARMS, data, tau=150, adjust="~ fev")


def test_each_alternative_against_the_normal_law(fit):
    def z(margin):
        return ((fit.params - np.log(margin)) / fit.bse)[:2]

    assert np.allclose(fit.margin_test(1.3).p_values, stats.norm.cdf(z(1.3)))
    assert np.allclose(fit.margin_test(0.5).p_values, stats.norm.cdf(z(0.5)))
    assert np.allclose(fit.margin_test(0.7, alternative="greater").p_values, stats.norm.sf(z(0.7)))
    assert np.allclose(fit.margin_test(1, alternative="two-sided").p_values, fit.pvalues[:2])
    both = np.maximum(stats.norm.sf(z(0.6)), stats.norm.cdf(z(1.1)))
    assert np.allclose(fit.margin_test((0.6, 1.1)).p_values, both)
    assert "the rate ratio is 1.3 or more" in str(fit.margin_test(1.3).summary())


@pytest.mark.parametrize("contrast", ["ratio", "difference"])
def test_a_test_agrees_with_the_interval(areas, contrast):
    row = areas.contrasts.query("contrast == @contrast").iloc[0]
    assert areas.margin_test(row["conf_high"], contrast=contrast).p_values.iloc[0] == pytest.approx(0.025)
    name = areas.influence.columns[3 + (contrast == "ratio")]
    assert areas.wald_test(f"{name} = {row['conf_low']}").p_value == pytest.approx(0.05)


def test_longer_survival_is_the_benefit():
    fit = rc.rmst("Surv(time, status) ~ sex", rc.datasets.load("lung"), tau=365)
    low = fit.contrasts.query("contrast == 'difference'")["conf_low"].item()
    assert fit.margin_test(low, contrast="difference").p_values.item() == pytest.approx(0.025)
    assert fit.wald_test("ratio").p_value == pytest.approx(fit.contrasts["p_value"].iloc[1])


def test_the_joint_test_of_arms_and_their_influence(areas):
    influence = areas.influence
    assert np.allclose(np.sqrt((influence**2).sum()), areas.tidy()["std_error"])
    psi, estimate = influence.filter(like="difference").to_numpy(), areas.contrasts["estimate"][::2].to_numpy()
    test = areas.wald_test()
    assert (test.statistic, test.df) == (pytest.approx(estimate @ np.linalg.solve(psi.T @ psi, estimate)), 2)
    assert areas.wald_test("A = B = C").statistic == pytest.approx(test.statistic)
    assert areas.wald_test("C = B").statistic == pytest.approx(np.diff(estimate)[0] ** 2 / (np.diff(psi) ** 2).sum())


@pytest.mark.parametrize("margin", [0, -1, "a", (1.2, 0.8), (1, 2, 3), np.nan])
def test_a_bad_margin(fit, margin):
    with pytest.raises(rc.RecurrentError, match="margin"):
        fit.margin_test(margin)


def test_adjusted_p_values(fit, areas):
    p = [0.01, 0.04, 0.03, 0.2]
    assert np.allclose(rc.adjust_p(p).tidy()["p_adjusted"], [0.04, 0.09, 0.09, 0.2])
    assert np.allclose(rc.adjust_p(p, method="hochberg").tidy()["p_adjusted"], [0.04, 0.08, 0.08, 0.2])
    assert np.allclose(rc.adjust_p([0.01, np.nan]).tidy()["p_adjusted"], [0.02, np.nan], equal_nan=True)
    family = rc.adjust_p({"rate": fit, "area": areas, "joint": fit.wald_test("arm")}, method="bonferroni")
    raw = [*fit.pvalues[:2], *areas.contrasts["p_value"][1::2], fit.wald_test("arm").p_value]
    assert np.allclose(family.tidy()["p_adjusted"], np.minimum(5 * np.array(raw), 1))
    assert "Bonferroni, over 5 tests" in str(family)
    for bad in ([], [1.5], pd.DataFrame({"p": p})):
        with pytest.raises(rc.RecurrentError, match="adjust_p"):
            rc.adjust_p(bad)


def test_statsmodels_names_mean_the_same():
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"n": rng.poisson(2, 80), "x": rng.normal(size=80), "z": rng.integers(0, 2, 80)})
    ours, theirs = rc.poisson("n ~ x + z", table), smf.poisson("n ~ x + z", table).fit(cov_type="HC0", disp=0)
    for name in ("tvalues", "df_model", "df_resid", "bic", "use_t"):
        assert np.allclose(getattr(ours, name), getattr(theirs, name)), name
    for hypothesis in ("x = z, z = 0.1", ([[0, 1, 1]], [0.2]), np.eye(3)):
        assert np.allclose(ours.t_test(hypothesis).summary_frame(), theirs.t_test(hypothesis).summary_frame())
    columns = summary_col([ours, theirs], stars=True).tables[0]
    assert columns.iloc[:6, 0].tolist() == columns.iloc[:6, 1].tolist()


def test_a_cox_models_bic_counts_events():
    fit = rc.coxph("Surv(time, status) ~ age + sex", rc.datasets.load("lung"))
    assert fit.bic == pytest.approx(1495.908, abs=1e-3)  # R's BIC(coxph(...))
    assert "age" in str(summary_col([fit]))
