"""Rate ratios of infection in the CGD trial, from models with and without a frailty."""

import recurrent as rc

cgd = rc.datasets.load("cgd")
formula = "Surv(tstart, tstop, status) ~ treat + age | cluster(id)"

fits = {
    "LWYY": rc.lwyy(formula, cgd),
    "Poisson": rc.poisson(formula, cgd),
    "NB, constant": rc.negbin(formula, cgd, baseline="constant"),
    "NB, pseudo": rc.negbin(formula, cgd),
    "NB, full": rc.negbin(formula, cgd, method="ml"),
}
print(rc.compare(fits), end="\n\n")
print(fits["NB, pseudo"].summary(), end="\n\n")
print(fits["NB, pseudo"].predict_mean({"treat": ["placebo", "rIFN-g"], "age": [12, 12]}, times=365))
