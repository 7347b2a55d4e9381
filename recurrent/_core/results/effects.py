"""The effect of each term over the values of its variable, as R's `termplot`."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from recurrent.formulas import RecurrentError, as_factor, column

from ..arrays import Floats, Matrix
from ..data.events import EventData
from ..data.tables import as_table
from ..inference.normal import critical_value, interval
from ..presentation import plots
from .description import Description

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_MOST_VALUES = 300


class Terms(NamedTuple):
    """A fit's terms. `linear_part(x, columns)` gives x'b over those columns, and its standard error."""

    about: Description
    rows: EventData
    centre: Floats
    linear_part: Callable[[Matrix, list[int]], tuple[Floats, Floats]]
    df: float


def linear_errors(x: Matrix, covariance: Matrix) -> Floats:
    """The standard error of each row of x @ b."""
    return np.asarray(np.sqrt(np.maximum(((x @ covariance) * x).sum(axis=1), 0)))


def usual_centre(design: Matrix, weight: Floats | None = None) -> Floats:
    """R's centre: the columns' means, but 0 for a column that holds only -1, 0 and 1."""
    indicator = np.minimum(np.abs(design), np.abs(np.abs(design) - 1)).max(axis=0) < 1e-12
    return np.where(indicator, 0.0, np.average(design, axis=0, weights=weight) if design.size else 0.0)


def _chosen(fit: Terms, terms: Any) -> list[str]:
    about = fit.about
    variables = about.spec.term_variables
    simple = [term for term, read in variables.items() if len(read) == 1]
    simple = [term for term in simple if len(about.terms[term]) == len(about.spec.terms[term])]
    simple = [term for term in simple if "strata(" not in term]
    if not simple:
        raise RecurrentError("The model has no term of one variable to draw. See contrast() for other effects.")
    if terms is None:
        return simple
    known = {variables[term][0].replace(" ", ""): term for term in reversed(simple)}
    known |= {term.replace(" ", ""): term for term in simple}
    asked = list(terms) if isinstance(terms, list | tuple) else [terms]
    if unknown := [term for term in asked if str(term).replace(" ", "") not in known] or ([terms] * (not asked)):
        raise RecurrentError(f"terms= names {unknown[0]!r}, which is not among the terms of one variable, {simple}.")
    return [known[term.replace(" ", "")] for term in asked]


def term_effects(fit: Terms, data: Any, terms: Any, alpha: float) -> dict[str, pd.DataFrame]:
    """For each term: `value`, `estimate`, `std_error`, `conf_low` and `conf_high`, and whether it `is_level`."""
    about, table, rows = fit.about, as_table(data), fit.rows
    if not table.index.equals(rows.index):
        raise RecurrentError("The effects need the table that the model was fitted to, with the same rows.")
    table, centre, frames = table.iloc[np.unique(rows.position)], fit.centre, {}
    for term in _chosen(fit, terms):
        name, columns = about.spec.term_variables[term][0], about.terms[term]
        values = as_factor(column(table, name, "The model"), name)
        first = np.unique(values.codes, return_index=True)[1][int((values.codes < 0).any()) :]
        numeric = table[name].dtype.kind in "fiu"
        if numeric and len(first) > _MOST_VALUES:  # evenly by rank and by value, so that sparse tails stay smooth
            sizes = table[name].iloc[first].to_numpy(float)
            even = np.searchsorted(sizes, np.linspace(sizes[0], sizes[-1], _MOST_VALUES // 2))
            first = first[np.union1d(even, np.linspace(0, len(first) - 1, _MOST_VALUES // 2).astype(int))]
        x = about.spec.transform(table.iloc[first], strata=False).matrix[:, about.spec.terms[term]] - centre[columns]
        estimate, errors = fit.linear_part(x, columns)
        low, high = interval(estimate, errors, critical_value(alpha, fit.df))
        levels = not numeric or len(first) <= 2 or (len(first) <= 30 and "[T." in about.names[columns[0]])
        shown = {"estimate": estimate, "std_error": errors, "conf_low": low, "conf_high": high, "is_level": levels}
        frames[term] = pd.DataFrame({"value": table[name].iloc[first].to_numpy(), **shown})
    return frames


def plot_effects(fit: Terms, frames: dict[str, pd.DataFrame], ax: Any, alpha: float) -> "Axes | list[Axes]":
    panels, colour = plots.panels(ax, len(frames)), plots.colour(0)
    for panel, (term, frame) in zip(panels, frames.items(), strict=True):
        limits, name = (frame["conf_low"], frame["conf_high"]), fit.about.spec.term_variables[term][0]
        if frame["is_level"].all():
            x = np.arange(len(frame))
            panel.vlines(x, *limits, color=colour, linewidth=1.4)
            panel.plot(x, frame["estimate"], "s", color=colour, markersize=5)
            labels = [plots.plain(f"{value:g}" if isinstance(value, float) else value) for value in frame["value"]]
            slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if sum(map(len, labels)) > 28 else {}
            panel.set_xticks(x, labels, **slant)
            panel.set_xlim(-0.5, len(x) - 0.5)
        else:
            x = frame["value"].to_numpy(float)
            panel.plot(x, frame["estimate"], color=colour, linewidth=1.6)
            panel.fill_between(x, *limits, color=colour, alpha=0.16, linewidth=0)
            panel.vlines(x, 0, 0.025, transform=panel.get_xaxis_transform(), color="0.45", linewidth=0.5)
        panel.axhline(0, **plots.GUIDE)
        effect = f"Log {fit.about.ratio}" if fit.about.logged else fit.about.ratio.capitalize()
        panel.set(xlabel=plots.plain(name), ylabel=f"{effect} ({100 * (1 - alpha):g}% interval)")
        if term.strip("`") != name:
            plots.heading(panel, term)
    return panels[0] if len(panels) == 1 else panels
