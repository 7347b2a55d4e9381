"""The rate ratio had nobody switched treatment, by each approach, as in Table 8 of Sun et al. (2025)."""

import numpy as np
import pandas as pd

import recurrent as rc

data = rc.simulate.switching(1000, scenario=3, seed=2)
baseline = "trt + history + sex + age"
outcome = f"Surv(start, stop, event) ~ {baseline} | cluster(id)"

weights = rc.ipw(f"Surv(start, stop, switch) ~ {baseline} + marker | cluster(id)", data, numerator=f"~ {baseline}")
print(weights.summary(), end="\n\n")

unswitched = weights.values > 0
fits = {
    "LWYY, treatment policy": rc.lwyy(outcome, data),
    "LWYY, simple censoring": rc.lwyy(outcome, data, subset=unswitched),
    "LWYY + IPW": rc.lwyy(outcome, data, weights=weights),
    "NB, treatment policy": rc.negbin(outcome, data),
    "NB, simple censoring": rc.negbin(outcome, data, subset=unswitched),
    "NB + IPW": rc.negbin(outcome, data, weights=weights),
    "Naive NB + IPW": rc.negbin(outcome, data, weights=weights, baseline="constant"),
    # Only a simulation knows this one.
    "LWYY, had nobody switched": rc.lwyy(outcome, data.assign(event=data["hypothetical_event"])),
}

rows = {}
for name, fit in fits.items():
    bootstrap_se = fit.bootstrap(50, seed=1).bse["trt"] if "IPW" in name else np.nan  # use 1,000 for a report
    rows[name] = (
        fit.params["trt"],
        fit.bse["trt"],
        bootstrap_se,
        *np.exp([fit.params["trt"], *fit.conf_int().loc["trt"]]),
    )
columns = ["coef", "robust se", "bootstrap se", "rate ratio", "lower 95%", "upper 95%"]
print(pd.DataFrame.from_dict(rows, orient="index", columns=columns).to_string(float_format="{:.3f}".format, na_rep=""))
