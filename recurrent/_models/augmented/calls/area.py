"""`aumcf`."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np

from recurrent._core.arrays import Floats
from recurrent._core.calls.arms import adjustment_design, read_arms, read_horizons, read_predictors
from recurrent._core.calls.follow_up import Request, read_rows
from recurrent._core.calls.public import public
from recurrent._core.calls.reading import read_formula, refuse_specials
from recurrent._core.data.arguments import check_choice
from recurrent._core.data.cohorts import Arms
from recurrent._core.data.reading import Needs
from recurrent._core.data.status import CodeList, Codes, EventCodes
from recurrent._core.estimators.covariates import Covariates
from recurrent._core.inference.contrasts import ArmContrasts, Balance
from recurrent._core.inference.randomisation import check_randomised
from recurrent._models.terminal.calls.means import describe_means, mean_model
from recurrent._models.terminal.estimators.mean_function import AREA
from recurrent._models.terminal.results.area import AreaComparison
from recurrent.formulas import Frame, RecurrentError, warn

from ..results import WeightedAreaComparison
from .confounding import AREA_MEANING, Confounders, refuse_without_propensity, weighted_areas


@public
def aumcf(
    formula: str,
    data: Any,
    *,
    tau: Any,
    adjust: str | None = None,
    propensity: str | None = None,
    censoring: str | None = None,
    working_model: Literal["linear", "ipcw"] | None = None,
    terminal: CodeList | None = None,
    event: EventCodes = 1,
    censored: CodeList = 0,
    weights: Any = None,
    id: Any = None,
    subset: Any = None,
) -> AreaComparison | WeightedAreaComparison:
    """Estimate and compare areas under the mean cumulative function: the event-free time lost up to `tau`.

    Parameters
    ----------
    formula
        Such as "Surv(start, stop, status) ~ trt | cluster(id)". With `strata()`, the strata's areas are averaged with
        their pooled shares.
    tau
        The end of the window, or several.
    adjust
        Baseline covariates, such as "~ age + sex", whose chance imbalance is taken out of the contrasts. It is for
        randomised arms: it narrows intervals, and does not remove confounding. With `propensity` they are instead the
        covariates of a working model in each arm, which makes the estimator doubly robust.
    propensity, censoring
        For arms that were not randomised, as for `marginal_mean`. They take no `strata()` in the formula.
    working_model
        With `propensity` and `adjust`: "linear" (the default) or the log-linear "ipcw", as for `marginal_mean`.
    data, terminal, event, censored, weights, id, subset
        As for `mcf`.
    """
    codes = Codes.declare(event, terminal, censored)
    if propensity is not None:
        working_model = "linear" if working_model is None else working_model
        check_choice(working_model, "working_model", ("linear", "ipcw"))
        models = Confounders(propensity, adjust, censoring, working_model)
        return weighted_areas(formula, data, tau, models, codes, id=id, weights=weights, subset=subset)
    refuse_without_propensity(censoring=censoring, working_model=working_model)
    table, frame = read_formula(formula, data, id=id, weights=weights)
    refuse_specials(frame, "aumcf", strata=True)
    covariates = None if adjust is None else read_predictors(adjust, table, frame, "adjust")
    request = Request(Needs("aumcf", "whole"), id, subset, codes, [covariates], marginal=True)
    follow_up = read_rows(frame, table, weights, request)
    arms, estimated = read_arms(frame, follow_up.rows), follow_up.weights
    times = read_horizons(tau, "tau", arms)
    about = describe_means("Area under the mean cumulative function", "Area", frame, arms, times, codes, estimated)
    about = replace(about, notes=(AREA_MEANING, *about.notes))
    areas, balance = mean_model(arms, frame.strata, times, AREA, estimated), None
    if covariates is not None:
        x, arm, weight = map(arms.padded, (_baseline_covariates(covariates, arms), arms.of_subject, areas.weight))
        balance = Balance(x, arm, weight, arms.data.units)
        about = replace(about, facts=[*about.facts, ("Adjusted", f"the contrasts, for {adjust}")])
    model = ArmContrasts(areas, len(arms), balance)
    estimate = model.fit()
    return AreaComparison(about, model, estimate, plain=None if balance is None else estimate.arms)


def _baseline_covariates(frame: Frame, arms: Arms) -> Floats:
    if len(arms) < 2:
        raise RecurrentError("adjust= corrects the contrasts between randomised arms, so it needs two or more arms.")
    design = adjustment_design(frame, arms)
    check_randomised(design, arms, "adjust=", "Give the confounders in propensity= too.")
    if 10 * len(design.names) > arms.data.n_subjects:
        warn(
            f"adjust= has {len(design.names)} columns for {arms.data.n_subjects} subjects: "
            "the gain is partly overfitting."
        )
    return Covariates.build(design.matrix, np.arange(arms.data.n_subjects)).x[:, 1:].copy()
