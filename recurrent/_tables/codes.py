"""Status codes in the builders: which mean an event, a death, or the end of follow-up."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from recurrent._core.arrays import Ints
from recurrent._core.data.status import names_censoring
from recurrent.formulas import RecurrentError, as_meant, as_number, column, warn

from .columns import refuse_rows, trimmed

# Also the order of a subject's records at one instant.
EVENT, DEATH, CENSORING = range(3)


@dataclass(frozen=True)
class Endings:
    """The declared codes. Any other is an event."""

    terminal: list[Any]
    censored: list[Any]

    @classmethod
    def declare(cls, terminal: Any, censored: Any) -> "Endings":
        codes = cls(_listed(terminal), _listed(censored))
        if not codes.censored:
            raise RecurrentError("censored= needs a code, such as 0 or 'censored'.")
        if both := [code for code in codes.terminal if code in codes.censored]:
            raise RecurrentError(f"The code {both[0]!r} is in both terminal= and censored=. Keep it in one.")
        return codes

    def read(self, table: pd.DataFrame, name: str, role: str) -> tuple[pd.Series, Ints]:
        """A status column, and the kind of each of its records."""
        status = trimmed(column(table, name, role))
        if "" in (*self.censored, *self.terminal) and status.isna().any():  # a Y-or-blank flag
            status = status.astype(object).fillna("")
        remedy = "Give every record its code, or declare a blank as the code '' in censored= or terminal=."
        refuse_rows(table, status.isna().to_numpy(), f"{name!r} is missing", remedy)
        if 0 in self.censored:
            _flag_cnsr(name, "Give censored= the codes of censoring, and terminal=0 if 0 is a death.")
        self.check_type(status, name)
        which, found = pd.factorize(status)
        kinds = [DEATH if code in self.terminal else CENSORING if code in self.censored else EVENT for code in found]
        return status, np.array(kinds, np.int64)[which]

    def check_type(self, status: pd.Series, name: str) -> None:
        """Refuse numbers declared for a column of text, or the reverse: no record could match them."""
        text = {isinstance(code, str) for code in status.dropna().unique()}
        for argument, declared in (("censored", self.censored), ("terminal", self.terminal)):
            if text and declared and not text & {isinstance(code, str) for code in declared}:
                raise RecurrentError(
                    f"{name!r} holds {show(status)}, so {argument}={declared[0]!r} cannot be one of its codes. "
                    f"Declare {argument}= as {'text' if True in text else 'a number'}."
                )


def read_censoring(status: pd.Series, name: str, censored: Any) -> tuple[pd.Series, Any]:
    """A response's status and its code for no event. Undeclared, they are read as R's `Surv` reads them."""
    if censored is not None:
        if not np.isscalar(censored):
            raise RecurrentError(f"censored= takes one code, not {censored!r}.")
        status, declared = trimmed(status), Endings([], _listed(censored))
        declared.check_type(status, name)
        return status, declared.censored[0]
    _flag_cnsr(name, "Write the response with Surv_CNSR(), or give censored= the code of censoring.")
    if isinstance(status.dtype, pd.CategoricalDtype) and len(status.cat.categories):
        return status, status.cat.categories[0]
    if pd.api.types.infer_dtype(status) in ("string", "mixed", "mixed-integer"):
        raise RecurrentError(f"The status {name!r} holds {show(status)}. Say which means no event, with censored=.")
    codes = as_number(status, name)
    found = set(pd.unique(codes[~np.isnan(codes)]))
    codes = codes - (2 in found and found <= {1, 2})
    return pd.Series(codes.astype(np.int64) if (codes % 1 == 0).all() else codes, index=status.index), 0


def _flag_cnsr(name: str, remedy: str) -> None:
    if names_censoring(str(name)):
        warn(f"0 in {name!r} is read as censoring, but in ADaM data it marks the event. {remedy}")


def show(status: pd.Series) -> str:
    """The first few distinct codes, for a message."""
    return ", ".join(map(repr, status.drop_duplicates().head(6).tolist()))


def _listed(codes: Any) -> list[Any]:
    if codes is None:
        return []
    listed = list(codes) if pd.api.types.is_list_like(codes) else [codes]
    return [_as_text(code) if isinstance(code, str | bytes) else code for code in listed]


def _as_text(code: str | bytes) -> Any:
    """A declared code, spelt as those of a column are once they are read."""
    return trimmed(as_meant(pd.Series([code], dtype=object))).iloc[0]
