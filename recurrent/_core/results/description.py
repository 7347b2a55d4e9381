"""A regression in words."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from recurrent.formulas import Spec

from ..data.events import Census
from ..presentation.summary import Facts

if TYPE_CHECKING:
    pass


@dataclass(frozen=True)
class Description:
    """A regression in words. `ratio` names exp(coef); `names` and `terms` are the spec's unless columns were added."""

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
