"""The bootstrap of any fit."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from recurrent.formulas import RecurrentError, warn

from ..arrays import Floats, Matrix
from ..data.arguments import check_alpha, check_count, read_seed
from ..data.events import Units
from ..estimators.base import Estimate, Estimator
from ..inference.resampling import describe_failures, resample
from ..presentation.summary import Summary
from ..presentation.tables import Table, limit_names
from .base import Result


@dataclass(frozen=True, eq=False)
class Fitted:
    """An estimator with its estimate on the data as given, and the units that are independent."""

    estimator: Estimator
    estimate: Estimate
    units: Units


class Bootstrap(Result):
    """Estimates on resampled subjects or clusters.

    Attributes
    ----------
    params : Series
        The estimates on the data as given.
    replicates : DataFrame
        A row for each replicate that succeeded, indexed by its number.
    bse : Series
        The replicates' standard deviations.
    pvalues : Series
        Two-sided, from the percentile interval: 2 (k + 1) / (B + 1), where k of the B replicates lie at the null or on
        its rarer side. The null is 1 for a ratio, and 0 for a difference or a coefficient. An arm's own estimate has
        none, and gets NaN.
    n_failed : int
    failures : dict
        The number of failed replicates by cause. They are left out of everything else.
    seed : int
        The seed given, or the one drawn, which reproduces the run.
    """

    def __init__(
        self,
        title: str,
        params: pd.Series,
        replicates: pd.DataFrame,
        failures: dict[str, int],
        seed: int,
        units: Units,
        nulls: Floats,
    ) -> None:
        self.params, self.replicates, self.failures, self.seed = params, replicates, failures, seed
        self.n_failed = sum(failures.values())
        self.bse = replicates.std()
        draws, self._tested = replicates.to_numpy(), ~np.isnan(nulls)
        rarer = np.minimum((draws <= nulls).sum(axis=0), (draws >= nulls).sum(axis=0))
        p = np.minimum(2 * (rarer + 1) / (len(draws) + 1), 1)
        self.pvalues = pd.Series(np.where(self._tested & params.notna().to_numpy(), p, np.nan), params.index)
        self._title, self._units = title, f"{len(units.labels):,} values of {units.name}, with replacement"

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Percentile intervals, with the lower limit in column 0 and the upper in column 1."""
        half = check_alpha(alpha) / 2
        return self.replicates.quantile([half, 1 - half]).T.set_axis([0, 1], axis=1)

    def cov_params(self) -> pd.DataFrame:
        """The replicates' covariance."""
        return self.replicates.cov()

    def tidy(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """`term`, `estimate`, `std_error`, `conf_low`, `conf_high` and `p_value`."""
        limits = self.conf_int(alpha)
        columns = {"estimate": self.params, "std_error": self.bse, "conf_low": limits[0], "conf_high": limits[1]}
        columns["p_value"] = self.pvalues
        return pd.DataFrame({"term": self.params.index} | {name: value.to_numpy() for name, value in columns.items()})

    def summary(self, *, alpha: float = 0.05) -> Summary:
        """The estimates with bootstrap errors, percentile intervals and p-values, and the count of failures."""
        tidy = self.tidy(alpha=alpha)
        facts = [
            ("Resampled", f"{self._units}; every model refitted"),
            ("Replicates", f"{len(self.replicates):,} used, seed {self.seed}"),
            ("Failed", describe_failures(self.failures) or "none"),
            ("Intervals", "percentile"),
        ]
        shown = tidy.set_axis(["", "estimate", "bootstrap se", *limit_names(alpha), "p"], axis=1)
        if self._tested.any():
            least = 2 / (len(self.replicates) + 1)
            facts.append(("p-values", f"two-sided, from the percentiles; these replicates give none below {least:.2g}"))
        else:
            shown = shown.drop(columns="p")
        table = Table(shown, missing="NaN" if self._tested.all() else "")
        return Summary(f"Bootstrap: {self._title}", facts, [table], tidy=tidy)


class Resamplable(Result):
    """A result that can be bootstrapped. Subclasses say which statistics of the estimate's values to report."""

    _title: str
    _fitted: Fitted

    def _statistics(self, values: Matrix) -> pd.DataFrame:
        """Named statistics, a row for each row of the estimator's values."""
        raise NotImplementedError

    def _nulls(self) -> Floats:
        """Each statistic's value where there is no effect, or NaN if it is no effect's measure."""
        raise NotImplementedError

    def bootstrap(
        self, n: int = 1000, *, seed: int | None = None, n_jobs: int | None = None, progress: bool = True
    ) -> Bootstrap:
        """Resample subjects (or their clusters) and refit everything, weights and other nuisance models included.

        Parameters
        ----------
        n
            The number of replicates.
        seed
            The same seed gives the same numbers for any number of workers.
        n_jobs
            Workers, as in joblib: -1 uses every core. A `joblib.parallel_config` chooses the backend.
        progress
            Show a bar once the run has lasted two seconds.
        """
        n, seed, fitted = check_count(n, "The number of replicates", 2), read_seed(seed), self._fitted
        if len(fitted.units.labels) < 2:
            raise RecurrentError(f"There is only one '{fitted.units.name}', so there is nothing to resample.")
        draws = resample(
            fitted.estimator, fitted.estimate, fitted.units.of_subject, n, seed=seed, n_jobs=n_jobs, progress=progress
        )
        params = self._statistics(fitted.estimate.values[None, :]).iloc[0].rename(None)
        replicates, failures = self._statistics(draws.values).set_axis(draws.numbers), draws.failures
        if len(replicates) < 2:
            raise RecurrentError(f"The bootstrap failed: {describe_failures(failures)}.")
        if failures:
            causes = describe_failures(failures)
            warn(f"{n - len(replicates)} of {n} bootstrap replicates failed and are left out: {causes}.")
        return Bootstrap(self._title, params, replicates, failures, seed, fitted.units, self._nulls())
