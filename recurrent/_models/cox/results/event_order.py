"""The result of `pwp` and `wlw`, whose strata are the numbers of the events."""

from typing import Any

import numpy as np
import pandas as pd

from recurrent._core.data.arguments import check_count
from recurrent._core.data.arrays import Floats, Ints, Matrix
from recurrent._core.data.tables import as_table
from recurrent._core.estimators.cox import CoxModel
from recurrent._core.results.description import Description
from recurrent.formulas import RecurrentError

from ..data import EventColumns
from .cox import CoxResult


class EventOrderResult(CoxResult):
    """A Cox model of the first, second, ... event. Predictions for new rows take the `event_number`.

    In `wlw` a row serves in several strata: its residuals and expected count are the sums over them.
    """

    def __init__(self, about: Description, model: CoxModel, columns: EventColumns, family: str) -> None:
        """`family` is "wlw", or PWP's "total" or "gap"."""
        super().__init__(about, model, model.layout.data.units, family=family)
        self._columns, self._by_event = columns, max(columns.number, default=-1) >= 0

    def predict_mean(self, new: Any, *, times: Any, alpha: float = 0.05) -> pd.DataFrame:
        """Refused: these models describe each event apart. See `predict_survival`, or fit `lwyy`."""
        raise RecurrentError(
            "pwp and wlw model the hazard of each event apart, and give no mean count. Use lwyy for the mean, or "
            "predict_survival(new, event_number=) for one event."
        )

    def _sample(self) -> Ints:
        return np.flatnonzero(self._layout.new_spell) if self._family == "wlw" else super()._sample()

    def _usual_reference(self, kind: str) -> str:
        return "sample" if self._family == "wlw" else super()._usual_reference(kind)

    def _check_prediction(self, kind: str, new: Any, event_number: int | None) -> None:
        if self._family == "wlw" and new is None and kind == "survival":
            raise RecurrentError("In wlw a row awaits several events. Pass the table as new, with event_number=.")

    def _centred(self, new: Any, reference: str, event_number: int | None) -> tuple[pd.Index, Matrix, Floats]:
        if self._family == "wlw" and new is None and (self._by_event or reference == "strata"):
            raise RecurrentError("In wlw a row awaits several events. Pass the table as new, with event_number=.")
        return super()._centred(new, reference, event_number)

    def _new_expected(self, new: Any, event_number: int | None) -> pd.Series:
        if self._family == "gap":
            raise RecurrentError(
                "In gap time a new row's clock depends on its subject's history. Use predict_survival(new, times=, "
                "event_number=), with times since the previous event."
            )
        return super()._new_expected(new, event_number)

    def _number(self, event_number: int | None) -> int:
        labels = self._columns.labels
        if event_number is None:
            raise RecurrentError(f"Say which event the new rows await, with event_number= from 1 to {len(labels)}.")
        if check_count(event_number, "event_number") > len(labels) and not labels[-1].endswith("+"):
            raise RecurrentError(f"The fit has no event number {event_number}. The largest allowed is {len(labels)}.")
        return min(event_number, len(labels)) - 1

    def _new_rows(
        self, new: Any, event_number: int | None = None, *, strata: bool = True
    ) -> tuple[pd.Index, Matrix, Floats, Ints]:
        table, labels = as_table(new), self._rows.stratum_labels
        number = self._number(event_number) if strata or self._by_event or event_number is not None else 0
        rows, stratum = self._about.spec.transform(table, strata=strata), np.zeros(len(table), dtype=np.int64)
        if strata and labels is not None:
            own = f"event {self._columns.labels[number]}"
            if rows.strata is None and own not in labels:
                raise RecurrentError("The model has a baseline for each stratum, so the new rows need its columns.")
            names = [own] if rows.strata is None else [f"{level}, {own}" for level in rows.strata.levels]
            codes = stratum if rows.strata is None else rows.strata.codes
            stratum = labels.get_indexer(pd.Index(names))[codes]
            if (stratum < 0).any():
                raise RecurrentError(f"The fit has no stratum {names[codes[stratum.argmin()]]!r}.")
        offset = (np.zeros(len(table)) if rows.offset is None else rows.offset) - self._layout.covariates.offset_centre
        return table.index, self._columns.expand(rows.matrix, np.full(len(table), number)), offset, stratum
