"""Linear hypotheses about coefficients, from names, equations or a matrix."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._data.arrays import Floats, Matrix
from ..formulas import RecurrentError


class Hypothesis(NamedTuple):
    """matrix @ coefficients = target, with a label for each row."""

    matrix: Matrix
    target: Floats
    labels: list[str]


def read_hypothesis(given: Any, names: list[str], terms: Mapping[str, list[int]]) -> Hypothesis:
    """From a term, a coefficient, equations, {name: multiplier}, a list of those, or a matrix."""
    if isinstance(given, str):
        return _from_text(given, names, terms)
    if isinstance(given, Mapping):
        if unknown := [name for name in given if name not in names]:
            raise RecurrentError(f"There is no coefficient {unknown[0]!r}. The coefficients are {names}.")
        given = [given.get(name, 0) for name in names]
    if isinstance(given, list | tuple) and given and all(isinstance(part, str | Mapping) for part in given):
        matrices, targets, labels = zip(*(read_hypothesis(part, names, terms) for part in given), strict=True)
        return Hypothesis(np.vstack(matrices), np.concatenate(targets), [label for part in labels for label in part])
    try:
        matrix = np.atleast_2d(np.asarray(given, dtype=float))
    except (TypeError, ValueError):
        matrix = np.empty((0, 0))
    if matrix.shape[1:] != (len(names),) or not matrix.size or not np.isfinite(matrix).all():
        raise RecurrentError(f"A contrast needs one number for each of the coefficients {names}, not {given!r}.")
    return Hypothesis(matrix, np.zeros(len(matrix)), [_label(row, 0.0, names) for row in matrix])


def _from_text(text: str, names: list[str], terms: Mapping[str, list[int]]) -> Hypothesis:
    columns = terms.get(text) or ([names.index(text)] if text in names else None)
    if columns is not None:
        return Hypothesis(np.eye(len(names))[columns], np.zeros(len(columns)), [names[j] for j in columns])
    from formulaic.utils.constraints import LinearConstraints

    # Coefficients' names hold brackets and operators, so plain ones stand in for them while parsing.
    plain = {name: f"b_{j}_" for j, name in enumerate(names)}
    plain = {term: f"b_{own[0]}_" for term, own in terms.items() if len(own) == 1} | plain
    pattern = "|".join(map(re.escape, sorted(plain, key=len, reverse=True)))
    parsed = re.sub(rf"(?<![\w.])`?({pattern})`?(?![\w.])", lambda match: plain[match[1]], text)
    try:
        constraints = LinearConstraints.from_spec(parsed.replace("==", "="), [f"b_{j}_" for j in range(len(names))])
        matrix, target = np.array(constraints.constraint_matrix, float), np.array(constraints.constraint_values, float)
    except Exception as error:  # the parser raises many kinds
        raise RecurrentError(
            f"Cannot read {text!r} as a term or as linear equations, such as 'a - b = 0', in the coefficients {names}."
        ) from error
    if not matrix.size or not matrix.any(axis=1).all():
        raise RecurrentError(f"{text!r} involves none of the coefficients {names}.")
    return Hypothesis(matrix, target, [_label(row, value, names) for row, value in zip(matrix, target, strict=True)])


def _label(row: Floats, target: float, names: list[str]) -> str:
    parts = [(value, name) for value, name in zip((*row, -target), (*names, ""), strict=True) if value]
    words = [("- " if v < 0 else "+ ") + (name if abs(v) == 1 and name else f"{abs(v):g} {name}") for v, name in parts]
    return " ".join(words).removeprefix("+ ").strip()
