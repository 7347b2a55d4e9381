"""From the arguments of `rmst` and `causal_survival_forest` to their nuisance models, and to words about them."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from recurrent._core.arrays import Ints
from recurrent._core.calls.arms import read_arms, read_predictors
from recurrent._core.calls.reading import read_formula, refuse_specials
from recurrent._core.data.arguments import check_choice, check_count, read_seed
from recurrent._core.data.reading import Needs, read_events
from recurrent._core.presentation.summary import Facts
from recurrent._core.results.propensity import describe_propensity
from recurrent.formulas import Design, Frame, RecurrentError

from ..data import Lifetimes
from ..estimators.composites import offers
from ..estimators.learners import FOREST, Learner, as_features
from ..estimators.nuisance import Nuisances, Regressors, Strata

ROLES = {
    "propensity": "predict_proba",
    "censoring": "predict_survival_function",
    "outcome": "predict_survival_function",
}
_USUAL_FOLDS = 5


@dataclass(frozen=True, eq=False)
class Study:
    """The subjects, and the design of each covariate formula by the name of its argument."""

    frame: Frame
    lives: Lifetimes
    formulas: dict[str, str]
    designs: dict[str, Design]
    strata: dict[str, Strata]

    @classmethod
    def read(cls, name: str, formula: str, data: Any, formulas: dict[str, str], **rows: Any) -> "Study":
        table, frame = read_formula(formula, data, id=rows["id"], weights=rows["weights"])
        refuse_specials(frame, f"{name} (put the variable in adjust=)")
        named = [rows[key] for key in ("id", "weights") if isinstance(rows[key], str)]
        frames: dict[str, Frame] = {}
        for argument, text in formulas.items():
            if not isinstance(text, str) or text not in frames:
                frames[text] = _covariates(text, table, frame, argument, named)
        events = read_events(frame, table, Needs(name, "whole", outcome="any"), also=list(frames.values()), **rows)
        lives = Lifetimes.read(read_arms(frame, events))
        designs = {text: events.subject_design(covariates) for text, covariates in frames.items()}
        strata = {
            argument: Strata(factor.name, *events.subject_factor(factor, "stratum"))
            for argument, text in formulas.items()
            if (factor := frames[text].strata) is not None
        }
        return cls(frame, lives, formulas, {argument: designs[text] for argument, text in formulas.items()}, strata)

    def flat_design(self, argument: str) -> Design:
        """With any strata as indicators, for a model that has no baseline to stratify."""
        design, strata = self.designs[argument], self.strata.get(argument)
        if strata is None:
            return design
        indicators = strata.of_subject[:, None] == np.arange(1, len(strata.labels))
        names = [*design.names, *(f"strata({strata.name}){label}" for label in strata.labels[1:])]
        return replace(design, matrix=np.hstack([design.matrix, indicators]), names=names)

    def order(self) -> Ints:
        return self.lives.content_order([self.flat_design(argument).matrix for argument in self.designs])


def _covariates(text: str, table: pd.DataFrame, main: Frame, argument: str, named: list[str]) -> Frame:
    if hasattr(text, "fit"):
        raise RecurrentError(f"{argument}= takes a formula. An estimator goes in learners={{'{argument}': ...}}.")
    return read_predictors(text, table, main, argument, exclude=named, strata=True)


def choose_formulas(roles: tuple[str, ...], adjust: str | None, **own: str | None) -> dict[str, str]:
    """The formulas in use, by argument: a role's own if it is given, and `adjust` for the rest."""
    chosen = {role: text for role in roles if (text := own[role]) is not None}
    if lacking := [role for role in roles if role not in chosen]:
        if adjust is None:
            raise RecurrentError(
                f"This method needs covariates for its {lacking[0]} model. Give adjust='~ age + sex' for every model, "
                f"or {lacking[0]}= for this one; '~ 1' means none."
            )
        chosen["adjust"] = adjust
    return chosen


