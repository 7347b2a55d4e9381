"""Tests against a margin: non-inferiority, superiority and equivalence."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from recurrent.formulas import RecurrentError

from ..arrays import Floats
from ..data.arguments import check_choice, read_numbers
from ..inference.normal import critical_value, interval, p_values, z_values
from ..presentation.summary import Facts, Summary
from ..presentation.tables import Table, limit_names
from .base import Result

Alternative = Literal["less", "greater", "two-sided"]


@dataclass(frozen=True, eq=False)
class Effects:
    """Estimates with their errors, both on the scale of the test, which for ratios is the `log`."""

    name: str
    terms: list[str]
    estimate: Floats
    std_error: Floats
    df: Floats
    log: bool
    better: Alternative


class MarginTest(Result):
    """Wald tests of some effects against a margin.

    Attributes
    ----------
    p_values : Series
        One for each effect.
    alternative : str
        "less", "greater", "two-sided" or "equivalence".
    """

    def __init__(self, effects: Effects, margin: Any, alternative: Alternative | None, facts: Facts) -> None:
        check_choice(alternative, "alternative", (None, "less", "greater", "two-sided"))
        self._margins = margins = read_numbers(margin, "margin", signed=True)
        if effects.log and (margins <= 0).any():
            raise RecurrentError(f"The margin is a {effects.name}, such as 1.3, and cannot be {margins.min():g}.")
        if len(margins) > 2 or (len(margins) == 2 and (margins[0] >= margins[1] or alternative)):
            raise RecurrentError("margin is one number, or for equivalence a lower and an upper, with no alternative=.")
        self._effects, self._facts = effects, facts
        self.alternative = "equivalence" if len(margins) == 2 else alternative or effects.better
        limits = np.log(margins) if effects.log else margins
        above, below = (z_values(effects.estimate - limit, effects.std_error) for limit in limits[[0, -1]])
        # How far the data lie towards the alternative; equivalence is as far as the nearer of its two tests.
        reach = {"less": -below, "equivalence": np.minimum(above, -below)}.get(self.alternative, above)
        self._z = np.where(reach == above, above, below)
        both = p_values(reach, effects.df)
        p = both if self.alternative == "two-sided" else np.where(reach > 0, both / 2, 1 - both / 2)
        self.p_values = pd.Series(p, pd.Index(effects.terms, dtype=object))

    def tidy(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """`term`, `estimate`, `conf_low` and `conf_high` on the margin's scale, `statistic` and `p_value`."""
        effects = self._effects
        shown = effects.estimate, *interval(effects.estimate, effects.std_error, critical_value(alpha, effects.df))
        with np.errstate(over="ignore"):
            estimate, low, high = np.exp(shown) if effects.log else shown
        columns = {"term": effects.terms, "estimate": estimate, "conf_low": low, "conf_high": high}
        return pd.DataFrame(columns | {"statistic": self._z, "p_value": self.p_values.to_numpy()})

    def summary(self, *, alpha: float = 0.05) -> Summary:
        """The hypotheses in words, and for each effect its interval, its p-value and whether the claim holds."""
        effects, tidy, (low, high) = self._effects, self.tidy(alpha=alpha), self._margins[[0, -1]]
        title, null, claim = {
            "less": ("One-sided test", f"{high:g} or more", f"below {high:g}"),
            "greater": ("One-sided test", f"{low:g} or less", f"above {low:g}"),
            "two-sided": ("Two-sided test", f"{low:g}", f"not {low:g}"),
            "equivalence": ("Two one-sided tests", f"outside {low:g} to {high:g}", f"between {low:g} and {high:g}"),
        }[self.alternative]
        level = alpha if self.alternative == "two-sided" else alpha / 2
        facts = [*self._facts, ("Null", f"the {effects.name} is {null}"), ("Alternative", f"it is {claim}")]
        statistic = "t" if np.isfinite(effects.df).any() else "z"
        table = tidy.set_axis(["", effects.name, *limit_names(alpha), statistic, "p"], axis=1)
        table[f"p < {level:g}"] = np.where(tidy["p_value"] < level, "yes", "no")
        note = f"The test at level {level:g} agrees with the two-sided {100 * (1 - alpha):g}% interval."
        return Summary(f"{title} against a margin", facts, [Table(table)], [note, *self._warnings()], tidy)
