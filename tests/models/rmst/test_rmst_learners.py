"""Restricted mean survival with flexible nuisance models, and the causal survival forest."""

import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.base import BaseEstimator
from sklearn.ensemble import RandomForestClassifier, StackingClassifier, VotingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, KFold, ShuffleSplit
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


def estimates(learner, data=DATA, **options):
    return fit(data, **{"method": "iptw_km", "n_boot": 0, "learners": learner} | options).arms["estimate"].to_numpy()


def test_a_search_inside_a_learner_scores_every_fold():
    scores = []

    class Tuned:
        def fit(self, x, y):
            self.search = GridSearchCV(CoxPHSurvivalAnalysis(), {"alpha": [0.1, 10]}, cv=3).fit(x, y)
            scores.extend(self.search.cv_results_["mean_test_score"])
            events = [y["event"][fold].sum() for _, fold in KFold(3).split(x)]
            assert max(events) - min(events) <= 2

        def predict_survival_function(self, x):
            return self.search.best_estimator_.predict_survival_function(x)

    wrapped = estimates(Tuned(), method="ipcw_km")
    assert len(scores) == 8 and np.isfinite(scores).all()
    search = GridSearchCV(CoxPHSurvivalAnalysis(), {"alpha": [0.1, 10]}, cv=3)
    assert_allclose(estimates(search, DATA.sample(frac=1, random_state=0), method="ipcw_km"), wrapped)


def test_a_classifiers_unshuffled_folds_hold_both_arms():
    search = GridSearchCV(LogisticRegression(), {"C": [1.0]}, cv=KFold(2), scoring="neg_log_loss", error_score="raise")
    assert_allclose(estimates(search), estimates(LogisticRegression()))


def test_tied_neighbours_do_not_favour_the_first_arm():
    learner = KNeighborsClassifier(40, algorithm="brute")
    result = fit(DATA.assign(x=DATA["x"] > 0), method="iptw_km", adjust="~ x", learners=learner, n_boot=0)
    assert result.weights["propensity"].between(0.25, 0.75).all()


@pytest.mark.parametrize("cv", [None, KFold(2, shuffle=True, random_state=0)])
def test_learners_that_ignore_position_keep_their_rows_and_so_their_draws(cv, monkeypatch):
    seen, original = [], RandomForestClassifier.fit
    monkeypatch.setattr(RandomForestClassifier, "fit", lambda self, x, y: seen.append(y) or original(self, x, y))
    forest = RandomForestClassifier(3, min_samples_leaf=20)
    estimates(forest if cv is None else GridSearchCV(forest, {"max_depth": [2]}, cv=cv))
    assert seen and all((np.diff(y) >= 0).all() for y in seen)


def exact():
    return LogisticRegression(C=1e12, tol=1e-12, solver="newton-cg")


def scaled(learner):
    return make_pipeline(StandardScaler(), learner)


WEIGHTS = 1 + 3.0 * (DATA["x"] > 0) * DATA["trt"]
COMPOSITES = {
    "search": GridSearchCV(exact(), {"C": [1e12]}, cv=2),
    "search of a pipeline": GridSearchCV(scaled(exact()), {"logisticregression__C": [1e12]}, cv=2),
    "pipeline of a search": scaled(GridSearchCV(exact(), {"C": [1e12]}, cv=2)),
    "pipeline of a pipeline": scaled(scaled(exact())),
    "voting": VotingClassifier([("a", exact()), ("b", scaled(exact())), ("c", "drop")], voting="soft"),
}


@pytest.mark.parametrize("name", COMPOSITES)
def test_weights_reach_the_models_inside_a_learner(name):
    before = pickle.dumps(COMPOSITES[name])
    assert_allclose(estimates(COMPOSITES[name], weights=WEIGHTS), estimates(None, weights=WEIGHTS), rtol=1e-6)
    assert pickle.dumps(COMPOSITES[name]) == before


def test_weights_reach_both_layers_of_a_stack():
    spreads = []

    class Watched(LogisticRegression):
        def fit(self, x, y, sample_weight=None):
            spreads.append(sample_weight.max() / sample_weight.min())
            return super().fit(x, y, sample_weight)

    estimates(StackingClassifier([("a", scaled(Watched()))], Watched(), cv=2), weights=WEIGHTS)
    assert_allclose(spreads, [4] * 8)  # in each of two folds: the whole, two halves and the final model


def test_a_weighted_search_of_survival_pipelines():
    tree = SurvivalTree(max_depth=1)
    search = GridSearchCV(scaled(tree), {"survivaltree__max_depth": [1]}, cv=2, error_score="raise")
    options = {"method": "g_formula", "weights": WEIGHTS}
    assert_allclose(estimates(search, **options), estimates(tree, **options))
    inside = scaled(GridSearchCV(tree, {"max_depth": [1]}, cv=2))
    assert_allclose(estimates(inside, method="g_formula"), estimates(tree, method="g_formula"))


def test_weights_follow_the_users_own_routing():
    with config_context(enable_metadata_routing=True):
        steps = StandardScaler().set_fit_request(sample_weight=False), exact().set_fit_request(sample_weight=True)
        assert_allclose(estimates(make_pipeline(*steps), weights=WEIGHTS), estimates(None, weights=WEIGHTS), rtol=1e-6)


def test_a_part_that_would_lose_the_weights_is_named():
    class Swallows(Forgetful):
        def fit(self, x, y, **ignored):
            return super().fit(x, y)

    for part in (KNeighborsClassifier(), Swallows()):
        voting = VotingClassifier([("a", exact()), ("b", scaled(part))], voting="soft")
        with pytest.raises(rc.RecurrentError, match=f"no sample_weight in its {type(part).__name__}"):
            estimates(voting, weights=WEIGHTS)


@pytest.mark.parametrize(
    "learner",
    [
        StackingClassifier([("a", LogisticRegression())], cv=KFold(2, shuffle=True)),
        scaled(GridSearchCV(LogisticRegression(), {"C": np.logspace(-3, 1, 6)}, cv=ShuffleSplit(1))),
        GridSearchCV(scaled(exact()), {"logisticregression": [RandomForestClassifier(3, min_samples_leaf=20)]}, cv=2),
    ],
    ids=["shuffled folds", "nested splitter", "candidate"],
)
def test_the_seed_fixes_every_part_of_a_learner(learner):
    before = pickle.dumps(learner)
    assert len({tuple(estimates(learner)) for _ in range(3)}) == 1
    assert pickle.dumps(learner) == before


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
