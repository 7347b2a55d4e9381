"""The result of `compare`."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._data.arguments import check_choice
from .._presentation import plots
from .._presentation.summary import Summary
from .._presentation.tables import Table, format_interval
from ..formulas import RecurrentError
from .arms import ArmComparison
from .base import Result
from .regression import Regression

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _ratios(fit: Regression, alpha: float) -> pd.DataFrame:
    table = fit.tidy(alpha=alpha, exponentiate=True).drop(columns="statistic")
    table.insert(1, "quantity", fit._about.ratio)
    return table[table["term"] != "Intercept"]


def _contrasts(fit: ArmComparison, alpha: float) -> pd.DataFrame:
    table, first = fit._frames(alpha)[1], fit._about.arms.labels[0]
    rows = zip(table["arm"], table["contrast"], table["time"], strict=True)
    terms = [
        f"{fit._about.arms.name}: {arm} {'/' if kind == 'ratio' else '-'} {first} at {time:g}"
        for arm, kind, time in rows
    ]
    table = table.assign(term=terms, quantity=table["contrast"])
    return table[["term", "quantity", "estimate", "std_error", "p_value", "conf_low", "conf_high"]]


class SideBySide(Result):
    """Several regressions' ratios, or several comparisons' contrasts.

    Attributes
    ----------
    table : DataFrame
        Text for a report: the estimate and its interval, with a row a term and a column a model.
    """

    def __init__(self, fits: dict[str, Regression | ArmComparison], terms: Any, alpha: float) -> None:
        frames = {
            name: _ratios(fit, alpha) if isinstance(fit, Regression) else _contrasts(fit, alpha)
            for name, fit in fits.items()
        }
        if terms is not None:
            frames = _select(fits, frames, [terms] if isinstance(terms, str) else list(terms))
        self._tidy = pd.concat(frames, names=["model"]).reset_index("model").reset_index(drop=True)
        if self._tidy.empty:
            raise RecurrentError("These fits have no coefficients or contrasts to compare.")
        self._level = f"{100 * (1 - alpha):g}% interval"
        self._regressions = all(isinstance(fit, Regression) for fit in fits.values())
        self._facts = [(name, _in_words(fit)) for name, fit in fits.items()]
        self._alerts = [f"Warning ({name}): {alert}" for name, fit in fits.items() for alert in fit._alerts]
        cells = self._tidy.assign(cell=self._intervals()).drop_duplicates(["term", "model"])
        wide = cells.pivot(index="term", columns="model", values="cell")
        self.table = wide.reindex(index=cells["term"].unique(), columns=list(fits)).fillna("")

    def _intervals(self) -> list[str]:
        limits = self._tidy[["estimate", "conf_low", "conf_high"]].to_numpy()
        return [format_interval(*row) for row in limits]

    def tidy(self) -> pd.DataFrame:
        """`model`, `term`, `quantity`, `estimate`, `std_error`, `p_value`, `conf_low` and `conf_high`.

        A regression's `estimate` is a ratio, and its `std_error` that of the coefficient.
        """
        return self._tidy.copy()

    def summary(self) -> Summary:
        """What each model is, and their estimates term by term."""
        tidy = self._tidy
        order = np.argsort(pd.factorize(tidy["term"])[0], kind="stable")
        columns = {"": tidy["term"], "model": tidy["model"], "quantity": tidy["quantity"]}
        columns |= {f"estimate ({self._level})": self._intervals(), "p": tidy["p_value"]}
        table = pd.DataFrame(columns).iloc[order]
        table[""] = table[""].mask(table[""].duplicated(), "")
        return Summary("Models side by side", self._facts, [Table(table)], self._alerts, tidy)

    def plot(self, *, ax: "Axes | None" = None, contrast: str = "ratio") -> "Axes":
        """A forest plot; of arm comparisons it shows the "ratio" or the "difference". Returns the axes."""
        check_choice(contrast, "contrast", ("ratio",) if self._regressions else ("ratio", "difference"))
        tidy, log = self._tidy, contrast == "ratio"
        tidy = tidy if self._regressions else tidy[tidy["quantity"] == contrast]
        kinds = list(tidy["quantity"].unique())
        label = f"{kinds[0].capitalize() if len(kinds) == 1 else 'Ratio'} ({self._level})"
        tables = {
            f"{name}" + f" ({part['quantity'].iloc[0]})" * (len(kinds) > 1): part
            for name, part in tidy.groupby("model", sort=False)
        }
        if tidy["term"].nunique() > 1:
            return plots.forest(ax, tables, label, log=log, null=int(log))
        rows = pd.concat([part.assign(term=name) for name, part in tables.items()])
        ax = plots.forest(ax, {"": rows}, label, log=log, null=int(log))
        plots.heading(ax, tidy["term"].iloc[0])
        return ax


def _select(fits: dict[str, Any], frames: dict[str, pd.DataFrame], asked: list[str]) -> dict[str, pd.DataFrame]:
    """The rows of some terms or coefficients."""
    known = {term: {term} for frame in frames.values() for term in frame["term"]}
    for fit in fits.values():
        for term, span in fit._about.terms.items() if isinstance(fit, Regression) else ():
            known.setdefault(term, set()).update(fit._about.names[j] for j in span)
    if unknown := [term for term in asked if term not in known]:
        raise RecurrentError(f"terms= names {unknown[0]!r}, which is not among {list(known)}.")
    wanted = set().union(*(known[term] for term in asked))
    return {name: frame[frame["term"].isin(wanted)] for name, frame in frames.items()}


def _in_words(fit: Regression | ArmComparison) -> str:
    if isinstance(fit, ArmComparison):
        return f"{fit._title}; {fit.formula}"
    return f"{fit._title}; {fit.formula}; {fit.nobs:,} rows, {'robust' if fit._robust else 'model-based'} variance"
