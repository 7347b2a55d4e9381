"""The advice in messages about mean counts and restricted means works when it is taken."""

import numpy as np
import pytest
from remedies import calls, error, follow, warning
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsClassifier
from support import STATUS, untied, weekly_trial

import recurrent as rc

pytestmark = pytest.mark.slow

DATA = weekly_trial(240)
LAST = DATA.groupby("id").tail(1)
ARMS = STATUS + "trt | cluster(id)"
DEATH = "Surv(stop, status == 2) ~ trt"
STRATA = STATUS + "trt + strata(s) | cluster(id)"
SHORT = DATA.assign(s=DATA["z"])[(DATA["z"] == 0) | (DATA["stop"] <= 6)]
APART = LAST.assign(z=(LAST["trt"] == 0) & (LAST["x"] > 0))
NEARLY = LAST.assign(z=LAST["x"] + 5 * LAST["trt"] * (LAST["id"] > 1))
SPARED = LAST.assign(status=LAST["status"] * (LAST["site"] > 0))
# Nearly everyone leaves after the third week, so that the few who stay stand in for many.
FEW_STAY = DATA[(DATA["id"] < 4) | (DATA["stop"] <= 3)]
EXTREME = DATA.assign(x=DATA["x"].mask(DATA["id"] == 0, 1e8))
WIDE = "~ n_events + x + z + w + marker + factor(site)"

mcf = calls(rc.mcf, ARMS, DATA, terminal=2)
aumcf = calls(rc.aumcf, ARMS, DATA, terminal=2, tau=8)
ghosh_lin = calls(rc.ghosh_lin, ARMS, DATA, terminal=2)
regression = calls(rc.mean_regression, ARMS, DATA, terminal=2, time=8)
marginal = calls(rc.marginal_mean, ARMS, DATA, terminal=2, time=8)
history = calls(rc.marginal_mean, ARMS, untied(weekly_trial(300)), terminal=2, time=11, history=WIDE)
rmst = calls(rc.rmst, DEATH, LAST, tau=8, n_boot=0, seed=1)
iptw = calls(rmst(), method="iptw_km", adjust="~ x")
on = calls(rc.rmst, tau=8, method="iptw_km", adjust="~ z")
forest = calls(rc.causal_survival_forest, DEATH, LAST, tau=8, adjust="~ x", learners=None, trees=100, folds=2, seed=1)

