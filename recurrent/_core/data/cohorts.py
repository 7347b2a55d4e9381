"""Groups of subjects on their own grids of times, and the arms that are compared."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats, Ints, compact, run_bounds, sort_order, totals
from .arguments import check_horizon
from .events import EventData
from .times import count_through


@dataclass(frozen=True, eq=False)
class Cohort:
    """Some subjects' follow-up, with times as indices into `times`, whose ranks in the whole data are `ranks`.

    Stay i is a subject's unbroken time at risk, (enter[i], leave[i]]. Subjects keep their numbers in the whole data.
    """

    times: Floats
    ranks: Ints
    stay_subject: Ints
    enter: Ints
    leave: Ints
    died: Bools
    event_subject: Ints
    event_time: Ints
    event_count: Floats

    def deaths(self) -> "Cohort":
        """The same follow-up, with death as the event."""
        dead = np.flatnonzero(self.died)
        return replace(
            self, event_subject=self.stay_subject[dead], event_time=self.leave[dead], event_count=np.ones(len(dead))
        )

    def at_risk(self, weight: Floats | None = None) -> Floats:
        """Y at each time: the weight, or number, of the subjects followed to it or beyond."""
        size, by_stay = len(self.times), None if weight is None else weight[self.stay_subject]
        change = totals(self.leave, by_stay, size) - totals(self.enter, by_stay, size)
        return np.cumsum(change[::-1])[::-1]


def split_cohorts(data: EventData, group: Ints, n_groups: int) -> list[Cohort]:
    """A cohort for each group of subjects."""
    fresh = data.is_first.copy()
    fresh[1:] |= data.start[1:] != data.stop[:-1]
    bounds, events = run_bounds(fresh), np.flatnonzero(data.events > 0)
    cohorts = []
    stay_groups, event_groups = (_members(group[data.subject[rows]], n_groups) for rows in (bounds[:-1], events))
    for stays, own in zip(stay_groups, event_groups, strict=True):
        first, last, own = bounds[stays], bounds[stays + 1] - 1, events[own]
        pooled = np.concatenate([data.start[first], data.stop[last], data.stop[own]])
        local, ranks = compact(pooled, len(data.times))
        enter, leave, at = np.split(local, [len(first), 2 * len(first)])
        stay_subject, died = data.subject[first], data.died[last]
        cohorts.append(
            Cohort(data.times[ranks], ranks, stay_subject, enter, leave, died, data.subject[own], at, data.events[own])
        )
    return cohorts


def cohorts_by_stratum(data: EventData, stratum: Ints, arm: Ints, n_arms: int) -> list[list[Cohort]]:
    """`out[s][a]` is the cohort of arm a in stratum s."""
    cohorts = split_cohorts(data, stratum * n_arms + arm, (int(stratum.max()) + 1) * n_arms)
    return [cohorts[low : low + n_arms] for low in range(0, len(cohorts), n_arms)]


def _members(group: Ints, n_groups: int) -> list[Ints]:
    if n_groups <= 8:
        return [np.flatnonzero(group == g) for g in range(n_groups)]
    return np.split(sort_order(group), np.cumsum(np.bincount(group, minlength=n_groups))[:-1])


@dataclass(frozen=True, eq=False)
class Arms:
    """Each subject's arm. The first label is the reference; `name` is None where there is only "all".

    `absorbed` marks the subjects who can have no further event, which by default are the dead.
    """

    data: EventData
    name: str | None
    of_subject: Ints
    labels: pd.Index
    absorbed: Bools | None = None

    def __len__(self) -> int:
        return len(self.labels)

    def describe(self, arm: int) -> str:
        return "all subjects" if self.name is None else f"{self.name} = {self.labels[arm]}"

    def padded(self, values: Any) -> Any:
        """A row for each subject, followed by zeros for any who shape estimated weights alone."""
        others = len(self.data.units.of_subject) - len(values)
        return np.concatenate([values, np.zeros((others, *values.shape[1:]), values.dtype)]) if others else values

    @property
    def origin(self) -> float:
        """Where follow-up begins."""
        return 0.0 if self.data.right_censored else float(self.data.times[self.data.start[self.data.first].min()])

    @cached_property
    def ends(self) -> Floats:
        """Where each arm's follow-up ends, among subjects who count."""
        data, ends = self.data, np.full(len(self), -np.inf)
        counted = data.subject_weight() > 0
        np.maximum.at(ends, self.of_subject[counted], data.times[data.stop[data.last[counted]]])
        return ends

    @cached_property
    def horizons(self) -> Floats:
        """How far each arm's curve is known: to the end of follow-up, or for ever once nobody is left alive."""
        data, arm = self.data, self.of_subject
        absorbed = data.died[data.last] if self.absorbed is None else self.absorbed
        survives = (data.times[data.stop[data.last]] == self.ends[arm]) & ~absorbed & (data.subject_weight() > 0)
        return np.where(totals(arm, survives, len(self)) > 0, self.ends, np.inf)

    @cached_property
    def lone(self) -> Bools:
        """The arms that lie in a single independent unit, and so have no variance to estimate."""
        units = self.data.units
        if units.are_subjects:
            return np.asarray(np.bincount(self.of_subject) == 1)
        own = units.of_subject[: len(self.of_subject)]  # any others shape estimated weights alone
        pairs = compact(own * len(self) + self.of_subject, len(units.labels) * len(self))[1]
        return np.asarray(np.bincount(pairs % len(self)) == 1)

    def lone_alerts(self) -> list[str]:
        name = self.data.units.name
        lone = np.flatnonzero(self.lone).tolist() if len(self.data.units.labels) > 1 else []
        return [
            f"There is only one '{name}' with {self.describe(arm)}, so its standard errors are NaN." for arm in lone
        ]

    def check_horizon(self, times: Floats, argument: str) -> None:
        arm = int(self.horizons.argmin())
        check_horizon(times, argument, self.horizons[arm], "" if self.name is None else f" of {self.describe(arm)}")

    def counts(self, through: float = np.inf) -> pd.DataFrame:
        """Each arm's subjects, and its events and deaths up to a time."""
        data, arm = self.data, self.of_subject
        counted = data.stop < count_through(data.times, through)
        events = np.add.reduceat(data.events * counted, data.first)
        deaths = totals(arm, data.died[data.last] & counted[data.last], len(self)).astype(np.int64)
        counts = {"subjects": np.bincount(arm), "events": totals(arm, events, len(self)), "deaths": deaths}
        return pd.DataFrame({"arm": self.labels.astype(str), **counts}).rename(columns={"arm": self.name or "arm"})
