"""Sun et al. (2025), Tables 2 to 6: weighting for treatment switching."""

from functools import cache, partial

import numpy as np
import pandas as pd

import recurrent as rc

from .common import by_trial, mean_of, plus_minus

BASELINE = "trt + history + sex + age"
OUTCOME = f"Surv(start, stop, event) ~ {BASELINE} | cluster(id)"
SWITCH = f"Surv(start, stop, switch) ~ {BASELINE} + marker | cluster(id)"
SCENARIOS = (1, 2, 3)
WEEKS_A_YEAR = 365.25 / 7
MODELS = {"LWYY": rc.lwyy, "NB": rc.negbin, "Naive NB": partial(rc.negbin, baseline="constant")}
# (model, approach, weeks between measurements): estimate, SD, coverage and power in each scenario.
PUBLISHED = {
    ("LWYY", "hypothetical", 1): [
        (-0.146, 0.044, 94.5, 90.8),
        (-0.174, 0.050, 93.8, 94.2),
        (-0.180, 0.053, 94.7, 92.4),
    ],
    ("LWYY", "IPW", 1): [(-0.144, 0.046, 94.3, 88.8), (-0.172, 0.053, 94.7, 91.4), (-0.180, 0.055, 94.8, 90.3)],
    ("LWYY", "IPW", 12): [(-0.144, 0.046, 94.5, 88.7), (-0.172, 0.052, 94.5, 91.3), (-0.179, 0.055, 94.7, 90.4)],
    ("LWYY", "simple censoring", 1): [
        (-0.136, 0.045, 93.6, 86.4),
        (-0.161, 0.051, 93.0, 88.8),
        (-0.171, 0.054, 94.5, 88.7),
    ],
    ("LWYY", "treatment policy", 1): [
        (-0.131, 0.044, 93.0, 84.8),
        (-0.156, 0.050, 93.0, 89.0),
        (-0.165, 0.053, 92.8, 87.5),
    ],
    ("NB", "hypothetical", 1): [(-0.145, 0.044, 94.7, 90.9), (-0.172, 0.050, 94.8, 93.1), (-0.179, 0.053, 94.9, 92.5)],
    ("NB", "IPW", 1): [(-0.144, 0.046, 94.4, 88.6), (-0.171, 0.052, 94.1, 91.3), (-0.178, 0.054, 94.9, 90.3)],
    ("NB", "IPW", 12): [(-0.144, 0.046, 94.5, 88.6), (-0.170, 0.052, 94.1, 91.2), (-0.178, 0.054, 94.6, 90.6)],
    ("Naive NB", "IPW", 1): [(-0.143, 0.048, 93.9, 87.3), (-0.169, 0.054, 93.8, 89.2), (-0.179, 0.057, 94.4, 88.5)],
    ("Naive NB", "IPW", 12): [(-0.143, 0.048, 94.1, 87.4), (-0.168, 0.054, 93.7, 89.5), (-0.178, 0.057, 94.5, 88.7)],
    ("NB", "simple censoring", 1): [
        (-0.136, 0.045, 93.9, 86.7),
        (-0.156, 0.051, 93.6, 86.7),
        (-0.172, 0.054, 94.5, 89.5),
    ],
    ("NB", "treatment policy", 1): [
        (-0.131, 0.044, 93.3, 84.8),
        (-0.155, 0.050, 94.0, 87.5),
        (-0.164, 0.052, 93.8, 87.7),
    ],
}
# Events by scenario, as (placebo, treated).
PUBLISHED_EVENTS = {
    "hypothetical": [(1152, 996), (1388, 1167), (1323, 1106)],
    "treatment policy": [(1136, 996), (1364, 1167), (1303, 1106)],
    "simple censoring": [(1061, 968), (1265, 1131), (1219, 1075)],
}


