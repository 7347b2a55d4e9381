"""The pooled test as a function of two arms' deltas, and the deltas at which it changes its answer."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from recurrent._core.arrays import Floats, Matrix
from recurrent._core.inference.normal import critical_value
from recurrent._core.inference.pooling import Rubin, jackknife_error

from .imputation import Imputer, Refits

_USUAL = 2 ** np.linspace(-0.5, 3, 15)  # holds 1, 2, 4 and 8
_CLOSE = 1e-3  # standard errors, between the statistic and its critical value
_MOST_STEPS = 12


@dataclass(frozen=True, eq=False)
class Question:
    """Whether exp(combination @ coefficients) lies below (`side` -1) or above (1) the margin, at a two-sided level."""

    combination: Floats
    words: str
    margin: float
    alpha: float
    side: int

    def excess(self, estimate: Floats, error: Floats, df: Floats) -> Floats:
        """How far the statistic lies beyond its critical value."""
        return np.asarray(self.side * (estimate - np.log(self.margin)) / error - critical_value(self.alpha, df))


class Cell(NamedTuple):
    """The pooled log ratio at one pair of deltas; NaN if fewer than two imputations succeeded."""

    estimate: float
    error: float
    df: float
    monte_carlo_error: float
    excess: float
    failures: Counter[str]


class Crossing(NamedTuple):
    """The deltas at which the excess is 0, and the Monte Carlo error of the one that was searched."""

    deltas: Floats
    monte_carlo_error: float
    failures: Counter[str]


@dataclass(frozen=True, eq=False)
class Search:
    """`pair` is the reference and the compared arm, and `delta` the fit's own, which any other arm keeps."""

    imputer: Imputer
    question: Question
    pair: tuple[int, int]
    delta: Floats
    n: int

    def grid(self, given: dict[int, Floats], rising: bool) -> tuple[Floats, Floats]:
        """The pair's deltas. With none given they go against the finding: the compared arm's upwards if `rising`."""
        if not given:
            return (1 / _USUAL[::-1], _USUAL) if rising else (_USUAL, 1 / _USUAL[::-1])
        reference, compared = (given.get(arm, self.delta[arm : arm + 1]) for arm in self.pair)
        return reference, compared

    def _analyse(self, deltas: Floats) -> tuple[Cell, Rubin | None]:
        delta, imputer, report = self.delta.copy(), self.imputer, self.question.combination[None]
        delta[list(self.pair)] = deltas
        refits = Refits.join([imputer.run(part, delta=delta, report=report) for part in imputer.batches(self.n)])
        if len(refits.numbers) < 2:
            return Cell(np.nan, np.nan, np.nan, np.nan, np.nan, refits.failures), None
        rubin = refits.rubin()
        test = rubin.values, np.sqrt(rubin.covariance[0]), rubin.df(imputer.complete_df)
        estimate, error, df, noise, excess = np.ravel([*test, rubin.monte_carlo_error, self.question.excess(*test)])
        return Cell(estimate, error, df, noise, excess, refits.failures), rubin

    def cells(self, points: Matrix, numbers: range) -> list[Cell]:
        """The analysis at some rows of `points` (cells, 2)."""
        return [self._analyse(points[number])[0] for number in numbers]

    def crossings(self, brackets: Sequence[tuple[Matrix, Floats]], numbers: range) -> list[Crossing]:
        return [self._crossing(*brackets[number]) for number in numbers]

    def _crossing(self, ends: Matrix, excess: Floats) -> Crossing:
        """Between two points (2, 2) whose excesses differ in sign, by the Illinois form of false position."""
        (old, new), (at_old, at_new), failures = ends, excess, Counter[str]()
        for _ in range(_MOST_STEPS):
            point = new + (old - new) * at_new / (at_new - at_old)
            cell, rubin = self._analyse(point)
            failures += cell.failures
            if rubin is None:
                return Crossing(np.where(old == new, old, np.nan), np.nan, failures)
            if abs(cell.excess) < _CLOSE:
                break
            old, at_old = (new, at_new) if cell.excess * at_new < 0 else (old, at_old / 2)
            new, at_new = point, cell.excess
        # The noise in the excess, over its slope. That is taken nearby, since the grid may be coarse.
        assert rubin is not None
        step = np.where(ends[0] != ends[1], 0.1 * np.maximum(point, 0.5), 0.0)
        rise = abs(self._analyse(point + step)[0].excess - cell.excess)
        noise = jackknife_error(self.question.excess(*rubin.left_out(self.imputer.complete_df)))[0]
        return Crossing(point, float(noise * step.sum() / rise) if rise > 0 else np.nan, failures)
