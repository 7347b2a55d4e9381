"""Power as one input varies and the others stay as planned."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from recurrent._core.arrays import Floats
from recurrent._core.presentation import plots

from ..data import TrialDesign
from ..estimators.formulas import power_at

if TYPE_CHECKING:
    from matplotlib.axes import Axes

AXES = {
    "n": "Subjects in both arms",
    "rate_ratio": "True rate ratio",
    "rate": "Control arm's rate",
    "dispersion": "Dispersion",
    "dropout": "Hazard of drop-out",
    "accrual": "Length of accrual",
    "follow_up": "Length of the trial",
    "shape": "Shape of the mean",
}
_PAIRS = ("dispersion", "dropout")
_POINTS = 61


def doubtful(design: TrialDesign) -> list[str]:
    """The size, and the inputs that are guesses when a trial is planned."""
    return ["n", "rate_ratio", "rate", *_PAIRS, *["accrual"] * bool(design.accrual), *["shape"] * (design.shape != 1)]


def _span(design: TrialDesign, name: str, planned: float) -> tuple[float, float]:
    if name == "rate_ratio":
        low, high = sorted([design.margin, design.margin * (planned / design.margin) ** 1.5])
        return low, high
    if name == "accrual":
        return 0, design.follow_up
    if name in _PAIRS:
        return 0, max(2 * planned, 1 if name == "dispersion" else math.log(2) / design.longest)
    return max(planned / (5 if name == "n" else 2), design.accrual * (name == "follow_up")), 2 * planned


def _power(design: TrialDesign, n: int, name: str, planned: float, value: float) -> float:
    if name == "n":
        return power_at(design, value)
    changes: dict[str, Any] = {name: value}
    if name in _PAIRS:  # the arms keep their proportion
        changes[name] = value * (getattr(design, name) / planned if planned else np.ones(2))
    return power_at(replace(design, **changes), n)


def draw(ax: "Axes", design: TrialDesign, n: int, target: float, name: str) -> None:
    """The curve, a dot at the planned value, and a line at the power aimed for."""
    given: Floats = np.atleast_1d(n if name == "n" else getattr(design, name))
    planned = float(given.mean())
    values = np.linspace(*_span(design, name, planned), _POINTS)
    ax.plot(values, [100 * _power(design, n, name, planned, value) for value in values], color=plots.colour(0))
    ax.plot(planned, 100 * power_at(design, n), "o", color=plots.colour(1), markersize=5, clip_on=False)
    ax.axhline(100 * target, **plots.GUIDE)
    ax.set(xlabel=AXES[name] + ", mean of the arms" * bool(np.ptp(given)), ylabel="Power (%)", ylim=(0, 101))
    ax.margins(x=0)
