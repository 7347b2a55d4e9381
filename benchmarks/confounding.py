"""Bias and coverage of the mean count and its area in confounded arms: `python -m benchmarks.confounding --help`.

Given the covariates and the arm, events come at a constant rate times a gamma frailty, and death at a constant hazard.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import recurrent as rc

SEED = 20_261_222
TAU, END = 2.0, 3.0
ARMS = "Surv(start, stop, status) ~ trt | cluster(id)"
# `x` is uniform and `z` binary. The mean count is exactly log-linear in both, since death depends on z alone.
RIGHT, WRONG = "~ x + z", "~ z"
LOG_LINEAR = {"working_model": "ipcw"}
# Whether dropout depends on x, and the options.
ESTIMATORS = {
    "Plain": (False, {}),
    "Weighted": (False, {"propensity": RIGHT}),
    "Doubly robust": (False, {"propensity": RIGHT, "adjust": RIGHT, **LOG_LINEAR}),
    "Doubly robust, propensity wrong": (False, {"propensity": WRONG, "adjust": RIGHT, **LOG_LINEAR}),
    "Doubly robust, working model wrong": (False, {"propensity": RIGHT, "adjust": WRONG, "working_model": "linear"}),
    "Weighted, dropout by x ignored": (True, {"propensity": RIGHT}),
    "Weighted, dropout by x in `censoring=`": (True, {"propensity": RIGHT, "censoring": "~ x"}),
}


def rates(x, z, trt):
    """Of events, and of death."""
    return np.exp(0.6 * x + 0.4 * z - 0.35 * trt), 0.15 * np.exp(0.5 * z - 0.2 * trt)


def cohort(n, seed, dropout_by_x=False):
    rng = np.random.default_rng(seed)
    x, z = rng.uniform(-1.5, 1.5, n), rng.integers(2, size=n)
    trt = (rng.random(n) < 1 / (1 + np.exp(0.3 - 0.7 * x - 0.6 * z))).astype(int)
    rate, hazard = rates(x, z, trt)
    death = rng.exponential(1 / hazard)
    dropout = rng.exponential(1 / ((0.15 + 0.1 * trt) * np.exp(0.7 * x * dropout_by_x)))
    end = np.minimum(np.minimum(death, dropout), END)
    having = np.repeat(np.arange(n), rng.poisson(rate * rng.gamma(2, 1 / 2, n) * end))
    subject = np.append(having, np.arange(n))
    stop = np.append(rng.random(len(having)) * end[having], end)
    status = np.append(np.ones(len(having), dtype=int), 2 * (death == end))
    rows = pd.DataFrame({"id": subject, "stop": stop, "status": status}).sort_values(["id", "stop"], ignore_index=True)
    rows["start"] = rows.groupby("id")["stop"].shift(fill_value=0.0)
    return rows.assign(x=x[rows["id"]], z=z[rows["id"]], trt=trt[rows["id"]])


def truth():
    """For the mean and the area: each arm's value, their difference and their ratio, by quadrature over x."""
    nodes, weights = np.polynomial.legendre.leggauss(30)
    rate, hazard = rates(1.5 * nodes, np.arange(2)[:, None], np.arange(2)[:, None, None])
    alive = -np.expm1(-hazard * TAU) / hazard
    arms = [(rate * time @ weights).mean(axis=1) / 2 for time in (alive, (TAU - alive) / hazard)]
    return np.array([[first, second, second - first, second / first] for first, second in arms])


def one_trial(n, seed):
    """As (estimators, mean or area, quantities, estimate and limits), and whether each fit drew a warning."""
    tables, found, warned = {by_x: cohort(n, seed, by_x) for by_x in (False, True)}, [], []
    for by_x, options in ESTIMATORS.values():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            fits = (
                rc.marginal_mean(ARMS, tables[by_x], time=TAU, terminal=2, **options),
                rc.aumcf(ARMS, tables[by_x], tau=TAU, terminal=2, **options),
            )
        columns = ("estimate", "conf_low", "conf_high")
        found.append([np.transpose([[*fit.arms[c], *fit.contrasts[c]] for c in columns]) for fit in fits])
        warned.append(bool(caught))
    return found, warned


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--subjects", type=int, default=1000)
    parser.add_argument("--trials", type=int, default=1000)
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    runs = Parallel(options.jobs)(delayed(one_trial)(options.subjects, [SEED, k]) for k in range(options.trials))
    (estimate, low, high), true = np.moveaxis([run[0] for run in runs], -1, 0), truth()
    bias, error = estimate.mean(axis=0) - true, estimate.std(axis=0, ddof=1) / np.sqrt(len(runs))
    cover, warned = 100 * ((low <= true) & (true <= high)).mean(axis=0), np.mean([run[1] for run in runs], axis=0)
    for k, name in enumerate(("Mean", "Area")):
        heads = map("{} {:.3f}".format, ("Control", "Treated", "Difference", "Ratio"), true[k])
        print(f"\n| {name} |", " | ".join(heads), "| Warned |\n" + "|---" * 6 + "|")
        for e, estimator in enumerate(ESTIMATORS):
            cells = map("{:+.3f} ({:.3f}), {:.1f}".format, bias[e, k], error[e, k], cover[e, k])
            print(f"| {estimator} |", " | ".join(cells), f"| {warned[e]:.1%} |")


if __name__ == "__main__":
    main()
