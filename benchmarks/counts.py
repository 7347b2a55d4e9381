"""The negative binomial model of counts, against statsmodels and R's `glm.nb`: `python -m benchmarks.counts`.

Our time is the whole call from a DataFrame, with robust errors. statsmodels is given its arrays ready made, and the
faster of its default optimiser and Newton's method. R's time leaves out starting and reading.
"""

import argparse
import sys
import time
import warnings

import numpy as np
import pandas as pd

import recurrent as rc

from .timing import markdown, r_seconds, seconds, show

TARGET = 10
COVARIATES = ["trt", "b1", "b2", *(f"x{j}" for j in range(1, 8))]
FORMULA = f"n ~ {' + '.join(COVARIATES)} + offset(log(years))"


def patients(n, seed=1):
    """About one event a year, with a dispersion of 0.8."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(
        {name: rng.normal(size=n) if name[0] == "x" else rng.integers(2, size=n) for name in COVARIATES}
    )
    years = np.minimum(rng.exponential(4, n) + 0.02, 1.0)
    rate = np.exp(0.2 + table.to_numpy(float) @ np.linspace(-0.3, 0.2, len(COVARIATES)))
    return table.assign(years=years, n=rng.poisson(rate * years * rng.gamma(1 / 0.8, 0.8, n)))


def statsmodels_seconds(table, method, ours):
    from statsmodels.discrete.discrete_model import NegativeBinomial

    x = np.column_stack([np.ones(len(table)), table[COVARIATES].to_numpy(float)])
    counts, offset, times = table["n"].to_numpy(), np.log(table["years"].to_numpy()), []
    for _ in range(2):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            start = time.perf_counter()
            fit = NegativeBinomial(counts, x, offset=offset).fit(method=method, maxiter=200, disp=0)
            times.append(time.perf_counter() - start)
    return min(times), np.abs(fit.params - [*ours.params, ours.dispersion]).max()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--patients", type=int, default=1_000_000)
    table = patients(parser.parse_args().patients)
    fit, own = rc.negbin(FORMULA, table), seconds(lambda: rc.negbin(FORMULA, table))
    peers = {f"statsmodels, {method}": statsmodels_seconds(table, method, fit) for method in ("bfgs", "newton")}
    if (in_r := r_seconds("MASS", f"glm.nb({FORMULA}, d)", table, repeats=1)) is not None:
        peers["R, glm.nb"] = in_r, None
    rows = [["Fit", "Time", "Times ours", "Largest difference in an estimate"], ["rc.negbin", show(own), "1", ""]]
    for name, (taken, gap) in peers.items():
        rows.append([name, show(taken), f"{taken / own:.1f}", "" if gap is None else f"{gap:.1e}"])
    ratio = min(taken for taken, _ in peers.values()) / own
    print(f"{len(table):,} patients, {len(COVARIATES)} covariates", *markdown(rows), sep="\n")
    print(f"{ratio:.1f} times as fast as the fastest peer{'' if in_r else ', without R'}; the target is {TARGET}.")
    return int(ratio < TARGET)


if __name__ == "__main__":
    sys.exit(main())
