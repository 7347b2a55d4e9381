"""The constant-rate model of one count a subject, in one compiled pass for each of Newton's steps."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from recurrent._core.arrays import Bools, Floats, Ints, Matrix, sums_before, sums_from, totals
from recurrent._core.estimators.base import PieceWeights
from recurrent._core.estimators.dispersion import FrailtyPoint, maximize_with_dispersion
from recurrent._core.estimators.newton import Maximum, invert, maximize
from recurrent._core.kernels.threads import in_parts

from ..kernels import BLOCK, count_influence, count_moments
from .constant_rate import ConstantEstimate, ConstantRateModel

_PILOT_FROM, _PILOT_ROWS = 100_000, 25_000


@dataclass(frozen=True, eq=False)
class Counts:
    """Weighted counts, with their covariates as `columns` (q, n). `whole` is the counts as integers."""

    columns: Matrix
    offset: Floats
    counts: Floats
    whole: Ints
    weight: Floats

    @cached_property
    def histogram(self) -> Floats:
        return totals(self.whole, self.weight, 0)

    def every(self, step: int) -> "Counts":
        fields = (self.columns, self.offset, self.counts, self.whole, self.weight)
        return Counts(*(np.ascontiguousarray(values[..., ::step]) for values in fields))  # type: ignore[arg-type]


class CountPoint(FrailtyPoint):
    """The gamma functions' ratio is a sum of log(1 + phi j) over j < y, so it needs only the counts' histogram."""

    def __init__(self, data: Counts, coefficients: Floats, phi: float, expected: bool = False) -> None:
        self.data, self._at = data, (coefficients, phi)
        arguments = (data.columns, data.offset, data.counts, data.weight, coefficients, float(phi))
        q, n = data.columns.shape

        def moments(rows: slice) -> tuple[float, Floats, Matrix]:
            work, score, lower = np.empty((5, BLOCK)), np.zeros(q + 1), np.zeros((q + 1, q + 1))
            return count_moments(*arguments, expected, rows.start, rows.stop, work, score, lower), score, lower

        loglik, self.score, lower = (
            np.sum(part, axis=0) for part in zip(*in_parts(moments, n, n * q * q), strict=True)
        )
        self.information = lower + np.tril(lower, -1).T
        above = sums_from(data.histogram)[1:-1]
        j = np.arange(len(above))
        self._shares = j / (1 + phi * j)
        self.loglik = float(loglik + above @ np.log1p(phi * j))
        self.score[-1] += above @ self._shares
        self.information[-1, -1] += above @ self._shares**2

    def scores(self, data: Counts, inverse: Matrix) -> Matrix:
        """Each row's weighted score, times `inverse`."""
        n, slopes = len(data.counts), sums_before(self._shares)
        out = np.empty((n, inverse.shape[1]))

        def fill(rows: slice) -> None:
            work, arrays = np.empty((3 + out.shape[1], BLOCK)), (data.columns, data.offset, data.counts, data.weight)
            count_influence(*arrays, *self._at, slopes, inverse.T, rows.start, rows.stop, work, out)

        in_parts(fill, n, n * inverse.size)
        return out

    def residuals(self) -> Matrix:
        return self.scores(replace(self.data, weight=np.ones(len(self.data.weight))), np.eye(len(self.score)))

    def influence(self, weights: PieceWeights, inverse: Matrix) -> Matrix:
        return self.scores(self.data, inverse)

    def expected_information(self) -> Matrix:
        return self.information if self._at[1] == 0 else CountPoint(self.data, *self._at, expected=True).information


class OneCountModel(ConstantRateModel):
    """The estimator, for a layout in which each subject is one row of unit length."""

    @cached_property
    def _whole(self) -> Ints:
        return self.layout.data.events.astype(np.int64)

    def fit(self, case_weights: Floats | None = None, *, start: ConstantEstimate | None = None) -> ConstantEstimate:
        weights, covariates = self.layout.weighting.fit(case_weights), self.layout.covariates
        offset = np.zeros(len(self._whole)) if covariates.offset is None else covariates.offset
        data = Counts(
            np.ascontiguousarray(covariates.x.T), offset, self.layout.data.events, self._whole, weights.values
        )
        return OneCountEstimate(self, self._maximize(data, None if start is None else start.maximum), weights)

    def _maximize(self, data: Counts, start: Maximum[FrailtyPoint] | None) -> Maximum[FrailtyPoint]:
        pilot = None
        if start is None and len(data.counts) >= _PILOT_FROM:
            # A sample brings the search to within three steps of the end. An odd stride suits alternating arms.
            pilot = self._maximize(data.every(len(data.counts) // _PILOT_ROWS | 1), None)
            if pilot.failure or not pilot.free[int(not self.scale.has_intercept) : -1].all():
                pilot = None

        def likelihood(coefficients: Floats, phi: float) -> FrailtyPoint:
            return CountPoint(data, coefficients, phi)

        def poisson() -> Maximum[FrailtyPoint]:
            coefficients, free = self._first_guess(data) if pilot is None else (pilot.parameters[:-1], pilot.free[:-1])
            with np.errstate(all="ignore"):
                point = likelihood(coefficients, 0.0)
            parameters, free = np.append(coefficients, 0.0), np.append(free, False)
            return maximize(lambda at: likelihood(at[:-1], 0.0), parameters, point, free)

        if not self.frailty:
            return poisson()
        return maximize_with_dispersion(likelihood, poisson, start or pilot, values_only=start is not None)

    def _first_guess(self, data: Counts) -> tuple[Floats, Bools]:
        """The coefficients that come nearest to the crude rate, and which of them can be estimated."""
        zeros = np.zeros(len(data.columns))
        moments = CountPoint(replace(data, offset=np.zeros_like(data.offset)), zeros, 0.0).information[:-1, :-1]
        free = self.scale.identifiable(moments)
        with np.errstate(all="ignore"):
            level = np.log((data.weight * data.counts).sum() / (data.weight * np.exp(data.offset)).sum())
        return invert(moments, free) @ moments[0] * (level if np.isfinite(level) else 0.0), free


class OneCountEstimate(ConstantEstimate):
    @property
    def loglik(self) -> float:
        from scipy.special import gammaln

        point = self.maximum.point
        assert isinstance(point, CountPoint)
        return point.loglik - float(point.data.histogram @ gammaln(np.arange(len(point.data.histogram)) + 1))
