"""The results of `marginal_mean` with augmentation, and of it and `aumcf` with propensities."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from recurrent._core.arrays import Floats, Matrix
from recurrent._core.inference.contrasts import ArmContrasts, ContrastEstimate
from recurrent._core.inference.leverage import WorkingFit
from recurrent._core.inference.sandwich import by_unit
from recurrent._core.inference.small_sample import MOST_REFITS, Recipe
from recurrent._core.presentation.tables import Table
from recurrent._core.results.arms import ArmComparison, Comparison
from recurrent._core.results.base import ChiSquareTest
from recurrent._core.results.propensity import WeightDiagnostics
from recurrent.formulas import RecurrentError

from .estimators.confounding import WeightedMeanEstimate
from .estimators.marginal_mean import MarginalMeanEstimate

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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


class WeightedComparison(ArmComparison):
    """Arms that were not randomised, weighted by their inverse propensities."""

    def __init__(
        self,
        about: Comparison,
        model: ArmContrasts,
        estimate: ContrastEstimate,
        covariates: Mapping[str, Floats],
        crude: Floats,
    ) -> None:
        """`covariates` are the columns of every model, and `crude` the values without weighting."""
        super().__init__(about, model, estimate)
        assert isinstance(estimate.arms, WeightedMeanEstimate)
        self._means, self._crude, weight = estimate.arms, crude, estimate.arms.treatment_weight
        self._diagnostics = WeightDiagnostics(
            about.arms, self._means.propensities.chances(), weight, weight, covariates
        )

    @property
    def overlap(self) -> pd.DataFrame:
        """A row for each arm, with the `max_weight` and Kish's `effective_n` of its treatment weights.

        `min_propensity` and `max_propensity` bound P(this arm | x) in the arm, and `min_propensity_others` outside it.
        """
        return self._diagnostics.overlap()

    @property
    def balance(self) -> pd.DataFrame:
        """Each covariate's standardised difference from the first arm, `before` and `after` treatment weights."""
        return self._diagnostics.balance()

    @property
    def weights(self) -> pd.DataFrame:
        """A row for each subject: its `arm`, the `propensity` of that arm, and its inverse, the `weight`."""
        return self._diagnostics.subjects()

    def plot_diagnostics(self, *, ax: Any = None) -> "list[Axes]":
        """Propensity overlap and covariate balance. Takes and returns axes for each."""
        return self._diagnostics.plot(ax)

    def _details(self, alpha: float) -> list[Table]:
        crude = pd.DataFrame({"": self._names(), "estimate": self._values, "plain": self._crude})
        beside = Table(crude, "Beside the plain estimator, which ignores confounding")
        return [beside, *super()._details(alpha), *self._diagnostics.tables()]

    def _working_fit(self) -> WorkingFit:
        """The arms' weighted means, with the slopes of any working model."""
        fit, working = super()._working_fit(), self._means.model.working
        x = fit.x if working is None else working.baseline.slopes_design()
        return replace(fit, x=x, weight=fit.weight * self._means.treatment_weight)

    def _usual_recipe(self) -> Recipe:
        """Leverages leave out a subject's pull on its own propensity, which matters in a small study."""
        return Recipe("jackknife" if len(self._independent.labels) <= MOST_REFITS else "leverage")

    def _n_parameters(self) -> int:
        return len(self._about.arms) + len(self._working_fit().x.T) + len(self._means.propensities.maximum.free)


class WeightedAreaComparison(WeightedComparison):
    """Areas under the mean cumulative function, in arms that were not randomised."""

    def permutation_test(
        self, n: int = 1000, *, seed: int | None = None, n_jobs: int | None = None, progress: bool = True
    ) -> ChiSquareTest:
        """Refused: confounded arms are not exchangeable."""
        raise RecurrentError(
            "A permutation test takes the arms as randomised, so it cannot go with propensity=. Use wald_test() or "
            "bootstrap()."
        )
