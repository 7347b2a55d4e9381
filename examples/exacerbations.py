"""The primary analysis of a simulated exacerbation trial, from a table of patients to a Word document."""

import numpy as np
import pandas as pd

import recurrent as rc

rng, size = np.random.default_rng(7), 900
patients = pd.DataFrame(
    {
        "trt": pd.Categorical(rng.permutation(np.repeat(["Placebo", "Active"], size // 2)), ["Placebo", "Active"]),
        "region": rng.choice(["Asia", "Europe", "North America"], size, p=[0.2, 0.5, 0.3]),
        "sex": rng.choice(["Female", "Male"], size),
        "age": rng.normal(62, 9, size).round(),
        "eosinophils": rng.lognormal(5.4, 0.7, size).round(),
    }
)
high, active = patients["eosinophils"] >= 300, patients["trt"] == "Active"
rate = 1.3 * rng.gamma(1 / 0.7, 0.7, size) * np.where(active, np.where(high, 0.5, 0.8), 1) * np.where(high, 1.3, 1)
death, dropout = rng.exponential(30, size), rng.exponential(7, size)
patients["years"] = np.minimum(1, np.minimum(death, dropout))
patients["died"] = death == patients["years"]
patients["n"] = rng.poisson(rate * patients["years"])
patients["age_group"] = pd.cut(patients["age"], [0, 65, np.inf], right=False, labels=["<65", "≥65"])
patients["eosinophil_group"] = np.where(high, "≥300", "<300")

observed = rc.event_table("n ~ trt + offset(log(years))", patients, terminal="died", max_events=4)

formula = "n ~ trt + region + offset(log(years))"
fit = rc.negbin(formula, patients)
rates = fit.rates(patients, "trt")

by = {"Region": "region", "Sex": "sex", "Age, years": "age_group", "Eosinophils per µL": "eosinophil_group"}
subgroups = rc.subgroups(rc.negbin, formula, patients, by=by)
figure = subgroups.plot(limits=(0.3, 1.6)).figure
figure.savefig("subgroups.png", dpi=150)

print(observed, fit, rates, subgroups, sep="\n\n")
rc.to_docx(
    "exacerbations.docx",
    {"Exacerbations observed": observed, "Primary analysis": [fit, rates], "Subgroup analyses": [subgroups, figure]},
)
