"""The result of `coxph`, `lwyy`, `pwp`, `wlw` and `ghosh_lin`."""

from functools import cached_property

import numpy as np
import pandas as pd

from .._data.events import Units
from .._estimators.cox import BaselineMean, CoxEstimate, CoxModel
from .._inference.normal import ChiSquare, quadratic_form
from .._inference.sandwich import sandwich
from .._presentation.tables import Table
from .bootstrap import Fitted
from .rate_model import RateModel
from .regression import Description


class CoxResult(RateModel):
    """A model fitted by the partial likelihood or its score equation.

    Attributes
    ----------
    llf : float
        The log partial likelihood.
    aic : float
    """

    def __init__(self, about: Description, model: CoxModel, units: Units, *, robust: bool = True) -> None:
        self._model, self._layout = model, model.layout
        self._estimate: CoxEstimate = model.fit()
        estimate = self._estimate
        super().__init__(
            about, Fitted(model, estimate, units), estimate.maximum, estimate.naive_covariance, robust=robust
        )
        self.llf = estimate.point.loglik
        self.aic = 2 * int(self._free.sum()) - 2 * self.llf

    def _baseline_mean(self, stratum: int, time: float) -> BaselineMean:
        return self._estimate.baseline_mean(stratum, time)

    @cached_property
    def tests(self) -> pd.DataFrame:
        """The tests that every coefficient is 0: `likelihood ratio`, `wald`, `score` and `robust score`.

        The Wald test uses the variance of `bse`. The likelihood ratio and score tests assume independent rows.
        """
        estimate, free, initial = self._estimate, self._free, self._model.initial
        block, score = np.ix_(free, free), estimate.initial_score[free]
        at_null = estimate.score_influence(estimate.likelihood(initial))
        tests = {
            "likelihood ratio": ChiSquare(2 * (self.llf - estimate.initial_loglik), int(free.sum())),
            "wald": quadratic_form((self._values - initial / estimate.covariates.scale)[free], self._covariance[block]),
            "score": quadratic_form(score, estimate.initial_information[block]),
            "robust score": quadratic_form(score, sandwich(at_null, self._fitted.units)[block]),
        }
        rows = [(test.statistic, test.df, test.p_value) for test in tests.values()]
        return pd.DataFrame(rows, list(tests), ["statistic", "df", "p_value"])

    def _details(self, alpha: float) -> tuple[list[Table], list[str]]:
        notes = [f"Log partial likelihood {self.llf:.2f}."]
        if not self._free.any():
            return [], notes
        tests = self.tests if self._robust else self.tests.drop("robust score")
        table = tests.reset_index().set_axis(["Test of all coefficients", "chi-square", "df", "p"], axis=1)
        if self._robust:
            notes[0] += " The likelihood ratio and score tests assume independent rows; the other two do not."
        return [Table(table)], notes
