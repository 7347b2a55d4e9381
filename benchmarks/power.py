"""The power of `sample_size`'s designs by formula and by simulation: `python -m benchmarks.power`.

It fails if any design is further from its formula than ten sound ones would be in 19 runs of 20.
"""

import argparse
import math
import sys
from statistics import NormalDist

import recurrent as rc

from .timing import markdown

USUAL = {"power": 0.8, "rate": 1.4, "rate_ratio": 0.7, "dispersion": 0.5, "follow_up": 1}
STAGGERED = {"rate": 0.6, "dispersion": 1.2, "follow_up": 2.5, "accrual": 2, "dropout": 0.1}
UNEQUAL = {"rate": 2, "dispersion": 1.5, "follow_up": 2, "dropout": (1.5, 0.02)}
CAPPED = {"follow_up": 2.5, "accrual": 2, "max_follow_up": 1.5, "dropout": 0.2}
LWYY = {"model": "lwyy"}
DESIGNS = {
    "Fixed follow-up, drop-out": {"power": 0.9, "rate_ratio": 0.75, "dropout": 0.3},
    "Staggered entry, a cap, 1:2": CAPPED | {"allocation": (1, 2)},
    "Margin 1.3, dispersion by arm": {"rate_ratio": 1, "margin": 1.3, "dispersion": (0.3, 0.9), "dropout": 0.2},
    "Drop-out hazards 1.5 and 0.02": UNEQUAL,
    "Falling rate, staggered entry, 1% level": STAGGERED | {"shape": 0.7, "alpha": 0.01},
    "Staggered entry": LWYY | STAGGERED | {"power": 0.9},
    "Drop-out hazards 1.5 and 0.02 ": LWYY | UNEQUAL,
    "Margin 1.25, a cap, 3:2": LWYY | CAPPED | {"rate_ratio": 0.95, "margin": 1.25, "allocation": (3, 2)},
    "Falling rate, margin 0.9": LWYY | {"shape": 0.7, "rate_ratio": 0.6, "margin": 0.9, "dropout": 0.25},
    "Rising rate, drop-out and dispersion by arm": LWYY
    | {"shape": 1.4, "dispersion": (0.4, 1), "follow_up": 1.5, "accrual": 0.5, "dropout": (0.15, 0.35)},
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=1000)
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    rows = [["Model", "Design", "Subjects", "Formula, %", "Simulated, % (Monte Carlo se)", "Failed fits"]]
    gaps = []
    for seed, (name, changes) in enumerate(DESIGNS.items(), 1):
        size = rc.sample_size(**USUAL | changes)
        found = size.simulate(n_sims=options.trials, seed=seed, n_jobs=options.jobs, progress=False)
        gaps.append((found.power - size.power) / math.sqrt(size.power * (1 - size.power) / options.trials))
        powers = f"{100 * size.power:.1f}", f"{100 * found.power:.1f} ({100 * found.mcse:.1f})"
        rows.append([changes.get("model", "negbin"), name.strip(), f"{size.n:,}", *powers, str(found.n_failed)])
    largest, limit = max(map(abs, gaps)), -NormalDist().inv_cdf(0.025 / len(gaps))
    print(*markdown(rows), sep="\n")
    print(f"The largest gap is {largest:.1f} Monte Carlo errors; the limit for {len(gaps)} designs is {limit:.1f}.")
    return int(largest > limit)


if __name__ == "__main__":
    sys.exit(main())
