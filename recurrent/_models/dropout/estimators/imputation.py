"""Negative binomial imputation of the counts after drop-out (Keene et al., 2014), and the refits."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from recurrent._core.arrays import Bools, Floats, Ints, Matrix, totals
from recurrent._core.inference.pooling import Rubin

from ...counts.kernels import BLOCK
from ..data import COPY, MAR, Subjects
from ..kernels import MOST_IMPUTED, quantiles, refit

_BATCH_SUBJECTS, _BATCH_MOST = 100_000, 250  # a batch's counts stay in the cache
_CLEAR_OF_ZERO = 1.96  # standard errors, as for the dispersion's interval
_STREAM = 2014  # keeps the draws apart from those of a trial simulated with the same seed
_TOO_MANY = f"over {MOST_IMPUTED:,} events imputed for one subject"


@dataclass(frozen=True, eq=False)
class Rates:
    """Each subject's log rate is `x @ coefficients + offset`."""

    x: Matrix
    offset: Floats


@dataclass(frozen=True, eq=False)
class Refits:
    """The imputations that succeeded, and the count of the others by cause.

    `estimates` and `variances` have a row each, `covariance` is their sum, and `imputed` the sum of each arm's events.
    """

    numbers: Ints
    estimates: Matrix
    variances: Matrix
    covariance: Matrix
    dispersions: Floats
    imputed: Floats
    failures: Counter[str]

    @classmethod
    def join(cls, parts: Sequence["Refits"]) -> "Refits":
        return cls(
            np.concatenate([part.numbers for part in parts]),
            np.concatenate([part.estimates for part in parts]),
            np.concatenate([part.variances for part in parts]),
            np.sum([part.covariance for part in parts], axis=0),
            np.concatenate([part.dispersions for part in parts]),
            np.sum([part.imputed for part in parts], axis=0),
            sum((part.failures for part in parts), Counter[str]()),
        )

    def rubin(self) -> Rubin:
        return Rubin(self.estimates, self.variances, self.covariance / len(self.numbers))


class Imputer:
    """Imputation i depends on the seed and i alone: on neither the batch, the assumptions nor the deltas.

    `own` and `reference` hold the estimable columns, and `coefficients` and `phi` are the fit to the observed counts.
    The work is done on orthogonal columns of unit size, so that no covariate's scale bears on the search.
    """

    def __init__(
        self,
        subjects: Subjects,
        arm: Ints,
        own: Rates,
        reference: Rates,
        coefficients: Floats,
        phi: float,
        phi_error: float,
        seed: int,
    ) -> None:
        (n, q), who = own.x.shape, np.flatnonzero(subjects.left > 0)
        triangle = np.linalg.qr(own.x, mode="r") / np.sqrt(n)
        triangle *= np.sign(np.diag(triangle))[:, None]
        self._back = np.linalg.inv(triangle)
        x, self._start = own.x @ self._back, np.append(triangle @ coefficients, phi)
        mean = np.exp(own.x @ coefficients + own.offset) * subjects.at_risk
        self._root = np.linalg.inv(np.linalg.cholesky(x.T @ (x * (mean / (1 + phi * mean))[:, None])))
        # At 0 the observed information need not be positive, so the expected one serves.
        self._phi_error = phi_error if phi > 0 else float(np.sqrt(2 / (mean @ mean)))
        self.on_log_scale = phi > _CLEAR_OF_ZERO * self._phi_error

        def rates(from_reference: Bools) -> Rates:
            design = np.where(from_reference[:, None], reference.x[who], own.x[who]) @ self._back
            return Rates(design, np.where(from_reference, reference.offset[who], own.offset[who]))

        self._before, self._after = rates(subjects.assumption[who] == COPY), rates(subjects.assumption[who] != MAR)
        self._counts, self._at_risk, self._missing = subjects.counts, subjects.at_risk[who], subjects.missing[who]
        self._columns = np.ascontiguousarray(x.T)
        self._offset = own.offset + np.log(subjects.at_risk + subjects.missing)
        self._who, self._arm, self.seed, self.complete_df = who, arm[who], seed, float(max(n - q, 1))

    def batches(self, n: int) -> list[range]:
        size = min(max(_BATCH_SUBJECTS // self._columns.size * 3, 1), _BATCH_MOST)
        return [range(low, min(low + size, n)) for low in range(0, n, size)]

    def _parameters(self, normal: Matrix) -> tuple[Matrix, Matrix]:
        """Draws of the coefficients (m, q) and of phi (m, 1).

        Near 0 the error of log phi grows without bound, so phi is then drawn on its own scale and held at 0.
        """
        phi, shift = self._start[-1], self._phi_error * normal[:, -1:]
        drawn = phi * np.exp(shift / phi) if self.on_log_scale else np.maximum(phi + shift, 0)
        return self._start[:-1] + normal[:, :-1] @ self._root, drawn

    def _draw(self, numbers: range, delta: Floats) -> Matrix:
        """The missing counts of those who left, (m, leavers): by inversion, and so never falling as a delta rises."""
        from scipy.special import ndtri

        k, y = len(self._start), self._counts[self._who]
        stream = np.random.PCG64([self.seed, _STREAM]).advance(numbers.start * (k + len(y)))
        uniform = np.random.Generator(stream).random((len(numbers), k + len(y)))
        coefficients, phi = self._parameters(ndtri(np.maximum(uniform[:, :k], 2.0**-53)))
        with np.errstate(all="ignore"):
            before, after = (np.exp(coefficients @ own.x.T + own.offset) for own in (self._before, self._after))
            # The frailty's mean given the past, times the mean without it.
            mean = (1 + phi * y) / (1 + phi * before * self._at_risk) * after * (self._missing * delta[self._arm])
        counts = np.empty(mean.size)
        quantiles(uniform[:, k:].ravel(), mean.ravel(), (phi / (1 + phi * y)).ravel(), counts)
        return counts.reshape(mean.shape)

    def _with(self, drawn: Matrix) -> Matrix:
        counts = np.tile(self._counts, (len(drawn), 1))
        counts[:, self._who] += drawn
        return counts

    def completed(self, number: int, delta: Floats) -> Floats:
        return np.asarray(self._with(self._draw(range(number, number + 1), delta))[0])

    def run(self, numbers: range, *, delta: Floats, report: Matrix) -> Refits:
        """Impute and refit. `delta` is by arm, and the rows of `report` are the combinations of coefficients wanted."""
        drawn = self._draw(numbers, delta)
        sound = ~np.isnan(drawn).any(axis=1)
        counts, k = self._with(drawn[sound]), len(self._start)
        m, n = counts.shape
        estimates, lower, converged = np.empty((m, k)), np.zeros((m * k, k)), np.zeros(m, dtype=np.int64)
        scratch = np.empty(int(counts.max(initial=0)) + 1), np.empty((5, BLOCK)), np.empty((2, k))
        refit(self._columns, self._offset, np.ones(n), counts, self._start, *scratch, estimates, lower, converged)
        good, report = converged > 0, report @ self._back
        lower = lower.reshape(m, k, k)[good, :-1, :-1]
        covariances = np.linalg.inv(lower + np.tril(lower, -1).transpose(0, 2, 1))
        return Refits(
            np.array(numbers)[sound][good],
            np.einsum("mj,pj->mp", estimates[good, :-1], report),
            ((covariances @ report.T) * report.T).sum(axis=1),
            report @ covariances.sum(axis=0) @ report.T,
            estimates[good, -1],
            totals(self._arm, drawn[sound][good].sum(axis=0), len(delta)),
            +Counter({_TOO_MANY: len(numbers) - m, "no convergence": m - int(good.sum())}),
        )
