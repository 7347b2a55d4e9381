"""The result of every comparison of arms."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from recurrent.formulas import RecurrentError, warn

from ..arrays import Bools, Floats, Ints, Matrix
from ..data.arguments import check_choice
from ..data.cohorts import Arms
from ..estimators.base import Estimate, Estimator
from ..inference.contrasts import ArmContrasts, ContrastEstimate
from ..inference.hypotheses import read_hypothesis
from ..inference.leverage import Hat, WorkingFit
from ..inference.normal import critical_value, interval, p_values, z_values
from ..inference.sandwich import by_unit, check_units, describe_variance, sandwich, standard_errors
from ..inference.small_sample import Correction, Recipe, jackknife
from ..presentation import plots
from ..presentation.facts import brief_facts, data_facts
from ..presentation.summary import Facts, Summary
from ..presentation.tables import Table, limit_names
from .base import ChiSquareTest
from .bootstrap import Fitted
from .margins import Alternative, Effects, MarginTest
from .wald import WaldResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class Comparison:
    """A comparison in words. `quantity` names each arm's estimate; `variance` overrides the sandwich's words."""

    title: str
    formula: str
    quantity: str
    arms: Arms
    times: Floats
    facts: Facts = ()
    notes: tuple[str, ...] = ()
    time_name: str = "time"
    variance: str | None = None
    log_arms: bool = False  # the arms' intervals come from the log scale


class ArmComparison(WaldResult):
    """An estimate for each arm, and each arm against the first.

    Attributes
    ----------
    arms : DataFrame
        `time`, `arm`, `estimate`, `std_error`, `conf_low` and `conf_high`, with 95% Wald intervals.
    contrasts : DataFrame
        The same with `contrast` ("difference" or "ratio") and `p_value`. A ratio's `std_error` is on its own scale;
        its interval and p-value come from the log scale.
    formula : str
    """

    _main_contrast = "ratio"
    _preposition = "at"  # before a time

    def __init__(
        self,
        about: Comparison,
        model: Estimator,
        estimate: Estimate,
        *,
        plain: Estimate | None = None,
        covariance: Matrix | None = None,
    ) -> None:
        """`plain` is the estimate by arm without augmentation, if there is any. `covariance` replaces the sandwich."""
        self._about, self._title, self.formula = about, about.title, about.formula
        units, n_arms = about.arms.data.units, len(about.arms)
        self._fitted, self._values = Fitted(model, estimate, units), estimate.values
        check_units(units)
        self._covariance = sandwich(estimate.influence, units) if covariance is None else covariance
        self._errors = standard_errors(self._covariance)
        self._plain = None
        if plain is not None:
            assert isinstance(model, ArmContrasts)
            unaugmented = ContrastEstimate(ArmContrasts(model.estimator, n_arms), plain)
            self._plain = unaugmented.values, standard_errors(sandwich(unaugmented.influence, units))
        self._time, self._arm, self._kind = self._lay_out()
        self._n_arm_rows = int(np.count_nonzero(self._kind == ""))
        self._check_arms()
        self.arms, self.contrasts = self._frames(0.05)

    def _lay_out(self) -> tuple[Floats, Ints, NDArray[np.str_]]:
        """Each value's time, arm and kind of contrast. The arms' own values come first, and have no kind."""
        times, n_arms = self._about.times, len(self._about.arms)
        n_times, others = len(times), np.repeat(np.arange(1, n_arms), 2)
        return (
            np.append(np.repeat(times, n_arms), np.repeat(times, len(others))),
            np.append(np.tile(np.arange(n_arms), n_times), np.tile(others, n_times)),
            np.array([""] * (n_times * n_arms) + ["difference", "ratio"] * (n_times * (n_arms - 1))),
        )

    def _check_arms(self) -> None:
        arms = self._about.arms
        for arm in np.unique(self._arm[: self._n_arm_rows][self._values[: self._n_arm_rows] <= 0]).tolist():
            warn(f"The estimate for {arms.describe(arm)} is not positive, so ratios with it have no interval.")
        for alert in arms.lone_alerts():
            warn(alert)
        self._blank_lone_arms()

    def _blank_lone_arms(self) -> None:
        lone = self._about.arms.lone
        unknown = lone[self._arm] | (lone[0] & (self._kind != ""))
        self._errors[unknown] = self._covariance[unknown] = self._covariance[:, unknown] = np.nan

    def _working_fit(self) -> WorkingFit:
        """The least-squares fit, a row a subject, whose leverages stand for the estimator's: here, the arms' means."""
        arms = self._about.arms
        n = len(arms.of_subject)
        return WorkingFit(np.arange(n), np.empty((n, 0)), arms.data.subject_weight(), arms.of_subject)

    def _leverage_deviations(self) -> Matrix:
        influence, units = self._fitted.estimate.influence, self._fitted.units
        return by_unit(influence + Hat(self._working_fit(), units).excess(influence), units)

    def _ratios_by_log(self, values: Matrix) -> Matrix:
        """Rows of values, in which a ratio moves as its logarithm does."""
        logs = np.log(np.where(values > 0, values, np.nan))
        return np.where(self._on_log & (self._values > 0), self._values * logs, values)

    def _correct(self, recipe: Recipe) -> None:
        fitted = self._fitted
        if recipe.method == "jackknife":
            self._correction = jackknife(fitted.estimator, fitted.estimate, fitted.units, recipe, self._ratios_by_log)
        else:
            self._correction = Correction(recipe, self._leverage_deviations(), fitted.units.of_subject)
        self._covariance = self._correction.covariance.copy()
        self._errors = standard_errors(self._covariance)
        self._blank_lone_arms()
        self.arms, self.contrasts = self._frames(0.05)

    def _n_parameters(self) -> int:
        """How many were fitted for each time, those of working regressions included."""
        return len(self._about.arms)

    def _advice(self) -> list[str]:
        return self._small_sample_advice(self._n_parameters(), smallest=np.bincount(self._about.arms.of_subject).min())

    @property
    def _on_log(self) -> Bools:
        """The values whose intervals and tests come from the log scale."""
        return np.asarray((self._kind == "ratio") | ((self._kind == "") & self._about.log_arms))

    def _on_test_scale(self) -> tuple[Floats, Floats]:
        """The values and their errors."""
        values, errors, log = self._values, self._errors, self._on_log
        positive = np.where(log & (values > 0), values, np.nan)
        return np.where(log, np.log(positive), values), np.where(log, errors / positive, errors)

    def _frames(self, alpha: float) -> tuple[pd.DataFrame, pd.DataFrame]:
        values, errors, (centre, spread) = self._values, self._errors, self._on_test_scale()
        df = self._df()
        low, high = (
            np.where(self._on_log, np.exp(np.minimum(limit, 700)), limit)
            for limit in interval(centre, spread, critical_value(alpha, df))
        )
        columns = {"time": self._time, "arm": self._about.arms.labels[self._arm], "contrast": self._kind}
        columns |= {"estimate": values, "std_error": errors, "conf_low": low, "conf_high": high}
        columns["p_value"] = p_values(z_values(centre, spread), df)
        if self._correction is not None:
            columns["df"] = df
        n = self._n_arm_rows
        arms = {name: column[:n] for name, column in columns.items() if name not in ("contrast", "p_value")}
        return pd.DataFrame(arms), pd.DataFrame({name: column[n:] for name, column in columns.items()})

    def _names(self) -> list[str]:
        """A label for each arm's estimate and each contrast."""
        labels, several = self._about.arms.labels, len(self._about.times) > 1
        signs = {"": "", "difference": f" - {labels[0]}", "ratio": f" / {labels[0]}"}
        rows = zip(self._time, self._arm, self._kind, strict=True)
        return [f"{kind or 'arm'} {labels[arm]}{signs[kind]}" + f" at {time:g}" * several for time, arm, kind in rows]

    def _statistics(self, values: Matrix) -> pd.DataFrame:
        return pd.DataFrame(values, columns=self._names())

    def _nulls(self) -> Floats:
        return np.select([self._kind == "", self._on_log], [np.nan, 1.0], 0.0)

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the arms' estimates, between arms and between times."""
        n, names = self._n_arm_rows, self._names()
        return pd.DataFrame(self._covariance[:n, :n], names[:n], names[:n], copy=True)

    @cached_property
    def influence(self) -> pd.DataFrame:
        """Each cluster's influence on the arms' estimates and contrasts. Its cross-product is the plain sandwich."""
        units = self._fitted.units
        return pd.DataFrame(by_unit(self._fitted.estimate.influence, units), units.labels, self._names(), copy=True)

    def _contrast_rows(self, contrast: str) -> Bools:
        if len(self._about.arms) < 2:
            raise RecurrentError("A test needs two or more arms, as in '~ trt | cluster(id)'.")
        check_choice(contrast, "contrast", list(dict.fromkeys(self._kind[self._n_arm_rows :].tolist())))
        return np.asarray(self._kind == contrast)

    def wald_test(self, hypothesis: Any = "difference") -> ChiSquareTest:
        """Test jointly, over arms and times, that every "difference" is 0 or that every "ratio" is 1.

        The hypothesis may also be equations in the column names of `influence`, or in arms' labels and contrasts' names
        where each stands for one number: "difference = 0.5", "High = Low". A lone ratio is tested on the log scale.
        """
        names, kinds = self._names(), self._kind[self._n_arm_rows :].tolist()
        groups = {kind: np.flatnonzero(self._contrast_rows(kind)).tolist() for kind in kinds or ["difference"]}
        for label, rows in self._rows_by_label().items():
            groups.setdefault(label, rows)
        matrix, target, labels = read_hypothesis(hypothesis, names, groups)
        words = [f"{label} = 0" for label in labels]
        matrix = self._through_differences(matrix)
        departure = self._combine(matrix)[0] - target
        for row in np.flatnonzero(np.count_nonzero(matrix, axis=1) == 1):
            if self._on_log[j := int(np.flatnonzero(matrix[row])[0])] and target[row] * matrix[row, j] >= 0:
                null, value = target[row] / matrix[row, j] or 1.0, self._values[j] if self._values[j] > 0 else np.nan
                departure[row], words[row] = matrix[row, j] * value * np.log(value / null), f"{names[j]} = {null:g}"
        return self._joint_test(matrix, departure, ", ".join(words))

    def _rows_by_label(self) -> dict[str, list[int]]:
        """The values that an arm's label stands for in a hypothesis."""
        labels, arms = map(str, self._about.arms.labels), self._arm[: self._n_arm_rows]
        return {label: np.flatnonzero(arms == arm).tolist() for arm, label in enumerate(labels) if label[:1].isalpha()}

    def _through_differences(self, matrix: Matrix) -> Matrix:
        """Contrasts of arms as combinations of their differences, which an adjustment may have moved on their own."""
        n, matrix, differences = self._n_arm_rows, matrix.copy(), self._kind == "difference"
        by_time = matrix[:, :n].reshape(len(matrix), -1, len(self._about.arms))
        for row in np.flatnonzero((np.abs(by_time.sum(axis=2)) < 1e-12).all(axis=1) & differences.any()):
            matrix[row, differences] += by_time[row, :, 1:].ravel()
            matrix[row, :n] = 0
        return matrix

    def margin_test(
        self, margin: Any, *, contrast: str | None = None, alternative: Alternative | None = None
    ) -> MarginTest:
        """Test each arm's contrast with the first against a margin, or for equivalence against a pair of them.

        Parameters
        ----------
        margin
            On the contrast's scale: a ratio of 1.3 for non-inferiority, or of 1 for one-sided superiority.
        contrast
            "ratio" (the default) or "difference". Of `win_ratio`: "win ratio", "win odds" or "net benefit".
        alternative
            "less" claims a contrast below the margin, and is the default for counts of events. "greater" is the
            default for survival and for wins. Or "two-sided".
        """
        return self._margin_test(self._effects(contrast), margin, alternative)

    def _effects(self, contrast: str | None = None) -> Effects:
        rows, (centre, spread) = self._contrast_rows(contrast := contrast or self._main_contrast), self._on_test_scale()
        names, log = np.array(self._names())[rows].tolist(), bool(self._on_log[rows].any())
        return Effects(contrast, names, centre[rows], spread[rows], self._df()[rows], log, self._better)

    def _variance(self) -> str:
        if self._correction is not None:
            return self._correction.describe(self._fitted.units)
        return self._about.variance or describe_variance(self._fitted.units)

    def tidy(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """`arms` and then `contrasts` in one frame. An arm's own row has the `contrast` "none"."""
        arms, contrasts = self._frames(alpha)
        arms = arms.assign(contrast="none", p_value=np.nan)[contrasts.columns]
        return pd.concat([arms, contrasts], ignore_index=True) if len(contrasts) else arms

    def _tables(self, alpha: float) -> list[Table]:
        about, (lower, upper) = self._about, limit_names(alpha)
        shown = {"std_error": "se", "conf_low": lower, "conf_high": upper, "p_value": "p"}
        arms, contrasts = (
            frame.assign(arm=frame["arm"].astype(str)).rename(columns=shown) for frame in self._frames(alpha)
        )
        if len(about.times) == 1:
            arms, contrasts = arms.drop(columns="time"), contrasts.drop(columns="time")
        at = f", {self._preposition} {about.times[0]:g}" * (len(about.times) == 1)
        named = {"arm": about.arms.name or "arm"}
        return [
            Table(arms.rename(columns=named), about.quantity + at),
            Table(contrasts.rename(columns=named), f"Against {about.arms.describe(0)}"),
        ]

    def _gain(self) -> list[Table]:
        if self._plain is None:
            return []
        values, errors = self._plain
        gain = np.where(errors > 0, self._errors / np.where(errors > 0, errors, 1), np.nan) ** 2
        is_ratio = (self._kind == "ratio") & (self._values > 0)
        gain[is_ratio] *= (values[is_ratio] / self._values[is_ratio]) ** 2
        columns = {
            "estimate": self._values,
            "se": self._errors,
            "plain": values,
            "plain se": errors,
            "variance ratio": gain,
        }
        table = pd.DataFrame({"": self._names(), **columns, "variance saved": [f"{1 - value:.1%}" for value in gain]})
        changed = (self._values != values) | (self._errors != errors) | (self._kind != "")
        return [Table(table[changed], "Beside the plain estimator (ratios' variances on the log scale)")]

    def _details(self, alpha: float) -> list[Table]:
        """Further tables."""
        last = self._about.times.max()
        return [Table(self._about.arms.counts(last), f"Observed up to {last:g}")]

    def summary(self, *, alpha: float = 0.05) -> Summary:
        """What was estimated, the arms, their contrasts, and the counts behind them."""
        about, data, variance = self._about, self._about.arms.data, self._variance()
        facts = [("Formula", about.formula), *about.facts, *data_facts(data.census), ("Variance", variance)]
        tables = [*self._tables(alpha), *self._gain(), *self._details(alpha)]
        notes = [*about.notes, *self._advice(), *self._warnings()]
        return Summary(about.title, facts, tables, notes, self.tidy(alpha=alpha))

    def _brief(self) -> Summary:
        return Summary(
            self._title, brief_facts(self.formula, self._about.arms.data.census), self._tables(0.05), self._warnings()
        )

    def plot(self, *, ax: "Axes | None" = None, alpha: float = 0.05) -> "Axes":
        """Each arm's estimate with its interval. Returns the axes."""
        about, arms = self._about, self._frames(alpha)[0]
        arms["term"] = [f"At {time:g}" for time in arms["time"]]
        tables = {about.arms.describe(arm): arms[arm :: len(about.arms)] for arm in range(len(about.arms))}
        if len(about.times) == 1:
            tables = {"": arms.assign(term=list(tables))}
        at = f" {self._preposition} {about.times[0]:g}" * (len(about.times) == 1)
        return plots.forest(ax, tables, f"{about.quantity}{at} ({100 * (1 - alpha):g}% interval)", log=False, null=None)
