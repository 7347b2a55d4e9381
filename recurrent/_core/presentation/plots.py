"""What every plot shares: the axes, labels that stay text, and the common kinds of drawing."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from recurrent.formulas import RecurrentError

from ..data.extras import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette, which readers with a colour deficiency can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#7F7F7F")
GUIDE: dict[str, Any] = {"color": "0.55", "linewidth": 0.8, "linestyle": "--", "zorder": 0}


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


def forest(
    ax: "Axes | None", tables: Mapping[str, pd.DataFrame], label: str, *, log: bool, null: float | None
) -> "Axes":
    """Intervals from frames with the columns term, estimate, conf_low and conf_high, a colour for each frame."""
    terms = list(dict.fromkeys(term for table in tables.values() for term in table["term"]))
    across = len(tables) if sum(len(name) + 6 for name in tables) < 56 else 1
    lines = len(tables) // across if len(tables) > 1 else 0
    ax = axes(ax, (6.4, 1.3 + len(terms) * (0.2 + 0.16 * len(tables)) + 0.22 * lines))
    handles = {}
    for number, (name, table) in enumerate(tables.items()):
        y = np.array([terms.index(term) for term in table["term"]]) + 0.7 * ((number + 0.5) / len(tables) - 0.5)
        ax.hlines(y, table["conf_low"], table["conf_high"], color=colour(number), linewidth=1.4)
        (handles[name],) = ax.plot(table["estimate"], y, "s", color=colour(number), markersize=5)
    if null is not None:
        ax.axvline(null, **GUIDE)
    if log:
        ratio_axis(ax)
    ax.set_yticks(range(len(terms)), [plain(term) for term in terms])
    ax.set(ylim=(max(len(terms), 1) - 0.5, -0.5), xlabel=plain(label))
    ax.tick_params(axis="y", length=0)
    if len(tables) > 1:
        legend(
            ax, handles, loc="lower right", bbox_to_anchor=(1, 1), ncols=across, borderaxespad=0.2, handletextpad=0.2
        )
    return ax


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
