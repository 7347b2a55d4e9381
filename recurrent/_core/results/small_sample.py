"""`small_sample()`, for every result that has a robust variance."""

from abc import abstractmethod
from copy import copy
from functools import cached_property
from typing import Self

import numpy as np

from recurrent.formulas import overhear_warnings

from ..arrays import Floats
from ..data.events import Units
from ..inference.small_sample import Correction, Method, Recipe
from .base import Result

# Below these, the plain intervals of docs/small-samples.md cover less than about 93.5%.
_ENOUGH_UNITS = 50
_ENOUGH_PER_ESTIMATE = 20
_LARGEST_SHARE = 0.25


class Correctable(Result):
    """A result whose variance can be corrected. Subclasses compute the correction, and take it up."""

    _correction: Correction | None = None

    @property
    @abstractmethod
    def _independent(self) -> Units: ...

    @abstractmethod
    def _correct(self, recipe: Recipe) -> None:
        """Set `_correction` on this copy of a result, and renew whatever follows from the variance."""

    def _usual_recipe(self) -> Recipe:
        return Recipe("leverage")

    def small_sample(
        self,
        *,
        method: Method | None = None,
        groups: int | None = None,
        n_jobs: int | None = None,
        progress: bool = True,
    ) -> Self:
        """The same result, with errors, intervals and tests that hold with few subjects or clusters.

        The estimates do not change. Tests and intervals refer to t or F, and the summary gives the degrees of freedom.

        Parameters
        ----------
        method
            "leverage" undoes each cluster's pull on the fit, and needs no refit. "jackknife" refits everything without
            each cluster in turn. The default is the one that covered best for the estimator in simulation.
        groups
            For the jackknife of many clusters: delete this many groups of them, and not each one.
        n_jobs, progress
            For the jackknife, as for `bootstrap`.
        """
        usual = self._usual_recipe()
        if method is None:
            method, groups = usual.method if groups is None else "jackknife", usual.groups if groups is None else groups
        recipe = Recipe(method, groups, n_jobs, progress)
        recipe.check(self._independent)
        result = copy(self)
        for name in [name for name in vars(result) if isinstance(getattr(type(self), name, None), cached_property)]:
            delattr(result, name)
        with overhear_warnings() as said:
            result._correct(recipe)
        result._alerts = list(dict.fromkeys([*self._alerts, *said]))
        return result

    def _small_sample_advice(
        self, n_estimates: int, influence: Floats | None = None, smallest: float = np.inf
    ) -> list[str]:
        """A note if the plain interval is likely to be too short.

        `influence` is each unit's on the main estimate, and `smallest` the size of the smallest arm.
        """
        units = self._independent
        n, sizes = len(units.labels), np.bincount(units.of_subject).astype(float)
        counted = f"{n:,} " + ("subjects" if units.are_subjects else f"clusters of {units.name}")
        if self._correction is not None or n < 3:
            return []
        if n < _ENOUGH_UNITS:
            reason = f"With {counted}"
        elif sizes.sum() ** 2 < _ENOUGH_UNITS * (sizes @ sizes):
            reason = f"With {counted}, of very unequal size"
        elif n < _ENOUGH_PER_ESTIMATE * n_estimates:
            reason = f"With {counted} for {n_estimates} parameters"
        elif smallest < _ENOUGH_UNITS / 2:
            reason = f"With an arm of {smallest:g} subjects"
        elif influence is not None and (influence**2).max() > _LARGEST_SHARE * (influence @ influence):
            reason = f"With much of the variance from one of the {counted}"
        else:
            return []
        return [f"{reason}, the intervals are likely to be too short. small_sample() corrects them."]
