"""The joint log-likelihood at one point, and its score and information with the baselines' heights profiled out.

The parameters are the events' slopes and shapes, death's, log theta and alpha. The information H in the log heights is
never formed: a product with it takes linear time, and conjugate gradients solve with it. H is positive definite
everywhere, since the integrand is log-concave in the log heights and log frailty together (Prékopa's theorem).
"""

from collections.abc import Sequence

import numpy as np

from recurrent._core.arrays import Floats, Ints, Matrix, ratio, totals
from recurrent._core.estimators.conjugate_gradients import solve
from recurrent._core.kernels.linear import column_sums, gram, group_sums

from ..kernels import over_cells, over_pieces
from .frailty import integrals
from .processes import Process


def _blocks(sizes: Sequence[int]) -> list[slice]:
    ends = np.cumsum(sizes).tolist()
    return [slice(end - size, end) for size, end in zip(sizes, ends, strict=True)]


class Likelihood:
    """The two processes with one set of weights. `columns` and `cells` say which parameters and heights are whose."""

    def __init__(self, processes: Sequence[Process], weight: Floats) -> None:
        self.processes, self.weight = processes, weight
        self.columns = _blocks([*(process.n_slopes + process.n_shapes for process in processes), 1, 1])
        self.cells = _blocks([process.n_cells for process in processes])
        self.mass = np.concatenate([process.mass(weight) for process in processes])
        self.size = float(weight.sum() + self.mass.sum())  # the order of the log-likelihood, in any unit of time


class Intensity:
    """One process at some parameters and heights. `total` is each subject's cumulative intensity without frailty."""

    def __init__(self, process: Process, parameters: Floats, height: Floats) -> None:
        self.process, self.parameters, self.height = process, parameters, height
        self.terms, self.pieces = process.terms(parameters), np.arange(len(process.subject))
        self.by_piece = np.maximum(self.change(np.ones((len(height), 1)), self.pieces)[:, 0], 0)
        self.total = totals(process.subject, self.by_piece, len(process.counts))

    def change(self, log_heights: Matrix, rows: Ints | None = None) -> Matrix:
        """The change in `total`, or in `by_piece` if `rows` is `pieces`, for each column of changes in log heights."""
        process, q = self.process, log_heights.shape[1]
        rows = process.subject if rows is None else rows
        work, out = np.zeros((process.n_cells + 1, q)), np.zeros((rows[-1] + 1, q))
        over_cells(process.enter, process.leave, self.terms.risk, rows, self.height, log_heights, work, out)
        return out

    def by_cell(self, values: Matrix, rows: Ints | None = None) -> Matrix:
        """The transpose of `change`."""
        process, q = self.process, values.shape[1]
        rows = process.subject if rows is None else rows
        work, out = np.zeros((process.n_cells + 1, q)), np.empty((process.n_cells, q))
        over_pieces(process.enter, process.leave, self.terms.risk, rows, self.height, values, work, out)
        return out


