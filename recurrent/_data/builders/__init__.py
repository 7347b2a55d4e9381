"""Building and checking tables of (start, stop] rows."""

from .additions import cumevent, cumtdc, event, tdc
from .counting import counting_process
from .histories import HistoryCheck, check_histories
from .merge import tmerge
from .split import surv_split

__all__ = [
    "HistoryCheck",
    "check_histories",
    "counting_process",
    "cumevent",
    "cumtdc",
    "event",
    "surv_split",
    "tdc",
    "tmerge",
]
