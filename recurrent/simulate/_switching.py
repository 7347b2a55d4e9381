"""The trial with treatment switching of Sun et al. (2025), section 5."""

from typing import Any

import numpy as np
import pandas as pd

from recurrent._core.arrays import Bools, Floats
from recurrent._core.data.arguments import check_choice, check_count

from ._random import check_size, generator

_YEAR = 365.25 / 7
_LOSS = 0.0315 / _YEAR  # a weekly hazard that loses 9% of the subjects
_FLOOR, _DECLINE = 15.0, 0.14
# Logits: the intercept, then trt, history, sex and age, then the marker.
_SWITCH = (-13.76, -0.4, 0.8, 0.4, 0.016, 0.264)
_EVENT = {
    1: (-5.6, -0.07, 0.07, 0.035, 0.0035, 0.028),
    2: (-5.74, -0.07, 0.07, 0.035, 0.0035, 0.028),
    3: (-5.46, -0.105, 0.07, 0.035, 0.0035, 0.028),
}
_AFTER_AN_EVENT = 0.7


def switching(n: int = 2000, *, scenario: int = 1, measured_every: int = 1, seed: Any = None) -> pd.DataFrame:
    """Simulate the four-year trial of Sun et al. (2025), in which a marker drives both events and switching.

    Treatment lowers the rate both directly and through the marker, also for placebo subjects once they have switched
    to it. `trt` stays the arm assigned. Time is in weeks, and a year has 365.25 days.

    Parameters
    ----------
    n
        The number of subjects, half in each arm.
    scenario
        1 has independent events; in 2 a first event adds 0.7 to the logit of later ones; 3 has a gamma frailty.
    measured_every
        The weeks between measurements of the marker, such as 1 or 12. The last value is carried forward.
    seed
        A whole number or a numpy Generator. With one seed, the scenarios differ in their events alone, and
        `measured_every` changes only the column `marker`.

    Returns
    -------
    DataFrame
        A row a week, also after the switch: `id`, `start`, `stop`, `event`, `switch`, `trt`, `history`, `sex`, `age`,
        `marker`, and `hypothetical_event`, the event had nobody switched.
    """
    check_choice(scenario, "scenario", tuple(_EVENT))
    n, every, rng = check_size(n, 3 * _YEAR), check_count(measured_every, "measured_every"), generator(seed)
    weeks = np.ceil(np.minimum(rng.uniform(2 * _YEAR, 4 * _YEAR, n), rng.exponential(1 / _LOSS, n))).astype(np.int64)
    trt, level = rng.permutation(np.arange(n) % 2), rng.normal(18, 5, n)
    history = (rng.random(n) < np.where(level > 16, 0.1, 0.05)).astype(np.int64)
    baseline = {"trt": trt, "history": history, "sex": rng.integers(2, size=n), "age": rng.uniform(50, 65, n)}
    responds, frailty = (level >= _FLOOR) & (rng.random(n) < 0.8), rng.gamma(2, 0.5, n)

    def weekly(by_subject: Any) -> Any:
        return np.repeat(by_subject, weeks)

    first = np.cumsum(weeks) - weeks
    week = np.arange(weeks.sum()) - weekly(first)
    noise, switch_draw, event_draw = rng.normal(size=len(week)) * (week > 0), *rng.random((2, len(week)))

    def marker(treated_from: Floats) -> Floats:
        fall = _DECLINE * np.maximum(week - weekly(treated_from), 0)
        return np.asarray(weekly(level) - np.minimum(fall, weekly((level - _FLOOR) * responds)) + noise)

    def chance(coefficients: tuple[float, ...], values: Floats, shift: Floats | float = 0.0) -> Floats:
        fixed = coefficients[0] + sum(b * x for b, x in zip(coefficients[1:-1], baseline.values(), strict=True))
        return np.asarray(1 / (1 + np.exp(-weekly(fixed) - coefficients[-1] * values - shift)))

    def first_week(happens: Bools) -> Floats:
        return np.asarray(np.minimum.reduceat(np.where(happens, week, np.inf), first))

    def events(values: Floats, shift: Floats | float = 0.0) -> Any:
        happens = event_draw < chance(_EVENT[scenario], values, shift) * (weekly(frailty) if scenario == 3 else 1)
        if scenario == 2:
            later = week > weekly(first_week(happens))
            happens |= later & (event_draw < chance(_EVENT[scenario], values, shift + _AFTER_AN_EVENT))
        return happens.astype(np.int64)

    unswitched = marker(np.where(trt, 0, np.inf))
    switch_week = first_week(switch_draw < chance(_SWITCH, unswitched))
    actual = marker(np.where(trt, 0, switch_week + 1))
    direct_effect = _EVENT[scenario][1] * (week > weekly(np.where(trt, np.inf, switch_week)))
    columns = {
        "id": weekly(np.arange(1, n + 1)),
        "start": week,
        "stop": week + 1,
        "event": events(actual, direct_effect),
    }
    columns["switch"] = (week == weekly(switch_week)).astype(np.int64)
    columns |= {name: weekly(values) for name, values in baseline.items()}
    columns |= {"marker": actual[np.arange(len(week)) - week % every], "hypothetical_event": events(unswitched)}
    return pd.DataFrame(columns, copy=False)
