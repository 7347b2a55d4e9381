"""The incidence of one cause: `cuminc`."""

from typing import Any

import numpy as np

from recurrent._core.calls.arms import read_arms
from recurrent._core.calls.public import public
from recurrent._core.calls.reading import read_formula, refuse_specials, time_name
from recurrent._core.data.arguments import check_choice
from recurrent._core.data.cohorts import Arms, split_cohorts
from recurrent._core.data.reading import Needs
from recurrent._core.data.status import CodeList
from recurrent._core.results.arms import Comparison
from recurrent._models.curves.results.survival_curves import CONF_TYPES, ConfType
from recurrent._models.terminal.estimators.mean_function import MEAN

from ..data import Causes, CompetingArms, of_causes, read_failures
from ..estimators.incidence import IncidenceModel
from ..results.incidence import IncidenceCurves

_COMPETING = "A lower incidence can come from more competing events: read the curves beside those of the other causes."


@public
def cuminc(
    formula: str,
    data: Any,
    *,
    event: CodeList,
    censored: CodeList | None = None,
    conf_type: ConfType = "log",
    weights: Any = None,
    id: Any = None,
    subset: Any = None,
) -> IncidenceCurves:
    """Estimate the cumulative incidence of one cause among competing risks, by group, with Gray's test.

    The estimator is Aalen and Johansen's, and its variance the infinitesimal jackknife, as in R's `survfit`.

    Parameters
    ----------
    formula
        Such as "Surv(time, status) ~ trt", or "~ 1" for one curve. Several terms are crossed. Beside a term,
        `strata()` stratifies the test and leaves the curves as they are. `cluster()` names the independent units.
        (start, stop] rows allow late entry, and need the subject.
    data
        A pandas, polars or Arrow table.
    event
        The status code of the cause, a number or text, or a list of codes to pool. Every other code competes with it.
    censored
        The code or codes of censoring. By default a factor's first level, or else 0.
    conf_type
        The scale of the intervals, as for `survfit`.
    weights
        A sampling weight for each subject: a column's name, a Series or an array.
    id, subset
        As for `mcf`.
    """
    check_choice(conf_type, "conf_type", CONF_TYPES)
    table, frame = read_formula(formula, data, id=id, weights=weights)
    refuse_specials(frame, "cuminc", strata=True)
    causes = Causes.read(frame, censored)
    event, needs = causes.chosen(event), Needs("cuminc", "rows", outcome="any")
    rows = of_causes(*read_failures(frame, table, needs, causes, id=id, weights=weights, subset=subset), causes, event)
    strata = frame.strata if frame.terms else None
    read = read_arms(frame, rows, None if frame.terms else frame.strata)
    arms, stratum = CompetingArms(rows, read.name, read.of_subject, read.labels), rows.subject_factor(strata, "stratum")
    facts = [("Status", causes.describe(event))]
    if strata is not None:
        facts.append(("Strata", f"{len(stratum[1]):,}, by {strata.name}, for the test alone"))
    notes = (_COMPETING,) * bool(len(arms) > 1 and rows.died.sum() > rows.events.sum())
    quantity = f"Cumulative incidence of {causes.label(event)}"
    about = Comparison(
        "Aalen-Johansen cumulative incidence",
        frame.formula,
        quantity,
        arms,
        np.empty(0),
        facts,
        notes,
        time_name(frame),
    )
    return IncidenceCurves(about, incidence_model(arms), conf_type, stratum[0])


def incidence_model(arms: Arms) -> IncidenceModel:
    rows = arms.data
    cohorts, stratum = split_cohorts(rows, arms.of_subject, len(arms)), np.zeros(rows.n_subjects, dtype=np.int64)
    return IncidenceModel([cohorts], stratum, rows.subject_weight(), np.empty(0), MEAN)
