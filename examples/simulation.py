"""Choose an analysis by simulation: patients differ in frailty, and treatment cuts the rate by a quarter."""

from functools import partial

import numpy as np

import recurrent as rc

generate = partial(rc.simulate.trial, 400, follow_up=3, accrual=1, dropout=0.05, rate_ratio=0.75, frailty=0.8)
formula = "Surv(start, stop, event) ~ trt | cluster(id)"
estimators = {
    "Andersen-Gill": partial(rc.coxph, "Surv(start, stop, event) ~ trt"),
    "LWYY": partial(rc.lwyy, formula),
    "Negative binomial": partial(rc.negbin, formula),
    "PWP": partial(rc.pwp, formula),
}
print(rc.simulate.study(generate, estimators, n_sims=200, truth=np.log(0.75), seed=1), end="\n\n")

# PWP's bias does not go away in a larger trial.
print(rc.omitted_covariate_bias(covariate_effect=np.log([1.5, 3])))
