"""The mean count that a joint fit implies, beside the one that `mcf` estimates."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from recurrent._core.calls.arms import MOST_ARMS
from recurrent._core.data.arguments import as_column, check_horizon, read_times
from recurrent._core.data.cohorts import cohorts_by_stratum
from recurrent._core.data.events import EventData
from recurrent._core.data.tables import as_table
from recurrent._core.data.times import count_through
from recurrent._core.presentation import plots
from recurrent._models.terminal.estimators.mean_function import MeanCurve
from recurrent.formulas import Factor, RecurrentError, as_factor

from ..estimators.likelihood import JointPoint
from ..estimators.mean import implied_mean

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _read_arm(rows: EventData, data: Any, arm: Any) -> Factor | None:
    if arm is None:
        return None
    table = None if data is None else as_table(data)
    if table is None or not table.index.equals(rows.index):
        raise RecurrentError("Curves by arm need the table that the model was fitted to, with the same rows.")
    factor = as_factor(as_column(arm, table, "arm"), arm if isinstance(arm, str) else "arm")
    if (missing := factor.codes[rows.position] < 0).any():
        raise RecurrentError(f"The arm '{factor.name}' is missing ({rows.name_rows(missing)}). Give each row an arm.")
    return factor


def mean_table(point: JointPoint, data: Any, arm: Any, times: Any) -> pd.DataFrame:
    """`arm`, `time`, the implied `estimate` and `mcf`."""
    processes, weight = point.likelihood.processes, point.likelihood.weight
    if not all(process.is_fixed for process in processes):
        raise RecurrentError(
            "The implied mean needs covariates, strata and offsets that are fixed at entry, since their paths after "
            "death or censoring are unknown. Refit with each subject's values at entry."
        )
    rows, origin = processes[0].rows, processes[0].origin
    of_subject, labels = rows.subject_factor(_read_arm(rows, data, arm), "arm")
    if len(labels) > MOST_ARMS:
        raise RecurrentError(f"arm= makes {len(labels):,} arms, above the limit of {MOST_ARMS}. Group its values.")
    asked, frames = None if times is None else read_times(times, "times"), []
    (cohorts,) = cohorts_by_stratum(rows, np.zeros_like(of_subject), of_subject, len(labels))
    for number, (label, cohort) in enumerate(zip(labels, cohorts, strict=True)):
        members = (of_subject == number) & (weight > 0)
        if not members.any():
            raise RecurrentError(f"Every weight is 0 in the arm {label}. Leave it out with subset=.")
        end = float(rows.stop_time[rows.last[members]].max())
        if asked is None:
            at = np.union1d(processes[0].event_time[members[processes[0].event_subject]], [origin, end])
        else:
            check_horizon(at := asked, "times", end, "" if arm is None else f" of the arm {label}")
        observed = np.append(0, MeanCurve(cohort, weight).mean)[count_through(cohort.times, at)]
        columns = {"time": at, "estimate": implied_mean(point, members, at), "mcf": observed}
        frames.append(pd.DataFrame({"arm": labels.take([number] * len(at)), **columns}))
    return pd.concat(frames, ignore_index=True)


def plot_means(table: pd.DataFrame, ax: "Axes | None", time_name: str, arm: str | None, smooth: bool) -> "Axes":
    """`mcf` as steps, and the implied mean dashed in the same colour."""
    ax, handles = plots.axes(ax), {}
    for number, (label, curve) in enumerate(table.groupby("arm", sort=False, observed=True)):
        name, colour = "" if arm is None else f"{arm} = {label}, ", plots.colour(number)
        style = "default" if smooth else "steps-post"
        (handles[f"{name}mcf"],) = ax.step(curve["time"], curve["mcf"], where="post", color=colour, linewidth=1.1)
        (handles[f"{name}implied by the model"],) = ax.plot(
            curve["time"], curve["estimate"], "--", color=colour, linewidth=1.8, drawstyle=style
        )
    ax.set(xlabel=plots.time_label(time_name), ylabel="Mean number of events")
    ax.margins(x=0)
    plots.legend(ax, handles)
    return ax
