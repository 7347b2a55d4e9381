"""Evaluation of R expressions on a table."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..errors import RecurrentError, name_rows, warn
from . import functions as _functions  # noqa: F401
from .columns import list_some, nearest, unknown_column
from .grammar import Node, match_arguments
from .levels import Factor, as_factor, conform, labels_of
from .names import ABSENT, look_up
from .operators import infix, is_in, prefix
from .python_calls import Borrowed, to_python
from .registry import CONSTANTS, FUNCTIONS, REFUSED, Call, Function
from .tables import as_meant, column
from .vectors import (
    Misuse,
    Vector,
    blank_as_label,
    from_python,
    from_series,
    is_flag,
    logical,
    number,
    strings,
    text,
    to_factor,
    to_series,
)

_ROLE = "the formula"
_RESERVED: dict[str, Any] = {"TRUE": logical(1), "True": logical(1), "FALSE": logical(0), "False": logical(0)}
_RESERVED |= {"NULL": None, "None": None, "Inf": number(np.inf), "NaN": number(np.nan), "NA": logical(np.nan)}
_RESERVED |= {"NA_real_": number(np.nan), "NA_integer_": number(np.nan), "NA_character_": logical(np.nan)}
CONSTANTS.update(T=logical(1), F=logical(0), pi=number(np.pi))
_MOST_CONSTANTS = 100
_TIDIERS = ("tolower", "toupper", "trimws")
_FAILURES = (Misuse, ArithmeticError, LookupError, TypeError, ValueError, re.error)


class Scope:
    """A table with what a formula has learnt from it.

    At the fit, `memory` is filled with levels, knots, summaries and the caller's constants. Given the memory of a fit,
    the scope evaluates new rows with it and no longer consults the calling code. `in_terms` says that the model's
    terms are being read, and not its response or a condition on the rows.
    """

    def __init__(
        self, table: pd.DataFrame, extra: Mapping[str, Any] | None = None, memory: Mapping[str, Any] | None = None
    ) -> None:
        self.table, self.index, self.extra = table, table.index, extra or {}
        self.names = {str(name): name for name in table.columns.tolist()}
        self.fitting = memory is None
        self.memory = dict(memory or {})
        self.reads: list[str] = []
        self._vectors: dict[str, Vector] = {}
        self._lost: list[tuple[str, Any]] = []
        self._quiet = not self.fitting
        self.in_terms = not self.fitting

    def has(self, name: str) -> bool:
        return name in self.names or name in self.extra

    def variable(self, node: Node, *, constant: bool = False) -> Vector:
        """The value of an expression in each row. A literal is repeated where `constant` allows one."""
        self._lost = []
        with np.errstate(all="ignore"):
            value = self._value(node)
        rows = len(self.index)
        if self.in_terms and node.calls("unique"):  # by chance it may be as long as the table
            raise RecurrentError(f"`{node.label}` gives a set of values, not one for each row. Remove unique().")
        if isinstance(value, Vector) and value.data.shape[:1] == (rows,):
            self._warn_of_lost(value)
            return value
        names = [part.value for part in node.walk() if part.kind == "name" and part.text not in _RESERVED]
        if names and not any(map(self.has, names)):  # a variable of the caller that is named like a missing column
            raise self._unknown(names[0])
        if not isinstance(value, Vector) or value.data.size != 1 or not constant:
            raise RecurrentError(f"`{node.label}` must give one value for each of the {rows:,} rows of the data.")
        return replace(value, data=np.full(rows, value.data.item()))

    def series(self, node: Node) -> pd.Series:
        """An expression as a pandas column; a lone column is returned untouched."""
        if self.is_column(node):
            return self._column(node.value)
        return to_series(self.variable(node, constant=True), self.index, node.label)

    def factor(self, node: Node) -> Factor:
        if self.is_column(node) and node.value not in self._vectors and self.fitting:
            return as_factor(self._column(node.value), node.label)
        return to_factor(self.variable(node), node.label)

    def option(self, node: Node, read: Callable[[Any], Any]) -> Any:
        """An option of Surv() or strata(), checked by `read`."""
        try:
            with np.errstate(all="ignore"):
                return read(self._value(node))
        except Misuse as error:
            raise _explained(node, error) from None

    def is_column(self, node: Node) -> bool:
        return node.kind == "name" and self.has(node.value) and node.text not in _RESERVED

    def _unknown(self, name: str) -> RecurrentError:
        if name in self.index.names:
            return RecurrentError(f"{name!r} is the data's index, not a column. Call .reset_index() on the table.")
        return unknown_column(name, [*self.names, *self.extra], _ROLE)

    def _column(self, name: str) -> pd.Series:
        if not self.has(name):
            raise self._unknown(name)
        self.reads.append(name)
        if name in self.extra:
            values = self.extra[name]
            return as_meant(pd.Series(getattr(values, "array", values), index=self.index, name=name, copy=False))
        return column(self.table, self.names[name], _ROLE)

    def _read(self, name: str) -> Vector:
        key = f"column {name}"
        if name in self._vectors:
            self.reads.append(name)
        else:
            vector = from_series(self._column(name), name, quiet=self._quiet)
            known = not self.fitting and key in self.memory
            self._vectors[name] = self._as_at_fit(vector, name, *self.memory[key]) if known else vector
        vector = self._vectors[name]
        if self.fitting:
            self.memory[key] = (vector.kind, vector.levels if vector.kind == "factor" else None, vector.ordered)
            if is_flag(vector):
                self.memory[f"flag {name}"] = True
        if f"flag {name}" in self.memory:  # where a flag is not set, readers leave "" or a missing value
            coded = vector if vector.is_coded else text(strings(vector))
            return replace(coded, blank=coded.missing())
        return vector

    def columns_read(self) -> dict[str, Vector]:
        return self._vectors

    def _as_at_fit(self, vector: Vector, name: str, kind: str, levels: pd.Index | None, ordered: bool) -> Vector:
        """A new column read as the fitted one was, whichever of text, categorical or number it comes as."""
        if levels is not None:
            codes = conform(to_factor(vector, name), labels_of(levels), self.index)
            return Vector("factor", codes, levels, ordered, source=vector.source)
        if vector.kind == "factor" and vector.source is not None:
            vector = from_series(vector.source.astype(object), name, quiet=True)
        if kind == "logical" and vector.kind == "number" and np.isin(vector.data[~vector.missing()], (0, 1)).all():
            return replace(vector, kind="logical", source=None)
        if kind == "number" and vector.kind == "logical":
            return number(vector.data)
        return vector

    def _value(self, node: Node) -> Any:
        try:
            if node.kind == "name":
                return self._name(node)
            if node.kind == "call":
                return self._call(node)
            if node.kind in ("number", "string"):
                return number(float(node.value)) if node.kind == "number" else text(node.value)
            value = self._value(node.args[0])
            if node.kind == "prefix":
                return prefix(node.value, value)
            for operator, operand in zip(node.tags, node.args[1:], strict=True):
                operands = [value, self._value(operand)]
                if operator in ("==", "!=", "%in%"):
                    operands = self._matching(node, operands)
                elif self.fitting and operator not in ("&", "|"):
                    self._check_abbreviation(node)
                value = self._note_lost(node, infix(operator, *operands), operands)
            return value
        except RecurrentError:
            raise
        except _FAILURES as error:
            raise _explained(node, error) from None

    def _matching(self, node: Node, sides: list[Any]) -> list[Any]:
        """Two sides to be matched. A blank is a label, except that in a term it is unknown among several labels."""
        if not all(isinstance(side, Vector) for side in sides):
            return sides
        if self.fitting:
            _check_match(node, *sides)
        asked = any(side.is_coded and "" in side.levels for side in sides)
        flags = [f"flag {part.value}" in self.memory for part in node.walk() if self.is_column(part)]
        return [blank_as_label(side) for side in sides] if asked or any(flags) or not self.in_terms else sides

    def _check_abbreviation(self, node: Node) -> None:
        for name in ("T", "F"):
            if self.memory.get(f"constant {name}") is CONSTANTS[name] and any(a.text == name for a in node.args):
                warn(
                    f"In `{node.label}`, {name} is R's {'TRUE' if name == 'T' else 'FALSE'}, since no column or "
                    f"variable {name} is within reach. If a number is meant, write the number in the formula."
                )

    def _name(self, node: Node) -> Any:
        name, key = node.value, f"constant {node.value}"
        if node.text in _RESERVED:
            return _RESERVED[name]
        if key in self.memory:
            return self.memory[key]
        if self.has(name):
            return self._read(name)
        found = look_up(name) if self.fitting else ABSENT
        is_data = pd.api.types.is_scalar(found) or (pd.api.types.is_list_like(found) and not isinstance(found, Mapping))
        if not is_data or found is None:
            if name not in CONSTANTS or f"column {name}" in self.memory:
                raise self._unknown(name)
            return self.memory.setdefault(key, CONSTANTS[name])
        vector = from_python(found, name)
        if vector.data.shape[:1] != (len(self.index),) or isinstance(found, list | tuple | set | range):
            self.memory[key] = vector
        elif isinstance(found, pd.Series | pd.DataFrame) and not found.index.equals(self.index):
            raise Misuse(f"{name!r} is not a column, and its index is not the data's. Add it to the table")
        else:
            self.reads.append(name)  # a value a row is data: new rows must bring their own
        return vector

    def _call(self, node: Node) -> Any:
        key = f"summary {node.key}"
        if key in self.memory and not self.fitting:
            return self.memory[key]
        if node.value == "Q" and len(node.args) == 1 and node.args[0].kind == "string":
            return self._read(node.args[0].value)
        function, before = FUNCTIONS.get(node.value), len(self.reads)
        if function is None:
            result = self._call_python(node)
            is_summary = result.data.shape[:1] != (len(self.index),)
        else:
            result, is_summary = self._call_r(node, function), function.is_summary
        if is_summary:
            if node.value == "rev" and len(self.reads) > before and result.data.shape == (len(self.index),):
                raise Misuse("rev() is for levels and constants, not for the rows of a column")
            self.memory[key] = result
        return result

    def _call_r(self, node: Node, function: Function) -> Any:
        names = match_arguments(node, function.parameters, variadic=function.variadic)
        for name in function.required:
            if name not in names:
                raise Misuse(f"the argument `{name.strip('_')}` is missing")
        quiet, self._quiet = self._quiet, self._quiet or node.value in _TIDIERS
        values = [self._value(arg) for arg in node.args]
        self._quiet = quiet
        loose = [value for name, value in zip(names, values, strict=True) if not name]
        named = {name: value for name, value in zip(names, values, strict=True) if name}
        context = [Call(node, self.index, self.memory)] if function.takes_call else []
        result = function.run(*context, *loose, **named)
        return result if node.value in ("ifelse", "if_else") else self._note_lost(node, result, values)

    def _python_function(self, name: str) -> Callable[..., Any]:
        key = f"function {name}"
        if key not in self.memory:
            owner, _, method = name.rpartition(".")
            if self.has(owner) and hasattr(pd.Series, method):
                bound: Callable[..., Any] = getattr(self._column(owner).copy(), method)
                return bound
            found = look_up(name) if self.fitting else ABSENT
            if name in REFUSED and (name in ("tt", "Surv", "cluster", "strata", "offset") or not callable(found)):
                raise Misuse(f"{name}() is not supported here. {REFUSED[name]}")
            if not callable(found):
                close = nearest(name, [*FUNCTIONS, "Surv", "cluster", "strata", "offset"])
                remedy = f"Did you mean {close}()?" if close else "Define it in Python, or compute the column first"
                raise Misuse(f"there is no function {name}(). {remedy}")
            self.memory[key] = Borrowed(found)
        run: Callable[..., Any] = self.memory[key].run
        return run

    def _call_python(self, node: Node) -> Vector:
        run = self._python_function(node.value)
        values, loose, named = [], [], {}
        for tag, arg in zip(node.tags, node.args, strict=True):
            before = len(self.reads)
            values.append(self._value(arg))
            converted = to_python(values[-1], self.index, arg.label, per_row=len(self.reads) > before)
            if tag:
                named[tag] = converted
            else:
                loose.append(converted)
        try:
            found = run(*loose, **named)
        except Exception as error:
            raise RecurrentError(f"In `{node.label}`: {node.value}() raised {type(error).__name__}: {error}") from error
        per_row = isinstance(found, pd.Series) and len(found) == len(self.index)
        if per_row and not any(map(found.index.equals, (self.index, pd.RangeIndex(len(found))))):
            raise Misuse("the function returned the rows in another order")
        result = from_python(found, node.label)
        self._note_lost(node, result, values)
        return result

    def _note_lost(self, node: Node, result: Any, inputs: list[Any]) -> Any:
        """Record rows that a step makes missing, as log(-1) or cut() beyond its breaks do."""
        if self.fitting and isinstance(result, Vector) and result.data.shape == (len(self.index),):
            lost = result.missing()
            for value in inputs if lost.any() else ():
                if isinstance(value, Vector) and value.data.shape in ((), lost.shape):
                    lost = lost & ~value.missing()
            if lost.any():
                self._lost.append((node.label, lost))
        return result

    def _warn_of_lost(self, value: Vector) -> None:
        for label, lost in self._lost:
            if (where := lost & value.missing()).any():
                warn(
                    f"`{label}` has no value in {name_rows(self.index, where)}, although its inputs are there. "
                    "Those rows count as missing; check the range of the values, or the breaks or levels."
                )


def _check_match(node: Node, left: Vector, right: Vector) -> None:
    """Warn where a column is matched with constants that it cannot hold: labels with a number, or a misspelt label."""
    held, wanted = (left, right) if left.source is not None else (right, left)
    if held.source is None or wanted.source is not None or "date" in (left.kind, right.kind):
        return
    if wanted.kind == "basis" or not (held.is_coded or wanted.is_coded) or wanted.data.size > _MOST_CONSTANTS:
        return
    names = [name for name in np.ravel(strings(wanted)).tolist() if name]
    if not names or held.missing().all() or len(held.data) == 1:
        return
    if held.is_coded:
        labels = labels_of(held.levels)
        misspelt = [name for name in names if name not in labels and name.casefold() in map(str.casefold, labels)]
        if misspelt and held.levels.dtype.kind != "b":
            names = misspelt
        elif is_in(wanted, Vector(held.kind, np.arange(len(labels)), held.levels)).data.any():
            return
        found = f"holds the labels {list_some(labels)}"
    elif is_in(wanted, held).data.any() or all(name.lstrip("-").replace(".", "", 1).isdecimal() for name in names):
        return
    else:
        found = "holds TRUE and FALSE" if held.kind == "logical" else "holds numbers"
    shown = list_some(names) if wanted.is_coded else ", ".join(names[:5])
    warn(
        f"In `{node.label}`, {held.source.name!r} never equals {shown}: it {found}. "
        "Compare it with a value that it holds."
    )


def _explained(node: Node, error: Exception) -> RecurrentError:
    message = str(error)
    return RecurrentError(f"In `{node.label}`: {message}{'' if message.endswith(('.', '?')) else '.'}")
