"""The result of `cuminc`."""

from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from recurrent._core.arrays import Floats, Ints, ratio
from recurrent._core.data.arguments import read_times
from recurrent._core.data.cohorts import cohorts_by_stratum
from recurrent._core.inference.normal import ChiSquare, FRatio, quadratic_form
from recurrent._core.inference.small_sample import jackknife
from recurrent._core.results.arms import Comparison
from recurrent._core.results.base import ChiSquareTest
from recurrent._models.curves.results.survival_curves import survival_limits
from recurrent._models.terminal.results.curve_errors import Curve
from recurrent._models.terminal.results.mean_curves import MeanCurves
from recurrent.formulas import RecurrentError

from ..estimators.gray import GrayModel
from ..estimators.incidence import IncidenceModel


@dataclass(frozen=True, eq=False)
class Probability(Curve):
    """A curve whose limits come from the scale `conf_type`, and stay between 0 and 1."""

    conf_type: str = "log"

    @classmethod
    def of(cls, curve: Curve, conf_type: str, *, complement: bool = False) -> "Probability":
        # A sum of increments reaches 1 only to round-off.
        estimate = np.where(curve.estimate > 1 - 1e-12, 1.0, curve.estimate)
        error = curve.std_error * (estimate < 1)
        return cls(curve.times, 1 - estimate if complement else estimate, error, curve.moves, curve.df, conf_type)

    def columns(self, times: Floats, place: Ints, alpha: float, log: bool, least: float = 0.0) -> dict[str, Floats]:
        columns = super().columns(times, place, alpha, False, least)
        estimate = columns["estimate"]
        limits = survival_limits(estimate, ratio(columns["conf_high"] - estimate, estimate), self.conf_type)
        low, high = np.where(estimate > 0, limits, 0.0)
        return columns | {"conf_low": low, "conf_high": high}


class IncidenceCurves(MeanCurves):
    """The probability of having failed of one cause over time, for each arm.

    Its frames have the columns `time`, `arm`, `estimate`, `std_error`, `conf_low` and `conf_high`, arm by arm. After
    `small_sample()` they have `df` too, which varies with time.
    """

    _noun = "incidence"

    def __init__(self, about: Comparison, model: IncidenceModel, conf_type: str, stratum: Ints) -> None:
        """`stratum` is each subject's in the test."""
        super().__init__(about, model)
        self._scale, self._stratum = conf_type, stratum

    @cached_property
    def _curves(self) -> list[Curve]:
        return [Probability.of(self._errors.curve(arm), self._scale) for arm in range(len(self._arms))]

    def test(self, *, tau: Any = None, rho: float = 0.0) -> ChiSquareTest:
        """Gray's (1988) test that the curves are equal, within any `strata()` of the formula.

        His variance is for independent subjects followed from one origin. With weights, clusters, late entry or gaps,
        or after `small_sample()`, the same scores have a robust variance instead.

        Parameters
        ----------
        tau
            The last time that counts. By default all do.
        rho
            Each time has the weight (1 - pooled incidence)^rho, so that 1 stresses early differences.
        """
        self._needs_arms("The test")
        if not isinstance(rho, Real) or not abs(float(rho)) <= 20:
            raise RecurrentError(f"rho must be a number between -20 and 20, such as 0 or 1, not {rho!r}.")
        arms, data = self._arms, self._arms.data
        end = data.times[-1] if tau is None else read_times(tau, "tau").max()
        cohorts = cohorts_by_stratum(data, self._stratum, arms.of_subject, len(arms))
        test, variance = self._gray(GrayModel(cohorts, self._model.weight, data.times, end, float(rho)))
        if not test.df:
            raise RecurrentError("The curves cannot be tested: no event occurs while two arms are at risk.")
        facts = [("Formula", self.formula), *self._about.facts, ("Up to", f"{end:g}"), ("Variance", variance)]
        return ChiSquareTest("Gray's test of equal cumulative incidence" + f", rho = {rho:g}" * (rho != 0), test, facts)

    def _gray(self, model: GrayModel) -> tuple[ChiSquare | FRatio, str]:
        scores, correction = model.fit(), self._correction
        if correction is not None and correction.recipe.method == "jackknife":
            return jackknife(model, scores, self._units, correction.recipe).test(scores.values), self._variance()
        data = self._arms.data
        entries = np.concatenate([curve.cohort.ranks[curve.cohort.enter] for curve in self._means])
        plain = self._units.are_subjects and (model.weight == 1).all() and (entries == data.start.min()).all()
        if plain and correction is None:
            return quadratic_form(scores.values, scores.covariance()), "Gray's"
        return self._errors._test([], scores.values, scores.influence), self._variance()
