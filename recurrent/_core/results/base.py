"""What every result can do."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from types import FunctionType
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..data.r_keywords import with_r_keywords
from ..data.r_names import ATTRIBUTES, advice
from ..inference.normal import ChiSquare, FRatio
from ..presentation.summary import Facts, Summary
from ..presentation.tables import Table
from ..presentation.word import write_report


class Result(ABC):
    """A result prints a short table when evaluated alone, and the whole report from `summary()`.

    Results pickle, for passing between processes. A pickle is not for storage: another release may not open it.
    """

    _alerts: Sequence[str] = ()  # the warnings of the call that made it

    def __init_subclass__(cls) -> None:
        """Let the public methods know R's keywords, also those of a mixin that is not a result itself."""
        super().__init_subclass__()
        for owner in cls.__mro__:
            is_new = owner is cls or Result not in owner.__mro__
            if is_new and owner.__module__.startswith("recurrent."):
                for name, member in list(vars(owner).items()):
                    if isinstance(member, FunctionType) and not name.startswith("_"):
                        setattr(owner, name, with_r_keywords(member))

    if not TYPE_CHECKING:  # or a type checker would pass any attribute

        def __getattr__(self, name):
            """Answer R's name for an attribute with ours."""
            kind, remedy = type(self), ""
            if not name.startswith("_") and not hasattr(kind, name):
                remedy = advice(name, ATTRIBUTES, lambda ours: ours in vars(self) or hasattr(kind, ours))
            if remedy:
                raise AttributeError(f"{kind.__name__!r} object has no attribute {name!r}{remedy}", name=name)
            return object.__getattribute__(self, name)  # raises Python's error, or a property's own

    def _warnings(self) -> list[str]:
        return [f"Warning: {alert}" for alert in self._alerts]

    @abstractmethod
    def summary(self) -> Summary:
        """The whole report: what was computed, on which data, and what came out."""

    @abstractmethod
    def tidy(self) -> pd.DataFrame:
        """The estimates as a data frame, a row each."""

    def _brief(self) -> Summary:
        return self.summary()

    def to_html(self) -> str:
        """The summary as an HTML fragment."""
        return self.summary().to_html()

    def to_latex(self) -> str:
        """The summary as LaTeX."""
        return self.summary().to_latex()

    def to_docx(self, path: Any) -> None:
        """Write the summary to a Word document, whose name ends in .docx. Needs the `word` extra."""
        write_report(path, self.summary())

    def __repr__(self) -> str:
        return repr(self._brief())

    def _repr_html_(self) -> str:
        return self._brief().to_html()


class ChiSquareTest(Result):
    """A test.

    Attributes
    ----------
    statistic : float
        On the chi-square scale, or an F ratio after `small_sample()`.
    df : int
    df_denom : float
        The denominator's degrees of freedom, which only an F ratio has.
    p_value : float
    """

    def __init__(self, title: str, test: ChiSquare | FRatio, facts: Facts = (), p_value: float | None = None) -> None:
        self.statistic, self.df = test.statistic, test.df
        if isinstance(test, FRatio):
            self.df_denom = test.df_denom
        self.p_value = test.p_value if p_value is None else p_value
        self._title, self._facts = title, facts

    def tidy(self) -> pd.DataFrame:
        """One row with `statistic`, `df`, an F ratio's `df_denom`, and `p_value`."""
        names = ("statistic", "df", "df_denom", "p_value")
        return pd.DataFrame({name: [getattr(self, name)] for name in names if hasattr(self, name)})

    def summary(self) -> Summary:
        """The hypothesis and its test."""
        shown = ["F", "df", "denominator df", "p"] if hasattr(self, "df_denom") else ["chi-square", "df", "p"]
        table = self.tidy().set_axis(shown, axis=1)
        return Summary(self._title, self._facts, [Table(table)], tidy=self.tidy())
