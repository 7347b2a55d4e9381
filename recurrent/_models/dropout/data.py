"""Who left early, how much of their time is missing, and what is assumed of it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from recurrent._core.arrays import Bools, Floats, Ints
from recurrent._core.data.arguments import as_column, check_choice, read_numbers, read_times
from recurrent._core.data.cohorts import Arms
from recurrent._core.data.events import EventData
from recurrent._core.data.reading import response_of
from recurrent.formulas import Frame, RecurrentError, as_number, evaluate_expression, name_rows, warn

# Each assumption's name in words, and what it says of a subject who leaves.
ASSUMPTIONS = {
    "mar": ("missing at random", "they go on at their own arm's rate"),
    "jump_to_reference": ("jump to reference", "they have their own arm's rate until they leave, and then {}'s"),
    "copy_reference": ("copy reference", "they have {}'s rate both before and after they leave"),
    "none": ("not imputed", "their follow-up stays as observed"),
}
MAR, JUMP, COPY, NONE = range(len(ASSUMPTIONS))
_ROUNDING = 1e-6  # of the planned time; a shorter shortfall is none


@dataclass(frozen=True, eq=False)
class Subjects:
    """Each subject's `counts` in the time `at_risk`, and the time `left` from leaving to the planned end.

    `left` is 0 for those who stayed and for the dead. `assumption` is a place in `ASSUMPTIONS`.
    """

    counts: Floats
    at_risk: Floats
    left: Floats
    died: Bools
    beyond: Bools
    assumption: Ints

    @property
    def missing(self) -> Floats:
        """The time to impute."""
        return np.where(self.assumption == NONE, 0.0, self.left)


def _last_known(values: pd.Series, rows: EventData) -> pd.Series:
    """Each subject's last value that is not missing, if there is one."""
    known = values.notna().to_numpy()[rows.position]
    latest = np.maximum.reduceat(np.where(known, np.arange(len(rows)), rows.first[rows.subject]), rows.first)
    return values.iloc[rows.position[latest]]


def _name_subjects(rows: EventData, which: Bools) -> str:
    return name_rows(rows.subject_labels, which, "row" if rows.units.name == "row" else "subject")


def read_deaths(terminal: Any, table: pd.DataFrame, rows: EventData) -> Bools:
    """For a count, whose `terminal=` is a column or a condition."""
    if terminal is None:
        return np.zeros(rows.n_subjects, dtype=bool)
    remedy = "terminal= takes a column that is 1 or True for the dead, or a condition such as 'reason == \"death\"'."
    if not isinstance(terminal, str) and np.size(terminal) != len(table):
        raise RecurrentError(f"A count has no status codes, so {remedy}")
    is_condition = isinstance(terminal, str) and terminal not in table.columns
    values = evaluate_expression(terminal, table) if is_condition else as_column(terminal, table, "terminal")
    values = values.iloc[rows.position]
    if (faulty := (values.notna() & ~values.isin([True, False])).to_numpy()).any():
        raise RecurrentError(f"{remedy} It is {values[faulty].tolist()[0]!r} in {rows.name_rows(faulty)}.")
    return np.asarray(np.logical_or.reduceat(values.isin([True]).to_numpy(), rows.first))


def read_planned(planned: Any, table: pd.DataFrame, rows: EventData, died: Bools) -> Floats:
    if not isinstance(planned, str) and np.ndim(planned) == 0:
        time = float(read_times(planned, "planned=")[0])
        if not 0 < time < np.inf:
            raise RecurrentError(f"planned= takes a positive time, or a column of them, not {planned!r}.")
        return np.full(rows.n_subjects, time)
    name = f"The planned time '{planned}'" if isinstance(planned, str) else "The planned time"
    values = as_number(as_column(planned, table, "planned"), planned if isinstance(planned, str) else "planned")
    times = _last_known(pd.Series(values), rows).to_numpy(float)
    by_row = np.where(np.isnan(values[rows.position]), times[rows.subject], values[rows.position])
    if (faulty := ~((times > 0) & (times < np.inf)) & ~died).any():
        raise RecurrentError(
            f"{name} is missing or not positive for {_name_subjects(rows, faulty)}. Give everyone who did not die the "
            "time at which their follow-up was to end."
        )
    rows.per_subject(np.nan_to_num(by_row), name, "Give each subject one time at which follow-up was to end.")
    return np.asarray(times)


