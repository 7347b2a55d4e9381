"""How uneven inverse-probability weights are."""

from typing import NamedTuple

from recurrent.formulas import warn

from ..arrays import Floats

_LARGEST_OVER_MEAN = 20
_LEAST_EFFECTIVE_SHARE = 0.25


class WeightSpread(NamedTuple):
    """The range of the positive weights, and Kish's effective sample size."""

    n: int
    low: float
    mean: float
    high: float
    effective: float

    @classmethod
    def of(cls, weights: Floats) -> "WeightSpread":
        used = weights[weights > 0]
        if not len(used):
            return cls(0, 0.0, 0.0, 0.0, 0.0)
        return cls(len(used), used.min(), used.mean(), used.max(), float(used.sum() ** 2 / (used**2).sum()))

    def describe(self, noun: str) -> str:
        return (
            f"range {self.low:.3g} to {self.high:.3g}, effective sample size {self.effective:,.0f} of {self.n:,} {noun}"
        )

    def check(self, what: str, noun: str, remedy: str) -> None:
        """Warn if a few weights dominate."""
        if self.high > _LARGEST_OVER_MEAN * self.mean or self.effective < _LEAST_EFFECTIVE_SHARE * self.n:
            warn(f"{what} are near a positivity violation: {self.describe(noun)}. {remedy}")
