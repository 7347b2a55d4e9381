"""Analysis of recurrent events from R formulas, with robust inference."""

import importlib
from typing import Any

from .formulas import RecurrentError, RecurrentWarning

_HOMES = {
    "_calls.cox": ["coxph", "lwyy", "pwp", "wlw"],
    "_calls.counts": ["negbin", "poisson"],
    "_calls.ipw": ["ipw"],
    "_calls.means": ["mcf", "aumcf", "while_alive"],
    "_calls.terminal_regression": ["ghosh_lin", "mean_regression"],
    "_calls.marginal_mean": ["marginal_mean"],
    "_calls.rmst": ["rmst", "causal_survival_forest"],
    "_calls.survival": ["survfit", "survdiff", "survcheck"],
    "_calls.diagnostics": ["cox_zph", "anova"],
    "_calls.display": ["compare", "event_plot"],
    "_calls.omitted_covariate": ["omitted_covariate_bias"],
    "_data.builders": ["counting_process", "tmerge", "surv_split", "event", "cumevent", "tdc", "cumtdc"],
}


def __getattr__(name: str) -> Any:
    if name in ("datasets", "simulate"):
        return importlib.import_module(f".{name}", __name__)
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f".{home}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


__all__ = ["RecurrentError", "RecurrentWarning"]
