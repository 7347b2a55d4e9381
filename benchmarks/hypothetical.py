"""Bias and coverage of the mean count had nobody switched, where a marker drives events, death and switching.

Run with `python -m benchmarks.hypothetical`. The marker is high or low for a period at a time. Events and deaths come
in continuous time; at the end of a period the living may switch, which halves their rate, and then may drop out.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import recurrent as rc

SEED, PERIODS, RATIO, DROPOUT = 2025, 5, 0.7, 0.08
FIRST_HIGH, NEXT_HIGH = 0.4, np.array([0.15, 0.85])  # by the marker, low or high, as are the next two
RATE, HAZARD = np.array([0.3, 1.2]), np.array([0.04, 0.25])
EVENT, DEATH, SWITCH = 1, 2, 3
ARMS = "Surv(start, stop, status) ~ trt | cluster(id)"
QUANTITIES = (
    "`mcf` at 5, control",
    "`mcf` at 5, difference",
    "`aumcf`, control",
    "`aumcf`, difference",
    "`while_alive`, control",
    "`while_alive`, difference",
    "`ghosh_lin`, log ratio",
    "`ghosh_lin`, control's mean at 5",
)


def trial(n, seed):
    rng, parts = np.random.default_rng(seed), []
    who, marker, switched = np.arange(n), (rng.random(n) < FIRST_HIGH).astype(int), np.zeros(n, dtype=bool)
    for period in range(PERIODS):
        trt, size = who % 2, len(who)
        lived = np.minimum(rng.exponential(1 / HAZARD[marker]), 1)
        rate = RATE[marker] * RATIO**trt * np.where(switched, 0.5, 1)
        own = np.repeat(np.arange(size), rng.poisson(rate * lived))
        switches = (lived == 1) & ~switched & (rng.random(size) < 1 / (1 + np.exp(2.8 - 2 * marker + 0.9 * trt)))
        parts.append((who[own], period + lived[own] * rng.random(len(own)), np.full(len(own), EVENT), marker[own]))
        parts.append((who, period + lived, DEATH * (lived < 1) + SWITCH * switches, marker))
        stays = (lived == 1) & (rng.random(size) > DROPOUT)
        marker = (rng.random(size) < NEXT_HIGH[marker]).astype(int)
        who, marker, switched = who[stays], marker[stays], (switched | switches)[stays]
    columns = dict(zip(("id", "stop", "status", "marker"), map(np.concatenate, zip(*parts, strict=True)), strict=True))
    rows = pd.DataFrame(columns).sort_values(["id", "stop"], ignore_index=True)
    return rows.assign(start=rows.groupby("id")["stop"].shift(fill_value=0.0), trt=rows["id"] % 2)


def truth():
    """Exact, by following the shares alive with each marker. Treatment scales the rate alone."""
    alive, mean, area, time = np.array([1 - FIRST_HIGH, FIRST_HIGH]), 0.0, 0.0, 0.0
    lived = -np.expm1(-HAZARD) / HAZARD
    for period in range(PERIODS):
        time += alive @ lived
        mean += alive @ (RATE * lived)
        area += alive @ (RATE * ((PERIODS - period - 1) * lived + (1 - lived) / HAZARD))
        alive = alive * np.exp(-HAZARD) @ np.column_stack([1 - NEXT_HIGH, NEXT_HIGH])
    return np.array([*np.outer([mean, area, mean / time], [1, RATIO - 1]).ravel(), np.log(RATIO), mean])


def estimates(data, weights):
    """Each of the quantities, with its limits."""
    options = {"terminal": DEATH, "censored": [0, SWITCH], "weights": weights}
    curves, model = rc.mcf(ARMS, data, **options), rc.ghosh_lin(ARMS, data, **options)
    tables = [curves.at(PERIODS), curves.difference(PERIODS)]
    for estimator in (rc.aumcf, rc.while_alive):
        fit = estimator(ARMS, data, tau=PERIODS, **options)
        tables += [fit.arms, fit.contrasts]
    tables += [model.tidy(), model.predict_mean({"trt": [0]}, times=PERIODS)]
    return [[table[name].iloc[0] for name in ("estimate", "conf_low", "conf_high")] for table in tables]


def one_trial(n, seed):
    """The weighted estimates and those censored at the switch, and whether the weighted ones drew a warning."""
    data = trial(n, seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        codes = {"event": SWITCH, "terminal": DEATH, "censored": [0, EVENT]}
        w = rc.ipw("Surv(start, stop, status) ~ trt + marker | cluster(id)", data, numerator="~ trt", every=1, **codes)
        weighted, warned = estimates(data, w), bool(caught)
        switch = data["status"] == SWITCH
        return [weighted, estimates(data[switch.groupby(data["id"]).cumsum() == switch], None)], warned


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--subjects", type=int, default=1000)
    parser.add_argument("--trials", type=int, default=4000)
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    runs = Parallel(options.jobs)(delayed(one_trial)(options.subjects, [SEED, k]) for k in range(options.trials))
    (estimate, low, high), true = np.moveaxis([run[0] for run in runs], -1, 0), truth()
    bias, error = estimate.mean(axis=0) - true, estimate.std(axis=0, ddof=1) / np.sqrt(len(runs))
    cover = 100 * ((low <= true) & (true <= high)).mean(axis=0)
    print(
        "| Estimate | Truth | Weighted: bias | Coverage | Censored at the switch: bias | Coverage |\n"
        + "|---" * 6
        + "|"
    )
    for k, name in enumerate(QUANTITIES):
        cells = map("{:+.4f} ({:.4f}) | {:.1f}".format, bias[:, k], error[:, k], cover[:, k])
        print(f"| {name} | {true[k]:.3f} |", " | ".join(cells), "|")
    print(f"\nThe weighted fits drew a warning in {np.mean([run[1] for run in runs]):.1%} of the trials.")


if __name__ == "__main__":
    main()
