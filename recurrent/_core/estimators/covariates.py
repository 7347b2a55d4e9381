"""The design matrix as the kernels want it: a row a spell, centred and scaled, behind a column of ones."""

from dataclasses import dataclass

import numpy as np

from recurrent.formulas import RecurrentError

from ..arrays import Bools, Floats, Ints, Matrix, ratio, totals
from ..data.arguments import LARGEST
from ..kernels.linear import group_sums, product, standardize, standardize_columns, with_ones
from ..kernels.threads import in_parts
from .newton import identifiable


def _settle(x: Matrix, centre: Matrix, scale: Floats) -> None:
    if (extreme := ~((scale > 1 / LARGEST) & (scale < LARGEST))).any():
        raise RecurrentError(
            f"A covariate (column {extreme.argmax()} of its design) varies on a scale beyond 1e±100, where its "
            "variance cannot be represented. Rescale it."
        )
    # A column that varies by round-off alone is constant, and must not be magnified into a covariate.
    x[:, scale <= 1e-14 * np.abs(centre).max(axis=0)] = 0


@dataclass(frozen=True, eq=False)
class Covariates:
    """`x[:, 1:]` is `(design - centre[stratum]) / scale`, within [-1, 1]; `x[:, 0]` is 1. `offset` is centred."""

    x: Matrix
    offset: Floats | None
    stratum: Ints
    centre: Matrix
    scale: Floats
    offset_centre: float

    @classmethod
    def build(
        cls,
        design: Matrix,
        rows: Ints,
        offset: Floats | None = None,
        stratum: Ints | None = None,
        importance: Floats | None = None,
        centred: bool = True,
    ) -> "Covariates":
        """Take `rows` of the design and offset, and centre each stratum on its mean weighted by `importance`."""
        x = with_ones(design, rows)
        stratum = np.zeros(len(rows), dtype=np.int64) if stratum is None else stratum[rows]
        n_strata = int(stratum.max()) + 1
        if importance is not None and (n_strata > 1 or not importance.any()):
            importance = np.where(totals(stratum, importance, n_strata)[stratum] > 0, importance, 1.0)
        sums = group_sums(stratum, n_strata, x, importance)
        centre = ratio(sums, sums[:, :1])
        centre[:, : 1 if centred else None] = 0
        scale = standardize(centre, stratum, x)
        _settle(x, centre, scale)
        middle = 0.0 if offset is None or not centred else float(np.median(offset[rows]))
        return cls(x, None if offset is None else offset[rows] - middle, stratum, centre[:, 1:], scale[1:], middle)

    @classmethod
    def in_place(cls, design: Matrix, offset: Floats | None, importance: Floats, has_intercept: bool) -> "Covariates":
        """As `build`, for every row, in Fortran order. A design whose first column is the intercept is overwritten."""
        x = np.asfortranarray(design if has_intercept else np.column_stack([np.ones(len(design)), design]))
        centre, scale = np.zeros((1, x.shape[1])), np.ones(x.shape[1])
        arrays, shares = (x.T[1:], centre[0, 1:], scale[1:]), importance * (has_intercept / importance.sum())
        if x.shape[1] > 1:
            in_parts(lambda js: standardize_columns(shares, *(a[js] for a in arrays)), len(scale) - 1, x.size)
        _settle(x, centre, scale)
        middle = 0.0 if offset is None or not has_intercept else float(offset.mean())
        stratum = np.zeros(len(x), dtype=np.int64)
        return cls(x, None if offset is None else offset - middle, stratum, centre[:, 1:], scale[1:], middle)

    def linear_predictor(self, slopes: Floats, intercept: float = 0.0) -> Floats:
        eta = product(self.x, np.concatenate(((intercept,), slopes)))
        if self.offset is not None:
            eta += self.offset
        return eta

    def original(self) -> Matrix:
        """The design matrix's rows, on their own scale."""
        return self.x[:, 1:] * self.scale + self.centre[self.stratum]

    def standardized(self, design: Matrix, stratum: Ints | int = 0) -> Matrix:
        return np.asarray((design - self.centre[stratum]) / self.scale)

    def coefficients(self, slopes: Floats, free: Bools) -> Floats:
        """Coefficients on the design's own scale, NaN for collinear columns."""
        return np.where(free, slopes / self.scale, np.nan)


@dataclass(frozen=True, eq=False)
class InterceptScale:
    """Between a model's own coefficients and those of `Covariates.x`, whose ones serve as the intercept, if any."""

    covariates: Covariates
    has_intercept: bool

    def identifiable(self, information: Matrix) -> Bools:
        size = np.diag(information).copy()
        if not self.has_intercept:
            information = information.copy()
            information[0] = information[:, 0] = 0
        return identifiable(information, size)

    @property
    def jacobian(self) -> Matrix:
        """The derivative of the model's coefficients in the standardised ones."""
        jacobian = np.diag(np.append(1.0, 1 / self.covariates.scale))
        jacobian[0, 1:] = -self.covariates.centre[0] / self.covariates.scale
        return jacobian if self.has_intercept else jacobian[1:]

    def coefficients(self, standardized: Floats, free: Bools) -> Floats:
        values = self.jacobian @ standardized
        values[:1] -= self.covariates.offset_centre
        return np.where(free if self.has_intercept else free[1:], values, np.nan)

    @classmethod
    def build(cls, design: Matrix, rows: Ints, has_intercept: bool, offset: Floats | None = None) -> "InterceptScale":
        """`design` holds the intercept's column first, if it has one."""
        return cls(
            Covariates.build(design[:, int(has_intercept) :], rows, offset, centred=has_intercept), has_intercept
        )
