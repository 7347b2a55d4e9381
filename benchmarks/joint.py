"""The joint frailty model's speed, bias and coverage: `python -m benchmarks.joint --help`."""

import argparse
import warnings
from functools import partial

import numpy as np
from joblib import Parallel, delayed

import recurrent as rc

from .timing import markdown, seconds, show
from .workloads import trial

SEED = 20_261_223
POWERS = (0.5, 1.0, 2.0)
RATIOS = {"trt": 0.75, "death:trt": 0.8}
FORMULA = "Surv(start, stop, {}) ~ {} | cluster(id)"
ALL_TERMS = " + ".join(["trt", *(f"x{j}" for j in range(1, 10))])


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


def speed(path, sizes):
    """The semiparametric fit with a free power, beside `lwyy` on the same table."""
    small = rc.read(path) if path else simulated(741, 2.5, SEED, rate=1.1, death_rate=0.04)
    cases = {f"{small['id'].nunique():,} subjects, 1 covariate": (small, "trt")}
    cases |= {f"`trial({n})`, 10 covariates": (trial(n), ALL_TERMS) for n in sizes}
    yield ["Data", "`joint_frailty`", "`lwyy`", "Ratio (at most 100)"]
    for name, (data, terms) in cases.items():
        data = data.assign(event=1 * (data["status"] == 1))
        joint = seconds(partial(rc.joint_frailty, FORMULA.format("status", terms), data, terminal=2))
        lwyy = seconds(partial(rc.lwyy, FORMULA.format("event", terms), data))
        yield [name, show(joint), show(lwyy), f"{joint / lwyy:.0f}"]


def one_trial(n, power, number):
    """The two effects, their robust and model-based errors, the variance and power, and 1 for a warning or failure."""
    data = simulated(n, power, np.random.default_rng([SEED, round(10 * power), number]))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            fit = rc.joint_frailty(FORMULA.format("status", "trt"), data, terminal=2)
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
    commands = parser.add_subparsers(dest="command", required=True)
    timed = commands.add_parser("speed", help="the time of a fit, as a ratio to lwyy's")
    timed.add_argument("path", nargs="?", help="a small trial with id, start, stop, status (2 for death) and trt")
    timed.add_argument("--sizes", type=int, nargs="+", default=[6_250, 25_000, 100_000])
    study = commands.add_parser("coverage", help="bias and coverage of both treatment effects")
    study.add_argument("--subjects", type=int, default=1000)
    study.add_argument("--trials", type=int, default=500)
    study.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()
    rows = speed(args.path, args.sizes) if args.command == "speed" else coverage(args.subjects, args.trials, args.jobs)
    for line in markdown(rows):
        print(line, flush=True)


if __name__ == "__main__":
    main()