def read_assumptions(assumption: Any, reason: Any, table: pd.DataFrame, rows: EventData, needed: Bools) -> Ints:
    """Each subject's place in `ASSUMPTIONS`. Only those who left early are `needed` to have one."""
    names = list(ASSUMPTIONS)
    if isinstance(assumption, Mapping) != (reason is not None):
        raise RecurrentError(
            "An assumption for each reason for leaving needs both a dict and its column, as in "
            "assumption={'adverse event': 'jump_to_reference', 'moved': 'mar'}, reason='why'."
        )
    if isinstance(assumption, Mapping):
        for value in assumption.values():
            check_choice(value, "Each value of assumption", names)
        source, argument, meaning = reason, "reason", dict(assumption)
    elif np.ndim(assumption) == 0 and (assumption in names or assumption not in table.columns):
        check_choice(assumption, "assumption", names)
        return np.full(rows.n_subjects, names.index(assumption))
    else:
        source, argument, meaning = assumption, "assumption", {name: name for name in names}
    codes, levels = pd.factorize(_last_known(as_column(source, table, argument), rows))
    # The last place is for a missing value, which the key None stands for.
    chosen = [meaning.get(level) for level in [*levels.tolist(), None]]
    places = np.array([-1 if name is None else names.index(name) for name in chosen])[codes]
    if (faulty := needed & (places < 0)).any():
        code, what = codes[faulty][0], f"The {argument} '{source}'" if isinstance(source, str) else f"The {argument}"
        found, key = ("is missing", None) if code < 0 else (f"is {levels.tolist()[code]!r}", levels.tolist()[code])
        remedy = f"Add the key {key!r} to assumption=." if reason is not None else f"Give each one of {names}."
        raise RecurrentError(
            f"{what} {found} for {_name_subjects(rows, faulty & (codes == code))}, who left early. {remedy}"
        )
    return np.asarray(np.maximum(places, MAR))


def read_subjects(
    frame: Frame, table: pd.DataFrame, rows: EventData, died: Bools, planned: Floats, assumption: Any, reason: Any
) -> Subjects:
    """A count's follow-up ends at its exposure. Rows' ends at the last stop, and gaps before it are not imputed."""
    if response_of(frame).is_count:
        assert frame.offset is not None
        end = at_risk = np.add.reduceat(np.exp(frame.offset[rows.position]), rows.first)
    else:
        end, at_risk = rows.stop_time[rows.last], np.add.reduceat(rows.stop_time - rows.start_time, rows.first)
    early, beyond = (end < planned * (1 - _ROUNDING)) & ~died, end > planned * (1 + _ROUNDING)
    chosen = read_assumptions(assumption, reason, table, rows, early)
    counts = np.add.reduceat(rows.events, rows.first)
    subjects = Subjects(counts, at_risk, np.where(early, planned - end, 0.0), died, beyond, chosen)
    unit = "the exposure in the offset" if response_of(frame).is_count else f"'{response_of(frame).stop_name}'"
    remedy = f"Check that planned= is in the unit of {unit}, which runs to {end.max():g}."
    if not early.any():
        warn(f"Nobody left alive before the planned time, so nothing is imputed. {remedy}")
    elif (end < 0.9 * planned)[~died].all():
        warn(f"Nobody came near the planned time, so events are imputed for everyone alive. {remedy}")
    return subjects


def find_arm(arms: Arms, label: Any, argument: str) -> int:
    """An arm's number, from its label or that label's text."""
    labels = arms.labels.tolist()
    found = [k for k, own in enumerate(labels) if np.ndim(label) == 0 and (own == label or str(own) == str(label))]
    if not found:
        raise RecurrentError(f"{argument} names the arm {label!r}, but those of '{arms.name}' are {labels}.")
    return found[0]


def by_arm(arms: Arms, delta: Any, example: str) -> dict[int, Any]:
    """The values of `delta=`, by the arms' numbers."""
    if not isinstance(delta, Mapping):
        raise RecurrentError(f"delta= takes a dict by arm, such as {{{arms.labels.tolist()[-1]!r}: {example}}}.")
    found = {find_arm(arms, label, "delta="): value for label, value in delta.items()}
    if len(found) < len(delta):
        raise RecurrentError(f"delta= names an arm twice, in {list(delta)}.")
    return found


def read_grid(arms: Arms, reference: int, delta: Any, arm: Any) -> tuple[int, dict[int, Floats]]:
    """The arm that a tipping point compares with the reference, and the rising deltas given for either."""
    given = {} if delta is None else by_arm(arms, delta, "[1, 2, 3]")
    named = (set(given) - {reference}) | (set() if arm is None else {find_arm(arms, arm, "arm=")})
    candidates = named or set(range(len(arms))) - {reference}
    if len(candidates) > 1 or reference in candidates:
        others = arms.labels.delete(reference).tolist()
        raise RecurrentError(
            f"A tipping point compares one arm with the reference, {arms.describe(reference)}. Choose one of {others} "
            "with arm=, and give delta= for those two alone."
        )
    return candidates.pop(), {k: np.unique(read_numbers(values, "Each arm's delta")) for k, values in given.items()}
