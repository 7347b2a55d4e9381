"""The shared gamma frailty model, by the penalised partial likelihood (Therneau, Grambsch and Pankratz, 2003).

Group g has the offset w, the log of its frailty, and d events. With k = 1 / theta and s the remainder of Stirling's
series for lgamma, the integrated log-likelihood is the maximum over w of

    log partial likelihood + sum over groups of [-k (e^w - 1 - w) - log(1 + theta d) / 2 + s(k + d) - s(k)]

which at theta = 0 is the Cox model's. The information H in w is never formed: a product with it takes linear time,
and conjugate gradients solve with it. A case weight counts copies of a group, each with a frailty of its own.
"""

from copy import copy
from dataclasses import replace

import numpy as np

from recurrent._core.arrays import Floats, Matrix, ratio, totals
from recurrent._core.estimators.base import PieceWeights
from recurrent._core.estimators.conjugate_gradients import solve
from recurrent._core.estimators.cox import CoxEstimate, CoxModel, Layout
from recurrent._core.estimators.dispersion import FrailtyEstimate, FrailtyPoint, maximize_with_dispersion
from recurrent._core.estimators.newton import Maximum, invert, maximize
from recurrent._core.estimators.partial_likelihood import CoxPoint, PartialLikelihood
from recurrent._core.kernels.linear import add_rows, group_sums

_MOST_STEPS, _MOST_HALVINGS = 100, 30
_SETTLED = 1e-9  # a group's score in w, as a share of its events


def _stirling(x: Floats) -> Matrix:
    """lgamma(x) - (x - 1/2) log x + x - log(2 pi) / 2, and its two derivatives."""
    from scipy import special

    low, u = np.minimum(x, 30), 1 / np.maximum(x, 30)
    direct = [
        special.gammaln(low) - (low - 0.5) * np.log(low) + low - np.log(2 * np.pi) / 2,
        special.digamma(low) - np.log(low) + 0.5 / low,
        special.zeta(2, low) - 1 / low - 0.5 / low**2,
    ]
    v = u * u
    series = [
        u * (1 / 12 - v * (1 / 360 - v * (1 / 1260 - v / 1680))),
        -v * (1 / 12 - v * (1 / 120 - v * (1 / 252 - v / 240))),
        u * v * (1 / 6 - v * (1 / 30 - v * (1 / 42 - v / 30))),
    ]
    return np.where(x < 30, direct, series)


def _gamma_terms(theta: float, events: Floats) -> Matrix:
    """-log(1 + theta d) / 2 + s(k + d) - s(k) for each count d, and its two derivatives in theta."""
    k, share = 1 / theta, events / (1 + theta * events)
    remainders = _stirling(k + np.append(0.0, events))
    value, first, second = remainders[:, 1:] - remainders[:, :1]
    curvature = share**2 / 2 + k**3 * (2 * first + k * second)
    return np.array([value - np.log1p(theta * events) / 2, -share / 2 - k * k * first, curvature])


def _penalty(w: Floats) -> Floats:
    """e^w - 1 - w, with all its digits near 0."""
    series = w * w * (1 / 2 + w * (1 / 6 + w * (1 / 24 + w * (1 / 120 + w / 720))))
    return np.where(np.abs(w) < 0.01, series, np.expm1(w) - w)


def _information_times(point: CoxPoint, change: Matrix) -> Matrix:
    """By piece, the fall in the weighted martingale residual for each column of changes in the spells' log risks."""
    lik, ties = point.likelihood, point.ties
    sums = point.scores.sums(lik.weight, change)
    increments = sums * (lik.mass / point.s0 / point.s0)[:, None]
    out = change.take(lik.pieces.spell, axis=0)
    out *= point.expected[:, None]
    if ties is not None:
        n, of_event = len(lik.tie_set), lik.ties.of_event
        everyone = sums[lik.tie_set]
        tied = group_sums(of_event, n, change, lik.weight[lik.tied_piece] * ties.risk, lik.tied_spell)
        b0, b1, b2 = ((lik.tie_mass * b)[:, None] for b in (ties.b0, ties.b1, ties.b2))
        add_rows(lik.tie_set, b0 * everyone - b1 * tied, np.ones(n), np.arange(n), increments)
        add_rows(lik.tied_piece, b1 * everyone - b2 * tied, ties.risk, of_event, out)
    out -= point.scores.exposure(increments)
    return out


