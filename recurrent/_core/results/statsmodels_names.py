"""The further names by which statsmodels' users, and its own tables, know a regression."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Floats, Matrix
from ..inference.hypotheses import Hypothesis
from ..inference.normal import z_values
from ..inference.sandwich import standard_errors
from .description import Description
from .wald import WaldResult


class Model(NamedTuple):
    """The names that `summary_col` looks for."""

    endog_names: str
    exog_names: list[str]


class StatsmodelsNames(WaldResult):
    """Mixed into every regression."""

    params: pd.Series
    bse: pd.Series
    nobs: int
    _about: Description

    def _linear(self, given: Any) -> tuple[Hypothesis, Floats, Matrix]:
        raise NotImplementedError

    def _bic_size(self) -> float:
        return self._about.census.subjects or self.nobs

    @property
    def model(self) -> Model:
        """`endog_names`, the response, and `exog_names`, the coefficients' names."""
        return Model(self.formula.partition("~")[0].strip(), list(self._about.names))

    @property
    def tvalues(self) -> pd.Series:
        """The coefficients over their standard errors."""
        return pd.Series(z_values(self.params.to_numpy(), self.bse.to_numpy()), self.params.index)

    @property
    def use_t(self) -> bool:
        """Whether tests and intervals refer to t, and not to the normal distribution."""
        return bool(np.isfinite(self._df()).any())

    @property
    def df_model(self) -> int:
        """The number of coefficients estimated, besides an intercept."""
        return int(self.params.drop("Intercept", errors="ignore").notna().sum())

    @property
    def df_resid(self) -> int:
        """`nobs` less the number of coefficients estimated."""
        return self.nobs - int(self.params.notna().sum())

    @property
    def bic(self) -> float:
        """Schwarz's criterion, where there is an `aic`. As in R, n counts events in a Cox model, and else subjects."""
        aic, llf = self.aic, self.llf  # type: ignore[attr-defined]
        return float((aic / 2 + llf) * math.log(self._bic_size()) - 2 * llf)

    def t_test(self, r_matrix: Any) -> Any:
        """Test linear hypotheses one by one, and return statsmodels' `ContrastResults`.

        They are given as for `wald_test`, or as a pair of a matrix and its targets.
        """
        from statsmodels.stats.contrast import ContrastResults

        read, departure, covariance = self._linear(r_matrix)
        effect, error = departure + read.target, standard_errors(covariance)
        statistic = z_values(departure, error)
        if self.use_t:
            return ContrastResults(effect=effect, t=statistic, sd=error, df_denom=self._df(read.matrix))
        return ContrastResults(effect=effect, statistic=statistic, sd=error, distribution="norm")
