"""A general trial with recurrent events."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from recurrent._core.arrays import Floats, Ints, sort_order
from recurrent._core.data.arguments import check_count, read_number, read_numbers
from recurrent.formulas import RecurrentError, as_number, column

from ._random import check_size, generator

_OWN_COLUMNS = ("id", "start", "stop", "status", "event", "entry")
_MOST_EVENTS = 10_000
_APART = 1e-6  # of the trial's length: no two of a subject's times are close enough to count as tied


def trial(
    n: int,
    *,
    follow_up: float = 3.0,
    accrual: float = 0.0,
    max_follow_up: float | None = None,
    dropout: Any = 0.0,
    allocation: Any = (1, 1),
    rate: Any = 1.0,
    shape: Any = 1.0,
    breaks: Any = None,
    rate_ratio: Any = 1.0,
    covariates: Mapping[str, Any] | None = None,
    effects: Mapping[str, float] | None = None,
    frailty: Any = 0.0,
    escalation: float = 1.0,
    max_escalations: int | None = None,
    death_rate: Any = 0.0,
    death_ratio: Any = 1.0,
    death_effects: Mapping[str, float] | None = None,
    death_frailty: float = 1.0,
    seed: Any = None,
) -> pd.DataFrame:
    """Simulate a trial with recurrent events, as (start, stop] rows in time since entry.

    A subject's event rate is baseline * arm's ratio * exp(effects) * frailty * escalation ** (events so far).

    Parameters
    ----------
    n
        The number of subjects.
    follow_up, accrual
        The trial ends at `follow_up`. Subjects enter uniformly during the first `accrual` of it.
    max_follow_up
        The longest that any one subject is followed. By default, until the trial ends.
    dropout
        The hazard of being lost to follow-up: one number, or one for each arm.
    allocation
        The arms' relative sizes, control first: (1, 2) treats two in three. The arms are 0, 1, ...
    rate, shape
        The Weibull baseline has the mean rate * t ** shape by time t. A shape for each arm makes the means
        non-proportional.
    breaks
        Times at which a piecewise constant baseline changes. `rate` then has one value more than they do.
    rate_ratio
        The treated arms' rate over the control's: one number, or one for each treated arm.
    covariates
        By name, "normal", "binary", an array, or a function of `(rng, n)`. One named "trt" replaces the allocation.
    effects
        Log rate ratios by covariate. A name that is not among `covariates` is standard normal.
    frailty
        The variance of a gamma frailty with mean 1: one number, or one for each arm.
    escalation, max_escalations
        The factor by which each event raises the rate, and the most times that it does.
    death_rate
        The hazard of death, or a list for competing terminal events, which get the status 2, 3, ...
    death_ratio, death_effects, death_frailty
        For every terminal event: the arms' hazard ratios, the covariates' log hazard ratios, and the power of the
        frailty (1 shares it, 0 does not).
    seed
        A whole number or a numpy Generator.

    Returns
    -------
    DataFrame
        `id`, `start`, `stop`, `status` (0 censored, 1 event, 2 and up terminal), `event` (0/1), `trt`, `entry` and
        the covariates.
    """
    n, rng = check_size(n), generator(seed)
    length, accrual = read_number(follow_up, "follow_up", positive=True), read_number(accrual, "accrual")
    if accrual > length:
        raise RecurrentError("accrual cannot be longer than follow_up, which is the length of the whole trial.")
    sizes = read_numbers(allocation, "allocation", positive=True)
    subjects = _subjects(rng, n, sizes, covariates, [*(effects or ()), *(death_effects or ())])
    arm, frail = subjects["trt"].to_numpy(), np.ones(n)
    variance = _each_arm(frailty, "frailty", len(sizes))[arm]
    varies = variance > 0
    frail[varies] = rng.gamma(1 / variance[varies], variance[varies])
    entry = rng.uniform(0, accrual, n)

    fatal = _by_arm(death_ratio, "death_ratio", len(sizes))[arm] * _risk(subjects, death_effects)
    fatal *= frail ** read_number(death_frailty, "death_frailty")
    hazards = np.vstack(
        [_each_arm(dropout, "dropout", len(sizes))[arm], np.outer(read_numbers(death_rate, "death_rate"), fatal)]
    )
    with np.errstate(divide="ignore", over="ignore"):
        exits = rng.exponential(size=hazards.shape) / hazards
    exits[0] = np.minimum(exits[0], length - entry)
    if max_follow_up is not None:
        exits[0] = np.minimum(exits[0], read_number(max_follow_up, "max_follow_up", positive=True))
    end, cause = np.maximum(exits.min(axis=0), _APART * length), exits.argmin(axis=0)

    baseline = _Baseline.read(rate, shape, breaks, arm, len(sizes), length)
    risk = _by_arm(rate_ratio, "rate_ratio", len(sizes))[arm] * _risk(subjects, effects) * frail
    most = _MOST_EVENTS if max_escalations is None else check_count(max_escalations, "max_escalations", 0)
    subject, time = _events(rng, baseline, risk, end, read_number(escalation, "escalation"), most, _APART * length)

    status = np.append(np.ones(len(time), dtype=np.int64), np.where(cause > 0, cause + 1, 0))
    subject, stop = np.append(subject, np.arange(n)), np.append(time, end)
    order = sort_order(subject)
    subject, stop, status = subject[order], stop[order], status[order]
    start = np.where(np.roll(status, 1) == 1, np.roll(stop, 1), 0.0)
    rows = {"id": subject + 1, "start": start, "stop": stop, "status": status, "event": (status == 1).astype(np.int64)}
    subjects.insert(1, "entry", entry)
    return pd.concat([pd.DataFrame(rows), subjects.take(subject).reset_index(drop=True)], axis=1)


def _each_arm(value: Any, argument: str, n_arms: int) -> Floats:
    values = read_numbers(value, argument)
    if len(values) not in (1, n_arms):
        raise RecurrentError(f"{argument} takes one number, or one for each of the {n_arms} arms, not {value!r}.")
    return np.broadcast_to(values, n_arms)


def _by_arm(value: Any, argument: str, n_arms: int) -> Floats:
    ratios = read_numbers(value, argument, size=None if np.ndim(value) == 0 else n_arms - 1)
    return np.append(1.0, np.broadcast_to(ratios, n_arms - 1))


def _subjects(
    rng: np.random.Generator, n: int, sizes: Floats, covariates: Mapping[str, Any] | None, named: list[str]
) -> pd.DataFrame:
    columns = {"trt": rng.permutation(np.searchsorted(np.cumsum(sizes) / sizes.sum(), (np.arange(n) + 0.5) / n))}
    given = dict({} if covariates is None else covariates)
    for name, how in (given | {name: "normal" for name in named if name not in (*given, "trt")}).items():
        if isinstance(how, str) and how in ("normal", "binary"):
            how = rng.normal(size=n) if how == "normal" else rng.integers(2, size=n)
        columns[name] = np.asarray(how(rng, n) if callable(how) else how)
        if columns[name].shape != (n,):
            raise RecurrentError(
                f"The covariate {name!r} must be 'normal', 'binary', {n} values, or a function of (rng, n)."
            )
        if name in _OWN_COLUMNS:
            raise RecurrentError(f"The trial has its own column {name!r}. Give the covariate another name.")
    if not np.isin(columns["trt"], np.arange(len(sizes))).all():
        raise RecurrentError(f"The covariate 'trt' must hold the arms 0 to {len(sizes) - 1}, as allocation= has them.")
    return pd.DataFrame(columns).astype({"trt": np.int64})


def _risk(subjects: pd.DataFrame, effects: Mapping[str, float] | None) -> Floats:
    log_risk = np.zeros(len(subjects))
    for name, effect in (effects or {}).items():
        size = read_number(effect, f"The effect of {name!r}", signed=True)
        log_risk += size * as_number(column(subjects, name, "effects"), name)
    if not (np.abs(log_risk) < 200).all():
        raise RecurrentError(
            "The effects make a rate overflow or go missing. They are log ratios for a unit of each covariate."
        )
    return np.exp(log_risk)


@dataclass(frozen=True, eq=False)
class _Baseline:
    """The baseline mean is linear in t ** shape between `knots`, where it takes `means`. `shape` is by subject."""

    knots: Floats
    means: Floats
    shape: Floats

    @classmethod
    def read(cls, rate: Any, shape: Any, breaks: Any, arm: Ints, n_arms: int, length: float) -> "_Baseline":
        shapes = read_numbers(shape, "shape", positive=True, size=None if np.ndim(shape) == 0 else n_arms)
        inner = np.empty(0) if breaks is None else read_numbers(breaks, "breaks", positive=True)
        if (np.diff(inner) <= 0).any() or (len(inner) and (shapes != 1).any()) or shapes.max() > 20:
            raise RecurrentError("breaks must rise, and go with a shape of 1. No shape may exceed 20.")
        knots = np.concatenate([[0], inner, [2 * max((length**shapes).max(), *inner, 0)]])
        means = np.append(0, np.cumsum(read_numbers(rate, "rate", size=len(inner) + 1) * np.diff(knots)))
        return cls(knots, means, np.broadcast_to(shapes, n_arms)[arm])

    def time(self, mean: Floats, subject: Ints) -> Floats:
        """When the baseline reaches these means."""
        return np.asarray(np.interp(mean, self.means, self.knots, right=np.inf) ** (1 / self.shape[subject]))


def _events(
    rng: np.random.Generator, baseline: _Baseline, risk: Floats, end: Floats, escalation: float, most: int, apart: float
) -> tuple[Ints, Floats]:
    """Every subject's first event, then every second one, and so on."""
    subject, mean, time = np.arange(len(risk)), np.zeros(len(risk)), np.zeros(len(risk))
    times: list[Floats] = []
    subjects, n_rows = [], len(risk)
    while len(subject):
        if len(times) > _MOST_EVENTS:
            raise RecurrentError(
                f"A subject would have over {_MOST_EVENTS:,} events. Lower the rate, or set max_escalations."
            )
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            rate = risk[subject] * np.float64(escalation) ** min(len(times), most)
            mean = mean + rng.exponential(size=len(subject)) / rate
            time = np.maximum(baseline.time(mean, subject), time + apart)
        seen = time < end[subject] - apart
        subject, mean, time = subject[seen], mean[seen], time[seen]
        subjects.append(subject)
        times.append(time)
        n_rows = check_size(n_rows + len(subject))
    return np.concatenate(subjects), np.concatenate(times)
