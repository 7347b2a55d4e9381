"""The other columns, which `counting_process` carries from its tables to the rows."""

from typing import Any

import numpy as np
import pandas as pd

from recurrent._core.arrays import Ints
from recurrent.formulas import RecurrentError, as_meant, warn

from .columns import take_rows, trimmed

_FEWEST_SUBJECTS = 4  # among fewer, two columns agree by chance
_MANY_EXPECTED = 8  # subjects without events, of whom a whole table would show some
_GLANCE = 200


def carried(table: pd.DataFrame, made: tuple[str, ...], used: list[Any], may_go: list[Any]) -> pd.DataFrame:
    """All columns but those `used`. Those that `may_go` give way to a column of the same name that is `made`."""
    gone = [name for name in used if isinstance(name, str)]
    gone += [name for name in may_go if isinstance(name, str) and name in made]
    kept = table.drop(columns=gone, errors="ignore").reset_index(drop=True)
    if clashes := [name for name in made if name in kept]:
        raise RecurrentError(f"The result has its own column {clashes[0]!r}. Rename or drop yours first.")
    return kept


def join_columns(of_subject: pd.DataFrame, of_event: pd.DataFrame, subject: Ints) -> pd.DataFrame:
    """The columns of a record for each event, whose subjects are `subject`, and then of one for each subject.

    An event's columns are missing on the rows that no event ends, so a model with the arm among them would lose all
    censored time. Such a column is completed from its twin among the subjects' columns, if it has one.
    """
    owner = np.r_[subject, np.arange(len(of_subject))]
    of_event = of_event.drop(columns=of_subject.columns, errors="ignore")
    joined = of_event.reindex(range(len(owner)))
    seen, first, which = np.unique(subject, return_index=True, return_inverse=True)
    for at in range(of_event.shape[1] if len(seen) >= _FEWEST_SUBJECTS else 0):
        values = of_event.iloc[:, at]
        twin = _find_twin(values.iloc[first], of_subject, seen) if _is_of_subjects(values, first[which]) else None
        if twin is not None:
            joined.isetitem(at, twin.array.take(owner))
    return pd.concat([take_rows(of_subject, owner), joined], axis=1)


def _is_of_subjects(values: pd.Series, first_of_subject: Ints) -> bool:
    """Whether a column is complete, and differs between subjects but never within one."""
    try:
        codes, distinct = pd.factorize(values)
    except (TypeError, NotImplementedError):  # lists and the like
        return False
    return bool(len(distinct) > 1 and codes.min() >= 0 and (codes == codes[first_of_subject]).all())


def _find_twin(values: pd.Series, of_subject: pd.DataFrame, seen: Ints) -> pd.Series | None:
    """The subjects' column that has these values for the subjects `seen`, unless two such disagree on the others."""
    twins = [
        other
        for _, other in of_subject.items()
        if _agree(other.iloc[seen[:_GLANCE]], values.iloc[:_GLANCE]) and _agree(other.iloc[seen], values)
    ]
    return twins[0] if twins and all(_agree(twins[0], other) for other in twins[1:]) else None


def _agree(one: pd.Series, other: pd.Series) -> bool:
    try:
        return bool(trimmed(as_meant(one)).tolist() == trimmed(as_meant(other)).tolist())
    except (TypeError, ValueError, NotImplementedError):  # missing values, lists and the like
        return False


def flag_lost_subjects(subject: Ints, size: int) -> None:
    """Warn if the subjects without events seem to be gone. Mixed Poisson counts have n0 >= n1^2 / (2 n2) (Chao)."""
    none, one, two = np.bincount(np.bincount(subject, minlength=size), minlength=3)[:3]
    if not none and two and one * (one - 1) / (2 * (two + 1)) >= _MANY_EXPECTED:
        warn(
            f"Every one of the {size} subjects has an event, though {one} have only one. If subjects was made from "
            "the events, those without any are lost and rates are overstated. Give subjects= the table of everyone."
        )
