"""A status that is read the wrong way round, or that mixes what should be kept apart."""

import numpy as np
import pandas as pd

from recurrent.formulas import Frame, as_factor, column, warn

from ..events import EventData
from ..status import Codes, names_censoring, number_codes

_CHANCE = 1e-4


def check_status(data: EventData, frame: Frame, table: pd.DataFrame, codes: Codes | None) -> None:
    response = frame.response
    assert response is not None
    name = response.status_name
    for flag in filter(names_censoring, response.status_columns):  # no pattern tells 0 from 1, so only the name can
        at_events = column(table, flag, "the status").iloc[data.position[data.events > 0]]
        if len(at_events) and at_events.dtype.kind in "iufb" and at_events.all():
            warn(
                f"The events are the rows where '{flag}' is not 0, but a column of that name usually marks censoring, "
                f"which would invert the analysis. If 0 is the event, write Surv(..., {flag} == 0); if not, rename it."
            )
    if codes is not None and len(codes.event) > 1:
        _check_undeclared_death(data, response.status, name, codes)
    if data.right_censored and "PARAMCD" in table.columns and "PARAMCD" not in (*frame.columns, *frame.strata_columns):
        endpoints = as_factor(column(table, "PARAMCD", "the endpoint").iloc[data.position], "PARAMCD").levels
        if len(endpoints) > 1:
            warn(
                f"The rows pool {len(endpoints)} endpoints of PARAMCD. Choose one, as with "
                f"""subset='PARAMCD == "{endpoints[0]}"'."""
            )


def _check_undeclared_death(data: EventData, status: pd.Series, name: str, codes: Codes) -> None:
    """A kind of event that always ends follow-up, where the other kinds seldom do."""
    position, found = number_codes(status)
    position, goes_on = position[data.position], np.append(~data.is_first[1:], False)
    for code in (code for code in codes.event if code in found and code not in codes.terminal):
        own = position == found[code]
        others = goes_on[(data.events > 0) & ~data.died & ~own]
        ending = (np.count_nonzero(~others) + 1) / (len(others) + 1)
        if not goes_on[own].any() and ending ** np.count_nonzero(own) < _CHANCE:
            warn(
                f"Follow-up always ends where '{name}' is {code!r}, but the code is not terminal, so those subjects "
                f"are taken to go on having events. If it means death, name it in terminal= as well."
            )
