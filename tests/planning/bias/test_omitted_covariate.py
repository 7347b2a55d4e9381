import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from support import EVENT

import recurrent as rc


def test_table_1_of_zhong_and_cook():
    # The published figures are means of 1,000 trials: a bias has the Monte Carlo error 0.16 (LWYY) or 0.12 (PWP).
    table = 100 * rc.omitted_covariate_bias(covariate_effect=np.log(3)).table[["bias", "naive_se", "robust_se"]]
    assert_allclose(table["bias"], [0.13, 7.47], atol=0.24)
    assert_allclose(table[["naive_se", "robust_se"]], [[3.63, 4.90], [3.70, 3.65]], rtol=0.01)


def test_lwyy_in_closed_form():
    # Without censoring the estimate is the log ratio of mean counts, and a count is Poisson given Z.
    found = rc.omitted_covariate_bias(covariate_effect=np.log(3), effect=0, odds_ratio=9, censored=0, n=200).table.iloc[
        0
    ]
    z = np.array([0.25, 0.75])
    mean, extra = 2 * (1 + 2 * z), 16 * z * (1 - z)
    expected = (
        np.log(mean[1] / mean[0]),
        np.sqrt((1 / mean).sum() / 100),
        np.sqrt(((mean + extra) / mean**2).sum() / 100),
    )
    assert_allclose(found[["bias", "naive_se", "robust_se"]].astype(float), expected, rtol=1e-4)


def test_a_normal_covariate_and_censoring():
    found = rc.omitted_covariate_bias(covariate_effect=[0, 0.6], covariate="normal", shift=0.5, shape=2).table
    assert_allclose(found.query("model == 'lwyy'")["bias"], [0, 0.3], atol=1e-6)
    seen = quad(lambda t: 4 * t * 0.8**t, 0, 1)[0]
    assert_allclose(found["naive_se"][0], np.sqrt((1 + 1 / 0.75) / 500 / seen), rtol=1e-5)


@pytest.mark.parametrize("max_strata", [None, 3])
def test_pwp_agrees_with_a_very_large_trial(max_strata):
    n, design = 100_000, {"follow_up": 1, "rate": 2, "shape": 1.25, "dropout": -np.log(0.8), "rate_ratio": 0.75}
    data = rc.simulate.trial(n, allocation=(1, 3), effects={"z": 0.7}, seed=1, **design)
    fit = rc.pwp(EVENT + "trt | cluster(id)", data, max_strata=max_strata)
    limit = rc.omitted_covariate_bias(
        covariate_effect=0.7, covariate="normal", treated=0.75, n=n, max_strata=max_strata
    ).table.iloc[1]
    assert abs(fit.params["trt"] - limit["limit"]) < 3 * limit["robust_se"]
    assert_allclose([fit.naive_bse["trt"], fit.bse["trt"]], limit[["naive_se", "robust_se"]].astype(float), rtol=0.02)


def test_the_plot_has_a_line_for_each_model_and_effect():
    ax = rc.omitted_covariate_bias(covariate_effect=np.log([1.5, 3])).plot()
    assert [text.get_text()[:3] for text in ax.get_legend().get_texts()] == ["LWY", "PWP"] * 2


@pytest.mark.parametrize(
    "options", [{"prevalence": 1}, {"odds_ratio": 0}, {"shift": 1}, {"mean": 1e6}, {"effect": "big"}]
)
def test_a_setting_that_makes_no_sense(options):
    with pytest.raises(rc.RecurrentError):
        rc.omitted_covariate_bias(covariate_effect=1, **options)


@pytest.mark.parametrize(
    ("name", "values"),
    {
        "effect": [0, -0.5],
        "prevalence": [0.2, 0.6],
        "treated": [0.3, 0.5],
        "mean": [1, 2],
        "shape": [1, 2],
        "censored": [0, 0.5],
        "n": np.array([100, 400]),
        "max_strata": [2, None],
        "covariate": ["binary", "normal"],
    }.items(),
)
@pytest.mark.slow
def test_a_list_gives_what_its_values_give_one_by_one(name, values):
    table, numbers = rc.omitted_covariate_bias(covariate_effect=0.3, **{name: values}).table, ["bias", "robust_se"]
    each = [rc.omitted_covariate_bias(covariate_effect=0.3, **{name: value}).table[numbers] for value in values]
    assert_allclose(table[numbers], np.vstack(each))
    assert table[name].nunique() == 2


def test_a_normal_covariates_mean_and_variance_in_closed_form():
    # Given the arm, exp(zeta Z) is log-normal.
    law = {"covariate": "normal", "covariate_mean": 10, "covariate_variance": 26**2, "shift": 13}
    found = rc.omitted_covariate_bias(covariate_effect=-0.015, effect=0, censored=0, **law).table.iloc[0]
    spread = (0.015 * 26) ** 2
    mean = 2 * np.exp(-0.015 * np.array([10, 23]) + spread / 2)
    expected = -0.015 * 13, np.sqrt((1 / mean).sum() / 500), np.sqrt((1 / mean + np.expm1(spread)).sum() / 500)
    assert_allclose(found[["bias", "naive_se", "robust_se"]].astype(float), expected, rtol=1e-4)


def test_figure_2_of_zhong_and_cook():
    limits = rc.omitted_covariate_bias(covariate_effect=np.log(3), odds_ratio=2, prevalence=[0.5, 0.25])
    published = [[5.61, 4.89], [4.19, 3.62], [4.19, 3.60], [4.22, 3.66]]  # in Table 1
    lines = [line for ax in limits.plot_errors() for line in ax.lines]
    assert_allclose([100 * line.get_ydata() for line in lines], published, rtol=0.01)
    assert_allclose(limits.plot().lines[0].get_xdata(), [0.25, 0.5])
    with pytest.raises(rc.RecurrentError, match="x="):
        limits.plot(x="mean")


@pytest.mark.parametrize(
    "options", [{"covariate_variance": 2}, {"n": []}, {"n": [10, 0.5]}, {"treated": [0.5, 1]}, {"covariate": ["t"]}]
)
def test_a_list_or_a_variance_that_makes_no_sense(options):
    with pytest.raises(rc.RecurrentError):
        rc.omitted_covariate_bias(covariate_effect=1, **options)
