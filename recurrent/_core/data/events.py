"""The one validated structure that every estimator starts from."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from recurrent.formulas import Design, Factor, Frame, RecurrentError, name_rows

from ..arrays import Bools, Floats, Ints, compact, run_bounds, run_starts
from ..kernels.threads import each


@dataclass(frozen=True)
class Units:
    """The independent units of the variance: subjects, or the clusters that hold them."""

    name: str
    labels: pd.Index
    of_subject: Ints

    @property
    def are_subjects(self) -> bool:
        return len(self.labels) == len(self.of_subject)


@dataclass(frozen=True)
class Census:
    """What a summary says about the data. `dropped` counts rows by reason."""

    subjects: int | None
    rows: int
    events: float
    deaths: int
    dropped: dict[str, int]
    weighted: bool
    mean_weight: float = 1.0
    coded_one_two: bool = False


@dataclass(frozen=True, eq=False)
class EventData:
    """Rows at risk on (start, stop], sorted by subject and time, each of positive length.

    `start` and `stop` are ranks in `times`; for right-censored data `times[0]` is -inf. `events` is the weighted
    number of events at the row's stop, and `position` the row's place in the caller's table, whose index is `index`.
    Where no subject is named, every row is one.
    """

    times: Floats
    start: Ints
    stop: Ints
    events: Floats
    died: Bools
    subject: Ints
    position: Ints
    weight: Floats | None
    stratum: Ints | None
    stratum_labels: pd.Index | None
    subject_labels: pd.Index
    units: Units
    index: pd.Index
    census: Census

    def __len__(self) -> int:
        return len(self.stop)

    @property
    def n_subjects(self) -> int:
        return len(self.subject_labels)

    @property
    def n_strata(self) -> int:
        return 1 if self.stratum_labels is None else len(self.stratum_labels)

    @property
    def right_censored(self) -> bool:
        return bool(np.isinf(self.times[0]))

    @cached_property
    def is_first(self) -> Bools:
        """True on each subject's first row."""
        return run_starts(self.subject)

    @cached_property
    def bounds(self) -> Ints:
        """Subject i's rows are `bounds[i]:bounds[i + 1]`."""
        return run_bounds(self.is_first)

    @property
    def first(self) -> Ints:
        return self.bounds[:-1]

    @property
    def last(self) -> Ints:
        return self.bounds[1:] - 1

    @property
    def start_time(self) -> Floats:
        return np.zeros(len(self)) if self.right_censored else self.times[self.start]

    @property
    def stop_time(self) -> Floats:
        return self.times[self.stop]

    def earlier(self, values: Floats | Bools) -> Floats:
        """The sum of `values` over each row's predecessors in the same subject."""
        before = np.cumsum(values, dtype=np.float64) - values
        return np.asarray(before - np.repeat(before[self.first], np.diff(self.bounds)))

    def take(self, rows: Ints, **changes: Any) -> "EventData":
        """These rows, which may repeat but stay grouped by subject, with some fields replaced."""
        names = ("start", "stop", "events", "died", "subject", "position", "weight", "stratum")
        wanted = [name for name in names if name not in changes and getattr(self, name) is not None]
        taken = each(lambda name: getattr(self, name)[rows], wanted, 4 * len(rows) * len(wanted))
        return replace(self, **dict(zip(wanted, taken, strict=True)), **changes)

    def design(
        self, frame: Frame, *, intercept: bool = False, constants: bool = False, widest: int | None = None
    ) -> Design:
        """A formula's design matrix on these rows. The options are those of `Frame.design`."""
        as_given = len(self) == len(self.index) and bool((self.position[1:] > self.position[:-1]).all())
        return frame.design(
            None if as_given else self.position, intercept=intercept, constants=constants, widest=widest, each=each
        )

    def offset(self, frame: Frame) -> Floats | None:
        return None if frame.offset is None else frame.offset[self.position]

    def name_rows(self, rows: Ints | Bools) -> str:
        return name_rows(self.index, self.position[rows])

    def per_subject(self, values: Any, what: str, remedy: str = "It must be fixed at entry.") -> Any:
        """The first row of `values` for each subject, refusing values that change within one."""
        changes = values[1:] != values[:-1]
        changes = (changes.any(axis=1) if changes.ndim == 2 else changes) & ~self.is_first[1:]
        if changes.any():
            rows = self.name_rows(np.flatnonzero(changes) + 1)
            raise RecurrentError(f"{what} changes within a subject ({rows}). {remedy}")
        return values[self.first]

    def subject_factor(self, factor: Factor | None, role: str) -> tuple[Ints, pd.Index]:
        """Each subject's code and the labels in use, for an arm or stratum. Without one, all share the label "all"."""
        if factor is None:
            return np.zeros(self.n_subjects, dtype=np.int64), pd.Index(["all"])
        codes = self.per_subject(factor.codes[self.position], f"The {role} '{factor.name}'")
        codes, used = compact(codes, len(factor.levels))
        return codes, factor.levels[used]

    def subject_design(self, frame: Frame, *, intercept: bool = False) -> Design:
        """A formula's design matrix with a row for each subject, refusing covariates that change within one."""
        design = self.design(frame, intercept=intercept)
        if len(self) == self.n_subjects:
            return design
        remedy = "Only baseline covariates can be used here: give each subject its value at entry."
        matrix = np.empty((self.n_subjects, len(design.names)), order="F")
        for j, name in enumerate(design.names):
            matrix[:, j] = self.per_subject(design.matrix[:, j], f"The covariate '{name}'", remedy)
        return replace(design, matrix=matrix)

    def subject_weight(self) -> Floats:
        """Each subject's case weight."""
        if self.weight is None:
            return np.ones(self.n_subjects)
        remedy = "This estimator takes one case weight for each subject."
        return np.asarray(self.per_subject(self.weight, "The weight", remedy))
