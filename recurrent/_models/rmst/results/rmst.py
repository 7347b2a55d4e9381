"""The result of `rmst`, and what it shares with that of `causal_survival_forest`."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from recurrent._core.arrays import Floats, Matrix
from recurrent._core.data.arguments import check_alpha, read_times
from recurrent._core.data.times import NEAR_TIE
from recurrent._core.estimators.base import Estimate
from recurrent._core.inference.contrasts import ArmContrasts, ContrastEstimate
from recurrent._core.inference.leverage import Hat, WorkingFit
from recurrent._core.inference.normal import ChiSquare, FRatio, critical_value, interval
from recurrent._core.inference.sandwich import by_unit, sandwich, standard_errors
from recurrent._core.inference.small_sample import Correction, Recipe, jackknife
from recurrent._core.presentation import plots
from recurrent._core.presentation.tables import Table, format_interval
from recurrent._core.results.arms import ArmComparison, Comparison
from recurrent._core.results.margins import Alternative, Effects, MarginTest
from recurrent.formulas import RecurrentError, warn

from ..estimators.model import RmstEstimate, RmstModel
from ..estimators.working_fit import working_design, working_fit
from .diagnostics import Diagnostics
from .resampling import Resampling

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_HEIGHTS = 1_000
_MOST_USUAL_REFITS = 100


class _Shortfall(Estimate):
    """tau less each arm's mean. Its "influence" is the derivative in those means, so that contrasts give theirs."""

    def __init__(self, values: Floats) -> None:
        self.values = values

    def _influence(self) -> Matrix:
        return -np.eye(len(self.values))


class _TimeLost(ArmComparison):
    def _check_arms(self) -> None:
        """The comparison of the means has given the warnings."""


class RestrictedMeans(ArmComparison):
    """A comparison of restricted means, with the time lost and the diagnostics of its weights."""

    _better = "greater"

    def __init__(
        self,
        about: Comparison,
        model: ArmContrasts,
        estimate: ContrastEstimate,
        means: tuple[RmstModel, RmstEstimate],
        covariance: Matrix | None = None,
    ) -> None:
        self._model, self._means = means
        diagnostics = Diagnostics(*means)
        super().__init__(
            replace(about, facts=[*about.facts, *diagnostics.facts()]), model, estimate, covariance=covariance
        )
        self._diagnostics = diagnostics
        for flaw in diagnostics.flaws():
            warn(flaw)
        diagnostics.check_weights()
        if (self._lost_by_arm < 0).any():
            warn("An estimate exceeds tau, which no restricted mean can. Look for extreme weights.")

    def _working_fit(self) -> WorkingFit:
        return working_fit(self._model, self._means)

    def _n_parameters(self) -> int:
        return len(self._about.arms) + int(working_design(self._model).shape[1])

    def _usual_recipe(self) -> Recipe:
        """With outcome regressions in each arm of a small study, leverages make the intervals needlessly wide."""
        form, nuisances = self._model.form, self._model.nuisances
        smooth = nuisances.fold is None and not any(model.learner for model in nuisances.in_use.values())
        few = len(self._independent.labels) <= _MOST_USUAL_REFITS
        return Recipe("jackknife" if form is not None and form.standardise and smooth and few else "leverage")

    def _check_refits(self) -> None:
        if any(model.learner for model in self._model.nuisances.in_use.values()):
            raise RecurrentError(
                "The jackknife is not valid with learners: it magnifies the noise of refitting them. "
                "Use method='leverage'."
            )

    def _correct(self, recipe: Recipe) -> None:
        if recipe.method == "jackknife":
            self._check_refits()
        super()._correct(recipe)

    @property
    def _lost_by_arm(self) -> Floats:
        n = self._n_arm_rows
        length = self._time[:n] - self._about.arms.origin
        lost = length - self._values[:n]
        return np.where(np.abs(lost) > NEAR_TIE * length, lost, 0.0)

    @cached_property
    def _lost(self) -> _TimeLost:
        model, n = ArmContrasts(self._fitted.estimator, len(self._about.arms)), self._n_arm_rows
        lost = ContrastEstimate(model, _Shortfall(self._lost_by_arm))
        covariance = lost.influence.T @ self._covariance[:n, :n] @ lost.influence
        about = replace(self._about, quantity="Restricted mean time lost")
        result = _TimeLost(about, model, lost, covariance=covariance)
        if self._correction is not None:
            deviations = self._correction.deviations[:, :n] @ lost.influence
            result._correction = replace(self._correction, deviations=deviations)
        return result

    @property
    def time_lost(self) -> pd.DataFrame:
        """tau less the restricted mean: each arm's, then their differences and ratios, in the columns of `tidy`."""
        return self._lost.tidy()

    @property
    def overlap(self) -> pd.DataFrame:
        """A row for each arm, at the largest tau, with those of these columns that the method has.

        `min_propensity` and `max_propensity` bound P(this arm | x) in the arm, and `min_propensity_others` outside
        it. `min_uncensored` is the smallest probability of being uncensored that enters a weight, and
        `min_uncensored_tau` the smallest at tau. These are before truncation; `max_weight` and `effective_n` (Kish's)
        are after it.
        """
        return self._diagnostics.overlap()

    @property
    def balance(self) -> pd.DataFrame:
        """Each covariate's standardised difference from the first arm, `before` and `after` treatment weights.

        Both divide by the two arms' pooled standard deviation before weighting. Without a propensity it has no rows.
        """
        return self._diagnostics.balance()

    @property
    def weights(self) -> pd.DataFrame:
        """A row for each subject, at the largest tau, with those of these columns that the method has.

        `propensity` is that of the subject's own `arm`, `uncensored` the probability of being uncensored just before
        its follow-up or the window ends, and `weight` the inverse of their product after truncation.
        """
        return self._diagnostics.subjects()

    def _details(self, alpha: float) -> list[Table]:
        arms, last = self._about.arms, self._about.times.max()
        lost, against = self._lost._tables(alpha)
        ratios = against.frame[against.frame["contrast"] == "ratio"]
        counts = Table(arms.counts(last).drop(columns="deaths"), f"Observed up to {last:g}")
        return [lost, Table(ratios, f"Time lost, against {arms.describe(0)}"), counts, *self._diagnostics.tables()]

    def plot_diagnostics(self, *, ax: Any = None) -> "list[Axes]":
        """Propensity overlap, covariate balance and the chance of being uncensored. Takes and returns axes for each."""
        return self._diagnostics.plot(ax)


