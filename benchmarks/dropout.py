"""Coverage of the pooled 95% interval of the rate ratio after drop-out: `python -m benchmarks.dropout`.

The chance of leaving depends on the arm, a covariate and the events so far: missing at random.
"""

import argparse
import sys

import numpy as np

import recurrent as rc

from .timing import markdown

FORMULA = "Surv(start, stop, event) ~ trt + x | cluster(id)"
RATIO, COVERAGE = 0.7, (0.935, 0.965)


def trial(seed, n=300, dispersion=0.8):
    """A year of follow-up, which a third do not finish. After each event the treated leave more often."""
    design = {"rate": 2, "rate_ratio": RATIO, "covariates": {"x": "normal"}, "effects": {"x": 0.4}}
    rows = rc.simulate.trial(n, follow_up=1, dropout=0.2, frailty=dispersion, seed=[seed, 0], **design)
    chance = rows["event"] * (0.06 + 0.1 * rows["trt"] + 0.05 * (rows["x"] > 0))
    leaves = chance > np.random.default_rng([seed, 1]).random(len(rows))
    return rows[leaves.groupby(rows["id"]).cumsum() == leaves]


def coverage(options):
    n_trials, truth, found = options.trials, np.log(RATIO), []
    for seed in range(n_trials):
        data = trial(seed, dispersion=options.dispersion)
        fit = rc.impute_dropout(FORMULA, data, arm="trt", planned=1, n=100, seed=seed, progress=False)
        low, high = fit.conf_int().loc["trt"]
        left = fit.dropouts["left_early"].sum() / fit.dropouts["subjects"].sum()
        found.append([fit.params["trt"], fit.bse["trt"], low < truth < high, left, fit.n_failed])
    estimate, error, covers, left, failed = np.transpose(found)
    header = ["Trials", "Left early", "Bias of the log ratio", "Its SD", "Mean SE", "Coverage", "Failed refits"]
    figures = (f"{value:.3f}" for value in (estimate.mean() - truth, estimate.std(ddof=1), error.mean()))
    row = [f"{n_trials:,}", f"{left.mean():.0%}", *figures, f"{covers.mean():.1%}", f"{failed.sum():.0f}"]
    print(*markdown([header, row]), sep="\n")
    return int(not COVERAGE[0] <= covers.mean() <= COVERAGE[1])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dispersion", type=float, default=0.8)
    parser.add_argument("--trials", type=int, default=1000)
    return coverage(parser.parse_args())


if __name__ == "__main__":
    sys.exit(main())
