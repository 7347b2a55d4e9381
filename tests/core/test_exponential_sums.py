"""Interpolated sums of exponentials, against the full table of terms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from recurrent._core.estimators.exponential_sums import ExponentialSums


def problem(n, spread, sign, m=300):
    rng = np.random.default_rng(1)
    risk, hazard = np.exp(spread * rng.normal(size=n)), np.cumsum(rng.exponential(2 / m, m))
    stop = np.minimum(rng.integers(0, m + 1, n), np.searchsorted(hazard, (30 if sign > 0 else np.inf) / risk))
    return risk, sign * hazard, stop, rng


@pytest.mark.parametrize("late", [False, True])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("spread", [0, 1e-14, 0.5, 2, 7])
def test_sums_agree_with_the_direct_ones(spread, sign, late):
    risk, hazard, stop, rng = problem(1000, spread, sign)
    start, k = stop // 3 * late, np.arange(len(hazard))
    terms = np.exp(np.where((k >= start[:, None]) & (k < stop[:, None]), np.outer(risk, hazard), -np.inf))
    sums = ExponentialSums(risk, hazard, stop, start if late else None)
    by_subject, by_time = rng.random((1000, 2)), rng.random((len(k), 2))
    assert_allclose(sums.over_subjects(by_subject), terms.T @ by_subject, rtol=1e-9, atol=1e-10)
    assert_allclose(sums.over_times(by_time), terms @ by_time, rtol=1e-9, atol=1e-9)


def test_ten_times_the_subjects_and_times_take_at_most_15_times_the_cells():
    def cells(n):
        risk, hazard, stop, _ = problem(n, 1, 1, m=n // 2)
        return sum(
            len(p.nodes) * (len(p.rows) + stop[p.rows].max()) for p in ExponentialSums(risk, hazard, stop).pieces
        )

    assert cells(50_000) <= 15 * cells(5000)
