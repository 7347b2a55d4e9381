"""What the results of `negbin` and `poisson` share, and the semiparametric one."""

from abc import abstractmethod
from functools import cached_property
from typing import Any, Literal, NoReturn

import numpy as np
import pandas as pd

from recurrent._core.arrays import Floats, Matrix, ratio, totals
from recurrent._core.data.arguments import check_choice
from recurrent._core.data.events import Units
from recurrent._core.estimators.cox import BaselineMean
from recurrent._core.estimators.residuals import SlotHazard, deviance_residuals, row_weights
from recurrent._core.inference.dispersion import dispersion_interval
from recurrent._core.inference.leverage import WorkingFit
from recurrent._core.inference.normal import critical_value
from recurrent._core.inference.sandwich import sandwich, standard_errors
from recurrent._core.presentation.tables import Table, limit_names
from recurrent._core.results.bootstrap import Fitted
from recurrent._core.results.description import Description
from recurrent._core.results.rate_model import RateModel
from recurrent._core.results.regression import Regression
from recurrent._core.results.rows import Grouping, offset_as_given
from recurrent.formulas import RecurrentError

from ..estimators.constant_rate import ConstantEstimate, ConstantRateModel
from ..estimators.negbin import NegbinEstimate, NegbinModel, PseudoPoint
from ..estimators.negbin_ml import ProfilePoint


class CountResult(Regression):
    """A Poisson or negative binomial model.

    Attributes
    ----------
    dispersion : float
        The variance phi of the gamma frailty, so that a count has variance mu + phi mu^2; 0 for the Poisson model.
        It is SAS's dispersion, and the reciprocal of the theta of R's `glm.nb`.
    """

    def __init__(self, about: Description, model: NegbinModel | ConstantRateModel, units: Units, robust: bool) -> None:
        self._layout, estimate = model.layout, model.fit()
        self._estimate: NegbinEstimate | ConstantEstimate = estimate
        self._rows = model.layout.data
        self._frailty = isinstance(model, NegbinModel) or model.frailty
        super().__init__(
            about, Fitted(model, estimate, units), estimate.maximum, estimate.naive_covariance, robust=robust
        )
        self.dispersion = float(estimate.values[-1])

    @cached_property
    def llf(self) -> float:
        """The log-likelihood, or its pseudo-likelihood counterpart."""
        return self._estimate.loglik

    @property
    def aic(self) -> float:
        """Akaike's criterion, counting the coefficients and the dispersion."""
        return 2 * (int(self._free.sum()) + self._frailty) - 2 * self.llf

    @cached_property
    def dispersion_bse(self) -> float:
        """The standard error of the dispersion, of the same kind as `bse`."""
        if self._others is not None and not self._estimate.at_boundary:
            return float(standard_errors(self._others.covariance)[-1])
        if not self._robust:
            return float(standard_errors(self._estimate.naive_covariance)[-1])
        influence = self._estimate.influence[:, -1:]
        return float(standard_errors(sandwich(influence, self._fitted.units))[0]) if self._frailty else 0.0

    def dispersion_conf_int(self, alpha: float = 0.05) -> tuple[float, float]:
        """The dispersion's interval: from the log scale, or from 0 if the plain Wald interval reaches 0."""
        return dispersion_interval(self.dispersion, self.dispersion_bse, critical_value(alpha, self._least_df))

    def _offset(self) -> Floats:
        return offset_as_given(self._layout)

    @abstractmethod
    def _piece_expected(self) -> Floats:
        """The expected count of each piece of follow-up, averaged over the frailty."""

    def _working_fit(self) -> WorkingFit:
        """A row a spell. A frailty makes each further event of a subject count for less."""
        covariates, pieces, weight = self._layout.covariates, self._layout.pieces, self._estimate.weights.values
        expected, phi = self._piece_expected(), self.dispersion
        due, seen = (1 + phi * totals(pieces.subject, v, 0)[pieces.subject] for v in (expected, pieces.events))
        expected *= weight / due
        residual, x = pieces.by_spell(weight * pieces.events - seen * expected), covariates.original()
        if x.shape[1] < len(self._free):
            x = np.column_stack([np.ones(len(x)), x])
        x *= self._free
        group = covariates.stratum if isinstance(self, RateModel) else None
        return WorkingFit(self._rows.subject[self._layout.new_spell], x, pieces.by_spell(expected), group, residual)

    def _row_weights(self) -> Floats:
        return row_weights(self._layout, self._estimate.weights)

    @abstractmethod
    def _count_expected(self) -> Floats:
        """The expected count of each analysed row, averaged over the frailty."""

    def residuals(self, kind: Literal["martingale", "response", "pearson", "deviance"] = "martingale") -> pd.Series:
        """Residuals about the marginal mean, in which the frailty is averaged out.

        "martingale" is each row's events less those expected, in the order and with the index given. "response",
        "pearson" and "deviance" are of each subject's count, as R's `glm` and `glm.nb` give them, indexed by subject.
        As there, the last two carry the root of a subject's weight; one that changes over time is averaged.
        """
        check_choice(kind, "kind", ("martingale", "response", "pearson", "deviance"))
        data, by_row = self._rows, self._count_expected()
        if kind == "martingale":
            return Grouping.of_rows(data).series(data.events - by_row, kind)
        subjects = Grouping(data.subject, data.subject_labels)
        count, mean = subjects.total(data.events), subjects.total(by_row)
        if kind == "response":
            return pd.Series(count - mean, subjects.index, name=kind)
        pearson = ratio(count - mean, np.sqrt(mean + self.dispersion * mean**2))
        values = deviance_residuals(count, mean, self.dispersion) if kind == "deviance" else pearson
        length, weight = data.stop_time - data.start_time, row_weights(self._layout, self._estimate.weights)
        weight = np.where(subjects.total(length) > 0, ratio(subjects.total(weight * length), subjects.total(length)), 1)
        return pd.Series(values * np.sqrt(weight), subjects.index, name=kind)

    def _details(self, alpha: float) -> tuple[list[Table], list[str]]:
        notes = [f"Log-likelihood {self.llf:.2f}."]
        if not self._frailty:
            return [], notes
        row = ["dispersion", self.dispersion, self.dispersion_bse, *self.dispersion_conf_int(alpha)]
        table = pd.DataFrame(
            [row],
            columns=[
                "",
                "estimate",
                "corrected se" if self.use_t else "robust se" if self._robust else "se",
                *limit_names(alpha),
            ],
        )
        scale = "The dispersion phi is the frailty's variance, so var = mu + phi mu^2, as in SAS."
        if not (units := self._fitted.units).are_subjects:
            notes.insert(
                0,
                f"The frailty is each subject's own ({self._rows.n_subjects:,} of them): cluster({units.name}) bears "
                "on the robust variance alone. For a frailty that a whole cluster shares, use coxph with "
                f"frailty({units.name}).",
            )
        if self._estimate.at_boundary:
            equal = "Poisson regression" if isinstance(self._estimate, ConstantEstimate) else "LWYY with Breslow ties"
            return [Table(table)], [scale, f"The data are not overdispersed: phi is 0, and the fit is {equal}.", *notes]
        return [Table(table)], [f"{scale} R's theta is 1/phi = {1 / self.dispersion:.4g}.", *notes]


