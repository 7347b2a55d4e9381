"""`negbin` and `poisson`."""

from dataclasses import replace
from typing import Any, Literal

from recurrent._core.calls.follow_up import EstimatedWeights, FollowUp, read_follow_up
from recurrent._core.calls.public import public
from recurrent._core.data.arguments import check_choice
from recurrent._core.data.reading import Needs
from recurrent._core.presentation.summary import Facts
from recurrent.formulas import MAX_COLUMNS, RecurrentError

from .estimators.constant_rate import ConstantRateModel
from .estimators.negbin import NegbinModel
from .estimators.negbin_ml import NegbinMLModel
from .results import ConstantRateResult, NegbinResult, with_strata


@public
def negbin(
    formula: str,
    data: Any,
    *,
    baseline: Literal["semiparametric", "constant"] = "semiparametric",
    method: Literal["pseudo", "ml"] = "pseudo",
    weights: Any = None,
    id: Any = None,
    subset: Any = None,
) -> NegbinResult | ConstantRateResult:
    """Fit the negative binomial model: a Poisson process whose rate each subject multiplies by a gamma frailty.

    Parameters
    ----------
    formula, data, id, subset
        As for `lwyy`.
    baseline
        "semiparametric" leaves the baseline rate unspecified. "constant" is R's `glm.nb` on each subject's count,
        with the log of the time at risk as offset; there a `strata()` term gives each stratum its own rate.
    method
        For the semiparametric baseline. "pseudo" plugs in Breslow's baseline, and allows weights that change over
        time. "ml" is the full likelihood, R's `coxph` with a gamma `frailty(id)` and Breslow ties.
    weights
        As for `lwyy`. "ml" and the constant baseline take one weight for each subject. Given the result of `ipw`,
        the constant baseline uses only the subjects without the intercurrent event, each at its last weight.
    """
    check_choice(baseline, "baseline", ("semiparametric", "constant"))
    check_choice(method, "method", ("pseudo", "ml"))
    constant, estimated = baseline == "constant", isinstance(weights, EstimatedWeights)
    if estimated and method == "ml" and not constant:
        raise RecurrentError("The full likelihood cannot take weights that change over time. Use method='pseudo'.")
    follow_up = read_follow_up(
        formula, data, Needs("negbin", "past"), id=id, weights=weights, subset=subset, completers=constant
    )
    rows, title = follow_up.rows, "Negative binomial model"
    if (constant or method == "ml") and rows.weight is not None:
        remedy = "Only the semiparametric pseudo-likelihood takes such weights. A constant baseline takes ipw's result."
        rows.per_subject(rows.weight, "The weight", remedy)
    if constant:
        naive = "; naive weighting, of those without the intercurrent event at their last weight" if estimated else ""
        return _constant_rate(title, follow_up, [("Baseline", f"constant, by maximum likelihood{naive}")], frailty=True)
    design = rows.design(follow_up.frame)
    model = (NegbinMLModel if method == "ml" else NegbinModel)(follow_up.layout(design.matrix))
    how = "maximum likelihood" if method == "ml" else "pseudo-likelihood"
    about = follow_up.describe(
        title, "rate ratio", design, [("Baseline", f"semiparametric, by {how}, with Breslow ties")]
    )
    return NegbinResult(about, model, rows.units)


@public
def poisson(formula: str, data: Any, *, weights: Any = None, id: Any = None, subset: Any = None) -> ConstantRateResult:
    """Fit a constant event rate by Poisson regression, with robust standard errors.

    Parameters
    ----------
    formula, data, weights, id, subset
        As for `lwyy`. The time at risk comes from `Surv()`, so it needs no offset. A `strata()` term gives each
        stratum its own rate.
    """
    follow_up = read_follow_up(formula, data, Needs("poisson", "rows"), id=id, weights=weights, subset=subset)
    return _constant_rate("Poisson model", follow_up, [("Baseline", "constant")], frailty=False)


def _constant_rate(title: str, follow_up: FollowUp, facts: Facts, *, frailty: bool) -> ConstantRateResult:
    frame, rows = follow_up.frame, follow_up.rows
    if not (rows.stop_time > rows.start_time).any():
        raise RecurrentError("There is no time at risk, so there is no rate.")
    design = rows.design(frame, intercept=True)
    about, matrix = follow_up.describe(title, "rate ratio", design, facts), design.matrix
    if frame.strata is not None and rows.stratum is not None and rows.stratum_labels is not None:
        if len(about.names) + rows.n_strata > MAX_COLUMNS:
            raise RecurrentError(
                f"{rows.n_strata:,} constant rates exceed the limit of {MAX_COLUMNS:,} columns. Use lwyy."
            )
        term = f"strata({frame.strata.name})"
        added = [f"{term}[T.{label}]" for label in rows.stratum_labels[1:]]
        terms = about.terms | {term: list(range(len(about.names), len(about.names) + len(added)))}
        about, matrix = (
            replace(about, names=about.names + added, terms=terms),
            with_strata(matrix, rows.stratum, rows.n_strata),
        )
    if frame.has_intercept:
        about = replace(about, notes=("The intercept's ratio is the baseline rate, in events per unit of time.",))
    unstratified = replace(follow_up, rows=replace(rows, stratum=None, stratum_labels=None))
    layout = unstratified.layout(matrix[:, int(frame.has_intercept) :], centred=frame.has_intercept)
    return ConstantRateResult(
        about, ConstantRateModel(layout, frame.has_intercept, frailty), rows.units, rows.stratum_labels
    )
