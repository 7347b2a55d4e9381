"""The simulations of Voinot et al. on restricted mean survival, and the coverage of the doubly robust interval.

Run `python -m benchmarks.papers.causal_rmst [study ...]`, which prints Markdown tables.
"""

import argparse
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import recurrent as rc

from ..workloads import survival

FORMULA = "Surv(time, status) ~ trt"
FOUR, THREE, WRONG = "~ x1 + x2 + x3 + x4", "~ x1 + x2 + x3", "~ x4"
ADJUSTED = ["ipcw_km", "bj", "iptw_km", "iptw_ipcw_km", "iptw_bj", "g_formula", "aiptw_aipcw"]


def linear_design(n, seed, *, confounded, informative):
    """Sections 7.1.1 and 7.1.2: treatment adds 10 to an exponential survival time."""
    rng = np.random.default_rng(seed)
    x = rng.normal([1, 1, -1, 1], size=(n, 4))
    trt = rng.random(n) < 1 / (1 + np.exp(confounded * x @ [1, 1, 2.5, 1]))
    death = rng.exponential(100 * np.exp(-x @ [0.5, 0.5, -0.5, 0.5])) + 10 * trt
    log_rate = informative * (x @ [0.7, 0.3, -0.25, -0.1] - 0.2 * trt * (not confounded))
    return observed(x, trt, death, rng.exponential(np.exp(-log_rate) / 0.03))


def nonlinear_design(n, seed):
    """Section 7.1.3: Poisson times, with an effect only where x1 is above 0.3. A negative mean counts as 0."""
    rng = np.random.default_rng(seed)
    x = rng.normal(1, 1, (n, 3))
    trt = rng.random(n) < 1 / ((1 + np.exp(-x[:, 0])) * (1 + np.exp(-x[:, 1])))
    death = rng.poisson(np.maximum(x[:, 1] + x[:, 2] + trt * np.maximum(x[:, 0] - 0.3, 0), 0))
    return observed(x, trt, death, rng.poisson(1 + np.log1p(np.exp(x[:, 2]))))


def observed(x, trt, death, loss):
    outcome = {"time": np.minimum(death, loss), "status": (death <= loss).astype(int), "trt": trt.astype(int)}
    return pd.DataFrame(outcome | {f"x{j + 1}": column for j, column in enumerate(x.T)})


def normal_grid(mean, sd):
    z = np.linspace(-7, 7, 1401)
    return mean + sd * z, np.exp(-(z**2) / 2) / np.exp(-(z**2) / 2).sum()


def linear_truth():
    log_risk, mass = normal_grid(2, 1)
    rate = 0.01 * np.exp(log_risk)
    return mass @ (10 + (np.expm1(-25 * rate) - np.expm1(-15 * rate)) / rate)


def nonlinear_truth():
    (x1, first), (base, second) = normal_grid(1, 1), normal_grid(2, np.sqrt(2))
    means = np.maximum(base, 0), np.maximum(base + np.maximum(x1 - 0.3, 0)[:, None], 0)
    untreated, treated = (2 - (2 + mean) * np.exp(-mean) for mean in means)  # the mean of min(Poisson, 2)
    return first @ (treated - untreated) @ second


def cox(method, **options):
    return lambda data, seed: rc.rmst(FORMULA, data, tau=25, method=method, adjust=FOUR, **options)


def forests(method):
    options = {"tau": 2, "method": method, "adjust": THREE, "learners": "forest", "n_boot": 0}
    return lambda data, seed: rc.rmst(FORMULA, data, seed=seed, **options)


def causal_forest(data, seed):
    return rc.causal_survival_forest(FORMULA, data, tau=2, adjust=THREE, trees=200, seed=seed)


def run(name, generate, analyses, truth, trials, checkpoints):
    """Each analysis's difference over `trials` trials, summarised. Finished trials are read from the checkpoint."""
    path = checkpoints and Path(checkpoints) / f"causal_rmst {name}.csv"
    rows = pd.read_csv(path).to_dict("records") if path and path.exists() else []
    for trial in range(len(rows) // len(analyses), trials):
        data = generate([2024, trial])
        for label, analyse in analyses.items():
            difference = analyse(data, trial).contrasts.iloc[0]
            rows.append({"trial": trial, "analysis": label, **difference[["estimate", "std_error"]]})
        if path and (trial % max(trials // 20, 1) == 0 or trial == trials - 1):
            pd.DataFrame(rows).to_csv(path, index=False)
    for label, found in pd.DataFrame(rows[: trials * len(analyses)]).groupby("analysis", sort=False):
        errors, se = found["estimate"] - truth, found["std_error"]
        covered = (errors.abs() < 1.959964 * se).mean()
        interval = [f"{se.mean():.3f}", f"{100 * covered:.1f} ± {100 * np.sqrt(covered * (1 - covered) / trials):.1f}"]
        spread = [f"{errors.mean():+.3f} ± {errors.sem():.3f}", f"{errors.std():.3f}"]
        yield [name, label, f"{found['estimate'].mean():.3f}", *spread, *(interval if se.notna().all() else ["", ""])]


def linear(trials=500, checkpoints=None):
    analyses = {f"`{method}`": cox(method) for method in ["km", *ADJUSTED]}
    for confounded in (False, True):
        for informative in (False, True):
            generate = partial(linear_design, 2000, confounded=confounded, informative=informative)
            name = f"{'Obs' if confounded else 'RCT'} {1 + informative}"
            yield from run(name, generate, analyses, linear_truth(), trials, checkpoints)


def robustness(trials=1000, checkpoints=None):
    analyses = {
        "All models right": cox("aiptw_aipcw"),
        "Outcome wrong": cox("aiptw_aipcw", outcome=WRONG),
        "Censoring and propensity wrong": cox("aiptw_aipcw", censoring=WRONG, propensity=WRONG),
        "All wrong": cox("aiptw_aipcw", outcome=WRONG, censoring=WRONG, propensity=WRONG),
    }
    yield from run("Moderate overlap", partial(survival, 2000), analyses, linear_truth(), trials, checkpoints)


def nonlinear(trials=20, checkpoints=None):
    analyses = {f"`{method}`": forests(method) for method in ADJUSTED[3:]} | {"`causal_survival_forest`": causal_forest}
    yield from run("Nonlinear", partial(nonlinear_design, 4000), analyses, nonlinear_truth(), trials, checkpoints)


STUDIES = {"linear": linear, "robustness": robustness, "nonlinear": nonlinear}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", metavar="study", help=f"any of {', '.join(STUDIES)}; by default all")
    parser.add_argument("--trials", type=int, help="in place of each study's own number")
    parser.add_argument("--checkpoints", help="a folder in which finished trials are kept")
    arguments = parser.parse_args()
    if unknown := set(arguments.studies) - set(STUDIES):
        parser.error(f"unknown study: {', '.join(unknown)}")
    warnings.simplefilter("ignore", rc.RecurrentWarning)
    size = {"trials": arguments.trials} if arguments.trials else {}
    for name in arguments.studies or STUDIES:
        print("\n| Design | Analysis | Mean | Bias | SD | Mean SE | Coverage (%) |\n" + "|---" * 7 + "|")
        for row in STUDIES[name](checkpoints=arguments.checkpoints, **size):
            print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
