"""What regressions and comparisons of arms share: estimates with a covariance, and the tests that follow."""

from abc import abstractmethod
from typing import Any

import numpy as np

from ..arrays import Floats, Matrix
from ..data.events import Units
from ..inference.normal import ChiSquare, FRatio, quadratic_form
from ..presentation.summary import Facts
from .base import ChiSquareTest
from .bootstrap import Resamplable
from .margins import Alternative, Effects, MarginTest
from .small_sample import Correctable


class WaldResult(Resamplable, Correctable):
    """A result whose `_values` have the covariance `_covariance`."""

    formula: str
    _values: Floats
    _covariance: Matrix
    _better: Alternative = "less"  # the side of a margin on which an effect is a benefit

    @abstractmethod
    def _variance(self) -> str:
        """The kind of variance, in words."""

    @property
    def _independent(self) -> Units:
        return self._fitted.units

    def _df(self, combinations: Matrix | None = None) -> Floats:
        """The degrees of freedom of each value, or of some combinations of them; infinite for the normal law."""
        if self._correction is not None:
            return self._correction.df(combinations)
        return np.full(len(self._values if combinations is None else combinations), np.inf)

    def _combine(self, combinations: Matrix) -> tuple[Floats, Matrix]:
        """Linear combinations of the values, and their covariance. A value that none uses may be NaN."""
        used = combinations.any(axis=0)
        matrix = combinations[:, used]
        return matrix @ self._values[used], matrix @ self._covariance[np.ix_(used, used)] @ matrix.T

    def _joint_test(self, combinations: Matrix, departure: Floats, hypothesis: str) -> ChiSquareTest:
        """The Wald test that some combinations, whose estimates miss their targets by `departure`, meet them."""
        facts: Facts = [("Hypothesis", hypothesis), ("Variance", self._variance())]
        return ChiSquareTest("Wald test", self._quadratic(combinations, departure), facts)

    def _quadratic(self, combinations: Matrix, departure: Floats) -> ChiSquare | FRatio:
        covariance = self._combine(combinations)[1]
        if self._correction is None or not np.isfinite(covariance).all():
            return quadratic_form(departure, covariance)
        return self._correction.test(departure, combinations)

    def _margin_test(self, effects: Effects, margin: Any, alternative: Alternative | None) -> MarginTest:
        facts = [("Model", self._title), ("Formula", self.formula), ("Variance", self._variance())]
        test = MarginTest(effects, margin, alternative, facts)
        test._alerts = self._alerts
        return test
