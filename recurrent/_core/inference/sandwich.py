"""The robust variance: the cross-product of influence values, summed by cluster."""

import numpy as np

from recurrent.formulas import warn

from ..arrays import Floats, Matrix
from ..data.events import Units
from ..kernels.linear import gram, group_sums

_FEWEST = 4


def by_unit(influence: Matrix, units: Units) -> Matrix:
    """Subjects' influence values, summed within each independent unit."""
    assert len(influence) == len(units.of_subject)  # the kernel checks no bounds
    if units.are_subjects and (units.of_subject[1:] > units.of_subject[:-1]).all():
        return influence
    return group_sums(units.of_subject, len(units.labels), influence)


def sandwich(influence: Matrix, units: Units) -> Matrix:
    """The covariance of estimates with these per-subject influence values."""
    summed = by_unit(influence, units)
    return gram(summed, np.ones(len(summed))) if len(summed) > 1 else np.full((summed.shape[1],) * 2, np.nan)


def standard_errors(covariance: Matrix) -> Floats:
    return np.sqrt(np.maximum(covariance.diagonal(), 0))


def check_units(units: Units, n_estimates: int = 1) -> None:
    """Warn where there are too few units for a robust variance."""
    n = len(units.labels)
    if n == 1:
        warn(f"There is only one '{units.name}', and a robust variance needs several: the standard errors are NaN.")
    elif n < _FEWEST:
        warn(
            f"With only {n} clusters (values of '{units.name}'), robust standard errors are far too small. "
            "Name the subject in cluster(), and put a variable with few values in strata() or among the terms."
        )
    elif n <= n_estimates:
        warn(
            f"With {n} values of '{units.name}' for {n_estimates} estimates, the robust standard errors are too small."
        )


def describe_variance(units: Units) -> str:
    kind = "independent rows" if units.name == "row" else f"clusters of {units.name}"
    return f"robust (sandwich), from {len(units.labels):,} {kind}"
