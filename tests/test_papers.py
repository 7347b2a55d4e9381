"""Short runs of the papers' studies. Each bound is three Monte Carlo errors of the run."""

import numpy as np
import pytest

from benchmarks.papers import augmented_mean
from benchmarks.papers.__main__ import TABLES
from benchmarks.papers.common import Runner, by_trial

pytestmark = pytest.mark.slow
TRIALS = 100
RUN = Runner(trials=TRIALS)


@pytest.mark.parametrize("treated", [1, 2])
def test_augmented_means_are_unbiased_cover_and_gain(treated):
    study = augmented_mean.proportional(RUN, treated)
    table = study.table.query("term == 'difference'").set_index("estimator")
    assert (table["bias"].abs() < 3 * table["bias_mcse"]).all()
    assert (table["coverage"] > 0.95 - 3 * np.sqrt(0.95 * 0.05 / TRIALS)).all()
    assert (table["mean_se"].idxmax(), table["mean_se"].idxmin()) == ("Plain", "Doubly augmented")
    found = by_trial(study).xs("difference", axis=1, level="term")
    assert found["Doubly augmented"].var() < found["Plain"].var()


def test_only_the_ghosh_lin_g_estimator_needs_proportional_means():
    table = augmented_mean.non_proportional(RUN).table.query("term == 'difference'")
    assert table["estimator"][table["bias"].abs() > 3 * table["bias_mcse"]].tolist() == ["G-estimator, Ghosh-Lin model"]


@pytest.mark.parametrize(
    "name",
    ["switching-data", "omitted-poisson", "omitted-markov", "aumcf-coverage", "aumcf-efficiency", "rmst-robustness"],
)
def test_a_table_can_be_made(name):
    header, *rows = TABLES[name](Runner(trials=2))
    assert rows
    assert all(len(row) == len(header) for row in rows)
