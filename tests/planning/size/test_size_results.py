"""A sample size's words and plots, its check by simulation, and blinded re-estimation."""

import pickle

import joblib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import recurrent as rc

SIMPLE = {"rate": 1.4, "rate_ratio": 0.6, "dispersion": 0.5, "follow_up": 1}
FULL = {"rate": 2, "rate_ratio": 0.9, "dispersion": (0.2, 0.9), "follow_up": 2.5, "accrual": 2, "max_follow_up": 1.5}
FULL |= {"dropout": (0.1, 0.4), "allocation": (1, 2), "shape": 0.7, "margin": 1.4}
ROWS, COUNTS = "Surv(start, stop, event) ~ 1 | cluster(id)", "n ~ 1 + offset(log(years))"


def text(result):
    return " ".join(str(result.summary()).split())


def counts(rows):
    return rows.groupby("id").agg(n=("event", "sum"), years=("stop", "max"), trt=("trt", "first"))


def test_the_summary_states_every_assumption():
    size = rc.sample_size(power=0.9, model="lwyy", **FULL)
    for words in [
        f"{size.n} subjects, {size.n_control} control and {size.n_treated} treated (1:2)",
        "target of 90%",
        "non-inferiority, where fewer events are better",
        "LWYY",
        "one-sided 2.5% level (two-sided 5%)",
        "the upper limit of the two-sided 95% confidence interval must be below 1.4",
        "rate ratio of 0.9 (a rate 10% lower",
        "c * t^0.7, where c is 2 in the control arm and 1.8 in the treated arm",
        "0.2 in the control arm and 0.9 in the treated arm",
        "from time 0 to 2, and the trial ends at 2.5; follow-up is capped at 1.5",
        "between 0.5 and 1.5",
        "0.1 in the control arm and 0.4 in the treated arm",
        f"{size.events:,.1f}",
    ]:
        assert words in text(size)
    assert "non-inferiority" in size.to_html()
    assert r"2.5\%" in size.to_latex()
    assert text(pickle.loads(pickle.dumps(size))) == text(size)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({}, "superiority: to show that the rate ratio, treated over control, is below 1 "),
        ({"alpha": 0.01}, "two-sided 1% level (one-sided 0.5%)"),
        ({"rate_ratio": 1.5}, "lower limit of the two-sided 95% confidence interval must be above 1 "),
        ({"margin": 0.9}, "superiority by a margin, where fewer events are better"),
        ({"rate_ratio": 1, "margin": 0.8}, "non-inferiority, where more events are better"),
        ({"dropout": -np.log(0.8)}, "20.0% of subjects leave early"),
    ],
)
def test_the_words_follow_the_design(changes, words):
    assert words in text(rc.sample_size(**SIMPLE | changes))


def test_each_curve_is_the_power_at_other_values():
    size = rc.sample_size(**FULL)
    sizes, names = np.array([size.n_control, size.n_treated]), ["rate_ratio", "rate", "dispersion", "dropout"]
    panels = [*size.plot(), size.plot(x="follow_up")]
    for name, panel in zip(["n", *names, "accrual", "shape", "follow_up"], panels, strict=True):
        (x, y), dot = panel.lines[0].get_xydata()[17], panel.lines[1].get_xydata()[0]
        design = FULL | {"n": sizes, "allocation": (1, 1)}
        planned = size.n if name == "n" else np.mean(design[name])
        assert_allclose(y, 100 * rc.power(**design | {name: np.multiply(design[name], x / planned)}))
        assert_allclose(dot, [planned, 100 * size.power])
    poisson = rc.sample_size(**SIMPLE | {"dispersion": 0}).plot(x=["dispersion", "dropout"])
    assert all((np.diff(panel.lines[0].get_ydata()) < 0).all() for panel in poisson)
    plt.close("all")


def test_a_simulated_trial_is_the_trial_that_was_sized():
    size, seen = rc.sample_size(**FULL), []
    size.simulate(n_sims=1, n=(8000, 16000), seed=1, analysis=lambda rows: seen.append(rows) or (0.0, 1.0))
    subjects, arms = counts(seen[0]), size.tidy()
    by_arm = subjects.groupby("trt")
    assert by_arm.size().tolist() == [8000, 16000]
    assert subjects["years"].max() == 1.5
    assert (abs(by_arm["n"].mean() - arms["events"] / arms["n"]) < 3.5 * by_arm["n"].sem()).all()
    assert (abs(by_arm["years"].mean() - arms["mean_follow_up"]) < 3.5 * by_arm["years"].sem()).all()
    for (_, own), phi in zip(by_arm, FULL["dispersion"], strict=True):
        fit = rc.negbin("n ~ 1 + offset(0.7 * log(years))", own)
        assert abs(fit.dispersion - phi) < 3.5 * fit.dispersion_bse


