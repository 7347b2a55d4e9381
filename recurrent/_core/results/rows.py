"""From values on the analysed rows, which are sorted and may be cut or copied, back to the caller's rows."""

import re
from typing import Any

import numpy as np
import pandas as pd

from recurrent.formulas import RecurrentError, as_factor, evaluate, name_rows

from ..arrays import Floats, Ints, Matrix, compact, totals
from ..data.arguments import as_column
from ..data.events import EventData
from ..estimators.cox import Layout
from ..kernels.linear import group_sums

_LEFT_SIDE = re.compile(r"""(?:`[^`]*`|"[^"]*"|'[^']*'|[^~])*""")


class Grouping:
    """Row i of the data belongs to label `group[i]`."""

    def __init__(self, group: Ints, labels: pd.Index) -> None:
        self.group, used = compact(group, len(labels))
        self.index = labels[used]

    @classmethod
    def of_rows(cls, data: EventData) -> "Grouping":
        """The caller's rows that were used, in the caller's order."""
        return cls(data.position, data.index)

    @classmethod
    def of_units(cls, data: EventData) -> "Grouping":
        return cls(data.units.of_subject[data.subject], data.units.labels)

    @classmethod
    def collapsed(cls, data: EventData, collapse: Any) -> "Grouping":
        """By row (False), by unit (True, or its name), or by a value for each row of the table or each row used."""
        if collapse is None or isinstance(collapse, bool | np.bool_):
            return cls.of_units(data) if collapse else cls.of_rows(data)
        if isinstance(collapse, str):
            if collapse != data.units.name:
                raise RecurrentError(
                    f"A result does not keep its table, and knows only its cluster or id by name, not {collapse!r}. "
                    f"Pass the column itself, as in collapse=data[{collapse!r}]."
                )
            return cls.of_units(data)
        rows = cls.of_rows(data)
        if isinstance(collapse, pd.Series):
            whole = collapse.index.equals(data.index)
        else:
            whole = np.shape(collapse) != (len(rows.index),)
        index, place = (data.index, data.position) if whole else (rows.index, rows.group)
        factor = as_factor(as_column(collapse, pd.DataFrame(index=index), "collapse"), "collapse")
        if (missing := factor.codes[place] < 0).any():
            raise RecurrentError(f"collapse= has missing values ({data.name_rows(missing)}). Give each row a group.")
        return cls(factor.codes[place], factor.levels.rename(getattr(collapse, "name", None)))

    @property
    def first(self) -> Ints:
        """The first of the data's rows for each label."""
        return np.unique(self.group, return_index=True)[1]

    def total(self, values: Floats) -> Floats:
        return totals(self.group, values, len(self.index))

    def series(self, values: Floats, name: str) -> pd.Series:
        return pd.Series(self.total(values), self.index, name=name)

    def frame(self, values: Matrix, columns: pd.Index) -> pd.DataFrame:
        return pd.DataFrame(group_sums(self.group, len(self.index), values), self.index, columns)


def row_design(layout: Layout) -> tuple[Matrix, Floats, Ints]:
    """The standardised covariates, centred offset and stratum of each row of a layout's data."""
    covariates, spell = layout.covariates, np.cumsum(layout.new_spell) - 1
    offset = np.zeros(len(spell)) if covariates.offset is None else covariates.offset[spell]
    return covariates.x[spell, 1:], offset, covariates.stratum[spell]


def offset_as_given(layout: Layout) -> Floats:
    """The centred offset, in the order of the caller's rows."""
    return row_design(layout)[1][np.argsort(layout.data.position, kind="stable")]


def new_intervals(formula: str, table: pd.DataFrame, who: str = "Expected counts") -> tuple[Floats | None, Floats]:
    """The start and stop of new rows, by the formula's `Surv()`."""
    left = _LEFT_SIDE.match(formula)
    assert left is not None
    try:
        response = evaluate(f"{left.group()} ~ 1", table).response
    except RecurrentError as error:
        raise RecurrentError(f"{who} need the new rows' {left.group().strip()}. {error}") from None
    assert response is not None
    if (bad := ~(response.stop >= (0 if response.start is None else response.start))).any():
        raise RecurrentError(
            f"The time '{response.stop_name}' is missing or before the start ({name_rows(table.index, bad)}). "
            "Give each new row its time at risk."
        )
    return response.start, response.stop
