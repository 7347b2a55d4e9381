"""`cox_zph`: the test of proportional hazards."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, Literal

import numpy as np
import pandas as pd

from recurrent._core.arrays import Floats, Matrix, run_bounds, run_starts, totals
from recurrent._core.data.arguments import check_choice
from recurrent._core.estimators.cox import CoxEstimate
from recurrent._core.estimators.residuals import schoenfeld_residuals
from recurrent.formulas import RecurrentError

from ..estimators.proportionality import time_scale, trend_tests
from ..results.cox import CoxResult
from ..results.diagnostics import ProportionalHazardsTest, Trends
from ..results.frailty import SharedFrailtyResult
from ..results.residuals import event_order

Transform = Literal["km", "rank", "identity", "log"] | Callable[[Any], Any]


def cox_zph(fit: CoxResult, *, transform: Transform = "km", terms: bool = True) -> ProportionalHazardsTest:
    """Test proportional hazards, as R's `cox.zph`: the score test of a trend in each coefficient over time.

    As in R it takes a subject's events as independent, even where the fit's variance is robust. For `lwyy` and
    `ghosh_lin`, use the fit's `cumulative_residuals()`.

    Parameters
    ----------
    fit
        The result of `coxph`, `pwp`, `wlw` or `lwyy`.
    transform
        The scale of time: "km" (1 - Kaplan-Meier), "rank", "identity", "log", or a function of an array of times.
    terms
        Whether to test each term as a whole, or each coefficient.
    """
    if isinstance(fit, SharedFrailtyResult):
        raise RecurrentError("cox_zph does not take a fit with frailty(). Check the model with cluster() in its place.")
    if not isinstance(fit, CoxResult):
        raise RecurrentError(f"cox_zph takes the result of coxph, pwp, wlw or lwyy, not a {type(fit).__name__}.")
    fit._require_hazard("cox_zph")
    check_choice(terms, "terms", (True, False))
    fit = fit._with_row_weights()
    about, estimate = fit._about, fit._estimate
    spans = about.terms if terms else {name: [j] for j, name in enumerate(about.names)}
    groups = {name: kept for name, span in spans.items() if (kept := [j for j in span if fit._free[j]])}
    if not groups:
        raise RecurrentError("The model has no coefficients to test.")
    g = _slot_scale(estimate, transform)
    tests = trend_tests(estimate, g, [*groups.values(), np.flatnonzero(fit._free).tolist()])
    rows = [(test.statistic, test.df, test.p_value) for test in tests]
    table = pd.DataFrame(rows, [*groups, "GLOBAL"], ["statistic", "df", "p_value"])
    scale = transform if isinstance(transform, str) else "given"
    slot = estimate.model.sets.event_slot[event_order(estimate)]
    labels = [f"Log {about.ratio}" if len(span) == 1 else "Multiple of the fitted effect" for span in groups.values()]
    scaled = _scaled_residuals(estimate, list(groups.values()))
    trends = Trends(estimate.model.slot_times[slot], g[slot], *scaled, labels, about.time_name, scale)
    note = (
        "These tests take events as independent and weights as counts, which the fit's robust variance does not. "
        "The fit's cumulative_residuals() needs neither assumption."
    )
    return ProportionalHazardsTest(
        table, trends, [("Formula", fit.formula), ("Time scale", scale)], [note] * fit._robust
    )


def _slot_scale(estimate: CoxEstimate, transform: Transform) -> Floats:
    data, times = estimate.model.layout.data, estimate.model.slot_times
    with np.errstate(all="ignore"):
        if callable(transform):  # it sees every row's time, as in R, so that a rank means the same
            by_row, values = np.asarray(transform(data.stop_time), dtype=float), np.full(len(data.times), np.nan)
            values[data.stop] = by_row if by_row.shape == (len(data),) else np.nan
        else:
            check_choice(transform, "transform", ("km", "rank", "identity", "log"))
            values = np.log(data.times) if transform == "log" else time_scale(data, transform)
    g: Floats = values[np.searchsorted(data.times, times)]
    if not np.isfinite(g).all():
        raise RecurrentError("transform= must give a finite number for each event time. Use 'km' or 'rank'.")
    if g.min() == g.max():
        raise RecurrentError("Every event has the same transformed time, so there is no trend to test.")
    return g


def _scaled_residuals(estimate: CoxEstimate, groups: list[list[int]]) -> tuple[Matrix, Floats, Floats]:
    """Each group's residuals about its fitted value, their variance, and that value.

    A group's average information is taken over the events of the strata in which it varies.
    """
    covariates, order = estimate.covariates, event_order(estimate)
    loading, fitted = np.zeros((len(covariates.scale), len(groups))), np.ones(len(groups))
    for k, span in enumerate(groups):
        loading[span, k] = estimate.slopes[span] if len(span) > 1 else covariates.scale[span]
        fitted[k] = 1 if len(span) > 1 else estimate.values[span[0]]
    residuals = schoenfeld_residuals(estimate.point)[order] @ loading
    stratum = estimate.model.slot_strata[estimate.model.sets.event_slot[order]]
    size = np.column_stack([totals(stratum, np.abs(values), 0) for values in residuals.T])
    varies = (size > 1e-11 * size.max(axis=0))[stratum]
    shared = varies.T.astype(float) @ varies
    average = loading.T @ estimate.point.information @ loading / np.maximum(shared, 1)
    pattern = np.unique(varies, axis=0, return_inverse=True)[1].ravel()
    scaled, bounds = np.full(residuals.shape, np.nan), run_bounds(run_starts(pattern))
    for low, high in pairwise(bounds):
        own = np.flatnonzero(varies[low])
        scaled[low:high, own] = residuals[low:high, own] @ _inverse(average[np.ix_(own, own)])
    return scaled + fitted, np.diag(_inverse(average)), fitted


def _inverse(information: Matrix) -> Matrix:
    scale = np.sqrt(np.where(np.diag(information) > 0, np.diag(information), 1))
    return np.asarray(np.linalg.pinv(information / scale / scale[:, None]) / scale / scale[:, None])
