"""`rmst` and `causal_survival_forest`: effects of treatment on restricted mean survival time."""

from dataclasses import replace
from typing import Any, Literal

from recurrent._core.calls.arms import read_horizons
from recurrent._core.calls.public import public
from recurrent._core.calls.reading import time_name
from recurrent._core.data.arguments import check_choice, check_count
from recurrent._core.data.extras import require
from recurrent._core.inference.randomisation import check_randomised
from recurrent._core.inference.sandwich import describe_variance
from recurrent._core.results.arms import Comparison
from recurrent.formulas import RecurrentError, warn

from ..data import Horizon
from ..estimators.forest import GROUP, CausalForestModel
from ..estimators.model import METHODS, Method, RmstModel
from ..estimators.nuisance import Nuisances
from ..results.causal_forest import CausalSurvivalForest
from ..results.resampling import Resampling
from ..results.rmst import RmstComparison
from .nuisance_models import ROLES, Study, build_nuisances, choose_formulas, describe_nuisances, read_learners

MethodName = Literal[
    "km", "ipcw_km", "iptw_km", "iptw_ipcw_km", "robins_finkelstein", "bj", "iptw_bj", "g_formula", "aiptw_aipcw"
]
_QUANTITY = "Restricted mean survival"
_RANDOMISED = "the arms are randomised"
_UNCONFOUNDED = "the covariates hold every confounder, and every arm is possible at each of their values"
_INDEPENDENT = "censoring is independent of survival within each arm"
_CONDITIONAL = "censoring is independent of survival given the arm and the covariates"
_ASSUMPTIONS = {
    "km": (_RANDOMISED, _INDEPENDENT),
    "ipcw_km": (_RANDOMISED, _CONDITIONAL, "the censoring model is right"),
    "iptw_km": (_UNCONFOUNDED, _INDEPENDENT, "the propensity model is right"),
    "iptw_ipcw_km": (_UNCONFOUNDED, _CONDITIONAL, "the propensity and censoring models are right"),
    "bj": (_RANDOMISED, _CONDITIONAL, "the outcome model is right"),
    "iptw_bj": (_UNCONFOUNDED, _CONDITIONAL, "the propensity and outcome models are right"),
    "g_formula": (_UNCONFOUNDED, _CONDITIONAL, "the outcome model is right"),
    "aiptw_aipcw": (_UNCONFOUNDED, _CONDITIONAL, "the outcome model is right, or both of the others are"),
}


