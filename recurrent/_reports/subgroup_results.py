"""The table and the forest plot of `subgroups`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from recurrent._core.data.arguments import check_choice, read_numbers
from recurrent._core.presentation import plots
from recurrent._core.presentation.facts import data_facts, reference_facts
from recurrent._core.presentation.summary import Summary
from recurrent._core.presentation.tables import Table, format_interval, format_p
from recurrent._core.results.base import Result
from recurrent.formulas import RecurrentError

from .subgroup_counts import census_of
from .subgroup_effects import Effect, about
from .subgroup_formulas import split_at

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LONGEST_REASON = 36  # characters beside a plot


@dataclass(frozen=True, eq=False)
class Subgroup:
    """One level's fit, or None. `faults` has a reason, or "", for each row of the effect."""

    variable: str
    level: str
    fit: Any
    counts: dict[str, float]
    faults: list[str]
    tested: bool  # it takes part in the test of interaction
    constants: list[str]


class Subgroups(Result):
    """An effect in the whole trial and in each subgroup, with a test of interaction for each variable.

    Attributes
    ----------
    formula : str
    """

    def __init__(
        self, formula: str, effect: Effect, groups: list[Subgroup], arms: list[str], through: float | None
    ) -> None:
        self.formula, self._effect, self._groups, self._arms, self._through = formula, effect, groups, arms, through

    def tidy(self, *, alpha: float = 0.05, exponentiate: bool = False) -> pd.DataFrame:
        """A row for each subgroup and each coefficient or contrast, after the whole trial's, whose `variable` is "All".

        The columns are `variable`, `level`, `term`, `subjects`, `events`, those two by arm (as `events[placebo]`),
        the fit's own `estimate`, `std_error`, `statistic` (of a regression), `p_value`, `conf_low` and `conf_high`,
        `p_interaction`, and the `reason` why a row has no estimate. `exponentiate` turns a regression's coefficients
        and limits into ratios.
        """
        check_choice(exponentiate, "exponentiate", (True, False))
        effect, parts = self._effect, []
        if exponentiate and effect.contrast is not None:
            raise RecurrentError("exponentiate= is for regressions. A contrast of arms is on its own scale already.")
        if exponentiate and about(self._groups[0].fit, "logged") is False:
            raise RecurrentError("The coefficients are differences, and not logs. Remove exponentiate=.")
        for group in self._groups:
            numbers = effect.read(group.fit, alpha).reset_index(drop=True)
            numbers.loc[[bool(fault) for fault in group.faults]] = np.nan
            names = pd.DataFrame({"variable": group.variable, "level": group.level, "term": effect.rows} | group.counts)
            parts.append(names.join(numbers).assign(p_interaction=np.nan, reason=group.faults, tested=group.tested))
        table = pd.concat(parts, ignore_index=True)
        for _, part in table.groupby(["variable", "term"]):
            table.loc[part.index, "p_interaction"] = effect.interaction(part[part["tested"]])
        for name in self._groups[0].counts:
            if (table[name] % 1 == 0).all():
                table[name] = table[name].astype(np.int64)
        if exponentiate:
            with np.errstate(over="ignore"):
                table[["estimate", "conf_low", "conf_high"]] = np.exp(table[["estimate", "conf_low", "conf_high"]])
        return table.drop(columns=["tested", *["statistic"] * (effect.contrast is not None)])

    def _shown(self, alpha: float) -> tuple[pd.DataFrame, dict[str, str]]:
        """`tidy()` as ratios, with columns of "events/subjects"; and those columns by their arms."""
        table, columns = self.tidy(alpha=alpha, exponentiate=self._effect.logged), {}
        for arm, suffix in {arm: f"[{arm}]" for arm in self._arms}.items() or [("", "")]:
            counts = table[[f"events{suffix}", f"subjects{suffix}"]].to_numpy(dtype=float)
            columns[arm] = f"counts{suffix}"
            table[columns[arm]] = ["/".join(map(_count, pair)) for pair in counts]
        return table, columns

    def _arm_title(self, arm: str) -> str:
        """A code such as 0 or True says little without its variable."""
        is_code = arm.replace(".", "").lstrip("-").isdigit() or arm in ("True", "False")
        return f"{split_at(self._effect.term, ':')[0]} = {arm}" if is_code else arm

    def _row_title(self, row: str) -> str:
        effect = self._effect
        if len(effect.references) != 1:
            return row
        ((name, reference),) = effect.references.items()
        if row.startswith(f"{name}[T.") and effect.term == name:
            row = f"{name} = {row[len(name) + 3 : -1]}"
        head, at, time = row.rpartition(" at ") if effect.timed else (row, "", "")
        if head.startswith(f"{name} = "):
            head = self._arm_title(head[len(name) + 3 :])
        return f"{head} against {reference}{at}{time}"

    def summary(self, *, alpha: float = 0.05) -> Summary:
        """Events and subjects by arm, the effect with its interval, and the tests of interaction."""
        (table, counts), effect, whole = self._shown(alpha), self._effect, self._groups[0].fit
        tables = []
        for row, part in table.groupby("term", sort=False):
            first, limits = ~part["variable"].duplicated(), part[["estimate", "conf_low", "conf_high"]].to_numpy()
            columns = [
                ("subgroup", part["variable"].where(first, "")),
                ("", part["level"].where(part["variable"] != "All", "")),
                *((self._arm_title(arm) or "events/subjects", part[name]) for arm, name in counts.items()),
                (
                    f"{effect.quantity} ({100 * (1 - alpha):g}% interval)",
                    ["not estimated" if np.isnan(own[0]) else format_interval(*own) for own in limits],
                ),
                ("p", part["p_value"]),
                ("p for interaction", part["p_interaction"].where(first)),
            ]
            shown = pd.DataFrame(dict(enumerate(values for _, values in columns)))
            tables.append(Table(shown.set_axis([name for name, _ in columns], axis=1), self._row_title(row), ""))
        census, title = census_of(whole), getattr(whole, "_title", "")
        facts = [("Formula", self.formula), *(data_facts(census) if census else [])]
        facts += reference_facts(effect.references)
        notes = [*self._notes(), *self._warnings()]
        return Summary(f"Subgroups{': ' * bool(title)}{title}", facts, tables, notes, self.tidy(alpha=alpha))

    def _notes(self) -> list[str]:
        through = "" if self._through is None else f", with events up to {self._through:g}"
        scale = " on the log scale" * self._effect.is_ratio
        notes = [
            f"Counts are events/subjects{through}. Each subgroup is fitted on its own. The interaction is a Wald "
            f"chi-square test{scale} that the estimated levels share one effect. No p-value allows for multiplicity."
        ]
        if any(not group.tested for group in self._groups[1:]):
            notes.append("Subjects whose level is missing take no part in that test.")
        left_out: dict[str, dict[str, None]] = {}
        for group in self._groups:
            for name in group.constants:
                left_out.setdefault(name, {})[group.variable] = None
        if left_out:
            places = (f"{name} (in subgroups of {', '.join(variables)})" for name, variables in left_out.items())
            notes.append(f"Left out where constant: {'; '.join(places)}.")
        return notes

    def plot(self, *, ax: "Axes | None" = None, alpha: float = 0.05, limits: Any = None) -> "Axes":
        """A forest plot with events and subjects by arm, the effect as text and the interaction's p. Returns the axes.

        `limits` are the two ends of the axis. An interval that passes one ends in an arrow.
        """
        (table, counts), effect = self._shown(alpha), self._effect
        if limits is not None:
            limits = tuple(np.sort(read_numbers(limits, "limits=", positive=effect.is_ratio, signed=True, size=2)))
        titles = {f"{self._arm_title(arm)}\nn/N".strip(): name for arm, name in counts.items()}
        test, rows, several = "p for\ninteraction", [], len(effect.rows) > 1
        for number, (row, part) in enumerate(table.groupby("term", sort=False)):
            rows += [plots.ForestRow(), *[plots.ForestRow(self._row_title(row))] * several]
            for variable, levels in part.groupby("variable", sort=False):
                if not (whole := variable == "All"):
                    p = levels["p_interaction"].iloc[0]
                    rows.append(plots.ForestRow(variable, cells={test: "" if np.isnan(p) else format_p(p)}))
                rows += [
                    plots.ForestRow(
                        "All subjects" if whole else own["level"],
                        (own["estimate"], own["conf_low"], own["conf_high"]),
                        _briefly(own["reason"]),
                        {title: own[name] for title, name in titles.items()},
                        indent=not whole,
                        colour=number,
                        marker="D" if whole else "s",
                    )
                    for own in levels.to_dict("records")
                ]
        quantity, level = effect.quantity[:1].upper() + effect.quantity[1:], f"{100 * (1 - alpha):g}% interval"
        label = quantity if several else f"{quantity}, {self._row_title(effect.rows[0])}"
        return plots.forest_rows(
            ax,
            rows,
            f"{label}\nn/N: events/subjects",
            log=effect.is_ratio,
            null=int(effect.is_ratio),
            left=list(titles),
            right=[test],
            titles=("Subgroup", f"{quantity}\n({level})"),
            limits=limits,
        )


def _count(count: float) -> str:
    return "?" if np.isnan(count) else f"{count:,.{int(count % 1 > 0)}f}"


def _briefly(reason: str) -> str:
    """A reason's first clause. The summary has the whole."""
    clause = reason.split(". ")[0].split(", ")[0].split(": ")[0].rstrip(".")
    return clause if len(clause) <= _LONGEST_REASON else clause[:_LONGEST_REASON].rpartition(" ")[0] + " ..."