class SharedLikelihood:
    """The integrated likelihood for one set of case weights. Each search for w starts from where the last ended."""

    def __init__(self, model: "SharedFrailtyModel", partial: PartialLikelihood, copies: Floats) -> None:
        self.model, self.partial, self.copies = model, partial, copies
        self.last: SharedPoint | None = None

    def __call__(self, slopes: Floats, theta: float) -> "SharedPoint":
        point = SharedPoint(self.model, self.partial, self.copies, slopes, theta, self.last)
        if np.isfinite(point.loglik):
            self.last = point
        return point


class SharedPoint(FrailtyPoint):
    """The likelihood at some coefficients and theta, with `log_frailty` maximised over."""

    log_frailty: Floats
    parameters: Floats
    response: Matrix  # minus the derivative of w in the coefficients and theta

    def __init__(
        self,
        model: "SharedFrailtyModel",
        partial: PartialLikelihood,
        copies: Floats,
        slopes: Floats,
        theta: float,
        near: "SharedPoint | None",
    ) -> None:
        self._model, self._partial, self._copies = model, partial, copies
        self.parameters, self.log_frailty = np.append(slopes, theta), np.zeros(len(copies))
        self._fixed, settled = partial.covariates.linear_predictor(slopes), True
        if theta > 0:
            if near is not None:
                self.log_frailty = near.guess(self.parameters)
            settled = self._find_frailties(1 / theta)
        x = partial.covariates.x
        cox = self._cox(x, self.log_frailty)
        self.loglik, self.score = cox.loglik, np.append(cox.score, 0.0)
        self.information = np.pad(cox.information, (0, 1))
        in_slopes = self._by_group(_information_times(cox, x))[:, 1:]
        if theta > 0:
            self._add_frailties(cox, in_slopes, theta)
        else:
            self._add_limit(cox, in_slopes)
        self.score[-1] += (copies * self._in_theta).sum()
        self.loglik = self.loglik if settled else np.nan

    def guess(self, parameters: Floats) -> Floats:
        """The log frailties at other coefficients and theta."""
        theta, events = parameters[-1], self._model.events
        if self.parameters[-1] == 0:  # the posterior mean, at the Cox model's baseline
            return np.asarray(np.log1p(theta * events) - np.log1p(theta * np.maximum(events + self._in_w, 0)))
        return np.asarray(self.log_frailty + np.clip(self.response @ (self.parameters - parameters), -2, 1))

    def _cox(self, x: Matrix, w: Floats) -> CoxPoint:
        """The partial likelihood at this point's log risks, with derivatives along the columns of `x` but the first."""
        lik, offset = copy(self._partial), self._fixed + w[self._model.group]
        lik.covariates = replace(lik.covariates, x=x, offset=offset)
        lik.observed = np.einsum("i,ij->j", lik.spell_events, x)[1:]
        lik.observed_offset = (lik.spell_events * offset).sum()
        return lik(np.zeros(x.shape[1] - 1))

    def _by_group(self, by_piece: Matrix) -> Matrix:
        return group_sums(self._partial.pieces.subject, len(self._copies), by_piece, self._partial.weight)

    def _expected(self, cox: CoxPoint) -> Floats:
        return self._by_group(cox.expected[:, None])[:, 0]

    def _solve(self, cox: CoxPoint, stiffness: Floats, right: Matrix, tolerance: float) -> Matrix:
        """inverse(H) @ right, where `stiffness` is the penalty's part of H."""

        def times(direction: Matrix) -> Matrix:
            image = self._by_group(_information_times(cox, direction.take(self._model.group, axis=0)))
            image += stiffness[:, None] * direction
            return image

        return solve(times, stiffness + self._expected(cox), right, tolerance)

    def _find_frailties(self, k: float) -> bool:
        """Newton's method in w, a concave problem."""
        copies, events, ones = self._copies, self._model.events, np.ones((len(self._fixed), 1))

        def evaluate(w: Floats) -> tuple[Floats, CoxPoint, float]:
            # Only the penalty sees the level of w, and it is least where the frailties average 1.
            w = w - np.log1p((copies * np.expm1(w)).sum() / copies.sum())
            cox = self._cox(ones, w)
            return w, cox, cox.loglik - k * float((copies * _penalty(w)).sum())

        (w, cox, height), misfit = evaluate(self.log_frailty), np.inf
        for _ in range(_MOST_STEPS):
            score = copies * (events - k * np.expm1(w)) - self._expected(cox)
            misfit = np.abs(ratio(score, copies * (events + events.mean()))).max()
            if not misfit > _SETTLED:
                break
            tolerance = min(0.01, max(misfit, 0.01 * _SETTLED / misfit))
            step = self._solve(cox, copies * k * np.exp(w), score[:, None], tolerance)[:, 0]
            step /= max(1.0, np.abs(step).max() / 3)
            for _ in range(_MOST_HALVINGS):
                trial, cox, reached = evaluate(w + step)
                if reached >= height - 1e-10 * abs(height):
                    break
                step /= 2
            else:
                break
            w, height = trial, reached
        self.log_frailty = w
        return bool(misfit < 100 * _SETTLED)

    def _add_frailties(self, cox: CoxPoint, in_slopes: Matrix, theta: float) -> None:
        k, w, copies, model = 1 / theta, self.log_frailty, self._copies, self._model
        value, first, second = _gamma_terms(theta, model.counts)[:, model.count_of_group]
        penalty = k * _penalty(w)
        self._in_w, self._in_theta = -k * np.expm1(w), k * penalty + first
        mixed, stiffness = np.column_stack([in_slopes, copies * k * self._in_w]), copies * k * np.exp(w)
        self._system = cox, stiffness, mixed
        # The information's error is the square of this solution's. That in theta is a difference of terms of order k.
        self.response = self._solve(cox, stiffness, mixed, 1e-5 * min(1.0, theta) ** 0.5)
        self.loglik += float((copies * (value - penalty)).sum())
        self.score -= (copies * (model.events + self._in_w) - self._expected(cox)) @ self.response
        self.information[-1, -1] = (copies * (2 * k * k * penalty - second)).sum()
        self.information -= mixed.T @ self.response

    def _add_limit(self, cox: CoxPoint, in_slopes: Matrix) -> None:
        """As theta falls to 0, w / theta tends to the group's martingale residual."""
        copies, events = self._copies, self._model.events
        excess = events - ratio(self._expected(cox), copies)
        self._in_w, self._in_theta = -excess, (excess**2 - events) / 2
        self.response = np.column_stack([0 * in_slopes, -excess])
        shrinkage = excess @ self._by_group(_information_times(cox, excess[self._model.group, None]))[:, 0]
        own = shrinkage + copies @ (excess**3 / 3 - events**2 / 2 + events / 6)
        self.information[-1] = self.information[:, -1] = np.append(excess @ in_slopes, own)

    def residuals(self) -> Matrix:
        """The score's derivative in each group's case weight: that of a Cox model in the covariates net of w."""
        model, x = self._model, np.pad(self._partial.covariates.x, ((0, 0), (0, 1)))
        response = self._solve(*self._system, 1e-11) if self.parameters[-1] > 0 else self.response
        x[:, 1:] -= response[model.group]
        residuals = model.weights.influence(self._cox(x, self.log_frailty).score_residuals())
        residuals -= self._in_w[:, None] * response
        residuals[:, -1] += self._in_theta
        return residuals

    def least_squares(self) -> tuple[Matrix, Floats, Floats]:
        """The x, weights and residuals of a least-squares fit with the coefficients' score and information, nearly.

        It has a row for each spell, net of w and of the risk sets that it meets, and then each group's penalty.
        """
        lik, theta, response = self._partial, self.parameters[-1], self.response[:, :-1]
        x, pieces = lik.covariates.x.copy(), lik.pieces
        x[:, 1:] -= response[self._model.group]
        cox = self._cox(x, self.log_frailty)
        met = group_sums(pieces.spell, len(x), cox.scores.exposure(cox.mean_increments()), lik.weight)
        expected = np.maximum(pieces.by_spell(lik.weight * cox.expected), 0)
        stiffness = np.exp(self.log_frailty) * (1 / theta if theta else 0.0)
        return (
            np.vstack([x[:, 1:] - ratio(met[:, 1:], met[:, :1]), -response]),
            np.append(expected, stiffness),
            np.append(lik.spell_events - expected, self._in_w),
        )


