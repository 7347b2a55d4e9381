"""The API of `recurrent`: the calls, then `rc.simulate`, `rc.datasets`, and the objects that they return.

Results come only from the calls. Their classes are shown for their attributes and methods, not to be imported.
"""

import recurrent
from recurrent._core.presentation.summary import Summary
from recurrent._core.results.base import Result


def _kinds(root: type) -> list[type]:
    return [root, *(kind for child in root.__subclasses__() for kind in _kinds(child))]


CALLS = {
    name: getattr(module, name)
    for module in (recurrent, recurrent.simulate, recurrent.datasets)
    for name in module.__all__
    if callable(getattr(module, name))
}
RESULTS = {kind.__name__: kind for kind in (Summary, *_kinds(Result)) if not kind.__name__.startswith("_")}
globals().update(CALLS | RESULTS)
__all__ = [*CALLS, *RESULTS]
