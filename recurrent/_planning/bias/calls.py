"""`omitted_covariate_bias`."""

import math
from dataclasses import dataclass
from itertools import product
from typing import Any, Literal

import numpy as np
import pandas as pd

from recurrent._core.data.arguments import check_choice, check_count, read_number, read_numbers
from recurrent._core.data.arrays import Floats, Matrix
from recurrent.formulas import RecurrentError

from .estimators import Population
from .results import OmittedCovariateBias

_LOG_THREE_QUARTERS = math.log(0.75)


def omitted_covariate_bias(
    *,
    covariate_effect: Any,
    effect: float = _LOG_THREE_QUARTERS,
    covariate: Literal["binary", "normal"] = "binary",
    prevalence: float = 0.5,
    odds_ratio: Any = 1.0,
    shift: Any = 0.0,
    treated: float = 0.5,
    mean: float = 2.0,
    shape: float = 1.25,
    censored: float = 0.2,
    n: int = 1000,
    max_strata: int | None = None,
) -> OmittedCovariateBias:
    """Compute what LWYY and total-time PWP estimate when a prognostic covariate Z is left out of a Poisson process.

    The true rate is a Weibull baseline times exp(effect * trt + covariate_effect * Z). The defaults are the setting of
    Zhong and Cook (2019), section 3.2.

    Parameters
    ----------
    covariate_effect
        The log rate ratio of Z, or several.
    effect
        The true log rate ratio of treatment.
    covariate
        Whether Z is binary, or normal with variance 1 in each arm and mean 0 in the control arm.
    prevalence, odds_ratio
        For a binary Z: P(Z = 1), and its odds ratio with treatment (1 in a randomised trial), or several.
    shift
        For a normal Z: its mean among the treated (0 in a randomised trial), or several.
    treated
        The share of subjects treated.
    mean, shape
        The baseline's mean count by the end of follow-up, and its Weibull shape.
    censored
        The share whom exponential censoring takes before the end.
    n
        The sample size that the standard errors are for.
    max_strata
        As for `pwp`.
    """
    check_choice(covariate, "covariate", ("binary", "normal"))
    odds_ratios, shifts = (
        read_numbers(odds_ratio, "odds_ratio", positive=True),
        read_numbers(shift, "shift", signed=True),
    )
    binary = covariate == "binary"
    if shifts.any() if binary else (odds_ratios != 1).any():
        raise RecurrentError("odds_ratio= is for a binary covariate, and shift= for a normal one.")
    setting = _Setting(
        binary=binary,
        covariate_effects=read_numbers(covariate_effect, "covariate_effect", signed=True),
        effect=read_number(effect, "effect", signed=True),
        prevalence=_share(prevalence, "prevalence"),
        treated=_share(treated, "treated"),
        mean=read_number(mean, "mean", positive=True),
        shape=read_number(shape, "shape", positive=True),
        hazard=-math.log1p(-_share(censored, "censored", positive=False)),
        n=check_count(n, "n"),
        cap=None if max_strata is None else check_count(max_strata, "max_strata") - 1,
    )
    if max(np.abs(setting.covariate_effects).max(), abs(setting.effect), np.abs(shifts).max()) > 10:
        raise RecurrentError("The effects are log rate ratios, and neither they nor the shift may exceed 10 in size.")
    facts = [
        ("Treatment", f"log rate ratio {effect:.4g}, given to {treated:.0%} of {n:,} subjects"),
        ("Omitted", f"binary, with prevalence {prevalence:g}" if binary else "normal, with variance 1"),
        ("Baseline", f"Weibull, shape {shape:g}, mean {mean:g} by the end; {censored:.0%} censored before it"),
    ]
    return OmittedCovariateBias(setting, odds_ratios if binary else shifts, setting.association, facts)


def _share(value: Any, argument: str, *, positive: bool = True) -> float:
    share = read_number(value, argument, positive=positive)
    if share >= 1:
        raise RecurrentError(f"{argument} is a share, and must be below 1, not {share:g}.")
    return share


@dataclass(frozen=True, eq=False)
class _Setting:
    binary: bool
    covariate_effects: Floats
    effect: float
    prevalence: float
    treated: float
    mean: float
    shape: float
    hazard: float
    n: int
    cap: int | None

    @property
    def association(self) -> str:
        return "odds_ratio" if self.binary else "shift"

    def covariate(self, association: float) -> tuple[Matrix, Matrix]:
        """The values of Z and their chances, a row for each arm."""
        from scipy.optimize import brentq

        if not self.binary:
            z, mass = np.polynomial.hermite_e.hermegauss(24)
            z, mass = z[mass > 1e-9], mass[mass > 1e-9]
            return z + np.array([[0], [association]]), np.tile(mass / mass.sum(), (2, 1))

        def by_arm(control: float) -> Floats:
            return np.array([control, association * control / (1 - control + association * control)])

        chance = by_arm(brentq(lambda p: by_arm(p) @ [1 - self.treated, self.treated] - self.prevalence, 0, 1))
        return np.array([[0.0, 1.0], [0.0, 1.0]]), np.column_stack([1 - chance, chance])

    def __call__(self, associations: Floats) -> pd.DataFrame:
        rows = []
        for zeta, association in product(self.covariate_effects, associations):
            z, mass = self.covariate(association)
            arm = np.repeat([0, 1], z.shape[1])
            share, rate = (
                mass.ravel() * np.where(arm, self.treated, 1 - self.treated),
                np.exp(self.effect * arm + zeta * z.ravel()),
            )
            population = Population(share, arm, self.mean * rate, self.shape, self.hazard)
            for model, cap in ("lwyy", 0), ("pwp", self.cap):
                value, *variances = population.limit(cap)
                rows.append(
                    (zeta, association, model, value, value - self.effect, *np.sqrt(np.array(variances) / self.n))
                )
        return pd.DataFrame(
            rows, columns=["covariate_effect", self.association, "model", "limit", "bias", "naive_se", "robust_se"]
        )
