"""A regression in words."""

from dataclasses import dataclass

from recurrent.formulas import Spec

from ..data.events import Census
from ..presentation.summary import Facts


@dataclass(frozen=True)
class Description:
    """A regression in words. `names` and `terms` are the spec's unless columns were added.

    `ratio` names the effect, which is exp(coef) if the coefficients are `logged`, and else the coefficient itself.
    """

    title: str
    formula: str
    ratio: str
    spec: Spec
    names: list[str]
    terms: dict[str, list[int]]
    census: Census
    facts: Facts = ()
    notes: tuple[str, ...] = ()
    time_name: str = "time"
    logged: bool = True
