"""Models of a time to death or to censoring whose curves are exp(-risk(x) * a stratum's cumulative hazard).

Times count from the origin. A statistic's `gradient` in a model's parameters is linear in its derivatives, so the
gradients from several strata add up before `influence` is taken.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from recurrent._core.arrays import Bools, Floats, Ints, Matrix, run_bounds, run_starts, sums_before, sums_from
from recurrent._core.estimators.cox import CoxModel, Layout
from recurrent._core.estimators.newton import Maximum
from recurrent._core.kernels.linear import group_sums

from ..data import Lifetimes

LARGEST_LOG = 300.0  # a product of two such exponentials is still finite


@dataclass(frozen=True, eq=False)
class Sample:
    """What a model is fitted to: the `members`' times of rank `end`, cut at `limit`. Arrays have every subject."""

    lives: Lifetimes
    design: Matrix
    members: Bools
    end: Ints
    event: Bools
    stratum: Ints
    limit: float = np.inf


class HazardCurves(ABC):
    """A fitted model. `maximum` is None where there were no events, and the hazard is 0."""

    maximum: Maximum[Any] | None

    def __init__(self, stratum: Ints) -> None:
        self.stratum = stratum

    def by_stratum(self, rows: Ints) -> list[tuple[int, Ints]]:
        rows = rows[np.argsort(self.stratum[rows], kind="stable")]
        parts = np.split(rows, run_bounds(run_starts(self.stratum[rows]))[1:-1]) if len(rows) else []
        return [(int(self.stratum[part[0]]), part) for part in parts]

    def parameter_names(self, columns: list[str]) -> list[str]:
        return columns

    @abstractmethod
    def risk(self, stratum: int, x: Matrix) -> Floats: ...

    @abstractmethod
    def cumulative(self, stratum: int, times: Floats, *, through: bool = False) -> Floats:
        """The cumulative hazard just before these times, or `through` them."""

    @abstractmethod
    def gradient(
        self, stratum: int, x: Matrix, in_log_risk: Matrix, times: Floats, in_hazard: Matrix, *, through: bool = False
    ) -> Matrix:
        """Of statistics with these derivatives in log `risk` and in `cumulative`, as (parameters, statistics)."""

    @abstractmethod
    def influence(self, gradient: Matrix) -> Matrix: ...


class CoxTime:
    """Cox's model, with Breslow's ties and a baseline for each stratum."""

    def __init__(self, sample: Sample) -> None:
        self.sample, lives, rows = sample, sample.lives, np.flatnonzero(sample.members)
        died = sample.members & sample.event
        stratum, rank = np.divmod(
            np.unique(sample.stratum[died] * len(lives.clock) + sample.end[died]), len(lives.clock)
        )
        self.slot_time = lives.clock[rank]
        self.first_slot = np.searchsorted(stratum, np.arange(sample.stratum.max() + 2))
        self.cox: CoxModel | None = None
        if len(rank):
            strata = {"stratum": sample.stratum[rows], "stratum_labels": pd.RangeIndex(sample.stratum.max() + 1)}
            events = sample.event[rows].astype(np.float64)
            data = lives.rows.take(
                rows, stop=sample.end[rows], events=events, **(strata if sample.stratum.any() else {})
            )
            self.cox = CoxModel(Layout.build(data, sample.design[rows]))

    def fit(self, case_weights: Floats) -> "CoxCurves":
        return CoxCurves(self, case_weights)


class CoxCurves(HazardCurves):
    """The parameters are the hazard's increments, and then the slopes."""

    def __init__(self, model: CoxTime, case_weights: Floats) -> None:
        super().__init__(model.sample.stratum)
        self._model = model
        self._cox = cox = None if model.cox is None else model.cox.fit(case_weights)
        self.maximum = None if cox is None else cox.maximum
        self._hazard = np.zeros(0) if cox is None else cox.point.slot_hazard() * cox.point.unscaling

    def risk(self, stratum: int, x: Matrix) -> Floats:
        if not self._has_hazard(stratum):
            return np.ones(len(x))
        assert self._cox is not None
        log_risk = self._cox.covariates.standardized(x, stratum) @ self._cox.point.slopes
        return np.asarray(np.exp(np.minimum(log_risk, LARGEST_LOG)))

    def _has_hazard(self, stratum: int) -> bool:
        return bool(self._model.first_slot[stratum] < self._model.first_slot[stratum + 1])

    def _passed(self, stratum: int, times: Floats, through: bool) -> tuple[slice, Ints]:
        slots = slice(*self._model.first_slot[stratum : stratum + 2])
        return slots, np.searchsorted(self._model.slot_time[slots], times, side="right" if through else "left")

    def cumulative(self, stratum: int, times: Floats, *, through: bool = False) -> Floats:
        slots, passed = self._passed(stratum, times, through)
        return sums_before(self._hazard[slots])[passed]

    def gradient(
        self, stratum: int, x: Matrix, in_log_risk: Matrix, times: Floats, in_hazard: Matrix, *, through: bool = False
    ) -> Matrix:
        out = np.zeros((len(self._hazard) + x.shape[1], in_hazard.shape[1]))
        if self._cox is not None and self._has_hazard(stratum):
            slots, passed = self._passed(stratum, times, through)
            out[slots] = sums_from(group_sums(passed, slots.stop - slots.start + 1, in_hazard))[1:-1]
            out[len(self._hazard) :] = self._cox.covariates.standardized(x, stratum).T @ in_log_risk
        return out

    def influence(self, gradient: Matrix) -> Matrix:
        if self._cox is None:
            return np.zeros((len(self.stratum), gradient.shape[1]))
        in_increments, in_slopes = np.split(gradient, [len(self._hazard)])
        return self._cox.chain(in_increments * self._cox.point.unscaling[:, None], in_slopes)
