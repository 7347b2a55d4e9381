"""The four kinds of column that `tmerge` adds."""

from dataclasses import dataclass
from typing import Any, Literal

from recurrent.formulas import RecurrentError


@dataclass(frozen=True, eq=False)
class Addition:
    """A request for a column, read against `data2` when `tmerge` runs."""

    kind: Literal["event", "cumevent", "tdc", "cumtdc"]
    time: Any
    value: Any = None
    init: Any = None

    def __post_init__(self) -> None:
        if self.init is not None and self.value is None:
            raise RecurrentError(
                f"{self.kind}() without a value starts at 0, so init= has no effect. "
                f"Give the value too, as in {self.kind}(time, 1, init={self.init!r})."
            )

    @property
    def is_event(self) -> bool:
        return self.kind in ("event", "cumevent")


def event(time: Any, value: Any = None) -> Addition:
    """Ask `tmerge` for an outcome, marked on the row that ends at `time`.

    Parameters
    ----------
    time : str or array-like
        A column of `data2`, an R expression, or a value for each row. A missing time means no event.
    value : str or array-like, optional
        The event's code; 1 by default. Of several at one time, the last counts. Rows without an event hold 0,
        False, "" or a categorical's first level.

    Returns
    -------
    object
        A value for a keyword of `tmerge`, as in ``infect=rc.event("ivstart")``.
    """
    return Addition("event", time, value)


def cumevent(time: Any, value: Any = None) -> Addition:
    """Ask `tmerge` for a numbered outcome: the subject's running total on the row that ends at `time`, else 0.

    Parameters
    ----------
    time : str or array-like
        A column of `data2`, an R expression, or a value for each row. A missing time means no event.
    value : str or array-like, optional
        What each event adds; 1 by default. As in R, events outside follow-up add to the total too.

    Returns
    -------
    object
        A value for a keyword of `tmerge`, as in ``number=rc.cumevent("ivstart")``.
    """
    return Addition("cumevent", time, value)


def tdc(time: Any, value: Any = None, init: Any = None) -> Addition:
    """Ask `tmerge` for a time-dependent covariate, which changes on the rows that start at or after `time`.

    Parameters
    ----------
    time : str or array-like
        A column of `data2`, an R expression, or a value for each row. A missing time means no change.
    value : str or array-like, optional
        The new value. Of several at one time, the last counts. Without it the covariate goes from 0 to 1.
    init : scalar, optional
        The covariate before a subject's first `value`; missing by default.

    Returns
    -------
    object
        A value for a keyword of `tmerge`, as in ``bili=rc.tdc("day", "bili")``.
    """
    return Addition("tdc", time, value, init)


def cumtdc(time: Any, value: Any = None, init: Any = None) -> Addition:
    """Ask `tmerge` for a running total as a covariate, which grows on the rows that start at or after `time`.

    Parameters
    ----------
    time : str or array-like
        A column of `data2`, an R expression, or a value for each row. A missing time means no change.
    value : str or array-like, optional
        What each record adds. Without it the covariate counts the records, from 0.
    init : float, optional
        The total before a subject's first `value`. By default, as in R, the covariate is missing until then.

    Returns
    -------
    object
        A value for a keyword of `tmerge`, as in ``earlier=rc.cumtdc("ivstart")``.
    """
    return Addition("cumtdc", time, value, init)
