"""The times at which a predicted survival curve steps."""

from dataclasses import dataclass

import numpy as np

from recurrent._core.arrays import Bools, Floats, Ints, Matrix

from ..data import Horizon

_CELLS = 2048


@dataclass(frozen=True, eq=False)
class Steps:
    """A curve steps at `times` (from the origin, or `shown` on the data's scale) to its model's height at `reach`.

    `ranks` are those of the first times in the data at or after them, and `widths` is as in `Horizon`.
    """

    times: Floats
    shown: Floats
    reach: Floats
    ranks: Ints
    widths: Matrix

    @classmethod
    def at_deaths(cls, horizon: Horizon, members: Bools) -> "Steps":
        ranks, lives = horizon.steps(members), horizon.lives
        return cls(lives.clock[ranks], lives.rows.times[ranks], lives.clock[ranks], ranks, horizon.widths(ranks))

    @classmethod
    def for_smooth(cls, horizon: Horizon, followed: Bools) -> "Steps":
        """A smooth curve steps in the middle of each cell of a grid, which makes its area the trapezoid rule's.

        The grid is finest near 0, where a hazard may be infinite. The curve is exact at the cells' edges, which include
        the points wanted and the ends of the `followed`. A death has a step of its own.
        """
        lives, length = horizon.lives, horizon.length
        points = np.empty(0) if horizon.points is None else np.clip(horizon.points - lives.arms.origin, 0, length)
        deaths = lives.clock[horizon.steps(followed)]
        grid = length * np.linspace(0, 1, _CELLS + 1) ** 2
        edges = np.unique(np.concatenate([grid, horizon.time[followed], points, deaths]))
        times, reach = np.append((edges[:-1] + edges[1:]) / 2, deaths), np.append(edges[1:], deaths)
        order = np.argsort(times, kind="stable")
        times, reach = times[order], reach[order]
        widths = np.diff(np.minimum(times, length), prepend=0, append=length)[None, :]
        if horizon.points is not None:
            widths = 1.0 * (np.searchsorted(times, points, side="right")[:, None] == np.arange(len(times) + 1))
        ranks = np.minimum(np.searchsorted(lives.clock[1:], times) + 1, len(lives.clock) - 1)
        return cls(times, times + lives.arms.origin, reach, ranks, widths)
