"""`negbin` and `poisson`."""

from dataclasses import replace
from typing import Any, Literal

from recurrent._core.arrays import Ints
from recurrent._core.calls.follow_up import EstimatedWeights, FollowUp, read_follow_up
from recurrent._core.calls.public import public
from recurrent._core.calls.reading import check_cluster_is_used
from recurrent._core.data.arguments import check_choice
from recurrent._core.data.reading import Needs, response_of
from recurrent._core.estimators.covariates import Covariates
from recurrent._core.estimators.cox import Layout
from recurrent._core.results.description import Description
from recurrent.formulas import MAX_COLUMNS, Frame, RecurrentError, warn

from .data import Baseline, read_breaks
from .estimators.constant_rate import ConstantRateModel
from .estimators.negbin import NegbinModel
from .estimators.negbin_ml import NegbinMLModel
from .estimators.one_count import OneCountModel
from .results.constant_rate import ConstantRateResult
from .results.models import NegbinResult


@public
def negbin(
    formula: str,
    data: Any,
    *,
    baseline: Literal["semiparametric", "constant"] | None = None,
    method: Literal["pseudo", "ml"] = "pseudo",
    weights: Any = None,
    id: Any = None,
    subset: Any = None,
    breaks: Any = None,
    robust: bool = True,
    information: Literal["expected", "observed"] | None = None,
) -> NegbinResult | ConstantRateResult:
    """Fit the negative binomial model: a Poisson process whose rate each subject multiplies by a gamma frailty.

    Parameters
    ----------
    formula, data, id, subset
        As for `lwyy`, or with a count as the response: "n ~ trt + offset(log(years))". Each row is then a subject,
        unless `id` names the rows that share a frailty, and `cluster()` bears on the robust variance alone.
    baseline
        "semiparametric" leaves the baseline rate unspecified. "constant" is R's `glm.nb` on each subject's count,
        with the log of the time at risk as offset; there a `strata()` term gives each stratum its own rate.
        The default is the first, but the second for a count or with `breaks`.
    method
        For the semiparametric baseline. "pseudo" plugs in Breslow's baseline, and allows weights that change over
        time. "ml" is the full likelihood, R's `coxph` with a gamma `frailty(id)` and Breslow ties.
    weights
        As for `lwyy`. "ml" and the constant baseline take one weight for each subject. Given the result of `ipw`,
        the constant baseline uses only the subjects without the intercurrent event, each at its last weight.
    breaks
        Times at which the constant baseline may change: [60, 120] gives a rate on (0, 60], (60, 120] and beyond.
    robust
        False gives model-based errors, tests and intervals, as `glm.nb` does.
    information
        For the model-based errors of a constant baseline. "expected", the default, takes the dispersion as known, as
        `glm.nb`. "observed" inverts the Hessian in the coefficients and the dispersion together, as SAS's GENMOD.
    """
    check_choice(baseline, "baseline", (None, "semiparametric", "constant"))
    check_choice(method, "method", ("pseudo", "ml"))
    _check_variance(robust, information, weights)
    if baseline == "semiparametric" and breaks is not None:
        raise RecurrentError("breaks= makes the baseline constant between them, not semiparametric. Remove baseline=.")
    constant, estimated = baseline == "constant" or breaks is not None, isinstance(weights, EstimatedWeights)
    if estimated and method == "ml" and not constant:
        raise RecurrentError("The full likelihood cannot take weights that change over time. Use method='pseudo'.")
    needs = Needs("negbin", "past", counts=True)
    follow_up = read_follow_up(formula, data, needs, id=id, weights=weights, subset=subset, completers=constant)
    if response_of(follow_up.frame).is_count:
        if baseline == "semiparametric":
            raise RecurrentError("A count has no event times to estimate a baseline from. Remove baseline=.")
        constant = True
    rows, title = follow_up.rows, "Negative binomial model"
    if (constant or method == "ml") and rows.weight is not None:
        remedy = "Only the semiparametric pseudo-likelihood takes such weights. A constant baseline takes ipw's result."
        rows.per_subject(rows.weight, "The weight", remedy)
    if constant:
        naive = "; naive weighting, of those without the intercurrent event at their last weight" if estimated else ""
        how, observed = f", by maximum likelihood{naive}", information == "observed"
        return _constant_rate(title, follow_up, how, breaks, frailty=True, robust=robust, observed=observed)
    if information == "expected":
        raise RecurrentError("The semiparametric model has only the observed information. Use baseline='constant'.")
    design = rows.design(follow_up.frame)
    model = (NegbinMLModel if method == "ml" else NegbinModel)(follow_up.layout(design.matrix))
    how = "maximum likelihood" if method == "ml" else "pseudo-likelihood"
    about = follow_up.describe(
        title, "rate ratio", design, [("Baseline", f"semiparametric, by {how}, with Breslow ties")]
    )
    return NegbinResult(about, model, rows.units, robust)


