"""The results of `survdiff` and `survcheck`."""

import numpy as np
import pandas as pd

from .._data.arrays import Ints, ratio
from .._data.builders import HistoryCheck
from .._estimators.log_rank import LogRank
from .._inference.normal import quadratic_form
from .._presentation.summary import Facts, Summary
from .._presentation.tables import Table, format_count
from ..formulas import RecurrentError
from .base import ChiSquareTest, Result

_SHOWN_PROBLEMS = 10


class LogRankTest(ChiSquareTest):
    """A test that survival curves are equal.

    Attributes
    ----------
    statistic : float
        On the chi-square scale.
    df : int
    p_value : float
    table : DataFrame
        For each group, `n` (rows), the weighted events `observed` and `expected`, `(O-E)^2/E` and `(O-E)^2/V`.
    covariance : DataFrame
        Of observed less expected.
    """

    def __init__(self, title: str, sums: LogRank, labels: pd.Index, sizes: Ints, facts: Facts) -> None:
        excess = sums.observed - sums.expected
        test = quadratic_form(excess, sums.covariance)
        if not test.df:
            raise RecurrentError("The curves cannot be tested: no event falls while two groups are at risk.")
        super().__init__(title, test, facts)
        columns = {"n": sizes, "observed": sums.observed, "expected": sums.expected}
        columns["(O-E)^2/E"] = ratio(excess**2, sums.expected)
        columns["(O-E)^2/V"] = ratio(excess**2, np.diag(sums.covariance))
        self.table, self.covariance = pd.DataFrame(columns, labels), pd.DataFrame(sums.covariance, labels, labels)

    def summary(self) -> Summary:
        """The groups' observed and expected events, and the test."""
        test = Table(self.tidy().set_axis(["chi-square", "df", "p"], axis=1))
        return Summary(self._title, self._facts, [_labelled(self.table), test], self._warnings(), self.tidy())


def _labelled(frame: pd.DataFrame, caption: str = "") -> Table:
    """A table that shows its index, as text."""
    shown = frame.reset_index(drop=True)
    shown.insert(0, frame.index.name or "", list(map(str, frame.index)), allow_duplicates=True)
    return Table(shown, caption)


class HistoryReport(Result):
    """What happens in subjects' histories, and what is wrong with them.

    Attributes
    ----------
    transitions : DataFrame
        Moves from each state (rows; "(s0)" before any event) to each state, or to "(censored)".
    events : DataFrame
        For each state and for "(any)", the number of subjects who entered it 0, 1, 2, ... times.
    flags : DataFrame
        The number of `rows` and `subjects` with each problem: "overlap", "gap", "reversed" and "empty".
    problems : DataFrame
        The `id` and `problem` of each row at fault, under the row's own index label.
    counts : Series
        The numbers of `subjects`, `rows` and `transitions` checked, and of rows `dropped` for missing values.
    """

    def __init__(self, formula: str, check: HistoryCheck) -> None:
        self.formula, self.transitions, self.events = formula, check.transitions, check.events
        self.flags, self.problems, self.counts = check.flags, check.problems, check.counts

    def tidy(self) -> pd.DataFrame:
        """`problem`, and the number of `rows` and `subjects` that have it."""
        return self.flags.reset_index()

    def summary(self) -> Summary:
        """The counts, the transitions, and the first rows at fault."""
        counts, found = self.counts, self.flags[self.flags["rows"] > 0]
        used = ", ".join(format_count(counts[f"{noun}s"], noun) for noun in ("subject", "row", "transition"))
        dropped = f"{format_count(counts['dropped'], 'row')} (missing values)" if counts["dropped"] else "no rows"
        first = self.problems.head(_SHOWN_PROBLEMS).astype(str)
        tables = [
            _labelled(self.transitions, "Transitions"),
            _labelled(self.events, "Subjects, by the number of times they entered a state"),
            _labelled(found, "Problems"),
            _labelled(first.set_axis(first.index.to_flat_index().rename("row")), "The first rows at fault"),
        ]
        notes = [] if len(found) else ["No overlaps, gaps, reversed rows or empty rows."]
        facts = [("Formula", self.formula), ("Data", used), ("Dropped", dropped)]
        return Summary("Check of subjects' histories", facts, tables, notes, self.tidy())
