"""Analysis of recurrent events from R formulas, with robust inference.

>>> import recurrent as rc
>>> fit = rc.lwyy("Surv(start, stop, event) ~ trt + fev | cluster(id)", rc.datasets.load("rhdnase"))
>>> print(fit.summary())
"""

import importlib as _importlib

import lazy_loader as _lazy_loader

# Each call is declared in `__init__.pyi` and imported on first use, so that a script waits only for what it runs.
_load, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    if name == "__version__":
        return _importlib.import_module("importlib.metadata").version("recurrent-events")
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return globals().setdefault(name, _load(name))
