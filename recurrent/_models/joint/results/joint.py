"""The result of `joint_frailty`."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from recurrent._core.arrays import Floats
from recurrent._core.data.arguments import check_horizon, read_times
from recurrent._core.inference.dispersion import dispersion_interval
from recurrent._core.inference.leverage import WorkingFit
from recurrent._core.inference.normal import critical_value
from recurrent._core.inference.sandwich import sandwich, standard_errors
from recurrent._core.inference.small_sample import MOST_REFITS, Recipe
from recurrent._core.presentation.summary import Summary
from recurrent._core.presentation.tables import Table, format_count, limit_names
from recurrent._core.results.bootstrap import Fitted
from recurrent._core.results.description import Description
from recurrent._core.results.regression import Regression
from recurrent.formulas import warn

from ..estimators.joint import JointModel
from ..estimators.mean import cumulative
from ..estimators.processes import Jumps, Weibull
from ..estimators.search import LARGEST_POWER
from .means import mean_table, plot_means

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FEWEST_DEATHS = 10  # in all for a warning, and for each of death's parameters for a note
_CHANCE_GAIN = 2.71 / 2  # in log-likelihood: the 5% point of the test of a variance of 0, at a known power
_FIX = "Fix the power with death_frailty=1, and compare with death_frailty=0."
_CONDITIONAL = (
    "The ratios are conditional on the frailty: they compare living subjects of the same frailty. They are not the "
    "population's ratios, which lwyy and ghosh_lin estimate for events, and coxph for death."
)


class JointFrailtyResult(Regression):
    """A joint frailty fit. The events' coefficients come first, and then death's, named as in `death:trt`.

    Attributes
    ----------
    dispersion : float
        The variance of the gamma frailty.
    death_frailty : float
        The frailty's power in the hazard of death. An estimated one is NaN where `dispersion` is 0.
    llf : float
        The log-likelihood with the frailties integrated out. A semiparametric baseline's includes its jumps.
    aic : float
        From `llf`, counting every estimated parameter but a semiparametric baseline's jumps.
    """

    def __init__(self, about: Description, model: JointModel, *, robust: bool) -> None:
        self._model, self._rows = model, model.processes[0].rows
        self._estimate = estimate = model.fit()
        fitted = Fitted(model, estimate, self._rows.units)
        super().__init__(about, fitted, estimate.maximum, estimate.naive_covariance, robust=robust)
        self.dispersion, self.llf = float(estimate.values[-2]), estimate.loglik
        unknown = estimate.at_boundary and model.power is None
        self.death_frailty = np.nan if unknown else float(estimate.values[-1])
        heights = 0 if isinstance(model.processes[0], Jumps) else len(estimate.point.height)
        self.aic = 2 * (int(estimate.top.free[:-2].sum()) + heights + 1 + (model.power is None)) - 2 * self.llf
        for alert in self._doubts():
            warn(alert)

    @property
    def _n_deaths(self) -> int:
        return int(np.count_nonzero(self._model.processes[1].counts * self._model.weight))

    def _doubts(self) -> list[str]:
        estimate, is_free, doubts = self._estimate, self._model.power is None, []
        if self._n_deaths < _FEWEST_DEATHS:
            doubts.append(
                f"There are too few deaths ({self._n_deaths}) to trust death's ratios"
                f"{' or the power of the frailty' * is_free}. negbin(method='ml') fits the events alone."
            )
        if estimate.at_boundary:
            doubts.append(
                "There is no overdispersion: the frailty's variance is estimated at 0, so the fit is that of two "
                f"separate models without a frailty{', and its power on death is not identified' * is_free}."
            )
        elif estimate.power_runs_off:
            doubts.append(
                "The frailty's power on death is not identified: the likelihood does not fall as the power grows in "
                f"size, and the search stopped at {self.death_frailty:.3g} (its limit is ±{LARGEST_POWER:g}). The "
                f"errors take that value as known. {_FIX}"
            )
        elif is_free and estimate.failure is None:
            # On the scale of the subjects, whatever that of the weights.
            error = float(standard_errors(estimate.naive_covariance)[-1]) * estimate.unit**0.5
            if estimate.gain < _CHANCE_GAIN:
                doubts.append(
                    "There is no overdispersion beyond chance, so the frailty's power on death is not identified. "
                    + _FIX
                )
            elif error > max(1.0, abs(self.death_frailty) / 2):
                doubts.append(
                    f"The frailty's power on death is not identified by these data: it is {self.death_frailty:.3g}, "
                    f"with a standard error of {error:.3g}. {_FIX}"
                )
        return doubts

    @cached_property
    def _frailty_errors(self) -> Floats:
        estimate = self._estimate
        if self._others is not None:
            covariance = self._others.covariance
        elif self._robust:
            covariance = sandwich(estimate.influence[:, -2:], self._fitted.units)
        else:
            covariance = estimate.naive_covariance[-2:, -2:]
        held = [np.nan, np.nan if self._model.power is None else 0.0]
        return np.where(estimate.maximum.free[-2:], standard_errors(covariance), held)

    @property
    def dispersion_bse(self) -> float:
        """The standard error of the variance, of the same kind as `bse`. It is NaN at a variance of 0."""
        return float(self._frailty_errors[0])

    @property
    def death_frailty_bse(self) -> float:
        """The standard error of the power, of the same kind as `bse`: 0 if it was fixed, NaN if it has no estimate."""
        return float(self._frailty_errors[1])

    def dispersion_conf_int(self, alpha: float = 0.05) -> tuple[float, float]:
        """The variance's interval: from the log scale, or from 0 if the plain Wald interval reaches 0."""
        return dispersion_interval(self.dispersion, self.dispersion_bse, critical_value(alpha, self._least_df))

    def death_frailty_conf_int(self, alpha: float = 0.05) -> tuple[float, float]:
        """The power's Wald interval."""
        reach = float(critical_value(alpha, self._least_df) * self.death_frailty_bse)
        return self.death_frailty - reach, self.death_frailty + reach

    @cached_property
    def frailties(self) -> pd.DataFrame:
        """For each subject: its `events`, whether it `died`, its predicted `frailty`, and that one's `std_error`.

        They are the frailty's mean and standard deviation given the subject's history, at the estimates.
        """
        point, (events, death) = self._estimate.point, self._model.processes
        spread = np.sqrt(np.maximum(point.integrals.hessian[:, 0, 0], 0))
        columns = {"events": events.counts, "died": death.counts > 0, "frailty": point.frailty[0], "std_error": spread}
        return pd.DataFrame(columns, self._rows.subject_labels)

    def baseline(self, times: Any = None) -> pd.DataFrame:
        """The cumulative baselines, at a frailty of 1 and with every covariate and offset 0.

        The columns are `part` ("events" or "death"), `stratum` if there are any, `time` and `estimate`. The times are
        by default those of the part's events.
        """
        point, frames = self._estimate.point, []
        if times is not None:
            check_horizon(times := read_times(times, "times"), "times", float(self._rows.times[-1]))
        for which, (name, part) in enumerate(zip(("events", "death"), point.parts, strict=True)):
            process, covariates = part.process, part.process.covariates
            slopes = part.parameters[: process.n_slopes] / covariates.scale
            labels = process.rows.stratum_labels
            for stratum, label in enumerate(["all"] if labels is None else labels):
                own = process.stratum[process.event_piece] == stratum
                at = np.unique(process.event_time[own]) if times is None else times
                with np.errstate(over="ignore", divide="ignore"):
                    logs = np.log(cumulative(point, which, stratum, at))
                    estimate = np.exp(logs - covariates.centre[stratum] @ slopes - covariates.offset_centre)
                frames.append(pd.DataFrame({"part": name, "stratum": label, "time": at, "estimate": estimate}))
        table = pd.concat(frames, ignore_index=True)
        stratified = any(process.rows.stratum is not None for process in self._model.processes)
        return table if stratified else table.drop(columns="stratum")

    def implied_mean(self, data: Any = None, arm: Any = None, *, times: Any = None) -> pd.DataFrame:
        """The marginal mean count that the fit implies, in which the dead have no more events, beside `mcf`'s.

        It averages over the frailty, and over the covariates of each arm's own subjects. A gap between the two
        curves is a sign of misfit.

        Parameters
        ----------
        data, arm
            The table that the model was fitted to, and the column of the groups. Without them, one curve for all.
        times
            By default the origin, each arm's event times, and the end of its follow-up.

        Returns
        -------
        DataFrame
            `arm`, `time`, the implied `estimate`, and `mcf`, the estimate of Ghosh and Lin on the same subjects.
        """
        return mean_table(self._estimate.point, data, arm, times)

    def plot_implied_mean(self, data: Any = None, arm: Any = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw `implied_mean` dashed over the steps of `mcf`. Returns the axes."""
        name = arm if arm is None or isinstance(arm, str) else "arm"
        smooth = not isinstance(self._model.processes[0], Jumps)
        return plot_means(self.implied_mean(data, arm), ax, self._about.time_name, name, smooth)

    def _offset(self) -> Floats:
        """A row for the events', and one for death's."""
        order = np.argsort(self._rows.position, kind="stable")
        return np.array([process.row_offset[order] for process in self._model.processes])

    def _working_fit(self) -> WorkingFit:
        subject, x, weight, residual = self._estimate.point.least_squares()
        x = x[:, self._model.reported[:-2]] * self._model.scale * self._free
        return WorkingFit(subject, x, weight, None, residual)

    def _usual_recipe(self) -> Recipe:
        return Recipe("jackknife", MOST_REFITS)

    def _details(self, alpha: float) -> tuple[list[Table], list[str]]:
        estimate, is_free = self._estimate, self._model.power is None
        rows = [["variance", self.dispersion, self.dispersion_bse, *self.dispersion_conf_int(alpha)]]
        power = [self.death_frailty_bse, *self.death_frailty_conf_int(alpha)] if is_free else [np.nan] * 3
        rows.append(["power on death" + " (fixed)" * (not is_free), self.death_frailty, *power])
        error = "corrected se" if self.use_t else "robust se" if self._robust else "se"
        table = Table(pd.DataFrame(rows, columns=["", "estimate", error, *limit_names(alpha)]), "Frailty", missing="")

        notes = [_CONDITIONAL, f"Log-likelihood {self.llf:.2f}, AIC {self.aic:.2f}."]
        if isinstance(self._model.processes[0], Weibull):
            events, death = (
                ", ".join(f"{shape:.4g}" for shape in np.exp(part.parameters[part.process.n_slopes :]))
                for part in estimate.point.parts
            )
            notes.append(f"Weibull shapes: {events} for events, and {death} for death.")
        if not is_free and not estimate.at_boundary and estimate.gain < _CHANCE_GAIN:
            notes.append("There is no overdispersion beyond chance: the data would do without a frailty.")
        n_estimates = int(self._free[self._model.processes[0].n_slopes :].sum()) + is_free
        if _FEWEST_DEATHS <= self._n_deaths < _FEWEST_DEATHS * n_estimates:
            notes.append(
                f"There are few deaths ({self._n_deaths}) for death's {format_count(n_estimates, 'parameter')}, whose "
                "estimates may be biased. death= takes fewer covariates."
            )
        return [table], notes

    def _in_parts(self, report: Summary) -> Summary:
        """The report, with its table of coefficients split into the events' and death's."""
        frame, p, ratio = report._tables[0].frame, self._model.processes[0].n_slopes, self._about.ratio
        report._tables[:1] = [
            Table(part.rename(columns={ratio: name}), caption)
            for part, name, caption in (
                (frame.iloc[:p], "rate ratio", "Recurrent events, given the frailty"),
                (frame.iloc[p:], "hazard ratio", "Death, given the frailty"),
            )
            if len(part)
        ]
        return report

    def summary(self, *, alpha: float = 0.05) -> Summary:
        """The model, the data, the ratios of both parts, the frailty, and whatever needs attention."""
        report = super().summary(alpha=alpha)
        return self._in_parts(report) if len(self._index) else report

    def _brief(self) -> Summary:
        brief, fixed = super()._brief(), " (fixed)" * (self._model.power is not None)
        said = f"Frailty variance {self.dispersion:.4g}; its power on death {self.death_frailty:.4g}{fixed}."
        brief._notes.insert(0, said)
        return self._in_parts(brief) if len(self._index) else brief
