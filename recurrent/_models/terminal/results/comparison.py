"""What the comparisons of mean counts share."""

from recurrent._core.inference.contrasts import ArmContrasts
from recurrent._core.inference.small_sample import MOST_REFITS, Recipe
from recurrent._core.results.arms import ArmComparison

from ..estimators.weighted_means import WeightedMeanModel


def usual_recipe(model: object) -> Recipe:
    """Only refits show how far a subject pulls estimated weights."""
    return Recipe("jackknife", MOST_REFITS) if isinstance(model, WeightedMeanModel) else Recipe("leverage")


class MeanComparison(ArmComparison):
    """A summary of the mean cumulative function, by arm."""

    def _usual_recipe(self) -> Recipe:
        model = self._fitted.estimator
        assert isinstance(model, ArmContrasts)
        return usual_recipe(model.estimator)