class Trial:
    """The three scenarios from one seed. They share their switches, and so their weights."""

    def __init__(self, rng):
        generate = partial(rc.simulate.switching, 2000, seed=int(rng.integers(2**63)))
        self.scenario = cache(lambda scenario: generate(scenario=scenario))
        self.weights = cache(lambda weeks: rc.ipw(SWITCH, generate(measured_every=weeks), numerator=BASELINE))

    def rows(self, scenario, approach):
        """The unweighted analyses need only the weeks that end in an event or end follow-up."""
        data = self.scenario(scenario)
        event = data["hypothetical_event" if approach == "hypothetical" else "event"].to_numpy()
        subject, switch = data["id"].to_numpy(), data["switch"].to_numpy() * (approach == "simple censoring")
        kept = np.flatnonzero(event | switch | np.diff(subject, append=0))
        rows = data.take(kept).assign(event=event[kept], switch=switch[kept])
        rows["start"] = rows.groupby("id")["stop"].shift(fill_value=0)
        return rows[rows.groupby("id")["switch"].cumsum() == rows["switch"]]

    def fit(self, scenario, model, approach, weeks):
        if approach == "IPW":
            return MODELS[model](OUTCOME, self.scenario(scenario), weights=self.weights(weeks))
        return MODELS[model](OUTCOME, self.rows(scenario, approach))

    def effect(self, *analysis):
        fit = self.fit(*analysis)
        return fit.params["trt"], fit.bse["trt"]

    def counts(self):
        def by_arm(data, column):
            return np.bincount(data["trt"], data[column])

        counts = {
            f"events {s} {way}": by_arm(self.rows(s, way), "event") for s in SCENARIOS for way in PUBLISHED_EVENTS
        }
        counts["switch"] = by_arm(self.scenario(1), "switch") / 10
        counts |= {
            f"years {way}": by_arm(self.rows(1, way).groupby("id").last(), "stop") / 1000 / WEEKS_A_YEAR
            for way in PUBLISHED_EVENTS
        }
        return pd.DataFrame(
            [(f"{name} {arm}", values[arm]) for name, values in counts.items() for arm in (0, 1)],
            columns=["term", "estimate"],
        )


def analysis(*key):
    return lambda trial: trial.effect(*key)


@cache
def study(run, weighted):
    """The weighted analyses and the quick ones are kept apart, so that either can be rerun, on the same trials."""
    keys = [(s, *key) for s in SCENARIOS for key in PUBLISHED if (key[1] == "IPW") == weighted]
    analyses = {str(key): analysis(*key) for key in keys} | ({} if weighted else {"counts": Trial.counts})
    return run("switching-weighted" if weighted else "switching-unweighted", Trial, analyses, n_sims=1000)


def both(run, column):
    return pd.concat([by_trial(study(run, weighted), column) for weighted in (False, True)], axis=1)


def data_table(run):
    counts = by_trial(study(run, False))["counts"]
    yield "", "Placebo, published", "Ours", "Treated, published", "Ours"
    rows = [("Switch, %", "switch", (11.7, 4.0), 2), ("Years of follow-up", "years hypothetical", (2.87, 2.87), 3)]
    rows.append(("Years until a switch", "years simple censoring", (2.68, 2.80), 3))
    for s in SCENARIOS:
        rows += [
            (f"Events, scenario {s}, {way}", f"events {s} {way}", events[s - 1], 1)
            for way, events in PUBLISHED_EVENTS.items()
        ]
    for label, name, published, digits in rows:
        yield (
            label,
            *(text for arm in (0, 1) for text in (f"{published[arm]:g}", mean_of(counts[f"{name} {arm}"], digits))),
        )


def estimates_table(scenario, run):
    estimate, error = (both(run, column).droplevel("term", axis=1) for column in ("estimate", "std_error"))
    yield "Analysis", "Estimate", "Ours", "SD", "Ours", "Our mean SE", "Coverage", "Ours", "Power", "Ours"
    for (model, approach, weeks), published in PUBLISHED.items():
        own, (mean, sd, coverage, power) = str((scenario, model, approach, weeks)), published[scenario - 1]
        truth = estimate[str((scenario, model.removeprefix("Naive "), "hypothetical", 1))].mean()
        found, half = estimate[own], 1.959964 * error[own]
        yield (
            f"{model}, {approach}" + ", marker every 12 weeks" * (weeks > 1),
            *(f"{mean:.3f}", mean_of(found, 4)),
            *(
                f"{sd:.3f}",
                plus_minus(found.std(), found.std() / np.sqrt(2 * len(found) - 2)),
                f"{error[own].mean():.3f}",
            ),
            *(f"{coverage:.1f}", mean_of(100 * ((found - truth).abs() < half), 1)),
            *(f"{power:.1f}", mean_of(100 * (found.abs() > half), 1)),
        )


def bootstrap_table(run):
    def ratio(model):
        def analyse(trial):
            fit = trial.fit(3, model, "IPW", 1)
            return fit.bse["trt"] / fit.bootstrap(100, seed=int(1e9 * fit.bse["trt"]), progress=False).bse["trt"]

        return analyse

    found = by_trial(run("switching-bootstrap", Trial, {model: ratio(model) for model in MODELS}, n_sims=30))
    yield "Analysis", "Analytic SE over bootstrap SE"
    for model in MODELS:
        yield f"{model}, IPW", mean_of(found[model]["estimate"])


TABLES = {
    "switching-data": data_table,
    **{f"switching-scenario-{s}": partial(estimates_table, s) for s in SCENARIOS},
    "switching-bootstrap": bootstrap_table,
}
