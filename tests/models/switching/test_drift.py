"""Cox weights that drift within rows, against rows cut at every switch, which test_ipw.py holds to the definition."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import recurrent as rc
from recurrent._core.data import cutting
from recurrent._models.switching import data as periods

pytestmark = pytest.mark.filterwarnings("ignore::recurrent.RecurrentWarning")

SWITCH, EVENT = "Surv(start, stop, leaves) ~ ", "Surv(start, stop, event) ~ "
SETTINGS = {
    "plain": ("x + marker", {}, "trt + x"),
    "stabilised": ("trt + x + marker", {"numerator": "~ trt + x"}, "trt + x + marker"),
    "strata": ("marker + strata(site)", {"numerator": "~ x + strata(trt)"}, "trt + x + strata(site)"),
    "by": ("marker + offset(x / 3)", {"by": "site", "numerator": "~ 1"}, "trt + offset(x / 5)"),
    "separated": ("marker + I(site == 0)", {}, "trt"),
}


def trial(n=240, digits=8):
    """Four rows a subject, with late entry, gaps and deaths. Nobody of site 0 switches."""
    rng, subject = np.random.default_rng(5), np.repeat(np.arange(n), 4)
    edges = np.cumsum(rng.uniform(0.1, 1, (n, 5)), axis=1).round(digits)
    edges[: n // 2, 0] = 0
    data = pd.DataFrame({"id": subject, "start": edges[:, :4].ravel(), "stop": edges[:, 1:].ravel()})
    data = data.assign(trt=subject % 2, site=subject % 3, x=rng.normal(size=n)[subject], marker=rng.normal(size=4 * n))
    switch = (rng.random(4 * n) < 0.12 * np.exp(0.6 * data["marker"])) & (data["site"] > 0)
    dies = (data.index % 4 == 3) & (subject % 5 == 0)
    data["event"] = (rng.random(4 * n) < 0.4 * np.exp(0.3 * data["marker"] - 0.3 * data["trt"])) & ~dies
    return data.assign(leaves=np.where(dies, 2, switch)).drop(np.arange(1, 4 * n, 28))


def both(monkeypatch, data, terms, options):
    def weights():
        return rc.ipw(SWITCH + terms + " | cluster(id)", data, model="cox", terminal=2, **options)

    cut = weights()
    monkeypatch.setattr(periods, "_FEW_CUTS", 0)
    monkeypatch.setattr(periods, "_CUTS_A_ROW", 0)
    drifting = weights()
    assert drifting._estimate.model.drifts and not cut._estimate.model.drifts
    return drifting, cut


def assert_same(ours, theirs, tolerance=1e-8):
    ours, theirs = (pd.DataFrame(table).select_dtypes("number") for table in (ours, theirs))
    assert ours.index.equals(theirs.index)
    assert_allclose(ours, theirs, rtol=tolerance, atol=1e-10)


@pytest.mark.parametrize("digits", [8, 1])
@pytest.mark.parametrize("name", SETTINGS)
def test_weights_and_fits_are_those_of_the_cut_rows(monkeypatch, name, digits):
    data, (terms, options, outcome) = trial(digits=digits), SETTINGS[name]
    ours, theirs = both(monkeypatch, data, terms, options)
    assert_same(ours.values, theirs.values)
    assert_same(ours.over_time(), theirs.over_time())
    assert_allclose(ours._spread, theirs._spread, rtol=1e-8)
    fit, cut = (rc.lwyy(EVENT + outcome + " | cluster(id)", data, weights=w) for w in (ours, theirs))
    assert len(fit._rows) < len(cut._rows) / 2
    assert str(fit.summary()) == str(cut.summary())
    for table in (
        lambda f: f.tidy(),
        lambda f: f.influence,
        lambda f: f.tests,
        lambda f: f.predict_mean(data[:9], times=[1, 2]),
        lambda f: f.baseline(times=[1, 2]),
        lambda f: f.predict(),
    ):
        assert_same(table(fit), table(cut))


def test_whatever_needs_cut_rows_cuts_them(monkeypatch):
    data, (terms, options, outcome) = trial(digits=2), SETTINGS["strata"]
    weights, formula = both(monkeypatch, data, terms, options), EVENT + outcome + " | cluster(id)"
    fit, cut = (pickle.loads(pickle.dumps(rc.lwyy(formula, data, weights=w, subset="id > 30"))) for w in weights)
    for table in (
        lambda f: f.residuals(),
        lambda f: f.residuals("dfbeta", collapse=True),
        lambda f: f.predict(kind="expected"),
        lambda f: f.baseline(),
        lambda f: [f.concordance, f.concordance_se],
        lambda f: f.cumulative_residuals(20).tidy(),
        lambda f: rc.cox_zph(f, transform="rank").tidy(),
        lambda f: f.small_sample(method="leverage").tidy(),
    ):
        assert_same(table(fit), table(cut))
    assert_same(*(f.bootstrap(5, seed=1).conf_int() for f in (fit, cut)), 1e-6)  # refits stop sooner
    for estimator in (rc.negbin, rc.poisson):
        assert_same(*(estimator(formula, data, weights=w).tidy() for w in weights))


def test_lwyy_takes_weights_that_are_too_many_to_cut(monkeypatch):
    data, formula = trial(), EVENT + "trt | cluster(id)"
    ours, theirs = both(monkeypatch, data, "marker", {})
    expected = rc.lwyy(formula, data, weights=theirs).tidy()
    monkeypatch.setattr(cutting, "MOST_ROWS", 2000)
    assert_same(rc.lwyy(formula, data, weights=ours).tidy(), expected)
    with pytest.raises(rc.RecurrentError, match="Only lwyy"):
        rc.negbin(formula, data, weights=ours)
