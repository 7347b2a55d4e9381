"""Impossible and doubtful designs, and the advice that they draw."""

from functools import partial

import numpy as np
import pytest
from remedies import calls, error, follow, warning

import recurrent as rc

DESIGN = {"rate": 1.4, "rate_ratio": 0.75, "dispersion": 0.5, "follow_up": 1}
size, power = calls(rc.sample_size, **DESIGN), calls(rc.power, 500, **DESIGN)
PLAN = rc.sample_size(**DESIGN)
ROWS = rc.simulate.trial(150, follow_up=1, accrual=0.5, rate=1.4, frailty=0.5, seed=1)
COUNTS = ROWS.groupby("id").agg(n=("event", "sum"), years=("stop", "max")).eval("days = years * 365.25")
rows = calls(PLAN.reestimate, "Surv(start, stop, event) ~ 1 | cluster(id)", ROWS)
counts = calls(PLAN.reestimate, "n ~ 1 + offset(log(years))", COUNTS)
falling = calls(rc.sample_size(shape=0.7, **DESIGN).reestimate, "Surv(start, stop, event) ~ 1 | cluster(id)", ROWS)
simulate = calls(lambda **options: PLAN.simulate(**options).study, n_sims=2, seed=1)

CASES = [
    error("no effect to detect", size(rate_ratio=1), size(), size(rate_ratio=1, margin=1.3)),
    error("rate_ratio=1.3 equals margin=1.3", size(rate_ratio=1.3, margin=1.3), size(margin=1.3)),
    error(
        "wrong side of margin=1.3 ... alternative='greater'",
        size(rate_ratio=1.5, margin=1.3),
        size(rate_ratio=1.5, margin=1.3, alternative="greater"),
    ),
    error("wrong side of margin=0.7", power(margin=0.7), power(margin=0.7, alternative="greater")),
    error("alternative='less'", size(alternative="greater"), size(alternative="less"), same=size()),
    error("is not above alpha=0.05", size(power=0.04), size(power=0.9)),
    error("give power=0.9", size(power=90), size(power=0.9)),
    error("no trial reaches 1", size(power=1), size(power=0.999)),
    error("rate=1.4, rate_ratio=0.75", size(rate=(1.4, 1.05)), size()),
    error(
        "give follow_up=3 ... max_follow_up=1",
        size(accrual=2),
        size(accrual=2, follow_up=3, max_follow_up=1),
        same=size(),
    ),
    error("allocation=(1, 2)", size(allocation=2), size(allocation=(1, 2))),
    error("Give one shape", size(shape=(1, 1.2)), size(shape=1), size(shape=(1, 1)), same=size()),
    error("needs over 10,000,000,000 subjects", size(rate_ratio=0.999999), size()),
    error("same unit of time", size(rate=1e8, follow_up=365), size()),
    error("contradict allocation", power((250, 250), allocation=(1, 2)), power((250, 250)), power(), same=power()),
    warning("dropout=-log(0.8) / 1", power(dropout=20), power(dropout=-np.log(0.8))),
    error("no arm and no covariate. Remove trt", rows("Surv(start, stop, event) ~ trt | cluster(id)"), rows()),
    error("whole time at risk", counts("n ~ 1"), counts(), rows(), same=rows()),
    warning("units differ", counts("n ~ offset(log(days))"), counts("n ~ offset(log(days / 365.25))"), same=counts()),
    error("from each subject's entry", falling("Surv(start - 1, stop - 1, event) ~ 1 | cluster(id)"), falling()),
    error("No simulated trial gave an estimate", simulate(analysis=lambda data: 0.1), simulate()),
    error("leaves an arm without subjects", simulate(n=1), simulate(n=101)),
]


@pytest.mark.parametrize("case", CASES)
def test_a_remedy(case):
    follow(case)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (size(rate=0), "rate takes"),
        (size(rate_ratio=np.log(0.75)), "rate_ratio takes a positive"),
        (size(dispersion=-1), "dispersion takes"),
        (size(dropout=(0.1, 0.2, 0.3)), "dropout takes one number or a pair"),
        (size(max_follow_up=0), "max_follow_up takes"),
        (size(follow_up=np.nan), "follow_up takes"),
        (size(margin=(0.8, 1.25)), "Equivalence"),
        (size(shape=21), "shape may not"),
        (size(alpha=5), "alpha must"),
        (size(model="cox"), "model= must"),
        (power(0), "n takes"),
        (power([100, 200, 300]), "or a pair"),
        (simulate(n=100.5), "whole number"),
        (simulate(analysis="lwyy"), "analysis takes"),
        (partial(PLAN.plot, x="alpha"), "x= must"),
        (rows("Surv(start, stop, event) ~ strata(trt) + cluster(id)"), "strata"),
        (counts("0 * n ~ offset(log(years))"), "no events"),
    ],
)
def test_a_bad_argument(call, words):
    with pytest.raises(rc.RecurrentError, match=words):
        call()


def test_a_tiny_trial_warns_in_print_too():
    with pytest.warns(rc.RecurrentWarning, match="normal approximation"):
        tiny = size(rate=20, rate_ratio=0.3, dispersion=0.2)()
    assert "Check it with .simulate()" in " ".join(str(tiny).split())
    assert tiny.simulate(n_sims=2, seed=1).n_sims == 2
