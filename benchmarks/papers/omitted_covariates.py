"""Zhong and Cook (2019), Tables 1 to 4: LWYY and PWP when a covariate is left out."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.linalg import expm
from scipy.optimize import brentq

import recurrent as rc

from .common import by_trial, mean_of

FORMULA = "Surv(start, stop, event) ~ trt | cluster(id)"
EFFECT, ESCALATION, MAX_ESCALATIONS = np.log(0.75), 1.05, 6
# (covariate's rate ratio, prevalence, odds ratio): 100 times LWYY's bias, naive SE and robust SE, then PWP's.
POISSON = {
    (1, 0.5, 1): (-0.15, 5.14, 5.14, -0.15, 5.20, 5.19),
    (1.5, 0.25, 0.5): (-5.59, 4.85, 5.01, -4.66, 4.93, 4.92),
    (1.5, 0.25, 1): (-0.47, 4.85, 5.00, 0.87, 4.90, 4.89),
    (1.5, 0.25, 2): (5.74, 4.84, 4.99, 6.42, 4.88, 4.88),
    (1.5, 0.25, 4): (11.04, 4.83, 4.97, 10.96, 4.87, 4.87),
    (1.5, 0.5, 0.5): (-6.77, 4.61, 4.78, -5.39, 4.69, 4.69),
    (1.5, 0.5, 1): (-0.05, 4.60, 4.78, 1.21, 4.66, 4.65),
    (1.5, 0.5, 2): (7.23, 4.59, 4.76, 7.70, 4.63, 4.61),
    (1.5, 0.5, 4): (13.32, 4.59, 4.75, 13.84, 4.62, 4.60),
    (3, 0.25, 0.5): (-17.19, 4.24, 5.65, -5.15, 4.37, 4.39),
    (3, 0.25, 1): (-0.09, 4.20, 5.65, 7.47, 4.27, 4.25),
    (3, 0.25, 2): (17.22, 4.19, 5.61, 19.73, 4.22, 4.19),
    (3, 0.25, 4): (32.51, 4.21, 5.53, 31.33, 4.24, 4.23),
    (3, 0.5, 0.5): (-17.28, 3.67, 4.92, -4.96, 3.79, 3.82),
    (3, 0.5, 1): (0.13, 3.63, 4.90, 7.47, 3.70, 3.65),
    (3, 0.5, 2): (17.03, 3.62, 4.89, 19.78, 3.66, 3.60),
    (3, 0.5, 4): (33.51, 3.64, 4.87, 31.77, 3.68, 3.69),
}
MARKOV = {
    (1, 0.5, 1): (-1.40, 5.13, 5.34, -0.21, 5.19, 5.17),
    (1.5, 0.25, 0.5): (-7.30, 4.83, 5.24, -4.46, 4.91, 4.90),
    (1.5, 0.25, 1): (-1.43, 4.82, 5.22, 0.94, 4.88, 4.87),
    (1.5, 0.25, 2): (4.58, 4.81, 5.21, 6.41, 4.85, 4.85),
    (1.5, 0.25, 4): (9.98, 4.81, 5.20, 11.33, 4.85, 4.84),
    (1.5, 0.5, 0.5): (-9.28, 4.58, 5.01, -5.94, 4.66, 4.66),
    (1.5, 0.5, 1): (-1.56, 4.56, 5.00, 1.13, 4.62, 4.61),
    (1.5, 0.5, 2): (5.68, 4.55, 4.99, 7.73, 4.59, 4.58),
    (1.5, 0.5, 4): (12.57, 4.55, 4.98, 14.00, 4.58, 4.56),
    (3, 0.25, 0.5): (-20.70, 4.15, 6.01, -5.06, 4.28, 4.32),
    (3, 0.25, 1): (-2.19, 4.10, 6.03, 7.63, 4.17, 4.15),
    (3, 0.25, 2): (16.14, 4.09, 5.98, 19.58, 4.12, 4.10),
    (3, 0.25, 4): (33.26, 4.12, 5.88, 31.17, 4.14, 4.17),
    (3, 0.5, 0.5): (-20.59, 3.56, 5.20, -4.83, 3.68, 3.72),
    (3, 0.5, 1): (-2.47, 3.52, 5.19, 7.45, 3.58, 3.53),
    (3, 0.5, 2): (15.56, 3.51, 5.19, 19.01, 3.54, 3.49),
    (3, 0.5, 4): (32.87, 3.53, 5.17, 30.43, 3.55, 3.58),
}
# (model, adjusted for FEV): the log ratio, its robust SE and the p-value.
RHDNASE = {
    ("lwyy", False): (-0.271, 0.124, 0.029),
    ("lwyy", True): (-0.267, 0.120, 0.027),
    ("pwp", False): (-0.234, 0.108, 0.030),
    ("pwp", True): (-0.246, 0.109, 0.024),
}
MIMIC_EFFECT, MIMIC_ESCALATION, MIMIC_RATE, MIMIC_DAYS, MIMIC_MOST_EVENTS = -0.228, 0.343, 0.0032, 169, 20
# (Z's standard deviation, its log rate ratio): as POISSON.
MIMIC = {
    (20, 0): (-3.29, 11.00, 12.22, -0.68, 11.06, 11.03),
    (20, -0.01): (-3.00, 10.84, 12.27, 0.02, 10.90, 10.88),
    (20, -0.1): (6.34, 4.41, 15.46, 18.47, 4.46, 6.93),
    (20, 0.2): (14.47, 3.22, 12.89, 21.61, 3.27, 4.92),
    (20, -0.5): (20.40, 2.74, 11.70, 22.52, 2.83, 4.12),
    (26, -0.01): (-3.46, 10.73, 12.32, -0.03, 10.80, 10.77),
    (26, -0.1): (10.22, 3.80, 14.26, 20.00, 3.85, 5.91),
    (26, 0.2): (16.21, 3.01, 12.36, 21.79, 3.07, 4.57),
    (26, -0.5): (21.00, 2.68, 11.57, 22.74, 2.80, 4.04),
    (30, -0.01): (-2.69, 10.63, 12.38, 0.88, 10.70, 10.67),
    (30, -0.1): (12.40, 3.56, 13.72, 20.95, 3.61, 5.50),
    (30, 0.2): (18.56, 2.93, 12.17, 22.19, 3.00, 4.44),
    (30, -0.5): (21.40, 2.65, 11.48, 22.42, 2.78, 4.01),
}


def markov_rate():
    """The first event's rate at which a subject with no risk factors has two events on average by time 1."""

    def mean(rate):
        rates = rate * ESCALATION ** np.minimum(np.arange(40), MAX_ESCALATIONS)
        return expm(np.diag(rates, 1) - np.diag(np.append(rates, 0)))[0] @ np.arange(41)

    return brentq(lambda rate: mean(rate) - 2, 1, 3)


