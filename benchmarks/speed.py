"""Warm times: against peers, against our own `lwyy`, and as the data grow. Each function yields a table's rows."""

import importlib
from functools import partial

import numpy as np

import recurrent as rc

from . import dropout, hypothetical
from .calls import ARMS, BASELINE, CALLS, FOUR, NINE, RATE, weighted
from .timing import r_seconds, seconds, show
from .workloads import registry, survival, switching, trial

# Without the robust variance, which a bootstrap replicate does not need and which is quadratic in survival 3.5.
R_REPLICATE = f"""
    p <- fitted(glm(switch ~ {BASELINE} + marker, binomial, d)); q <- fitted(glm(switch ~ {BASELINE}, binomial, d))
    w <- ave((1 - q) / (1 - p), d$id, FUN = function(v) cumprod(c(1, v[-length(v)])))
    coxph(Surv(start, stop, event) ~ {BASELINE}, d, weights = w, robust = FALSE)"""
R_FRAILTY = f"coxph(Surv(start, stop, event) ~ trt + {NINE} + frailty(id), d, ties = 'breslow')"
R_RECREG = (
    f"recreg(Event(start, stop, status) ~ trt + {NINE} + cluster(id), d, cause = 1, death.code = 2, cens.code = 0)"
)
R_MEAN = """recurrentMarginal(phreg(Surv(start, stop, status == 1) ~ strata(trt) + cluster(id), d),
                              phreg(Surv(start, stop, status == 2) ~ strata(trt) + cluster(id), d))"""
R_AUGMENTED = f"""for (arm in split(d, d$trt))
    recurrentMarginalAIPCW(Event(start, stop, status) ~ cluster(id), arm, times = 3, augment.model = ~ Nt + {NINE})"""
R_ATE = f"""
    outcome <- coxph(Surv(time, status) ~ strata(trt) + {FOUR}, d, x = TRUE)
    censoring <- coxph(Surv(time, status == 0) ~ strata(trt) + {FOUR}, d, x = TRUE)
    ate(event = outcome, censor = censoring, treatment = glm(trt ~ {FOUR}, binomial, d), data = d, times = 25,
        estimator = "AIPTW,AIPCW", se = TRUE, verbose = FALSE)"""
PYPI, CGD = "PyPI survival, `coxph`", "Surv(tstart, tstop, status) ~ treat + age + cluster(id)"


def pypi_survival(data, formula=RATE):
    try:
        peer = importlib.import_module("survival.r")
    except ImportError:
        return None
    return seconds(lambda: peer.coxph(formula, data), least=2)


def peers():
    def row(call, data, ours, peer, theirs):
        compared = (
            ("not installed", "") if theirs is None else (show(theirs), f"{theirs / ours:.{int(theirs < 10 * ours)}f}x")
        )
        return call, data, show(ours), peer, *compared

    def ours(name, data):
        return seconds(partial(CALLS[name], data))

    yield "Call", "Data", "Time", "Peer", "Its time", "Faster by"
    for workload, n in ((registry, 250_000), (trial, 250_000), (trial, 2_500)):
        data = workload(n)
        yield row("`lwyy`", f"`{workload.__name__}({n})`", ours("lwyy", data), PYPI, pypi_survival(data))
    cgd = rc.datasets.load("cgd")
    yield row("`lwyy`", "cgd, 203 rows", seconds(partial(rc.lwyy, CGD, cgd)), PYPI, pypi_survival(cgd, CGD))
    frailty = r_seconds("survival", R_FRAILTY, data, repeats=1)
    for call, name in (("`coxph` with `frailty()`", "coxph, frailty"), ('`negbin(method="ml")`', "negbin, ml")):
        yield row(call, "`trial(2500)`", ours(name, data), "R survival, `frailty`", frailty)
    data = switching(2000)
    theirs = r_seconds("survival", R_REPLICATE, data)
    for estimator in (rc.lwyy, rc.negbin):
        replicate = seconds(partial(weighted(estimator, data).bootstrap, 20, seed=1, progress=False)) / 20
        yield row(
            f"A replicate of `{estimator.__name__}` + `ipw`",
            "`switching(2000)`",
            replicate,
            "R, 2 `glm` and `coxph`",
            theirs,
        )
    data = trial(10_000)
    for name, peer, code in (
        ("ghosh_lin", "R mets, `recreg`", R_RECREG),
        ("mcf", "R mets, `recurrentMarginal`", R_MEAN),
        ("aumcf", "R mets, `recurrentMarginal` (the curves alone)", R_MEAN),
        ("marginal_mean", "R mets, censoring augmentation alone", R_AUGMENTED),
    ):
        yield row(f"`{name}`", "`trial(10000)`", ours(name, data), peer, r_seconds("mets", code, data))
    data = survival(4000)
    theirs = r_seconds("riskRegression", R_ATE, data, setup="d$trt <- factor(d$trt)", repeats=1)
    yield row("`rmst`, doubly robust", "`survival(4000)`", ours("rmst", data), "R riskRegression, `ate`", theirs)


