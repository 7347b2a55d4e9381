"""Working models that predict each arm's mean count for every subject, from baseline covariates."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from recurrent._core.arrays import Floats, Ints, Matrix, totals
from recurrent._core.data.events import EventData
from recurrent._core.estimators.covariates import InterceptScale
from recurrent._core.estimators.cox import Layout
from recurrent._core.estimators.newton import identifiable, invert
from recurrent._core.kernels.linear import gram, product
from recurrent._models.terminal.estimators.censoring import Censoring, CensoringModel
from recurrent._models.terminal.estimators.ghosh_lin import GhoshLinEstimate, GhoshLinModel
from recurrent._models.terminal.estimators.mean_regression import EventsBy, MeanRegressionEstimate

_LARGEST_LOG = 200.0
Flows = Callable[[Floats], Matrix]


def through_censoring(events: EventsBy, censoring: Censoring, increments: Matrix) -> Matrix | float:
    """Influence values, through G, of the column sums of `increments`, which have a row an event and a factor 1 / G.

    A censoring at s raises the weight of every event after s.
    """
    stratum = censoring.model.stratum[events.subject]
    return censoring.chain(lambda factor: censoring.over_slots(stratum, events.end, increments, factor[events.subject]))


class Prediction(NamedTuple):
    """h for every subject. `chain(share)` gives the influence values, through the model, of sum share * h."""

    h: Floats
    chain: Callable[[Floats], Floats]
    converged: bool = True
    collinear: bool = False


class WorkingModel(Protocol):
    baseline: "Baseline"

    def predict(self, case_weights: Floats, censoring: Censoring) -> Iterator[Prediction]:
        """A prediction for each time and, within it, each arm."""
        ...


@dataclass(frozen=True, eq=False)
class Baseline:
    """Covariates (subjects, p) and arms. A joint model has the arms' indicators as its first columns."""

    x: Matrix
    arm: Ints
    n_arms: int
    by_arm: bool

    def design(self, arm: int | None = None) -> Matrix:
        """The design as observed, or as if everyone were in `arm`."""
        if self.by_arm:
            return self.x
        assigned = self.arm if arm is None else np.full(len(self.arm), arm)
        return np.column_stack([assigned[:, None] == np.arange(1, self.n_arms), self.x])

    def members(self) -> list[Floats]:
        """For each model, 1 for the subjects that it is fitted on."""
        return (
            [(self.arm == arm).astype(float) for arm in range(self.n_arms)] if self.by_arm else [np.ones(len(self.arm))]
        )

    def slopes_design(self) -> Matrix:
        """The columns of all the models together, but for the arms' intercepts."""
        return np.hstack([self.x * member[:, None] for member in self.members()])

    def nothing(self) -> Prediction:
        """The prediction of a model without events."""
        return Prediction(np.zeros(len(self.arm)), np.zeros_like)


class _CountRegression:
    """A regression of Z, the count at each time with censoring weights. `designs` put everyone in each arm."""

    def __init__(self, baseline: Baseline, weight: Floats, events: list[EventsBy]) -> None:
        self.baseline, self.weight, self.events = baseline, weight, events
        ones = np.ones((len(weight), 1))
        self.scale = InterceptScale.build(np.hstack([ones, baseline.design()]), np.arange(len(weight)), True)
        self.designs = [
            np.hstack([ones, self.scale.covariates.standardized(baseline.design(arm))])
            for arm in range(baseline.n_arms)
        ]


class LinearWorkingModel(_CountRegression):
    """Least squares, whose predictions cannot explode in the tail of a covariate."""

    def predict(self, case_weights: Floats, censoring: Censoring) -> Iterator[Prediction]:
        x, fits = self.scale.covariates.x, []
        for member in self.baseline.members():
            weight = self.weight * case_weights * member
            information = gram(x, weight)
            free = identifiable(information)
            fits.append((weight, invert(information, free), not free.all()))
        for events in self.events:
            z = totals(events.subject, events.weighted(censoring), len(x))
            for arm, design in enumerate(self.designs):
                weight, inverse, collinear = fits[arm % len(fits)]
                slopes = inverse @ ((weight * z) @ x)
                residual = z - product(x, slopes)
                chain = partial(self._chain, events, censoring, weight, residual, inverse, design)
                yield Prediction(product(design, slopes), chain, collinear=collinear)

    def _chain(
        self, events: EventsBy, censoring: Censoring, weight: Floats, residual: Floats, inverse: Matrix, design: Matrix,
        share: Floats,
    ) -> Floats:  # fmt: skip
        # The sum of share * h is the sum of pull * Z.
        pull = weight * product(self.scale.covariates.x, inverse @ (share @ design))
        increments = events.weighted(censoring) * pull[events.subject]
        return np.asarray((pull * residual)[:, None] + through_censoring(events, censoring, increments[:, None]))[:, 0]


class FixedTimeWorkingModel(_CountRegression):
    """The log-linear regression."""

    def predict(self, case_weights: Floats, censoring: Censoring) -> Iterator[Prediction]:
        weights = [self.weight * case_weights * member for member in self.baseline.members()]
        for events in self.events:
            fits = [
                MeanRegressionEstimate(self.scale, events, w, censoring) if w[events.subject].any() else None
                for w in weights
            ]
            for arm, x in enumerate(self.designs):
                if (fit := fits[arm % len(fits)]) is None:
                    yield self.baseline.nothing()
                    continue
                h = np.exp(np.minimum(product(x, fit.parameters), _LARGEST_LOG))
                yield Prediction(h, partial(self._chain, fit, x, h), fit.maximum.converged, not fit.maximum.free.all())

    @staticmethod
    def _chain(fit: MeanRegressionEstimate, x: Matrix, h: Floats, share: Floats) -> Floats:
        return fit.parameter_influence @ ((share * h) @ x)


class GhoshLinWorkingModel:
    """The proportional means model, fitted on all follow-up."""

    def __init__(self, baseline: Baseline, data: EventData, censoring: CensoringModel, times: Floats) -> None:
        self.baseline, self.times = baseline, times
        self.model = GhoshLinModel(Layout.build(data, baseline.design()[data.subject]), censoring)
        self.designs = [
            self.model.layout.covariates.standardized(baseline.design(arm)) for arm in range(baseline.n_arms)
        ]
        self.n_events = totals(data.subject, data.events, data.n_subjects) * data.subject_weight()

    def predict(self, case_weights: Floats, censoring: Censoring) -> Iterator[Prediction]:
        weights = [case_weights * member for member in self.baseline.members()]
        fits = [self.model.fit_given(censoring, w) if (w * self.n_events).any() else None for w in weights]
        for time in self.times:
            for arm, x in enumerate(self.designs):
                if (fit := fits[arm % len(fits)]) is None:
                    yield self.baseline.nothing()
                    continue
                risk, mean = np.exp(np.minimum(product(x, fit.slopes), _LARGEST_LOG)), fit.baseline_mean(0, time)
                chain = partial(self._chain, fit, x, risk, mean.value, mean.gradient, mean.influence)
                yield Prediction(mean.value * risk, chain, fit.maximum.converged, not fit.maximum.free.all())

    @staticmethod
    def _chain(
        fit: GhoshLinEstimate, x: Matrix, risk: Floats, mean: float, gradient: Floats, influence: Floats, share: Floats
    ) -> Floats:
        total = share @ risk
        in_slopes = total * gradient + mean * ((share * risk) @ x)
        return np.asarray(total * influence + fit.influence @ (in_slopes * fit.covariates.scale))
