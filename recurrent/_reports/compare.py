"""`compare`: models side by side."""

import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from recurrent._core.data.arguments import check_choice
from recurrent._core.presentation import plots
from recurrent._core.presentation.summary import Summary
from recurrent._core.presentation.tables import Table, format_interval
from recurrent._core.results.arms import ArmComparison
from recurrent._core.results.base import Result
from recurrent._core.results.regression import Regression
from recurrent.formulas import RecurrentError, warn

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _coefficients(fit: Regression, alpha: float) -> pd.DataFrame:
    table = fit.tidy(alpha=alpha, exponentiate=fit._about.logged).drop(columns="statistic")
    table.insert(1, "quantity", fit._about.ratio)
    return table[table["term"] != "Intercept"]


def _contrasts(fit: ArmComparison, alpha: float) -> pd.DataFrame:
    table, first = fit._frames(alpha)[1], fit._about.arms.labels[0]
    rows = zip(table["arm"], table["contrast"], table["time"], strict=True)
    terms = [
        f"{fit._about.arms.name}: {arm} {'/' if kind == 'ratio' else '-'} {first} {fit._preposition} {time:g}"
        for arm, kind, time in rows
    ]
    table = table.assign(term=terms, quantity=table["contrast"])
    return table[["term", "quantity", "estimate", "std_error", "p_value", "conf_low", "conf_high"]]


class SideBySide(Result):
    """Several regressions' ratios or differences, or several comparisons' contrasts.

    Attributes
    ----------
    table : DataFrame
        Text for a report: the estimate and its interval, with a row a term and a column a model.
    """

    def __init__(self, fits: dict[str, Regression | ArmComparison], terms: Any, alpha: float) -> None:
        frames = {
            name: _coefficients(fit, alpha) if isinstance(fit, Regression) else _contrasts(fit, alpha)
            for name, fit in fits.items()
        }
        if terms is not None:
            frames = _select(fits, frames, [terms] if isinstance(terms, str) else list(terms))
        self._tidy = pd.concat(frames, names=["model"]).reset_index("model").reset_index(drop=True)
        if self._tidy.empty:
            raise RecurrentError("These fits have no coefficients or contrasts to compare.")
        self._level = f"{100 * (1 - alpha):g}% interval"
        self._logged = {name: fit._about.logged for name, fit in fits.items() if isinstance(fit, Regression)}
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

        A regression's `estimate` is a ratio, and its `std_error` that of the coefficient. With an identity link both
        are of the difference.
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
        """A forest plot; where there are both, it shows each "ratio" or each "difference". Returns the axes."""
        tidy = self._tidy
        is_ratio = tidy["model"].map(self._logged).astype(bool) if self._logged else tidy["quantity"] == "ratio"
        check_choice(contrast, "contrast", ("ratio",) if is_ratio.all() else ("ratio", "difference"))
        log = contrast == "ratio" and bool(is_ratio.any())
        tidy = tidy[is_ratio == log]
        kinds = list(tidy["quantity"].unique())
        label = f"{kinds[0].capitalize() if len(kinds) == 1 else 'Ratio' if log else 'Difference'} ({self._level})"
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


def compare(
    *fits: Any, names: Sequence[str] | None = None, terms: str | Sequence[str] | None = None, alpha: float = 0.05
) -> SideBySide:
    """Set models side by side, as a table and a forest plot.

    Parameters
    ----------
    fits
        Regressions, whose ratios are shown (differences, with an identity link); or comparisons of arms, whose
        contrasts are. Or one {name: fit}.
    names
        A name for each. By default the kind of model, numbered where they repeat.
    terms
        The terms or coefficients to show. By default all but intercepts.
    alpha
        0.05 gives 95% intervals.
    """
    if len(fits) == 1 and isinstance(fits[0], Mapping):
        names, fits = list(fits[0]) if names is None else names, tuple(fits[0].values())
    elif len(fits) == 1 and isinstance(fits[0], list | tuple):
        fits = tuple(fits[0])
    if not fits or not any(all(isinstance(fit, kind) for fit in fits) for kind in (Regression, ArmComparison)):
        found = ", ".join(type(fit).__name__ for fit in fits) or "nothing"
        raise RecurrentError(f"compare takes fitted regressions, or comparisons of arms, but no mixture. Got {found}.")
    if names is None:
        short = [_short_name(fit._title) for fit in fits]
        names = [name + f" ({k + 1})" * (short.count(name) > 1) for k, name in enumerate(short)]
    if isinstance(names, str) or len(names) != len(fits) or len(set(map(str, names))) != len(fits):
        raise RecurrentError(f"names= needs a different name for each of the {len(fits)} fits, not {names!r}.")
    _check_references(fits)
    return SideBySide(dict(zip(map(str, names), fits, strict=True)), terms, alpha)


def _check_references(fits: Sequence[Any]) -> None:
    first: dict[str, str] = {}
    for fit in fits:
        for factor, level in fit._about.spec.reference_levels.items() if isinstance(fit, Regression) else ():
            if first.setdefault(factor, level) != level:
                warn(
                    f"The fits have different reference levels of '{factor}', {first[factor]!r} and {level!r}, so its "
                    f"{'ratios' if fit._about.logged else 'differences'} do not compare. Refit with one reference."
                )


def _short_name(title: str) -> str:
    """The name before the description, as "LWYY" of "LWYY marginal rate model"."""
    name = re.split(r" (?:marginal rate|proportional|model)\b", title)[0]
    name = name.replace("Prentice-Williams-Peterson", "PWP").replace("Wei-Lin-Weissfeld", "WLW")
    return (
        name + ", gap time" * ("gap time" in title) + ", weighted" * (name != title and "probability weights" in title)
    )
