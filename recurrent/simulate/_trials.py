"""One simulated trial: its data, each estimator's answer, and what went wrong."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypedDict

import numpy as np
import pandas as pd

from recurrent._core.inference.normal import critical_value, p_values, z_values
from recurrent._models.curves.results.survival_curves import SurvivalCurves
from recurrent._models.terminal.results.mean_curves import MeanCurves
from recurrent.formulas import RecurrentError, collect_warnings, lending

NUMBERS = ("estimate", "std_error", "conf_low", "conf_high", "p_value")
WITNESSES = 2  # the first trials, which are run again to recognise a design


class Trial(TypedDict):
    """`estimates` holds [estimator, term, *NUMBERS], an estimator's main term first; the others [estimator, message].

    `data` holds moments of a witness's table.
    """

    number: int
    estimates: list[list[Any]]
    failures: list[list[str]]
    warnings: list[list[str]]
    data: list[float]


@dataclass(frozen=True, eq=False)
class Design:
    generate: Callable[..., Any]
    estimators: Mapping[str, Callable[[Any], Any]]
    seed: int
    by_keyword: bool
    borrowed: Mapping[str, Mapping[str, Any]]  # by estimator

    def __call__(self, numbers: range) -> list[Trial]:
        return [self.trial(number) for number in numbers]

    def trial(self, number: int) -> Trial:
        rng = np.random.default_rng([self.seed, number])
        data = self.generate(seed=rng) if self.by_keyword else self.generate(rng)
        moments = _moments(data) if number < WITNESSES else []
        trial = Trial(number=number, estimates=[], failures=[], warnings=[], data=moments)
        for name, estimator in self.estimators.items():
            # An estimator may change its table, which the next one must not see.
            own = data.copy() if isinstance(data, pd.DataFrame) and len(self.estimators) > 1 else data
            with collect_warnings() as said, lending(self.borrowed[name]):
                try:
                    trial["estimates"] += [[name, *row] for row in _rows(estimator(own))]
                except Exception as error:  # whatever the user's estimator raises is a failure to count
                    trial["failures"].append([name, f"{type(error).__name__}: {error}"])
            trial["warnings"] += [[name, message] for message in said]
        return trial


def _moments(data: Any) -> list[float]:
    if not isinstance(data, pd.DataFrame):
        return []
    numbers = data.select_dtypes("number", exclude="timedelta").astype(float)
    return [float(len(data)), *(float(values.abs().mean()) for _, values in numbers.items())]


def _rows(answer: Any) -> list[list[Any]]:
    """[term, *NUMBERS] for each of an estimator's terms, the main one first."""
    if failure := getattr(getattr(getattr(answer, "_fitted", None), "estimate", None), "failure", None):
        raise RecurrentError(failure)
    table = _tidy(answer)
    numbers = table.reindex(columns=NUMBERS).to_numpy(dtype=float, copy=True)
    estimate, error, half = numbers[:, 0], numbers[:, 1], critical_value(0.05) * numbers[:, 1]
    wald = {"conf_low": estimate - half, "conf_high": estimate + half, "p_value": p_values(z_values(estimate, error))}
    for name in wald.keys() - set(table.columns):
        numbers[:, NUMBERS.index(name)] = wald[name]
    terms = _terms(table)
    main = next((k for k, term in enumerate(terms) if not re.match(r"Intercept$|arm ", term)), 0)
    if not np.isfinite(numbers[main, 0 if "estimate" in table else -1]):
        raise RecurrentError(f"no estimate of {terms[main]}")
    return [[terms[k], *numbers[k].tolist()] for k in sorted(range(len(terms)), key=lambda k: k != main)]


def _tidy(answer: Any) -> pd.DataFrame:
    if isinstance(answer, MeanCurves | SurvivalCurves):
        raise RecurrentError("A curve's times differ from trial to trial. Return its .at(times) or a test instead.")
    if isinstance(answer, Real):
        answer = (answer,)
    if isinstance(answer, tuple | list) and 1 <= len(answer) <= 2:
        answer = dict(zip(NUMBERS, answer, strict=False))
    if isinstance(answer, Mapping | pd.Series):
        answer = pd.DataFrame([dict(answer)])
    table = answer.tidy() if hasattr(answer, "tidy") else answer
    if not isinstance(table, pd.DataFrame) or not len(table) or not {"estimate", "p_value"} & set(table.columns):
        raise RecurrentError(
            "An estimator must return a fit, a test, a frame with an 'estimate' column, or (estimate, std_error), "
            f"not this {type(answer).__name__}."
        )
    return table


def _terms(table: pd.DataFrame) -> list[str]:
    """A regression's terms; or "difference", "ratio" and "arm 0", with the arm and time where there are several."""
    if "term" in table:
        return [str(term) for term in table["term"]]
    if not {"arm", "time"} <= set(table.columns):
        return ["estimate"] if len(table) == 1 else [str(label) for label in table.index]
    kinds = list(table["contrast"]) if "contrast" in table else ["none"] * len(table)
    arms, times = list(table["arm"]), list(table["time"])
    several = len({arm for arm, kind in zip(arms, kinds, strict=True) if kind != "none"}) > 1
    return [
        (f"arm {arm}" if kind == "none" else kind + f" {arm}" * several) + f" at {time:g}" * (len(set(times)) > 1)
        for kind, arm, time in zip(kinds, arms, times, strict=True)
    ]


def agree(first: Trial, second: Trial) -> bool:
    """Whether two runs of a trial are the same but for round-off, which differs between machines."""

    def words(trial: Trial) -> list[Any]:
        return [[row[:2] for row in trial["estimates"]], [name for name, _ in trial["failures"]], len(trial["data"])]

    def numbers(trial: Trial) -> list[float]:
        return [*trial["data"], *(value for row in trial["estimates"] for value in row[2:])]

    return words(first) == words(second) and np.allclose(numbers(first), numbers(second), 1e-6, 1e-12, equal_nan=True)
