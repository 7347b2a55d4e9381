"""The left-hand side of a formula: Surv(), ADaM's Surv_CNSR(), mets' Event(), reda's Recur(), or a count."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..errors import RecurrentError, name_rows, warn
from ..language.columns import Floats, as_number, content
from ..language.grammar import Node, match_arguments
from ..language.interpreter import Scope
from ..language.levels import Factor, encode
from ..language.vectors import scalar, word
from .recur import read_episodes, read_origin, recur_parts
from .terms import split
from .variables import Mask

_FORMS = "Surv(time, status) or Surv(start, stop, status)"
_STATES = (
    "General multi-state models are left out: see cuminc and fine_gray for competing risks, or fit each transition "
    "with coxph on Surv(start, stop, status)."
)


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
    zero_censors : bool
        Whether only 0 can mean censoring, so that codes of 1 and 2 are two kinds of event.
    has_derived_start : bool
        Whether the rows gave only their ends.
    subject : Factor or None
        Recur()'s id.
    terminal : numpy.ndarray or None
        Recur()'s terminal event: 1, 0 or NaN.
    terminal_name : str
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
    zero_censors: bool = False
    has_derived_start: bool = False
    subject: Factor | None = None
    terminal: Floats | None = None
    terminal_name: str = ""

    @staticmethod
    def roles(formula: str) -> dict[str, str]:
        """The text of a formula's "cluster", and of its Recur()'s "id" and "terminal", as far as it has them."""
        sides = split(formula)
        left = _bare(sides.left)
        parts = recur_parts(left) if left is not None and left.calls("Recur") else {}
        if clusters := [node for node in sides.right.walk() if node.calls("cluster") and node.args]:
            parts["cluster"] = clusters[0].args[0]
        return {role: parts[role].text for role in ("cluster", "id", "terminal") if role in parts}

    @property
    def start_or_zero(self) -> Floats:
        """Each row's start, which is 0 for right-censored times."""
        return np.zeros(len(self.stop)) if self.start is None else self.start


def _bare(node: Node | None) -> Node | None:
    while node is not None and node.kind == "group":
        node = node.args[0]
    return node


def read_response(scope: Scope, node: Node | None, count: bool = False) -> Response:
    node = _bare(node)
    if node is None:
        raise RecurrentError(f"The formula has no response. Start it with {_FORMS}, then `~`.")
    if node.calls("Surv_CNSR") and len(node.args) == 2:
        return _read_adam(scope, *node.args)
    if any(part.calls("CNSR") for part in node.walk()):
        raise RecurrentError(f"The response `{node.label}` is SAS's spelling. Write Surv_CNSR(AVAL, CNSR).")
    if node.calls("Event"):
        return _read_event(scope, node)
    if node.calls("Recur"):
        return _read_recur(scope, node)
    if not node.calls("Surv"):
        return _read_count(scope, node, count)
    parts = dict(zip(match_arguments(node, ("time", "time2", "event", "type", "origin")), node.args, strict=True))
    return _read_surv(scope, node, parts)


def _read_surv(scope: Scope, node: Node, parts: dict[str, Node]) -> Response:
    if "time" not in parts:
        raise RecurrentError(f"`{node.label}` has no time. Write {_FORMS}.")
    counting = "time2" in parts and "event" in parts
    if "type" in parts:
        _check_type(node, scope.option(parts["type"], lambda value: word(value, "type")), counting)

    def times(part: Node) -> Floats:
        values = as_number(scope.series(part), part.label)
        return values - read_origin(scope, parts["origin"]) if "origin" in parts else values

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


def _read_event(scope: Scope, node: Node) -> Response:
    """Surv() under mets' names, with `cens.code` recoded as 0."""
    names = match_arguments(node, ("time", "time2", "cause", "cens_code"))
    parts = {"event" if name == "cause" else name: arg for name, arg in zip(names, node.args, strict=True)}
    response = replace(_read_surv(scope, node, parts), zero_censors=True)
    code = scope.option(parts["cens_code"], lambda value: scalar(value, "cens.code")) if "cens_code" in parts else 0
    if code == 0:
        return response
    status = pd.Series(as_number(response.status, response.status_name), scope.index)
    if (status == 0).any():
        raise RecurrentError(
            f"In `{node.label}`: {response.status_name!r} also holds 0, which would pass for censoring. Remove "
            "cens.code, and say what each code means with event= and censored=, or as in Surv(time, status == 0)."
        )
    return replace(response, status=status.mask(status == code, 0))


def _read_recur(scope: Scope, node: Node) -> Response:
    parts = recur_parts(node)
    rows, start, stop = read_episodes(scope, parts), parts.get("start"), parts["time"]
    return Response(
        start=rows.start,
        stop=rows.stop,
        status=rows.event,
        start_name=start.label if start else "" if rows.start is None else f"previous {stop.label}",
        stop_name=stop.label,
        status_name=parts["event"].label if "event" in parts else "event",
        stop_columns=tuple(name for name in _end_columns(scope, stop) if name not in _columns(scope, start)),
        status_columns=_columns(scope, parts.get("event")),
        zero_censors=True,
        has_derived_start=start is None,
        subject=rows.subject,
        terminal=rows.terminal,
        terminal_name=parts["terminal"].text if "terminal" in parts else "",
    )


def _read_count(scope: Scope, node: Node, allowed: bool) -> Response:
    if node.calls("Surv2"):
        raise RecurrentError(f"The response `{node.label}` is not supported. {_STATES}")
    several = node.calls("cbind", "Hist", "surv", "SURV")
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
    if response.terminal is not None:
        masks[response.terminal_name] = np.isnan(response.terminal) | masks.get(response.terminal_name, False)
    if response.subject is not None:
        masks[response.subject.name] = response.subject.codes < 0
    return masks
