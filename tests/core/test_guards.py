"""Natural mistakes: each draws its warning, which the result repeats, and the remedy gives the sound result."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import EVENT, STATUS

import recurrent as rc

DATA = rc.simulate.trial(
    400, rate=0.6, rate_ratio=0.7, frailty=0.5, dropout=0.1, death_rate=0.1, effects={"x": 0.3}, seed=1
)
DATA = DATA.assign(
    total=DATA.groupby("id")["event"].transform("sum"),
    enum=DATA.groupby("id").cumcount() + 1,
    arm=np.where(DATA["trt"] == 1, "active", "placebo"),
)
FIRST = DATA.groupby("id").head(1).reset_index(drop=True)
RATE, ARMS, TIME = EVENT + "trt | cluster(id)", STATUS + "trt | cluster(id)", "Surv(stop, event) ~ trt"
CGD, CGD_RATE = rc.datasets.load("cgd"), "Surv(tstart, tstop, status) ~ treat | cluster(id)"
COHORT = rc.datasets.load("rotterdam").assign(i=lambda d: d.index)
CUT = np.where(DATA["trt"] == 1, np.random.default_rng(1).exponential(2, 401)[DATA["id"]], np.inf)
LEAVING = DATA.assign(status=DATA["status"].where(DATA["stop"] <= CUT, 0), stop=np.minimum(DATA["stop"], CUT))
LEAVING = LEAVING[LEAVING["start"] < CUT]
VISITS = pd.DataFrame({"id": np.repeat(np.arange(1500), 8), "start": np.tile(np.arange(8), 1500)})
VISITS = VISITS.assign(stop=VISITS["start"] + 1, trt=VISITS["id"] % 2)
VISITS["event"] = (np.random.default_rng(1).random(len(VISITS)) < 0.4 * 0.7 ** VISITS["trt"]).astype(int)
ADTTE = pd.concat([FIRST.assign(PARAMCD="FIRST"), FIRST.assign(PARAMCD="OTHER", stop=FIRST["stop"] * 2)])

lwyy, coxph = partial(rc.lwyy, RATE), partial(rc.coxph, TIME)
marginal = partial(rc.marginal_mean, ARMS, terminal=2, time=2)
confounded = {"data": COHORT, "adjust": "~ age + nodes"}
propensities = {"propensity": "~ age + nodes", "subset": "age > 50"}


def rebuilt():
    subjects = DATA.groupby("id", as_index=False).agg(end=("stop", "max"), trt=("trt", "first"))
    events = DATA.loc[DATA["event"] == 1, ["id", "stop"]].rename(columns={"stop": "at"})
    return rc.lwyy(ARMS, rc.counting_process(events, id="id", time="at", subjects=subjects, end="end"))


def cut_first():
    rows = rc.surv_split(EVENT + "trt + id", DATA, cut=[1])
    return rc.lwyy(RATE, rows, subset="stop <= 1")


# The mistake, words of its warning, its remedy, and whether that must equal the plain fit of RATE or TIME.
MISTAKES = {
    "event rows only": (lambda: lwyy(DATA[DATA["event"] == 1]), "ends at a subject's last event", rebuilt, RATE),
    "subjects with events only": (lambda: lwyy(DATA, subset="total > 0"), "Every subject has an event", rebuilt, RATE),
    "first events only": (lambda: coxph(FIRST[FIRST["event"] == 1]), "Nobody is censored", lambda: coxph(FIRST), TIME),
    "blank for censored": (
        lambda: lwyy(DATA.assign(event=DATA["event"].replace(0, np.nan))),
        r"'event' is missing.*fillna\(0\)",
        lambda: lwyy(DATA.assign(event=DATA["event"].replace(0, np.nan).fillna(0))),
        RATE,
    ),
    "the arm of the events table": (
        lambda: lwyy(DATA.assign(trt=DATA["trt"].where(DATA["total"] > 0))),
        "'trt' is missing for them",
        rebuilt,
        RATE,
    ),
    "subset on the stop": (lambda: lwyy(DATA, subset="x > -9 & stop <= 1"), "`stop <= 1`.*surv_split", cut_first, None),
    "mask on the stop": (lambda: lwyy(DATA, subset=DATA["stop"] <= 1), "smallest 'stop'", cut_first, None),
    "subset on the status": (
        lambda: rc.lwyy(ARMS, DATA, subset="status != 2"),
        "say in Surv",
        lambda: rc.lwyy(EVENT.replace("event", "status == 1") + "trt | cluster(id)", DATA),
        RATE,
    ),
    "deaths as events": (
        lambda: rc.lwyy(ARMS, DATA[DATA["status"] > 0]),
        "status == 1",
        lambda: rc.lwyy("Surv(start, stop, status == 1) ~ trt | cluster(id)", DATA),
        RATE,
    ),
    "deaths as events in mcf": (
        lambda: rc.mcf(ARMS, DATA[DATA["status"] > 0]),
        "terminal=2",
        lambda: rc.mcf(ARMS, DATA, terminal=2),
        None,
    ),
    "the row's length": (
        lambda: rc.lwyy(EVENT + "trt + I(stop - start) | cluster(id)", DATA),
        "'stop' is part",
        lambda: lwyy(DATA),
        RATE,
    ),
    "the length by another name": (
        lambda: rc.lwyy(EVENT + "trt + gap | cluster(id)", DATA.assign(gap=np.log(DATA["stop"] - DATA["start"]))),
        "'gap' is.*row's length",
        lambda: lwyy(DATA),
        RATE,
    ),
    "strata of the total": (
        lambda: rc.lwyy(EVENT + "trt + strata(total) | cluster(id)", DATA),
        "total of events",
        lambda: lwyy(DATA),
        RATE,
    ),
    "an offset of time": (
        lambda: rc.lwyy(EVENT + "trt + offset(log(stop - start)) | cluster(id)", DATA),
        "twice",
        lambda: lwyy(DATA),
        RATE,
    ),
    "the total in adjust": (lambda: marginal(DATA, adjust="~ total"), "'total'", lambda: marginal(DATA), None),
    "the event in history": (lambda: marginal(DATA, history="~ event"), "'event'", lambda: marginal(DATA), None),
    "aumcf on confounded arms": (
        lambda: rc.aumcf("Surv(time, status) ~ trt | cluster(i)", tau=2500, terminal=1, **confounded),
        "randomised.*propensity=",
        lambda: rc.aumcf("Surv(time, status) ~ trt | cluster(i)", tau=2500, terminal=1, **confounded, **propensities),
        None,
    ),
    "augmentation on confounded arms": (
        lambda: rc.marginal_mean("Surv(time, status) ~ trt | cluster(i)", time=2500, terminal=1, **confounded),
        "randomised.*propensity=",
        lambda: rc.marginal_mean(
            "Surv(time, status) ~ trt | cluster(i)", time=2500, terminal=1, **confounded, **propensities
        ),
        None,
    ),
    "bj on confounded arms": (
        lambda: rc.rmst("Surv(time, status) ~ trt", tau=2500, method="bj", **confounded),
        "method='aiptw_aipcw'",
        lambda: rc.rmst("Surv(time, status) ~ trt", tau=2500, method="aiptw_aipcw", truncate=0.05, **confounded),
        None,
    ),
    "pooled censoring at a time": (
        lambda: rc.mean_regression(ARMS, LEAVING, terminal=2, time=2),
        r"censoring='~ strata\(trt\)'",
        lambda: rc.mean_regression(ARMS, LEAVING, terminal=2, time=2, censoring="~ strata(trt)"),
        None,
    ),
    "pooled censoring in ghosh_lin": (
        lambda: rc.ghosh_lin(ARMS, LEAVING, terminal=2, censoring="~ x"),
        r"censoring='~ x \+ strata\(trt\)'",
        lambda: rc.ghosh_lin(ARMS, LEAVING, terminal=2, censoring="~ x + strata(trt)"),
        None,
    ),
    "death not terminal": (
        lambda: rc.mcf(ARMS, DATA, event=[1, 2]),
        "terminal=",
        lambda: rc.mcf(ARMS, DATA, event=[1, 2], terminal=2),
        None,
    ),
    "efron on visits": (lambda: lwyy(VISITS), "ties='breslow'", lambda: lwyy(VISITS, ties="breslow"), None),
    "three clusters": (
        lambda: rc.lwyy(EVENT + "trt | cluster(site)", DATA.assign(site=DATA["id"] % 3), id="id"),
        "only 3 clusters",
        lambda: rc.lwyy(EVENT + "trt + strata(site) | cluster(id)", DATA.assign(site=DATA["id"] % 3)),
        None,
    ),
    "wlw by number": (
        lambda: rc.wlw(EVENT + "trt + strata(enum) | cluster(id)", DATA),
        "max_events=",
        lambda: rc.wlw(RATE, DATA, max_events=3),
        None,
    ),
    "pwp by number": (
        lambda: rc.pwp(EVENT + "trt + strata(enum) | cluster(id)", DATA),
        "max_strata=",
        lambda: rc.pwp(RATE, DATA, max_strata=3),
        None,
    ),
    "cluster unused": (lambda: rc.coxph(RATE, DATA, robust=False), "no effect", lambda: rc.coxph(RATE, DATA), RATE),
    "CNSR as the status": (
        lambda: rc.coxph("Surv(stop, CNSR) ~ trt", FIRST.assign(CNSR=1 - FIRST["event"])),
        "CNSR == 0",
        lambda: rc.coxph("Surv(stop, CNSR == 0) ~ trt", FIRST.assign(CNSR=1 - FIRST["event"])),
        TIME,
    ),
    "several endpoints": (
        lambda: coxph(ADTTE),
        'PARAMCD == "FIRST"',
        lambda: coxph(ADTTE, subset='PARAMCD == "FIRST"'),
        TIME,
    ),
    "a misspelt label": (
        lambda: lwyy(DATA, subset='arm != "Active"'),
        "never equals 'Active'",
        lambda: lwyy(DATA, subset="arm %in% c('active', 'placebo')"),
        RATE,
    ),
    "labels and a number": (
        lambda: rc.coxph(
            "Surv(stop, what != 0) ~ trt", FIRST.assign(what=FIRST["event"].map({0: "none", 1: "relapse"}))
        ),
        "never equals 0: it holds the labels 'none', 'relapse'",
        lambda: rc.coxph(
            "Surv(stop, what != 'none') ~ trt", FIRST.assign(what=FIRST["event"].map({0: "none", 1: "relapse"}))
        ),
        TIME,
    ),
    "numbers and a label": (
        lambda: lwyy(DATA, subset='trt != "placebo"'),
        "holds numbers",
        lambda: lwyy(DATA, subset="trt != 2"),
        RATE,
    ),
    "a flag as strata": (
        lambda: rc.lwyy(EVENT + "trt + strata(FL) | cluster(id)", DATA.assign(FL=np.where(DATA["x"] > 0, "Y", ""))),
        r'I\(FL == "Y"\)',
        lambda: rc.lwyy(
            EVENT + 'trt + strata(I(FL == "Y")) | cluster(id)', DATA.assign(FL=np.where(DATA["x"] > 0, "Y", ""))
        ),
        None,
    ),
    "CNSR == 1": (
        lambda: rc.coxph("Surv(stop, CNSR == 1) ~ trt", FIRST.assign(CNSR=1 - FIRST["event"])),
        "CNSR == 0",
        lambda: rc.coxph("Surv(stop, CNSR == 0) ~ trt", FIRST.assign(CNSR=1 - FIRST["event"])),
        TIME,
    ),
    "a status in Surv_CNSR": (
        lambda: rc.coxph("Surv_CNSR(stop, event) ~ trt", FIRST),
        "write Surv",
        lambda: coxph(FIRST),
        TIME,
    ),
    "a mask on the status": (
        lambda: coxph(FIRST, subset=FIRST["event"] == 1),
        "every censored row",
        lambda: coxph(FIRST),
        TIME,
    ),
    "survivors only": (
        lambda: marginal(DATA, subset=DATA.groupby("id")["status"].transform("max") < 2),
        "those who die",
        lambda: marginal(DATA),
        None,
    ),
    "overdispersed counts without their zeros": (
        lambda: rc.lwyy(CGD_RATE, CGD[CGD.groupby("id")["status"].transform("sum") > 0]),
        "Every subject has an event",
        lambda: rc.lwyy(CGD_RATE, CGD),
        None,
    ),
    "the outcome as the switch": (
        lambda: lwyy(DATA, weights=rc.ipw(RATE, DATA, model="cox", truncate=2)),
        "both the outcome",
        lambda: lwyy(DATA, weights=rc.ipw("Surv(start, stop, status == 2) ~ x | cluster(id)", DATA, model="cox")),
        None,
    ),
    "one label of several misspelt": (
        lambda: lwyy(DATA, subset="arm %in% c('active', 'Placebo') | x > 0"),
        "never equals 'Placebo'",
        lambda: lwyy(DATA, subset="arm %in% c('active', 'placebo') | x > 0"),
        RATE,
    ),
    "T out of reach": (
        lambda: rc.lwyy(EVENT + "I(x > T) | cluster(id)", DATA),
        "T is R's TRUE",
        lambda: rc.lwyy(EVENT + "I(x > 1) | cluster(id)", DATA),
        None,
    ),
}


@pytest.mark.parametrize("name", MISTAKES)
def test_a_mistake_is_flagged_and_its_remedy_works(name):
    mistake, words, remedy, same_as = MISTAKES[name]
    with pytest.warns(rc.RecurrentWarning) as said:
        result = mistake()
    message = next(str(w.message) for w in said if pd.Series([str(w.message)]).str.contains(words).item())
    for shown in (result, result.summary()):
        assert "".join(message.split()) in "".join(repr(shown).split())
    mended = remedy()
    assert np.isfinite(mended.tidy()["estimate"]).all()
    if same_as:
        plain = lwyy(DATA) if same_as == RATE else coxph(FIRST)
        assert_allclose([mended.params, mended.bse], [plain.params, plain.bse])


@pytest.mark.parametrize(
    "call",
    [
        lambda: coxph(FIRST, subset="stop > 0.2"),
        lambda: lwyy(DATA, subset="stop > start & !is.na(event)"),
        lambda: rc.lwyy(EVENT + "trt + enum + I(start > 1) | cluster(id)", DATA),
        lambda: rc.poisson(EVENT + "trt + stop | cluster(id)", VISITS),
        lambda: rc.poisson(EVENT + "trt + week | cluster(id)", VISITS.assign(week=VISITS["stop"])),
        lambda: rc.lwyy(RATE, DATA[DATA["enum"] <= 3]),
        lambda: coxph(FIRST.assign(event=1)),
        lambda: rc.coxph("Surv(stop - start, event) ~ trt + start | cluster(id)", DATA, subset="start > 0"),
        lambda: rc.mcf("Surv(stop, CNSR) ~ 1", FIRST.assign(CNSR=1 - FIRST["event"]), event=0, censored=1),
    ],
)
def test_a_sound_call_is_quiet(call):
    assert "Warning" not in repr(call())


def test_a_level_given_for_alpha():
    fit = lwyy(DATA)
    with pytest.warns(rc.RecurrentWarning, match="For a 95% one, give alpha=0.05"):
        fit.conf_int(0.95)
    assert_allclose(fit.conf_int(alpha=0.05)[1], fit.params + 1.959964 * fit.bse, rtol=1e-6)


@pytest.mark.parametrize("call", [lwyy, partial(rc.mcf, RATE), partial(rc.aumcf, RATE, tau=1)])
def test_the_short_print_counts_dropped_rows(call):
    assert "Dropped" not in repr(call(DATA))
    lost = DATA.assign(trt=DATA["trt"].where(DATA["id"] != 1))
    assert f"{(DATA['id'] == 1).sum()} row" in repr(call(lost)).split("Dropped:")[1]


def test_the_censored_count_in_the_effective_size():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"t": rng.exponential(size=400), "d": rng.random(400) < 0.1, "a": np.arange(400) % 2})
    with pytest.warns(rc.RecurrentWarning, match="of 200 subjects"):
        rc.rmst("Surv(t, d) ~ a", data, tau=2.5, method="iptw_ipcw_km", adjust="~ 1")


def test_advice_never_says_which_code_is_the_event():
    data = FIRST.assign(s=FIRST["event"].map({0: "Alive", 1: "Dead"}), CNSR=FIRST["status"].map({1: 0, 0: 1, 2: 2}))
    with pytest.raises(rc.RecurrentError, match=r's == "<label>"'):
        rc.coxph("Surv(stop, s) ~ trt", data)
    with pytest.raises(rc.RecurrentError, match=r"CNSR == 0\), or Surv_CNSR"):
        rc.coxph("Surv(stop, CNSR) ~ trt", data)
    with pytest.raises(rc.RecurrentError, match=r"with event=, terminal= and censored=\.$"):
        rc.mcf("Surv(stop, s) ~ trt", data)
    for response in ('Surv(stop, s == "Dead")', "Surv(stop, CNSR == 0)", "Surv_CNSR(stop)"):
        assert_allclose(rc.coxph(f"{response} ~ trt", data).params, coxph(FIRST).params)
    declared = rc.mcf("Surv(stop, s) ~ trt", data, event="Dead", censored="Alive")
    assert_allclose(declared.tidy()["estimate"], rc.mcf(TIME, data).tidy()["estimate"])


def test_blank_text_can_be_declared_as_censored():
    text = DATA.assign(status=DATA["status"].map({0: "", 1: "flare", 2: "death"}))
    found = rc.mcf(ARMS, text, event="flare", terminal="death", censored="").at(2)
    assert_allclose(found["estimate"], rc.mcf(ARMS, DATA, terminal=2).at(2)["estimate"])


def test_rows_already_stacked_are_sent_to_coxph():
    gaps = DATA.assign(gap=DATA["stop"] - DATA["start"])
    with pytest.raises(rc.RecurrentError, match="use coxph with strata"):
        rc.pwp("Surv(gap, event) ~ trt | cluster(id)", gaps, timescale="gap")
    stacked = rc.coxph("Surv(gap, event) ~ trt + strata(enum) | cluster(id)", gaps)
    assert_allclose(stacked.params, rc.pwp(RATE, DATA, timescale="gap").params)


@pytest.mark.parametrize(
    ("response", "words"), [("Surv(event, stop)", r"Surv\(time, status\)"), ("Surv(stop, CNSR(1))", "Surv_CNSR")]
)
def test_a_response_in_another_order_or_language(response, words):
    with pytest.raises(rc.RecurrentError, match=words):
        rc.coxph(f"{response} ~ trt", FIRST)


def test_a_generator_that_ignores_its_seed():
    with pytest.warns(rc.RecurrentWarning, match="first two trials are the same"):
        rc.simulate.study(lambda rng: rc.simulate.trial(50, seed=1), lwyy, n_sims=2)
    study = rc.simulate.study(lambda rng: rc.simulate.trial(50, seed=rng), lwyy, n_sims=2, seed=1)
    assert study.estimates["estimate"].nunique() == 2
