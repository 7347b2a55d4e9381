"""Analysis of recurrent events from R formulas, with robust inference.

>>> import recurrent as rc
>>> fit = rc.lwyy("Surv(start, stop, event) ~ trt + fev | cluster(id)", rc.datasets.load("rhdnase"))
>>> print(fit.summary())
"""

import importlib as _importlib
from types import FunctionType as _FunctionType

import lazy_loader as _lazy_loader

# Each call is declared in `__init__.pyi` and imported on first use, so that a script waits only for what it runs.
_load, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    if name == "__version__":
        return _importlib.import_module("importlib.metadata").version("recurrent-events")
    if name not in __all__:
        from ._core.data.r_names import FUNCTIONS, advice

        raise AttributeError(f"module {__name__!r} has no attribute {name!r}{advice(name, FUNCTIONS)}", name=name)
    found = _load(name)
    if isinstance(found, _FunctionType):
        from ._core.data.r_keywords import with_r_keywords

        if (call := with_r_keywords(found)) is not found:
            call.__module__, found = __name__, call  # where pickle will find it
    globals()[name] = found
    return found
