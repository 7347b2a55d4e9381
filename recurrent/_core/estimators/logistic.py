"""Logistic regression of two or more categories, as a function of case weights."""

from functools import cached_property

import numpy as np

from ..arrays import Bools, Floats, Ints, Matrix, run_bounds, run_numbers, run_starts, totals
from ..kernels.linear import gram, group_sums
from ..kernels.logistic import BLOCK, logistic_complement, logistic_moments
from .base import Estimate
from .covariates import InterceptScale
from .newton import Derivatives, Maximum, maximize


class LogisticModel:
    """log P(category k | x) / P(category 0 | x) is linear in x. Parameters run by category, from 1, then by column.

    Rows are grouped by subject, and a subject's run of equal rows is fitted as one.
    """

    def __init__(
        self,
        design: Matrix,
        has_intercept: bool,
        outcome: Bools | Ints,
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
        self.trials, categories = np.diff(rows).astype(float), range(1, max(int(outcome.max()), 1) + 1)
        self.successes = np.array([totals(self.spell, outcome == k, len(self.subject)) for k in categories])
        self.runs = run_bounds(run_starts(self.subject) | run_starts(self.trials))
        self.hits = np.flatnonzero(self.successes.any(axis=0))

    def log_chances(self, parameters: Floats) -> Matrix:
        """As (categories, runs of rows)."""
        logits = parameters.reshape(-1, len(self.columns)) @ self.columns + (self.offset if len(self.offset) else 0)
        logits = np.vstack([np.zeros(len(self.subject)), logits])
        logits -= logits.max(axis=0)
        return np.asarray(logits - np.log(np.exp(logits).sum(axis=0)))

    def moments(self, case_weights: Floats, parameters: Floats) -> tuple[float, Floats, Matrix]:
        """The weighted sum of -log P(category 0), and its first two derivatives."""
        q, first = len(self.columns), self.runs[:-1]
        if len(self.successes) == 1:  # two categories, on what may be millions of rows
            mean, information = np.zeros(q), np.zeros((q, q))
            weight, trials, work = case_weights[self.subject[first]], self.trials[first], np.empty((4, BLOCK))
            total = logistic_moments(
                self.runs, weight, self.columns, self.offset, parameters, trials, work, mean, information
            )
            return total, mean, information
        x, weight, logs = (
            self.scale.covariates.x,
            case_weights[self.subject] * self.trials,
            self.log_chances(parameters),
        )
        chances = np.exp(logs[1:])
        information = np.block(
            [
                [gram(x, weight * p * ((j == k) - other)) for k, other in enumerate(chances)]
                for j, p in enumerate(chances)
            ]
        )
        return -float(weight @ logs[0]), ((chances * weight) @ x).ravel(), information

    def fit(self, case_weights: Floats | None = None, *, start: "LogisticEstimate | None" = None) -> "LogisticEstimate":
        return LogisticEstimate(self, np.ones(self.n_subjects) if case_weights is None else case_weights, start)


class LogisticEstimate(Estimate):
    """A coefficient that heads to infinity is no failure here, since the probabilities still converge."""

    parameters: Floats
    maximum: Maximum[Derivatives]

    def __init__(self, model: LogisticModel, case_weights: Floats, start: "LogisticEstimate | None") -> None:
        self.model, self.case_weights = model, case_weights
        q, n_others = len(model.columns), len(model.successes)
        hits = case_weights[model.subject[model.hits]] * model.successes[:, model.hits]
        observed = (model.columns[:, model.hits] * hits[:, None]).sum(axis=2).ravel()
        constant = float((hits * model.offset[model.hits]).sum()) if len(model.offset) else 0.0

        def evaluate(parameters: Floats) -> Derivatives:
            total, mean, information = model.moments(case_weights, parameters)
            return Derivatives(float(observed @ parameters) + constant - total, observed - mean, information)

        warm = start is not None and not start.maximum.infinite.any()
        parameters = start.parameters if start is not None and warm else np.zeros(q * n_others)
        if not warm and model.scale.has_intercept:
            first = model.runs[:-1]
            n = (case_weights[model.subject[first]] * model.trials[first] * np.diff(model.runs)).sum()
            parameters[::q] = np.log((observed[::q] + 0.5) / (max(n - observed[::q].sum(), 0) + 0.5))
        point = evaluate(parameters)
        free = model.scale.identifiable(point.information[:q, :q])
        self.maximum = maximize(evaluate, parameters, point, np.tile(free, n_others), values_only=start is not None)
        self.parameters = self.maximum.parameters
        self.values = np.concatenate([model.scale.coefficients(own, free) for own in self.parameters.reshape(-1, q)])
        self.failure = None if self.maximum.converged else "no convergence of a logistic model"

    @cached_property
    def _complement(self) -> Floats:
        out = np.empty(len(self.model.subject))
        logistic_complement(self.model.columns, self.model.offset, self.parameters, out)
        return out

    @property
    def complement(self) -> Floats:
        """1 - p for each row, where there are two categories."""
        spell = self.model.spell
        return self._complement if len(spell) == len(self._complement) else self._complement[spell]

    @cached_property
    def chances(self) -> Matrix:
        """P(category | x), as (categories, runs of rows)."""
        return np.asarray(np.exp(self.model.log_chances(self.parameters)))

    @cached_property
    def _parameter_influence(self) -> Matrix:
        model = self.model
        chances = 1 - self._complement if len(model.successes) == 1 else self.chances[1:]
        residuals = (model.successes - model.trials * chances) * self.case_weights[model.subject]
        scores = [group_sums(model.subject, model.n_subjects, model.scale.covariates.x, own) for own in residuals]
        return np.hstack(scores) @ self.maximum.inverse_information()

    def _influence(self) -> Matrix:
        return self._parameter_influence @ np.kron(np.eye(len(self.model.successes)), self.model.scale.jacobian.T)

    def chain(self, *in_logits: Matrix) -> Matrix:
        """Influence values, through this model, of statistics with these derivatives (rows, k) in each logit."""
        model = self.model
        if len(model.subject) < len(model.spell):
            in_logits = tuple(group_sums(model.spell, len(model.subject), own) for own in in_logits)
        return self._parameter_influence @ np.vstack([model.columns @ own for own in in_logits])
