"""numba's cache on disk, made safe against upgrades and damaged files."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba

_OURS = ("recurrent.", "formulas.")


def compile_cached(function: Any, signature: Any, options: dict[str, Any]) -> Any:
    """Compile a function, or load it. Where the cache can be neither read nor replaced, do without it.

    numba dates a cache by the function's own file alone, so the name under which it is kept has a digest of the rest.
    """
    named = FunctionType(function.__code__, function.__globals__, function.__name__, None, function.__closure__)
    named.__qualname__ = f"{function.__name__}-{_digest(function)}"
    for _ in range(2):
        try:
            dispatcher = numba.njit(cache=True, **options)(named)
        except (RuntimeError, OSError):  # nowhere to write
            break
        try:
            dispatcher.compile(signature)
        except numba.core.errors.NumbaError:
            raise
        except Exception:  # a damaged pickle can raise anything
            _remove(dispatcher, lambda name: True)
            continue
        if dispatcher.stats.cache_misses:
            _remove(dispatcher, lambda name: named.__qualname__ not in name)
        dispatcher.disable_compile()
        return dispatcher
    return numba.njit(signature, **options)(function)


def _remove(dispatcher: Any, chosen: Callable[[str], bool]) -> None:
    """Delete some of a kernel's cache files."""
    code = dispatcher.py_func.__code__
    with suppress(OSError):
        for path in Path(dispatcher.stats.cache_path).glob(f"{Path(code.co_filename).stem}.{code.co_name}-*.nb[ci]"):
            if chosen(path.name):
                path.unlink()


def _digest(function: FunctionType) -> str:
    """Of the files of everything that the function reaches, and of the constants that it reads."""
    parts = {_read(str(Path(__file__).with_name("compile.py")))}
    waiting, seen = [function], {function}
    while waiting:
        caller = waiting.pop()
        parts.add(_read(caller.__code__.co_filename))
        for name, value in _globals(caller):
            value = getattr(value, "_defn", value)  # an intrinsic's function
            if isinstance(value, FunctionType):
                if value.__module__.startswith(_OURS) and value not in seen:
                    seen.add(value)
                    waiting.append(value)
            elif isinstance(value, int | float | tuple):
                parts.add(f"{name}={value!r}".encode())
    return hashlib.sha256(b"\0".join(sorted(parts))).hexdigest()[:12]


def _globals(function: FunctionType) -> Iterator[tuple[str, Any]]:
    names = set(_names(function.__code__))
    found = [function.__globals__[name] for name in names & function.__globals__.keys()]
    modules = [vars(value) for value in found if isinstance(value, ModuleType) and value.__name__.startswith(_OURS)]
    return ((name, scope[name]) for scope in (function.__globals__, *modules) for name in names & scope.keys())


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


@cache
def _read(file: str) -> bytes:
    try:
        return Path(file).read_bytes()
    except OSError:  # without its source, numba caches nothing
        return b""
