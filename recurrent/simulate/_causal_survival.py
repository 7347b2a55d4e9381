"""The designs of Voinot et al. (2024), section 7.1, for estimators of restricted mean survival."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from recurrent._core.arrays import Bools, Floats, Matrix
from recurrent._core.data.arguments import check_choice

from ._random import check_size, generator

_LINEAR = {"rct1": (False, False), "rct2": (False, True), "obs1": (True, False), "obs2": (True, True)}
# Section 7.3.3: whether the arms are confounded, and the slopes of the log hazard of censoring.
_NO_POSITIVITY = {"rct_positivity": (False, (2, -4, -5, 0.2)), "obs_positivity": (True, (2, -4, -5, 2))}


class _Draw(NamedTuple):
    x: Matrix
    trt: Bools
    death: Any
    loss: Any


def causal_survival(n: int, *, design: str = "rct1", seed: Any = None) -> pd.DataFrame:
    """Simulate a study of survival from Voinot et al. (2024), section 7.1.

    Parameters
    ----------
    n
        The number of subjects.
    design
        In "rct1", "rct2", "obs1" and "obs2", treatment adds 10 to an exponential time. It is randomised or confounded,
        and censoring is independent (1) or depends on the covariates (2). "nonlinear" has Poisson times and an effect
        that varies; "interaction" has hazards that are quadratic in the covariates. "rct_positivity" and
        "obs_positivity" (section 7.3.3) are "rct2" and "obs2" with censoring that many subjects cannot escape.
    seed
        A whole number or a numpy Generator.

    Returns
    -------
    DataFrame
        `time`, `status`, `trt` and the covariates `x1`, `x2`, ... Its `attrs` hold the design's `tau`, and the true
        difference in restricted mean survival, `truth`.
    """
    check_choice(design, "design", (*_LINEAR, *_NO_POSITIVITY, "nonlinear", "interaction"))
    n, rng = check_size(n), generator(seed)
    if design in _LINEAR:
        draw, tau, truth = _linear(rng, n, *_LINEAR[design]), 25.0, _linear_truth()
    elif design in _NO_POSITIVITY:
        confounded, slopes = _NO_POSITIVITY[design]
        draw, tau, truth = _linear(rng, n, confounded, False), 25.0, _linear_truth()
        log_rate = draw.x @ slopes - 0.2 * draw.trt * (not confounded)
        draw = draw._replace(loss=rng.exponential(np.exp(-log_rate) / 0.002))
    elif design == "nonlinear":
        draw, tau, truth = _nonlinear(rng, n), 2.0, _nonlinear_truth()
    else:
        draw, tau, truth = _interaction(rng, n), 0.45, _interaction_truth()
    outcome = {"time": np.minimum(draw.death, draw.loss), "status": 1 * (draw.death <= draw.loss), "trt": 1 * draw.trt}
    data = pd.DataFrame(outcome | {f"x{j + 1}": values for j, values in enumerate(draw.x.T)})
    data.attrs = {"tau": tau, "truth": truth}
    return data


def _linear(rng: np.random.Generator, n: int, confounded: bool, informative: bool) -> _Draw:
    x = rng.normal([1, 1, -1, 1], size=(n, 4))
    trt = rng.random(n) < 1 / (1 + np.exp(confounded * x @ [1, 1, 2.5, 1]))
    death = rng.exponential(100 * np.exp(-x @ [0.5, 0.5, -0.5, 0.5])) + 10 * trt
    log_rate = informative * (x @ [0.7, 0.3, -0.25, -0.1] - 0.2 * trt * (not confounded))
    return _Draw(x, trt, death, rng.exponential(np.exp(-log_rate) / 0.03))


def _nonlinear(rng: np.random.Generator, n: int) -> _Draw:
    """A negative Poisson mean counts as 0."""
    x = rng.normal(1, 1, (n, 3))
    trt = rng.random(n) < 1 / ((1 + np.exp(-x[:, 0])) * (1 + np.exp(-x[:, 1])))
    death = rng.poisson(np.maximum(x[:, 1] + x[:, 2] + trt * np.maximum(x[:, 0] - 0.3, 0), 0))
    return _Draw(x, trt, death, rng.poisson(1 + np.log1p(np.exp(x[:, 2]))))


def _quadratic_hazard(x1: Floats, x2: Floats, x3: Floats, x4: Floats) -> Floats:
    return x1**2 + x2**2 + x1 * x2 + x1 * x3 + x2 * x4


def _interaction(rng: np.random.Generator, n: int) -> _Draw:
    """The design that the paper ran, which its text misdescribes. A negative hazard means death at once."""
    x = rng.normal([1, 1, -1, 1, -2, -5], size=(n, 6))
    x1, x2, x3, x4 = x.T[:4]
    trt = rng.random(n) < 1 / (1 + np.exp(-x[:, :4] @ [0.1, -0.1, 0.2, -0.1]))
    death = np.maximum(rng.exponential(size=n) / _quadratic_hazard(x1, x2, x3, x4), 0) + 0.1 * trt
    return _Draw(x, trt, death, rng.exponential(size=n) / np.abs(2 * x1**2 - x2**2 + 1.5 * x1 * x3 - x2 * x4))


def _normal_grid(mean: float, sd: float, size: int = 1400) -> tuple[Floats, Floats]:
    z = np.linspace(-7, 7, size)
    return mean + sd * z, np.exp(-(z**2) / 2) / np.exp(-(z**2) / 2).sum()


def _gain(hazard: Floats, delay: float, tau: float) -> Floats:
    """What delaying an exponential time adds to its mean restricted to tau."""
    return np.asarray(delay + (np.expm1(-tau * hazard) - np.expm1((delay - tau) * hazard)) / hazard)


@cache
def _linear_truth() -> float:
    log_risk, mass = _normal_grid(2, 1)
    return float(mass @ _gain(0.01 * np.exp(log_risk), 10, 25))


@cache
def _nonlinear_truth() -> float:
    (x1, first), (base, second) = _normal_grid(1, 1), _normal_grid(2, np.sqrt(2))
    means = np.maximum(base, 0), np.maximum(base + np.maximum(x1 - 0.3, 0)[:, None], 0)
    untreated, treated = (2 - (2 + mean) * np.exp(-mean) for mean in means)  # the mean of min(Poisson, 2)
    return float(first @ (treated - untreated) @ second)


@cache
def _interaction_truth() -> float:
    """Given x1 and x2 the hazard is normal."""
    (x, mass), (z, last) = _normal_grid(1, 1, 120), _normal_grid(0, 1, 200)
    x1, x2 = x[:, None, None], x[None, :, None]
    hazard = _quadratic_hazard(x1, x2, -np.ones(1), np.ones(1)) + np.hypot(x1, x2) * z
    gain = np.where(hazard > 0, _gain(np.maximum(hazard, 1e-9), 0.1, 0.45), 0.1)
    return float(mass @ (gain @ last) @ mass)
