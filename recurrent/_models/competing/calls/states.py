"""The public `survfit`: the survival curves of one event, or the probabilities of states for a factor of causes."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Any, ParamSpec

import numpy as np
import pandas as pd

from recurrent._core.arrays import totals
from recurrent._core.calls.arms import read_arms
from recurrent._core.calls.public import public
from recurrent._core.calls.reading import read_formula, time_name
from recurrent._core.data.reading import Needs, response_of
from recurrent._core.data.status import UndeclaredStatusError
from recurrent._core.inference.sandwich import check_units, describe_variance
from recurrent._core.results.arms import Comparison
from recurrent._models.curves import calls as one_event
from recurrent._models.curves.results.survival_curves import Counts, SurvivalCurves
from recurrent._models.terminal.estimators.mean_function import MeanCurve
from recurrent._models.terminal.results.curve_errors import CurveErrors
from recurrent.formulas import Factor, Frame, RecurrentError, warn

from ..data import Causes, read_failures, with_event
from ..results.incidence import Probability
from ..results.states import EVENT_FREE, StateCurves
from .incidence import incidence_model

P = ParamSpec("P")
_TAKEN = ("formula", "data", "conf_type", "weights", "id", "subset", "timefix")


def _with_causes(call: Callable[P, SurvivalCurves]) -> Callable[P, SurvivalCurves | StateCurves]:
    """A status that reads as one event (0/1, 1/2 or boolean) does so as a factor too. Any other factor holds causes."""
    signature = inspect.signature(call)

    @wraps(call)
    def run(*arguments: P.args, **options: P.kwargs) -> SurvivalCurves | StateCurves:
        try:
            return call(*arguments, **options)
        except UndeclaredStatusError as error:
            refusal = str(error)
        given = signature.bind(*arguments, **options).arguments
        table, frame = read_formula(given["formula"], given["data"], id=given.get("id"), weights=given.get("weights"))
        response = response_of(frame)
        if not isinstance(response.status.dtype, pd.CategoricalDtype):
            raise RecurrentError(
                f"{refusal} For competing causes use cuminc, or factor({response.status_name}) with censoring as its "
                "first level."
            )
        for name, value in given.items():
            if name not in _TAKEN and value != signature.parameters[name].default and (name, value) != ("robust", True):
                raise RecurrentError(
                    f"{name}={value!r} is for one kind of event. A factor of causes has the Aalen-Johansen estimator, "
                    "with a robust variance. Remove it."
                )
        return _state_curves(frame, table, **{name: given[name] for name in _TAKEN[2:] if name in given})

    run.__module__ = __name__  # where pickle will find it
    run.__doc__ = f"""{(call.__doc__ or "").rstrip()}

    Notes
    -----
    As in R, a status that is a factor holds competing causes, after a first level that is censoring. The result is then
    the Aalen-Johansen probability of each state. A factor of 0/1 or 1/2 is read as those numbers are.
    """
    return run


survfit = public(_with_causes(inspect.unwrap(one_event.survfit)))


def _state_curves(
    frame: Frame,
    table: pd.DataFrame,
    *,
    conf_type: str = "log",
    weights: Any = None,
    id: Any = None,
    subset: Any = None,
    timefix: bool = True,
) -> StateCurves:
    causes, needs = Causes.read(frame, None), Needs("survfit of several causes", "rows", events=False, outcome="any")
    rows, cause = read_failures(frame, table, needs, causes, id=id, weights=weights, subset=subset, timefix=timefix)
    arms = read_arms(frame, rows, _crossed(frame.groups(), frame.strata))
    check_units(rows.units)
    for alert in arms.lone_alerts():
        warn(alert)
    curves: list[list[Probability]] = [[] for _ in arms.labels]
    counts: list[list[Counts]] = [[] for _ in arms.labels]
    for state in range(len(causes.failures) + 1):  # to be free of events is not to have had one of any cause
        own = replace(arms, data=with_event(rows, cause == state)) if state else arms
        estimate = incidence_model(own).fit()
        errors = CurveErrors(own, estimate)
        for arm, curve in enumerate(estimate.curves[0]):
            curves[arm].append(Probability.of(errors.curve(arm), conf_type, complement=not state))
            counts[arm].append(_counts(curve))
    facts = [
        ("Status", f"causes: {', '.join(map(str, causes.failures))}; censored: {causes.censored[0]}"),
        ("Variance", describe_variance(rows.units)),
        ("Intervals", f"pointwise, on the {conf_type} scale"),
    ]
    title, quantity = "Aalen-Johansen probabilities of states", "Probability of the state"
    about = Comparison(title, frame.formula, quantity, arms, np.empty(0), facts, (), time_name(frame))
    return StateCurves(about, [EVENT_FREE, *causes.failures], curves, counts)


def _crossed(first: Factor | None, second: Factor | None) -> Factor | None:
    if first is None or second is None:
        return first or second
    levels = pd.Index([f"{a}, {b}" for a in first.levels for b in second.levels])
    codes = first.codes * len(second.levels) + second.codes
    return replace(first, name=f"{first.name}, {second.name}", codes=codes, levels=levels)


def _counts(curve: MeanCurve) -> Counts:
    cohort = curve.cohort
    censored = totals(cohort.leave, curve.weight[cohort.stay_subject] * ~cohort.died, len(cohort.times))
    subjects = int(np.count_nonzero(np.diff(cohort.stay_subject))) + 1
    return Counts(cohort.times, curve.at_risk, curve.events.events, censored, subjects)
