"""Logistic regression, as a function of case weights."""

from functools import cached_property

import numpy as np

from ..data.arrays import Bools, Floats, Ints, Matrix, run_bounds, run_numbers, run_starts, totals
from ..kernels.linear import group_sums
from ..kernels.logistic import BLOCK, logistic_complement, logistic_moments
from .base import Estimate
from .covariates import InterceptScale
from .newton import Derivatives, Maximum, maximize


class LogisticModel:
    """The model of `outcome` on rows grouped by subject. A subject's run of equal rows is fitted as one binomial."""

    def __init__(
        self,
        design: Matrix,
        has_intercept: bool,
        outcome: Bools,
        subject: Ints,
        n_subjects: int,
        offset: Floats | None = None,
    ) -> None:
        fresh = run_starts(subject)
        for values in (*design.T, *([] if offset is None else [offset])):
            fresh |= run_starts(values)
        rows = run_bounds(fresh)
        self.spell = run_numbers(fresh)
        self.scale = InterceptScale.build(design, rows[:-1], has_intercept, offset)
        covariates = self.scale.covariates
        self.columns = np.ascontiguousarray(covariates.x.T)
        self.offset = np.empty(0) if covariates.offset is None else covariates.offset
        self.subject, self.n_subjects = subject[rows[:-1]], n_subjects
        self.trials, self.successes = np.diff(rows).astype(float), totals(self.spell, outcome, len(self.subject))
        self.runs = run_bounds(run_starts(self.subject) | run_starts(self.trials))
        self.hits = np.flatnonzero(self.successes)

    def fit(self, case_weights: Floats | None = None, *, start: "LogisticEstimate | None" = None) -> "LogisticEstimate":
        return LogisticEstimate(self, np.ones(self.n_subjects) if case_weights is None else case_weights, start)


class LogisticEstimate(Estimate):
    """A coefficient that heads to infinity is no failure here, since the probabilities still converge."""

    parameters: Floats
    maximum: Maximum[Derivatives]

    def __init__(self, model: LogisticModel, case_weights: Floats, start: "LogisticEstimate | None") -> None:
        self.model, self.case_weights = model, case_weights
        first, q = model.runs[:-1], len(model.columns)
        weight, trials, work = case_weights[model.subject[first]], model.trials[first], np.empty((4, BLOCK))
        hits = case_weights[model.subject[model.hits]] * model.successes[model.hits]
        observed = (model.columns[:, model.hits] * hits).sum(axis=1)
        constant = float((hits * model.offset[model.hits]).sum()) if len(model.offset) else 0.0

        def evaluate(parameters: Floats) -> Derivatives:
            mean, information = np.zeros(q), np.zeros((q, q))
            total = logistic_moments(
                model.runs, weight, model.columns, model.offset, parameters, trials, work, mean, information
            )
            return Derivatives(float(observed @ parameters) + constant - total, observed - mean, information)

        warm = start is not None and not start.maximum.infinite.any()
        parameters = start.parameters if start is not None and warm else np.zeros(q)
        if not warm and model.scale.has_intercept:
            n = (weight * trials * np.diff(model.runs)).sum()
            parameters[0] = np.log((observed[0] + 0.5) / (max(n - observed[0], 0) + 0.5))
        point = evaluate(parameters)
        free = model.scale.identifiable(point.information)
        self.maximum = maximize(evaluate, parameters, point, free, values_only=start is not None)
        self.parameters = self.maximum.parameters
        self.values = model.scale.coefficients(self.parameters, free)
        self.failure = None if self.maximum.converged else "no convergence of a logistic model"

    @cached_property
    def _complement(self) -> Floats:
        out = np.empty(len(self.model.subject))
        logistic_complement(self.model.columns, self.model.offset, self.parameters, out)
        return out

    @property
    def complement(self) -> Floats:
        """1 - p for each row."""
        spell = self.model.spell
        return self._complement if len(spell) == len(self._complement) else self._complement[spell]

    @cached_property
    def _parameter_influence(self) -> Matrix:
        model = self.model
        residual = (model.successes - model.trials * (1 - self._complement)) * self.case_weights[model.subject]
        scores = group_sums(model.subject, model.n_subjects, model.scale.covariates.x, residual)
        return scores @ self.maximum.inverse_information()

    def _influence(self) -> Matrix:
        return self._parameter_influence @ self.model.scale.jacobian.T

    def chain(self, in_logit: Matrix) -> Matrix:
        """Influence values, through this model, of statistics with these derivatives (rows, k) in each row's logit."""
        model = self.model
        if len(model.subject) < len(model.spell):
            in_logit = group_sums(model.spell, len(model.subject), in_logit)
        return self._parameter_influence @ (model.columns @ in_logit)
