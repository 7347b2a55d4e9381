"""One of the model's two counting processes, the events or death, under each kind of baseline.

A baseline is a height for each *cell*, and a piece of follow-up is exposed to a run of cells. A cell is a risk set for
the semiparametric baseline, a stratum's period for the piecewise one, and a stratum for the Weibull.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from recurrent._core.arrays import Floats, Ints, Matrix, ratio, run_numbers, sums_before, totals
from recurrent._core.data.events import EventData
from recurrent._core.data.risk_sets import Pieces, RiskSets, spell_starts
from recurrent._core.data.times import count_through
from recurrent._core.estimators.covariates import Covariates
from recurrent._core.kernels.linear import product


class Terms(NamedTuple):
    """By piece, at some slopes and shapes.

    `risk` times the heights of its cells is its cumulative intensity, and `x` the gradient of log `risk`. `observed`
    is the sum of its events' log intensities without the heights, and `observed_x` that sum's gradient. Only a shape
    has second derivatives, `bend` and `observed_bend`, which have a column for each.
    """

    risk: Floats
    x: Matrix
    observed: Floats
    observed_x: Matrix
    bend: Matrix
    observed_bend: Matrix


class Process(ABC):
    """Piece i belongs to `subject[i]` and is exposed to the cells `enter[i]` to `leave[i] - 1`."""

    enter: Ints
    leave: Ints
    event_cell: Ints
    n_cells: int
    n_shapes = 0

    def __init__(self, rows: EventData, design: Matrix, offset: Floats | None) -> None:
        new_spell = spell_starts(rows, design, offset)
        pieces = Pieces.merge(rows, new_spell)
        self.rows, self.n_slopes, self.origin = rows, design.shape[1], float(rows.start_time.min())
        self.covariates = Covariates.build(
            design, pieces.first_row, offset, rows.stratum, rows.subject_weight()[pieces.subject]
        )
        self.subject, self.stratum = pieces.subject, self.covariates.stratum
        self.x = np.ascontiguousarray(self.covariates.x[:, 1:])
        self.offset = np.zeros(len(pieces)) if self.covariates.offset is None else self.covariates.offset
        self.row_offset = np.zeros(len(rows)) if offset is None else offset - self.covariates.offset_centre
        self.is_fixed = int(run_numbers(new_spell)[-1]) + 1 == rows.n_subjects  # no covariate changes in time
        self.event_piece, self.event_count = pieces.event_piece, pieces.event_count
        self.event_subject, self.event_time = rows.subject[pieces.event_row], rows.stop_time[pieces.event_row]
        self.length = np.ones(len(pieces))
        self._lay_out(pieces, rows.start_time[pieces.first_row], rows.times[pieces.stop])
        self.piece_events = totals(self.event_piece, self.event_count, len(self.subject))
        self.counts = totals(self.event_subject, self.event_count, rows.n_subjects)

    @abstractmethod
    def _lay_out(self, pieces: Pieces, start: Floats, stop: Floats) -> None:
        """Set the cells."""

    @abstractmethod
    def cumulative(self, shapes: Floats, height: Floats, weight: Floats, stratum: int, times: Floats) -> Floats:
        """The baseline's integral through these times, at the stratum's centre of the covariates."""

    def constant(self, weight: Floats) -> float:
        """The part of the log-likelihood that no parameter changes."""
        return 0.0

    def mass(self, weight: Floats) -> Floats:
        """The weighted events in each cell."""
        return totals(self.event_cell, weight[self.event_subject] * self.event_count, self.n_cells)

    def linear_predictor(self, parameters: Floats) -> Floats:
        return product(self.x, parameters[: self.n_slopes]) + self.offset

    def terms(self, parameters: Floats) -> Terms:
        eta, events, none = self.linear_predictor(parameters), self.piece_events, self.x[:, :0]
        return Terms(self.length * np.exp(eta), self.x, events * eta, events[:, None] * self.x, none, none)


class Jumps(Process):
    """A jump at each event time. Within a risk set the best jumps are in proportion to their events."""

    def _lay_out(self, pieces: Pieces, start: Floats, stop: Floats) -> None:
        self._sets = sets = RiskSets.index(self.rows, pieces)
        self.enter, self.leave, self.event_cell, self.n_cells = sets.enter, sets.leave, sets.event_set, sets.n_sets

    def _shares(self, weight: Floats) -> tuple[Floats, Floats]:
        """The weighted events at each time, and their share of the cell's."""
        sets = self._sets
        events = totals(sets.event_slot, weight[self.event_subject] * self.event_count, sets.n_slots)
        return events, ratio(events, self.mass(weight)[sets.set_of_slot])

    def constant(self, weight: Floats) -> float:
        events, share = self._shares(weight)
        return float(events[share > 0] @ np.log(share[share > 0]))

    def cumulative(self, shapes: Floats, height: Floats, weight: Floats, stratum: int, times: Floats) -> Floats:
        event = self._sets.slot_event
        own = self.stratum[self.event_piece[event]] == stratum
        jumps = self._shares(weight)[1] * height[self._sets.set_of_slot]
        return sums_before(jumps[own])[count_through(self.event_time[event][own], times)]


