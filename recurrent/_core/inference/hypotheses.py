"""Linear hypotheses about coefficients, from names, equations or a matrix."""

import ast
import re
from collections.abc import Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from recurrent.formulas import RecurrentError

from ..arrays import Floats, Matrix
from ..data.arguments import read_numbers


class Hypothesis(NamedTuple):
    """matrix @ coefficients = target, with a label for each row."""

    matrix: Matrix
    target: Floats
    labels: list[str]


def read_hypothesis(given: Any, names: list[str], terms: Mapping[str, list[int]]) -> Hypothesis:
    """From a term, a coefficient, equations, {name: multiplier}, a list of those, a matrix, or (matrix, targets)."""
    if isinstance(given, tuple) and len(given) == 2 and isinstance(given[0], list | np.ndarray):
        rows = read_hypothesis(given[0], names, terms).matrix
        if np.size(given[1]) in (1, len(rows)) and (np.ndim(given[0]) == 2 or len(names) > 1):
            goal = np.resize(read_numbers(np.ravel(given[1]), "The targets", signed=True), len(rows))
            return Hypothesis(rows, goal, [_label(row, value, names) for row, value in zip(rows, goal, strict=True)])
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
    if columns is None:
        alike = [own for term, own in terms.items() if _parts(term) == _parts(text)]
        columns = alike[0] if len(alike) == 1 else None
    if columns is not None:
        return Hypothesis(np.eye(len(names))[columns], np.zeros(len(columns)), [names[j] for j in columns])
    # Coefficients' names hold brackets and operators, so plain ones stand in for them while parsing.
    plain = {name: f"b_{j}_" for j, name in enumerate(names)}
    plain = {term: f"b_{own[0]}_" for term, own in terms.items() if len(own) == 1} | plain
    pattern = "|".join(map(re.escape, sorted(plain, key=len, reverse=True)))
    parsed = re.sub(rf"(?<![\w.])`?({pattern})`?(?![\w.])", lambda match: plain[match[1]], text)
    units = {f"b_{j}_": row for j, row in enumerate(np.eye(len(names), len(names) + 1))}
    try:
        rows = _equations(parsed, units)
        matrix, target = rows[:, :-1], 0.0 - rows[:, -1]
    except (SyntaxError, ValueError, ArithmeticError, RecursionError, MemoryError) as error:
        raise RecurrentError(
            f"Cannot read {text!r} as a term or as linear equations, such as 'a - b = 0', in the coefficients {names}."
        ) from error
    if not matrix.size or not matrix.any(axis=1).all():
        raise RecurrentError(f"{text!r} involves none of the coefficients {names}.")
    return Hypothesis(matrix, target, [_label(row, value, names) for row, value in zip(matrix, target, strict=True)])


def _parts(term: str) -> list[str]:
    """A term, whatever its spacing and the order of its variables."""
    return sorted("".join(term.split()).split(":"))


def _equations(text: str, units: Mapping[str, Floats]) -> Matrix:
    """Each equation, moved to the left of "= 0", as its multipliers and then its constant. a = b = c makes two."""
    one: Floats = np.append(np.zeros(len(units)), 1.0)

    def linear(node: ast.expr) -> Floats:
        match node:
            case ast.Name(name) if name in units:
                return units[name]
            case ast.Constant(int() | float() as value):
                return value * one
            case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
                return -linear(operand) if isinstance(sign, ast.USub) else linear(operand)
            case ast.BinOp(left, ast.Add() | ast.Sub() as sign, right):
                return linear(left) + (-1 if isinstance(sign, ast.Sub) else 1) * linear(right)
            case ast.BinOp(left, ast.Mult(), right):
                factor, rest = sorted((linear(left), linear(right)), key=lambda side: bool(side[:-1].any()))
                return constant(factor) * rest
            case ast.BinOp(left, ast.Div(), right):
                return linear(left) / constant(linear(right))
            case ast.Call(ast.Name("log"), [argument], []):
                return float(np.log(constant(linear(argument)))) * one
        raise ValueError("not arithmetic")

    def constant(side: Floats) -> float:
        if side[:-1].any():
            raise ValueError("not linear")
        return float(side[-1])

    def rows(node: ast.expr) -> list[Floats]:
        if isinstance(node, ast.Compare) and all(isinstance(sign, ast.Eq) for sign in node.ops):
            return [linear(a) - linear(b) for a, b in pairwise([node.left, *node.comparators])]
        return [linear(node)]

    tree = ast.parse(re.sub("==?", "==", " ".join(text.split())), mode="eval").body
    with np.errstate(all="raise", under="ignore"):
        found = [row for node in (tree.elts if isinstance(tree, ast.Tuple) else [tree]) for row in rows(node)]
    return np.reshape(found, (-1, len(one)))


def _label(row: Floats, target: float, names: list[str]) -> str:
    parts = [(value, name) for value, name in zip((*row, -target), (*names, ""), strict=True) if value]
    words = [("- " if v < 0 else "+ ") + (name if abs(v) == 1 and name else f"{abs(v):g} {name}") for v, name in parts]
    return " ".join(words).removeprefix("+ ").strip()