def read_learners(learners: Any) -> dict[str, Any]:
    """The learner of each role that has one. An estimator given alone serves wherever it can."""
    if learners is None:
        return {}
    if isinstance(learners, str):
        check_choice(learners, "learners", (FOREST,))
        return dict.fromkeys(ROLES, FOREST)
    if not isinstance(learners, Mapping):
        able = {role: learners for role, method in ROLES.items() if offers(learners, method)}
        if not able:
            raise RecurrentError(
                "learners= takes 'forest', a classifier with predict_proba, an estimator with "
                f"predict_survival_function, or a dict of these by {', '.join(map(repr, ROLES))}; not {learners!r}."
            )
        learners = able
    for role, learner in learners.items():
        if role not in ROLES:
            raise RecurrentError(f"The keys of learners= are {', '.join(map(repr, ROLES))}, not {role!r}.")
        usable = hasattr(learner, "fit") and offers(learner, ROLES[role]) and not isinstance(learner, type)
        if not (usable or learner is None or (isinstance(learner, str) and learner == FOREST)):
            raise RecurrentError(
                f"The {role} learner must be 'forest' or an instance with fit and {ROLES[role]}, not {learner!r}."
            )
    return {role: learner for role, learner in learners.items() if learner is not None}


def read_floor(truncate: Any) -> float:
    """The least that a probability may count as."""
    if truncate is None:
        return 0.0
    if not isinstance(truncate, Real) or not (0 < float(truncate) < 0.5 or 1 < float(truncate) < np.inf):
        raise RecurrentError(
            "truncate= takes the smallest probability to allow, below 0.5 (such as 0.05), or the largest inverse "
            f"probability, above 1 (such as 20); not {truncate!r}."
        )
    return min(float(truncate), 1 / float(truncate))


def build_nuisances(
    study: Study,
    roles: tuple[str, ...],
    learners: Any,
    by_arm: bool,
    folds: Any,
    seed: Any,
    truncate: Any,
    weibull: Collection[str] = (),
) -> tuple[Nuisances, int]:
    """The models for these roles, and the seed of whatever is random in them."""
    lives, templates, seed = study.lives, read_learners(learners), read_seed(seed)
    order = study.order() if roles and (templates or folds is not None) else np.empty(0, dtype=np.int64)
    models = {}
    for role in roles if len(lives.arms) > 1 else [role for role in roles if role != "propensity"]:
        argument = role if role in study.designs else "adjust"
        if role in weibull and role in templates:
            raise RecurrentError(f"{role}_model='weibull' and learners= both choose the {role} model. Leave one out.")
        flat = role == "propensity" or role in templates
        design = study.flat_design(argument) if flat else study.designs[argument]
        strata = None if flat else study.strata.get(argument)
        model = Regressors(study.formulas[argument], design.matrix, list(design.names), None, strata, role in weibull)
        if role in templates and design.names:
            learner = Learner(role, templates[role], order, seed)
            model = replace(model, learner=learner, x=as_features(model.x) if learner.is_forest else model.x)
        models[role] = model
    learned = any(model.learner for model in models.values())
    n_folds = (_USUAL_FOLDS if learned else 1) if folds is None else check_count(folds, "folds", 1 + learned)
    fold = lives.folds(order, n_folds, seed) if n_folds > 1 and models else None
    return Nuisances(lives, **models, by_arm=by_arm, fold=fold, floor=read_floor(truncate)), seed


def _kind(model: Regressors | None) -> str:
    return "Weibull" if model is not None and model.weibull else "Cox"


def describe_nuisances(nuisances: Nuisances, seed: int) -> Facts:
    pooling = ", in each arm (T-learner)" if nuisances.by_arm else ", with the arm as a term (S-learner)"
    models = [
        ("Propensity", nuisances.propensity, describe_propensity(nuisances.lives.arms), ""),
        ("Censoring", nuisances.censoring, _kind(nuisances.censoring), ", in each arm"),
        ("Outcome", nuisances.outcome, _kind(nuisances.outcome), pooling),
    ]
    facts = [
        (
            label,
            f"{model.learner.name if model.learner else default}, {model.formula}{where}",
        )
        for label, model, default, where in models
        if model is not None
    ]
    if nuisances.fold is not None:
        facts.append(("Cross-fitting", f"{nuisances.fold.max() + 1} folds, seed {seed}"))
    return facts
