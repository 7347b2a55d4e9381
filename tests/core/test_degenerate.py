"""Degenerate tables give an answer, or an error or warning of the package's own: never a crash or a silent NaN."""

import contextlib
import warnings

import numpy as np
import pandas as pd
import pytest
from calls import ARMS, CALLS
from support import EVENT, STATUS, SWITCH, weekly_trial

import recurrent as rc

DATA = weekly_trial(30)
FIRST_EVENT = DATA.index == DATA.index[DATA["event"] == 1][0]
LAST = DATA["id"] != DATA["id"].shift(-1)


def with_events(mask):
    return DATA.assign(event=1 * mask, status=1 * mask)


TABLES = {
    "no rows": DATA.iloc[:0],
    "one row": DATA.iloc[:1].assign(event=1, status=1, stop=9.0),
    "one subject": DATA[DATA["id"] == DATA.loc[FIRST_EVENT, "id"].item()],
    "two subjects": with_events(DATA["stop"] % 3 == DATA["id"]).query("id < 2"),
    "one event": with_events(FIRST_EVENT),
    "no events": with_events(DATA["stop"] < 0),
    "events only late": with_events(DATA["stop"] > 10),
    "every row an event": with_events(DATA["stop"] > 0),
    "an arm without events": with_events((DATA["event"] == 1) & (DATA["trt"] == 1)),
    "an empty arm": DATA.assign(trt=pd.Categorical(DATA["trt"]))[DATA["trt"] == 0],
    "an arm of one": DATA.assign(trt=1 * (DATA["id"] == 3)),
    "an arm that is missing": DATA.assign(x=DATA["x"].where(DATA["trt"] == 0)),
    "all times tied": DATA[LAST].assign(start=0.0, stop=8.0, event=lambda d: d["z"], status=lambda d: d["id"] % 3),
    "all times zero": DATA[LAST].assign(start=0.0, stop=0.0, event=1, status=1),
    "everyone dies": DATA.assign(status=DATA["status"].where(~LAST, 2)),
    "everyone switches at once": DATA.assign(switch=1),
    "constant covariates": DATA.assign(x=0.1, marker=0.0, z=1),
    "a covariate that is the event": DATA.assign(marker=DATA["event"], x=DATA.groupby("id")["event"].transform("max")),
    "huge covariates": DATA.assign(x=DATA["x"] * 1e300, marker=DATA["marker"] * 1e200),
    "tiny covariates": DATA.assign(x=DATA["x"] * 1e-300, marker=DATA["marker"] * 1e-200),
    "an outlier": DATA.assign(x=DATA["x"].where(DATA["id"] != 2, 1e12), marker=DATA["marker"].where(~FIRST_EVENT, 1e6)),
    "huge times": DATA.assign(start=DATA["start"] * 1e300, stop=DATA["stop"] * 1e300),
    "tiny times": DATA.assign(start=DATA["start"] * 1e-300, stop=DATA["stop"] * 1e-300),
    "negative times": DATA.assign(start=DATA["start"] - 3, stop=DATA["stop"] - 3),
}


def curves(data):
    fit = rc.mcf(ARMS, data, terminal=2)
    fit.tidy(), fit.bands(n=100), fit.test(), fit.difference(band=True, n=100)
    return fit


def after(estimator, *steps):
    """A fit, once each step after it has given finite numbers or a clear error."""

    def call(data):
        fit = estimator(EVENT + "trt + x | cluster(id)", data)
        for step in steps if fit.converged and fit.bse.notna().all() else ():
            with contextlib.suppress(rc.RecurrentError):
                assert not np.isnan(np.asarray(step(fit, data), dtype=float)).any()
        return fit

    return call


PREDICTIONS = (
    lambda fit, data: fit.predict(),
    lambda fit, data: fit.predict(kind="expected"),
    lambda fit, data: fit.predict_mean(data.head(2), times=5),
    lambda fit, data: fit.baseline(),
    lambda fit, data: fit.residuals("deviance"),
    lambda fit, data: fit.term_effects(data)["estimate"],
    lambda fit, data: rc.compare(fit, fit).tidy()["estimate"],
)
CHECKS = (
    lambda fit, data: fit.residuals("dfbeta"),
    lambda fit, data: fit.residuals("scaled_schoenfeld"),
    lambda fit, data: fit.predict_survival(data.head(2), times=5)["estimate"],
    lambda fit, data: fit.cumulative_residuals(20).table["p_value"],
    lambda fit, data: fit.concordance,
    lambda fit, data: fit.concordance_se,
)


