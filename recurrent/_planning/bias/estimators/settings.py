"""From the arguments of `omitted_covariate_bias` to a population, for every combination of their values."""

import math
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from recurrent._core.arrays import Floats, Matrix

from .limits import Population

# The arguments that do not apply to each kind of covariate.
UNUSED = {"binary": ("shift", "covariate_mean", "covariate_variance"), "normal": ("odds_ratio", "prevalence")}
ASSOCIATION = {"binary": "odds_ratio", "normal": "shift"}


@dataclass(frozen=True)
class _Setting:
    covariate: str
    covariate_effect: float
    odds_ratio: float
    shift: float
    effect: float
    prevalence: float
    covariate_mean: float
    covariate_variance: float
    treated: float
    mean: float
    shape: float
    censored: float
    n: int
    max_strata: int | None

    def distribution(self) -> tuple[Matrix, Matrix]:
        """The values of Z and their chances, a row for each arm."""
        from scipy.optimize import brentq

        if self.covariate == "normal":
            z, mass = np.polynomial.hermite_e.hermegauss(24)
            z, mass = self.covariate_mean + math.sqrt(self.covariate_variance) * z[mass > 1e-9], mass[mass > 1e-9]
            return z + np.array([[0], [self.shift]]), np.tile(mass / mass.sum(), (2, 1))

        def by_arm(control: float) -> Floats:
            return np.array([control, self.odds_ratio * control / (1 - control + self.odds_ratio * control)])

        chance = by_arm(brentq(lambda p: by_arm(p) @ [1 - self.treated, self.treated] - self.prevalence, 0, 1))
        return np.array([[0.0, 1.0], [0.0, 1.0]]), np.column_stack([1 - chance, chance])

    def limits(self) -> list[tuple[Any, ...]]:
        """Each model's name, limit, bias, and naive and robust errors."""
        z, mass = self.distribution()
        arm = np.repeat([0, 1], z.shape[1])
        share = mass.ravel() * np.where(arm, self.treated, 1 - self.treated)
        rate = self.mean * np.exp(self.effect * arm + self.covariate_effect * z.ravel())
        population, rows = Population(share, arm, rate, self.shape, -math.log1p(-self.censored)), []
        for model, cap in ("lwyy", 0), ("pwp", None if self.max_strata is None else self.max_strata - 1):
            value, *variances = population.limit(cap)
            rows.append((model, value, value - self.effect, *np.sqrt(np.array(variances) / self.n)))
        return rows


def tabulate(given: dict[str, list[Any]]) -> pd.DataFrame:
    """A row for each setting and model, named by the covariate's effect and association and by whatever else varies."""
    always = ["covariate_effect", *(ASSOCIATION[kind] for kind in given["covariate"])]
    shown, rows = [name for name, values in given.items() if name in always or len(values) > 1], []
    for kind in given["covariate"]:
        own: dict[str, list[Any]] = given | {"covariate": [kind]} | {name: [np.nan] for name in UNUSED[kind]}
        for values in product(*own.values()):
            setting: dict[str, Any] = dict(zip(own, values, strict=True))
            rows += [(*(setting[name] for name in shown), *found) for found in _Setting(**setting).limits()]
    table = pd.DataFrame(rows, columns=[*shown, "model", "limit", "bias", "naive_se", "robust_se"])
    return table.fillna({"max_strata": np.inf})