class JointPoint:
    """The log-likelihood, less its constant. `profile` adds the derivatives."""

    score: Floats
    information: Matrix
    response: Matrix  # minus the derivative of the best log heights in the parameters
    height_step: Floats  # Newton's step in the log heights alone

    def __init__(self, likelihood: Likelihood, parameters: Floats, height: Floats) -> None:
        self.likelihood, self.parameters, self.height = likelihood, parameters, height
        self.theta, self.alpha = float(np.exp(parameters[-2])), float(parameters[-1])
        shares = zip(likelihood.processes, likelihood.columns, likelihood.cells, strict=False)
        self.parts = events, death = [Intensity(process, parameters[js], height[cs]) for process, js, cs in shares]
        counts = events.process.counts, death.process.counts
        self.integrals = integrals(*counts, events.total, death.total, self.theta, self.alpha)
        weight, mass = likelihood.weight, likelihood.mass
        self.loglik = float(weight @ self.integrals.value + mass[mass > 0] @ np.log(height[mass > 0]))
        self.loglik += sum(float(weight[part.process.subject] @ part.terms.observed) for part in self.parts)
        self.frailty = -self.integrals.gradient[:, :2].T  # the means of u and u^alpha
        self.expected = np.concatenate(
            [part.by_cell((weight * mean)[:, None])[:, 0] for part, mean in zip(self.parts, self.frailty, strict=True)]
        )

    def rebalanced(self) -> "JointPoint":
        """With Breslow's heights for the present frailties: a step of EM, and exact where theta is 0."""
        return JointPoint(self.likelihood, self.parameters, self.height * ratio(self.likelihood.mass, self.expected))

    def _gradients(self) -> list[Matrix]:
        """By subject, the gradients of R, D, log theta and alpha, each in its own parameters."""
        n = len(self.likelihood.weight)
        totals_ = [group_sums(part.process.subject, n, part.terms.x, part.by_piece) for part in self.parts]
        return [*totals_, np.ones((n, 1)), np.ones((n, 1))]

    def profile(self, near: Matrix | None, tolerance: float) -> None:
        """Set the score and information. `near` is a guess at `response`, whose error shrinks by `tolerance`."""
        lik, q, gradients = self.likelihood, len(self.parameters), self._gradients()
        hessian = np.einsum("iab,i->abi", self.integrals.hessian, lik.weight, order="C")
        score, information, mixed = np.zeros(q), np.zeros((q, q)), np.zeros((len(self.height), q + 1))
        for a, (columns, gradient) in enumerate(zip(lik.columns, gradients, strict=True)):
            score[columns] = column_sums(gradient, lik.weight * self.integrals.gradient[:, a])
            if self.theta:
                through_frailty = np.hstack([hessian[a, b, :, None] * gradients[b] for b in range(4)])
                information[columns] = -gradient.T @ through_frailty
                if a < 2:
                    mixed[lik.cells[a], :q] = -self.parts[a].by_cell(through_frailty)
        for part, mean, columns, cells in zip(self.parts, self.frailty, lik.columns, lik.cells, strict=False):
            terms, subject = part.terms, part.process.subject
            if terms.x.shape[1]:
                weight, frail = lik.weight[subject], (lik.weight * mean)[subject]
                shapes = np.arange(columns.start + part.process.n_slopes, columns.stop)
                score[columns] += column_sums(terms.observed_x, weight)
                information[columns, columns] += gram(terms.x, frail * part.by_piece)
                information[shapes, shapes] += (frail * part.by_piece) @ terms.bend - weight @ terms.observed_bend
                mixed[cells, columns] += part.by_cell(frail[:, None] * terms.x, part.pieces)
        mixed[:, q] = lik.mass - self.expected
        self.unprofiled = np.diag(information).copy()

        solution = self._solve(np.array(hessian[:2, :2]), mixed, near, tolerance)
        self.response, self.height_step = solution[0][:, :q], solution[0][:, q]
        # With the residual's term, the error of this product is the square of the solution's.
        explained = mixed.T @ solution[0] + solution[0].T @ solution[1]
        self.score, information = score - explained[:q, q], information - explained[:q, :q]
        self.information = (information + information.T) / 2

    def _solve(self, hessian: Matrix, right: Matrix, near: Matrix | None, tolerance: float) -> tuple[Matrix, Matrix]:
        """inverse(H) @ right, and its residual."""
        if not self.theta:
            return ratio(right, self.expected[:, None]), np.zeros_like(right)
        cells = self.likelihood.cells

        def times(direction: Matrix) -> Matrix:
            rate, hazard = (part.change(direction[own]) for part, own in zip(self.parts, cells, strict=True))
            image = self.expected[:, None] * direction
            for part, own, row in zip(self.parts, cells, hessian, strict=True):
                image[own] -= part.by_cell(row[0, :, None] * rate + row[1, :, None] * hazard)
            return image

        solution = np.zeros_like(right)
        if near is not None:
            solution[:, :-1] = near
        solution += solve(times, self.expected, right - times(solution), tolerance)
        return solution, right - times(solution)

    def residuals(self) -> Matrix:
        """The profile score's derivative in each subject's weight."""
        lik, n = self.likelihood, len(self.likelihood.weight)
        out = np.hstack([self.integrals.gradient[:, a, None] * own for a, own in enumerate(self._gradients())])
        for part, mean, columns, cells in zip(self.parts, self.frailty, lik.columns, lik.cells, strict=False):
            process, response = part.process, np.ascontiguousarray(self.response[cells])
            out[:, columns] += group_sums(process.subject, n, part.terms.observed_x)
            out -= group_sums(process.event_subject, n, response, process.event_count, process.event_cell)
            out += mean[:, None] * part.change(response)
        return out

    def least_squares(self) -> tuple[Ints, Matrix, Floats, Floats]:
        """The subjects, x, weights and residuals of a least-squares fit with nearly this score and information.

        Covariates are net of the baselines. A subject has a row for each process's total, made independent of the
        other's, and a row for each piece's departure from that total.
        """
        lik, n = self.likelihood, len(self.likelihood.weight)
        rows, means, excess = [], [], []
        for part, mean, columns, cells in zip(self.parts, self.frailty, lik.columns, lik.cells, strict=False):
            subject, x = part.process.subject, -part.change(self.response[cells], part.pieces)
            x = ratio(x, part.by_piece[:, None])
            x[:, columns] += part.terms.x
            means.append(ratio(group_sums(subject, n, x, part.by_piece), part.total[:, None]))
            excess.append(part.process.counts - mean * part.total)
            expected = mean[subject] * part.by_piece
            rows.append((subject, x - means[-1][subject], expected, part.process.piece_events - expected))
        (rate, hazard), hessian = (part.total for part in self.parts), self.integrals.hessian
        first = np.maximum(rate * (self.frailty[0] - rate * hessian[:, 0, 0]), 0)
        lean = ratio(-rate * hazard * hessian[:, 0, 1], first)
        second = np.maximum(hazard * (self.frailty[1] - hazard * hessian[:, 1, 1]) - lean**2 * first, 0)
        rows.append((np.arange(n), means[0] + lean[:, None] * means[1], first, excess[0]))
        rows.append((np.arange(n), means[1], second, excess[1] - lean * excess[0]))
        subject, x, weight, residual = (np.concatenate(column) for column in zip(*rows, strict=True))
        return subject, x, weight * lik.weight[subject], residual * lik.weight[subject]
