"""Missing baseline covariates: impute them with statsmodels' MICEData, fit each completed trial, and pool."""

import inspect

import numpy as np
from statsmodels.imputation.mice import MICEData

import recurrent as rc

FORMULA = "Surv(start, stop, event) ~ trt + fev | cluster(id)"
rng = np.random.default_rng(1)

# Lose the lung function of some patients, more often of those without an exacerbation.
trial = rc.datasets.load("rhdnase")
patients = (
    trial.assign(time=trial["stop"] - trial["start"])
    .groupby("id")
    .agg(trt=("trt", "first"), fev=("fev", "first"), events=("event", "sum"), time=("time", "sum"))
)
patients["fev"] = patients["fev"].mask(rng.random(len(patients)) < np.where(patients["events"] > 0, 0.1, 0.4))


def fit(fev):
    return rc.lwyy(FORMULA, trial.assign(fev=trial["id"].map(dict(zip(patients.index, fev, strict=True)))))


# Impute with one row a patient, and with the outcome among the predictors: without it, fev's effect would shrink.
if "rng" in inspect.signature(MICEData).parameters:
    mice = MICEData(patients.reset_index(drop=True), rng=rng)
else:  # before statsmodels 0.15
    np.random.seed(1)  # noqa: NPY002
    mice = MICEData(patients.reset_index(drop=True))
mice.update_all(2)
pooled = rc.pool([fit(mice.next_sample()["fev"]) for _ in range(10)])

print(pooled.summary())
print(
    rc.compare({"nothing missing": rc.lwyy(FORMULA, trial), "complete cases": fit(patients["fev"]), "pooled": pooled})
)
