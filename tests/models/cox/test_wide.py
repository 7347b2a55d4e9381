"""A factor of many levels, against the same model with its indicators as plain columns."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import EVENT, untied, weekly_trial

import recurrent as rc
from recurrent._core.estimators.cox import CoxEstimate
from recurrent._models.cox.estimators import wide

LEVELS = 25
DUMMIES = " + ".join(f"d{k}" for k in range(1, LEVELS))
TRIAL = weekly_trial(600, seed=5)


def both(data, terms="trt + {} + x + marker", call=rc.lwyy, centre=None, **options):
    data = data.assign(centre=data["id"] % LEVELS if centre is None else centre)
    data = data.assign(**{f"d{k}": 1.0 * (data["centre"] == k) for k in range(LEVELS)})
    return data, *(
        call(EVENT + terms.format(t) + " | cluster(id)", data, **options) for t in ("factor(centre)", DUMMIES)
    )


def assert_same(fit, dense):
    assert_allclose(fit.params, dense.params, atol=1e-9)
    assert_allclose(fit.cov_params(), dense.cov_params(), atol=1e-9)
    assert_allclose(fit.naive_bse, dense.naive_bse, rtol=1e-7)
    assert_allclose(fit.influence, dense.influence, atol=1e-9)
    assert_allclose(fit.tests, dense.tests, rtol=1e-6, atol=1e-12)
    assert_allclose(fit.llf, dense.llf, rtol=1e-12)


CASES = {
    "efron": (TRIAL, {}),
    "breslow": (TRIAL, {"ties": "breslow"}),
    "untied": (untied(TRIAL), {}),
    "alone": (TRIAL, {"terms": "{}"}),
    "weights": (TRIAL.assign(w=TRIAL["w"] * (TRIAL["id"] % 31 > 0)), {"weights": "w"}),
    "strata and offset": (TRIAL, {"terms": "{} + trt + strata(z) + offset(marker / 3)", "call": rc.coxph}),
    "gaps": (TRIAL[np.arange(len(TRIAL)) % 7 > 0], {}),
    "subjects who move": (TRIAL, {"centre": (TRIAL["id"] + (TRIAL["start"] > 3)) % LEVELS}),
}


@pytest.mark.parametrize("case", CASES)
def test_it_is_the_dense_model(case, monkeypatch):
    monkeypatch.setattr(wide, "_BLOCK", 7)
    _, fit, dense = both(CASES[case][0], **CASES[case][1])
    assert isinstance(fit._fitted.estimate, wide.WideEstimate)
    assert isinstance(dense._fitted.estimate, CoxEstimate)
    assert_same(fit, dense)


def test_the_rest_of_a_result_is_the_dense_models():
    data, fit, dense = both(TRIAL, call=rc.coxph)
    str(fit.summary())
    assert "dense" not in vars(fit._fitted.estimator)
    fit = pickle.loads(pickle.dumps(fit))
    for of in (
        lambda fit: fit.predict(data.head(30)),
        lambda fit: fit.predict_mean(data.head(3), times=5)[["estimate", "std_error"]],
        lambda fit: fit.residuals("dfbeta"),
        lambda fit: fit.concordance,
        lambda fit: fit.small_sample().bse,
        lambda fit: fit.bootstrap(3, seed=1).replicates,
        lambda fit: rc.cox_zph(fit).table.loc["GLOBAL"],
        lambda fit: rc.anova(fit).table.loc["marker"],
    ):
        assert_allclose(of(fit), of(dense), rtol=1e-6, atol=1e-8)


def test_collinear_levels_are_found():
    with pytest.warns(rc.RecurrentWarning, match="ollinear"):
        _, fit, dense = both(TRIAL.assign(trt=TRIAL["id"] % LEVELS % 2))
    assert fit.params.isna().sum() == 1
    assert_same(fit, dense)


def test_a_level_without_events_is_named():
    with pytest.warns(rc.RecurrentWarning, match="infinite") as caught:
        _, fit, dense = both(TRIAL.assign(event=TRIAL["event"] * (TRIAL["id"] % LEVELS != 5)))
    assert "factor(centre)[T.5]" in str(caught[0].message)
    assert_allclose(fit.params.drop("factor(centre)[T.5]"), dense.params.drop("d5"), atol=1e-7)
    assert isinstance(fit.predict(), pd.Series)