def first_rows(n):
    """Each subject's first outcome, as competing risks."""
    return trial(n).drop_duplicates("id")


def _against(call, words, time, unit, unit_time):
    return call, words, show(time), f"{time / unit_time:.{1 if time < 10 * unit_time else 0}f}", unit


def relative():
    yield "Call", "Data", "Time", "As many as", "Fits of"
    for workload, n, unit, calls in (
        (trial, 250_000, "lwyy", {f"`{name}`": name for name in ("pwp", "negbin", "ghosh_lin", "mcf", "aumcf")}),
        (trial, 25_000, "lwyy", {"`joint_frailty`": "joint_frailty", "`win_ratio`": "win_ratio"}),
        (registry, 25_000, "lwyy", {"`lwyy` with `factor(site)`": "lwyy, sites"}),
        (registry, 250_000, "lwyy", {"`lwyy` with `factor(site)`": "lwyy, sites"}),
        (first_rows, 100_000, "coxph", {"`fine_gray`": "fine_gray"}),
    ):
        data = workload(n)
        words = f"{n:,} subjects, a row each" if workload is first_rows else f"`{workload.__name__}({n})`"
        unit_time = seconds(partial(CALLS[unit], data))
        for call, name in calls.items():
            yield _against(call, words, seconds(partial(CALLS[name], data)), f"`{unit}`", unit_time)
    data = trial(50_000)
    fit, unit_time = CALLS["lwyy"](data), seconds(partial(CALLS["lwyy"], data))
    for call, task in {
        "`small_sample()`, by leverage": fit.small_sample,
        "`cumulative_residuals(100)`": partial(fit.cumulative_residuals, 100, progress=False),
        "`mcf().bands()`": lambda: rc.mcf(ARMS, data, terminal=2).bands(progress=False),
    }.items():
        yield _against(call, "`trial(50000)`", seconds(task), "`lwyy`", unit_time)
    data = dropout.trial(1)
    unit_time = seconds(partial(rc.negbin, dropout.FORMULA, data, baseline="constant"))
    impute = partial(rc.impute_dropout, dropout.FORMULA, data, arm="trt", planned=1, seed=1, progress=False)
    for call, task in {
        "`impute_dropout(n=1000)`": partial(impute, n=1000),
        "Its 15 by 15 tipping point, with `n=200`": lambda: impute(n=200).tipping_point(progress=False),
    }.items():
        yield _against(call, "300 subjects", seconds(task), "`negbin`", unit_time)


def tied(data):
    weekly = data.assign(start=np.ceil(data["start"] * 52), stop=np.ceil(data["stop"] * 52))
    return weekly[weekly["stop"] > weekly["start"]]


def scaling():
    yield "Call", "Subjects", "Time", "With ten times as many", "Growth"
    for call, name, n, workload in (
        ("`lwyy` on `trial`", "lwyy", 25_000, trial),
        ("`lwyy` on `registry`", "lwyy", 25_000, registry),
        ("`lwyy`, with times in whole weeks", "lwyy", 25_000, lambda n: tied(trial(n))),
        ("`lwyy`, with 10,000 strata", "lwyy, stratified", 25_000, lambda n: trial(n).eval("block = id % 10000")),
        ('`lwyy` with `ipw(model="cox")`', "ipw, cox", 5_000, trial),
        ("`coxph` with `frailty()`", "coxph, frailty", 2_500, trial),
        ("`ghosh_lin`", "ghosh_lin", 25_000, trial),
        ("`ghosh_lin`, with a Cox model of censoring", "ghosh_lin, cox", 5_000, trial),
        ("`fine_gray`", "fine_gray", 10_000, first_rows),
        ("`joint_frailty`", "joint_frailty", 5_000, trial),
        ("`win_ratio`", "win_ratio", 25_000, trial),
        ("`mcf`", "mcf", 25_000, trial),
        ("`aumcf` with `ipw`", "aumcf, ipw", 10_000, partial(hypothetical.trial, seed=1)),
        ("`marginal_mean`", "marginal_mean", 10_000, trial),
        ("`marginal_mean` with `propensity=`", "marginal_mean, propensity", 10_000, trial),
        ("`pseudo_regression`", "pseudo_regression", 10_000, trial),
        ("`rmst`, doubly robust", "rmst", 5_000, survival),
    ):
        small, large = (seconds(partial(CALLS[name], workload(size)), budget=2) for size in (n, 10 * n))
        yield call, f"{n:,}", show(small), show(large), f"{large / small:.1f}x"