class NegbinResult(CountResult, RateModel):
    """A negative binomial model with an unspecified baseline."""

    def _baseline_mean(self, stratum: int, time: float) -> BaselineMean:
        assert isinstance(self._estimate, NegbinEstimate)
        return self._estimate.baseline_mean(stratum, time)

    def _mean_covariance(self, baseline: BaselineMean) -> Matrix:
        """Always the sandwich: the model-based variance does not extend to this baseline."""
        return self._robust_mean_covariance(baseline)

    def _piece_expected(self) -> Floats:
        covariates, pieces, times = self._layout.covariates, self._layout.pieces, self._rows.times
        hazard, stratum = self._hazard(), covariates.stratum[pieces.spell]
        risk = np.exp(covariates.linear_predictor(np.nan_to_num(self._values) * covariates.scale))[pieces.spell]
        return risk * (hazard.cumulative(stratum, times[pieces.stop]) - hazard.cumulative(stratum, times[pieces.start]))

    def rates(self, data: Any, arm: str, *, per: float = 1, method: str = "standardized") -> NoReturn:
        """Not defined for an unspecified baseline: see `ConstantRateResult.rates`."""
        raise RecurrentError(
            "With an unspecified baseline the rate changes freely over time, so an arm has no one rate. Refit with "
            "baseline='constant' or breaks=, or use predict_mean() for the mean count by a time."
        )

    def _hazard(self) -> SlotHazard:
        estimate, point = self._estimate, self._estimate.maximum.point
        assert isinstance(estimate, NegbinEstimate)
        if isinstance(point, PseudoPoint):
            return SlotHazard.breslow(estimate.cox, point.cox)
        assert isinstance(point, ProfilePoint)
        # A risk set's jump is shared among its slots in proportion to their events.
        partial, sets = estimate._partial, estimate.cox.sets
        per_event = ratio(point.jumps * np.exp(-np.maximum(point.scores.log_scale, -700)), partial.mass)
        events = totals(sets.event_slot, partial.event_weight, sets.n_slots)
        return SlotHazard(estimate.cox, events * per_event[sets.set_of_slot])

    def _count_expected(self) -> Floats:
        return self._expected()
