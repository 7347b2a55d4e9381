"""The result of `survdiff`."""

import numpy as np
import pandas as pd

from recurrent._core.arrays import Ints, ratio
from recurrent._core.inference.normal import quadratic_form
from recurrent._core.presentation.summary import Facts, Summary
from recurrent._core.presentation.tables import Table, labelled
from recurrent._core.results.base import ChiSquareTest
from recurrent.formulas import RecurrentError

from ..estimators import LogRank


class LogRankTest(ChiSquareTest):
    """A test that survival curves are equal, or that one is as expected.

    Attributes
    ----------
    statistic : float
        On the chi-square scale.
    df : int
    p_value : float
    table : DataFrame
        For each group, `n` (rows), the weighted events `observed` and `expected`, `(O-E)^2/E` and `(O-E)^2/V`.
        In the one-sample test only the last is weighted, as in R.
    covariance : DataFrame
        Of observed less expected.
    """

    def __init__(self, title: str, sums: LogRank, labels: pd.Index, sizes: Ints, facts: Facts) -> None:
        excess = sums.excess
        test = quadratic_form(excess, sums.covariance)
        if not test.df:
            raise RecurrentError("The curves cannot be tested: no event falls while two groups are at risk.")
        super().__init__(title, test, facts)
        columns = {"n": sizes, "observed": sums.observed, "expected": sums.expected}
        columns["(O-E)^2/E"] = ratio((sums.observed - sums.expected) ** 2, sums.expected)
        columns["(O-E)^2/V"] = ratio(excess**2, np.diag(sums.covariance))
        self.table, self.covariance = pd.DataFrame(columns, labels), pd.DataFrame(sums.covariance, labels, labels)

    def summary(self) -> Summary:
        """The groups' observed and expected events, and the test."""
        test = Table(self.tidy().set_axis(["chi-square", "df", "p"], axis=1))
        return Summary(self._title, self._facts, [labelled(self.table), test], self._warnings(), self.tidy())
