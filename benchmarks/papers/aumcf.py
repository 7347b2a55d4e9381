"""Gronsbell et al. (2024), Table 1 and Supplementary Table 2: the area under the mean cumulative function."""

from functools import partial

import numpy as np

import recurrent as rc

from .common import by_trial, cell, percent, plus_minus, variance_ratio

FORMULA = "Surv(start, stop, status) ~ trt | cluster(id)"
TAUS = [1, 2, 3, 4]
# By subjects in each arm, for each tau: coverage, mean SE and SD, without an effect.
PUBLISHED = {
    50: [(94.5, 0.116, 0.116), (94.8, 0.338, 0.338), (95.0, 0.647, 0.648), (94.5, 1.041, 1.056)],
    100: [(94.5, 0.082, 0.083), (94.8, 0.241, 0.241), (94.8, 0.461, 0.469), (94.8, 0.742, 0.749)],
    200: [(94.9, 0.058, 0.059), (94.8, 0.170, 0.172), (95.3, 0.327, 0.327), (95.1, 0.528, 0.532)],
    400: [(94.7, 0.041, 0.042), (94.8, 0.121, 0.122), (95.3, 0.232, 0.229), (95.0, 0.374, 0.374)],
}
# With 200 in each arm and the rate doubled in one.
PUBLISHED_EFFECT = [(95.9, 0.072, 0.071), (93.5, 0.215, 0.224), (94.7, 0.421, 0.437), (94.9, 0.694, 0.703)]
# By subjects in each arm and the covariate's ratios for events and death: plain and augmented mean SE, and efficiency.
PUBLISHED_EFFICIENCY = {
    (200, 1, 1): (0.171, 0.170, "0.99 (0.86 to 1.11)"),
    (200, 2, 0.5): (0.224, 0.192, "1.28 (1.11 to 1.45)"),
    (200, 2, 2): (0.224, 0.192, "1.28 (1.11 to 1.45)"),
}


def trial(n, **options):
    return partial(rc.simulate.trial, 2 * n, follow_up=4, dropout=0.2, death_rate=0.2, **options)


def area(tau, **options):
    return lambda data: rc.aumcf(FORMULA, data, terminal=2, tau=tau, **options)


def coverage_table(run):
    yield "Each arm", "Rates", "tau", "Coverage", "Ours", "Mean SE", "Ours", "SD", "Ours"
    for n, rate, published in [*((n, 1, rows) for n, rows in PUBLISHED.items()), (200, 2, PUBLISHED_EFFECT)]:
        # The area for a unit rate, with death at the rate 0.2.
        truth = {f"difference at {tau}": (1 - rate) * (5 * tau + 25 * np.expm1(-tau / 5)) for tau in TAUS}
        generate, n_sims = trial(n, rate=rate, rate_ratio=1 / rate), 10_000 if n >= 200 and rate == 1 else 2000
        found = run(f"aumcf-{n}-{rate}", generate, {"aumcf": area(TAUS)}, n_sims=n_sims, truth=truth, seed=n).table
        for tau, (coverage, se, sd), (_, row) in zip(TAUS, published, found.iterrows(), strict=True):
            cells = (
                f"{coverage:.1f}",
                percent(row, "coverage"),
                f"{se:.3f}",
                cell(row, "mean_se"),
                f"{sd:.3f}",
                cell(row, "empirical_se"),
            )
            yield str(n), f"{rate} and 1", str(tau), *cells


def efficiency_table(run):
    yield (
        "Each arm",
        "Covariate's ratio for events, death",
        "Plain SE",
        "Ours",
        "Augmented SE",
        "Ours",
        "Efficiency (95% interval)",
        "Ours",
    )
    estimators = {"plain": area(2), "augmented": area(2, adjust="~ x")}
    for (n, events, death), (plain, augmented, efficiency) in PUBLISHED_EFFICIENCY.items():
        generate = trial(n, effects={"x": np.log(events)}, death_effects={"x": np.log(death)})
        study = run(f"aumcf-efficiency-{events}-{death}", generate, estimators, n_sims=2000, truth=0.0, seed=n)
        errors, found = study.table["mean_se"], by_trial(study)
        ratio = plus_minus(*variance_ratio(found["plain", "difference"], found["augmented", "difference"]), 2)
        cells = f"{plain:.3f}", f"{errors[0]:.3f}", f"{augmented:.3f}", f"{errors[1]:.3f}", efficiency, ratio
        yield str(n), f"{events}, {death}", *cells


TABLES = {"aumcf-coverage": coverage_table, "aumcf-efficiency": efficiency_table}
