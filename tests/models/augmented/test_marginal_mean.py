import direct
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import STATUS, untied, weekly_trial

import recurrent as rc

DATA = weekly_trial(240)
ARMS = STATUS + "trt | cluster(id)"
SUBJECTS = DATA.groupby("id").first()


def fit(data=DATA, **options):
    return rc.marginal_mean(ARMS, data, **{"terminal": 2, "time": 9} | options)


def test_the_plain_estimator_is_the_mean_function():
    columns = ["estimate", "std_error"]
    assert_allclose(fit().arms[columns], rc.mcf(ARMS, DATA, terminal=2).at(9)[columns])


@pytest.mark.parametrize("data", [DATA, untied(DATA)], ids=["tied", "untied"])
def test_censoring_augmentation_agrees_with_a_regression_at_each_time(data):
    history = "~ n_events * x + marker + I(2 * x)"
    found, debiased, plain = (
        fit(data, history=history).arms,
        fit(data, history=history, debias=True).arms,
        fit(data).arms,
    )
    for arm, rows in data.groupby("trt"):
        grid = direct.Grid(rows)

        def predictors(k, rows=rows, grid=grid):
            marker = rows[rows["start"] < grid.t[k]].groupby("id")["marker"].last()
            count, x = grid.dn[:, : k + 1].sum(axis=1), grid.last["x"]
            return np.column_stack([count, x, count * x, marker])

        shift, gain = grid.history(9, predictors)
        assert_allclose(found["estimate"][arm], plain["estimate"][arm] + shift, rtol=1e-9)
        assert_allclose(found["std_error"][arm], np.sqrt(plain["std_error"][arm] ** 2 - gain), rtol=0.05)
        assert_allclose(found["estimate"][arm] - debiased["estimate"][arm], grid.history_bias(9, predictors), rtol=1e-7)


def test_covariate_augmentation_makes_the_arms_covary():
    x, values, influence = np.column_stack([np.ones(240), SUBJECTS[["x", "z"]]]), [], np.zeros((240, 2))
    for arm, rows in DATA.groupby("trt"):
        grid = direct.Grid(rows)
        own, (mean, psi) = grid.last.index, grid.total(1.0 * (grid.t <= 9))
        h = np.exp(x @ grid.mean_regression(x[own], 9)[0])
        values.append(mean - (h[own].mean() - h.mean()))
        influence[:, arm] = (h - h.mean()) / 240
        influence[own, arm] += psi - (h[own] - h[own].mean()) / len(own)
    found = fit(adjust="~ x + z")
    assert_allclose(found.arms["estimate"], values)
    assert_allclose(found.cov_params(), influence.T @ influence)
    assert_allclose(found.contrasts["std_error"][0], np.linalg.norm(influence @ [-1, 1]))
    assert_allclose(fit(adjust="~ x + z", method="g_formula").arms["estimate"], values)


def test_the_two_augmentations_add_up():
    history, adjust = {"history": "~ n_events"}, {"adjust": "~ x"}
    plain, first, second, both = (
        fit(**options).arms["estimate"] for options in ({}, history, adjust, history | adjust)
    )
    assert_allclose(both - plain, (first - plain) + (second - plain))
    text = str(fit(**history, **adjust).summary())
    assert "doubly augmented" in text
    assert "variance ratio" in text


@pytest.mark.parametrize("by_arm", [True, False])
@pytest.mark.parametrize("working_model", ["ipcw", "ghosh_lin"])
def test_the_g_formula_averages_the_regressions_predictions(working_model, by_arm):
    found = fit(adjust="~ x", method="g_formula", working_model=working_model, by_arm=by_arm).arms["estimate"]
    formula = STATUS + ("x" if by_arm else "trt + x") + " | cluster(id)"
    for arm in (0, 1):
        options = {"terminal": 2, "censoring": "~ strata(trt)", "subset": f"trt == {arm}" if by_arm else None}
        model = (
            rc.ghosh_lin(formula, DATA, **options)
            if working_model == "ghosh_lin"
            else rc.mean_regression(formula, DATA, time=9, **options)
        )
        assert_allclose(found[arm], model.predict_mean(SUBJECTS.assign(trt=arm), times=9)["estimate"].mean(), rtol=1e-7)


def test_functions_of_the_count_see_the_real_counts():
    grouped, capped = (fit(history=h).arms for h in ("~ cut(n_events, c(-1, 0, 1, 20))", "~ factor(pmin(n_events, 2))"))
    assert_allclose(grouped["estimate"], capped["estimate"])


def test_a_missing_predictor_drops_the_subject():
    with pytest.warns(rc.RecurrentWarning, match="marker.*subject 0"):
        found = fit(DATA.assign(marker=DATA["marker"].where(DATA.index != 3)), history="~ marker")
    assert_allclose(found.arms, fit(DATA[DATA["id"] > 0], history="~ marker").arms)


def test_several_times_equal_one_at_a_time():
    options = {"adjust": "~ x", "history": "~ n_events + x", "event": {1: 1, 2: 2}}
    together = fit(time=[5, 9], **options).contrasts
    pd.testing.assert_frame_equal(
        together, pd.concat([fit(time=time, **options).contrasts for time in (5, 9)], ignore_index=True)
    )


@pytest.mark.filterwarnings("ignore:history= has too many")
def test_predictors_that_are_noise_show_no_gain():
    data, rng, ratios = untied(DATA), np.random.default_rng(0), []
    for _ in range(30):
        noise = pd.DataFrame(rng.normal(size=(240, 8))).add_prefix("v")
        augmented = fit(data.join(noise, on="id"), time=10, history="~ " + " + ".join(noise))
        ratios.append((augmented.arms["std_error"] / fit(data, time=10).arms["std_error"]) ** 2)
    assert 1 < np.mean(ratios) < 1.2


@pytest.mark.filterwarnings("ignore:history= has too many")
def test_debiasing_removes_the_pull_of_predictors_that_are_noise():
    # Noise says nothing of the future, so an unbiased augmentation by it adds 0 on average.
    data, rng, shifts = untied(DATA), np.random.default_rng(1), {False: [], True: []}
    plain = fit(data, time=10).arms["estimate"]
    for _ in range(60):
        noise = pd.DataFrame(rng.normal(size=(240, 8))).add_prefix("v")
        for debias, found in shifts.items():
            augmented = fit(data.join(noise, on="id"), time=10, history="~ " + " + ".join(noise), debias=debias)
            found.append((augmented.arms["estimate"] - plain).mean())
    errors = {debias: np.mean(found) / np.std(found) * np.sqrt(60) for debias, found in shifts.items()}
    assert errors[False] < -6
    assert abs(errors[True]) < 3
    assert "less its estimated bias" in augmented.to_html()
    with pytest.raises(rc.RecurrentError, match="needs history="):
        fit(debias=True)


def test_too_many_predictors_draw_a_warning_and_a_finite_variance():
    small = untied(weekly_trial(24))
    with pytest.warns(rc.RecurrentWarning, match="too many predictors"):
        found = fit(small, time=10.5, history="~ n_events + x + z + w + marker + factor(site)")
    assert (found.arms["std_error"] > 0).all()
    assert "too many predictors" in str(found.summary())


def test_the_g_formula_needs_a_model():
    with pytest.raises(rc.RecurrentError, match="needs adjust="):
        fit(method="g_formula")
