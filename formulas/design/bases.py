"""Scaling, polynomials and splines. Each learns its centre, recurrence or knots at the fit and reuses them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..language.columns import Floats, refuse_infinite
from ..language.registry import Call, r_function
from ..language.vectors import Misuse, Vector, flag, floats, given, number, same_length, scalar, whole, word
from .terms import MAX_COLUMNS

_MAX_DEGREE = 50


def _values(call: Call, x: Any) -> tuple[Floats, Floats]:
    """All values of a variable, and those that are not missing."""
    data = floats(x)
    if data.shape != (len(call.index),):
        raise Misuse("the first argument must have a value for each row")
    refuse_infinite(np.isinf(data), call.node.args[0].label, call.index)
    observed = data[~np.isnan(data)]
    if len(observed) == 0:
        raise Misuse("every value is missing")
    return data, observed


def _basis(data: Floats, observed_rows: Any) -> Vector:
    matrix = np.full((len(data), np.shape(observed_rows)[1]), np.nan, order="F")
    matrix[~np.isnan(data)] = observed_rows
    return Vector("basis", matrix)


def _standardise(call: Call, x: Any, center: Any, scale: Any, ddof: float) -> Vector:
    data, observed = _values(call, x)

    def setting(option: Any, name: str, off: float, estimate: Callable[[], float]) -> float:
        if option is not None and given(option).kind != "logical":
            return scalar(option, name)
        return estimate() if flag(option, name, True) else off

    def learn() -> tuple[float, float]:
        shift = setting(center, "center", 0.0, lambda: observed[0] + (observed - observed[0]).mean())
        squares = np.sum((observed - shift) ** 2)
        spread = setting(scale, "scale", 1.0, lambda: np.sqrt(squares / max(len(observed) - ddof, 1)))
        if spread == 0 or not np.isfinite(spread):
            raise Misuse("the variable cannot be scaled: it is constant, or too large to square")
        return shift, spread

    shift, spread = call.remember(learn)
    return number((data - shift) / spread)


@r_function("scale")
def _scale(call: Call, x: Any, center: Any = None, scale: Any = None) -> Vector:
    return _standardise(call, x, center, scale, 1)


@r_function("standardize")
def _standardize(call: Call, x: Any, center: Any = None, rescale: Any = None, ddof: Any = None) -> Vector:
    return _standardise(call, x, center, rescale, scalar(ddof, "ddof", 0))


r_function("center")(lambda call, x: _standardise(call, x, None, number(1), 0))


@r_function("cbind")
def _cbind(*values: Any) -> Vector:
    same_length(*values)
    if not 0 < len(values) <= MAX_COLUMNS:
        raise Misuse(f"cbind() takes from 1 to {MAX_COLUMNS:,} variables")
    return Vector("basis", np.column_stack(np.broadcast_arrays(*map(floats, values))))


@r_function("poly")
def _poly(call: Call, x: Any, degree: Any = None, raw: Any = None, simple: Any = None) -> Vector:
    from formulaic.transforms import poly  # type: ignore[import-untyped, unused-ignore]

    if any(value is not None and given(value).data.size > 1 for value in (degree, raw)):
        raise Misuse("poly() takes one variable. For two, write poly(x, 2) * poly(y, 2)")
    order = whole(degree, "degree", 1, _MAX_DEGREE, 1)
    if flag(raw, "raw"):
        return Vector("basis", np.atleast_1d(floats(x))[:, None] ** np.arange(1, order + 1))
    data, observed = _values(call, x)

    def learn() -> tuple[float, float, dict[str, Any]]:
        if len(np.unique(observed)) <= order:
            raise Misuse("the degree must be less than the number of distinct values")
        return observed.mean(), np.ptp(observed), {}

    # Orthonormal polynomials do not depend on location or scale; removing both keeps the recurrence accurate.
    shift, spread, state = call.remember(learn)
    return _basis(data, np.asarray(poly((observed - shift) / spread, degree=order, _state=state)))


def _knots(observed: Floats, df: Any, knots: Any, bounds: Floats, fixed: int) -> Floats:
    """Boundary and interior knots in order. Of `df` columns, `fixed` need no interior knot."""
    if bounds.shape != (2,) or not np.isfinite(bounds).all() or bounds[0] == bounds[1]:
        raise Misuse("the boundary knots must be two different numbers, so the variable cannot be constant")
    low, high = np.sort(bounds)
    if knots is not None:
        inner = np.sort(np.ravel(floats(knots)))
    else:
        count = whole(df, "df", fixed, MAX_COLUMNS, fixed) - fixed
        inside = observed[(observed >= low) & (observed <= high)]
        if count and len(inside) == 0:
            raise Misuse("no value lies between the boundary knots")
        inner = np.quantile(inside, np.linspace(0, 1, count + 2)[1:-1]) if count else np.empty(0)
    if len(inner) > MAX_COLUMNS or not np.all((inner >= low) & (inner < high)):
        raise Misuse(
            f"the knots (at most {MAX_COLUMNS:,}) must lie between the boundary knots {low:g} and {high:g}. "
            "Lower `df`, or give `knots` and `Boundary.knots`"
        )
    return np.concatenate([[low], inner, [high]])


def _bounds(observed: Floats, boundary_knots: Any, lower: Any = None, upper: Any = None) -> Floats:
    if boundary_knots is not None:
        return floats(boundary_knots)
    return np.array([scalar(lower, "lower_bound", observed.min()), scalar(upper, "upper_bound", observed.max())])


def _b_splines(knots: Floats, degree: int) -> Any:
    """All B-splines on the knots as one function, continued as polynomials beyond the boundary.

    An interior knot on the lower boundary, as many tied values give, adds a spline that is zero everywhere.
    """
    from scipy.interpolate import BSpline

    empty = int(np.sum(knots[1:] == knots[0]))
    coefficients = np.eye(len(knots) + degree - 1)[empty:]
    return BSpline(np.pad(knots[empty:], degree, mode="edge"), coefficients, degree)


@r_function("bs")
def _bs(
    call: Call,
    x: Any,
    df: Any = None,
    knots: Any = None,
    degree: Any = None,
    intercept: Any = None,
    boundary_knots: Any = None,
    include_intercept: Any = None,
    lower_bound: Any = None,
    upper_bound: Any = None,
) -> Vector:
    data, observed = _values(call, x)
    order = whole(degree, "degree", 1, _MAX_DEGREE, 3)
    full = flag(intercept, "intercept") or flag(include_intercept, "include_intercept")
    bounds = _bounds(observed, boundary_knots, lower_bound, upper_bound)
    every = call.remember(lambda: _knots(observed, df, knots, bounds, order + full))
    return _basis(data, _b_splines(every, order)(observed)[:, 0 if full else 1 :])


@r_function("ns")
def _ns(
    call: Call, x: Any, df: Any = None, knots: Any = None, intercept: Any = None, boundary_knots: Any = None
) -> Vector:
    """Cubic B-splines, linear beyond the boundary, rotated onto the space with no curvature at either end."""
    data, observed = _values(call, x)
    full = flag(intercept, "intercept")
    every = call.remember(lambda: _knots(observed, df, knots, _bounds(observed, boundary_knots), 1 + full))
    splines, first = _b_splines(every, 3), 0 if full else 1
    inside = np.clip(observed, every[0], every[-1])
    matrix, beyond = splines(inside), observed != inside
    matrix[beyond] += (observed - inside)[beyond, None] * splines(inside[beyond], nu=1)
    rotation = np.linalg.qr(splines(every[[0, -1]], nu=2)[:, first:].T, mode="complete")[0]
    return _basis(data, matrix[:, first:] @ rotation[:, 2:])


def _regression_spline(name: str) -> None:
    def spline(
        call: Call,
        x: Any,
        df: Any = None,
        knots: Any = None,
        lower_bound: Any = None,
        upper_bound: Any = None,
        constraints: Any = None,
    ) -> Vector:
        from formulaic.transforms import TRANSFORMS  # type: ignore[import-untyped, unused-ignore]

        data, observed = _values(call, x)
        if knots is not None and floats(knots).size > MAX_COLUMNS:
            raise Misuse(f"there are more knots than the limit of {MAX_COLUMNS:,}")
        transform: Any = TRANSFORMS[name]
        columns = transform(
            observed,
            df=None if df is None else whole(df, "df", 1, MAX_COLUMNS),
            knots=None if knots is None else np.ravel(floats(knots)),
            lower_bound=None if lower_bound is None else scalar(lower_bound, "lower_bound"),
            upper_bound=None if upper_bound is None else scalar(upper_bound, "upper_bound"),
            constraints=None if constraints is None else word(constraints, "constraints"),
            _state=call.remember(dict),
        )
        return _basis(data, np.column_stack(list(columns.values())))

    r_function(name)(spline)


_regression_spline("cr")
_regression_spline("cc")
