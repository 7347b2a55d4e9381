"""The contract between estimators and inference."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

from ..arrays import Floats, Ints, Matrix
from ..kernels.linear import group_sums


class Estimate(ABC):
    """Estimates, and on demand their influence values.

    Row i of `influence` (subjects, values) is the derivative of `values` in the log of subject i's case weight.
    `failure` says why the values cannot be trusted, if they cannot.
    """

    values: Floats
    failure: str | None = None

    @cached_property
    def influence(self) -> Matrix:
        return self._influence()

    @abstractmethod
    def _influence(self) -> Matrix: ...


class Estimator(Protocol):
    """Prepared data, sorted and indexed once, that maps case weights to an estimate."""

    def fit(self, case_weights: Floats | None = None, *, start: Any = None) -> Estimate:
        """Estimate with each subject counted `case_weights` times, on top of any weights of the user's.

        `start` is an earlier estimate by this estimator. A refit that begins from one is wanted for its values
        alone, and may stop as soon as they are accurate.
        """
        ...


class Linearised(NamedTuple):
    """The derivatives (pieces, p) of log weights in some parameters, whose influence values are (subjects, p)."""

    gradient: Matrix
    influence: Matrix


@dataclass(frozen=True, eq=False)
class PieceWeights:
    """The weights of pieces of follow-up, taken as known. Estimated weights add their own term to `influence`."""

    values: Floats
    subject: Ints
    n_subjects: int

    @property
    def failure(self) -> str | None:
        return None

    @property
    def linearised(self) -> Linearised | None:
        """For weights from models with few parameters."""
        return None

    def fit(self, case_weights: Floats | None = None, *, start: Any = None) -> "PieceWeights":
        if case_weights is None:
            return self
        return PieceWeights(self.values * case_weights[self.subject], self.subject, self.n_subjects)

    def influence(self, derivative: Matrix) -> Matrix:
        """The chain rule, from derivatives in each piece's weight to derivatives in each subject's log case weight."""
        return group_sums(self.subject, self.n_subjects, derivative, self.values)


class Weighting(Protocol):
    """Whatever gives the weights of an estimator's pieces as a function of case weights."""

    def fit(self, case_weights: Floats | None = None, *, start: Any = None) -> PieceWeights: ...


@dataclass(frozen=True, eq=False)
class BorrowedWeights(PieceWeights):
    """The weights of pieces that each take that of a piece of `lender`: the one that `source` names."""

    lender: PieceWeights
    source: Ints

    @classmethod
    def of(cls, lender: PieceWeights, source: Ints) -> "BorrowedWeights":
        return cls(lender.values[source], lender.subject[source], lender.n_subjects, lender, source)

    @property
    def failure(self) -> str | None:
        return self.lender.failure

    def influence(self, derivative: Matrix) -> Matrix:
        return self.lender.influence(group_sums(self.source, len(self.lender.values), derivative))


@dataclass(frozen=True, eq=False)
class BorrowedWeighting:
    lender: Weighting
    source: Ints

    def fit(self, case_weights: Floats | None = None, *, start: Any = None) -> BorrowedWeights:
        return BorrowedWeights.of(self.lender.fit(case_weights, start=start and start.lender), self.source)
