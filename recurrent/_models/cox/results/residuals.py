"""The residuals of a Cox model, as R defines them."""

from typing import Any

import numpy as np
import pandas as pd

from recurrent._core.arrays import Ints, ratio
from recurrent._core.data.arguments import check_choice
from recurrent._core.estimators.cox import CoxEstimate
from recurrent._core.estimators.residuals import RowFit, deviance_residuals, row_weights, schoenfeld_residuals
from recurrent._core.inference.sandwich import standard_errors
from recurrent._core.results.rows import Grouping
from recurrent.formulas import RecurrentError

_KINDS = ("martingale", "deviance", "score", "schoenfeld", "scaled_schoenfeld", "scaledsch", "dfbeta", "dfbetas")
KINDS = (*_KINDS, "partial")  # the last needs the result's terms


def collapses(collapse: Any) -> bool:
    return bool(collapse) if isinstance(collapse, bool | np.bool_) else collapse is not None


def residuals(
    estimate: CoxEstimate, names: pd.Index, kind: str, weighted: bool | None, collapse: Any
) -> pd.Series | pd.DataFrame:
    check_choice(kind, "kind", _KINDS)
    check_choice(weighted, "weighted", (None, True, False))
    layout = estimate.model.layout
    data, free = layout.data, estimate.maximum.free
    weighted = kind.startswith("dfbeta") if weighted is None else weighted
    if "sch" in kind:
        if collapses(collapse):
            raise RecurrentError("Schoenfeld residuals belong to events, and cannot be collapsed.")
        return _by_event(estimate, names, kind != "schoenfeld", weighted)
    rows = RowFit(estimate)
    weight = row_weights(layout, estimate.weights) if weighted else np.ones(len(data))
    groups = Grouping.collapsed(data, collapse)
    if kind == "martingale":
        return groups.series(weight * (data.events - rows.expected), kind)
    if kind == "deviance":
        values = deviance_residuals(groups.total(data.events), groups.total(rows.expected))
        return pd.Series(values * groups.total(weight) / groups.total(np.ones(len(data))), groups.index, name=kind)
    scores = rows.scores() * layout.covariates.scale * weight[:, None]
    if kind == "score":
        return groups.frame(scores, names)
    changes = scores @ estimate.naive_covariance
    if kind == "dfbetas":
        changes = ratio(changes, standard_errors(estimate.naive_covariance))
    return groups.frame(np.where(free, changes, np.nan), names)


def event_order(estimate: CoxEstimate) -> Ints:
    """The events that have weight, by stratum, time and the caller's order; a second occurrence comes again."""
    lik, data = estimate.likelihood, estimate.model.layout.data
    order = np.lexsort((data.position[lik.pieces.event_row], lik.sets.event_slot))
    order, count = order[lik.event_weight[order] > 0], lik.pieces.event_count
    return np.repeat(order, count[order].astype(np.int64)) if (count == np.rint(count)).all() else order


def _by_event(estimate: CoxEstimate, names: pd.Index, scaled: bool, weighted: bool) -> pd.DataFrame:
    lik, order = estimate.likelihood, event_order(estimate)
    values = schoenfeld_residuals(estimate.point)[order] * estimate.covariates.scale
    if (lik.pieces.event_count != np.rint(lik.pieces.event_count)).any():  # events with weights of their own
        values *= lik.pieces.event_count[order, None]
    if weighted:
        values *= lik.weight[lik.pieces.event_piece[order], None]
    if scaled:
        values = estimate.values + len(order) * values @ estimate.naive_covariance
    return pd.DataFrame(values, pd.Index(estimate.model.slot_times[lik.sets.event_slot[order]], name="time"), names)
