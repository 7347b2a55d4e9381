"""Small seeded trials, and ways to rearrange them that must not change a result."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

ROOT = Path(__file__).parent.parent
EVENT = "Surv(start, stop, event) ~ "
STATUS = "Surv(start, stop, status) ~ "
SWITCH = "Surv(start, stop, switch) ~ "


def from_r(topic):
    return json.loads((Path(__file__).parent / "r" / f"{topic}.json").read_text())


def weekly_trial(n=80, seed=1, weeks=12):
    """A row a week, so that times are heavily tied. `status` is 0, 1 or 2 (death); `marker` changes weekly."""
    rng, rows = np.random.default_rng(seed), []
    for i in range(n):
        trt, x, frailty, switched = i % 2, rng.normal(), rng.gamma(1.5, 1 / 1.5), False
        fixed = {"id": i, "trt": trt, "x": x, "z": int(rng.random() < 0.5), "site": i % 7, "w": rng.uniform(0.5, 2)}
        for week in range(rng.integers(3, weeks + 1) if i > 7 else weeks):
            marker = 0.5 * x + rng.normal()
            event = rng.random() < -np.expm1(-0.25 * frailty * np.exp(0.4 * x - 0.4 * trt))
            death = i > 7 and not event and rng.random() < 0.06 * np.exp(0.3 * x)
            switch = not switched and rng.random() < 0.04 * np.exp(0.7 * marker)
            switched |= switch
            outcome = {"event": int(event), "status": 2 if death else int(event), "switch": int(switch)}
            rows.append({**fixed, "start": float(week), "stop": week + 1.0, "marker": marker, **outcome})
            if death:
                break
    return pd.DataFrame(rows)


def untied(data, seed=2):
    """Each subject on a slightly different clock."""
    pace = np.random.default_rng(seed).uniform(0.9, 1.1, data["id"].max() + 1)[data["id"]]
    return data.assign(start=data["start"] * pace, stop=data["stop"] * pace)


def split_rows(data):
    middle = 0.37 * data["start"] + 0.63 * data["stop"]
    quiet = dict.fromkeys(data.columns.intersection(["event", "status", "switch"]), 0)
    return pd.concat([data.assign(stop=middle, **quiet), data.assign(start=middle)], ignore_index=True)


def repeat_subjects(data, counts):
    """A table with `counts[i]` copies of subject i, each under its own id."""
    copies = [
        data[counts[data["id"]] > k].assign(id=lambda d, k=k: d["id"] + k * len(counts))
        for k in range(int(max(counts)))
    ]
    return pd.concat(copies, ignore_index=True)


def numerical_influence(values, n, subjects, step=1e-5):
    """Central differences of `values(case_weights)` in the log weight of each of these subjects."""
    bumps = [np.exp(step * (np.arange(n) == i)) for i in subjects]
    return np.array([(values(bump) - values(1 / bump)) / (2 * step) for bump in bumps])
