"""`marginal_mean`: the mean count by arm at fixed times, with augmentation."""

from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd

from recurrent._core.arrays import Floats
from recurrent._core.calls.arms import adjustment_design, read_arms, read_horizons, read_predictors
from recurrent._core.calls.public import public
from recurrent._core.calls.reading import read_formula, refuse_specials
from recurrent._core.data.arguments import check_choice
from recurrent._core.data.cohorts import Arms
from recurrent._core.data.guards import check_covariates
from recurrent._core.data.reading import Needs, read_events, response_of
from recurrent._core.data.status import CodeList, Codes, EventCodes
from recurrent._core.estimators.covariates import Covariates
from recurrent._core.inference.contrasts import ArmContrasts
from recurrent._core.inference.randomisation import check_randomised
from recurrent._core.results.arms import ArmComparison
from recurrent._models.terminal.calls.means import describe_means, mean_model
from recurrent._models.terminal.calls.regression import check_censoring_weights
from recurrent._models.terminal.estimators.censoring import CensoringModel
from recurrent._models.terminal.estimators.mean_function import MEAN
from recurrent._models.terminal.estimators.mean_regression import EventsBy
from recurrent.formulas import Frame, RecurrentError, warn

from ..estimators.history import HistoryPieces, HistoryRegression
from ..estimators.marginal_mean import MarginalMeanEstimate, MarginalMeanModel
from ..estimators.misfit import overshot_column
from ..estimators.working_models import Baseline, WorkingModel
from ..results import AugmentedComparison
from .confounding import Confounders, refuse_without_propensity, weighted_means
from .working_models import (
    SUBJECTS_PER_PREDICTOR,
    WORKING_MODELS,
    build_working_model,
    describe_working_model,
    working_model_alerts,
)

_LARGEST_BIAS = 0.25  # standard errors


@public
def marginal_mean(
    formula: str,
    data: Any,
    *,
    time: Any,
    adjust: str | None = None,
    propensity: str | None = None,
    censoring: str | None = None,
    history: str | None = None,
    debias: bool = False,
    working_model: Literal["ipcw", "ghosh_lin", "linear"] = "ipcw",
    by_arm: bool = True,
    method: Literal["augmented", "g_formula"] = "augmented",
    terminal: CodeList | None = None,
    event: EventCodes = 1,
    censored: CodeList = 0,
    weights: Any = None,
    id: Any = None,
    subset: Any = None,
) -> ArmComparison:
    """Estimate and compare the mean number of events by a time, with narrower intervals or without confounding.

    Alone it gives the value of `mcf`. `history` augments it for censoring, `adjust` by covariates, and both together
    give the doubly augmented estimator. All stay consistent when their working models are wrong, provided that
    the arms are randomised and censoring within an arm is independent. For other arms there is `propensity`.

    Parameters
    ----------
    formula
        Such as "Surv(start, stop, status) ~ trt | cluster(id)".
    time
        One time or several. Events at a time count.
    adjust
        Baseline covariates of the working model, such as "~ age + sex".
    propensity
        The confounders, such as "~ age + sex", for arms that were not randomised. Subjects are weighted by the inverse
        of their arm's (multinomial) logistic probability. With `adjust` the estimator is doubly robust: one of the two
        models must be right. The result gains `overlap`, `balance`, `weights` and `plot_diagnostics()`.
    censoring
        With `propensity`, what censoring depends on within an arm: baseline covariates for a Cox model in each arm,
        or `strata()`. By default it depends on nothing, not even the confounders.
    history
        Predictors of a subject's later events at each censoring time, such as "~ n_events + age". `n_events` is the
        subject's count so far; time-varying columns and interactions work too.
    debias
        Remove the small downward bias that `history` brings, of order predictors / subjects in an arm. It is worth
        doing when the arms differ in size. The default is the estimator as published.
    working_model
        "ipcw" is `mean_regression` at each time, and "ghosh_lin" the proportional means model. "linear" is least
        squares of the censoring-weighted count, and is recommended for trials: the other two are log-linear, and can
        lose precision with a skewed covariate.
    by_arm
        Fit the working model in each arm, or once with the arm as a term.
    method
        "g_formula" averages the working model's predictions instead. With "ghosh_lin" it is biased when means are
        not proportional.
    data, terminal, event, censored, weights, id, subset
        As for `mcf`.
    """
    check_choice(working_model, "working_model", tuple(WORKING_MODELS))
    check_choice(method, "method", ("augmented", "g_formula"))
    check_choice(by_arm, "by_arm", (True, False))
    check_choice(debias, "debias", (True, False))
    if debias and history is None:
        raise RecurrentError("debias=True corrects the censoring augmentation, so it needs history=.")
    if method == "g_formula" and (adjust is None or history is not None):
        raise RecurrentError("method='g_formula' averages a working model: it needs adjust=, and takes no history=.")
    codes = Codes.declare(event, terminal, censored)
    if propensity is not None:
        if history is not None or method == "g_formula":
            other = "history=" if history is not None else "method='g_formula'"
            raise RecurrentError(f"propensity= cannot go with {other}. Remove one of the two.")
        models = Confounders(propensity, adjust, censoring, working_model, by_arm)
        return weighted_means(formula, data, time, models, codes, id=id, weights=weights, subset=subset)
    refuse_without_propensity(censoring=censoring)
    table, frame = read_formula(formula, data, id=id, weights=weights)
    refuse_specials(frame, "marginal_mean (put the variable in adjust=)")
    covariates = None if adjust is None else read_predictors(adjust, table, frame, "adjust")
    needs = Needs("marginal_mean", "whole")
    read = partial(read_events, frame, table, needs, id=id, weights=weights, subset=subset, codes=codes)
    rows = read(also=[covariates])
    if history is not None:  # it can be evaluated only once the rows give the counts
        counts = np.zeros(len(table))
        counts[rows.position] = rows.earlier(rows.events)
        if (past := _read_history(history, table, frame, counts)).missing:
            rows = read(also=[covariates, past])
        check_covariates(rows, response_of(frame), past, derived=("n_events",))
    arms = read_arms(frame, rows)
    times = read_horizons(time, "time", arms)
    plain = mean_model(arms, None, times, MEAN)
    about = describe_means("Marginal mean number of events", "Mean number of events", frame, arms, times, codes)
    if adjust is None and history is None:
        model = ArmContrasts(plain, len(arms))
        return ArmComparison(replace(about, facts=[("Estimator", "plain"), *about.facts]), model, model.fit())

    uncensored = CensoringModel(rows, plain.weight, arms.of_subject)
    events = [EventsBy.select(rows, uncensored, at) for at in times]
    regression = None if history is None else _history_regression(history, table, frame, arms, uncensored)
    working: WorkingModel | None = None
    if covariates is not None:
        design = adjustment_design(covariates, arms)
        if method == "augmented":
            check_randomised(design, arms, "Augmentation", "Give the confounders in propensity= too.")
        baseline = Baseline(design.matrix, arms.of_subject, len(arms), by_arm)
        working = build_working_model(working_model, baseline, rows, uncensored, events, times)
    model = ArmContrasts(
        MarginalMeanModel(plain, uncensored, events, regression, working, method == "g_formula", debias), len(arms)
    )
    estimate = model.fit()
    means = estimate.arms
    assert isinstance(means, MarginalMeanEstimate)

    kinds = {
        (True, False): "covariate-augmented",
        (False, True): "censoring-augmented",
        (True, True): "doubly augmented",
    }
    facts = [("Estimator", "G-formula" if method == "g_formula" else kinds[adjust is not None, history is not None])]
    if adjust is not None:
        facts.append(describe_working_model(working_model, adjust, by_arm))
    if history is not None:
        facts.append(
            ("History", f"{history}, at each censoring time in each arm" + ", less its estimated bias" * debias)
        )
    check_censoring_weights(events[int(times.argmax())], means.censoring)
    notes = about.notes
    if method == "g_formula" and working_model == "ghosh_lin":
        notes += ("This estimator is biased unless the means are proportional; method='augmented' is not.",)
    result = AugmentedComparison(
        replace(about, facts=[*facts, *about.facts], notes=notes), model, estimate, plain=means.plain
    )
    for alert in _alerts(means, arms, result.arms["std_error"].to_numpy()):
        warn(alert)
    if (column := overshot_column(means, rows.units)) is not None:
        warn(
            f"'{design.names[column]}' is skewed, and the log-linear working model overshoots in its tail, which can "
            "make the estimate more variable than no adjustment. Use working_model='linear'."
        )
    return result


