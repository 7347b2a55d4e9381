"""The result of `lwyy` with weights that change within its rows."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from recurrent._core.arrays import Floats, Ints, totals
from recurrent._core.data.times import count_before, count_through
from recurrent._core.estimators.cox import DriftingCoxModel

from .cox import CoxResult
from .diagnostics import CumulativeResiduals


class DriftingCoxResult(CoxResult):
    """The same as any Cox result. It cuts the rows only for what needs one weight a row, such as residuals."""

    _model: DriftingCoxModel

    @cached_property
    def _cut(self) -> tuple[CoxResult, Ints]:
        model, source = self._model.cut()
        return CoxResult(self._about, model, self._fitted.units, family=self._family), source

    def _with_row_weights(self) -> CoxResult:
        return self._cut[0]

    def _row_weights(self) -> Floats:
        return self._model.first_weights()

    def _row_ends(self) -> tuple[Ints, Floats]:
        """Those of the cut rows."""
        data, changes, ends = self._rows, self._model.changes, [np.column_stack(super()._row_ends())]
        spans = count_through(changes, data.start_time), count_before(changes, data.stop_time)
        for stratum in range(data.n_strata):
            own = slice(None) if data.stratum is None else data.stratum == stratum
            entered, left = (totals(span[own], None, len(changes) + 1) for span in spans)
            inside = changes[np.cumsum(entered - left)[:-1] > 0]
            ends.append(np.column_stack([np.full(len(inside), stratum), inside]))
        strata, times = np.unique(np.vstack(ends), axis=0).T
        return strata.astype(np.int64), times

    def _expected(self) -> Floats:
        fit, source = self._cut
        return totals(source, fit._expected(), len(self._rows))

    @cached_property
    def _concordance(self) -> tuple[float, float]:
        return self._with_row_weights()._concordance

    def residuals(
        self, kind: str = "martingale", *, weighted: bool | None = None, collapse: Any = False
    ) -> pd.Series | pd.DataFrame:
        """As for any Cox result."""
        return self._with_row_weights().residuals(kind, weighted=weighted, collapse=collapse)

    def cumulative_residuals(
        self, n: int = 1000, *, seed: int | None = 0, progress: bool = True
    ) -> CumulativeResiduals:
        """As for any Cox result."""
        return self._with_row_weights().cumulative_residuals(n, seed=seed, progress=progress)
