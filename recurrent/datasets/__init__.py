"""Public data sets that ship with the package, each with its credit and a description of its columns."""

import difflib
from importlib import resources

import pandas as pd

from recurrent.formulas import RecurrentError

from ._catalogue import CATALOGUE as _CATALOGUE

__all__ = ["describe", "load", "names"]

_ALIASES = {"valve_seats": "valve_seat", "valveseat": "valve_seat"}


def names() -> list[str]:
    """List the bundled data sets.

    Returns
    -------
    list of str
        The names that `load` and `describe` take, in alphabetical order.
    """
    return sorted(_CATALOGUE)


def load(name: str) -> pd.DataFrame:
    """Load a bundled data set.

    Parameters
    ----------
    name : str
        One of `names()`: "bladder", "cgd", "lung", "rhdnase", "rhdnase_episodes", "rotterdam" or "valve_seat".
        Case is ignored, so R's "rhDNase" and "valveSeat" work too.

    Returns
    -------
    pandas.DataFrame
        A fresh copy. `describe` explains its columns.

    Examples
    --------
    >>> rc.datasets.load("rhdnase").shape
    (1003, 7)
    """
    name = _resolve(name)
    with resources.files(__name__).joinpath(f"{name}.csv").open("rb") as file:
        return pd.read_csv(file, parse_dates=list(_CATALOGUE[name].dates))


def describe(name: str) -> str:
    """Describe a bundled data set.

    Parameters
    ----------
    name : str
        One of `names()`.

    Returns
    -------
    str
        Text to print: the study, each column, how the table was derived, and the credit.
    """
    name = _resolve(name)
    return _CATALOGUE[name].text(name)


def _resolve(name: object) -> str:
    key = str(name).lower()
    key = _ALIASES.get(key, key)
    if key in _CATALOGUE:
        return key
    nearest = difflib.get_close_matches(key, names(), n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    raise RecurrentError(f"There is no data set {name!r}.{hint} The data sets are {', '.join(names())}.")
