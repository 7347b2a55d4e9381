"""The time of `win_ratio` as a multiple of `lwyy`'s on the same trial: `python -m benchmarks.win_ratio`.

Both are whole calls from a DataFrame, with robust errors. `lwyy` has the arm and the trial's nine covariates.
"""

import argparse
import sys
from functools import partial

import recurrent as rc

from .timing import markdown, seconds, show
from .workloads import trial

TARGET = 30
RATE = f"Surv(start, stop, event) ~ trt + {' + '.join(f'x{j}' for j in range(1, 10))} | cluster(id)"
ARMS = "Surv(start, stop, status) ~ trt | cluster(id)"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--subjects", type=int, default=25_000)
    table = trial(parser.parse_args().subjects)
    peer = seconds(partial(rc.lwyy, RATE, table))
    calls = {rule: partial(rc.win_ratio, ARMS, table, terminal=2, rule=rule) for rule in ("last", "first", "count")}
    own = {rule: seconds(call) for rule, call in calls.items()}
    rows = [["Fit", "Time", "Times lwyy"], ["lwyy", show(peer), "1"]]
    rows += [[f'win_ratio, rule="{rule}"', show(taken), f"{taken / peer:.1f}"] for rule, taken in own.items()]
    sizes, ratio = table.groupby("trt")["id"].nunique(), max(own.values()) / peer
    print(f"{sizes.sum():,} subjects, {sizes.prod():,} pairs", *markdown(rows), sep="\n")
    print(f"At most {ratio:.1f} times lwyy; the target is {TARGET}.")
    return int(ratio > TARGET)


if __name__ == "__main__":
    sys.exit(main())
