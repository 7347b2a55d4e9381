"""The calls that are timed, each from data frame to standard errors."""

import recurrent as rc

NINE = " + ".join(f"x{j}" for j in range(1, 10))
RATE = f"Surv(start, stop, event) ~ trt + {NINE} + cluster(id)"
ARMS = "Surv(start, stop, status) ~ trt + cluster(id)"
MEANS, FIRST = RATE.replace("event", "status"), f"Surv(stop, status) ~ trt + {NINE}"
SWITCHED = {"event": 1, "censored": [0, 3]}
FOUR = "x1 + x2 + x3 + x4"
BASELINE = "trt + sex + age + history"

CALLS = {
    "lwyy": lambda data: rc.lwyy(RATE, data),
    "lwyy, stratified": lambda data: rc.lwyy(RATE + " + strata(block)", data),
    "lwyy, sites": lambda data: rc.lwyy(RATE + " + factor(site)", data),
    "coxph": lambda data: rc.coxph(FIRST.replace("status", "status == 1"), data),
    "coxph, frailty": lambda data: rc.coxph(RATE.replace("cluster", "frailty"), data, ties="breslow"),
    "fine_gray": lambda data: rc.fine_gray(FIRST, data, event=1),
    "joint_frailty": lambda data: rc.joint_frailty(MEANS, data, terminal=2),
    "win_ratio": lambda data: rc.win_ratio(ARMS, data, terminal=2),
    "pwp": lambda data: rc.pwp(RATE, data, max_strata=4),
    "negbin": lambda data: rc.negbin(RATE, data),
    "negbin, ml": lambda data: rc.negbin(RATE, data, method="ml"),
    "ghosh_lin": lambda data: rc.ghosh_lin(MEANS, data, terminal=2),
    "ghosh_lin, cox": lambda data: rc.ghosh_lin(MEANS, data, terminal=2, censoring=FOUR),
    "ipw, cox": lambda data: rc.lwyy(RATE, data, weights=cox_weights(data)),
    "aumcf, ipw": lambda data: rc.aumcf(ARMS, data, terminal=2, tau=5, weights=marker_weights(data), **SWITCHED),
    "marginal_mean, propensity": lambda data: rc.marginal_mean(
        ARMS, data, terminal=2, time=3, adjust=NINE, propensity=NINE
    ),
    "pseudo_regression": lambda data: rc.pseudo_regression(MEANS, data, terminal=2, estimand="area", time=3),
    "mcf": lambda data: rc.mcf(ARMS, data, terminal=2).tidy(),
    "aumcf": lambda data: rc.aumcf(ARMS, data, terminal=2, tau=3, adjust=NINE),
    "marginal_mean": lambda data: rc.marginal_mean(
        ARMS, data, terminal=2, time=3, adjust=NINE, history=f"n_events + {NINE}"
    ),
    "rmst": lambda data: rc.rmst("Surv(time, status) ~ trt", data, tau=25, method="aiptw_aipcw", adjust=FOUR),
}


def cox_weights(data):
    """The deaths of a `trial` stand in for switches, at times that never tie."""
    return rc.ipw(f"Surv(start, stop, status == 2) ~ trt + {FOUR} + cluster(id)", data, numerator="trt", model="cox")


def marker_weights(data):
    formula = "Surv(start, stop, status) ~ trt + marker | cluster(id)"
    return rc.ipw(formula, data, numerator="trt", every=1, event=3, terminal=2, censored=[0, 1])


def weighted(estimator, data):
    weights = rc.ipw(f"Surv(start, stop, switch) ~ {BASELINE} + marker + cluster(id)", data, numerator=BASELINE)
    return estimator(f"Surv(start, stop, event) ~ {BASELINE} + cluster(id)", data, weights=weights)
