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