def generate(setting, process, rng, n=1000):
    rate_ratio, prevalence, odds_ratio = setting

    def treated(control):
        return odds_ratio * control / (1 - control + odds_ratio * control)

    control, trt = brentq(lambda p: (p + treated(p)) / 2 - prevalence, 0, 1), rng.integers(2, size=n)
    covariates = {"trt": trt, "z": 1 * (rng.random(n) < np.where(trt, treated(control), control))}
    design = {
        "follow_up": 1,
        "dropout": -np.log(0.8),
        "rate_ratio": np.exp(EFFECT),
        "effects": {"z": np.log(rate_ratio)},
    }
    return rc.simulate.trial(n, covariates=covariates, seed=rng, **design, **process)


def analyse(estimator, data, effect=EFFECT):
    fit = estimator(FORMULA, data)
    values = [fit.params["trt"] - effect, fit.naive_bse["trt"], fit.bse["trt"]]
    return pd.DataFrame({"term": ["bias", "naive_se", "robust_se"], "estimate": 100 * np.array(values)})


def table(name, published, run):
    is_poisson = published is POISSON
    process = (
        {"rate": 2, "shape": 1.25}
        if is_poisson
        else {"rate": markov_rate(), "escalation": ESCALATION, "max_escalations": MAX_ESCALATIONS}
    )
    sources = ("Ours", "Limit")[: 1 + is_poisson]
    yield "Z's ratio", "P(Z)", "Odds ratio", "Model", "Bias", *sources, "Naive SE", *sources, "Robust SE", *sources
    estimators = {"lwyy": partial(analyse, rc.lwyy), "pwp": partial(analyse, rc.pwp)}
    for number, (setting, figures) in enumerate(published.items()):
        found = by_trial(
            run(f"{name}-{number}", partial(generate, setting, process), estimators, n_sims=1000, seed=number)
        )
        limits = rc.omitted_covariate_bias(
            covariate_effect=np.log(setting[0]), prevalence=setting[1], odds_ratio=setting[2]
        )
        for k, model in enumerate(estimators):
            cells = []
            for measure, figure in zip(("bias", "naive_se", "robust_se"), figures[3 * k : 3 * k + 3], strict=True):
                own = found[model][measure]
                cells += [f"{figure:.2f}", mean_of(own, 2) if measure == "bias" else f"{own.mean():.2f}"]
                cells += [f"{round(100 * limits.table[measure][k], 2) + 0:.2f}"] * is_poisson
            yield *(f"{value:g}" for value in setting), model.upper(), *cells


