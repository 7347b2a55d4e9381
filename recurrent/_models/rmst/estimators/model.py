"""The methods as combinations of nuisance models, at any number of horizons."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from recurrent._core.arrays import Floats, Matrix
from recurrent._core.estimators.base import Estimate

from ..data import Horizon
from .imputation import Imputation, ImputedMeans
from .kaplan_meier import WeightedKaplanMeier
from .nuisance import Fitting, HorizonFit, Nuisances
from .robins_finkelstein import RobinsFinkelstein


@dataclass(frozen=True)
class Method:
    """`roles` names the nuisance models that it uses. Without a `form` it is a weighted Kaplan-Meier.

    With `varying`, its censoring weights change with time.
    """

    title: str
    roles: tuple[str, ...]
    form: Imputation | None = None
    varying: bool = False


METHODS = {
    "km": Method("Kaplan-Meier", ()),
    "ipcw_km": Method("Kaplan-Meier, weighted for censoring", ("censoring",)),
    "iptw_km": Method("Kaplan-Meier, weighted for treatment", ("propensity",)),
    "iptw_ipcw_km": Method("Kaplan-Meier, weighted for treatment and censoring", ("propensity", "censoring")),
    "robins_finkelstein": Method(
        "Kaplan-Meier, with time-varying censoring weights (Robins-Finkelstein)", ("censoring",), varying=True
    ),
    "bj": Method("Buckley-James", ("outcome",), Imputation(standardise=False, correct=True, normalize=True)),
    "iptw_bj": Method(
        "Buckley-James, weighted for treatment",
        ("propensity", "outcome"),
        Imputation(standardise=False, correct=True, normalize=True),
    ),
    "g_formula": Method("G-formula", ("outcome",), Imputation(standardise=True, correct=False, normalize=False)),
    "aiptw_aipcw": Method(
        "doubly robust (AIPTW-AIPCW)",
        ("propensity", "censoring", "outcome"),
        Imputation(standardise=True, correct=True, normalize=False),
    ),
}


class RmstModel:
    """The estimator. Its values run by horizon (or by a horizon's points) and then by arm."""

    def __init__(self, nuisances: Nuisances, horizons: Sequence[Horizon], method: Method) -> None:
        self.nuisances, self.horizons, self.method, self.form = nuisances, horizons, method, method.form
        weighted = RobinsFinkelstein if method.varying else WeightedKaplanMeier
        self.propensity = nuisances.propensity_model()
        self.parts = [
            weighted(nuisances, horizon) if method.form is None else ImputedMeans(nuisances, horizon, method.form)
            for horizon in horizons
        ]
        self.longest = int(np.argmax([horizon.tau for horizon in horizons]))

    def heights_at(self, times: Floats) -> "RmstModel":
        """The estimator of the longest curves' heights at these times."""
        return RmstModel(self.nuisances, [replace(self.horizons[self.longest], points=times)], self.method)

    def fit(self, case_weights: Floats | None = None, *, start: Any = None) -> "RmstEstimate":
        counts = np.ones(len(self.nuisances.lives)) if case_weights is None else case_weights
        fitting = Fitting(self.nuisances, counts, with_influence=start is None)
        if self.propensity is not None:
            fitting.fit_propensity(self.propensity)
        return RmstEstimate(fitting, [part.fit(fitting) for part in self.parts], self.longest)


class RmstEstimate(Estimate):
    """No fitted learner is kept, as forests are large: influence values are worked out with the estimates."""

    def __init__(self, fitting: Fitting, fits: list[HorizonFit], longest: int) -> None:
        self.fits, self.longest, self.flaws = fits, fits[longest], fitting.flaws
        self.weight, self.propensity = fitting.weight, fitting.propensity
        self.inverse_propensity = fitting.inverse_propensity
        self.values = np.concatenate([np.column_stack([c.values for c in fit.curves]).ravel() for fit in fits])
        stuck = [flaw.role for flaw in self.flaws if flaw.kind == "no convergence"]
        self.failure = f"no convergence of the {stuck[0]} model" if stuck else None

    def _influence(self) -> Matrix:
        by_horizon = [np.stack([np.asarray(curve.influence) for curve in fit.curves], axis=2) for fit in self.fits]
        return np.hstack([influence.reshape(len(influence), -1) for influence in by_horizon])
