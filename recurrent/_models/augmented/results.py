"""The result of `marginal_mean` with augmentation."""

from recurrent._core.data.arrays import Matrix
from recurrent._core.inference.contrasts import ContrastEstimate
from recurrent._core.inference.sandwich import by_unit
from recurrent._core.results.arms import ArmComparison

from .estimators.marginal_mean import MarginalMeanEstimate


class AugmentedComparison(ArmComparison):
    """Mean numbers of events by arm, augmented by covariates or history."""

    @property
    def _means(self) -> MarginalMeanEstimate:
        estimate = self._fitted.estimate
        assert isinstance(estimate, ContrastEstimate) and isinstance(estimate.arms, MarginalMeanEstimate)
        return estimate.arms

    def _leverage_deviations(self) -> Matrix:
        estimate, units = self._fitted.estimate, self._fitted.units
        assert isinstance(estimate, ContrastEstimate)
        return estimate.extend(by_unit(self._means.left_out(units), units))

    def _n_parameters(self) -> int:
        model, n_arms = self._means.model, len(self._about.arms)
        count = n_arms
        if model.working is not None:
            baseline = model.working.baseline
            count += baseline.x.shape[1] * (n_arms if baseline.by_arm else 1)
        if model.history is not None:
            count += (model.history.predictors.shape[1] - 1) * n_arms
        return count
