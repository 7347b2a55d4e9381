"""What is done around every public call that fits a model."""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

from recurrent.formulas import overhear_warnings

from ..data.r_keywords import with_r_keywords
from ..results.base import Result

P = ParamSpec("P")


R = TypeVar("R", bound=Result)


def public(call: Callable[P, R]) -> Callable[P, R]:
    """Make a call know R's keywords, and its result repeat the warnings that it gave, since notebooks lose them."""

    @wraps(call)
    def run(*arguments: P.args, **options: P.kwargs) -> R:
        with overhear_warnings() as said:
            result = call(*arguments, **options)
        result._alerts = said
        return result

    return with_r_keywords(run)
