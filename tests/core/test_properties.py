"""What must hold for every estimator."""

import pickle

import numpy as np
import pytest
from calls import ARMS, CALLS, EXACT, LIMITING, unit_free
from numpy.testing import assert_allclose
from support import EVENT, STATUS, numerical_influence, repeat_subjects, split_rows, untied, weekly_trial

import recurrent as rc
from recurrent._core.inference.resampling import case_weights

N = 120
DATA = weekly_trial(N, seed=3)
every_call = pytest.mark.parametrize("name", CALLS)


def relabel(data, rng):
    return data.assign(id=np.array([f"s{k}" for k in rng.permutation(N)])[data["id"]])


REARRANGEMENTS = {
    "row order": lambda data, rng: data.sample(frac=1, random_state=rng).set_axis(rng.integers(9, size=len(data))),
    "id labels": relabel,
    "split rows": lambda data, rng: split_rows(data),
    "shifted covariates": lambda data, rng: data.assign(x=data["x"] + 1e5, marker=data["marker"] - 300),
    "scaled covariates": lambda data, rng: data.assign(x=data["x"] * 10 ** rng.uniform(-30, 30)),
}


@every_call
@pytest.mark.parametrize("change", REARRANGEMENTS)
def test_rearranging_the_table_changes_nothing(name, change):
    changed = REARRANGEMENTS[change](DATA, np.random.default_rng(len(name)))
    assert_allclose(unit_free(CALLS[name](changed)), unit_free(CALLS[name](DATA)), rtol=1e-7)


@pytest.mark.parametrize("change", ["row order", "id labels", "split rows"])
def test_rearranging_the_table_changes_no_curve_or_test(change):
    tables = DATA, REARRANGEMENTS[change](DATA, np.random.default_rng(0))
    first, second = (rc.mcf(ARMS, data, terminal=2) for data in tables)
    assert_allclose(second.tidy(), first.tidy(), rtol=1e-9)
    assert_allclose(second.test().statistic, first.test().statistic, rtol=1e-9)


@every_call
@pytest.mark.parametrize("unit", [1 / 365.25, 1e-12, 86400e9])
def test_the_unit_of_time_changes_nothing(name, unit):
    scaled = DATA.assign(start=DATA["start"] * unit, stop=DATA["stop"] * unit)
    assert_allclose(unit_free(CALLS[name](scaled, unit)), unit_free(CALLS[name](DATA)), rtol=1e-7)


@every_call
def test_a_replicate_is_a_refit_on_the_resampled_table(name):
    fit = CALLS[name](DATA)
    units = fit._fitted.units
    counts = np.zeros(N)
    counts[units.labels[units.of_subject]] = case_weights(units.of_subject, 7, 1)
    refit = CALLS[name](repeat_subjects(DATA, counts))
    assert_allclose(fit.bootstrap(2, seed=7).replicates.loc[1], refit.tidy()["estimate"], rtol=1e-6)


@pytest.mark.parametrize(
    "name",
    [
        name
        for name in CALLS
        if not any(w in name for w in ("ipw", "coxph", "pwp", "wlw", "adjusted")) and name != "lwyy"
    ],
)
def test_case_weights_count_as_repeated_subjects(name):
    # Efron's method counts tied rows, and aumcf's adjustment takes weights as sampling weights, so they are left out.
    counts = np.random.default_rng(1).integers(1, 4, N)
    weighted = CALLS[name](DATA.assign(k=counts[DATA["id"]]), weights="k")
    assert_allclose(
        weighted.tidy()["estimate"], CALLS[name](repeat_subjects(DATA, counts)).tidy()["estimate"], rtol=1e-7
    )


@pytest.mark.parametrize("name", [name for name in CALLS if "ipw" not in name and name != "coxph frailty"])
@pytest.mark.parametrize("factor", [1e-40, 1e40])
def test_the_scale_of_the_weights_changes_nothing(name, factor):
    scaled = CALLS[name](DATA.assign(w=DATA["w"] * factor), weights="w")
    assert_allclose(unit_free(scaled), unit_free(CALLS[name](DATA, weights="w")), rtol=1e-7)


@pytest.mark.parametrize("name", EXACT)
def test_influence_values_are_derivatives_in_the_case_weights(name):
    fitted, subjects = CALLS[name](DATA)._fitted, range(0, N, 9)
    numerical = numerical_influence(lambda w: fitted.estimator.fit(w).values, N, subjects, step=1e-4)
    assert_allclose(fitted.estimate.influence[subjects], numerical, rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize("name", LIMITING)
def test_influence_values_approach_the_derivatives(name):
    n, subjects = 3000, range(0, 3000, 101)
    fitted = CALLS[name](untied(weekly_trial(n)))._fitted
    numerical = numerical_influence(lambda w: fitted.estimator.fit(w).values, n, subjects, step=1e-3)
    error = np.linalg.norm(fitted.estimate.influence[subjects] - numerical, axis=0) / np.linalg.norm(numerical, axis=0)
    # An augmentation's own coefficients add a term, small if censoring is independent; Kaplan-Meier's form one of 1/n.
    augmented = ("marginal_mean doubly", "marginal_mean linear", "marginal_mean ghosh_lin", "aumcf adjusted")
    assert error.max() < (0.1 if name in augmented else 0.005)


@pytest.mark.parametrize(
    ("estimator", "formula", "options"),
    [
        (rc.lwyy, EVENT, {}),
        (rc.negbin, EVENT, {}),
        (rc.negbin, EVENT, {"method": "ml"}),
        (rc.ghosh_lin, STATUS, {"terminal": 2, "censoring": "~ x"}),
        (rc.poisson, EVENT, {}),
    ],
)
def test_a_predicted_means_error_comes_from_its_derivatives(estimator, formula, options):
    data, new = weekly_trial(40, seed=2).query("id < 8 or stop < 8"), {"trt": [1], "x": [0.5], "z": [1]}

    def predict(weights):
        fit = estimator(formula + "trt + x + strata(z) | cluster(id)", data, weights=weights[data["id"]], **options)
        return fit.predict_mean(new, times=[3, 9.5])

    numerical = numerical_influence(lambda w: predict(w)["estimate"].to_numpy(), 40, range(40), step=1e-4)
    assert_allclose(predict(np.ones(40))["std_error"], np.linalg.norm(numerical, axis=0), rtol=1e-5)


@every_call
def test_a_result_survives_pickling(name):
    fit = CALLS[name](DATA)
    copy = pickle.loads(pickle.dumps(fit))
    assert str(copy.summary()) == str(fit.summary())
    assert copy.bootstrap(2, seed=1).replicates.equals(fit.bootstrap(2, seed=1).replicates)
