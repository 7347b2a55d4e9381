"""The result of `pwp` and `wlw`, whose strata are the numbers of the events."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from recurrent._core.arrays import Floats, Ints, Matrix
from recurrent._core.data.arguments import check_count
from recurrent._core.data.tables import as_table
from recurrent._core.estimators.cox import CoxModel
from recurrent._core.presentation import plots
from recurrent._core.results.description import Description
from recurrent.formulas import RecurrentError

from ..data import EventColumns
from .cox import CoxResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PANELS = 12


def _in_words(cell: pd.Series) -> str:
    value = cell.iloc[0]
    return f"{cell.name} = {value:.4g}" if isinstance(value, float) else f"{cell.name} = {value}"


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

    def plot_cumulative_rates(self, new: Any = None, *, ax: Any = None) -> "Axes | list[Axes]":
        """Draw the cumulative rate of the first, second, ... event, as in Figure 4 of Zhong and Cook (2019).

        A steeper curve is a higher rate among those who await that event. Each ends with its stratum's follow-up.

        Parameters
        ----------
        new
            A table of covariates, such as {"trt": [0, 1]}, with a panel for each row. By default one panel has the
            curves of `baseline()`, for which every covariate is 0.
        ax
            Axes for each panel.

        Returns
        -------
        Axes, or a list of them for several rows.
        """
        if new is None:
            strata = self.baseline().groupby("stratum", sort=False)
            drawn = [("Baseline", {str(name): rows for name, rows in strata})]
        else:
            table = as_table(new)
            if not 0 < len(table) <= _MOST_PANELS:
                raise RecurrentError(f"Each new row gets a panel, so give 1 to {_MOST_PANELS}, not {len(table):,}.")
            read = {name for names in self._about.spec.term_variables.values() for name in names}
            shown = [name for name in table.columns if name in read or len(table.columns) <= 3]
            rows = (table.iloc[[k]] for k in range(len(table)))
            drawn = [(", ".join(_in_words(row[name]) for name in shown), self._rates(row)) for row in rows]
        panels, first = plots.panels(ax, len(drawn)), self._rows.start_time.min()
        origin = pd.DataFrame({"time": [first], "estimate": [0.0]})
        for panel, (title, curves) in zip(panels, drawn, strict=True):
            if panel is not panels[0]:
                panel.sharey(panels[0])
            curves = {name: pd.concat([origin, curve[origin.columns]]) for name, curve in curves.items()}
            plots.step_curves(panel, curves, self._about.time_name, "Cumulative rate")
            plots.heading(panel, title)
            if self._family == "gap":
                panel.set_xlabel("Time since the previous event")
        return panels[0] if len(panels) == 1 else panels

    def _rates(self, row: pd.DataFrame) -> dict[str, pd.DataFrame]:
        """One new row's cumulative rate of each event that someone in its stratum awaited."""
        rates, data = {}, self._rows
        for number, label in enumerate(self._columns.labels, 1):
            try:
                _, curves, x, offset, stratum = self._new_curves(row, number)
            except RecurrentError:
                if number == 1:
                    raise
                break  # nobody in this level of strata() had so many events
            times = data.times[np.unique(data.stop[data.stratum == stratum[0]])]
            rate = curves.at(x, offset, stratum, times)[0][0]
            rates[f"event {label}"] = pd.DataFrame({"time": times, "estimate": rate})
        return rates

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
