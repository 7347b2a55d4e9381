"""The API of `recurrent`: the calls, then `rc.simulate`, `rc.datasets`, and the objects that they return.

Results come only from the calls. Their classes are shown for their attributes and methods, not to be imported.
"""

import recurrent
from recurrent._presentation.summary import Summary
from recurrent._results import (
    area,
    arms,
    base,
    bootstrap,
    causal_forest,
    counts,
    cox,
    diagnostics,
    event_order,
    fixed_time,
    mean_curves,
    omitted_covariate,
    rate_model,
    regression,
    rmst,
    side_by_side,
    survival_checks,
    survival_curves,
    weights,
)  # fmt: skip
from recurrent.simulate._performance import Study

_MODULES = (
    base, bootstrap, regression, rate_model, cox, event_order, counts, fixed_time, weights, arms, area, mean_curves,
    rmst, causal_forest, survival_curves, survival_checks, diagnostics, side_by_side, omitted_covariate,
)  # fmt: skip
CALLS = {
    name: getattr(module, name)
    for module in (recurrent, recurrent.simulate, recurrent.datasets)
    for name in module.__all__
    if callable(getattr(module, name))
}
RESULTS = {"Summary": Summary, "Study": Study} | {
    name: value
    for module in _MODULES
    for name, value in vars(module).items()
    if isinstance(value, type) and issubclass(value, base.Result) and value.__module__ == module.__name__
}
globals().update(CALLS | RESULTS)
__all__ = [*CALLS, *RESULTS]
