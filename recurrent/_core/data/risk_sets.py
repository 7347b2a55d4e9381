"""Who is at risk at each event time, in the fewest terms.

Three reductions keep the work of an iteration small, and none changes a result:

- a *spell* is a run of a subject's rows with the same covariates, and has one row of the design matrix;
- a *piece* is a run of a spell's rows with no gap and one weight, and enters and leaves the risk set once;
- a *slot* is a stratum's event time, and a *risk set* a run of slots between which no piece comes or goes.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Bools, Floats, Ints, Matrix, compact, run_bounds, run_numbers, run_starts, totals
from ..kernels.linear import mark_changes
from ..kernels.sorting import number_risk_sets
from .events import EventData


def spell_starts(data: EventData, design: Matrix, offset: Floats | None) -> Bools:
    """True on the first row of each spell."""
    starts = data.is_first.copy()
    mark_changes(design, starts)
    for values in (offset, data.stratum):
        if values is not None:
            starts[1:] |= values[1:] != values[:-1]
    return starts


@dataclass(frozen=True, eq=False)
class Pieces:
    """Piece i holds the rows `bounds[i]:bounds[i + 1]`. An event is a row that ends in `event_count` occurrences."""

    bounds: Ints
    spell: Ints
    subject: Ints
    start: Ints
    stop: Ints
    stratum: Ints | None
    event_row: Ints
    event_piece: Ints
    event_count: Floats

    @classmethod
    def merge(cls, data: EventData, new_spell: Bools, split: Bools | None = None) -> "Pieces":
        """Join the rows that can be joined. `split` marks further rows that must begin a piece."""
        starts = new_spell.copy() if split is None else new_spell | split
        starts[1:] |= data.start[1:] != data.stop[:-1]
        if data.weight is not None:
            starts |= run_starts(data.weight)
        bounds = run_bounds(starts)
        first, event_row = bounds[:-1], (data.events > 0).nonzero()[0]
        return cls(
            bounds=bounds,
            spell=run_numbers(new_spell[first]),
            subject=data.subject[first],
            start=data.start[first],
            stop=data.stop[bounds[1:] - 1],
            stratum=None if data.stratum is None else data.stratum[first],
            event_row=event_row,
            event_piece=run_numbers(starts)[event_row],
            event_count=data.events[event_row],
        )

    def __len__(self) -> int:
        return len(self.spell)

    @property
    def first_row(self) -> Ints:
        return self.bounds[:-1]

    @cached_property
    def events(self) -> Floats:
        return totals(self.event_piece, self.event_count, len(self))

    @cached_property
    def _spell_starts(self) -> Ints | None:
        in_order = (self.spell[1:] >= self.spell[:-1]).all()
        return run_starts(self.spell).nonzero()[0] if in_order else None

    def by_spell(self, values: Floats) -> Floats:
        """The sum of the pieces' values in each spell."""
        if (starts := self._spell_starts) is None:
            return totals(self.spell, values, 0)
        return values if len(starts) == len(values) else np.add.reduceat(values, starts)

    @cached_property
    def subject_bounds(self) -> Ints:
        """Subject i's pieces are `subject_bounds[i]:subject_bounds[i + 1]`."""
        return run_bounds(run_starts(self.subject))


@dataclass(frozen=True, eq=False)
class Ties:
    """Slots with tied events: `event[j]` falls in tie `of_event[j]`, which is at slot `slot[of_event[j]]`."""

    event: Ints
    of_event: Ints
    slot: Ints


@dataclass(frozen=True, eq=False)
class RiskSets:
    """Piece i is in the risk sets `enter[i]` to `leave[i] - 1`. Slots and risk sets run by stratum, then time."""

    enter: Ints
    leave: Ints
    event_slot: Ints
    event_set: Ints
    set_of_slot: Ints
    idle: Ints  # the spells that are in no risk set

    @classmethod
    def index(cls, data: EventData, pieces: Pieces, breaks: Ints | None = None) -> "RiskSets":
        """`breaks` holds ranks of times just after which a new risk set begins, because some weight changes."""
        start, stop, at, n_keys = pieces.start, pieces.stop, data.stop[pieces.event_row], len(data.times)
        event_time = at
        if pieces.stratum is not None:
            base = pieces.stratum * n_keys
            pooled = np.concatenate([base + start, base + stop, base[pieces.event_piece] + at])
            ranks, keys = compact(pooled, int(pooled.max()) + 1)
            (start, stop, at), n_keys = np.split(ranks, [len(pieces), 2 * len(pieces)]), len(keys)
        else:
            start, stop = start.copy(), stop.copy()
        epoch = at[:0] if breaks is None else np.cumsum(np.bincount(breaks + 1, minlength=len(data.times)))[event_time]
        event_set, of_slot = np.empty(len(at), dtype=np.int64), np.empty(len(at) + 1, dtype=np.int64)
        n_slots = number_risk_sets(n_keys, epoch, start, stop, at, event_set, of_slot)
        met = np.zeros(pieces.spell.max(initial=-1) + 1, dtype=bool)
        met[pieces.spell[start < stop]] = True
        return cls(start, stop, at, event_set, of_slot[:n_slots], (~met).nonzero()[0])

    @property
    def n_slots(self) -> int:
        return len(self.set_of_slot)

    @property
    def n_sets(self) -> int:
        return int(self.set_of_slot[-1]) + 1 if self.n_slots else 0

    @cached_property
    def slot_event(self) -> Ints:
        """One event of each slot, by which to look up its time and stratum."""
        event = np.empty(self.n_slots, dtype=np.int64)
        event[self.event_slot] = np.arange(len(self.event_slot))
        return event

    def ties(self, copies: Floats | None = None) -> Ties:
        """The slots with more than one event, when each event stands for `copies` of itself."""
        tied = np.bincount(self.event_slot, copies, self.n_slots) > 1
        event, slot = tied[self.event_slot].nonzero()[0], tied.nonzero()[0]
        number = np.empty(self.n_slots, dtype=np.int64)
        number[slot] = np.arange(len(slot))
        return Ties(event, number[self.event_slot[event]], slot)
