"""How often the guards cry wolf, and what they cost: `python -m benchmarks.guards [trials]`."""

import re
import sys
import time
from collections import Counter
from contextlib import ExitStack
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd

import recurrent as rc
from recurrent.formulas import collect_warnings

from .workloads import trial

RATE = "Surv(start, stop, event) ~ arm + x + z | cluster(id)"
MEANS = "Surv(start, stop, status) ~ arm + x + z | cluster(id)"
ARMS = "Surv(start, stop, status) ~ arm | cluster(id)"
GUARDS = {
    "status": "usually marks censoring|not terminal|endpoints of|last row and 1",
    "censored rows lost": "censored rows|left censored|Every subject",
    "subset on the outcome": "subset=",
    "outcome as a covariate": "of the outcome|counts twice",
    "arms not randomised": "randomised arms would",
    "pooled censoring": "Censoring depends",
    "Efron's ties": "Efron",
    "few clusters": "With only",
    "event number in strata": "number of the event",
    "labels and flags": "never equals|and blanks",
    "extreme weights": "positivity",
}


def sound_trial(rng: np.random.Generator) -> pd.DataFrame:
    """A randomised trial of any usual size, rate and allocation, with times in whole days for every other one."""
    data: pd.DataFrame = rc.simulate.trial(
        int(rng.choice([20, 40, 100, 300, 1000])),
        rate=rng.choice([0.2, 0.7, 3]),
        rate_ratio=rng.choice([0.5, 0.8, 1]),
        allocation=(1, int(rng.choice([1, 1, 3]))),
        frailty=rng.choice([0, 0.5, 2]),
        dropout=rng.choice([0, 0.1, 0.3]),
        accrual=rng.choice([0, 1]),
        death_rate=rng.choice([0.05, 0.2]),
        covariates={"z": lambda rng, n: rng.random(n) < 0.15, "skewed": lambda rng, n: rng.lognormal(size=n)},
        effects={"x": 0.4, "z": 0.5},
        death_effects={"x": 0.5},
        seed=rng,
    )
    if rng.random() < 0.5:
        data = data.assign(start=np.ceil(data["start"] * 365), stop=np.ceil(data["stop"] * 365))
        data = data[data["stop"] > data["start"]]
    return data.assign(arm=np.where(data["trt"] == 1, "treated", "control"))


def analyses(data: pd.DataFrame) -> list[Any]:
    tau, first = data["stop"].max() / 2, data.groupby("id").head(1)
    adjusted: dict[str, Any] = {"adjust": "~ x + z + skewed", "terminal": 2}
    return [
        partial(rc.lwyy, RATE, data, subset="x > -2"),
        partial(rc.pwp, "Surv(start, stop, event) ~ arm + strata(z) | cluster(id)", data, max_strata=3),
        partial(rc.coxph, "Surv(stop, event) ~ I(arm == 'treated') + x + z", first),
        partial(rc.mcf, ARMS, data, event=[1, 2], terminal=2),
        partial(rc.aumcf, ARMS, data, tau=tau, **adjusted),
        partial(rc.ghosh_lin, MEANS, data, terminal=2),
        partial(rc.mean_regression, MEANS, data, terminal=2, time=tau),
        partial(rc.marginal_mean, ARMS, data, time=tau, history="~ n_events + x", **adjusted),
        partial(rc.rmst, "Surv(stop, event) ~ arm", first, tau=tau / 4, method="ipcw_km", adjust="~ x"),
    ]


def false_alarms(n: int) -> pd.Series:
    """For each guard, the share of sound trials in which any of the analyses set it off."""
    fired: Counter[str] = Counter()
    for number in range(n):
        with collect_warnings() as said:
            for analyse in analyses(sound_trial(np.random.default_rng([12, number]))):
                try:
                    analyse()
                except rc.RecurrentError:  # as when a tiny trial has no events
                    continue
        fired.update(name for name, words in GUARDS.items() if any(re.search(words, message) for message in said))
    return pd.Series({name: fired[name] / n for name in GUARDS})


def cost() -> float:
    """The guards' share of the time of `lwyy` on a million rows."""
    data, spent = trial(250_000), [0.0]
    formula = "Surv(start, stop, event) ~ trt + " + " + ".join(f"x{j}" for j in range(1, 10)) + " | cluster(id)"

    def timed(function: Any, *arguments: Any, **options: Any) -> Any:
        begin = time.perf_counter()
        result = function(*arguments, **options)
        spent[0] += time.perf_counter() - begin
        return result

    rc.lwyy(formula, data)
    names = ("check_status", "check_selection", "check_covariates", "as_meant", "mend_single_precision", "_check_efron")
    with ExitStack() as stack:
        for module in [module for name, module in sys.modules.items() if name.startswith(("recurrent.", "formulas."))]:
            for name in set(names) & set(vars(module)):
                stack.enter_context(mock.patch.object(module, name, partial(timed, getattr(module, name))))
        begin = time.perf_counter()
        for _ in range(5):
            rc.lwyy(formula, data)
    return spent[0] / (time.perf_counter() - begin - spent[0])


if __name__ == "__main__":
    print(f"The guards add {cost():.1%} to lwyy on trial(250000).")
    print(false_alarms(int(sys.argv[1]) if sys.argv[1:] else 2000).to_string())
