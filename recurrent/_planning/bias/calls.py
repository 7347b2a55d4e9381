"""`omitted_covariate_bias`."""

import math
from typing import Any

import numpy as np
import pandas as pd

from recurrent._core.data.arguments import check_choice, check_count, read_numbers
from recurrent._core.presentation.summary import Facts
from recurrent.formulas import RecurrentError

from .results import OmittedCovariateBias

_LOG_THREE_QUARTERS = math.log(0.75)
_MOST_SETTINGS = 10_000


def omitted_covariate_bias(
    *,
    covariate_effect: Any,
    effect: Any = _LOG_THREE_QUARTERS,
    covariate: Any = "binary",
    prevalence: Any = 0.5,
    odds_ratio: Any = 1.0,
    shift: Any = 0.0,
    covariate_mean: Any = 0.0,
    covariate_variance: Any = 1.0,
    treated: Any = 0.5,
    mean: Any = 2.0,
    shape: Any = 1.25,
    censored: Any = 0.2,
    n: Any = 1000,
    max_strata: Any = None,
) -> OmittedCovariateBias:
    """Compute what LWYY and total-time PWP estimate when a prognostic covariate Z is left out of a Poisson process.

    The true rate is a Weibull baseline times exp(effect * trt + covariate_effect * Z). The defaults are the setting of
    Zhong and Cook (2019), section 3.2. Any argument may be a list, and every combination is computed.

    Parameters
    ----------
    covariate_effect
        The log rate ratio of Z.
    effect
        The true log rate ratio of treatment.
    covariate
        Whether Z is "binary" or "normal".
    prevalence, odds_ratio
        For a binary Z: P(Z = 1), and its odds ratio with treatment (1 in a randomised trial).
    shift, covariate_mean, covariate_variance
        For a normal Z: its mean among the treated less that among the controls (0 in a randomised trial), its mean
        among the controls, and its variance in each arm.
    treated
        The share of subjects treated.
    mean, shape
        The mean count by the end of follow-up of a control with Z = 0, and the baseline's Weibull shape.
    censored
        The share whom exponential censoring takes before the end.
    n
        The sample size that the standard errors are for.
    max_strata
        As for `pwp`.
    """
    given: dict[str, list[Any]] = {
        "covariate": _listed(covariate, "covariate"),
        "covariate_effect": read_numbers(covariate_effect, "covariate_effect", signed=True).tolist(),
        "odds_ratio": read_numbers(odds_ratio, "odds_ratio", positive=True).tolist(),
        "shift": read_numbers(shift, "shift", signed=True).tolist(),
        "effect": read_numbers(effect, "effect", signed=True).tolist(),
        "prevalence": _shares(prevalence, "prevalence"),
        "covariate_mean": read_numbers(covariate_mean, "covariate_mean", signed=True).tolist(),
        "covariate_variance": read_numbers(covariate_variance, "covariate_variance", positive=True).tolist(),
        "treated": _shares(treated, "treated"),
        "mean": read_numbers(mean, "mean", positive=True).tolist(),
        "shape": read_numbers(shape, "shape", positive=True).tolist(),
        "censored": _shares(censored, "censored", positive=False),
        "n": [check_count(size, "n") for size in _listed(n, "n")],
        "max_strata": [k if k is None else check_count(k, "max_strata") for k in _listed(max_strata, "max_strata")],
    }
    for kind in given["covariate"]:
        check_choice(kind, "covariate", ("binary", "normal"))
    _check_kind(given)
    largest = {name: np.abs(given[name]).max() for name in ("covariate_effect", "effect", "shift", "covariate_mean")}
    spread = max(math.sqrt(min(given["covariate_variance"])), 1)
    if max(largest["covariate_effect"], largest["effect"], largest["shift"] / spread) > 10:
        raise RecurrentError(
            "The effects are log rate ratios, and neither they nor the shift (in standard deviations) may exceed 10 "
            "in size."
        )
    if largest["covariate_effect"] * largest["covariate_mean"] > 30:
        raise RecurrentError("mean= is the count where Z is 0, which is too far from covariate_mean. Centre Z.")
    if (size := math.prod(map(len, given.values()))) > _MOST_SETTINGS:
        raise RecurrentError(f"The lists make {size:,} settings, above the limit of {_MOST_SETTINGS:,}. Shorten them.")
    return OmittedCovariateBias(given, _facts(given))


def _listed(value: Any, argument: str) -> list[Any]:
    if not (values := list(value) if pd.api.types.is_list_like(value) and np.ndim(value) else [value]):
        raise RecurrentError(f"{argument} takes one or more values, not {value!r}.")
    return values


def _shares(value: Any, argument: str, *, positive: bool = True) -> list[float]:
    shares = read_numbers(value, argument, positive=positive)
    if shares.max() >= 1:
        raise RecurrentError(f"{argument} is a share, and must be below 1, not {shares.max():g}.")
    return list(map(float, shares))


def _check_kind(given: dict[str, list[Any]]) -> None:
    """Refuse what would be ignored, being for the other kind of covariate."""
    if "binary" not in given["covariate"]:
        ignored = set(given["odds_ratio"]) != {1} or len(given["prevalence"]) > 1
    else:
        usual = {"shift": 0, "covariate_mean": 0, "covariate_variance": 1}
        ignored = "normal" not in given["covariate"] and any(set(given[name]) != {usual[name]} for name in usual)
    if ignored:
        raise RecurrentError(
            "prevalence= and odds_ratio= are for a binary covariate, and shift=, covariate_mean= and "
            "covariate_variance= for a normal one. Choose with covariate=."
        )


def _facts(given: dict[str, list[Any]]) -> Facts:
    def shown(name: str, form: str = "g") -> str:
        values = given[name]
        if len(values) > 3:
            return f"{min(values):{form}} to {max(values):{form}}"
        return " or ".join(format(value, form) for value in values)

    kinds = {
        "binary": f"binary, with prevalence {shown('prevalence')}",
        "normal": f"normal, with variance {shown('covariate_variance')} and mean {shown('covariate_mean')} in controls",
    }
    treated = f"{shown('treated', '.0%')} of {shown('n', ',')} subjects"
    censored = f"{shown('censored', '.0%')} censored before it"
    return [
        ("Treatment", f"log rate ratio {shown('effect', '.4g')}, given to {treated}"),
        ("Omitted", "; or ".join(kinds[kind] for kind in given["covariate"])),
        ("Baseline", f"Weibull, shape {shown('shape')}, mean {shown('mean')} by the end; {censored}"),
    ]
