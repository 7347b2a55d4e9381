"""A formula without the variables that a subgroup holds constant."""

import re

import numpy as np
import pandas as pd

from recurrent._core.arrays import Bools
from recurrent.formulas import RecurrentError, collect_warnings, evaluate

_TOKEN = re.compile(r"""`[^`]*`|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|.""", re.DOTALL)


def split_at(text: str, sign: str) -> list[str]:
    """The parts between the signs that stand outside brackets and quotes."""
    parts, depth = [""], 0
    for token in _TOKEN.findall(text):
        depth += (token in ("(", "[")) - (token in (")", "]"))
        if token == sign and not depth:
            parts.append("")
        else:
            parts[-1] += token
    return parts


class Reducible:
    """A formula from which constant variables can be taken, except those to `keep`."""

    def __init__(self, formula: str, table: pd.DataFrame, keep: list[str]) -> None:
        self._formula = formula
        try:
            with collect_warnings():  # the estimator gives them
                two_sided = bool("".join(split_at(formula, "~")[:-1]).strip())
                terms = evaluate(formula, table, response=two_sided, count=True).terms
                self._terms = {term: split_at(term, ":") for term in terms}
                names = {name for parts in self._terms.values() for name in parts if not name.startswith("strata(")}
                self._frames = {name: evaluate(f"~ {name}", table, response=False) for name in names - set(keep)}
        except RecurrentError:  # it reads columns that only the estimator makes
            self._terms, self._frames = {}, {}

    def within(self, rows: Bools) -> tuple[str, list[str]]:
        """The formula for these rows, and the variables left out. An interaction keeps its other variables."""
        constants = {}
        for name, frame in self._frames.items():
            known = np.flatnonzero(rows & ~np.logical_or.reduce([np.zeros_like(rows), *frame.missing.values()]))
            try:
                x = frame.design(known, constants=True).matrix if len(known) else np.zeros((1, 1))
            except RecurrentError:  # for the estimator to report, if it uses the rows at fault
                continue
            if (x == x[0]).all():
                constants[name] = bool(x[0].any())
        change = ""
        for term, parts in self._terms.items():
            if any(name in constants for name in parts):
                rest = ":".join(name for name in parts if name not in constants)
                survives = rest and rest not in self._terms and all(constants.get(name, True) for name in parts)
                change += f" - {term}" + f" + {rest}" * bool(survives)
        if not change:
            return self._formula, []
        *left, right = split_at(self._formula, "~")
        terms, *cluster = split_at(right, "|")
        return "~".join([*left, " |".join([terms.rstrip() + change, *cluster])]), sorted(constants)
