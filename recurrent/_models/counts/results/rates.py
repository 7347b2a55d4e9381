"""Adjusted rates by arm."""

from copy import copy
from dataclasses import replace

import numpy as np
import pandas as pd

from recurrent._core.data.arrays import Floats, Matrix, ratio, totals
from recurrent._core.inference.contrasts import ArmContrasts, ContrastEstimate
from recurrent._core.presentation.tables import Table
from recurrent._core.results.arms import ArmComparison, Comparison

from ..estimators.adjusted_rates import AdjustedRates, RatesEstimate
from ..estimators.constant_rate import ConstantEstimate

# Each method's title, quantity and definition.
METHODS = {
    "standardized": (
        "Standardised rates",
        "Standardised rate",
        "the mean over all subjects of the model's rate, with the arm set",
    ),
    "ls_means": (
        "Least-squares mean rates",
        "Least-squares mean rate",
        "the model's rate with numeric covariates at their means, and a factor's levels weighing the same",
    ),
    "ls_means_observed": (
        "Least-squares mean rates, at observed margins",
        "Least-squares mean rate",
        "the model's rate with numeric covariates at their means, and a factor's levels weighing by their shares",
    ),
}


class RatesResult(ArmComparison):
    """Each arm's adjusted rate, and each arm against the first.

    In `arms` and `contrasts`, `time` is the exposure `per` that the rates refer to. The arms' intervals come from the
    log scale.
    """

    def __init__(
        self, about: Comparison, estimator: AdjustedRates, fit: ConstantEstimate, exposure: Floats, naive: Matrix | None
    ) -> None:
        """`exposure` is each row's. `naive`, the coefficients' model-based covariance, replaces the sandwich."""
        model, rates, covariance = ArmContrasts(estimator, len(about.arms)), RatesEstimate(estimator, fit), None
        if naive is not None:
            moved = copy(rates)  # with the derivatives in the coefficients for influence, the chain rule is the same
            moved.influence = rates.gradient()[:-1]
            jacobian = ContrastEstimate(model, moved).influence
            covariance = jacobian.T @ naive @ jacobian
        self._exposure = exposure
        super().__init__(about, model, ContrastEstimate(model, rates), covariance=covariance)

    def _tables(self, alpha: float) -> list[Table]:
        arms, *others = super()._tables(alpha)
        return [replace(arms, caption=f"{self._about.quantity}, per {self._about.times[0]:g}"), *others]

    def _details(self, alpha: float) -> list[Table]:
        arms, per = self._about.arms, self._about.times[0]
        of_row = arms.of_subject[arms.data.subject]
        events, exposure = (totals(of_row, values, len(arms)) for values in (arms.data.events, self._exposure))
        counts = {"subjects": np.bincount(arms.of_subject), "events": events.astype(np.int64), "exposure": exposure}
        table = pd.DataFrame({**counts, "crude rate": per * ratio(events, exposure)})
        table.insert(0, str(arms.name), arms.labels.astype(str), allow_duplicates=True)
        return [Table(table, "Observed" if arms.data.weight is None else "Observed, without weights")]
