"""The effect that subgroups are compared on, read from any fit's `tidy()`."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from recurrent._core.inference.normal import ChiSquare
from recurrent.formulas import RecurrentError

from .subgroup_formulas import split_at

NUMBERS = ["estimate", "std_error", "statistic", "p_value", "conf_low", "conf_high"]


def about(fit: Any, name: str) -> Any:
    """A part of a fit's description, or None: the estimator may be the user's own."""
    return getattr(getattr(fit, "_about", None), name, None)


@dataclass(frozen=True)
class Effect:
    """Some coefficients of one `term`, or one `contrast` of the arms that `term` defines. `rows` names each."""

    term: str
    contrast: str | None
    rows: list[str]
    quantity: str
    logged: bool  # the estimates are logs of ratios
    references: dict[str, str]
    columns: list[str]  # all those of the term
    timed: bool = False

    @classmethod
    def choose(cls, fit: Any, term: str | None, main: str) -> "Effect":
        """`main` is the formula's first term, which a fit may have split, as `pwp` does by event."""
        table = fit.tidy() if hasattr(fit, "tidy") else pd.DataFrame()
        if {"estimate", "std_error"} <= set(table.columns):
            if {"arm", "contrast"} <= set(table.columns):
                return cls._of_arms(fit, table, term)
            if "term" in table:
                return cls._of_regression(fit, table, term, main)
        raise RecurrentError(
            f"The estimator returned a {type(fit).__name__}, which has no effect to compare between subgroups. "
            "Use a regression, such as lwyy, or a comparison of arms, such as aumcf or rmst."
        )

    @classmethod
    def _of_regression(cls, fit: Any, table: pd.DataFrame, term: str | None, main: str) -> "Effect":
        names, ratio = [name for name in table["term"] if name != "Intercept"], about(fit, "ratio")
        terms = {key: [about(fit, "names")[j] for j in span] for key, span in (about(fit, "terms") or {}).items()}
        for name in [] if terms else names:
            terms.setdefault(re.sub(r"\[[^]]*\]", "", name), []).append(name)
        if not terms:
            raise RecurrentError("The formula has no term to compare between subgroups. Add the arm, as in '~ trt'.")
        asked = main if term is None else term
        if asked not in terms and asked not in names:
            split = (key for key in terms if asked in split_at(key, ":"))
            asked = next(split, next(iter(terms)) if term is None else term)
        term = asked
        owner = term if term in terms else next((key for key, own in terms.items() if term in own), None)
        if owner is None and term not in names:
            raise RecurrentError(f"term={term!r} is not among {list(dict.fromkeys([*terms, *names]))}.")
        owner, rows = owner or term, terms.get(term, [term])
        references = {k: level for k, level in _references(fit).items() if k in split_at(owner, ":")}
        return cls(
            owner, None, rows, ratio or "estimate", bool(about(fit, "logged")), references, terms.get(owner, rows)
        )

    @classmethod
    def _of_arms(cls, fit: Any, table: pd.DataFrame, term: str | None) -> "Effect":
        kinds = [kind for kind in table["contrast"].unique() if kind != "none"]
        if not kinds:
            raise RecurrentError("There is only one arm, so no effect to compare. Name the arms, as in '~ trt'.")
        name = getattr(about(fit, "arms"), "name", None) or "arm"
        if term is None or (term == name and term not in kinds):
            term = next((kind for kind in kinds if "ratio" in kind), kinds[0])
        if term not in kinds:
            raise RecurrentError(f"For a comparison of arms, term= is one of its contrasts {kinds}, not {term!r}.")
        timed = "time" in table and table["time"].nunique() > 1
        rows = _contrast_names(table[table["contrast"] == term], name, timed)
        return cls(name, term, rows, term, False, _references(fit), rows, timed)

    @property
    def is_ratio(self) -> bool:
        return self.logged or bool(re.search("ratio|odds", self.contrast or ""))

    def read(self, fit: Any, alpha: float = 0.05) -> pd.DataFrame:
        """The fit's own numbers, with a row for each of `rows`: NaN where it has none, or there is no fit."""
        if fit is None:
            return pd.DataFrame(np.nan, self.rows, NUMBERS)
        table = fit.tidy() if alpha == 0.05 else fit.tidy(alpha=alpha)
        if self.contrast is not None:
            table = table[table["contrast"] == self.contrast]
            table = table.assign(term=_contrast_names(table, self.term, self.timed))
        return pd.DataFrame(table.set_index("term").reindex(index=self.rows, columns=NUMBERS), dtype=float)

    def faults(self, fit: Any, alerts: list[str]) -> list[str]:
        """For each of `rows`, why this fit gives no estimate that means what the whole trial's does; or ""."""
        own, table = _references(fit), self.read(fit)
        for name, level in self.references.items():
            if own.get(name, level) != level:
                return [f"No subjects with {name} = {level}, the reference."] * len(self.rows)
        # Sum and polynomial contrasts change their meaning when a level is absent.
        if not self.references and not set(self.columns) <= set(about(fit, "names") or self.columns):
            return [f"A level of {self.term} is absent."] * len(self.rows)
        found = (re.match("The coefficient of (.*) may be infinite", alert) for alert in alerts)
        infinite = "".join(f", {match[1]}, " for match in found if match)
        found = (re.match("The robust variance of (.*) is 0", alert) for alert in alerts)
        exact = "".join(f", {match[1]}, " for match in found if match)

        def fault(name: str, estimate: float, error: float) -> str:
            if f", {name}, " in infinite or np.isinf(estimate):
                return "The coefficient is infinite, as when an arm has no events."
            if not getattr(fit, "converged", True):
                return "The fit did not converge."
            if np.isnan(estimate) or (self.is_ratio and not self.logged and estimate <= 0):
                return f"No estimate for {name}: it is absent, constant or without events."
            return "" if 0 < error < np.inf and f", {name}, " not in exact else "The estimate has no standard error."

        return list(map(fault, self.rows, table["estimate"], table["std_error"]))

    def interaction(self, table: pd.DataFrame) -> float:
        """The p-value of sum w (b - weighted mean b)^2, w = 1 / se^2, over independent levels. Ratios go as logs."""
        b, error = table[["estimate", "std_error"]].dropna().to_numpy().T
        if len(b) < 2:
            return np.nan
        if self.is_ratio and not self.logged:
            b, error = np.log(b), error / b
        weight = error**-2.0
        return ChiSquare(float(weight @ (b - np.average(b, weights=weight)) ** 2), len(b) - 1).p_value


def _references(fit: Any) -> dict[str, str]:
    if (arms := about(fit, "arms")) is not None:
        return {arms.name: str(arms.labels[0])}
    return dict(getattr(about(fit, "spec"), "reference_levels", {}))


def _contrast_names(table: pd.DataFrame, name: str, timed: bool) -> list[str]:
    times = [f" at {time:g}" for time in table["time"]] if timed else [""] * len(table)
    return [f"{name} = {arm}{at}" for arm, at in zip(table["arm"], times, strict=True)]