def rebuilt(data):
    records = data.loc[(data["status"] > 0) | (data["id"] != data["id"].shift(-1)), ["id", "stop", "status"]]
    rows = rc.counting_process(records, id="id", time="stop", status="status", terminal=2)
    rows = rc.surv_split(STATUS + "id", rows, cut=[2.5, 6], censored=0)
    base = rc.tmerge(last_rows(rows)[["id"]], last_rows(rows), id="id", tstop="stop")
    merged = rc.tmerge(base, data, id="id", marker=rc.tdc("start", "marker"), event=rc.event("stop", "event"))
    return rc.survcheck("Surv(tstart, tstop, event) ~ 1 | cluster(id)", merged)


def last_rows(data):
    return data.groupby("id").tail(1)


PUBLIC = CALLS | {
    "mcf": curves,
    "after coxph": after(rc.coxph, *PREDICTIONS, *CHECKS),
    "after negbin": after(rc.negbin, *PREDICTIONS),
    "after poisson": after(rc.poisson, *PREDICTIONS),
    "builders": rebuilt,
    "ipw": lambda data: rc.ipw(SWITCH + "x + marker | cluster(id)", data),
    "ipw cox": lambda data: rc.ipw(SWITCH + "x + marker | cluster(id)", data, model="cox"),
    "bootstrap": lambda data: rc.negbin(EVENT + "x | cluster(id)", data).bootstrap(6, seed=1),
    "permutation": lambda data: rc.aumcf(ARMS, data, terminal=2, tau=8).permutation_test(5, seed=1),
    "survfit": lambda data: rc.survfit("Surv(stop, status == 2) ~ trt", last_rows(data)),
    "survdiff": lambda data: rc.survdiff("Surv(stop, status == 2) ~ trt", last_rows(data)),
    "survcheck": lambda data: rc.survcheck(ARMS, data),
    "cox_zph": lambda data: rc.cox_zph(rc.coxph(EVENT + "trt + x", data)),
    "anova": lambda data: rc.anova(rc.coxph(EVENT + "trt + x", data)),
}


def check(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        warnings.simplefilter("always", rc.RecurrentWarning)
        try:
            result = call()
            table, text = result.tidy(), str(result.summary()) + repr(result) + result.to_html() + result.to_latex()
        except rc.RecurrentError as error:
            assert len(str(error)) > 15
            return
    numbers = table.filter(["estimate", "std_error"]) if "estimate" in table else table.filter(["statistic"]).tail(1)
    if "n_risk" in table:  # a survival curve that has reached 0 has no standard error, as in R
        numbers = numbers[table["estimate"] > 0]
    assert caught or np.isfinite(numbers.to_numpy(dtype=float)).all(), text


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize("name", PUBLIC)
def test_a_degenerate_table(name, table):
    check(lambda: PUBLIC[name](TABLES[table]))


WEIGHTS = {
    "all zero": 0.0 * DATA["w"],
    "zero in an arm": DATA["w"] * DATA["trt"],
    "zero for most": DATA["w"] * (DATA["id"] < 3),
    "zero for those followed longest": DATA["w"] * (DATA.groupby("id")["stop"].transform("max") < 10),
    "huge": DATA["w"] * 1e60,
    "tiny": DATA["w"] * 1e-60,
    "beyond floats": DATA["w"] * 1e300,
    "one dominant": DATA["w"].where(DATA["id"] != 2, 1e15),
}


@pytest.mark.parametrize("weights", WEIGHTS)
@pytest.mark.parametrize("name", [name for name in CALLS if "ipw" not in name])
def test_degenerate_weights(name, weights):
    check(lambda: CALLS[name](DATA.assign(w=WEIGHTS[weights]), weights="w"))
