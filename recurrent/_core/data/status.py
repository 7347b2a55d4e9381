"""What the status column means: events, deaths and censorings."""

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd

from recurrent.formulas import RecurrentError, name_rows, warn

from ..arrays import Bools, Floats, Ints

_MOST_CODES = 30

Code = Hashable
CodeList = Code | Iterable[Code]
EventCodes = CodeList | Mapping[Code, float]


class UndeclaredStatusError(RecurrentError):
    """The status holds a code that has no meaning in this call."""


@dataclass(frozen=True)
class Codes:
    """The declared codes. A code among both `event` (with its weight) and `terminal` makes a composite endpoint."""

    event: dict[Code, float]
    terminal: tuple[Code, ...]
    censored: tuple[Code, ...]

    @classmethod
    def declare(cls, event: EventCodes, terminal: CodeList | None, censored: CodeList) -> "Codes":
        weights = dict(event) if isinstance(event, Mapping) else dict.fromkeys(listed_codes(event, "event"), 1.0)
        if not weights or not all(isinstance(w, Real) and 0 <= float(w) < 1e100 for w in weights.values()):
            raise RecurrentError(f"event= takes a code, a list, or {{code: weight}} with weights >= 0, not {event!r}.")
        codes = cls(weights, listed_codes(terminal, "terminal"), listed_codes(censored, "censored"))
        if both := [code for code in codes.censored if code in weights or code in codes.terminal]:
            raise RecurrentError(
                f"The code {both[0]!r} is declared as censored and also as an event or terminal. "
                "Give the code of censoring with censored=."
            )
        return codes

    @property
    def is_default(self) -> bool:
        return self == Codes({1: 1.0}, (), (0,))

    def describe(self) -> str:
        events = ", ".join(f"{_shown(code)}" + ("" if w == 1 else f" (weight {w:g})") for code, w in self.event.items())
        terminal = ", ".join(map(_shown, self.terminal)) or "none"
        return f"event: {events}; terminal: {terminal}; censored: {', '.join(map(_shown, self.censored))}"


def _shown(code: Code) -> str:
    """Text is quoted where it could pass for a number, or for nothing."""
    return repr(code) if isinstance(code, str) and not code[:1].isalpha() else str(code)


def listed_codes(codes: CodeList | None, argument: str) -> tuple[Code, ...]:
    if codes is None:
        return ()
    listed = tuple(codes) if isinstance(codes, Iterable) and not isinstance(codes, str) else (codes,)
    if not all(np.isscalar(code) for code in listed):
        raise RecurrentError(f"{argument}= takes a status code or a list of codes, not {codes!r}.")
    return listed


def number_codes(status: pd.Series) -> tuple[Ints, dict[Code, int]]:
    """A number for each row's code, and each code's number."""
    values = status.to_numpy()
    if values.dtype.kind in "iub" and values.min() >= 0 and values.max() <= 16:
        position = values.astype(np.int64, copy=False)  # small integers number themselves
        return position, {int(code): int(code) for code in np.flatnonzero(np.bincount(position))}
    position, levels = pd.factorize(status)
    return position, {code: at for at, code in enumerate(levels.tolist())}


def names_censoring(name: str) -> bool:
    """Whether a column is named as those are that hold 0 for the event. R's `cens` and `censor` go either way."""
    return re.fullmatch(r"(\w*_)?(\w*cnsr\d*|censored)(_\w*)?", name, re.IGNORECASE) is not None


def read_status(status: pd.Series, rows: Ints | slice, name: str, codes: Codes | None) -> tuple[Floats, Bools, bool]:
    """For some rows without missing values: the weighted event, death, and whether R's 1/2 coding was read.

    As in R the whole column decides the coding, so that a subset of censored rows does not turn into events. `codes`
    is None for an estimator that does not know of death.
    """
    position, found = number_codes(status)
    one_two = (codes is None or codes.is_default) and 2 in found and set(found) <= {1, 2}
    meaning = Codes({2: 1.0}, (), (1,)) if one_two else codes or Codes({1: 1.0}, (), (0,))
    if one_two and isinstance(status.dtype, pd.CategoricalDtype) and status.cat.categories[0] != 1:
        warn(
            f"The factor '{name}' holds only 1 and 2, which are read as censored and the event. If they are two causes "
            "and nobody is censored, use cuminc or fine_gray."
        )
    position = position[rows]
    declared = (*meaning.event, *meaning.terminal, *meaning.censored)
    undeclared = {at: code for code, at in found.items() if code not in declared}
    if undeclared and (faulty := np.isin(position, list(undeclared))).any():
        unknown, where = [undeclared[at] for at in np.unique(position[faulty])], name_rows(status.index[rows], faulty)
        shown = ", ".join(map(repr, unknown[:6]))
        raise UndeclaredStatusError(f"The status '{name}' holds {shown} ({where}), {_remedy(name, unknown, codes)}")
    if meaning.terminal and not any(code in found for code in meaning.terminal):
        warn(
            f"The status '{name}' never holds the terminal code {meaning.terminal[0]!r}, so nobody counts as dead. "
            "If there are deaths, give Surv() the column that marks them."
        )
    weight, fatal = np.zeros(max(found.values()) + 1), np.zeros(max(found.values()) + 1, dtype=bool)
    for code, at in found.items():
        weight[at], fatal[at] = meaning.event.get(code, 0.0), code in meaning.terminal
    return weight[position], fatal[position] if fatal.any() else np.zeros(len(position), dtype=bool), one_two


def _remedy(name: str, unknown: Sequence[Code], codes: Codes | None) -> str:
    """Which code is the event is for the user to say: a guess that is wrong inverts the analysis."""
    text = isinstance(unknown[0], str)
    code = '"<label>"' if text else "<code>"
    if len(unknown) > _MOST_CODES and not text:
        return "and many other values. If that is the time, the order is Surv(time, status)."
    if names_censoring(name) and not text:
        return f"which look like ADaM's reasons for censoring. Write Surv(..., {name} == 0), or Surv_CNSR()."
    if codes is None:
        return (
            f"but must be 0/1, 1/2 or boolean{', not text' if text else ''}. Say which code is the event, as in "
            f"Surv(..., {name} == {code}). For a code that means death, see ghosh_lin and "
            "mcf." + ("" if text else " If it is a count, give each event a row of its own, as counting_process does.")
        )
    return f"which is not declared ({codes.describe()}). Say what each code means with event=, terminal= and censored=."
