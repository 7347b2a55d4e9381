"""What a status of several causes means, and the rows of subjects who fail at most once."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from recurrent._core.arrays import Ints, totals
from recurrent._core.calls.follow_up import EstimatedWeights
from recurrent._core.data.arguments import read_subset
from recurrent._core.data.cohorts import Arms
from recurrent._core.data.events import EventData
from recurrent._core.data.reading import Needs, read_events, read_subject, response_of
from recurrent._core.data.status import Code, CodeList, Codes, listed_codes
from recurrent._core.data.times import count_through
from recurrent.formulas import Frame, RecurrentError, name_rows, warn

_MOST_CAUSES = 30
_SAYS_CENSORED = re.compile(r"0|.*(cens|alive|event.?free|no.?event).*", re.IGNORECASE)


def _joined(codes: tuple[Code, ...]) -> str:
    return ", ".join(map(str, codes)) or "none"


@dataclass(frozen=True)
class Causes:
    """The codes of the status `name`: those of a failure, and those of a row that ends in none."""

    name: str
    failures: tuple[Code, ...]
    censored: tuple[Code, ...]

    @classmethod
    def read(cls, frame: Frame, censored: CodeList | None) -> "Causes":
        """Every code that is not censoring is a cause. By default censoring is a factor's first level, or else 0."""
        status, name = response_of(frame).status, response_of(frame).status_name
        if response_of(frame).terminal is not None:
            raise RecurrentError("Competing risks take one status with a code for each cause: Surv(time, status).")
        is_factor = isinstance(status.dtype, pd.CategoricalDtype)
        levels = status.cat.categories if is_factor else pd.Index(status.dropna().unique())
        if not is_factor and len(levels) > _MOST_CAUSES:
            raise RecurrentError(
                f"The status '{name}' has {len(levels):,} values, above the limit of {_MOST_CAUSES} causes. If that is "
                "the time, the order is Surv(time, status)."
            )
        found = [int(code) if isinstance(code, float) and code.is_integer() else code for code in levels.tolist()]
        found = found if is_factor else sorted(found, key=lambda code: (isinstance(code, str), code))
        given = _usual_censoring(name, found, is_factor) if censored is None else listed_codes(censored, "censored")
        if given and not set(given) & set(found) and any(isinstance(code, str) for code in (*given, *found)):
            raise RecurrentError(
                f"The status '{name}' never holds censored={given[0]!r}. Choose among {found}, or give censored=[] if "
                "nobody is censored."
            )
        return cls(name, tuple(code for code in found if code not in given and str(code).strip()), given)

    def chosen(self, event: CodeList) -> tuple[Code, ...]:
        """The causes of interest."""
        if isinstance(event, dict) or not (codes := listed_codes(event, "event")):
            raise RecurrentError(f"event= takes the code of a cause, or a list of codes to pool, not {event!r}.")
        for code in codes:
            if code in self.censored:
                raise RecurrentError(
                    f"event={code!r} is the code of censoring in '{self.name}'. Give the right one with censored=."
                )
            if code not in self.failures:
                raise RecurrentError(
                    f"The status '{self.name}' never holds event={code!r}. Its causes are {list(self.failures)}."
                )
        return codes

    def describe(self, event: tuple[Code, ...]) -> str:
        others = tuple(code for code in self.failures if code not in event)
        return f"event: {_joined(event)}; competing: {_joined(others)}; censored: {_joined(self.censored)}"

    def label(self, event: tuple[Code, ...]) -> str:
        text = " or ".join(map(str, event))
        return text if all(str(code)[:1].isalpha() and isinstance(code, str) for code in event) else f"cause {text}"


