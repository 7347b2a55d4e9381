"""The augmented marginal means of Genetti (2023), in a design of our own with a known truth."""

from functools import cache, partial

import numpy as np
from scipy.integrate import quad

import recurrent as rc

from .common import by_trial, cell, percent, plus_minus, variance_ratio

TIME, RATE, RATIO, DEATH, FRAILTY, EFFECT = 3, 0.5, 0.75, 0.1, 0.5, 0.5
DESIGN = {
    "follow_up": 6, "dropout": 0.2, "rate": RATE, "rate_ratio": RATIO, "death_rate": DEATH, "frailty": FRAILTY,
    "covariates": {"x1": "normal", "x2": "binary"}, "effects": {"x1": EFFECT, "x2": EFFECT},
}  # fmt: skip
RIGHT = {"adjust": "~ x1 + x2", "history": "~ n_events + x1 + x2"}
WRONG = {"adjust": "~ I(x1 > 0)", "history": "~ I(n_events > 0)"}
JOINT = {"adjust": RIGHT["adjust"], "working_model": "ghosh_lin", "by_arm": False}
ESTIMATORS = {
    "Plain": {},
    "Censoring-augmented": {"history": RIGHT["history"]},
    "Covariate-augmented": {"adjust": RIGHT["adjust"]},
    "Doubly augmented": RIGHT,
    "Censoring-augmented, `debias=True`": {"history": RIGHT["history"], "debias": True},
    "Doubly augmented, `debias=True`": RIGHT | {"debias": True},
    "Censoring-augmented, wrong model": {"history": WRONG["history"]},
    "Covariate-augmented, wrong model": {"adjust": WRONG["adjust"]},
    "Doubly augmented, wrong models": WRONG,
}
NON_PROPORTIONAL = {
    "G-estimator, fixed-time model": {"adjust": RIGHT["adjust"], "method": "g_formula", "by_arm": False},
    "G-estimator, Ghosh-Lin model": JOINT | {"method": "g_formula"},
    "Doubly augmented, Ghosh-Lin model": RIGHT | JOINT,
}


def truth(shape=(1, 1)):
    """The rate times the mean of frailty * survival, which for a gamma frailty is (1 + v d t) ** -(1/v + 1)."""
    risk = RATE * np.exp(EFFECT**2 / 2) * (1 + np.exp(EFFECT)) / 2
    control, treated = (
        ratio
        * risk
        * quad(lambda t, k=k: k * t ** (k - 1) * (1 + FRAILTY * DEATH * t) ** (-1 / FRAILTY - 1), 0, TIME)[0]
        for ratio, k in zip((1, RATIO), shape, strict=True)
    )
    return {"difference": treated - control, "arm 0": control, "arm 1": treated}


def estimators(options):
    call = partial(rc.marginal_mean, "Surv(start, stop, status) ~ trt | cluster(id)", terminal=2, time=TIME)
    return {name: partial(call, **own) for name, own in options.items()}


@cache
def proportional(run, treated):
    generate = partial(rc.simulate.trial, 1000, allocation=(1, treated), **DESIGN)
    return run(f"augmented-{treated}", generate, estimators(ESTIMATORS), n_sims=2000, truth=truth(), seed=treated)


@cache
def non_proportional(run, shape=(1, 1.5)):
    generate = partial(rc.simulate.trial, 1000, shape=shape, **DESIGN)
    return run("augmented-non-proportional", generate, estimators(NON_PROPORTIONAL), n_sims=2000, truth=truth(shape))


def rows(study):
    table = study.table.set_index(["estimator", "term"])
    for name in study.table["estimator"].unique():
        own = table.loc[name]
        yield (
            name,
            *(
                text
                for term in ("difference", "arm 0", "arm 1")
                for text in (cell(own.loc[term], "bias", 4), percent(own.loc[term], "coverage"))
            ),
        )


HEADER = "Estimator", "Bias, difference", "Coverage", "Bias, control", "Coverage", "Bias, treated", "Coverage"


def proportional_table(treated, run):
    study = proportional(run, treated)
    found = by_trial(study).xs("difference", axis=1, level="term")
    yield *HEADER, "Variance of the difference over plain"
    for row in rows(study):
        yield *row, plus_minus(*variance_ratio(found[row[0]], found["Plain"]))


def non_proportional_table(run):
    yield HEADER
    yield from rows(non_proportional(run))


TABLES = {
    "augmented-equal": partial(proportional_table, 1),
    "augmented-two-to-one": partial(proportional_table, 2),
    "augmented-non-proportional": non_proportional_table,
}
