"""Adjusted rates by arm."""

from copy import copy

import numpy as np
import pandas as pd

from recurrent._core.arrays import Floats, Matrix, ratio, totals
from recurrent._core.inference.contrasts import ArmContrasts, ContrastEstimate
from recurrent._core.inference.leverage import Hat
from recurrent._core.inference.sandwich import by_unit
from recurrent._core.inference.small_sample import Recipe
from recurrent._core.presentation.tables import Table
from recurrent._core.results.arms import ArmComparison, Comparison
from recurrent._core.results.regression import Regression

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

    _preposition = "per"

    def __init__(
        self, about: Comparison, estimator: AdjustedRates, source: Regression, fit: ConstantEstimate, exposure: Floats
    ) -> None:
        """The rates of the regression `source`, whose estimate is `fit`. `exposure` is each row's."""
        model, rates = ArmContrasts(estimator, len(about.arms)), RatesEstimate(estimator, fit)
        moved = copy(rates)  # with the derivatives in the coefficients for influence, the chain rule is the same
        moved.influence = rates.gradient()[:-1]
        self._source, self._exposure, self._jacobian = source, exposure, ContrastEstimate(model, moved).influence
        covariance = None if source._robust else self._jacobian.T @ source._naive @ self._jacobian
        super().__init__(about, model, ContrastEstimate(model, rates), covariance=covariance)

    def _usual_recipe(self) -> Recipe:
        return self._source._usual_recipe()

    def _leverage_deviations(self) -> Matrix:
        units = self._fitted.units
        excess = Hat(self._source._working_fit(), units).coefficient_excess()
        return by_unit(self._fitted.estimate.influence, units) + excess @ self._jacobian

    def _n_parameters(self) -> int:
        return self._source.df_model + 1

    def _details(self, alpha: float) -> list[Table]:
        arms, per = self._about.arms, self._about.times[0]
        of_row = arms.of_subject[arms.data.subject]
        events, exposure = (totals(of_row, values, len(arms)) for values in (arms.data.events, self._exposure))
        counts = {"subjects": np.bincount(arms.of_subject), "events": events.astype(np.int64), "exposure": exposure}
        table = pd.DataFrame({**counts, "crude rate": per * ratio(events, exposure)})
        table.insert(0, str(arms.name), arms.labels.astype(str), allow_duplicates=True)
        return [Table(table, "Observed" if arms.data.weight is None else "Observed, without weights")]
