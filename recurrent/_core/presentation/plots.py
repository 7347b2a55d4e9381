"""What every plot shares: the axes, labels that stay text, and the common kinds of drawing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from recurrent.formulas import RecurrentError

from ..arrays import Floats
from ..data.extras import require
from .tables import format_interval, format_intervals

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette, which readers with a colour deficiency can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#7F7F7F")
GUIDE: dict[str, Any] = {"color": "0.55", "linewidth": 0.8, "linestyle": "--", "zorder": 0}
_GAP = 12  # points between the columns of a forest plot


def colour(number: int) -> str:
    return _COLOURS[number % len(_COLOURS)]


def plain(label: object) -> str:
    """A label that matplotlib will not read as mathematics."""
    return str(label).replace("$", r"\$")


def axes(ax: "Axes | None", size: tuple[float, float] = (6.4, 4.2)) -> "Axes":
    """The caller's axes, or new ones."""
    if ax is None:
        ax = _open(require("matplotlib.pyplot", "plot").subplots(figsize=size, layout="constrained")[1])
    return ax


def panels(ax: Any, n: int) -> "list[Axes]":
    """The caller's n axes, or a new grid of them."""
    if ax is not None:
        given = list(np.ravel(ax))
        if len(given) != n:
            raise RecurrentError(f"ax= holds {len(given)} axes for {n} panels. Give one for each.")
        return given
    if n == 1:
        return [axes(None)]
    columns = 2 if n in (2, 4) else 3
    rows = -(-n // columns)
    figure = require("matplotlib.pyplot", "plot").figure(figsize=(3.6 * columns, 3.1 * rows), layout="constrained")
    return [_open(figure.add_subplot(rows, columns, k + 1)) for k in range(n)]


def _open(ax: "Axes") -> "Axes":
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def heading(ax: "Axes", text: str) -> None:
    ax.set_title(plain(text), loc="left", fontsize="medium")


def legend(ax: "Axes", handles: Mapping[Any, Any], title: str | None = None, **options: Any) -> None:
    """A legend of {label: artist}. The texts are set afterwards, as matplotlib hides those that begin with "_"."""
    box = ax.legend(
        list(handles.values()), ["-"] * len(handles), title=title and plain(title), frameon=False, **options
    )
    for text, label in zip(box.get_texts(), handles, strict=True):
        text.set_text(plain(label))


@dataclass(frozen=True)
class ForestRow:
    """A line of a forest plot. With neither `interval` nor `reason` it is a heading, or blank if it has no label."""

    label: str = ""
    interval: Sequence[float] | None = None  # the estimate and its two limits
    reason: str = ""  # written in place of the estimate
    cells: Mapping[str, str] = field(default_factory=dict)  # text for the further columns, by their titles
    indent: bool = False
    colour: int = 0
    marker: str = "s"

    def is_heading(self) -> bool:
        return self.interval is None and not self.reason

    def is_drawn(self) -> bool:
        return self.interval is not None and not self.reason and not np.isnan(self.interval[0])


def forest(
    ax: "Axes | None", tables: Mapping[str, pd.DataFrame], label: str, *, log: bool, null: float | None
) -> "Axes":
    """Intervals from frames with the columns term, estimate, conf_low and conf_high. Several are grouped by term."""
    groups: dict[str, list[ForestRow]] = {}
    several = len(tables) > 1
    for number, (name, table) in enumerate(tables.items()):
        for term, *interval in table[["term", "estimate", "conf_low", "conf_high"]].itertuples(index=False):
            row = ForestRow(name if several else term, interval, indent=several, colour=number)
            groups.setdefault(term, [ForestRow(term)] if several else []).append(row)
    return forest_rows(ax, [row for group in groups.values() for row in group], label, log=log, null=null)


def forest_rows(
    ax: "Axes | None",
    rows: Sequence[ForestRow],
    label: str,
    *,
    log: bool,
    null: float | None,
    left: Sequence[str] = (),
    right: Sequence[str] = (),
    titles: tuple[str, str] = ("", ""),
    limits: tuple[float, float] | None = None,
) -> "Axes":
    """A forest plot set in a table: the labels, the columns `left`, the intervals, the same as text, then `right`.

    `label` names the axis, and `titles` head the labels and the intervals' text. An interval that passes the axis's
    `limits` ends in an arrow.
    """
    labels = [plain("    " * row.indent + str(row.label)) for row in rows]

    def column(title: str) -> list[str]:
        return [plain(text) for text in (title, *(row.cells.get(title, "") for row in rows))]

    before = [[plain(titles[0]), *labels], *map(column, left)]
    after = [[plain(text) for text in (titles[1], *_in_words(rows, log))], *map(column, right)]
    # Where each column starts, in points from the nearer side of the axes.
    headings = [_points([text]) for text, row in zip(labels, rows, strict=True) if row.is_heading()]
    widths = [max([_points(before[0]), *headings]), *map(_points, before[1:])]
    starts_before = -np.cumsum(np.add(widths, _GAP)[::-1])[::-1]
    *starts_after, end = _GAP + np.cumsum([0, *(_points(texts) + _GAP for texts in after)])
    start, titled = float(starts_before[0]), any(texts[0] for texts in before + after)
    width = max(230, _points([plain(label)]) - 100)
    ax = axes(ax, ((width + end - start) / 72, 1.0 + 0.27 * (len(rows) + titled)))
    _draw_intervals(ax, rows, log, null, limits)

    ax.set_yticks(range(len(rows)), labels, ha="left", fontsize="medium")
    ax.tick_params(axis="y", length=0, pad=-start)
    for text, row in zip(ax.get_yticklabels(), rows, strict=True):
        text.set_fontweight("bold" if row.is_heading() else "normal")
    ax.set(ylim=(max(len(rows), 1) - 0.5, -0.5 - titled), xlabel=plain(label))
    ax.spines[["left", "top", "right"]].set_visible(False)
    before[0] = before[0][:1]  # the labels are the axis's own
    for side, columns, starts in ((0, before, starts_before), (1, after, starts_after)):
        for texts, shift in zip(columns, starts, strict=True):
            place: dict[str, Any] = {"xycoords": ("axes fraction", "data"), "textcoords": "offset points"}
            place |= {"xytext": (shift, 0), "va": "center_baseline", "annotation_clip": False}
            for y, cell in enumerate(texts, -1):
                if cell:
                    ax.annotate(cell, (side, y), fontweight="bold" if y < 0 else "normal", **place)
    _make_room(ax, -start, end)
    return ax


def _in_words(rows: Sequence[ForestRow], log: bool) -> list[str]:
    """Each row's estimate, or why it has none. Only ratios, whose terms differ in unit, choose their own decimals."""
    drawn = [row.interval for row in rows if row.interval is not None and row.is_drawn()]
    texts = iter([format_interval(*interval) for interval in drawn] if log else format_intervals(drawn))
    return [
        next(texts) if row.is_drawn() else "" if row.is_heading() else row.reason or "Not estimable" for row in rows
    ]


def _draw_intervals(
    ax: "Axes", rows: Sequence[ForestRow], log: bool, null: float | None, limits: tuple[float, float] | None
) -> None:
    drawn = {y: np.array(row.interval, dtype=float) for y, row in enumerate(rows) if row.is_drawn()}
    low, high = limits or _span(np.ravel(list(drawn.values())), log, null)
    if log:
        ax.set_xscale("log")
    ax.set_xlim(low, high)
    if log:
        ratio_axis(ax)
    for y, (estimate, lower, upper) in drawn.items():
        shade = colour(rows[y].colour)
        ax.hlines(y, *np.clip([lower, upper], low, high), color=shade, linewidth=1.4)
        if low <= estimate <= high:
            ax.plot(estimate, y, marker=rows[y].marker, color=shade, markersize=5)
        for edge, arrow, beyond in ((low, "<", min(estimate, lower) < low), (high, ">", max(estimate, upper) > high)):
            if beyond:
                ax.plot(edge, y, marker=arrow, color=shade, markersize=5, clip_on=False)
    if null is not None:
        ax.axvline(null, **GUIDE)


def _span(values: Floats, log: bool, null: float | None) -> tuple[float, float]:
    """Limits for an axis. The ratios of a coefficient that ran off to infinity would squeeze the others to nothing."""
    values = values if null is None else np.append(values, null)
    values = np.log(values[(values > 1e-6) & (values < 1e6)]) if log else values[np.isfinite(values)]
    low, high = (values.min(), values.max()) if len(values) else (0.0, 0.0)
    margin = 0.06 * (high - low) or 1.0
    return (np.exp(low - margin), np.exp(high + margin)) if log else (low - margin, high + margin)


def _points(texts: Sequence[str]) -> float:
    """The width of a column of text, of which the first is a title, in bold."""
    font = require("matplotlib.font_manager", "plot").FontProperties
    measure = require("matplotlib.textpath", "plot").text_to_path.get_text_width_height_descent
    return max(
        float(measure(line, font(weight="normal" if k else "bold"), ismath=False)[0])
        for k, text in enumerate(texts)
        for line in text.split("\n")
    )


def _make_room(ax: "Axes", left: float, right: float) -> None:
    """Narrow the axes so that so many points of text fit beside them, unless the figure lays itself out."""
    figure: Any = ax.figure
    if figure.get_layout_engine() is None:
        box, points = ax.get_position(), 72 * figure.bbox.width / figure.dpi
        share = min(1.0, 0.8 * box.width * points / (left + right)) / points
        ax.set_position((box.x0 + left * share, box.y0, box.width - (left + right) * share, box.height))
        ax.set_in_layout(True)


def ratio_axis(ax: "Axes", which: str = "x") -> None:
    """A logarithmic axis with plain numbers at round ratios."""
    ticker, axis = require("matplotlib.ticker", "plot"), getattr(ax, f"{which}axis")
    ax.set(**{f"{which}scale": "log"})
    low, high = axis.get_view_interval()
    wide = ticker.LogLocator(subs=(1.0, 2.0, 5.0) if high / low < 300 else (1.0,))
    axis.set_major_locator(wide if high / low > 6 else ticker.MaxNLocator(6, steps=[1, 2, 5]))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_locator(ticker.NullLocator())


def time_label(column: str) -> str:
    """The time axis's label. A column's name is added where it may tell the unit."""
    return "Time" if column.lower() in ("time", "stop", "tstop", "time2", "end", "t") else f"Time ({plain(column)})"


def step_curves(
    ax: "Axes | None", curves: Mapping[Any, pd.DataFrame], x: str, y: str, title: str | None = None
) -> "Axes":
    """Step functions from frames with the columns time and estimate, shaded from conf_low to conf_high if given.

    Each frame runs from the curve's origin to its end. `x` names the time's column, and `title` heads the legend.
    """
    ax, handles = axes(ax), {}
    for number, (name, curve) in enumerate(curves.items()):
        (handles[name],) = ax.step(curve["time"], curve["estimate"], where="post", color=colour(number), linewidth=1.6)
        if "conf_low" in curve:
            limits = curve["conf_low"], curve["conf_high"]
            ax.fill_between(curve["time"], *limits, step="post", color=colour(number), alpha=0.16, linewidth=0)
    ax.set(xlabel=time_label(x), ylabel=plain(y))
    ax.margins(x=0)
    if len(curves) > 1:
        legend(ax, handles, title)
    return ax


def visible_ticks(ax: "Axes") -> list[float]:
    low, high = ax.get_xlim()
    return [float(tick) for tick in ax.get_xticks() if low <= tick <= high]


def numbers_at_risk(
    ax: "Axes", times: Sequence[float], counts: Mapping[Any, Sequence[float]], title: str | None = None
) -> None:
    """A row of counts for each curve, under the time axis. `title` goes before labels that would pass for counts."""

    def write(text: str, x: float, coordinates: str, shift: float, line: int, **style: Any) -> None:
        place: dict[str, Any] = {
            "xycoords": (coordinates, "axes fraction"),
            "textcoords": "offset points",
            "xytext": (shift, -42 - 13 * line),
        }
        ax.annotate(text, (x, 0), va="top", fontsize="small", annotation_clip=False, **place, **style)

    write("At risk", 0, "axes fraction", -18, 0, ha="right", fontweight="bold")
    for number, (name, row) in enumerate(counts.items()):
        line = number + (len(counts) > 1)
        if len(counts) > 1:
            label = f"{title} = {name}" if title and str(name).replace(".", "").isdigit() else name
            write(plain(label), 0, "axes fraction", -18, line, ha="right", color=colour(number))
        for time, count in zip(times, row, strict=True):
            write(f"{count:,.0f}", time, "data", 0, line, ha="center", color=colour(number))
