"""The joint frailty model's bias and coverage: `python -m benchmarks.joint --help`."""

import argparse
import warnings

import numpy as np
from joblib import Parallel, delayed

import recurrent as rc

from .timing import markdown

SEED = 20_261_223
POWERS = (0.5, 1.0, 2.0)
RATIOS = {"trt": 0.75, "death:trt": 0.8}
FORMULA = "Surv(start, stop, status) ~ trt | cluster(id)"


def simulated(n, power, seed, *, rate=1.0, death_rate=0.15):
    effects = {"rate_ratio": RATIOS["trt"], "death_ratio": RATIOS["death:trt"]}
    return rc.simulate.trial(
        n,
        accrual=1,
        dropout=0.05,
        rate=rate,
        frailty=1,
        death_rate=death_rate,
        death_frailty=power,
        **effects,
        seed=seed,
    )


def one_trial(n, power, number):
    """The two effects, their robust and model-based errors, the variance and power, and 1 for a warning or failure."""
    data = simulated(n, power, np.random.default_rng([SEED, round(10 * power), number]))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            fit = rc.joint_frailty(FORMULA, data, terminal=2)
        except rc.RecurrentError:
            return [*[np.nan] * 8, 0, 1]
    numbers = [*fit.params, *fit.bse, *fit.naive_bse, fit.dispersion, fit.death_frailty]
    return [*numbers, bool(caught), not (fit.converged and np.isfinite(numbers).all())]


def coverage(n, trials, n_jobs):
    yield ["Power", "Effect", "Bias (Monte Carlo error)", "SD", "Robust se", "Robust coverage", "Model-based coverage",
           "Mean variance, power", "Warned, failed"]  # fmt: skip
    for power in POWERS:
        runs = np.array(Parallel(n_jobs)(delayed(one_trial)(n, power, number) for number in range(trials)))
        trouble, runs = "{:.0f}, {:.0f}".format(*runs[:, 8:].sum(axis=0)), runs[runs[:, 9] == 0]
        for j, (name, ratio) in enumerate(RATIOS.items()):
            miss = runs[:, j] - np.log(ratio)
            spread, covered = miss.std(ddof=1), [np.abs(miss) < 1.959964 * runs[:, j + k] for k in (2, 4)]
            yield [
                f"{power:g}",
                f"`{name}`",
                f"{miss.mean():+.4f} ({spread / len(miss) ** 0.5:.4f})",
                f"{spread:.4f}",
                f"{runs[:, j + 2].mean():.4f}",
                *(f"{hits.mean():.1%}" for hits in covered),
                *(["", ""] if j else ["{:.3f}, {:.3f}".format(*runs[:, 6:8].mean(axis=0)), trouble]),
            ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--subjects", type=int, default=1000)
    parser.add_argument("--trials", type=int, default=2000)
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args()
    for line in markdown(coverage(args.subjects, args.trials, args.jobs)):
        print(line, flush=True)


if __name__ == "__main__":
    main()
