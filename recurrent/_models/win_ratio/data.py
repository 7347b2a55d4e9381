"""Histories as standings that can be ranked, so that all pairs are compared without being formed."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from recurrent._core.arrays import Bools, Ints, compact, run_bounds, run_numbers, run_starts, sort_order
from recurrent._core.data.events import EventData
from recurrent._core.data.times import count_through, rank_times

Rule = Literal["last", "first", "count"]
LEAVES = -1


@dataclass(frozen=True, eq=False)
class Standings:
    """Steps in order of stratum and time, in each of which a `subject` takes a new `rank`, or `LEAVES`.

    A rank orders what has happened so far, best first: by death, then the count of events, then their timing. Row r of
    `edges` (ranks, 7) cuts the ranks into those better than r by each of the three, r itself, and those worse by each
    in reverse; it holds the end of each part.
    """

    subject: Ints
    rank: Ints
    edges: Ints

    @classmethod
    def read(cls, rows: EventData, stratum: Ints, rule: Rule, tau: float) -> "Standings":
        """Nothing after `tau` changes a standing."""
        n = rows.n_subjects
        changes = np.flatnonzero(((rows.events > 0) | rows.died) & (rows.stop < count_through(rows.times, tau)))
        # Everyone enters with a clean record, which stands first here.
        count = rank_times(np.append(0.0, (rows.earlier(rows.events) + rows.events)[changes]))[1]
        earliness = np.append(0, _earliness(rows, changes, rule))
        rank, edges = _rank(np.append(False, rows.died[changes]), count, earliness)

        subject = np.concatenate([np.arange(n), rows.subject[changes], np.arange(n)])
        rank = np.concatenate([np.full(n, rank[0]), rank[1:], np.full(n, LEAVES)])
        time = np.concatenate([rows.start[rows.first], rows.stop[changes], rows.stop[rows.last]])
        # The sort is stable, so what happens at a time counts for those who leave at it.
        order = sort_order(stratum[subject] * len(rows.times) + time)
        return cls(subject[order], rank[order], edges)

    def among(self, members: Bools) -> "Standings":
        """The steps of some subjects."""
        kept = members[self.subject]
        return Standings(self.subject[kept], self.rank[kept], self.edges)


def _earliness(rows: EventData, changes: Ints, rule: Rule) -> Ints:
    """At each of these rows, how early the subject's first or latest event so far came; 0 without one."""
    if rule == "count":
        return np.zeros(len(changes), dtype=np.int64)
    subject, marks = rows.subject[changes], rows.events[changes] > 0
    if rule == "first":  # only death can come without an event, and nothing follows it
        marks &= run_starts(subject)
    marked = np.maximum.accumulate(np.where(marks | run_starts(subject), np.arange(len(changes)), 0))
    return np.where(marks[marked], len(rows.times) - rows.stop[changes[marked]], 0)


def _rank(*tiers: Ints | Bools) -> tuple[Ints, Ints]:
    """Dense ranks by the first tier, with ties broken by each next one; and the `edges` of `Standings`."""
    levels = [np.zeros(len(tiers[0]), dtype=np.int64)]
    for tier in tiers:
        size = int(tier.max()) + 1
        levels.append(compact(levels[-1] * size + tier, (int(levels[-1].max()) + 1) * size)[0])
    rank = levels[-1]
    example = np.empty(int(rank.max()) + 1, dtype=np.int64)
    example[rank] = np.arange(len(rank))
    begins, ends = [], []
    for level in levels:
        starts = run_starts(level[example])
        bounds, run = run_bounds(starts), run_numbers(starts)
        begins.append(bounds[run])
        ends.append(bounds[run + 1])
    return rank, np.column_stack([*begins[1:], *reversed(ends)])
