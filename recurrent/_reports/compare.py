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
from recurrent._models.win_ratio.results import WinRatio
from recurrent.formulas import RecurrentError, warn

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLUMNS = ["term", "quantity", "estimate", "std_error", "p_value", "conf_low", "conf_high"]
_RATIOS = ["ratio", "win ratio", "win odds"]
_DIRECTIONS = (
    "The directions differ: a win ratio above 1 favours treatment, while a ratio of rates, means or hazards of events "
    "favours it below 1."
)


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
    return table.assign(term=terms, quantity=table["contrast"])[_COLUMNS]


def _level(arm: Any) -> str:
    """An arm as a regression's coefficients name it."""
    return f"{arm:.15g}" if isinstance(arm, float) else str(arm)


def _wins(fit: WinRatio, alpha: float, coefficients: set[str]) -> pd.DataFrame:
    """Beside regressions, the win ratio alone, in the row of the arm's coefficient if there is one."""
    table, arms, several = fit._frames(alpha)[1], fit._about.arms, len(fit._about.times) > 1
    if coefficients:
        table = table[table["contrast"] == "win ratio"]

    def term(arm: Any, kind: str, time: float) -> str:
        is_step = len(arms) == 2 and arms.labels.dtype.kind in "biuf" and float(arm) - float(arms.labels[0]) == 1
        names = [f"{arms.name}[T.{_level(arm)}]", *[str(arms.name)] * is_step]
        own = f"{arms.name}: {kind} of {_level(arm)} vs {_level(arms.labels[0])}{fit._up_to(time)}"
        return own if several else next((name for name in names if name in coefficients), own)

    terms = list(map(term, table["arm"], table["contrast"], table["time"]))
    return table.assign(term=terms, quantity=table["contrast"])[_COLUMNS]


def _rows(fit: Regression | ArmComparison, alpha: float, coefficients: set[str]) -> pd.DataFrame:
    if isinstance(fit, WinRatio):
        return _wins(fit, alpha, coefficients)
    return _coefficients(fit, alpha) if isinstance(fit, Regression) else _contrasts(fit, alpha)


class SideBySide(Result):
    """Several regressions' ratios or differences, or several comparisons' contrasts. Win ratios go with either.

    Attributes
    ----------
    table : DataFrame
        Text for a report: the estimate and its interval, with a row a term and a column a model.
    """

    def __init__(self, fits: dict[str, Regression | ArmComparison], terms: Any, alpha: float) -> None:
        coefficients = {name for fit in fits.values() if isinstance(fit, Regression) for name in fit._about.names}
        frames = {name: _rows(fit, alpha, coefficients) for name, fit in fits.items()}
        if terms is not None:
            frames = _select(fits, frames, [terms] if isinstance(terms, str) else list(terms))
        self._tidy = pd.concat(frames, names=["model"]).reset_index("model").reset_index(drop=True)
        if self._tidy.empty:
            raise RecurrentError("These fits have no coefficients or contrasts to compare.")
        self._level = f"{100 * (1 - alpha):g}% interval"
        logged = [name for name, fit in fits.items() if isinstance(fit, Regression) and fit._about.logged]
        self._is_ratio = self._tidy["model"].isin(logged) | self._tidy["quantity"].isin(_RATIOS)
        sides = {name: "above" if fit._better == "greater" else "below" for name, fit in fits.items()}
        self._side = self._tidy["model"].map(sides)
        self._opposed = self._side.nunique() > 1 and any(isinstance(fit, WinRatio) for fit in fits.values())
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
        if self._opposed:
            columns["benefit"] = self._side + np.where(self._is_ratio, " 1", " 0")
        table = pd.DataFrame(columns).iloc[order]
        table[""] = table[""].mask(table[""].duplicated(), "")
        return Summary(
            "Models side by side", self._facts, [Table(table)], [*[_DIRECTIONS] * self._opposed, *self._alerts], tidy
        )

    def plot(self, *, ax: "Axes | None" = None, contrast: str = "ratio") -> "Axes":
        """A forest plot; where there are both, it shows each "ratio" or each "difference". Returns the axes."""
        tidy, is_ratio = self._tidy.assign(side=self._side), self._is_ratio
        check_choice(contrast, "contrast", ("ratio",) if is_ratio.all() else ("ratio", "difference"))
        log = contrast == "ratio" and bool(is_ratio.any())
        tidy = tidy[is_ratio == log]
        kinds = list(tidy["quantity"].unique())
        label = f"{kinds[0].capitalize() if len(kinds) == 1 else 'Ratio' if log else 'Difference'} ({self._level})"
        tables = {}
        for name, part in tidy.groupby("model", sort=False):
            quantity, side = part[["quantity", "side"]].iloc[0]
            words = [quantity] * (len(kinds) > 1 and part["quantity"].nunique() == 1 and quantity != str(name).lower())
            words += [f"benefit {side} {log:d}"] * self._opposed
            tables[f"{name}" + f" ({'; '.join(words)})" * bool(words)] = part
        if tidy["term"].nunique() > 1:
            return plots.forest(ax, tables, label, log=log, null=int(log))
        rows = pd.concat([part.assign(term=name) for name, part in tables.items()])
        ax = plots.forest(ax, {"": rows}, label, log=log, null=int(log))
        plots.heading(ax, tidy["term"].iloc[0])
        return ax


