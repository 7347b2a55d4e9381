"""`event_table`: the subjects, follow-up, events and crude rates of each arm."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from recurrent._core.arrays import Bools, Floats, totals
from recurrent._core.calls.arms import read_arms
from recurrent._core.calls.public import public
from recurrent._core.calls.reading import read_formula, refuse_specials
from recurrent._core.data.arguments import as_column, check_count, read_number
from recurrent._core.data.cohorts import Arms
from recurrent._core.data.counts import read_counts
from recurrent._core.data.events import EventData
from recurrent._core.data.reading import Needs, read_events, response_of
from recurrent._core.data.status import CodeList, Codes, EventCodes
from recurrent._core.inference.normal import critical_value
from recurrent._core.presentation.facts import data_facts
from recurrent._core.presentation.summary import Summary
from recurrent._core.presentation.tables import Table, format_limits
from recurrent._core.results.base import Result
from recurrent.formulas import RecurrentError, evaluate_expression


class EventTable(Result):
    """What was observed in each arm and in all.

    Attributes
    ----------
    formula : str
    """

    def __init__(
        self,
        formula: str,
        arms: Arms,
        counts: Floats,
        time: Floats,
        died: Bools | None,
        unit: str,
        per: float,
        top: int,
    ) -> None:
        """`counts`, `time` and `died` have a value a subject. Counts from `top` up are pooled."""
        self.formula, self._name, self._unit, self._per = formula, arms.name, unit, per
        self._census, units = arms.data.census, arms.data.units
        self._units = "subjects" if units.are_subjects else f"values of {units.name}"
        most = int(counts.max())
        self._classes = [f"{k}{'+' * (k == top < most)}" for k in range(min(most, top) + 1)]
        groups = [] if arms.name is None else [(label, arms.of_subject == k) for k, label in enumerate(arms.labels)]
        total = "Total" if "Total" not in list(arms.labels) else "All arms"
        rows = []
        for label, own in [*groups, (total, np.ones(len(counts), dtype=bool))]:
            events, exposure, unit_of = counts[own].sum(), time[own].sum(), units.of_subject[own]
            rate = events / exposure if exposure > 0 else np.nan
            # The sandwich of a Poisson rate: each independent unit's events less those that the rate expects.
            residuals = totals(unit_of, counts[own] - rate * time[own], 0)
            error = np.sqrt(residuals @ residuals) / exposure if events and np.ptp(unit_of) and exposure else np.nan
            spread = np.bincount(np.minimum(counts[own], top).astype(np.int64), minlength=len(self._classes))
            rows.append(
                {"arm": label, "subjects": int(own.sum()), "time_at_risk": exposure, "events": int(events)}
                | {"deaths": np.nan if died is None else int(died[own].sum())}
                | {"rate": per * rate, "std_error": per * error}
                | {f"with_{name}": n for name, n in zip(self._classes, spread.tolist(), strict=True)}
            )
        self._table = pd.DataFrame(rows)

    def tidy(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """A row an arm, and then "Total".

        The columns are `arm`, `subjects`, `time_at_risk` (in the data's unit), `events`, `deaths` (NaN unless they
        were named), `rate`, `std_error`, `conf_low`, `conf_high`, and the subjects `with_0`, `with_1`, ... events.
        """
        table = self._table.copy()
        factor = np.exp(critical_value(alpha) * table["std_error"] / table["rate"])
        none = table["rate"] == 0
        exact = -np.log(alpha / 2) * self._per / table["time_at_risk"]
        at = list(table.columns).index("std_error") + 1
        table.insert(at, "conf_low", (table["rate"] / factor).mask(none, 0.0))
        table.insert(at + 1, "conf_high", (table["rate"] * factor).mask(none, exact))
        return table

    def summary(self, *, alpha: float = 0.05) -> Summary:
        """The table as a report prints it, with a column an arm."""
        table = self.tidy(alpha=alpha)

        def shares(column: str) -> list[str]:
            return [f"{n:,} ({n / size:.1%})" for n, size in zip(table[column], table["subjects"], strict=True)]

        time, limits = table["time_at_risk"], format_limits(table[["rate", "conf_low", "conf_high"]].to_numpy())
        decimals = 0 if np.allclose(time, time.round(), rtol=1e-12, atol=0) else max(1, 3 - int(np.log10(time.max())))
        lines = {
            "Subjects": [f"{n:,}" for n in table["subjects"]],
            f"Time at risk ({self._unit})" if self._unit else "Time at risk": [
                f"{value:,.{decimals}f}" for value in time
            ],
            "Events": [f"{n:,}" for n in table["events"]],
            **({"Deaths": shares("deaths")} if table["deaths"].notna().all() else {}),
            "Crude rate": [rate for rate, _, _ in limits],
            f"  {100 * (1 - alpha):g}% interval": [f"{low} to {high}" for _, low, high in limits],
            "Subjects with": [""] * len(table),
        }
        for name in self._classes:
            lines[f"  {name.replace('+', ' or more')} event{'s' * (name != '1')}"] = shares(f"with_{name}")
        shown = pd.DataFrame([[label, *cells] for label, cells in lines.items()])
        shown = shown.set_axis([self._name or "", *map(str, table["arm"])], axis=1)
        per = "unit" if self._per == 1 else f"{self._per:g} units"
        notes = [
            f"The crude rate is events per {per} of time at risk. Its interval is a Wald interval on the log scale, "
            f"with the robust (sandwich) variance over {self._units}, which allows for overdispersion."
        ]
        if (table["rate"] == 0).any():
            notes.append("With no events the upper limit is the exact Poisson one, which does not allow for it.")
        facts = [("Formula", self.formula), *data_facts(self._census)]
        return Summary("Events and follow-up", facts, [Table(shown)], [*notes, *self._warnings()], table)


@public
def event_table(
    formula: str,
    data: Any,
    *,
    terminal: Any = None,
    per: float = 1,
    max_events: int = 10,
    event: EventCodes = 1,
    censored: CodeList = 0,
    id: Any = None,
    subset: Any = None,
) -> EventTable:
    """Describe each arm: subjects, time at risk, events, deaths, the crude rate, and how many had 0, 1, 2, ... events.

    The rate's interval comes from the log scale and a robust variance, so it allows for overdispersion.

    Parameters
    ----------
    formula
        Such as "Surv(start, stop, status) ~ trt | cluster(id)", or "n ~ trt + offset(log(years))" for a count and a
        time at risk in each row. "~ 1" gives only the total.
    terminal
        The status codes of death. With a count, the column or condition that marks a death, such as "died".
    per
        The rate is per so many units of time: 365.25 gives annual rates from days, and 100 rates per 100 years.
    max_events
        Subjects with this many events or more are counted together.
    data, event, censored, id, subset
        As for `mcf`.
    """
    per, top = read_number(per, "per=", positive=True), check_count(max_events, "max_events")
    table, frame = read_formula(formula, data, id=id, count=True)
    is_count, needs = response_of(frame).is_count, Needs("event_table", "rows", events=False)
    refuse_specials(frame, "event_table", offset=is_count)
    if is_count:
        if frame.offset is None or not Codes.declare(event, None, censored).is_default:
            raise RecurrentError(
                "With a count, event_table needs the time at risk, as in 'n ~ trt + offset(log(years))', and takes "
                "no event= or censored=."
            )
        rows = read_counts(frame, table, needs, id=id, weights=None, subset=subset)
        if terminal is not None:
            died = _read_deaths(terminal, table, rows)
            rows = replace(rows, died=died, census=replace(rows.census, deaths=len(np.unique(rows.subject[died]))))
        with np.errstate(over="ignore"):
            time = np.exp(frame.offset[rows.position])
        if np.isinf(time).any():
            raise RecurrentError(
                f"The offset is too large to be the log of a time ({rows.name_rows(np.isinf(time))}). "
                "Write it as in offset(log(years))."
            )
        unit = " * ".join(
            logs[0] if label == f"log({''.join(logs)})" else f"exp({label})" for label, logs in frame.offset_terms()
        )
    else:
        codes = Codes.declare(event, terminal, censored)
        if set(codes.event.values()) - {0, 1}:
            raise RecurrentError("event_table counts events, and gives them no weights. Give event= a list of codes.")
        rows = read_events(frame, table, needs, id=id, subset=subset, codes=codes)
        time, unit = rows.stop_time - rows.start_time, ""
    counts, time, deaths = (totals(rows.subject, own, rows.n_subjects) for own in (rows.events, time, rows.died))
    return EventTable(
        formula, read_arms(frame, rows), counts, time, None if terminal is None else deaths > 0, unit, per, top
    )


def _read_deaths(terminal: Any, table: pd.DataFrame, rows: EventData) -> Bools:
    """Whether each of a count's rows ends in death."""
    if not isinstance(terminal, str) and np.shape(terminal) != (len(table),):
        raise RecurrentError(
            f"A count has no status codes, so terminal= takes the column or condition that marks a death, as in "
            f"terminal='died', not {terminal!r}."
        )
    name = terminal if isinstance(terminal, str) else "terminal"
    if isinstance(terminal, str) and terminal not in table.columns:
        terminal = evaluate_expression(terminal, table)
    values = as_column(terminal, table, "terminal").iloc[rows.position]
    if (unclear := ~values.isin([True, False, 0, 1]).to_numpy(dtype=bool)).any():
        raise RecurrentError(
            f"'{name}' must be 0/1 or boolean to mark deaths, but holds {values[unclear].tolist()[0]!r} "
            f"({rows.name_rows(unclear)}). Fill in missing values, or give a condition such as '{name} == <code>'."
        )
    return np.asarray(values.to_numpy(), dtype=bool)
