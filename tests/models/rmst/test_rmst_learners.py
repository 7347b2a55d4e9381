"""Restricted mean survival with flexible nuisance models, and the causal survival forest."""

import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import BaseEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sksurv.linear_model import CoxPHSurvivalAnalysis
from sksurv.tree import SurvivalTree

import recurrent as rc

FORMULA = "Surv(time, status) ~ trt"
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:The weights")]


def cohort(n=300, seed=1, arms=2):
    """Treatment adds 2 to the survival time where x is positive, and nothing elsewhere. No time is above 7."""
    rng = np.random.default_rng(seed)
    x, z = rng.uniform(-1, 1, (2, n))
    trt = (0.7 * np.arange(arms) * z[:, None] + rng.gumbel(size=(n, arms))).argmax(axis=1)
    death, loss = rng.uniform(1, 4, n) + z + 2 * (trt == 1) * (x > 0), rng.exponential(12 * np.exp(z / 2))
    return pd.DataFrame({"time": np.minimum(death, loss), "status": death < loss, "trt": trt, "x": x, "z": z})


DATA = cohort()


def fit(data=DATA, **options):
    usual = {"tau": 4, "method": "aiptw_aipcw", "adjust": "~ x + z", "folds": 2, "seed": 3}
    return rc.rmst(FORMULA, data, **(usual | options))


@pytest.mark.parametrize("method", ["iptw_ipcw_km", "aiptw_aipcw"])
@pytest.mark.parametrize("by_pipeline", [False, True])
def test_the_same_models_from_scikit_give_the_same_estimates(method, by_pipeline):
    logistic, cox = LogisticRegression(C=1e12, tol=1e-12, solver="newton-cg"), CoxPHSurvivalAnalysis(tol=1e-13)
    if by_pipeline:
        logistic, cox = make_pipeline(StandardScaler(), logistic), make_pipeline(StandardScaler(), cox)
    result = fit(method=method, learners={"propensity": logistic, "outcome": cox, "censoring": cox}, n_boot=0)
    assert_allclose(result.arms["estimate"], fit(method=method).arms["estimate"], rtol=1e-6)
    assert not hasattr(logistic[-1] if by_pipeline else logistic, "coef_")
    assert not hasattr(cox[-1] if by_pipeline else cox, "coef_")


class Forgetful(BaseEstimator):
    """Refuses to predict for a row that it was trained on."""

    def fit(self, x, y):
        self.seen_ = set(x[:, 0])
        return self

    def predict_proba(self, x):
        assert self.seen_.isdisjoint(x[:, 0])
        return np.full((len(x), 2), 0.5)

    def predict_survival_function(self, x):
        assert self.seen_.isdisjoint(x[:, 0])
        return [lambda t: np.exp(-t / 10)] * len(x)


def test_no_model_predicts_for_a_subject_or_cluster_that_it_saw():
    data = DATA.assign(site=np.arange(len(DATA)) % 20, id=np.arange(len(DATA)))
    options = {"tau": 4, "method": "aiptw_aipcw", "adjust": "~ site", "learners": Forgetful(), "id": "id", "seed": 1}
    result = rc.rmst(FORMULA + " | cluster(site)", data, **options)
    assert (result.weights["propensity"] == 0.5).all()
    assert result.bootstrap(3, seed=1).n_failed == 0


def test_a_learners_censorings_come_after_tied_deaths():
    # Weights from the reverse Kaplan-Meier with that order reproduce Kaplan-Meier itself. Every fold is alike here.
    cell = pd.DataFrame({"time": [0, 0, 1, 1, 1, 2, 2, 3], "status": [1, 0, 1, 1, 0, 1, 0, 1], "x": 0.0})
    data = pd.concat([cell] * 200, ignore_index=True)
    plain = rc.rmst("Surv(time, status) ~ 1", data, tau=3).arms["estimate"]
    for learner in ("forest", SurvivalTree()):
        options = {"method": "ipcw_km", "adjust": "~ x", "learners": learner, "n_boot": 0, "seed": 1}
        assert_allclose(rc.rmst("Surv(time, status) ~ 1", data, tau=3, **options).arms["estimate"], plain, rtol=0.005)


def test_forests_depend_on_the_seed_and_not_on_the_tables_arrangement():
    result = fit(learners="forest")
    changed = DATA.sample(frac=1, random_state=0).assign(time=lambda d: d["time"] * 7, x=lambda d: d["x"] + 1e6)
    assert_allclose(fit(changed, tau=28, learners="forest").arms["estimate"], 7 * result.arms["estimate"], rtol=1e-9)
    assert not np.allclose(fit(learners="forest", seed=4).arms["estimate"], result.arms["estimate"])
    assert "cross-fitted" in str(pickle.loads(pickle.dumps(result)).summary())


