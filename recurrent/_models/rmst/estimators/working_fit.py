"""The least-squares fit whose leverages stand for those of a restricted mean's weights and regressions."""

import numpy as np

from recurrent._core.arrays import Matrix
from recurrent._core.inference.leverage import WorkingFit

from .model import RmstEstimate, RmstModel


def working_design(model: RmstModel) -> Matrix:
    """The covariates of the regression that moves the estimate, with slopes for each arm where it has them.

    Cross-fitted predictions owe nothing to a subject's own outcome. Buckley-James uses the outcome model only to
    complete censored times, so it is the G-formula and the doubly robust estimator that rest on that model.
    """
    nuisances, lives = model.nuisances, model.nuisances.lives
    standardises = model.form is not None and model.form.standardise
    regressors = nuisances.outcome if standardises else nuisances.propensity
    if regressors is None or nuisances.fold is not None:
        return np.empty((len(lives), 0))
    if not (standardises and nuisances.by_arm):
        return regressors.x
    return np.hstack([regressors.x * (lives.arm == arm)[:, None] for arm in range(len(lives.arms))])


def working_fit(model: RmstModel, estimate: RmstEstimate) -> WorkingFit:
    """A row a subject, weighted as in the estimate: by its case weight, for treatment, and for censoring."""
    lives, uncensored = model.nuisances.lives, estimate.longest.uncensored
    weight = lives.weight * estimate.inverse_propensity
    if uncensored is not None and model.form is None:
        needed = (model.horizons[model.longest].complete | model.method.varying) & (weight > 0)
        weight = weight * model.nuisances.inverse(uncensored[:, 0], needed, "being uncensored")
    return WorkingFit(np.arange(len(lives)), working_design(model), weight, lives.arm)
