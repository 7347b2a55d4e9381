"""The small numerical tools, against numpy and scipy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, special, stats

import recurrent as rc
from recurrent._core.arrays import compact, sort_order
from recurrent._core.data.times import rank_times
from recurrent._core.inference.normal import ChiSquare
from recurrent._core.kernels.logistic import logistic_complement

RNG = np.random.default_rng(0)


@pytest.mark.parametrize("df", [1, 2, 3, 10, 55, 2000])
def test_chi_square_tails(df):
    statistics = [0, 1e-9, 0.3, df, 3 * df + 20, 900, np.inf, np.nan]
    assert_allclose(
        [ChiSquare(x, df).p_value for x in statistics], stats.chi2.sf(statistics, df), rtol=1e-10, atol=1e-300
    )


def test_the_vectorised_exponential():
    x, out = np.linspace(-700, 700, 100_001), np.empty(100_001)
    logistic_complement(x[None, :], np.empty(0), np.ones(1), out)
    assert_allclose(out, special.expit(-x), rtol=1e-13)


@pytest.mark.parametrize("top", [5, 2**16, 2**40, 2**62])
def test_radix_sort_and_renumbering(top):
    keys = RNG.integers(top, size=20_000)
    assert_array_equal(sort_order(keys), np.argsort(keys, kind="stable"))
    for found, expected in zip(compact(keys, top), np.unique(keys, return_inverse=True)[::-1], strict=True):
        assert_array_equal(found, expected)


@pytest.mark.parametrize("outlier", [1.0, 1e6])
def test_ranks_of_many_times_with_round_off(outlier):
    exact = np.append(RNG.integers(-500, 5000, 50_000) / 7, outlier * 1e3)
    times, ranks = rank_times(exact * (1 + 1e-13 * RNG.normal(size=len(exact))))
    distinct, expected = np.unique(exact, return_inverse=True)
    assert_array_equal(ranks, expected)
    assert_allclose(times, distinct, rtol=1e-11)


def test_a_higher_peak_far_from_no_dispersion_is_found():
    n = np.array([0, 1, 0, 0, 0, 0, 0, 0, 2, 17, 0, 1, 0, 2, 1, 2, 0, 0, 1, 0])
    trt = np.array([1, 1, 1, 0, 0, 1, 0, 0, 0, 0, 1, 1, 0, 0, 1, 0, 1, 0, 1, 1])
    x = np.array([-37, 135, -105, -6, 48, -40, -13, 48, -80, 309, 31, 72, 45, -154, 58, -47, 94, 51, 48, -79]) / 100

    def deficit(p):
        mean, size = np.exp(p[0] + p[1] * trt + p[2] * x), np.exp(-p[3])
        return -stats.nbinom.logpmf(n, size, size / (size + mean)).sum()

    fit, best = rc.negbin("n ~ trt + x", {"n": n, "trt": trt, "x": x}), optimize.minimize(deficit, np.zeros(4))
    assert_allclose([*fit.params, np.log(fit.dispersion)], best.x, atol=1e-4)
