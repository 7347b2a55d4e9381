import pickle

import numpy as np
import pandas as pd
import pytest
from support import EVENT, STATUS, SWITCH, split_rows, weekly_trial
from workflow import MODELS, WITH_TERMS, R, agree, model, table, thin

import recurrent as rc

TRIAL = weekly_trial()
TERMS = "trt + x | cluster(id)"


@pytest.mark.parametrize("name", MODELS)
def test_residuals_of_rows_are_rs(name):
    fit, r, _ = model(name)
    agree(thin(fit.residuals()), r["martingale"])
    agree(thin(fit.residuals(weighted=True)), r["weighted"])
    agree(thin(fit.residuals("deviance")), r["deviance"])


@pytest.mark.parametrize("kind", ["score", "schoenfeld", "scaledsch", "dfbeta", "dfbetas"])
@pytest.mark.parametrize("name", WITH_TERMS)
def test_residuals_of_coefficients_are_rs(name, kind):
    fit, r, _ = model(name)
    free = fit.params.notna().to_numpy()
    agree(thin(fit.residuals(kind))[:, free], np.array(r[kind], dtype=float)[:, free])


@pytest.mark.parametrize("name", WITH_TERMS)
def test_concordance_is_rs(name):
    fit, r, _ = model(name)
    agree(fit.concordance, r["concordance"])
    agree(fit.concordance_se, r["concordance_se"])


def test_a_model_without_terms():
    fit = model("null")[0]
    assert fit.concordance == 0.5
    assert fit.residuals("dfbeta").shape == (228, 0)
    assert fit.residuals("scaled_schoenfeld").shape == (165, 0)


@pytest.mark.parametrize("kind", ["martingale", "deviance", "score", "dfbeta"])
def test_shuffled_rows_with_a_repeated_index_and_missing_values(kind):
    data = TRIAL.assign(x=TRIAL["x"].mask(TRIAL.index % 11 == 0))
    order = np.random.default_rng(0).permutation(len(data))
    shuffled = data.iloc[order].set_axis(order % 5)
    plain, found = (rc.lwyy(EVENT + TERMS, d).residuals(kind) for d in (data, shuffled))
    assert plain.index.equals(data.dropna().index) and found.index.equals(shuffled.dropna().index)
    agree(found, plain.loc[order[order % 11 != 0]])


def fits():
    weights = rc.ipw(SWITCH + "marker | cluster(id)", TRIAL)
    return {
        "pwp": rc.pwp(EVENT + TERMS, TRIAL, timescale="gap", max_strata=3, by_event="trt"),
        "wlw": rc.wlw(EVENT + TERMS, TRIAL, max_events=3, by_event="trt"),
        "ghosh_lin": rc.ghosh_lin(STATUS + TERMS, TRIAL, terminal=2, censoring="~ x"),
        "ipw": rc.lwyy(EVENT + TERMS, TRIAL, weights=weights),
    }


@pytest.mark.parametrize("name", ["pwp", "wlw", "ghosh_lin", "ipw"])
def test_residuals_solve_the_estimating_equations(name):
    fit = pickle.loads(pickle.dumps(fits()[name]))
    for kind in ("martingale", "score", "schoenfeld"):
        assert np.abs(np.sum(fit.residuals(kind, weighted=True).to_numpy(), axis=0)).max() < 1e-5
    assert fit.residuals().index.is_monotonic_increasing and fit.residuals().index.is_unique
    if name in ("pwp", "wlw"):
        agree(fit.residuals("dfbeta", collapse=True), fit.influence)


def test_rows_after_an_intercurrent_event_are_left_out():
    weights = rc.ipw(SWITCH + "marker | cluster(id)", TRIAL)
    kept = TRIAL.assign(weight=weights.values)[weights.values > 0]
    found, known = rc.lwyy(EVENT + TERMS, TRIAL, weights=weights), rc.lwyy(EVENT + TERMS, kept, weights="weight")
    pd.testing.assert_frame_equal(found.residuals("dfbeta"), known.residuals("dfbeta"))
    agree(found.concordance, known.concordance)


def test_ghosh_lin_residuals_run_on_after_death():
    """Without censoring the dead keep a weight of 1, so this is LWYY with their last row stretched to the end."""
    last = ~TRIAL.duplicated("id", keep="last")
    data = TRIAL[TRIAL["id"].isin(TRIAL["id"][last & ((TRIAL["status"] == 2) | (TRIAL["stop"] == 12))])]
    stretched = data.assign(stop=data["stop"].mask(data["status"] == 2, 12))
    found, direct = rc.ghosh_lin(STATUS + TERMS, data, terminal=2), rc.lwyy(EVENT + TERMS, stretched, ties="breslow")
    for kind in ("martingale", "score", "schoenfeld"):
        agree(found.residuals(kind), direct.residuals(kind))
    with pytest.raises(rc.RecurrentError, match="not defined"):
        _ = found.concordance


def test_a_second_occurrence_counts_in_the_row_before():
    row = TRIAL[TRIAL["event"] == 1].head(1)
    fit = rc.lwyy(EVENT + TERMS, pd.concat([TRIAL, row.assign(start=row["stop"]).set_axis(["again"])]))
    assert "again" not in fit.residuals().index
    agree((fit.residuals() + fit.predict(kind="expected"))[row.index], [2])
    assert len(fit.residuals("schoenfeld")) == TRIAL["event"].sum() + 1


def test_concordance_does_not_depend_on_how_follow_up_is_split():
    agree(rc.lwyy(EVENT + TERMS, split_rows(TRIAL)).concordance, rc.lwyy(EVENT + TERMS, TRIAL).concordance)


@pytest.mark.parametrize("kind", ["response", "pearson", "deviance"])
def test_residuals_of_counts_are_glms(kind):
    formula, data = "Surv(tstart, tstop, status) ~ treat + age | cluster(id)", table("cgd")
    agree(thin(rc.poisson(formula, data).residuals(kind)), R["poisson"][kind])
    agree(thin(rc.negbin(formula, data, baseline="constant").residuals(kind)), R["negbin"][kind])


def test_weighted_pearson_residuals_sum_as_those_of_repeated_subjects():
    formula, data = "Surv(tstart, tstop, status) ~ treat + age | cluster(id)", table("cgd")
    twice = data["id"] % 2 == 0
    repeated = pd.concat([data, data[twice].assign(id=lambda d: -d["id"])])
    weighted = rc.poisson(formula, data, weights=1 + twice).residuals("pearson")
    agree((weighted**2).sum(), (rc.poisson(formula, repeated).residuals("pearson") ** 2).sum())


def test_residuals_at_a_fixed_time_solve_its_equation():
    residuals = rc.mean_regression(STATUS + TERMS, TRIAL, time=8, terminal=2).residuals()
    assert residuals.std() > 1 and abs(residuals @ TRIAL.groupby("id")["x"].first()) < 1e-6


def test_an_unknown_kind_is_refused():
    with pytest.raises(rc.RecurrentError, match="martingale"):
        model("efron")[0].residuals("pearson")
