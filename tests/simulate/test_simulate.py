"""The generators, against the moments that their designs imply."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import EVENT, STATUS

import recurrent as rc
from recurrent.simulate import causal_survival, switching, trial


def near(found, expected, error):
    assert (np.abs(np.asarray(found) - expected) < 4 * np.asarray(error)).all(), (found, expected)


@pytest.mark.parametrize("generate", [trial, switching, causal_survival])
def test_the_seed_decides_the_data(generate):
    pd.testing.assert_frame_equal(generate(50, seed=1), generate(50, seed=np.random.default_rng(1)))
    assert not generate(50, seed=1).equals(generate(50, seed=2))


@pytest.mark.parametrize(
    ("baseline", "means"),
    [
        ({"rate": 0.7, "shape": 1.5}, [0.7, 0.7 * 2.5**1.5] * 2),
        ({"shape": (1, 0.5)}, [1, 2.5, 1, 2.5**0.5]),
        ({"rate": [2, 0, 1], "breaks": [0.5, 2]}, [1, 1.5] * 2),
    ],
)
def test_the_baselines_mean(baseline, means):
    data = trial(8000, frailty=0.5, dropout=0.1, accrual=1, seed=1, **baseline)
    found = rc.mcf(EVENT + "trt | cluster(id)", data).at([1, 2.5])
    near(found["estimate"], means, found["std_error"])


def test_effects_frailty_and_allocation():
    covariates = {"sex": "binary", "age": lambda rng, n: rng.uniform(-1, 1, n)}
    effects = {"sex": 0.3, "age": -0.5, "x": 0.2}
    data = trial(
        6000, allocation=(1, 2, 3), rate_ratio=(0.5, 2), covariates=covariates, effects=effects, frailty=0.8, seed=2
    )
    fit = rc.negbin(EVENT + "factor(trt) + sex + age + x | cluster(id)", data)
    near([*fit.params, fit.dispersion], [np.log(0.5), np.log(2), 0.3, -0.5, 0.2, 0.8], [*fit.bse, fit.dispersion_bse])
    assert data.groupby("trt")["id"].nunique().tolist() == [1000, 2000, 3000]


def test_each_event_raises_the_rate_up_to_the_cap():
    data = trial(6000, escalation=1.5, max_escalations=2, seed=3)
    fit = rc.poisson(EVENT + "0 + factor(pmin(k, 3)) | cluster(id)", data.assign(k=data.groupby("id").cumcount()))
    near(fit.params, np.log([1, 1.5, 2.25, 2.25]), fit.bse)


def test_competing_deaths_dropout_and_staggered_entry():
    data = trial(20_000, follow_up=4, accrual=2, dropout=0.05, death_rate=[0.1, 0.2], death_ratio=0.5, seed=4)
    last = data.groupby("id").last()
    last["lost"] = (last["status"] == 0) & (last["entry"] + last["stop"] < 4 - 1e-9)
    for outcome, expected in ("status == 2", [0.1, 0.5]), ("status == 3", [0.2, 0.5]), ("lost", [0.05, 1]):
        fit = rc.poisson(f"Surv(stop, {outcome}) ~ trt", last)
        near(fit.params, np.log(expected), fit.bse)
    assert_allclose((last["entry"] + last["stop"]).max(), 4)


def test_a_frailty_shared_with_death():
    # The rate is the mean of frailty * survival, (1 + t/2)^-2, whose integral to 2 is 1.
    found = rc.mcf(STATUS + "1 | cluster(id)", trial(20_000, frailty=1, death_rate=0.5, seed=5), terminal=2).at(2)
    near(found["estimate"], 1, found["std_error"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rate": -1}, "rate takes"),
        ({"rate": [1, 2]}, "rate takes"),
        ({"accrual": 9}, "accrual"),
        ({"rate_ratio": [1, 2]}, "rate_ratio"),
        ({"covariates": {"x": "uniform"}}, "'x'"),
        ({"escalation": 3}, "max_escalations"),
        ({"effects": {"x": 1000}}, "overflow"),
        ({"seed": "one"}, "seed"),
    ],
)
def test_a_design_that_cannot_be_run(options, message):
    with pytest.raises(rc.RecurrentError, match=message):
        trial(20, **{"seed": 1} | options)


@pytest.mark.parametrize(("scenario", "events"), [(1, [1136, 996]), (2, [1364, 1167]), (3, [1303, 1106])])
def test_the_switching_trial_has_the_published_counts(scenario, events):
    subjects = (
        switching(16_000, scenario=scenario, seed=6).groupby(["trt", "id"])[["event", "switch"]].sum().groupby("trt")
    )
    near(1000 * subjects.mean(), np.array([events, [117, 40]]).T, 1000 * subjects.sem())


def test_a_switch_brings_the_treatments_whole_effect():
    # Published for scenario 3: 1,323 events on placebo had nobody switched, and 1,303 as it is.
    placebo = switching(24_000, scenario=3, seed=8).query("trt == 0")
    averted = (placebo["hypothetical_event"] - placebo["event"]).groupby(placebo["id"]).sum()
    near(1000 * averted.mean(), 20, 1000 * averted.sem())


def test_the_switching_trials_variants_share_their_draws():
    weekly, sparse = switching(3000, seed=7), switching(3000, measured_every=12, seed=7)
    pd.testing.assert_frame_equal(sparse.drop(columns="marker"), weekly.drop(columns="marker"))
    assert sparse["marker"].equals(weekly["marker"].where(weekly["start"] % 12 == 0).ffill())
    affected = (weekly.groupby("id")["switch"].cumsum() > weekly["switch"]) & (weekly["trt"] == 0)
    changed = weekly["event"] != weekly["hypothetical_event"]
    assert changed.any()
    assert not (changed & ~affected).any()


def test_the_true_effects_of_the_survival_designs():
    assert round(causal_survival(5, design="obs2").attrs["truth"], 1) == 7.1
    assert round(causal_survival(5, design="nonlinear").attrs["truth"], 2) == 0.25
    rng = np.random.default_rng(8)
    x1, x2, x3, x4 = rng.normal([1, 1, -1, 1], size=(200_000, 4)).T
    death = np.maximum(rng.exponential(size=200_000) / (x1**2 + x2**2 + x1 * x2 + x1 * x3 + x2 * x4), 0)
    gain = np.minimum(death + 0.1, 0.45) - np.minimum(death, 0.45)
    near(gain.mean(), causal_survival(5, design="interaction").attrs["truth"], gain.std() / 200_000**0.5)
    data = causal_survival(20_000, seed=9)
    difference = rc.rmst("Surv(time, status) ~ trt", data, tau=25).contrasts.iloc[0]
    near(difference["estimate"], data.attrs["truth"], difference["std_error"])
