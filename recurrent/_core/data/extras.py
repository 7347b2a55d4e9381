"""Optional dependencies, imported when first needed."""

import importlib
from types import ModuleType

from recurrent.formulas import RecurrentError


class MissingExtra(RecurrentError, ImportError):
    """An optional dependency is not installed."""


def require(module: str, extra: str) -> ModuleType:
    """Import a module that comes with one of the package's extras, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtra(
            f'This needs {module.partition(".")[0]}. Install it with: pip install "recurrent-events[{extra}]"'
        ) from error