MEANS = [
    error(
        "belongs in adjust= or in a regression",
        aumcf(STATUS + "trt + x | cluster(id)"),
        aumcf(adjust="~ x"),
        ghosh_lin(STATUS + "trt + x | cluster(id)"),
    ),
    error("Use fewer times", aumcf(tau=np.linspace(1, 8, 600)), aumcf(tau=[4, 8])),
    error("a formula such as '~ age + sex'", aumcf(adjust=["x", "z"]), aumcf(adjust="~ x + z")),
    error("part of the outcome ... Remove it", aumcf(adjust="~ x + stop"), aumcf(adjust="~ x")),
    error("defines the arms ... Remove it", aumcf(adjust="~ x * trt"), aumcf(adjust="~ x")),
    warning(
        "false effect: remove it", aumcf(ARMS, DATA.eval("dose = trt * w"), adjust="~ x + dose"), aumcf(adjust="~ x")
    ),
    error("offset() has no meaning ... Remove it", aumcf(STATUS + "trt + offset(x) | cluster(id)"), aumcf()),
    error("put the variable in adjust=", marginal(STATUS + "trt + strata(z) | cluster(id)"), marginal(adjust="~ z")),
    error(
        "use a factor() term",
        regression(STATUS + "trt + strata(z) | cluster(id)"),
        regression(STATUS + "trt + factor(z) | cluster(id)"),
    ),
    error(
        "Use '~ trt + z' for a curve in each cell, or aumcf",
        mcf(STRATA, SHORT),
        mcf(STATUS + "trt + s | cluster(id)", SHORT),
        aumcf(STRATA, SHORT, tau=6),
    ),
    error(
        "Merge it with another",
        aumcf(STRATA, DATA.assign(s=DATA["z"].mask(DATA["id"] == 0, 2))),
        aumcf(STRATA, DATA.assign(s=DATA["z"])),
    ),
    warning(
        "Merge strata or lower tau", aumcf(STRATA, SHORT), aumcf(STRATA, SHORT.assign(s=0)), aumcf(STRATA, SHORT, tau=6)
    ),
    error("so it needs history=", marginal(debias=True), marginal(debias=True, history="~ n_events")),
    error(
        "it needs adjust=, and takes no history=",
        marginal(method="g_formula"),
        marginal(method="g_formula", adjust="~ x"),
    ),
    error(
        "Define it for every count",
        marginal(history="~ cut(n_events, c(-1, 0, 1))"),
        marginal(history="~ cut(n_events, c(-1, 0, Inf))"),
    ),
    warning(
        "in an arm. Use fewer", *(history(ARMS, untied(weekly_trial(24)), history=h) for h in (WIDE, "~ n_events"))
    ),
    warning("Use fewer, or an earlier time", history(), history(history="~ n_events"), history(time=4)),
    warning(
        "Use fewer predictors, or an earlier time",
        history(debias=True),
        history(debias=True, history="~ n_events"),
        history(debias=True, time=4),
    ),
    warning(
        "Look for extreme values in adjust=, or simplify it",
        marginal(ARMS, EXTREME, adjust="~ x + z"),
        marginal(adjust="~ x + z"),
        marginal(ARMS, EXTREME, adjust="~ z"),
    ),
    error(
        "Fit it once for each, or use ghosh_lin",
        regression(time=[4, 8]),
        regression(time=4),
        regression(time=8),
        ghosh_lin(),
    ),
    warning("Use an earlier time", regression(ARMS, FEW_STAY, time=11), regression(ARMS, FEW_STAY, time=3)),
    warning(
        "Use strata(), or fewer covariates",
        ghosh_lin(censoring="~ x + I(id < 8)", subset="stop <= 12 & (id < 8 | stop < 12)"),
        ghosh_lin(censoring="~ x + strata(id < 8)", subset="id < 8 | stop < 12"),
        ghosh_lin(censoring="~ x", subset="id < 8 | stop < 12"),
    ),
]
RESTRICTED_MEANS = [
    error(
        "Keep the rows up to each subject's first event, or see aumcf",
        rmst("Surv(start, stop, event) ~ trt | cluster(id)", DATA),
        rmst(
            "Surv(start, stop, event) ~ trt | cluster(id)", DATA[DATA.groupby("id")["event"].cumsum() == DATA["event"]]
        ),
        aumcf(),
    ),
    error("Count from entry, at 0", rmst("Surv(stop - 3 - 1e-12, status == 2) ~ trt", LAST[LAST["stop"] >= 3]), rmst()),
    error("rc.causal_survival_forest(...)", rmst(method="causal_survival_forest"), forest()),
    error("Make a call for each", forest(tau=[4, 8]), forest(tau=4), forest(tau=8)),
    error("n_boot must be 0, for no standard errors, or at least 2", rmst(n_boot=1), rmst(n_boot=0), rmst(n_boot=2)),
    warning("as 'aiptw_aipcw' has", rmst(adjust="~ x"), rmst(adjust="~ x", method="aiptw_aipcw")),
    error(
        "normalize=False is for 'iptw_bj' and 'aiptw_aipcw'",
        iptw(normalize=False),
        iptw(normalize=False, method="iptw_bj"),
        iptw(normalize=False, method="aiptw_aipcw"),
    ),
    error(
        "Give adjust='~ age + sex' for every model, or propensity= for this one; '~ 1' means none",
        iptw(adjust=None),
        iptw(),
        iptw(adjust=None, propensity="~ x"),
        iptw(adjust="~ 1"),
    ),
    error(
        "goes in learners={'propensity': ...}",
        iptw(propensity=LogisticRegression()),
        iptw(learners={"propensity": LogisticRegression()}, n_boot=2),
    ),
    error("a classifier with predict_proba", iptw(learners=3), iptw(learners=LogisticRegression(), n_boot=2)),
    error(
        "The keys of learners= are ... 'propensity'",
        iptw(learners={"trt": LogisticRegression()}),
        iptw(learners={"propensity": LogisticRegression()}, n_boot=2),
    ),
    error("(such as 0.05) ... (such as 20)", iptw(truncate=0.7), iptw(truncate=0.05), iptw(truncate=20)),
    error(
        "Use one whose fit has that argument, or drop weights=",
        iptw(learners=KNeighborsClassifier(40), weights="w"),
        iptw(learners=LogisticRegression(), weights="w", n_boot=2),
        iptw(learners=KNeighborsClassifier(40), n_boot=2),
    ),
    error(
        "Check its settings",
        iptw(learners=KNeighborsClassifier(10_000)),
        iptw(learners=KNeighborsClassifier(40), n_boot=2),
    ),
    error(
        "Use a smoother model, or bound the probabilities, as with truncate=0.01",
        iptw(learners=KNeighborsClassifier(1), folds=2),
        iptw(learners=KNeighborsClassifier(40), folds=2, n_boot=2),
        iptw(learners=KNeighborsClassifier(1), folds=2, truncate=0.01, n_boot=2),
    ),
    warning(
        "do not overlap there. Restrict the population",
        on(DEATH, APART),
        on(DEATH, APART, adjust="~ x", subset="x <= 0"),
    ),
    warning(
        "Merge levels, or simplify it",
        *(
            on(DEATH, SPARED, method="g_formula", adjust=text)
            for text in ("~ factor(site)", "~ factor(site %/% 4)", "~ x")
        ),
    ),
    warning(
        "restrict the population ... truncate=",
        on(DEATH, NEARLY),
        on(DEATH, NEARLY, subset="z > 1 & z < 4"),
        on(DEATH, NEARLY, truncate=0.1),
    ),
    warning(
        "lower tau",
        *(on(DEATH, FEW_STAY.groupby("id").tail(1), method="ipcw_km", adjust="~ 1", tau=tau) for tau in (11, 3)),
    ),
    warning(
        "Look for extreme weights",
        *(
            on(DEATH, NEARLY, method="iptw_bj", normalize=False, tau=4, subset=rows)
            for rows in (None, "id > 1 & z > 1 & z < 4")
        ),
    ),
    warning(
        "Use Cox and logistic models (learners=None)",
        *(
            on(DEATH, LAST.head(60), adjust="~ x", learners=choice, n_boot=0, folds=2, seed=1)
            for choice in ("forest", None)
        ),
    ),
    error(
        "'aiptw_aipcw' has both kinds",
        lambda: rmst()().plot_diagnostics(),
        lambda: iptw(method="aiptw_aipcw")().plot_diagnostics(),
    ),
    error("beyond tau. The largest allowed is 8", lambda: rmst()().at(9), lambda: rmst()().at(8)),
    error("count from each subject's entry", rmst("Surv(stop - 6, status == 2) ~ trt"), rmst()),
    error("See `curves`", lambda: rmst()().at(np.linspace(1, 8, 600)), lambda: rmst()().curves),
]


@pytest.mark.parametrize("case", MEANS + RESTRICTED_MEANS)
def test_the_remedy_works(case):
    follow(case)