def test_a_generator_takes_one_value_or_one_for_each_arm():
    one = rc.simulate.trial(50, frailty=0.5, dropout=0.2, seed=1)
    assert one.equals(rc.simulate.trial(50, frailty=(0.5, 0.5), dropout=(0.2, 0.2), max_follow_up=3, seed=1))
    with pytest.raises(rc.RecurrentError, match="one for each of the 3 arms"):
        rc.simulate.trial(50, allocation=(1, 1, 1), dropout=(0.1, 0.2))


@pytest.mark.parametrize(("changes", "side"), [({"margin": 1.3}, 1), ({"rate_ratio": 1.1, "margin": 1 / 1.3}, -1)])
def test_only_the_side_of_the_claim_counts_and_a_failure_counts_against(changes, side):
    size, margin = rc.sample_size(alpha=0.1, **SIMPLE | changes), np.log(changes["margin"])
    z = iter([-1.7, -5, -1.6, 5, None])  # the one-sided 5% quantile is 1.645

    with pytest.warns(rc.RecurrentWarning, match="1 of 5 analyses failed"):
        found = size.simulate(n_sims=5, seed=1, analysis=lambda rows: (margin + 0.1 * side * next(z), 0.1))
    assert (found.power, found.n_failed, len(found.study.failures)) == (0.4, 1, 1)
    assert_allclose(found.tidy()["mcse"], np.sqrt(0.4 * 0.6 / 5))
    assert "1 trial, counted as not significant" in text(found)
    assert "see .study.failures" in text(found)
    assert found.plot().lines[-1].get_ydata()[-1] == 40
    plt.close("all")


@pytest.mark.parametrize("model", ["negbin", "lwyy"])
def test_the_planned_analysis_is_the_models_own_fit(model):
    size = rc.sample_size(model=model, dropout=0.3, **SIMPLE)
    found = size.simulate(n_sims=2, seed=4).study.estimates
    design = {"rate": 1.4, "rate_ratio": 0.6, "frailty": 0.5, "follow_up": 1, "dropout": 0.3}
    rows = rc.simulate.trial(size.n, seed=np.random.default_rng([4, 0]), **design)
    options = {"baseline": "constant"} if model == "negbin" else {}
    fit = getattr(rc, model)("Surv(start, stop, event) ~ trt | cluster(id)", rows, **options)
    assert_allclose(found.loc[0, ["estimate", "std_error"]].astype(float), [fit.params["trt"], fit.bse["trt"]], 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("model", "null"), [("negbin", False), ("lwyy", False), ("lwyy", True)])
def test_simulation_agrees_with_the_formula(model, null):
    size = rc.sample_size(model=model, **FULL)
    found, expected = size.simulate(n_sims=200, null=null, seed=1, progress=False), 0.025 if null else size.power
    assert_allclose(found.formula_power, expected)
    assert abs(found.power - expected) < 3 * np.sqrt(expected * (1 - expected) / 200)
    assert ("type I error" in text(found)) == null


@pytest.mark.slow
def test_workers_change_no_number():
    with joblib.parallel_config(backend="threading"):  # processes take seconds to start
        one, two = (rc.sample_size(**FULL).simulate(n_sims=6, seed=2, n_jobs=jobs).study for jobs in (1, 2))
    assert one.estimates.equals(two.estimates)


@pytest.mark.parametrize("shape", [1, 0.7])
def test_blinded_reestimation_from_rows_and_from_counts(shape):
    from statsmodels.discrete.discrete_model import NegativeBinomial

    design = SIMPLE | {"allocation": (1, 2), "shape": shape, "dropout": 0.2, "power": 0.9}
    rows = rc.simulate.trial(400, follow_up=0.8, accrual=0.6, rate=1.5, shape=shape, frailty=0.9, seed=1)
    table, rows = counts(rows), rows.drop(columns="trt")
    peer = NegativeBinomial(table["n"], np.ones(400), offset=shape * np.log(table["years"]))
    log_rate, phi = peer.fit(method="newton", start_params=[0.4, 0.9], disp=0).params
    expected = rc.sample_size(**design | {"rate": np.exp(log_rate) / (1 / 3 + 2 / 3 * 0.6), "dispersion": phi})
    planned = rc.sample_size(**design)
    for found in (
        planned.reestimate(ROWS, rows),
        planned.reestimate(COUNTS, table),
        planned.reestimate("event ~ offset(log(stop - start))", rows, id="id"),
    ):
        assert_allclose(found.unrounded, expected.unrounded, rtol=1e-6)
        assert f"Planned: {planned.n} subjects" in text(found)
        assert "400 subjects" in text(found)


def test_interim_counts_without_overdispersion_give_the_poisson_size():
    found = rc.sample_size(**SIMPLE).reestimate(COUNTS, {"n": [1, 1, 2, 0] * 20, "years": [1.0] * 80})
    assert_allclose(found.unrounded, rc.sample_size(**SIMPLE | {"rate": 1 / 0.8, "dispersion": 0}).unrounded, 1e-6)