@public
def poisson(
    formula: str,
    data: Any,
    *,
    weights: Any = None,
    id: Any = None,
    subset: Any = None,
    breaks: Any = None,
    robust: bool = True,
    information: Literal["expected", "observed"] | None = None,
) -> ConstantRateResult:
    """Fit a constant event rate by Poisson regression, with robust standard errors.

    Parameters
    ----------
    formula, data, id, subset, breaks
        As for `negbin`. `Surv()` gives the time at risk, so only a count needs an offset. A `strata()` term gives each
        stratum its own rate.
    weights
        As for `lwyy`.
    robust
        False gives the model-based errors of R's `glm`, which are too small for overdispersed counts.
    information
        As for `negbin`. In the Poisson model the two are equal.
    """
    _check_variance(robust, information, weights)
    needs = Needs("poisson", "rows", counts=True)
    follow_up = read_follow_up(formula, data, needs, id=id, weights=weights, subset=subset)
    return _constant_rate("Poisson model", follow_up, "", breaks, frailty=False, robust=robust, observed=False)


def _check_variance(robust: bool, information: str | None, weights: Any) -> None:
    check_choice(robust, "robust", (True, False))
    check_choice(information, "information", (None, "expected", "observed"))
    if not robust and isinstance(weights, EstimatedWeights):
        warn("With robust=False the errors take the weights of ipw as numbers of subjects, and are wrong. Remove it.")


def _constant_rate(
    title: str, follow_up: FollowUp, how: str, breaks: Any, *, frailty: bool, robust: bool, observed: bool
) -> ConstantRateResult:
    frame, rows = follow_up.frame, follow_up.rows
    count = response_of(frame).is_count
    period: Ints | int = 0
    baseline = Baseline("" if frame.strata is None else frame.strata.name, rows.stratum_labels)
    if not count and not (rows.stop_time > rows.start_time).any():
        raise RecurrentError("There is no time at risk, so there is no rate.")
    if not rows.units.are_subjects:
        check_cluster_is_used(frame, robust)
    if breaks is not None:
        if count:
            raise RecurrentError(
                "breaks= needs the times of the events, which a count does not have. Use Surv(start, stop, event), "
                "or give each subject a count for each period, with the period as a term and id= for the subject."
            )
        baseline = replace(baseline, breaks=read_breaks(breaks, rows), origin=float(rows.start_time.min()))
    if baseline.n_columns + len(frame.terms) >= MAX_COLUMNS:
        raise RecurrentError(
            f"{baseline.n_columns + 1:,} constant rates exceed the limit of {MAX_COLUMNS:,} columns. Use lwyy."
        )
    shape = "constant"
    if baseline.n_periods > 1:
        follow_up, period = follow_up.cut_at(baseline.breaks, "Use fewer breaks.")
        rows, shape = follow_up.rows, f"constant on each of {', '.join(baseline.periods)}"
    design = rows.design(frame, intercept=True)
    about = _describe_rate(
        follow_up.describe(title, "rate ratio", design, [("Baseline", shape + how)]), baseline, frame
    )
    matrix, rows = (
        baseline.extend(design.matrix, rows.stratum, period),
        replace(rows, stratum=None, stratum_labels=None),
    )
    if count:
        layout = Layout.of_rows(rows, Covariates.in_place(matrix, rows.offset(frame), rows.events, frame.has_intercept))
    else:
        layout = replace(follow_up, rows=rows).layout(
            matrix[:, int(frame.has_intercept) :], centred=frame.has_intercept
        )
    kind = OneCountModel if count and len(rows) == rows.n_subjects else ConstantRateModel
    model = kind(layout, frame.has_intercept, frailty, observed)
    return ConstantRateResult(about, model, rows.units, baseline, count, robust)


def _describe_rate(about: Description, baseline: Baseline, frame: Frame) -> Description:
    """With the baseline's columns, and what the intercept means."""
    names, terms = list(about.names), dict(about.terms)
    for term, added in baseline.terms().items():
        if term in terms:
            raise RecurrentError(f"The model has a term named '{term}', as its baseline does. Rename that column.")
        terms[term] = list(range(len(names), len(names) + len(added)))
        names += added
    rate = "the baseline rate, in events per unit of time"
    if response_of(frame).is_count:
        rate = "the baseline rate, in events per unit of exposure"
        if frame.offset is None:
            rate = "the baseline mean count: without an offset, every row has the same exposure"
    note = f"The intercept's ratio is {rate}{', in the first period' * (baseline.n_periods > 1)}."
    return replace(about, names=names, terms=terms, notes=(note,) if frame.has_intercept else ())