@public
def rmst(
    formula: str,
    data: Any,
    *,
    tau: Any,
    method: MethodName = "km",
    adjust: str | None = None,
    propensity: str | None = None,
    censoring: str | None = None,
    outcome: str | None = None,
    censoring_model: Literal["cox", "weibull"] = "cox",
    outcome_model: Literal["cox", "weibull"] = "cox",
    by_arm: bool = True,
    normalize: bool | None = None,
    truncate: float | None = None,
    learners: Any = None,
    folds: int | None = None,
    seed: int | None = None,
    n_boot: int = 50,
    n_jobs: int | None = None,
    weights: Any = None,
    id: Any = None,
    subset: Any = None,
) -> RmstComparison:
    """Estimate and compare restricted mean survival times, in a trial or an observational study.

    Standard errors come from influence values that include every fitted regression, so the doubly robust
    interval stays valid when one side is misspecified. For "km" they are Greenwood's.

    Parameters
    ----------
    formula
        Such as "Surv(time, status) ~ trt". Any number of arms; several terms are crossed.
    data
        A pandas, polars or Arrow table.
    tau
        The end of the window, or several.
    method
        "km" is the area under Kaplan-Meier's curve; "ipcw_km", "iptw_km" and "iptw_ipcw_km" weight it for censoring,
        treatment or both. "bj" replaces a censored time by its prediction (Buckley-James), and "iptw_bj" weights
        that for treatment. "g_formula" averages predictions over all subjects. "aiptw_aipcw" is doubly robust.
        "robins_finkelstein" weights everyone at risk by the inverse chance of being uncensored so far, and for
        treatment too if `propensity` is given.
    adjust
        Baseline covariates of every nuisance model, such as "~ age + sex".
    propensity, censoring, outcome
        The covariates of one model, in place of `adjust`. By default the first is (multinomial) logistic and the
        others are Cox models. `strata()` gives each stratum its own baseline, or in the propensity its own intercept.
    censoring_model, outcome_model
        "cox", or "weibull" for the regression of R's survreg.
    by_arm
        Fit the outcome model in each arm (T-learner), or once with the arm as a term (S-learner). The censoring
        model is always fitted in each arm.
    normalize
        Whether the treatment weights are scaled to average 1. By default they are for "iptw_bj" and are not for
        "aiptw_aipcw"; no other method has the choice.
    truncate
        The least that a propensity, or a probability of being uncensored, counts as, such as 0.05. A number above 1
        bounds their inverses instead, so 20 means the same. By default nothing is truncated.
    learners
        "forest" for random forests throughout; or a dict by "propensity", "censoring" and "outcome", whose values
        are "forest", a scikit-learn classifier (propensity), or an estimator in scikit-survival's style with
        `predict_survival_function` (the others). An estimator given alone serves wherever it can. Estimators are
        cloned.
    folds
        Folds of cross-fitting: 5 by default with learners, and none without. Clusters stay whole.
    seed
        Fixes the folds, the forests, the bootstrap, and any learner whose `random_state` is None.
    n_boot, n_jobs
        Bootstrap replicates, and joblib's workers for them. They are used only with learners and a method other than
        "aiptw_aipcw", where there are no influence values. `n_boot=0` gives estimates without errors.
    weights
        A case weight for each subject: a column's name, a Series or an array. The variance takes them as sampling
        weights.
    id
        The subject's column, where `cluster()` names a coarser unit such as the centre.
    subset
        A condition such as "age > 50", or booleans.
    """
    if str(method) == "causal_survival_forest":
        raise RecurrentError("The causal survival forest has a call of its own: rc.causal_survival_forest(...).")
    check_choice(method, "method", tuple(METHODS))
    check_choice(by_arm, "by_arm", (True, False))
    if check_count(n_boot, "n_boot", 0) == 1:
        raise RecurrentError("n_boot must be 0, for no standard errors, or at least 2.")
    chosen, own = _normalized(method, normalize), {"propensity": propensity, "censoring": censoring, "outcome": outcome}
    kinds = {"censoring": censoring_model, "outcome": outcome_model}
    for role, kind in kinds.items():
        check_choice(kind, f"{role}_model", ("cox", "weibull"))
    weibull, like = [role for role, kind in kinds.items() if kind == "weibull"], str(method)
    if chosen.varying:
        like = "ipcw_km" if propensity is None else "iptw_ipcw_km"
        title = chosen.title + ", weighted for treatment" * (propensity is not None)
        chosen = replace(chosen, title=title, roles=METHODS[like].roles)
    formulas = choose_formulas(chosen.roles, adjust, **own)
    study = Study.read("rmst", formula, data, formulas, id=id, weights=weights, subset=subset)
    # Kaplan-Meier's curve can reach 0, and is known from then on. An outcome model's never does.
    absorbed = study.lives.died if chosen.form is None else None
    times = read_horizons(tau, "tau", replace(study.lives.arms, absorbed=absorbed))
    if like in ("ipcw_km", "bj"):
        design = study.flat_design(chosen.roles[0] if chosen.roles[0] in study.designs else "adjust")
        better = "iptw_ipcw_km" if method == "ipcw_km" else "aiptw_aipcw"
        remedy = "Give propensity= too." if chosen.varying else f"Use method={better!r}."
        check_randomised(design, study.lives.arms, f"method={method!r}", remedy)
    nuisances, seed = build_nuisances(study, chosen.roles, learners, by_arm, folds, seed, truncate, weibull)
    ignored = {role: text is not None and role not in chosen.roles for role, text in own.items()} | {
        "adjust": adjust is not None and not chosen.roles,
        "by_arm": not by_arm and "outcome" not in chosen.roles,
        "truncate": truncate is not None and not {"propensity", "censoring"} & set(chosen.roles),
        "learners": learners is not None and not set(read_learners(learners)) & set(chosen.roles),
        "folds": folds is not None and not chosen.roles,
        **{f"{role}_model": role not in chosen.roles for role in weibull},
    }
    if names := [f"{name}=" for name, unused in ignored.items() if unused]:
        warn(
            f"method={method!r} ignores {', '.join(names)}. Choose a method that has that model, as 'aiptw_aipcw' has."
        )

    resampling = Resampling(n_boot, seed, n_jobs) if _is_learned(nuisances) and method != "aiptw_aipcw" else None
    title = chosen.title
    if chosen.form is not None and nuisances.propensity is not None:
        title += f", treatment weights {'' if chosen.form.normalize else 'not '}normalised"
    about = Comparison(
        f"{_QUANTITY} time",
        study.frame.formula,
        _QUANTITY,
        study.lives.arms,
        times,
        [("Estimator", title), *describe_nuisances(nuisances, seed)],
        _assumptions(like) if len(study.lives.arms) > 1 else (),
        time_name(study.frame),
        _describe_variance(nuisances) if resampling is None else resampling.describe(),
    )
    model = RmstModel(nuisances, [Horizon.at(study.lives, float(time)) for time in times], chosen)
    return RmstComparison(about, model, resampling)