class SharedFrailtyModel:
    """The estimator, on a layout whose subjects are the groups. `theta` fixes the variance."""

    def __init__(self, layout: Layout, *, efron: bool, theta: float | None) -> None:
        self.layout, self.theta, self.cox = layout, theta, CoxModel(layout, efron=efron)
        self.group = layout.data.subject[layout.new_spell]
        self.weights = layout.weighting.fit()
        self.events = totals(layout.pieces.subject, self.weights.values * layout.pieces.events, layout.data.n_subjects)
        self.counts, self.count_of_group = np.unique(self.events, return_inverse=True)

    def fit(
        self, case_weights: Floats | None = None, *, start: "SharedFrailtyEstimate | None" = None
    ) -> "SharedFrailtyEstimate":
        n, weights = len(self.events), self.weights.fit(case_weights)
        copies = PieceWeights(np.ones(n) if case_weights is None else case_weights, np.arange(n), n)
        partial = self.cox.likelihood(weights, case_weights)
        likelihood = SharedLikelihood(self, partial, copies.values)
        likelihood.last = None if start is None else start.point

        def held_at(theta: float) -> Maximum[FrailtyPoint]:
            cox = CoxEstimate(self.cox, partial, weights, None).maximum
            parameters, free = np.append(cox.parameters, theta), np.append(cox.free, False)
            point, infinite = likelihood(cox.parameters, theta), np.append(cox.infinite, False)
            if theta == 0:
                return Maximum(parameters, point, free, cox.converged, infinite)
            top: Maximum[FrailtyPoint] = maximize(lambda at: likelihood(at[:-1], theta), parameters, point, free)
            return replace(top, infinite=top.infinite | infinite)

        if self.theta is None:
            top = maximize_with_dispersion(likelihood, lambda: held_at(0.0), None if start is None else start.maximum)
        else:
            top = held_at(self.theta)
        return SharedFrailtyEstimate(self, top, copies)


