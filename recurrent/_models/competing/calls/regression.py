"""Regression of the incidence of one cause: `fine_gray`."""

from typing import Any

import numpy as np

from recurrent._core.calls.follow_up import FollowUp
from recurrent._core.calls.public import public
from recurrent._core.calls.reading import read_covariates, read_formula
from recurrent._core.data.reading import Needs
from recurrent._core.data.status import CodeList
from recurrent._models.terminal.calls.regression import check_censoring_fit, check_pooling
from recurrent._models.terminal.estimators.ghosh_lin import GhoshLinEstimate, GhoshLinModel

from ..data import Causes, of_causes, read_failures
from ..estimators.fine_gray import CompetingCensoring
from ..results.fine_gray import FineGrayResult

_MEANING = (
    "A subdistribution hazard ratio above 1 means a higher cumulative incidence, which fewer competing events can "
    "bring too. For the rate among those still free of any event, fit coxph to the one cause."
)


@public
def fine_gray(
    formula: str,
    data: Any,
    *,
    event: CodeList,
    censoring: str = "~ 1",
    censored: CodeList | None = None,
    weights: Any = None,
    id: Any = None,
    subset: Any = None,
) -> FineGrayResult:
    """Fit the proportional subdistribution hazards model of Fine and Gray (1999) to one cause among competing risks.

    Those who fail of another cause stay at risk, weighted by their chance of being still uncensored. Ties are
    Breslow's, and the standard errors include the estimation of those weights.

    Parameters
    ----------
    formula
        Such as "Surv(time, status) ~ trt + age", with `strata()`, `offset()` and `cluster()` if wanted. On
        (start, stop] rows, without late entry, a covariate keeps its last value after a competing event.
    censoring
        What censoring depends on: "~ 1" for one Kaplan-Meier curve, "~ strata(trt)" for one in each stratum (cmprsk's
        `cengroup`), or baseline covariates for a Cox model.
    data, event, censored, weights, id, subset
        As for `cuminc`.
    """
    table, frame = read_formula(formula, data, id=id, weights=weights)
    causes, predictors = (
        Causes.read(frame, censored),
        read_covariates(censoring, table, frame, "censoring", strata=True),
    )
    event, needs = causes.chosen(event), Needs("fine_gray", "whole", outcome="any")
    failures = read_failures(frame, table, needs, causes, id=id, weights=weights, subset=subset, also=[predictors])
    rows = of_causes(*failures, causes, event)
    stratum = rows.subject_factor(predictors.strata, "censoring stratum")[0]
    covariates = rows.subject_design(predictors).matrix if predictors.terms else None
    uncensored = CompetingCensoring(rows, rows.subject_weight(), stratum, covariates)
    follow_up, design, n_competing = FollowUp(frame, rows), rows.design(frame), np.count_nonzero(uncensored.died)
    kind = "a Cox model" if uncensored.is_cox else "Kaplan-Meier"
    facts = [
        ("Status", causes.describe(event)),
        ("Competing events", f"{n_competing:,}"),
        ("Censoring", f"weights by {kind}, {censoring}; the robust errors include their estimation"),
        ("Ties", "Breslow"),
    ]
    title = f"Fine-Gray model of the incidence of {causes.label(event)}"
    about = follow_up.describe(title, "subdistribution hazard ratio", design, facts, (_MEANING,) * bool(n_competing))
    model = GhoshLinModel(follow_up.layout(design.matrix), uncensored)
    result = FineGrayResult(about, model, rows.units, family="rates")
    assert isinstance(result._estimate, GhoshLinEstimate)
    check_censoring_fit(fitted := result._estimate.likelihood.censoring, censoring)
    if n_competing:  # only they are weighted
        check_pooling(fitted, predictors, design, design.matrix[rows.first], rows, np.inf)
    return result
