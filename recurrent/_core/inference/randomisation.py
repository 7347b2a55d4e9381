"""Whether arms differ at baseline by more than randomisation allows."""

import numpy as np

from recurrent.formulas import Design, warn

from ..arrays import ratio
from ..data.cohorts import Arms
from ..kernels.linear import gram
from .normal import quadratic_form
from .sandwich import sandwich

_CHANCE = 1e-5  # small, since skewed covariates give the test heavy tails


def check_randomised(design: Design, arms: Arms, what: str, remedy: str) -> None:
    """Warn by the score test of each arm against the rest. `design` has a row a subject."""
    weight, units = arms.data.subject_weight(), arms.data.units
    weight = weight / weight.sum()
    x = design.matrix - weight @ design.matrix
    x = ratio(x, np.abs(x).max(axis=0))
    for arm in range(1, len(arms)) if design.names else ():
        share = weight @ (arms.of_subject == arm)
        lift = weight * ((arms.of_subject == arm) - share)
        score, spread = lift @ x, gram(x, weight**2 * share * (1 - share))
        test = quadratic_form(score, spread)
        # The sandwich allows for clusters, but alone it would overstate a rare covariate's imbalance.
        if test.p_value < _CHANCE and quadratic_form(score, sandwich(x * lift[:, None], units)).p_value < _CHANCE:
            worst = design.names[int(ratio(score**2, np.diag(spread)).argmax())]
            warn(
                f"The arms differ in '{worst}' far more than randomised arms would (p < {_CHANCE:g}). {what} is for "
                f"randomised arms, and does not remove confounding. {remedy}"
            )
            return
