"""Voinot et al. (2024), section 7: estimators of restricted mean survival, with the coverage of their intervals."""

from functools import partial
from itertools import combinations

import recurrent as rc

from ..workloads import survival
from .common import cell, percent

FORMULA = "Surv(time, status) ~ trt"
FOUR, THREE, WRONG = "~ x1 + x2 + x3 + x4", "~ x1 + x2 + x3", "~ x4"
METHODS = ["km", "ipcw_km", "bj", "iptw_km", "iptw_ipcw_km", "iptw_bj", "g_formula", "aiptw_aipcw"]
# By design, the methods whose assumptions it breaks.
INCONSISTENT = {"rct1": [], "rct2": ["km", "iptw_km"], "obs1": METHODS[:3], "obs2": METHODS[:4]}
ROLES = "propensity", "censoring", "outcome"
MEASURES = "Truth", "Mean", "Bias", "SD", "Mean SE", "Coverage"


def cox(method, **options):
    return partial(rc.rmst, FORMULA, tau=25, method=method, adjust=FOUR, **options)


def forests(method):
    return partial(rc.rmst, FORMULA, tau=2, method=method, adjust=THREE, learners="forest", n_boot=0, seed=1)


def truth_of(design):
    return rc.simulate.causal_survival(10, design=design).attrs["truth"]


def rows(study):
    """Each estimator's name, with its failures if it had any, and its `MEASURES`."""
    for _, row in study.table.iterrows():
        name = row["estimator"] + f" ({row['n_failed']} failed)" * (row["n_failed"] > 0)
        interval = (f"{row['mean_se']:.3f}", percent(row, "coverage")) if row["mean_se"] > 0 else ("", "")
        yield (
            name,
            f"{row['truth']:.3f}",
            f"{row['mean']:.3f}",
            cell(row, "bias"),
            f"{row['empirical_se']:.3f}",
            *interval,
        )


def linear_table(run):
    yield "Design", "Assumptions hold", "Method", *MEASURES
    estimators = {f"`{method}`": cox(method) for method in METHODS}
    estimators["`km`"] = partial(rc.rmst, FORMULA, tau=25)
    for design, inconsistent in INCONSISTENT.items():
        generate = partial(rc.simulate.causal_survival, 2000, design=design)
        study = run(f"causal_rmst-{design}", generate, estimators, n_sims=500, truth=truth_of(design))
        for method, row in zip(METHODS, rows(study), strict=True):
            yield design, "no" if method in inconsistent else "yes", *row


def robustness_table(run):
    yield "Models", *MEASURES
    estimators = {
        "All models right": cox("aiptw_aipcw"),
        "Outcome wrong": cox("aiptw_aipcw", outcome=WRONG),
        "Censoring and propensity wrong": cox("aiptw_aipcw", censoring=WRONG, propensity=WRONG),
        "All wrong": cox("aiptw_aipcw", outcome=WRONG, censoring=WRONG, propensity=WRONG),
    }
    yield from rows(
        run("causal_rmst-moderate", partial(survival, 2000), estimators, n_sims=1000, truth=truth_of("obs2"))
    )


def nonlinear_table(run):
    yield "Method", *MEASURES
    estimators = {f"`{method}`": forests(method) for method in METHODS[4:]}
    estimators["`causal_survival_forest`"] = partial(
        rc.causal_survival_forest, FORMULA, tau=2, adjust=THREE, trees=200, seed=1
    )
    generate = partial(rc.simulate.causal_survival, 4000, design="nonlinear")
    yield from rows(run("causal_rmst-nonlinear", generate, estimators, n_sims=100, truth=truth_of("nonlinear")))


def misspecified_table(run):
    """Section 7.3.2. No Cox model is right here, so the better ones have every square and product."""
    yield "Method", "Given x4 alone", *MEASURES
    full = "~ (x1 + x2 + x3 + x4)^2 + I(x1^2) + I(x2^2)"
    cases = [("aiptw_aipcw", wrong) for size in range(4) for wrong in combinations(ROLES, size)]
    cases += [("g_formula", ()), ("g_formula", ("outcome",)), ("iptw_ipcw_km", ()), ("iptw_ipcw_km", ("censoring",))]
    estimators = {
        f"`{method}`|{', '.join(wrong) or 'none'}": partial(
            rc.rmst, FORMULA, tau=0.45, method=method, adjust=full, **dict.fromkeys(wrong, WRONG)
        )
        for method, wrong in cases
    }
    generate = partial(rc.simulate.causal_survival, 1000, design="interaction")
    for name, *row in rows(
        run("causal_rmst-interaction", generate, estimators, n_sims=50, truth=truth_of("interaction"))
    ):
        yield *name.split("|"), *row


def positivity_table(run):
    """Section 7.3.3."""
    yield "Design", "Method", *MEASURES
    estimators = {f"`{method}`": cox(method) for method in METHODS[4:]}
    estimators["`robins_finkelstein`"] = cox("robins_finkelstein", propensity=FOUR)
    for design in ("rct_positivity", "obs_positivity"):
        generate = partial(rc.simulate.causal_survival, 2000, design=design)
        for row in rows(run(f"causal_rmst-{design}", generate, estimators, n_sims=20, truth=truth_of(design))):
            yield design, *row


def varying_table(run):
    yield "Design", "Method", *MEASURES
    for design, fixed, options in (("rct2", "ipcw_km", {}), ("obs2", "iptw_ipcw_km", {"propensity": FOUR})):
        estimators = {f"`{fixed}`": cox(fixed), "`robins_finkelstein`": cox("robins_finkelstein", **options)}
        generate = partial(rc.simulate.causal_survival, 2000, design=design)
        for row in rows(run(f"causal_rmst-varying-{design}", generate, estimators, n_sims=100, truth=truth_of(design))):
            yield design, *row


TABLES = {
    "rmst-linear": linear_table,
    "rmst-varying": varying_table,
    "rmst-robustness": robustness_table,
    "rmst-nonlinear": nonlinear_table,
    "rmst-misspecified": misspecified_table,
    "rmst-positivity": positivity_table,
}
