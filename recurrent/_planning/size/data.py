"""The design of a trial with two arms, and the checks of its arguments."""

import math
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any

import numpy as np

from recurrent._core.arrays import Floats
from recurrent._core.data.arguments import check_alpha, check_choice, read_number, read_numbers
from recurrent.formulas import RecurrentError

_NO_EFFECT = 1e-12  # a log ratio this small is round-off
_LOG_LARGEST_MEAN = math.log(1e9)


@dataclass(frozen=True, eq=False)
class TrialDesign:
    """The arguments of `sample_size`. `dispersion`, `dropout` and `allocation` are pairs, (control, treated).

    `side` is -1 if the trial is to show a rate ratio below the margin, and 1 if above.
    """

    rate: float
    rate_ratio: float
    dispersion: Floats
    follow_up: float
    accrual: float
    max_follow_up: float
    dropout: Floats
    allocation: Floats
    shape: float
    margin: float
    side: int
    alpha: float
    model: str

    @property
    def shares(self) -> Floats:
        return np.asarray(self.allocation / self.allocation.sum())

    @property
    def rates(self) -> Floats:
        return np.array([self.rate, self.rate * self.rate_ratio])

    @property
    def longest(self) -> float:
        """The longest follow-up of any subject."""
        return min(self.follow_up, self.max_follow_up)

    @property
    def effect(self) -> float:
        """How far the log rate ratio lies beyond the margin's, towards the claim."""
        distance = self.side * math.log(self.rate_ratio / self.margin)
        return distance if abs(distance) > _NO_EFFECT else 0.0

    @property
    def critical(self) -> float:
        return -NormalDist().inv_cdf(self.alpha / 2)

    def with_sizes(self, sizes: Any) -> "TrialDesign":
        return replace(self, allocation=np.array(sizes, dtype=float))


def read_design(
    *,
    rate: Any,
    rate_ratio: Any,
    dispersion: Any,
    follow_up: Any,
    accrual: Any,
    max_follow_up: Any,
    dropout: Any,
    allocation: Any,
    shape: Any,
    margin: Any,
    alternative: Any,
    alpha: Any,
    model: Any,
) -> TrialDesign:
    check_choice(model, "model", ("negbin", "lwyy"))
    if len(rates := read_numbers(rate, "rate", positive=True)) > 1:
        raise RecurrentError(
            f"rate is the control arm's alone, not {rate!r}. The treated arm's follows from rate_ratio, as in "
            f"rate={rates[0]:g}, rate_ratio={rates[1] / rates[0]:.6g}."
        )
    if len(margins := read_numbers(margin, "margin", positive=True)) > 1:
        raise RecurrentError(f"margin is one rate ratio, such as 1.3, not {margin!r}. Equivalence is not covered.")
    ratio, length = read_number(rate_ratio, "rate_ratio", positive=True), _read_length(follow_up, accrual)
    uncapped = max_follow_up is None or (isinstance(max_follow_up, float) and max_follow_up == math.inf)
    design = TrialDesign(
        rate=float(rates[0]),
        rate_ratio=ratio,
        dispersion=_read_pair(dispersion, "dispersion"),
        follow_up=length,
        accrual=read_number(accrual, "accrual"),
        max_follow_up=math.inf if uncapped else read_number(max_follow_up, "max_follow_up", positive=True),
        dropout=_read_pair(dropout, "dropout"),
        allocation=_read_allocation(allocation),
        shape=_read_shape(shape),
        margin=float(margins[0]),
        side=_read_side(alternative, ratio, float(margins[0])),
        alpha=check_alpha(alpha),
        model=model,
    )
    if np.abs(np.log(design.rates) + design.shape * math.log(design.longest)).max() > _LOG_LARGEST_MEAN:
        raise RecurrentError(
            "A subject's mean count, rate * follow_up ** shape, is beyond 1e±9 in an arm. Give rate and follow_up in "
            "the same unit of time."
        )
    if design.effect < 0:
        claim, better, other = ("below", "more", "greater") if design.side < 0 else ("above", "fewer", "less")
        raise RecurrentError(
            f"rate_ratio={ratio:g} is on the wrong side of margin={design.margin:g}: no trial of any size can be "
            f"expected to show a ratio {claim} the margin. Both are the treated arm's rate over the control's. If "
            f"{better} events are better, give alternative={other!r}."
        )
    return design


