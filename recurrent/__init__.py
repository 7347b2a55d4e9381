"""Analysis of recurrent events from R formulas, with robust inference.

>>> import recurrent as rc
>>> fit = rc.lwyy("Surv(start, stop, event) ~ trt + fev | cluster(id)", rc.datasets.load("rhdnase"))
>>> print(fit.summary())
"""

import importlib as _importlib
import typing as _typing

from .formulas import RecurrentError, RecurrentWarning

if _typing.TYPE_CHECKING:
    from . import datasets, simulate
    from ._calls.counts import negbin, poisson
    from ._calls.cox import coxph, lwyy, pwp, wlw
    from ._calls.diagnostics import anova, cox_zph
    from ._calls.display import compare, event_plot
    from ._calls.ipw import ipw
    from ._calls.marginal_mean import marginal_mean
    from ._calls.means import aumcf, mcf, while_alive
    from ._calls.omitted_covariate import omitted_covariate_bias
    from ._calls.rmst import causal_survival_forest, rmst
    from ._calls.survival import survcheck, survdiff, survfit
    from ._calls.terminal_regression import ghosh_lin, mean_regression
    from ._data.builders import counting_process, cumevent, cumtdc, event, surv_split, tdc, tmerge
    from ._data.files import read
else:
    # Each call is imported on first use, so that a script waits only for what it runs.
    _HOMES = {
        "_calls.counts": ["negbin", "poisson"],
        "_calls.cox": ["coxph", "lwyy", "pwp", "wlw"],
        "_calls.diagnostics": ["anova", "cox_zph"],
        "_calls.display": ["compare", "event_plot"],
        "_calls.ipw": ["ipw"],
        "_calls.marginal_mean": ["marginal_mean"],
        "_calls.means": ["aumcf", "mcf", "while_alive"],
        "_calls.omitted_covariate": ["omitted_covariate_bias"],
        "_calls.rmst": ["causal_survival_forest", "rmst"],
        "_calls.survival": ["survcheck", "survdiff", "survfit"],
        "_calls.terminal_regression": ["ghosh_lin", "mean_regression"],
        "_data.files": ["read"],
        "_data.builders": ["counting_process", "cumevent", "cumtdc", "event", "surv_split", "tdc", "tmerge"],
    }

    def __getattr__(name: str) -> object:
        if name in ("datasets", "simulate"):
            return _importlib.import_module(f".{name}", __name__)
        if name == "__version__":
            return _importlib.import_module("importlib.metadata").version("recurrent-events")
        for home, names in _HOMES.items():
            if name in names:
                return globals().setdefault(name, getattr(_importlib.import_module(f".{home}", __name__), name))
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__


__all__ = [
    "RecurrentError", "RecurrentWarning", "anova", "aumcf", "causal_survival_forest", "compare", "counting_process",
    "cox_zph", "coxph", "cumevent", "cumtdc", "datasets", "event", "event_plot", "ghosh_lin", "ipw", "lwyy",
    "marginal_mean", "mcf", "mean_regression", "negbin", "omitted_covariate_bias", "poisson", "pwp", "read", "rmst",
    "simulate", "surv_split", "survcheck", "survdiff", "survfit", "tdc", "tmerge", "while_alive", "wlw",
]  # fmt: skip
