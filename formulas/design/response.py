"""The left-hand side of a formula: Surv(), ADaM's Surv_CNSR(), or a count."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..errors import RecurrentError, name_rows, warn
from ..language.columns import Floats, as_number, content
from ..language.grammar import Node, match_arguments
from ..language.interpreter import Scope
from ..language.levels import encode
from ..language.vectors import Misuse, floats, word
from .variables import Mask

_FORMS = "Surv(time, status) or Surv(start, stop, status)"


@dataclass(frozen=True, eq=False)
class Response:
    """The times and status of every row, with the text that the user wrote for each.

    Attributes
    ----------
    start, stop : numpy.ndarray
        Times, NaN where missing. `start` is None, and `start_name` empty, for right-censored data.
    status : pandas.Series
        The status as given; what its codes mean is for the estimator to say.
    start_name, stop_name, status_name : str
    stop_columns, status_columns : tuple of str
        The columns that those two are made from. The first leaves out the origin, and any that the start reads.
    is_count : bool
        Whether `status` is a number of events, as floats. Every row then lasts from 0 to 1.
    """

    start: Floats | None
    stop: Floats
    status: pd.Series
    start_name: str
    stop_name: str
    status_name: str
    stop_columns: tuple[str, ...]
    status_columns: tuple[str, ...]
    is_count: bool = False

    @property
    def start_or_zero(self) -> Floats:
        """Each row's start, which is 0 for right-censored times."""
        return np.zeros(len(self.stop)) if self.start is None else self.start


def read_response(scope: Scope, node: Node | None, count: bool = False) -> Response:
    while node is not None and node.kind == "group":
        node = node.args[0]
    if node is None:
        raise RecurrentError(f"The formula has no response. Start it with {_FORMS}, then `~`.")
    if node.calls("Surv_CNSR") and len(node.args) == 2:
        return _read_adam(scope, *node.args)
    if any(part.calls("CNSR") for part in node.walk()):
        raise RecurrentError(f"The response `{node.label}` is SAS's spelling. Write Surv_CNSR(AVAL, CNSR).")
    if not node.calls("Surv"):
        return _read_count(scope, node, count)
    parts = dict(zip(match_arguments(node, ("time", "time2", "event", "type", "origin")), node.args, strict=True))
    if "time" not in parts:
        raise RecurrentError(f"`{node.label}` has no time. Write {_FORMS}.")
    counting = "time2" in parts and "event" in parts
    if "type" in parts:
        _check_type(node, scope.option(parts["type"], lambda value: word(value, "type")), counting)

    def origin(value: Any) -> Floats:
        if floats(value).size not in (1, len(scope.index)) or np.isinf(value.data).any():
            raise Misuse("the origin must be one finite number, or one for each row")
        return floats(value)

    def times(part: Node) -> Floats:
        values = as_number(scope.series(part), part.label)
        return values - scope.option(parts["origin"], origin) if "origin" in parts else values

    start, stop = (parts["time"], parts["time2"]) if counting else (None, parts["time"])
    event = parts.get("event", parts.get("time2"))
    return Response(
        start=times(start) if start else None,
        stop=times(stop),
        status=scope.series(event) if event else pd.Series(1, index=scope.index),
        start_name=start.label if start else "",
        stop_name=stop.label,
        status_name=event.label if event else "status",
        stop_columns=tuple(name for name in _end_columns(scope, stop) if name not in _columns(scope, start)),
        status_columns=_columns(scope, event),
    )


def _read_count(scope: Scope, node: Node, allowed: bool) -> Response:
    several = node.calls("cbind", "Event", "Recur", "Hist", "surv", "SURV")
    if several or not allowed:
        counts = "" if several else " Only negbin and poisson take a count, as in 'n ~ trt + offset(log(years))'."
        raise RecurrentError(f"The response `{node.label}` is not supported. Write it as {_FORMS}.{counts}")
    counts_of_rows = pd.Series(as_number(scope.series(node), node.label), scope.index, copy=False)
    ones = np.broadcast_to(1.0, len(scope.index))
    return Response(None, ones, counts_of_rows, "", "exposure", node.label, (), _columns(scope, node), is_count=True)


def _columns(scope: Scope, node: Node | None) -> tuple[str, ...]:
    return () if node is None else tuple(part.value for part in node.walk() if scope.is_column(part))


def _end_columns(scope: Scope, node: Node) -> tuple[str, ...]:
    """The columns of a time, but for an origin that is subtracted, as in `exit - entry` or `difftime(exit, entry)`."""
    origins = [arg for part in node.walk() if part.calls("difftime") for arg in part.args[1:]]
    for part in (part for part in node.walk() if part.kind == "infix"):
        origins += [arg for operator, arg in zip(part.tags, part.args[1:], strict=True) if operator == "-"]
    subtracted = {name for origin in origins for name in _columns(scope, origin)}
    return tuple(name for name in _columns(scope, node) if name not in subtracted)


def _read_adam(scope: Scope, time: Node, censored: Node) -> Response:
    """ADaM's convention: 0 is the event, and each reason for censoring has a positive whole number."""
    codes = as_number(scope.series(censored), censored.label)
    if (odd := (codes < 0) | (codes % 1 > 0)).any():
        raise RecurrentError(
            f"{censored.label!r} holds {codes[odd][0]:g} ({name_rows(scope.index, odd)}), where Surv_CNSR() takes "
            "0 for the event and 1, 2, ... for censoring."
        )
    if censored.label.lower() in ("status", "event", "death", "dead", "died"):
        warn(
            f"Surv_CNSR() takes 0 as the event, which is unusual for {censored.label!r}. If 1 is, write Surv() instead."
        )
    status = pd.Series(np.where(np.isnan(codes), np.nan, codes == 0), scope.index)
    stop, columns = as_number(scope.series(time), time.label), (_end_columns(scope, time), _columns(scope, censored))
    return Response(None, stop, status, "", time.label, f"{censored.label} == 0", *columns)


def _check_type(node: Node, kind: str, counting: bool) -> None:
    if kind.startswith(("i", "l")):
        raise RecurrentError(
            f"In `{node.label}`: {'left' if kind[0] == 'l' else 'interval'} censoring is not supported. "
            "The nearest model takes each event at the visit that found it: Surv(time, status). "
            "For late entry, write Surv(start, stop, status)."
        )
    if not kind or not ("mstate".startswith(kind) or ("counting" if counting else "right").startswith(kind)):
        raise RecurrentError(f"In `{node.label}`: type={kind!r} does not fit the arguments. Write {_FORMS}.")


def missing_parts(response: Response) -> dict[str, Mask]:
    """Where each part of the response is missing. A blank status is missing, as a blank label is."""
    status = response.status
    masks = {} if response.start is None else {response.start_name: np.isnan(response.start)}
    masks[response.stop_name] = np.isnan(response.stop)
    if content(status) in ("text", "factor"):
        absent = encode(status, response.status_name, quiet=True)[0] < 0
    elif status.dtype.kind == "f":
        absent = np.isnan(status.to_numpy(dtype=np.float64, na_value=np.nan))
    else:
        absent = np.asarray(pd.isna(status.array))
    masks[response.status_name] = absent | masks.get(response.status_name, False)
    return masks
