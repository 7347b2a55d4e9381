"""A design's simulated trials, and the analysis that its formula is for."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from recurrent._core.arrays import Floats
from recurrent._models.counts.calls import negbin
from recurrent._models.counts.results.models import CountResult
from recurrent._models.cox.calls.models import lwyy
from recurrent.formulas import RecurrentError
from recurrent.simulate import trial

from ..data import TrialDesign


def generator(design: TrialDesign, sizes: tuple[int, int]) -> Callable[..., pd.DataFrame]:
    return partial(
        trial,
        sum(sizes),
        follow_up=design.follow_up,
        accrual=design.accrual,
        max_follow_up=design.longest,
        dropout=design.dropout,
        allocation=sizes,
        rate=design.rate,
        shape=design.shape,
        rate_ratio=design.rate_ratio,
        frailty=design.dispersion,
    )


def planned_analysis(design: TrialDesign) -> Callable[[pd.DataFrame], Any]:
    if design.model == "lwyy":
        return partial(lwyy, "Surv(start, stop, event) ~ trt | cluster(id)")
    return partial(_by_arm if design.dispersion[0] != design.dispersion[1] else _together, design.shape)


def fit_rate(events: Floats, exposure: Floats) -> CountResult:
    """One negative binomial rate and dispersion, from each subject's count and exposure."""
    fit = negbin("n ~ 1 + offset(log(exposure))", pd.DataFrame({"n": events, "exposure": exposure}))
    if not fit.converged:
        raise RecurrentError("The negative binomial fit of one rate did not converge: there are too few events.")
    return fit


def _counts(shape: float, rows: pd.DataFrame) -> pd.DataFrame:
    """A row for each subject of a simulated trial, whose last row is the only one without an event."""
    last = np.flatnonzero(rows["event"].to_numpy() == 0)
    exposure, arm = rows["stop"].to_numpy()[last] ** shape, rows["trt"].to_numpy()[last]
    return pd.DataFrame({"n": np.diff(last, prepend=-1) - 1, "exposure": exposure, "trt": arm})


def _together(shape: float, rows: pd.DataFrame) -> CountResult:
    return negbin("n ~ trt + offset(log(exposure))", _counts(shape, rows))


def _by_arm(shape: float, rows: pd.DataFrame) -> tuple[float, float]:
    """The log rate ratio and its error, where each arm has its own dispersion."""
    control, treated = (
        fit_rate(own["n"].to_numpy(), own["exposure"].to_numpy()) for _, own in _counts(shape, rows).groupby("trt")
    )
    return treated.params.iloc[0] - control.params.iloc[0], math.hypot(treated.bse.iloc[0], control.bse.iloc[0])