def test_singly_robust_methods_with_learners_are_bootstrapped():
    result = fit(method="iptw_km", learners=LogisticRegression(), n_boot=20)
    assert "bootstrap, 20 replicates" in str(result.summary())
    assert_allclose(result.tidy()["std_error"], result.bootstrap(20, seed=3).bse)
    assert_allclose(result.at(3)["std_error"], fit(method="iptw_km").at(3)["std_error"], rtol=0.5)
    assert "not estimated" in str(fit(method="iptw_km", learners=LogisticRegression(), n_boot=0).summary())


def test_case_weights_reach_the_learner():
    options = {"method": "iptw_km", "weights": 1 + 3.0 * (DATA["x"] > 0) * DATA["trt"], "n_boot": 0}
    logistic = make_pipeline(StandardScaler(), LogisticRegression(C=1e12, tol=1e-12, solver="newton-cg"))
    assert_allclose(fit(learners=logistic, **options).arms["estimate"], fit(**options).arms["estimate"], rtol=1e-6)
    with pytest.raises(rc.RecurrentError, match="sample_weight"):
        fit(learners=KNeighborsClassifier(), **options)


def test_a_learners_faults_are_named():
    with pytest.raises(rc.RecurrentError, match="truncate="):
        fit(learners=KNeighborsClassifier(1))
    assert fit(learners=KNeighborsClassifier(1), truncate=0.1).weights["propensity"].min() == 0
    with pytest.raises(rc.RecurrentError, match="propensity learner KNeighborsClassifier failed"):
        fit(learners=KNeighborsClassifier(10_000))


def test_forests_on_few_subjects_warn():
    with pytest.warns(rc.RecurrentWarning, match="hardly split"):
        fit(DATA.head(60), method="g_formula", learners="forest", n_boot=0)


def test_a_missing_extra_gives_the_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "sksurv.ensemble", None)
    monkeypatch.setitem(sys.modules, "econml.grf", None)
    with pytest.raises(rc.RecurrentError, match=r"recurrent-events\[forest\]"):
        fit(method="bj", learners="forest")
    with pytest.raises(rc.RecurrentError, match=r"recurrent-events\[forest\]"):
        rc.causal_survival_forest(FORMULA, DATA, tau=4, adjust="~ x")


def grow(data, **options):
    usual = {"tau": 4.5, "adjust": "~ x + z", "folds": 2, "trees": 200, "seed": 1, "learners": None}
    return rc.causal_survival_forest(FORMULA, data, **(usual | options))


def test_the_forest_finds_who_gains():
    forest = pickle.loads(pickle.dumps(grow(cohort(2400, arms=3), learners="forest")))
    # With u uniform on (1, 4), the gain at z is the mean of min(u + z + 2, 4.5) - min(u + z, 4.5).
    untreated = np.linspace(1, 4, 601) + np.linspace(-1, 1, 401)[:, None]
    gain = (np.minimum(untreated + 2, 4.5) - np.minimum(untreated, 4.5)).mean(axis=1)
    found = forest.predict(pd.DataFrame({"x": [-0.5, 0.5], "z": 0.0}, index=["low", "high"]))
    assert list(found.index) == ["low", "high"] * 2 and list(found["arm"]) == [1, 1, 2, 2]
    assert (np.abs(found["estimate"] - [0, gain[200], 0, 0]) < 3 * found["std_error"]).all()
    assert found["conf_low"].iloc[1] > found["conf_high"].iloc[0]
    average = forest.contrasts.query("contrast == 'difference'")
    assert (np.abs(average["estimate"] - [gain.mean() / 2, 0]) < 3 * average["std_error"]).all()
    assert forest.effects.shape == (2400, 2) and "out of bag" in str(forest.summary())


def test_the_forest_ignores_row_order_and_the_unit_of_time():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    forest = grow(DATA)
    changed = grow(DATA.sample(frac=1, random_state=0).assign(time=lambda d: d["time"] * 30), tau=135)
    assert_allclose(changed.effects.loc[DATA.index], 30 * forest.effects, rtol=1e-6)
    assert_allclose(forest.plot().get_lines()[0].get_ydata(), np.sort(forest.effects[1]))
    assert forest.bootstrap(2, seed=1).n_failed == 0
    pyplot.close("all")


@pytest.mark.parametrize(("options", "words"), [({"tau": [3, 4]}, "one tau"), ({"adjust": "~ 1"}, "one covariate")])
def test_the_forest_refuses_what_it_cannot_do(options, words):
    with pytest.raises(rc.RecurrentError, match=words):
        grow(DATA, **options)