def _read_length(follow_up: Any, accrual: Any) -> float:
    length, entry = read_number(follow_up, "follow_up", positive=True), read_number(accrual, "accrual")
    if entry > length:
        raise RecurrentError(
            f"accrual cannot be longer than follow_up, which is the length of the whole trial. To follow the last "
            f"subject for {length:g}, give follow_up={entry + length:g}; to follow everyone for just that long, add "
            f"max_follow_up={length:g}."
        )
    return length


def _read_pair(value: Any, argument: str, *, positive: bool = False) -> Floats:
    if len(values := read_numbers(value, argument, positive=positive)) > 2:
        raise RecurrentError(f"{argument} takes one number or a pair, (control, treated), not {value!r}.")
    return np.resize(values, 2)


def _read_allocation(allocation: Any) -> Floats:
    if len(sizes := read_numbers(allocation, "allocation", positive=True)) != 2:
        raise RecurrentError(
            f"allocation takes the relative sizes of two arms, control first, not {allocation!r}: allocation=(1, 2) "
            "treats two in three. With more arms, size each comparison with the control on its own."
        )
    return sizes


def _read_shape(shape: Any) -> float:
    control, treated = _read_pair(shape, "shape", positive=True)
    if control != treated:
        raise RecurrentError(
            "With a shape for each arm the rate ratio changes over time, and the formulas are for a constant one. "
            "Give one shape."
        )
    if control > 20:
        raise RecurrentError(f"shape may not exceed 20, and is {control:g}. A constant rate has shape=1.")
    return float(control)


def _read_side(alternative: Any, rate_ratio: float, margin: float) -> int:
    """Fewer events are better, unless only the opposite makes sense: margin <= 1 <= rate_ratio."""
    check_choice(alternative, "alternative", (None, "less", "greater"))
    if alternative is None:
        return 1 if margin <= 1 <= rate_ratio else -1
    return 1 if alternative == "greater" else -1


def read_power(power: Any, design: TrialDesign) -> float:
    """The power to aim for, which some size must be able to give."""
    target = read_number(power, "power")
    if target >= 1:
        remedy = f" For {target:g}%, give power={target / 100:g}." if 1 < target < 100 else ""
        raise RecurrentError(f"power is a probability, and no trial reaches 1; it cannot be {target:g}.{remedy}")
    if target <= design.alpha:
        raise RecurrentError(
            f"power={target:g} is not above alpha={design.alpha:g}, the chance of a significant result with no effect "
            "at all. power is the chance of success, such as 0.9, and alpha the two-sided level, such as 0.05."
        )
    if design.effect == 0:
        raise RecurrentError(
            f"There is no effect to detect: rate_ratio={design.rate_ratio:g} equals margin={design.margin:g}, so no "
            "size is enough. Give the rate ratio that you expect, such as rate_ratio=0.75, or for non-inferiority a "
            "margin beyond it, such as rate_ratio=1, margin=1.3."
        )
    return target


def read_sizes(n: Any, design: TrialDesign) -> Floats:
    """The arms' sizes, which need not be whole, from their total or from a pair."""
    given = read_numbers(n, "n", positive=True)
    if len(given) > 2:
        raise RecurrentError(f"n is the number of subjects in both arms, or a pair, (control, treated), not {n!r}.")
    by_allocation = given.sum() * design.shares
    if len(given) == 1:
        return np.asarray(by_allocation)
    if design.allocation[0] != design.allocation[1] and abs(given[0] - by_allocation[0]) > 1:
        raise RecurrentError(
            f"The arms' sizes n={n!r} contradict allocation=. Give their total, or remove allocation=."
        )
    return given
