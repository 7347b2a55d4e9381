"""Blinded re-estimation: the rate and the dispersion from both arms' pooled data."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from recurrent._core.arrays import Floats, totals
from recurrent._core.calls.follow_up import FollowUp, read_follow_up
from recurrent._core.calls.reading import refuse_specials
from recurrent._core.data.events import Census
from recurrent._core.data.reading import Needs, response_of
from recurrent.formulas import RecurrentError, warn

from ..data import TrialDesign
from .trials import fit_rate

_FORMS = "'Surv(start, stop, event) ~ 1 | cluster(id)' or 'n ~ 1 + offset(log(years))'"
_USUAL_LONGEST = (0.05, 2.0)  # of the design's longest follow-up; outside it the unit of time is in doubt


@dataclass(frozen=True)
class Interim:
    """One negative binomial fit to both arms, with 95% intervals."""

    census: Census
    rate: float
    rate_limits: tuple[float, float]
    dispersion: float
    dispersion_limits: tuple[float, float]

    def revise(self, design: TrialDesign) -> TrialDesign:
        """The pooled rate is the control's times p_0 + p_1 * rate_ratio."""
        rate = self.rate / float(design.shares @ [1.0, design.rate_ratio])
        return replace(design, rate=rate, dispersion=np.full(2, self.dispersion))


def fit_interim(design: TrialDesign, formula: str, data: Any, id: Any, subset: Any) -> Interim:
    needs = Needs("reestimate", "past", counts=True)
    follow_up = read_follow_up(formula, data, needs, id=id, weights=None, subset=subset)
    frame, rows = follow_up.frame, follow_up.rows
    if frame.terms:
        raise RecurrentError(
            f"Blinded re-estimation pools all subjects, so its formula has no arm and no covariate. Remove "
            f"{', '.join(frame.terms)}, as in {_FORMS}."
        )
    refuse_specials(frame, "reestimate", offset=response_of(frame).is_count)
    time, exposure = _exposure(follow_up, design.shape)
    if not _USUAL_LONGEST[0] <= time.max() / design.longest <= _USUAL_LONGEST[1]:
        warn(
            f"The longest time at risk is {time.max():g} in the interim data, and {design.longest:g} in the design. "
            "If their units differ the new size is wrong: convert the data's, as in offset(log(days / 365.25))."
        )
    fit = fit_rate(totals(rows.subject, rows.events, 0), exposure)
    low, high = np.exp(np.ravel(fit.conf_int()))
    return Interim(rows.census, math.exp(fit.params.iloc[0]), (low, high), fit.dispersion, fit.dispersion_conf_int())


def _exposure(follow_up: FollowUp, shape: float) -> tuple[Floats, Floats]:
    """Each subject's time at risk, and the same on the scale t ** shape, on which the rate is constant."""
    frame, rows = follow_up.frame, follow_up.rows
    if response_of(frame).is_count and (offset := rows.offset(frame)) is not None:
        time = totals(rows.subject, np.exp(offset), 0)
        return time, time**shape
    if rows.right_censored:
        raise RecurrentError(f"A rate needs each subject's events and whole time at risk. Write {_FORMS}.")
    start, stop = rows.start_time, rows.stop_time
    if shape != 1 and (early := start < 0).any():
        raise RecurrentError(
            f"With shape={shape:g} the rate depends on the time since entry, but '{response_of(frame).start_name}' is "
            f"negative ({rows.name_rows(early)}). Count time from each subject's entry."
        )
    return totals(rows.subject, stop - start, 0), totals(rows.subject, stop**shape - start**shape, 0)
