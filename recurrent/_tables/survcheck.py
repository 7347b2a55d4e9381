"""`survcheck` and its result."""

from typing import Any

import pandas as pd

from recurrent._core.presentation.summary import Summary
from recurrent._core.presentation.tables import format_count, labelled
from recurrent._core.results.base import Result

from .history_check import HistoryCheck, check_histories

_SHOWN_PROBLEMS = 10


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
            labelled(self.transitions, "Transitions"),
            labelled(self.events, "Subjects, by the number of times they entered a state"),
            labelled(found, "Problems"),
            labelled(first.set_axis(first.index.to_flat_index().rename("row")), "The first rows at fault"),
        ]
        notes = [] if len(found) else ["No overlaps, gaps, reversed rows or empty rows."]
        facts = [("Formula", self.formula), ("Data", used), ("Dropped", dropped)]
        return Summary("Check of subjects' histories", facts, tables, notes, self.tidy())


def survcheck(formula: str, data: Any, *, id: Any = None, censored: Any = None, subset: Any = None) -> HistoryReport:
    """Count the transitions in subjects' histories and find overlaps and gaps, as R's `survcheck`.

    Faulty rows are reported, not refused.

    Parameters
    ----------
    formula
        Such as "Surv(start, stop, status) ~ 1".
    data
        A pandas, polars or Arrow table.
    id
        The subject's column; by default the formula's `cluster()`.
    censored
        The status of a row without an event. By default 0, a categorical's first level, or 1 in a 1/2 status.
    subset
        A condition such as "age > 50", or booleans.
    """
    return HistoryReport(formula, check_histories(formula, data, id=id, censored=censored, subset=subset))