@public
def causal_survival_forest(
    formula: str,
    data: Any,
    *,
    tau: Any,
    adjust: str,
    propensity: str | None = None,
    censoring: str | None = None,
    outcome: str | None = None,
    truncate: float | None = None,
    learners: Any = "forest",
    folds: int = 5,
    trees: int = 1000,
    min_leaf: int = 15,
    seed: int | None = None,
    weights: Any = None,
    id: Any = None,
    subset: Any = None,
) -> CausalSurvivalForest:
    """Estimate how the effect of treatment on restricted mean survival varies with covariates, and its average.

    An honest causal forest is grown on the doubly robust transformation of the survival time and on the arm, both
    centred on cross-fitted predictions (Cui et al., 2023). It needs the `forest` extra.

    Parameters
    ----------
    formula
        Such as "Surv(time, status) ~ trt", with two or more arms.
    tau
        The end of the window.
    adjust
        The covariates that the effect may vary by, which are also those of the nuisance models unless they are given
        their own.
    learners
        As for `rmst`, but forests by default. None gives Cox and logistic models.
    trees
        The size of the causal forest, rounded up to a multiple of 4. More trees give steadier intervals.
    min_leaf
        The fewest subjects in a leaf. More give smoother effects.
    data, propensity, censoring, outcome, truncate, folds, seed, weights, id, subset
        As for `rmst`.
    """
    trees, min_leaf = -(-check_count(trees, "trees", 100) // GROUP) * GROUP, check_count(min_leaf, "min_leaf")
    roles = tuple(ROLES)
    formulas = choose_formulas(roles, adjust, propensity=propensity, censoring=censoring, outcome=outcome)
    study = Study.read(
        "causal_survival_forest", formula, data, formulas | {"adjust": adjust}, id=id, weights=weights, subset=subset
    )
    if "adjust" in study.strata:
        raise RecurrentError(
            "strata() has no meaning among the forest's covariates. In adjust=, write factor() instead."
        )
    lives, design = study.lives, study.designs["adjust"]
    times = read_horizons(tau, "tau", lives.arms)
    if len(times) > 1:
        raise RecurrentError("A causal survival forest is grown for one tau. Make a call for each.")
    if len(lives.arms) < 2 or not design.names:
        raise RecurrentError("causal_survival_forest needs two or more arms, and at least one covariate in adjust=.")
    require("econml.grf", "forest")
    nuisances, seed = build_nuisances(study, roles, learners, True, check_count(folds, "folds", 2), seed, truncate)
    scores = RmstModel(nuisances, [Horizon.at(lives, float(times[0]))], METHODS["aiptw_aipcw"])
    forest = f"{trees:,} honest trees on {adjust}, at least {min_leaf} subjects a leaf"
    about = Comparison(
        "Causal survival forest",
        study.frame.formula,
        _QUANTITY,
        lives.arms,
        times,
        [("Forest", forest), *describe_nuisances(nuisances, seed)],
        _assumptions("aiptw_aipcw"),
        time_name(study.frame),
        f"influence values of the cross-fitted doubly robust scores; {describe_variance(lives.rows.units)}",
    )
    model = CausalForestModel(scores, design.matrix, study.order(), trees, min_leaf, seed)
    return CausalSurvivalForest(about, model, design.spec)


def _normalized(method: str, normalize: bool | None) -> Method:
    check_choice(normalize, "normalize", (None, True, False))
    chosen = METHODS[method]
    if normalize is not None and chosen.form is not None and "propensity" in chosen.roles:
        return replace(chosen, form=replace(chosen.form, normalize=bool(normalize)))
    if normalize is not None and not normalize:
        raise RecurrentError(f"normalize=False is for 'iptw_bj' and 'aiptw_aipcw'; {method!r} has no such form.")
    return chosen


def _assumptions(method: str) -> tuple[str, ...]:
    return (f"The contrasts are effects of treatment if: {'; '.join(_ASSUMPTIONS[method])}.",)


def _is_learned(nuisances: Nuisances) -> bool:
    return any(model.learner for model in nuisances.in_use.values())


def _describe_variance(nuisances: Nuisances) -> str:
    rows = nuisances.lives.rows
    if not nuisances.in_use:
        return "Greenwood's" if rows.weight is None and rows.units.are_subjects else describe_variance(rows.units)
    source = (
        "influence values of the cross-fitted doubly robust scores" if _is_learned(nuisances) else "influence values"
    )
    if fitted := [role for role, model in nuisances.in_use.items() if model.learner is None]:
        source += f" that include the fitted model{'s' * (len(fitted) > 1)} ({', '.join(fitted)})"
    return f"{source}; {describe_variance(rows.units)}"
