"""Coverage of 95% intervals in small trials, plain and corrected: `python -m benchmarks.coverage --help`."""

import argparse
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import recurrent as rc

from .workloads import small_trial

SEED = 20_261_221
RATIO = 0.7
TRIALS = {
    "20 subjects": {"n": 20},
    "40 at 3:1": {"n": 40, "treated": 0.75},
    "40, frailty 4": {"n": 40, "frailty": 4},
    "8 clusters": {"n": 240, "clusters": 8},
    "12 unequal clusters": {"n": 360, "clusters": 12, "unequal": True},
    "100, 10 covariates": {"n": 100, "covariates": 10},
}
RATE, MEANS = "Surv(start, stop, event) ~ trt", "Surv(start, stop, status) ~ trt"


def fitted(name, data):
    """The usual analysis of a `small_trial`, adjusted for its covariates where the estimator takes them."""
    covariates = [column for column in data if column.startswith("x")]
    terms, cluster = "".join(f" + {x}" for x in covariates), " | cluster(site)"
    if name in ("lwyy", "negbin", "poisson", "pwp", "wlw"):
        options = {"pwp": {"max_strata": 3}, "wlw": {"max_events": 3}}.get(name, {})
        return getattr(rc, name)(RATE + terms + cluster, data, id="id", **options)
    if name == "ghosh_lin":
        return rc.ghosh_lin(MEANS + terms + cluster, data, id="id", terminal=2)
    if name == "rmst":
        return rc.rmst("Surv(stop, status > 0) ~ trt" + cluster, data.groupby("id").head(1), tau=1.5)
    options = {"mcf": {}, "marginal_mean": {"time": 2}}.get(name, {"tau": 2})
    if covariates and name != "while_alive":
        options["adjust"] = "~ " + " + ".join(covariates)
    return getattr(rc, name)(MEANS + cluster, data, id="id", terminal=2, **options)


def ratio_limits(fit):
    """On the log scale."""
    return np.log(fit.margin_test(1).tidy().loc[0, ["conf_low", "conf_high"]].to_numpy(float))


def difference_limits(fit):
    return fit.contrasts.loc[0, ["conf_low", "conf_high"]].to_numpy(float)


def control_mean(time):
    """In a `small_trial` whose frailty has variance 1."""
    return time / (1 + 0.15 * time)


def band_limits(fit):
    """The control arm's band less the true curve, where it is tightest on either side."""
    band = fit.bands(n=300).query("arm == 0")
    truth = control_mean(band["time"])
    return np.array([(band["conf_low"] - truth).max(), (band["conf_high"] - truth).min()]), (
        band["conf_high"] - band["conf_low"]
    ).mean()


def limit_of(name):
    """The log ratio that an estimator tends to, where that is not the ratio of rates."""
    return np.log(fitted(name, small_trial(300_000, SEED)).margin_test(1).tidy().loc[0, "estimate"])


def switching_trial(seed, n=100, periods=8):
    """A marker drives both the events and the switches, so that a few subjects come to carry large weights."""
    rng = np.random.default_rng(seed)
    subject, start = np.repeat(np.arange(n), periods), np.tile(np.arange(periods), n)
    trt, marker = subject % 2, rng.normal(size=n)[subject] + rng.normal(scale=0.5, size=n * periods)
    event = rng.random(n * periods) < RATIO**trt / (1 + np.exp(1 - marker))
    switch = rng.random(n * periods) < 1 / (1 + np.exp(2.2 + 0.5 * trt - marker))
    columns = {"id": subject, "start": start, "stop": start + 1, "trt": trt, "marker": marker}
    rows = pd.DataFrame(columns | {"event": event.astype(int), "switch": switch.astype(int)})
    return rows[rows.groupby("id")["switch"].cumsum() == rows["switch"]]


def weighted_fit(rows):
    weights = rc.ipw("Surv(start, stop, switch) ~ trt + marker | cluster(id)", rows, every=1)
    return rc.lwyy(RATE + " | cluster(id)", rows, weights=weights, ties="breslow")


@dataclass(frozen=True)
class Cell:
    """`limits` gives a fit's interval, or that and its width."""

    estimator: str
    trial: str
    generate: Callable
    fit: Callable
    truth: Callable = lambda: np.log(RATIO)
    limits: Callable = ratio_limits


def cells():
    def usual(name, trial, label="", **others):
        generate = partial(small_trial, TRIALS[trial]["n"], **{k: v for k, v in TRIALS[trial].items() if k != "n"})
        return Cell(f"`{name}`{label}", trial, generate, partial(fitted, name), **others)

    for name in ("lwyy", "negbin", "poisson", "ghosh_lin", "aumcf", "while_alive", "marginal_mean"):
        yield from (usual(name, trial) for trial in TRIALS if name != "while_alive" or "covariates" not in trial)
    for name in ("pwp", "wlw", "rmst"):
        yield from (usual(name, trial, truth=partial(limit_of, name)) for trial in ("20 subjects", "40 at 3:1"))
    area = (2 - np.log1p(0.3) / 0.15) / 0.15  # under `control_mean`
    for name, value in (("aumcf", area), ("marginal_mean", control_mean(2))):
        for trial in ("40 at 3:1", "8 clusters"):
            yield usual(
                name, trial, ", difference", truth=partial(float, (RATIO - 1) * value), limits=difference_limits
            )
    generate = partial(small_trial, 40)
    yield Cell("`mcf`, band", "40 subjects", generate, partial(fitted, "mcf"), float, band_limits)
    yield Cell("`lwyy` with `ipw`", "100, strong weights", switching_trial, weighted_fit)


def one_trial(cell, truth, method, seed):
    """Whether the plain and the corrected interval cover, and their widths; None if the trial gives no finite one."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            fit = cell.fit(cell.generate(seed))
            found = [cell.limits(result) for result in (fit, fit.small_sample(method=method, progress=False))]
        except rc.RecurrentError:
            return None
    found = [pair if isinstance(pair, tuple) else (pair, pair[1] - pair[0]) for pair in found]
    if any("infinite" in alert for alert in fit._alerts) or not np.isfinite([width for _, width in found]).all():
        return None
    return [low <= truth <= high for (low, high), _ in found] + [width for _, width in found]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", help="words that the estimator's name or the trial's must hold")
    parser.add_argument("--trials", type=int, default=2000)
    parser.add_argument("--method", choices=["leverage", "jackknife"], help="by default, each estimator's own")
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    print("| Estimator | Trial | Plain | Corrected | Width, plain | Corrected | No interval |\n" + "|---" * 7 + "|")
    for cell in cells():
        if all(word in cell.estimator + cell.trial for word in options.only):
            task = partial(one_trial, cell, cell.truth(), options.method)
            runs = Parallel(options.jobs, batch_size=50)(delayed(task)([SEED, k]) for k in range(options.trials))
            plain, corrected, *widths = np.mean([run for run in runs if run], axis=0)
            shown = [f"{100 * plain:.1f}", f"{100 * corrected:.1f}", *(f"{width:.2f}" for width in widths)]
            print("|", " | ".join([cell.estimator, cell.trial, *shown, str(runs.count(None))]), "|", flush=True)


if __name__ == "__main__":
    main()