class Piecewise(Process):
    """A constant rate on each period (a, b]. Times are compared with the breaks exactly, as by R's `cut`."""

    def __init__(self, rows: EventData, design: Matrix, offset: Floats | None, breaks: Floats) -> None:
        self.breaks = breaks
        super().__init__(rows, design, offset)

    def _lay_out(self, pieces: Pieces, start: Floats, stop: Floats) -> None:
        self._edges, periods = np.r_[self.origin, self.breaks, np.inf], len(self.breaks) + 1
        first = np.searchsorted(self.breaks, start, side="right")
        count = np.maximum(np.searchsorted(self.breaks, stop) - first, 0) + 1
        source, begins = np.repeat(np.arange(len(count)), count), np.cumsum(count) - count
        period = np.arange(len(source)) + (first - begins)[source]
        self.subject, self.stratum = self.subject[source], self.stratum[source]
        self.x, self.offset = self.x[source], self.offset[source]
        self.length = np.minimum(stop[source], self._edges[period + 1]) - np.maximum(start[source], self._edges[period])
        self.enter = self.stratum * periods + period
        self.leave, self.n_cells = self.enter + 1, self.rows.n_strata * periods
        later = np.maximum(np.searchsorted(self.breaks, self.event_time) - first[self.event_piece], 0)
        self.event_piece = begins[self.event_piece] + later
        self.event_cell = self.enter[self.event_piece]

    def cumulative(self, shapes: Floats, height: Floats, weight: Floats, stratum: int, times: Floats) -> Floats:
        spent = np.clip(times[:, None] - self._edges[:-1], 0, np.diff(self._edges))
        return np.asarray(spent @ height.reshape(self.rows.n_strata, -1)[stratum])


class Weibull(Process):
    """The cumulative intensity is height * t^shape, with t the share of the longest follow-up that has passed.

    Each stratum has its own height and shape. The parameters after the slopes are the shapes' logs.
    """

    def _lay_out(self, pieces: Pieces, start: Floats, stop: Floats) -> None:
        self.span = float(stop.max()) - self.origin
        self.n_cells = self.n_shapes = self.rows.n_strata
        self.enter, self.leave, self.event_cell = self.stratum, self.stratum + 1, self.stratum[self.event_piece]
        ends = (np.array([start, stop]) - self.origin) / self.span
        self._begun, self._log_ends = ends > 0, np.log(np.where(ends > 0, ends, 1))
        log_time = np.log((self.event_time - self.origin) / self.span)
        self._log_times = totals(self.event_piece, self.event_count * log_time, len(pieces))

    def terms(self, parameters: Floats) -> Terms:
        plain, log_shape = super().terms(parameters), parameters[self.n_slopes :][self.stratum]
        logs, timing = np.exp(log_shape) * self._log_ends, np.exp(log_shape) * self._log_times
        powers = np.exp(logs) * self._begun
        length, first, second = (values[1] - values[0] for values in (powers, powers * logs, powers * logs * logs))
        slope, own = ratio(first, length), self.stratum[:, None] == np.arange(self.n_shapes)
        return Terms(
            plain.risk * length,
            np.hstack([plain.x, own * slope[:, None]]),
            plain.observed + self.piece_events * (log_shape - np.log(self.span)) + timing - self._log_times,
            np.hstack([plain.observed_x, own * (self.piece_events + timing)[:, None]]),
            own * (slope + ratio(second, length) - slope**2)[:, None],
            own * timing[:, None],
        )

    def cumulative(self, shapes: Floats, height: Floats, weight: Floats, stratum: int, times: Floats) -> Floats:
        return np.asarray(height[stratum] * (np.maximum(times - self.origin, 0) / self.span) ** np.exp(shapes[stratum]))