def _read_history(history: str, table: pd.DataFrame, main: Frame, n_events: Floats) -> Frame:
    return read_predictors(history, table, main, "history", by_arm=True, extra={"n_events": n_events})


def _history_regression(
    history: str, table: pd.DataFrame, main: Frame, arms: Arms, censoring: CensoringModel
) -> HistoryRegression | None:
    rows = arms.data
    pieces = HistoryPieces.cut(rows, censoring)
    if not len(pieces.row):  # nobody is censored
        return None
    frame = _read_history(history, table.iloc[rows.position[pieces.row]], main, pieces.n_events)
    for name, undefined in frame.missing.items():
        count = pieces.n_events[undefined][0]
        raise RecurrentError(f"In history=, {name} is missing where n_events is {count:g}. Define it for every count.")
    design = frame.design()
    return HistoryRegression(rows, censoring, pieces, Covariates.build(design.matrix, np.arange(len(pieces.row))).x)


def _alerts(means: MarginalMeanEstimate, arms: Arms, std_error: Floats) -> list[str]:
    alerts, smallest = [], int(np.bincount(arms.of_subject).min())
    if means.model.working is not None:
        alerts += working_model_alerts(means.model.working.baseline, means.predictions)
    if means.model.g_formula and (means.plain.values == 0).any():
        alerts.append("An arm has no events by that time, so its interval and those of its ratios mean nothing.")
    if means.model.history is not None:
        n_predictors = means.model.history.predictors.shape[1] - 1
        if n_predictors * SUBJECTS_PER_PREDICTOR > smallest:
            alerts.append(
                f"history= has too many predictors, {n_predictors} for {smallest} subjects in an arm. Use fewer."
            )
        elif (-means.history_bias > _LARGEST_BIAS * std_error).any():
            pull = f"{-means.history_bias.min():.2g}"
            alerts.append(
                f"history= has too many predictors ({n_predictors}) for the subjects still at risk, "
                + (
                    f"so debias= moves an estimate by {pull}. Use fewer predictors, or an earlier time."
                    if means.model.debias
                    else f"which pulls an estimate down by about {pull}. Use fewer, or an earlier time."
                )
            )
    return alerts
