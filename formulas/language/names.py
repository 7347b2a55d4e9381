"""The names that a formula borrows from the calling code, found as Python itself would find them there."""

import inspect
import re
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, suppress
from contextvars import ContextVar
from functools import cache, partial
from types import CodeType, FrameType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

from ..errors import RecurrentError, calling_frame, set_to
from .registry import FUNCTIONS

ABSENT: Any = object()
_MODULES = {"np": np, "numpy": np, "pd": pd}
_DATA = (list, tuple, set, frozenset, range, np.ndarray, pd.Series, pd.Index, pd.DataFrame, ModuleType)
_NAME = re.compile(r"(?<![\w.])([^\W\d]\w*)((?:\.\w+)*)\s*(\(?)")
_DEEPEST, _LONGEST = 5, 200  # of the search for formulas through functions and containers

_lent: ContextVar[tuple[FrameType, Mapping[str, Any]] | None] = ContextVar("lent", default=None)


def look_up(name: str) -> Any:
    """What a name, or a dotted path such as `np.log`, means where the package was called; else `ABSENT`."""
    head, *attributes = name.split(".")
    value = next((names[head] for names in _scopes(head) if head in names), ABSENT)
    for attribute in attributes:
        value = getattr(value, attribute, ABSENT)
    return value


def _scopes(name: str) -> Iterator[Mapping[str, Any]]:
    frame = calling_frame()[0]
    if (lent := _lent.get()) is not None:
        if any(outer is lent[0] for outer in _stack(frame)):  # the user's function stands between
            yield frame.f_locals
            yield from (lent[1], frame.f_globals)
        yield from (lent[1], _MODULES)
        return
    # A `partial` may be called by pandas or a pool of threads on the user's behalf.
    user = next((outer for outer in _stack(frame) if not outer.f_code.co_filename.startswith(_libraries())), None)
    for caller in dict.fromkeys([frame, user or frame]):
        yield caller.f_locals
        yield from _enclosing(caller.f_code, caller.f_globals, caller, name)
    yield _MODULES


@cache
def _libraries() -> tuple[str, ...]:
    return tuple(sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib"))


def _stack(frame: FrameType | None) -> Iterator[FrameType]:
    while frame is not None:
        yield frame
        frame = frame.f_back


def _holds(outer: CodeType, inner: CodeType) -> bool:
    return any(own is inner or _holds(own, inner) for own in outer.co_consts if isinstance(own, CodeType))


def _enclosing(code: CodeType, module: Mapping[str, Any], frame: FrameType, name: str) -> Iterator[Mapping[str, Any]]:
    """The locals of the functions that a generator, comprehension or inner function stands in, and then the globals."""
    if "<locals>" in code.co_qualname or code.co_name.startswith("<"):
        running = [outer for outer in _stack(frame) if _holds(outer.f_code, code)]
        yield from (outer.f_locals for outer in running)
        top = getattr(module.get(code.co_qualname.partition(".")[0]), "__code__", None)
        ended = top is not None and _holds(top, code) and all(outer.f_code is not top for outer in running)
        if top is not None and ended and name in module and name in (*top.co_varnames, *top.co_cellvars):
            raise RecurrentError(
                f"{name!r} is a variable of {top.co_name}(), which has returned, and the global of that name may "
                "differ. Write its value into the formula, with an f-string."
            )
    yield module


def borrowed_names(function: Any) -> dict[str, Any]:
    """What the formulas within a function or a `partial` may borrow, so that it can go along to another process."""
    frame, found = calling_frame()[0], {}
    for text, home in [("T + F + pi", None), *_texts(function, None, _DEEPEST)]:
        for name, attributes, called in _NAME.findall(text):
            value = ABSENT
            with suppress(RecurrentError):
                scopes = _scopes(name) if home is None else _enclosing(home.__code__, home.__globals__, frame, name)
                value = next((names[name] for names in scopes if name in names), ABSENT)
            is_data = isinstance(value, _DATA) or pd.api.types.is_scalar(value)
            wanted = (callable(value) and name not in FUNCTIONS) if called else is_data
            if value is not ABSENT and (wanted or attributes):
                found[name] = value
    return found


def _texts(value: Any, home: FunctionType | None, depth: int) -> Iterator[tuple[str, FunctionType | None]]:
    """The strings that a value holds or refers to, each with the function that they belong to."""
    inner: list[Any] = []
    if isinstance(value, str):
        yield value, home
    elif isinstance(value, partial):
        inner = [value.func, *value.args, *value.keywords.values()]
    elif isinstance(value, MethodType):
        inner = [value.__func__, getattr(value.__self__, "__dict__", {})]
    elif isinstance(value, FunctionType):
        if not value.__code__.co_filename.startswith(_libraries()) and not _is_own(value):
            home, inner = value, [value.__code__, value.__defaults__, value.__kwdefaults__]
            with suppress(ValueError):  # a cell that is still empty
                inner += inspect.getclosurevars(value).nonlocals.values()
    elif isinstance(value, CodeType) and home is not None:
        inner = [own for own in value.co_consts if own is not home.__doc__]
        inner += [home.__globals__.get(name) for name in value.co_names]
    elif isinstance(value, dict | list | tuple) and len(value) <= _LONGEST:
        inner = list(value.values() if isinstance(value, dict) else value)
    elif callable(value) and isinstance(type(value).__call__, FunctionType):
        inner = [value.__call__]
    for own in inner if depth else ():
        yield from _texts(own, home, depth - (not isinstance(own, CodeType | str)))


def _is_own(function: FunctionType) -> bool:
    return str(function.__module__).partition(".")[0] == "recurrent"


def lending(names: Mapping[str, Any]) -> AbstractContextManager[Any]:
    """Let formulas borrow these names, and none from the code that called the function that asks."""
    return set_to(_lent, (sys._getframe(1), names))
