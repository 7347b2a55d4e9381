"""How a kernel is compiled: on first use, for the one signature its annotations give, and cached on disk."""

import functools
import inspect
import os
import threading
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

from .cache import compile_cached

P = ParamSpec("P")
R = TypeVar("R")

# Sums may be regrouped so that they vectorise; infinities and NaN keep their meaning.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}
_SCALARS = {int: numba.int64, float: numba.float64, bool: numba.boolean}
_compiling = threading.RLock()
if hasattr(os, "register_at_fork"):
    # A child forked in the middle of a compilation would inherit locks that nobody will release.
    os.register_at_fork(
        before=_compiling.acquire, after_in_parent=_compiling.release, after_in_child=_compiling.release
    )


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a function whose arguments are annotated as scalars or with the types of `arrays`.

    Input arrays are converted to their declared dtype and to C order; `Out` arrays must already be so.
    """
    annotations = [parameter.annotation for parameter in inspect.signature(function).parameters.values()]
    layouts = [getattr(annotation, "__metadata__", [None])[0] for annotation in annotations]
    dtypes = [None if layout is None or layout[2] else layout[0] for layout in layouts]
    compiled: list[Callable[..., R]] = []

    def build() -> Callable[..., R]:
        signature = tuple(
            _SCALARS[annotation]
            if layout is None
            else numba.types.Array(numba.from_dtype(np.dtype(layout[0])), layout[1], "C", readonly=not layout[2])
            for annotation, layout in zip(annotations, layouts, strict=True)
        )
        if numba.config.DISABLE_JIT:
            return cast(Callable[..., R], np.errstate(all="ignore")(function))
        return cast(Callable[..., R], compile_cached(function, signature, _OPTIONS))

    def dispatcher() -> Callable[..., R]:
        if not compiled:
            with _compiling:
                if not compiled:
                    compiled.append(build())
        return compiled[0]

    @functools.wraps(function)
    def call(*arguments: Any) -> R:
        pairs = zip(arguments, dtypes, strict=True)
        return dispatcher()(*[value if dtype is None else np.ascontiguousarray(value, dtype) for value, dtype in pairs])

    call.compiled = dispatcher  # type: ignore[attr-defined]
    return cast(Callable[P, R], call)


def inline(function: Callable[P, R]) -> Callable[P, R]:
    """A function that kernels may call."""
    return cast(Callable[P, R], register_jitable(error_model="numpy", fastmath=_OPTIONS["fastmath"])(function))
