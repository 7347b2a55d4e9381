"""Interpolated sums of exponentials, against the full table of terms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from recurrent._core.estimators.exponential_sums import ExponentialSums, interpolate


def problem(n, spread, sign, m=300):
    rng = np.random.default_rng(1)
    risk, hazard = np.exp(spread * rng.normal(size=n)), np.cumsum(rng.exponential(2 / m, m))
    return risk, sign * hazard, np.minimum(rng.integers(0, m + 1, n), np.searchsorted(hazard, 30 / risk)), rng


def assert_sums(sums, log_terms, start, stop, rng):
    k = np.arange(log_terms.shape[1])
    log_terms = log_terms - log_terms[np.arange(len(stop)), stop - 1, None]
    terms = np.exp(np.where((k >= start[:, None]) & (k < stop[:, None]), log_terms, -np.inf))
    by_subject, by_time, among = rng.random((len(stop), 2)), rng.random((len(k), 2)), rng.random(len(stop)) < 0.5
    assert_allclose(sums.over_subjects(by_subject), terms.T @ by_subject, rtol=1e-9)
    assert_allclose(sums.over_times(by_time), terms @ by_time, rtol=1e-9)
    assert_allclose(sums.over_subjects(by_subject, among), terms[among].T @ by_subject[among], rtol=1e-9)
    assert_allclose(sums.over_times(by_time, among), terms @ by_time * among[:, None], rtol=1e-9)


@pytest.mark.parametrize(("sign", "late"), [(1, False), (1, True), (-1, False)])
@pytest.mark.parametrize("spread", [0, 1e-14, 0.5, 2, 7])
def test_sums_agree_with_the_direct_ones(spread, sign, late):
    risk, hazard, stop, rng = problem(1000, spread, sign)
    start = stop // 3 * late
    assert_sums(ExponentialSums(risk, hazard, stop, start if late else None), np.outer(risk, hazard), start, stop, rng)


def test_two_hazards_multiply_and_strata_stay_apart():
    risk, hazard, stop, rng = problem(2000, 1, 1)
    risk = np.column_stack([risk, rng.lognormal(0, 0.3, 2000)])
    hazard, shift = np.tile(np.column_stack([hazard, -np.sqrt(hazard)]), (2, 1)), 300 * rng.integers(0, 2, 2000)
    start, stop = stop // 2 + shift, stop + shift
    assert_sums(ExponentialSums(risk, hazard, stop, start), risk @ hazard.T, start, stop, rng)


def test_a_hazard_far_beyond_where_the_terms_vanish_is_still_checked():
    risk, hazard = np.exp(np.linspace(-8, 8, 500)), np.geomspace(1e-6, 1e40, 200)
    for rows, nodes, basis in interpolate(risk, np.full(500, -1e40), 1.0):
        assert_allclose(basis @ np.exp(-np.outer(nodes, hazard)), np.exp(-np.outer(risk[rows], hazard)), atol=2e-11)


def test_ten_times_the_subjects_and_times_take_at_most_15_times_the_cells():
    def cells(n):
        risk, hazard, stop, _ = problem(n, 1, 1, m=n // 2)
        sweeps = ExponentialSums(risk, hazard, stop).sweeps
        return sum(sweep.nodes.shape[1] * (len(sweep.rows) + stop[sweep.rows].max()) for sweep in sweeps)

    assert cells(50_000) <= 15 * cells(5000)