def rhdnase(run):
    data = rc.datasets.load("rhdnase")
    fewer = data.assign(event=data["event"].mask((data["id"] == 535) & (data["stop"] == 169), 0))
    sources = "Ours", "Less one event"
    yield "Model", "Terms", "Log ratio", *sources, "Robust SE", *sources, "p", *sources
    for (model, adjusted), figures in RHDNASE.items():
        terms, estimator = "trt" + " + fev" * adjusted, rc.lwyy if model == "lwyy" else partial(rc.pwp, max_strata=4)
        fits = (estimator(FORMULA.replace("trt", terms), rows) for rows in (data, fewer))
        ours = ((fit.params["trt"], fit.bse["trt"], fit.pvalues["trt"]) for fit in fits)
        yield model.upper(), terms, *(f"{value:.3f}" for row in zip(figures, *ours, strict=True) for value in row)


def rhdnase_markov(run):
    data = rc.datasets.load("rhdnase")
    data["earlier"] = data.groupby("id")["event"].cumsum() - data["event"]
    counts = data.groupby(["trt", "id"])["event"].sum()
    yield "", "Published", "Ours"
    for arm, (name, figures) in enumerate({"Placebo": "139, 42, 18", "rhDNase": "104, 39, 9"}.items()):
        ours = ", ".join(str((counts[arm] >= k).sum()) for k in (1, 2, 3))
        yield f"{name}: patients with at least 1, 2 and 3 events", figures, ours
    fit = rc.coxph(FORMULA.replace("trt", "trt + fev + earlier"), data)
    for term, figure in {"trt": MIMIC_EFFECT, "fev": -0.015, "earlier": MIMIC_ESCALATION}.items():
        yield f"Markov model, `{term}`", f"{figure:.3f}", f"{fit.params[term]:.3f}"


def generate_mimic(spread, effect, rng, n=645):
    """Rates differ by many powers of ten, so times are replaced by their ranks, which are all that the models use."""
    trt, z = rng.integers(2, size=n), rng.normal(0, spread, n)
    steps = MIMIC_ESCALATION * np.minimum(np.arange(MIMIC_MOST_EVENTS), 3)
    rates = MIMIC_RATE * np.exp((MIMIC_EFFECT * trt + effect * z)[:, None] + steps)
    times = np.cumsum(rng.exponential(1 / rates), axis=1)
    event = times < MIMIC_DAYS
    subject, number = np.nonzero(np.arange(times.shape[1]) <= event.sum(axis=1)[:, None])
    stop = np.unique(np.minimum(times[subject, number], MIMIC_DAYS), return_inverse=True)[1] + 1
    columns = {"start": np.where(number, np.roll(stop, 1), 0), "stop": stop, "event": 1 * event[subject, number]}
    return pd.DataFrame({"id": subject, **columns, "trt": trt[subject]})


def mimic(run):
    yield "Z's SD", "Z's log ratio", "Model", "Bias", "Ours", "Naive SE", "Ours", "Robust SE", "Ours"
    models = {"lwyy": rc.lwyy, "pwp": partial(rc.pwp, max_strata=4)}
    estimators = {name: partial(analyse, model, effect=MIMIC_EFFECT) for name, model in models.items()}
    for number, (setting, figures) in enumerate(MIMIC.items()):
        found = by_trial(
            run(f"omitted-mimic-{number}", partial(generate_mimic, *setting), estimators, n_sims=100, seed=number)
        )
        for k, model in enumerate(estimators):
            own = found[model]
            ours = mean_of(own["bias"], 2), f"{own['naive_se'].mean():.2f}", f"{own['robust_se'].mean():.2f}"
            pairs = zip((f"{figure:.2f}" for figure in figures[3 * k : 3 * k + 3]), ours, strict=True)
            yield *(f"{value:g}" for value in setting), model.upper(), *(text for pair in pairs for text in pair)


TABLES = {
    name: partial(table, name, published)
    for name, published in {"omitted-poisson": POISSON, "omitted-markov": MARKOV}.items()
} | {"omitted-rhdnase-effects": rhdnase, "omitted-rhdnase-markov": rhdnase_markov, "omitted-rhdnase-mimic": mimic}
