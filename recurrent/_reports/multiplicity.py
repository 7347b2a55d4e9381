"""P-values adjusted for several arms or endpoints."""

from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from recurrent._core.data.arguments import check_alpha, check_choice
from recurrent._core.inference.normal import p_values, z_values
from recurrent._core.presentation.summary import Summary
from recurrent._core.presentation.tables import Table, format_p
from recurrent._core.results.arms import ArmComparison
from recurrent._core.results.base import ChiSquareTest, Result
from recurrent._core.results.margins import MarginTest
from recurrent._core.results.regression import Regression
from recurrent.formulas import RecurrentError

_ANY = "the chance of any false claim, however the tests depend on each other"
_POSITIVE = "if the tests are independent or positively dependent"
# R's name: statsmodels' name, the method in words, and what it limits.
_METHODS = {
    "holm": ("holm", "Holm", _ANY),
    "bonferroni": ("bonferroni", "Bonferroni", _ANY),
    "hochberg": ("simes-hochberg", "Hochberg", f"the chance of any false claim, {_POSITIVE}"),
    "hommel": ("hommel", "Hommel", f"the chance of any false claim, {_POSITIVE}"),
    "sidak": ("sidak", "Sidak", f"the chance of any false claim, {_POSITIVE}"),
    "BH": ("fdr_bh", "Benjamini and Hochberg", f"the false discovery rate, {_POSITIVE}"),
    "BY": ("fdr_by", "Benjamini and Yekutieli", "the false discovery rate, however the tests depend on each other"),
}
_METHODS |= {row[0]: row for row in _METHODS.values()} | {"fdr": _METHODS["BH"]}


class AdjustedTests(Result):
    """A family of tests with their adjusted p-values."""

    def __init__(self, table: pd.DataFrame, method: str, alerts: list[str]) -> None:
        self._table, self._method, self._alerts = table, method, alerts

    def tidy(self) -> pd.DataFrame:
        """`endpoint`, `term`, `p_value` and `p_adjusted`."""
        return self._table.copy()

    def summary(self, *, alpha: float = 0.05) -> Summary:
        """The family, the method, and which tests are significant at `alpha` after adjustment."""
        tidy, (_, name, limited) = self.tidy(), _METHODS[self._method]
        table = tidy[[column for column in ("endpoint", "term") if (tidy[column] != "").any()]].copy()
        table["p"], table["adjusted p"] = tidy["p_value"], tidy["p_adjusted"].map(format_p)
        table[f"below {alpha:g}"] = np.where(tidy["p_adjusted"] < check_alpha(alpha), "yes", "no")
        facts = [("Method", f"{name}, over {len(tidy)} tests"), ("Limits", limited)]
        return Summary("Adjusted p-values", facts, [Table(table)], self._warnings(), tidy)


def adjust_p(results: Any, *, method: str = "holm", term: Any = None, contrast: str | None = None) -> AdjustedTests:
    """Adjust the p-values of several arms or endpoints as one family, by statsmodels' `multipletests`.

    Parameters
    ----------
    results
        One result, a list of them, or a dict by endpoint. Each is a regression, a comparison of arms, a test such as
        `margin_test` or `wald_test` gives, or a p-value.
    method
        "holm", "bonferroni", "hochberg", "hommel", "sidak", "BH" or "BY".
    term
        A regression's tests, given as for `contrast`. By default, each coefficient of its first term.
    contrast
        A comparison's tests: each arm's "ratio" (the default) or "difference".
    """
    from statsmodels.stats.multitest import multipletests

    check_choice(method, "method", list(_METHODS))
    if isinstance(results, Mapping | pd.Series):
        named = [(str(name), result) for name, result in results.items()]
    elif isinstance(results, list | tuple | np.ndarray):
        named = [(str(number), result) for number, result in enumerate(results, 1)]
    else:
        named = [("", results)]
    rows = [(name, *test) for name, result in named for test in _tests(result, term, contrast)]
    if not rows:
        raise RecurrentError("adjust_p needs at least one result or p-value.")
    table = pd.DataFrame(rows, columns=["endpoint", "term", "p_value"])
    # A test that could not be made still belongs to the family, and can claim nothing.
    adjusted = multipletests(table["p_value"].fillna(1.0), method=_METHODS[method][0])[1]
    table["p_adjusted"] = np.where(table["p_value"].isna(), np.nan, adjusted)
    alerts = [f"{name}: " * bool(name) + alert for name, result in named for alert in getattr(result, "_alerts", ())]
    return AdjustedTests(table, method, alerts)


def _tests(result: Any, term: Any, contrast: str | None) -> Iterator[tuple[str, float]]:
    if isinstance(result, Regression | ArmComparison):
        effects = result._effects(term if isinstance(result, Regression) else contrast)
        yield from zip(effects.terms, p_values(z_values(effects.estimate, effects.std_error), effects.df), strict=True)
    elif isinstance(result, MarginTest):
        yield from result.p_values.items()
    elif isinstance(result, ChiSquareTest):
        yield result._title, result.p_value
    elif isinstance(result, Real) and not (float(result) < 0 or float(result) > 1):
        yield "", float(result)
    else:
        given = repr(result) if isinstance(result, Real | str) else f"a {type(result).__name__}"
        raise RecurrentError(f"adjust_p takes regressions, comparisons of arms, tests and p-values, not {given}.")
