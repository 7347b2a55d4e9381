"""`win_ratio`: death and recurrent events, compared in order of priority."""

from typing import Any

import numpy as np
import pandas as pd

from recurrent._core.arrays import Floats, Ints, compact, totals
from recurrent._core.calls.arms import MOST_ESTIMATES, read_arms
from recurrent._core.calls.follow_up import EstimatedWeights
from recurrent._core.calls.public import public
from recurrent._core.calls.reading import read_formula, refuse_specials, time_name
from recurrent._core.data.arguments import check_choice, read_times
from recurrent._core.data.cohorts import Arms
from recurrent._core.data.reading import Needs, read_events, response_of
from recurrent._core.data.status import CodeList, Codes, EventCodes
from recurrent._core.data.times import NEAR_TIE
from recurrent._core.results.arms import Comparison
from recurrent.formulas import Frame, RecurrentError, warn

from .data import Rule, Standings
from .estimators import WinModel
from .results import WinRatio, tier_names

_NOTES = (
    "A win ratio or win odds above 1, or a net benefit above 0, favours the arm over the first.",
    "Each pair is compared while both are followed, so the estimates depend on the length of follow-up and on "
    "censoring. Compare them between trials with care.",
)
_NEGLIGIBLE = 0.05  # a share of the subjects, and so about the most of the variance that they can hide


@public
def win_ratio(
    formula: str,
    data: Any,
    *,
    terminal: CodeList | None = None,
    rule: Rule = "last",
    tau: Any = None,
    event: EventCodes = 1,
    censored: CodeList = 0,
    weights: Any = None,
    id: Any = None,
    subset: Any = None,
) -> WinRatio:
    """Compare each subject of an arm with each of the first, by death and then by events (Mao, Kim and Li, 2022).

    A pair is compared up to the earlier end of follow-up. If just one has died by then, the other wins; otherwise the
    one with fewer events does; otherwise `rule` decides. Gives the win ratio, the win odds and the net benefit.

    Parameters
    ----------
    formula
        Such as "Surv(start, stop, status) ~ trt | cluster(id)". With `strata()`, pairs form within the strata, which
        are averaged by their shares of the two arms' subjects.
    rule
        Who wins with equal counts above zero: the one whose "last" event is later, the one whose "first" is, or, with
        "count", neither.
    tau
        A horizon, or several, after which nothing counts. By default all follow-up does.
    weights
        A case weight for each subject, repeated on its rows. A pair's weight is the product of its two.
    data, terminal, event, censored, id, subset
        As for `mcf`.
    """
    check_choice(rule, "rule", ("last", "first", "count"))
    if isinstance(weights, EstimatedWeights):
        raise RecurrentError(
            "win_ratio takes one case weight for each subject, and those of ipw change with time. "
            "Give them to while_alive or ghosh_lin."
        )
    codes = Codes.declare(event, terminal, censored)
    table, frame = read_formula(formula, data, id=id, weights=weights)
    refuse_specials(frame, "win_ratio", strata=True)
    needs = Needs("win_ratio", "whole", events=False)  # deaths alone can decide pairs
    rows = read_events(frame, table, needs, id=id, weights=weights, subset=subset, codes=codes)
    if not (rows.events.any() or rows.died.any()):
        status = response_of(frame).status_name
        raise RecurrentError(f"There are no events or deaths: the status '{status}' marks none ({codes.describe()}).")
    arms = read_arms(frame, rows)
    if len(arms) < 2:
        raise RecurrentError(
            f"win_ratio needs two or more arms, as in '~ trt | cluster(id)', but has only {arms.describe(0)}."
        )
    times = np.array([np.inf]) if tau is None else _read_horizons(tau, arms)
    stratum, labels = rows.subject_factor(frame.strata, "stratum")
    if frame.strata is not None:
        _check_strata(arms, stratum, labels)
    contests = [
        (arm, standings.among(np.isin(arms.of_subject, (0, arm))))
        for standings in (Standings.read(rows, stratum, rule, time) for time in times)
        for arm in range(1, len(arms))
    ]
    model = WinModel(contests, arms.of_subject, stratum, rows.subject_weight())
    return WinRatio(_describe(frame, arms, times, codes, rule), model, rule)


def _read_horizons(tau: Any, arms: Arms) -> Floats:
    """Unlike a mean, the win ratio is defined beyond the follow-up, where it no longer changes."""
    times = read_times(tau, "tau")
    if times.min() <= arms.origin:
        raise RecurrentError(f"tau must be after the start of follow-up at {arms.origin:g}, not {times.min():g}.")
    if len(times) * len(arms) > MOST_ESTIMATES:
        raise RecurrentError(f"tau asks for more than the limit of {MOST_ESTIMATES:,} estimates. Use fewer times.")
    arm, latest = int(arms.horizons.argmin()), times[np.isfinite(times)].max(initial=-np.inf)
    if latest > (end := arms.horizons[arm]) + NEAR_TIE * abs(end):
        warn(
            f"tau={latest:g} is beyond the follow-up of {arms.describe(arm)}, whose pairs are compared up to "
            f"{end:.10g} at most. Lower tau, or leave it out."
        )
    return times


def _check_strata(arms: Arms, stratum: Ints, labels: pd.Index) -> None:
    rows, shape = arms.data, (len(labels), len(arms))
    weight, units, n_cells = rows.subject_weight(), rows.units, len(labels) * len(arms)
    cell = (stratum * len(arms) + arms.of_subject)[weight > 0]
    cell_and_unit = compact(units.of_subject[weight > 0] * n_cells + cell, len(units.labels) * n_cells)[1]
    n_units = totals(cell_and_unit % n_cells, None, n_cells).reshape(shape)
    if len(lacking := np.argwhere((n_units == 0) & n_units.any(axis=1, keepdims=True))):
        (first, arm), others = lacking[0], len(np.unique(lacking[:, 0])) - 1
        raise RecurrentError(
            f"The stratum {labels[first]} has no subjects with {arms.describe(arm)}"
            + " and a positive weight" * rows.census.weighted
            + ", so no pairs form there"
            + f" ({others:,} more of the strata lack an arm)" * bool(others)
            + ". Merge it with another, or leave it out with subset=."
        )
    lone = (n_units == 1) & ~arms.lone
    if weight[lone.any(axis=1)[stratum]].sum() > _NEGLIGIBLE * weight.sum():
        first, arm = np.argwhere(lone)[0]
        warn(
            f"In {lone.any(axis=1).sum():,} of the {len(labels):,} strata an arm has only one '{units.name}' (as "
            f"{arms.describe(arm)} in {labels[first]}), whose spread is unknown, so the standard errors are too small "
            "or NaN. Merge strata; or, if each stratum is a cluster such as a matched pair, name it in cluster() and "
            "use small_sample(method='jackknife')."
        )


def _describe(frame: Frame, arms: Arms, times: Floats, codes: Codes, rule: Rule) -> Comparison:
    facts = [("Priority", ", then ".join(tier_names(rule)))]
    if not codes.is_default:
        facts.append(("Status", codes.describe()))
    if frame.strata is not None:
        shares = "with pairs within each, averaged by their shares of the two arms' subjects"
        facts.append(("Strata", f"{arms.data.n_strata:,}, by {frame.strata.name}, {shares}"))
    return Comparison("Win ratio", frame.formula, "Share of pairs won", arms, times, facts, _NOTES, time_name(frame))
