"""reda's Recur(): a row for each event or end of follow-up, with the subject and the terminal event beside it."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import RecurrentError
from ..language.columns import Floats, as_number
from ..language.grammar import Node, match_arguments
from ..language.interpreter import Scope
from ..language.levels import Factor
from ..language.vectors import Misuse, floats


class Episodes(NamedTuple):
    """Each row's interval, event and (1, 0 or NaN) terminal event. A start is None if every row is a subject's only."""

    start: Floats | None
    stop: Floats
    event: pd.Series
    terminal: Floats | None
    subject: Factor | None


def recur_parts(node: Node) -> dict[str, Node]:
    """The arguments by name, with a time of `a %to% b` as "start" and "time"."""
    names = match_arguments(node, ("time", "id", "event", "terminal", "origin", "check"))
    parts = dict(zip(names, node.args, strict=True))
    if "time" not in parts:
        raise RecurrentError(f"`{node.label}` has no time. Write Recur(time, id, event).")
    time = parts["time"]
    while time.kind == "group":
        time = time.args[0]
    if len(time.args) == 2 and (time.joins("%to%") or time.joins("%2%") or time.calls("list")):
        parts["start"], parts["time"] = time.args
        if "origin" in parts:
            raise RecurrentError(f"In `{node.label}`: the rows have their starts, so origin has no meaning. Remove it.")
    return parts


def read_origin(scope: Scope, node: Node) -> Floats:
    def check(value: Any) -> Floats:
        if floats(value).size not in (1, len(scope.index)) or np.isinf(value.data).any():
            raise Misuse("the origin must be one finite number, or one for each row")
        return floats(value)

    origin: Floats = scope.option(node, check)
    return origin


def read_episodes(scope: Scope, parts: dict[str, Node]) -> Episodes:
    """Without starts, each row begins where the subject's previous one ends, and the first at the origin."""
    numbers = {
        name: as_number(scope.series(parts[name]), parts[name].label)
        for name in ("start", "time", "event", "terminal")
        if name in parts
    }
    stop, n = numbers["time"], len(scope.index)
    subject = scope.factor(parts["id"]) if "id" in parts else None
    owner = np.arange(n) if subject is None else subject.codes
    event, terminal = numbers.get("event"), numbers.get("terminal")

    # At one time, events come first and the end of follow-up last. A row without a time stands alone.
    owner = np.where(np.isnan(stop), -1, owner)
    ties = [np.zeros(n) if event is None else event <= 0, np.zeros(n) if terminal is None else terminal > 0]
    order = np.lexsort((*ties, stop, owner))
    first, last, previous = np.ones(n, bool), np.ones(n, bool), np.zeros(n)
    first[order[1:]] = last[order[:-1]] = np.diff(owner[order]) != 0
    previous[order[1:]] = stop[order[:-1]]

    start = numbers.get("start")
    if start is None and (subject is not None or "origin" in parts):
        origin = read_origin(scope, parts["origin"]) if "origin" in parts else 0.0
        start = np.where(first | (owner < 0), origin, previous)
    if terminal is not None:
        is_constant = not any(map(scope.is_column, parts["terminal"].walk())) and (terminal == terminal[:1]).all()
        terminal = np.where(np.isnan(terminal), np.nan, (terminal > 0) & (last | (not is_constant)))
    status = (~last).astype(np.float64) if event is None else np.maximum(event, 0)
    whole = bool((status % 1 == 0).all())
    return Episodes(
        start, stop, pd.Series(status.astype(np.int64) if whole else status, scope.index), terminal, subject
    )
