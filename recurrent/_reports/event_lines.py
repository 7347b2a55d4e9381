"""A line for each subject's follow-up, with its events."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from recurrent._core.arrays import Ints
from recurrent._core.data.events import EventData
from recurrent._core.presentation import plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LABELS = 40


def draw_histories(ax: "Axes | None", data: EventData, order: Ints, arm: Ints, labels: pd.Index, time: str) -> "Axes":
    """The subjects in `order`, from the top, which keeps each arm together. `labels` name the arms."""
    n, several = len(order), len(labels) > 1
    height = np.full(data.n_subjects, np.nan)
    height[order] = np.arange(n) + max(1, n / 40) * arm[order]
    ax = plots.axes(ax, (6.4, float(np.clip(1.6 + 0.15 * n, 2.6, 7.5))))
    y, stop, size = height[data.subject], data.stop_time, float(np.clip(300 / n, 2.2, 5))
    shown = ~np.isnan(y)
    handles: dict[str, Any] = {}
    for code in np.unique(arm[order]):
        own = shown & (arm[data.subject] == code)
        style: dict[str, Any] = {"color": plots.colour(code), "linewidth": size / 3.5, "alpha": 0.75}
        handles[f"{labels[code]}" if several else "At risk"] = ax.hlines(
            y[own], data.start_time[own], stop[own], **style
        )
    ink = ax.xaxis.label.get_color()
    for name, rows, marker in (("Event", data.events > 0, "o"), ("Death", data.died, "x")):
        if (rows := rows & shown).any():
            (handles[name],) = ax.plot(
                stop[rows], y[rows], marker, color=ink, markersize=size + (marker == "x"), mew=0.9 * (marker == "x")
            )
    labelled = order if n <= _MOST_LABELS else order[:0]
    ax.set_yticks(height[labelled], [plots.plain(label) for label in data.subject_labels[labelled]], fontsize="small")
    ax.tick_params(axis="y", length=0)
    which = "Subjects" if n == data.n_subjects else f"{n:,} of {data.n_subjects:,} subjects"
    margin = max(0.8, n / 60)
    ax.set(xlabel=plots.time_label(time), ylabel=which, ylim=(np.nanmax(height) + margin, -margin))
    ax.set_xlim(left=data.start_time[shown].min())
    plots.legend(ax, handles, loc="lower left", bbox_to_anchor=(0, 1), ncols=min(len(handles), 4), borderaxespad=0.2)
    return ax
