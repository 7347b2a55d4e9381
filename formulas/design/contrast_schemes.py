"""How a factor's levels become columns. The coding matrices are formulaic's."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import RecurrentError
from ..language.columns import Floats, list_some
from ..language.registry import CONSTANTS, r_function
from ..language.vectors import Vector, given, whole, word


@dataclass(frozen=True)
class Contrast:
    """A coding scheme. A treatment coding's reference is `level` where there is such a level, else `position`."""

    scheme: str = "Treatment"
    level: str | None = None
    position: int | None = 0

    def reference(self, labels: Sequence[str], name: str) -> int:
        if self.level in labels:
            return labels.index(self.level)
        if self.position is None or not -len(labels) <= self.position < len(labels):
            wanted = "" if self.level is None else f" {self.level!r}"
            raise RecurrentError(f"The reference level{wanted} of `{name}` is not among {list_some(labels, 10)}.")
        return self.position % len(labels)

    def matrix(self, labels: Sequence[str]) -> tuple[Floats, list[str]]:
        """The coding matrix (levels by columns), and what each column adds to the variable's name."""
        from formulaic.transforms import contrasts  # type: ignore[import-untyped, unused-ignore]

        scheme = getattr(contrasts, f"{self.scheme}Contrasts")()
        table = scheme.get_coding_matrix(list(labels), reduced_rank=True)
        pattern = scheme.get_factor_format(list(labels), reduced_rank=True)
        return np.asarray(table, dtype=np.float64), [pattern.format(name="", field=field) for field in table.columns]


CONTRASTS = {name: Contrast(name) for name in ("Treatment", "Sum", "Helmert", "Poly", "Diff")}
CONTRASTS |= {f"contr.{name.lower()}": contrast for name, contrast in CONTRASTS.items()}
CONTRASTS["contr.SAS"] = Contrast(position=-1)
CONSTANTS.update(CONTRASTS | {name: CONTRASTS[f"contr.{name}"] for name in ("sum", "helmert", "poly")})


def _fixed(name: str) -> None:
    if name.startswith("contr."):
        r_function(name)(lambda n=None: CONTRASTS[name])
    else:
        r_function(name)(lambda: CONTRASTS[name])


for _name in CONTRASTS:
    _fixed(_name)


@r_function("Treatment")
def _patsy_treatment(reference: Any = None) -> Contrast:
    """The reference is a level or, failing that, a position counted from 0."""
    if reference is None:
        return Contrast()
    level = word(reference, "reference")
    if reference.kind == "logical":
        return Contrast(level=level.capitalize(), position=None)
    is_whole = reference.kind == "number" and level.lstrip("-").isdecimal()
    return Contrast(level=level, position=int(level) if is_whole else None)


@r_function("contr.treatment")
def r_treatment(n: Any = None, base: Any = None) -> Contrast:
    """The base is a position counted from 1, as in R, or a level's text, as in formulaic."""
    if base is None and isinstance(n, Vector) and n.is_coded and n.data.size == 1:
        base = n
    if base is not None and given(base).is_coded:
        return Contrast(level=word(base, "base"), position=None)
    return Contrast(position=whole(base, "base", 1, 10**6, 1) - 1)
