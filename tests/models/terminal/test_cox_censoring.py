"""ghosh_lin's interpolated weights from a Cox model of censoring, against the full table of them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import recurrent as rc
from recurrent._core.estimators.risk_scores import TreeRiskScores

pytestmark = pytest.mark.filterwarnings("ignore::recurrent.RecurrentWarning")


def trial(n, noise):
    """Four rows a subject. `z` foretells the censoring up to some noise, `x` changes, and `spike` is a huge offset."""
    rng = np.random.default_rng(3)
    death, loss, subject = rng.exponential(4, n), rng.uniform(1, 4, n), np.repeat(np.arange(n), 4)
    stop = np.sort(np.c_[rng.random((n, 3)), np.ones(n)]) * np.minimum(death, loss)[:, None]
    status = np.c_[rng.integers(0, 2, (n, 3)), 2 * (death < loss)]
    rows = {"start": np.c_[np.zeros(n), stop[:, :3]], "stop": stop, "status": status, "x": rng.normal(size=(n, 4))}
    data = pd.DataFrame({name: values.ravel() for name, values in rows.items()})
    data = data.assign(id=subject, z=rng.normal(loss, noise)[subject], trt=subject % 2, site=subject % 3)
    return data.assign(
        spike=40 * (data["id"] % 40 == 0) * ((data["start"] == 0) | (data["status"] == 2) & (data["stop"] > 1.5))
    )


def fit(data, terms, censoring):
    return rc.ghosh_lin(f"Surv(start, stop, status) ~ {terms} | cluster(id)", data, terminal=2, censoring=censoring)


@pytest.mark.parametrize("noise", [2, 0.05], ids=["mild", "curves reach 0"])
@pytest.mark.parametrize("terms", ["x", "x + strata(site)", "x + offset(spike)"])
@pytest.mark.parametrize("censoring", ["~ z", "~ z + strata(trt)"])
def test_sums_over_the_dead_agree_with_the_full_table(noise, terms, censoring):
    estimate = fit(trial(600, noise), terms, censoring)._estimate
    lik, point, k = estimate.likelihood, estimate.point, np.arange(estimate.model.sets.n_sets)
    assert isinstance(point.scores, TreeRiskScores) == ("spike" in terms)
    spell, log_weight = lik.pieces.spell, np.zeros((len(lik.pieces), len(k)))
    for group in lik.groups():
        subject = lik.pieces.subject[group.pieces]
        at_death = lik.censoring.hazard(
            group.stratum, lik.model.censoring.slots_before(group.stratum, lik.model.censoring.end[subject])
        )
        log_weight[group.pieces] = lik.censoring.risk[subject, None] * (at_death[:, None] - group.hazard)
    log_weight += point.scores.log_risk[spell, None] - point.scores.log_scale
    table = np.exp(np.where((k >= lik.sets.enter[:, None]) & (k < lik.sets.leave[:, None]), log_weight, -np.inf))
    assert_allclose(point.sums / point.s0[:, None], table.T @ lik.covariates.x[spell] / point.s0[:, None], atol=1e-10)
    assert_allclose(point.expected, table @ point.hazard, rtol=1e-9, atol=1e-11)


def test_extreme_risks_of_censoring_in_one_stratum_leave_the_errors_of_the_next_alone():
    result, change = fit(trial(200, 0.05), "trt + x", "~ z + strata(trt)"), np.random.default_rng(0).normal(size=200)
    up, down = (result._model.fit(1 + step * change).values for step in (1e-5, -1e-5))
    assert_allclose(change @ result._estimate.influence, (up - down) / 2e-5, rtol=1e-5)