def _select(fits: dict[str, Any], frames: dict[str, pd.DataFrame], asked: list[str]) -> dict[str, pd.DataFrame]:
    """The rows of some terms or coefficients."""
    known = {term: {term} for frame in frames.values() for term in frame["term"]}
    for name, fit in fits.items():
        if isinstance(fit, WinRatio):
            known.setdefault(str(fit._about.arms.name), set()).update(frames[name]["term"])
        for term, span in fit._about.terms.items() if isinstance(fit, Regression) else ():
            known.setdefault(term, set()).update(fit._about.names[j] for j in span)
    if unknown := [term for term in asked if term not in known]:
        raise RecurrentError(f"terms= names {unknown[0]!r}, which is not among {list(known)}.")
    wanted = set().union(*(known[term] for term in asked))
    return {name: frame[frame["term"].isin(wanted)] for name, frame in frames.items()}


def _in_words(fit: Regression | ArmComparison) -> str:
    if isinstance(fit, WinRatio):
        horizon = fit._up_to(fit._about.times[0]) * (len(fit._about.times) == 1)
        return f"{fit._title}{horizon}, by {', then '.join(fit._tiers)}; {fit.formula}"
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
        contrasts are. Those of `win_ratio` go with either. Or one {name: fit}.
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
    kinds = (Regression | WinRatio, ArmComparison)
    if not fits or not any(all(isinstance(fit, kind) for fit in fits) for kind in kinds):
        found = ", ".join(type(fit).__name__ for fit in fits) or "nothing"
        raise RecurrentError(
            f"compare takes fitted regressions, or comparisons of arms, but no mixture, win ratios apart. Got {found}."
        )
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
        levels = fit._about.spec.reference_levels if isinstance(fit, Regression) else {}
        if isinstance(fit, WinRatio):
            levels = {str(fit._about.arms.name): _level(fit._about.arms.labels[0])}
        for factor, level in levels.items():
            if first.setdefault(factor, level) != level:
                logged = isinstance(fit, WinRatio) or fit._about.logged
                warn(
                    f"The fits have different reference levels of '{factor}', {first[factor]!r} and {level!r}, so its "
                    f"{'ratios' if logged else 'differences'} do not compare. Refit with one reference."
                )


def _short_name(title: str) -> str:
    """The name before the description, as "LWYY" of "LWYY marginal rate model"."""
    name = re.split(r" (?:marginal rate|proportional|model)\b", title)[0]
    name = name.replace("Prentice-Williams-Peterson", "PWP").replace("Wei-Lin-Weissfeld", "WLW")
    return (
        name + ", gap time" * ("gap time" in title) + ", weighted" * (name != title and "probability weights" in title)
    )