class SharedFrailtyEstimate(FrailtyEstimate):
    """`values` are the coefficients and then theta."""

    def __init__(self, model: SharedFrailtyModel, maximum: Maximum[FrailtyPoint], copies: PieceWeights) -> None:
        assert isinstance(maximum.point, SharedPoint)
        self.model, self.point, covariates = model, maximum.point, model.layout.covariates
        coefficients = covariates.coefficients(maximum.parameters[:-1], maximum.free[:-1])
        super().__init__(maximum, copies, coefficients, np.diag(1 / covariates.scale))

    @property
    def at_boundary(self) -> bool:
        return self.model.theta is None and super().at_boundary

    def _naive_inverse(self) -> Matrix:
        """The coefficients' block holds theta at its estimate, as R's does. Theta's variance frees them."""
        inverse = invert(self.point.information, np.append(self.maximum.free[:-1], False))
        inverse[-1, -1] = super()._naive_inverse()[-1, -1]
        return inverse

    def given_frailties(self) -> CoxEstimate:
        """The Cox model with the log frailties in its offset, which has the same coefficients."""
        model, covariates = self.model, self.model.layout.covariates
        offset = self.point.log_frailty[model.group] + (0 if covariates.offset is None else covariates.offset)
        layout = replace(model.layout, covariates=replace(covariates, offset=offset))
        return CoxModel(
            layout, efron=model.cox.efron, initial=np.nan_to_num(self.values[:-1]), sets=model.cox.sets
        ).fit()
