"""One survival time for each subject, its restriction to a horizon, and folds for cross-fitting."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from recurrent._core.arrays import Bools, Floats, Ints, Matrix
from recurrent._core.data.cohorts import Arms
from recurrent._core.data.events import EventData
from recurrent._core.data.times import count_before, count_through
from recurrent.formulas import RecurrentError


@dataclass(frozen=True, eq=False)
class Lifetimes:
    """`rows` has a row a subject. Follow-up ends at `clock[end]`, counted from the common origin."""

    arms: Arms
    rows: EventData
    clock: Floats
    end: Ints
    died: Bools
    weight: Floats

    @classmethod
    def read(cls, arms: Arms) -> "Lifetimes":
        data = arms.data
        if (negative := data.stop_time < arms.origin).any():
            raise RecurrentError(f"A survival time is negative ({data.name_rows(negative)}). Count from entry, at 0.")
        recurs = data.events > 0
        recurs[data.last] = data.events[data.last] > 1
        if recurs.any():
            raise RecurrentError(
                f"Follow-up goes on after an event ({data.name_rows(recurs)}), but a survival time ends at its event. "
                "Keep the rows up to each subject's first event, or see aumcf for recurrent events."
            )
        rows = data.take(data.last, start=np.zeros(data.n_subjects, dtype=np.int64))
        clock = np.maximum(data.times - arms.origin, 0)
        return cls(arms, rows, clock, rows.stop, rows.events > 0, data.subject_weight())

    def __len__(self) -> int:
        return len(self.end)

    @property
    def arm(self) -> Ints:
        return self.arms.of_subject

    def content_order(self, designs: Sequence[Matrix]) -> Ints:
        """An order of the subjects that depends on their data alone, and not on their rows or labels."""
        columns = [column for design in designs for column in design.T]
        return np.lexsort([self.weight, *columns[::-1], self.end, self.died, self.arm])

    def folds(self, order: Ints, n_folds: int, seed: int) -> Ints:
        """Each subject's fold. Clusters stay whole, and are dealt out evenly within arm and status."""
        units = self.rows.units
        if n_folds > len(units.labels):
            raise RecurrentError(f"folds={n_folds} is more than the {len(units.labels):,} values of '{units.name}'.")
        leaders = order[np.sort(np.unique(units.of_subject[order], return_index=True)[1])]
        shuffle = np.random.default_rng(seed).permutation(len(leaders))
        dealt = leaders[np.lexsort([shuffle, self.died[leaders], self.arm[leaders]])]
        fold = np.empty(len(leaders), dtype=np.int64)
        fold[units.of_subject[dealt]] = np.arange(len(dealt)) % n_folds
        return fold[units.of_subject]


@dataclass(frozen=True, eq=False)
class Horizon:
    """Lifetimes up to `tau`: `end` is the rank of min(time, tau), and `complete` says whether that is known.

    With `points`, what is wanted of a curve is its height at those times instead of its area.
    """

    lives: Lifetimes
    tau: float
    end: Ints
    complete: Bools
    rank: int  # the first at or after tau
    points: Floats | None = None

    @classmethod
    def at(cls, lives: Lifetimes, tau: float) -> "Horizon":
        rank = min(int(count_before(lives.rows.times, tau)), len(lives.clock) - 1)
        return cls(lives, tau, np.minimum(lives.end, rank), lives.died | (lives.end >= rank), rank)

    @property
    def length(self) -> float:
        return self.tau - self.lives.arms.origin

    @property
    def time(self) -> Floats:
        """min(time, tau), from the origin."""
        return np.asarray(np.minimum(self.lives.clock[self.end], self.length))

    def steps(self, members: Bools) -> Ints:
        """The ranks of these subjects' times of death, through tau."""
        lives = self.lives
        return np.unique(lives.end[members & lives.died & (lives.end < count_through(lives.rows.times, self.tau))])

    def widths(self, steps: Ints) -> Matrix:
        """What to multiply a step function's m + 1 heights by, with a row for each number wanted of it."""
        if self.points is None:
            return np.diff(np.minimum(self.lives.clock[steps], self.length), prepend=0, append=self.length)[None, :]
        reached = np.searchsorted(steps, count_through(self.lives.rows.times, self.points))
        return np.asarray(reached[:, None] == np.arange(len(steps) + 1), dtype=np.float64)