def _usual_censoring(name: str, found: list[Code], is_factor: bool) -> tuple[Code, ...]:
    if is_factor and found:
        likely = [code for code in found if _SAYS_CENSORED.fullmatch(str(code))]
        if likely and found[0] not in likely:
            warn(
                f"As in R, the first level of '{name}', {found[0]!r}, is taken as censoring, and {likely[0]!r} as a "
                "cause. If that is wrong, put the level of censoring first."
            )
        return (found[0],)
    if any(isinstance(code, str) for code in found):
        raise RecurrentError(f"The status '{name}' is text. Say which of {found} means censored, with censored=.")
    if 0 not in found:
        warn(
            f"The status '{name}' is never 0, so nobody counts as censored and each of {found} is a cause. Give the "
            "code of censoring with censored=, or censored=[] if there is none."
        )
    return (0,)


def read_failures(
    frame: Frame,
    table: pd.DataFrame,
    needs: Needs,
    causes: Causes,
    *,
    id: Any,
    weights: Any,
    subset: Any,
    **options: Any,
) -> tuple[EventData, Ints]:
    """The rows, with a failure of any cause as both event and death; and each row's cause, from 1, or 0 for none."""
    if isinstance(weights, EstimatedWeights):
        raise RecurrentError(
            f"{needs.name} takes one weight for each subject. For those of ipw, use mcf with every cause in terminal=."
        )
    if not causes.failures:
        raise RecurrentError(f"There are no events: the status '{causes.name}' marks only censoring.")
    if response_of(frame).start is not None:
        _refuse_further_states(frame, table, needs, causes, id, subset)
    elif id is None and frame.cluster is not None:
        id = np.arange(len(table))  # a subject has one row, so the cluster may hold several
    # An event's weight carries its cause through the reading. It is at most 1, or the guards would see a recurrence.
    n = len(causes.failures)
    codes = Codes({code: k / n for k, code in enumerate(causes.failures, 1)}, causes.failures, causes.censored)
    rows = read_events(frame, table, needs, id=id, weights=weights, subset=subset, codes=codes, **options)
    return with_event(rows, rows.died), np.rint(rows.events * n).astype(np.int64)


def _refuse_further_states(
    frame: Frame, table: pd.DataFrame, needs: Needs, causes: Causes, id: Any, subset: Any
) -> None:
    response, subject = response_of(frame), read_subject(frame, table, needs, id)
    assert subject is not None
    used = (subject.codes >= 0) & (True if subset is None else read_subset(subset, table))
    failed, first = used & response.status.isin(causes.failures).to_numpy(), np.full(len(subject.levels) + 1, np.inf)
    np.fmin.at(first, subject.codes[failed], response.stop[failed])
    if (after := used & (response.stop > first[subject.codes])).any():
        raise RecurrentError(
            f"Follow-up goes on after an event of '{causes.name}' ({name_rows(table.index, after)}), and general "
            "multi-state models are not supported. For the competing risks of the first event, keep each subject's "
            "rows up to it. Or fit each transition with coxph; for events that recur, see mcf and ghosh_lin."
        )


def with_event(rows: EventData, is_event: Any) -> EventData:
    """The rows with these failures as the events. `died` goes on marking every failure, but none is called a death."""
    census = replace(rows.census, events=float(np.count_nonzero(is_event)), deaths=0)
    return replace(rows, events=is_event.astype(float), census=census)


def of_causes(rows: EventData, cause: Ints, causes: Causes, event: tuple[Code, ...]) -> EventData:
    """The rows with the causes of interest as the events."""
    is_event = np.array([False, *(code in event for code in causes.failures)])[cause]
    if not (is_event if rows.weight is None else is_event * rows.weight).any():
        weighted = " with a positive weight" * bool(is_event.any())
        raise RecurrentError(f"The rows used hold no event{weighted} ({causes.describe(event)}).")
    return with_event(rows, is_event)


class CompetingArms(Arms):
    """Arms whose other failures are counted as competing events."""

    def counts(self, through: float = np.inf) -> pd.DataFrame:
        data = self.data
        competing = data.died & (data.events == 0) & (data.stop < count_through(data.times, through))
        counts = totals(self.of_subject, competing[data.last], len(self)).astype(np.int64)
        return super().counts(through).drop(columns="deaths").assign(competing=counts)
