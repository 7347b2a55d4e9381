"""The result of `coxph` with `tt()` terms."""

from typing import Any, NoReturn

import numpy as np
import pandas as pd

from recurrent._core.arrays import Floats, ratio
from recurrent._core.data.arguments import check_choice
from recurrent._core.inference.leverage import WorkingFit
from recurrent._core.inference.sandwich import standard_errors
from recurrent._core.inference.small_sample import MOST_REFITS, Recipe
from recurrent._core.results.bootstrap import Fitted
from recurrent._core.results.description import Description
from recurrent._core.results.regression import Regression
from recurrent._core.results.rows import Grouping
from recurrent.formulas import RecurrentError

from ..estimators.timed import TimedCoxModel
from .cox import AtNull, CoxResult


def _refuse(*_: Any, **__: Any) -> NoReturn:
    raise RecurrentError(
        "A fit with tt() has no predictions, curves, concordance, Schoenfeld residuals, checks of proportionality or "
        "sequential tests, which need covariates that are fixed within a row. Cut follow-up with surv_split() and "
        "compute the term as a column. To test a term, use wald_test() or anova(small, large)."
    )


class TimedCoxResult(CoxResult):
    """A Cox model with covariates that are functions of time."""

    # Whatever would compute without the tt() terms reaches for one of these.
    _estimate = _model = _layout = property(_refuse)
    _check_prediction = _require_hazard = _refuse

    def __init__(self, about: Description, model: TimedCoxModel, *, robust: bool) -> None:
        self._family, self._rows, self._timed = "coxph", model.data, model.fit()
        estimate, fitted = self._timed, Fitted(model, self._timed, model.data.units)
        Regression.__init__(self, about, fitted, estimate.maximum, estimate.naive_covariance, robust=robust)
        self._set_likelihood(estimate.point.loglik)

    def _offset(self) -> Floats:
        offset = self._timed.model.fixed.offset
        return np.zeros(len(self._rows)) if offset is None else offset[np.argsort(self._rows.position, kind="stable")]

    def _usual_recipe(self) -> Recipe:
        return Recipe("jackknife", MOST_REFITS)

    def _working_fit(self) -> WorkingFit:
        raise RecurrentError("A fit with tt() has no leverage correction. Use method='jackknife'.")

    def _at_null(self) -> AtNull:
        estimate, null = self._timed, self._timed.at_start
        return AtNull(estimate.model.initial / estimate.model.scale, null, estimate.score_influence(null))

    def residuals(
        self, kind: str = "martingale", *, weighted: bool | None = None, collapse: Any = False
    ) -> pd.Series | pd.DataFrame:
        """The "martingale", "score", "dfbeta" or "dfbetas" residuals of each row, summed over its event times.

        `weighted` is as for any Cox model, and `collapse=True` sums within each cluster or subject.
        """
        if isinstance(kind, str) and "sch" in kind:
            _refuse()
        check_choice(kind, "With tt(), kind", ("martingale", "score", "dfbeta", "dfbetas"))
        check_choice(weighted, "weighted", (None, True, False))
        check_choice(collapse, "With tt(), collapse", (False, True))
        estimate, data = self._timed, self._rows
        weight = estimate.weight if (kind.startswith("dfbeta") if weighted is None else weighted) else None
        if weight is None:
            if not estimate.weight.all():
                raise RecurrentError("With tt(), a row of weight 0 has no residual of its own. Pass weighted=True.")
            weight = np.ones(len(data))
        groups = Grouping.of_units(data) if collapse else Grouping.of_rows(data)
        if kind == "martingale":
            return groups.series(weight * (data.events - estimate.point.expected), kind)
        assert estimate.point.residuals is not None
        scores = estimate.point.residuals * estimate.model.scale * weight[:, None]
        if kind == "score":
            return groups.frame(scores, self._index)
        changes = scores @ self._naive
        if kind == "dfbetas":
            changes = ratio(changes, standard_errors(self._naive))
        return groups.frame(np.where(self._free, changes, np.nan), self._index)
