"""Warm times: against peers, against our own `lwyy`, and as the data grow. Each function yields a table's rows."""

import importlib
from functools import partial

import numpy as np

import recurrent as rc

from .calls import BASELINE, CALLS, FOUR, NINE, RATE, weighted
from .timing import r_seconds, seconds, show
from .workloads import survival, switching, trial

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


def pypi_survival(data):
    try:
        peer = importlib.import_module("survival.r")
    except ImportError:
        return None
    return seconds(lambda: peer.coxph(RATE, data), least=2)


def peers():
    def row(call, data, ours, peer, theirs):
        compared = ("not installed", "") if theirs is None else (show(theirs), f"{theirs / ours:.0f}x")
        return call, data, show(ours), peer, *compared

    def ours(name, data):
        return seconds(partial(CALLS[name], data))

    yield "Call", "Data", "Time", "Peer", "Its time", "Faster by"
    for n in (250_000, 2_500):
        data = trial(n)
        yield row("`lwyy`", f"`trial({n})`", ours("lwyy", data), "PyPI survival, `coxph`", pypi_survival(data))
    frailty = r_seconds("survival", R_FRAILTY, data, repeats=1)
    yield row('`negbin(method="ml")`', "`trial(2500)`", ours("negbin, ml", data), "R survival, `frailty`", frailty)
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


def relative():
    data = trial(250_000)
    design = np.asfortranarray(data[["trt", *NINE.split(" + ")]], dtype=float)
    lwyy, one_pass = seconds(partial(CALLS["lwyy"], data)), seconds(lambda: np.einsum("ij->", design))
    yield "Call on `trial(250000)`", "Time", "Times `lwyy`", "Passes over the design matrix"
    for name in ("lwyy", "pwp", "negbin", "ghosh_lin", "mcf", "aumcf"):
        time = lwyy if name == "lwyy" else seconds(partial(CALLS[name], data))
        yield f"`{name}`", show(time), f"{time / lwyy:.2f}", f"{time / one_pass:.0f}"


def tied(data):
    weekly = data.assign(start=np.ceil(data["start"] * 52), stop=np.ceil(data["stop"] * 52))
    return weekly[weekly["stop"] > weekly["start"]]


def scaling():
    rng = np.random.default_rng(1)
    yield "Call", "Data", "Subjects", "Time", "With ten times as many", "Growth"
    for name, words, n, reshape in (
        ("lwyy", "as generated", 25_000, lambda data: data),
        ("lwyy", "times rounded to weeks", 25_000, tied),
        ("lwyy, stratified", "10,000 strata", 25_000, lambda data: data.assign(block=data["id"] % 10_000)),
        ("lwyy", "rows shuffled", 25_000, lambda data: data.sample(frac=1, random_state=rng)),
        (
            "lwyy",
            "a covariate that changes on every row",
            25_000,
            lambda data: data.assign(x9=rng.normal(size=len(data))),
        ),
        ("ghosh_lin", "as generated", 25_000, lambda data: data),
        ("mcf", "as generated", 25_000, lambda data: data),
        ("marginal_mean", "as generated", 10_000, lambda data: data),
    ):
        small, large = (seconds(partial(CALLS[name], reshape(trial(size)))) for size in (n, 10 * n))
        yield f"`{name.split(',')[0]}`", words, f"{n:,}", show(small), show(large), f"{large / small:.1f}x"