class RmstComparison(RestrictedMeans):
    """Restricted mean survival in each arm, each arm against the first, and the curves behind them.

    Attributes
    ----------
    arms, contrasts : DataFrame
        As in every comparison of arms, with tau as `time`.
    """

    def __init__(self, about: Comparison, model: RmstModel, resampling: Resampling | None) -> None:
        self._resampling = resampling
        contrasts = ArmContrasts(model, len(about.arms))
        estimate, covariance, failures = contrasts.fit(), None, list[str]()
        assert isinstance(estimate.arms, RmstEstimate)
        self._curves = estimate.arms.longest.curves
        if resampling is not None:
            covariance, failures = resampling.covariance(contrasts, estimate, about.arms.data.units)
        super().__init__(about, contrasts, estimate, (model, estimate.arms), covariance)
        for failure in failures:
            warn(failure)

    def _needs_influence(self, what: str) -> None:
        if self._resampling is not None:
            raise RecurrentError(
                f"{what} needs influence values, which this method does not have with learners. "
                "Use method='aiptw_aipcw', or leave out learners=."
            )

    def _needs_errors(self) -> None:
        if self._resampling is not None and not self._resampling.n:
            raise RecurrentError("A test needs standard errors, and n_boot=0 gives none. Leave out n_boot=.")

    def _correct(self, recipe: Recipe) -> None:
        self._needs_influence("small_sample()")
        super()._correct(recipe)

    def _advice(self) -> list[str]:
        return super()._advice() if self._resampling is None else []

    @cached_property
    def influence(self) -> pd.DataFrame:
        """Each cluster's influence on the arms' estimates and contrasts. Bootstrapped errors have none."""
        self._needs_influence("`influence`")
        return super().influence

    def _quadratic(self, combinations: Matrix, departure: Floats) -> ChiSquare | FRatio:
        self._needs_errors()
        return super()._quadratic(combinations, departure)

    def _margin_test(self, effects: Effects, margin: Any, alternative: Alternative | None) -> MarginTest:
        self._needs_errors()
        return super()._margin_test(effects, margin, alternative)

    @property
    def curves(self) -> pd.DataFrame:
        """Each `arm`'s adjusted survival curve up to the largest tau: its `estimate` from each `time` on.

        The area under a curve is the arm's estimate. The doubly robust curve is not forced to fall or to stay within
        0 and 1, and neither is one with unnormalised weights.
        """
        arms = self._about.arms
        steps = [self._steps(arm).assign(arm=label) for arm, label in enumerate(arms.labels)]
        return pd.concat(steps, ignore_index=True)[["time", "arm", "estimate"]]

    def _steps(self, arm: int) -> pd.DataFrame:
        arms, curve = self._about.arms, self._curves[arm]
        times = np.concatenate([[arms.origin], curve.times, [self._about.times.max()]])
        steps = pd.DataFrame({"time": times, "estimate": np.append(curve.heights, curve.heights[-1])})
        return steps.drop_duplicates("time", keep="last")

    def at(self, times: Any, *, alpha: float = 0.05) -> pd.DataFrame:
        """The adjusted curves at some times up to the largest tau, arm by arm, with pointwise Wald intervals.

        The errors are of the same kind as the means', and the models are fitted again to find them.
        """
        return self._heights(read_times(times, "times"), check_alpha(alpha), less_first=False)

    def difference(self, times: Any, *, alpha: float = 0.05) -> pd.DataFrame:
        """Each arm's adjusted survival less the first's, at some times up to the largest tau, in the columns of `at`.

        The errors allow for the covariance between arms that shared models and standardisation bring.
        """
        if len(self._about.arms) < 2:
            raise RecurrentError("A difference needs two or more arms, as in 'Surv(time, status) ~ trt'.")
        return self._heights(read_times(times, "times"), check_alpha(alpha), less_first=True)

    def _heights(self, times: Floats, alpha: float, *, less_first: bool) -> pd.DataFrame:
        arms = self._about.arms
        tau, units, labels = self._about.times.max(), arms.data.units, arms.labels[int(less_first) :]
        if times.max() > tau + NEAR_TIE * abs(tau):
            raise RecurrentError(f"times={times.max():g} is beyond tau. The largest allowed is {tau:.10g}.")
        if len(times) * len(arms) > _MOST_HEIGHTS:
            raise RecurrentError(f"times asks for more than the limit of {_MOST_HEIGHTS:,} estimates. See `curves`.")
        model = self._model.heights_at(times)
        each = np.eye(len(arms))[1:] - np.eye(len(arms))[0] if less_first else np.eye(len(arms))
        wanted = np.kron(np.eye(len(times)), each)
        estimate, df = model.fit(), np.full(len(wanted), np.inf)
        if self._correction is not None:
            correction = self._correct_heights(model, estimate, self._correction.recipe)
            covariance = correction.covariance
            df = replace(correction, deviations=correction.deviations @ wanted.T).df()
        elif self._resampling is None:
            covariance = sandwich(estimate.influence, units)
        else:
            covariance, failures = self._resampling.covariance(model, estimate, units)
            for failure in failures:
                warn(failure)
        errors = standard_errors(wanted @ covariance @ wanted.T)
        errors[np.abs(wanted) @ np.tile(arms.lone, len(times)) > 0] = np.nan
        by_time = wanted @ estimate.values, errors, df
        values, errors, df = (v.reshape(-1, len(labels)).T.ravel() for v in by_time)
        low, high = np.clip(interval(values, errors, critical_value(alpha, df)), -int(less_first), 1)
        columns = {"time": np.tile(times, len(labels)), "arm": labels.repeat(len(times)), "estimate": values}
        columns |= {"std_error": errors, "conf_low": low, "conf_high": high}
        return pd.DataFrame(columns if self._correction is None else columns | {"df": df})

    def _correct_heights(self, model: RmstModel, estimate: RmstEstimate, recipe: Recipe) -> Correction:
        units, influence = self._independent, estimate.influence
        if recipe.method == "jackknife":
            return jackknife(model, estimate, units, recipe)
        deviations = by_unit(influence + Hat(self._working_fit(), units).excess(influence), units)
        return Correction(recipe, deviations, units.of_subject)

    def plot(self, *, ax: "Axes | None" = None, alpha: float = 0.05) -> "Axes":
        """Each arm's adjusted curve with its area shaded, and the areas in the legend. Returns the axes."""
        about, n_arms = self._about, len(self._about.arms)
        means = self._frames(alpha)[0].iloc[self._model.longest * n_arms :][:n_arms]
        curves = {
            f"{row.arm}: {format_interval(row.estimate, row.conf_low, row.conf_high)}": self._steps(arm)
            for arm, row in enumerate(means.itertuples())
        }
        ax = plots.step_curves(
            ax, curves, about.time_name, "Adjusted survival" if self._model.nuisances.in_use else "Survival"
        )
        lines = ax.get_lines()[-n_arms:]
        for arm, curve in enumerate(curves.values()):
            ax.fill_between(curve["time"], curve["estimate"], step="post", color=plots.colour(arm), alpha=0.1, lw=0)
        title = f"Mean to {about.times.max():g} ({100 * (1 - alpha):g}% interval)"
        title += f", by {about.arms.name}" if about.arms.name else ""
        plots.legend(ax, dict(zip(curves, lines, strict=True)), title, loc="lower left", alignment="left")
        ax.set_ylim(bottom=min(0, *(curve["estimate"].min() for curve in curves.values())))
        return ax
