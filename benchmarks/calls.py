"""The calls that are timed, each from data frame to standard errors."""

import recurrent as rc

NINE = " + ".join(f"x{j}" for j in range(1, 10))
RATE = f"Surv(start, stop, event) ~ trt + {NINE} + cluster(id)"
ARMS = "Surv(start, stop, status) ~ trt + cluster(id)"
FOUR = "x1 + x2 + x3 + x4"
BASELINE = "trt + sex + age + history"

CALLS = {
    "lwyy": lambda data: rc.lwyy(RATE, data),
    "lwyy, stratified": lambda data: rc.lwyy(RATE + " + strata(block)", data),
    "pwp": lambda data: rc.pwp(RATE, data, max_strata=4),
    "negbin": lambda data: rc.negbin(RATE, data),
    "negbin, ml": lambda data: rc.negbin(RATE, data, method="ml"),
    "ghosh_lin": lambda data: rc.ghosh_lin(RATE.replace("event", "status"), data, terminal=2),
    "mcf": lambda data: rc.mcf(ARMS, data, terminal=2).tidy(),
    "aumcf": lambda data: rc.aumcf(ARMS, data, terminal=2, tau=3, adjust=NINE),
    "marginal_mean": lambda data: rc.marginal_mean(
        ARMS, data, terminal=2, time=3, adjust=NINE, history=f"n_events + {NINE}"
    ),
    "rmst": lambda data: rc.rmst("Surv(time, status) ~ trt", data, tau=25, method="aiptw_aipcw", adjust=FOUR),
}


def weighted(estimator, data):
    weights = rc.ipw(f"Surv(start, stop, switch) ~ {BASELINE} + marker + cluster(id)", data, numerator=BASELINE)
    return estimator(f"Surv(start, stop, event) ~ {BASELINE} + cluster(id)", data, weights=weights)
