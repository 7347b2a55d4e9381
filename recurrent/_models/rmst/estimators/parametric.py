"""The default model of a time to death or to censoring: Cox's."""

import numpy as np

from recurrent._core.data.arrays import Bools, Floats, Ints, Matrix, sums_before, sums_from
from recurrent._core.estimators.cox import CoxModel, Layout
from recurrent._core.kernels.linear import group_sums

from ..data import Lifetimes

_LARGEST_LOG = 300.0  # a product of two such exponentials is still finite


class CoxTime:
    """Cox's model, with Breslow's ties, for the `members`' times `end`. Arrays have a row for every subject."""

    def __init__(self, lives: Lifetimes, design: Matrix, members: Bools, end: Ints, event: Bools) -> None:
        rows = np.flatnonzero(members)
        self.n_subjects, self.slot_rank = len(lives), np.unique(end[members & event])
        self.cox: CoxModel | None = None
        if len(self.slot_rank):
            data = lives.rows.take(rows, stop=end[rows], events=event[rows].astype(np.float64))
            self.cox = CoxModel(Layout.build(data, design[rows]))

    def fit(self, case_weights: Floats) -> "CoxCurves":
        return CoxCurves(self, case_weights)


class CoxCurves:
    """The curves exp(-risk(x) * cumulative hazard), with `hazard` the increments at `slot_rank`."""

    def __init__(self, model: CoxTime, case_weights: Floats) -> None:
        self.n_subjects, self.slot_rank = model.n_subjects, model.slot_rank
        self._cox = cox = None if model.cox is None else model.cox.fit(case_weights)
        self.maximum = None if cox is None else cox.maximum
        self.hazard = np.zeros(0) if cox is None else cox.point.slot_hazard() * cox.point.unscaling

    def risk(self, x: Matrix) -> Floats:
        if self._cox is None:
            return np.ones(len(x))
        log_risk = self._cox.covariates.standardized(x) @ self._cox.point.slopes
        return np.asarray(np.exp(np.minimum(log_risk, _LARGEST_LOG)))

    def hazard_before(self, ranks: Ints) -> Floats:
        return sums_before(self.hazard)[np.searchsorted(self.slot_rank, ranks)]

    def before(self, x: Matrix, ranks: Ints) -> Matrix:
        """Each row's curve just before the times in its row of `ranks` (rows, k)."""
        return np.asarray(np.exp(-self.risk(x)[:, None] * self.hazard_before(ranks)))

    def in_increments(self, ranks: Ints, in_hazard_before: Matrix) -> Matrix:
        """From derivatives in `hazard_before(ranks)` to derivatives in `hazard`."""
        slots = np.searchsorted(self.slot_rank, ranks)
        return sums_from(group_sums(slots, len(self.hazard) + 1, in_hazard_before))[1:-1]

    def chain(self, x: Matrix, in_log_risk: Matrix, in_hazard: Matrix) -> Matrix:
        """Influence values of statistics with these derivatives in log `risk(x)` and in the first increments."""
        if self._cox is None:
            return np.zeros((self.n_subjects, in_log_risk.shape[1]))
        factors = np.zeros((len(self.hazard), in_hazard.shape[1]))
        factors[: len(in_hazard)] = in_hazard
        return self._cox.chain(
            factors * self._cox.point.unscaling[:, None], self._cox.covariates.standardized(x).T @ in_log_risk
        )
