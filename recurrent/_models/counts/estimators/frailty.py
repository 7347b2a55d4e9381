"""What the negative binomial models share: the gamma frailty's terms in the likelihood."""

import numpy as np

from recurrent._core.arrays import Floats, Matrix
from recurrent._core.data.risk_sets import Pieces
from recurrent._core.kernels.linear import column_sums, gram
from recurrent._core.kernels.within import cumulate

from ..kernels import frailty_terms


class FrailtyTerms:
    """The part of the log-likelihood that depends on the pieces' expected events e, and on phi.

    A and N are a subject's expected and observed events by the end of a piece, and g = (N + 1/phi) log(1 + phi A).
    `posterior` is g_A, the frailty's mean given the past, and `load` is minus the derivative in each piece's e.
    """

    def __init__(self, pieces: Pieces, weight: Floats, expected: Floats, phi: float) -> None:
        self._bounds, self._weight = pieces.subject_bounds, weight
        out = np.zeros((5, len(pieces)))
        self.loglik, self._phi_information = frailty_terms(self._bounds, weight, pieces.events, expected, phi, out)
        self.posterior, self.curvature, self._mixed, self._phi_scores, self.load = out

    def accumulate(self, by_piece: Matrix) -> Matrix:
        """In place, from changes in each piece's e to changes in A."""
        cumulate(self._bounds, by_piece, False)
        return by_piece

    def derivatives(self, gradient: Matrix) -> tuple[Floats, Matrix]:
        """Score and information in (b, phi), from `gradient` = dA/db, leaving out the term in d2A/db2."""
        drop = np.append(self._weight[1:], 0.0)
        drop[self._bounds[1:] - 1] = 0
        np.subtract(self._weight, drop, out=drop)
        score = np.append(
            -column_sums(gradient, drop * self.posterior), np.einsum("i,i", self._weight, self._phi_scores)
        )
        information = np.empty((len(score), len(score)))
        information[:-1, :-1] = gram(gradient, self.curvature)
        information[-1] = information[:, -1] = np.append(column_sums(gradient, self._mixed), self._phi_information)
        return score, information

    def load_change(self, change: Matrix, with_phi: bool = False) -> Matrix:
        """The change in `load` for these changes in A and, in a further column, for a unit change in phi."""
        out = change * self.curvature[:, None]
        out = np.column_stack([out, self._mixed]) if with_phi else out
        cumulate(self._bounds, out, True)
        return out

    def residuals(self, gradient: Matrix) -> Matrix:
        """The derivative of the score in each piece's weight, with e held fixed."""
        at_end = gradient * self.posterior[:, None]
        at_start = np.roll(at_end, 1, axis=0)
        at_start[self._bounds[:-1]] = 0
        return np.column_stack([at_start - at_end, self._phi_scores])
