"""A table with a test for each term."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from recurrent.formulas import RecurrentError

from ..inference.normal import ChiSquare, FRatio
from ..presentation import plots
from ..presentation.summary import Facts, Summary
from ..presentation.tables import Table, format_p
from .base import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def tabulate_tests(tests: Mapping[str, ChiSquare | FRatio | None]) -> pd.DataFrame:
    """A row for each test: `statistic`, `df`, `df_denom` if any is an F test, and `p_value`."""
    rows = [{} if test is None else test._asdict() | {"p_value": test.p_value} for test in tests.values()]
    denominator = ["df_denom"] * any("df_denom" in row for row in rows)
    return pd.DataFrame(rows, list(tests), ["statistic", "df", *denominator, "p_value"])


class TermTests(Result):
    """A table of tests.

    Attributes
    ----------
    table : DataFrame
        A row for each test, with `statistic` (chi-square), `df` and `p_value`. With `df_denom`, the statistic is F.
    """

    _statistic = "chi-square"

    def __init__(self, title: str, table: pd.DataFrame, facts: Facts, notes: list[str]) -> None:
        self.table, self._title, self._facts, self._notes = table, title, facts, notes

    def tidy(self) -> pd.DataFrame:
        """`table`, with its index as the column `term`."""
        return self.table.rename_axis("term").reset_index()

    def summary(self) -> Summary:
        """The tests, and what they assume."""
        shown = {"term": "", "statistic": self._statistic, "p_value": "p", "loglik": "log-likelihood"}
        if "df_denom" in self.table:
            shown |= {"statistic": "F", "df_denom": "df (denominator)"}
        table = Table(self.tidy().rename(columns=shown), missing="")
        return Summary(self._title, self._facts, [table], self._notes, self.tidy())

    def _panels(self, terms: Any, ax: Any) -> "list[tuple[int, Axes]]":
        """The axes of each chosen row, headed by its name and p-value."""
        names = list(self.table.index[:-1])
        asked = names if terms is None else list(terms) if isinstance(terms, list | tuple) else [terms]
        if not asked or any(term not in names for term in asked):
            raise RecurrentError(f"terms= takes one or more of {names}, not {terms!r}.")
        pairs = list(zip(map(names.index, asked), plots.panels(ax, len(asked)), strict=True))
        for j, panel in pairs:
            p = format_p(self.table["p_value"].iloc[j])
            plots.heading(panel, f"{names[j]} (p {'< ' + p[1:] if p[0] == '<' else '= ' + p})")
        return pairs
