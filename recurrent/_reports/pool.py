"""`pool`: Rubin's rules for the fits of multiply imputed data."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, TypeVar

import numpy as np

from recurrent._core.arrays import Floats, Matrix
from recurrent._core.calls.public import public
from recurrent._core.inference.pooling import Rubin
from recurrent._core.results.arms import ArmComparison, Comparison
from recurrent._core.results.description import Description
from recurrent._core.results.pooled import Analyses, Pooled, PooledComparison, PooledRegression
from recurrent._core.results.regression import Regression
from recurrent.formulas import RecurrentError, warn

Fit = Regression | ArmComparison
About = TypeVar("About", Description, Comparison)
_LEARNT = re.compile(r"(?:state|summary) call'([^']+)'")
# The lines of a summary that state a call's options, and so do not depend on the data.
_OPTIONS = {"Adjusted", "Baseline", "Censoring", "Death", "Estimator", "History", "Outcome"}
_OPTIONS |= {"Priority", "Propensity", "Rate", "Ties"}


@public
def pool(fits: Iterable[Any], *, df_complete: float | None = None) -> PooledRegression | PooledComparison:
    """Combine the fits of one model to several imputed data sets, by Rubin's rules.

    Parameters
    ----------
    fits
        Two or more regressions, or comparisons of arms, that differ only in their data. Each brings its own variance,
        robust or not. Ratios are pooled on the log scale.
    df_complete
        The degrees of freedom that an analysis would have with nothing missing, for Barnard and Rubin's formula. By
        default the independent subjects or clusters less the parameters, or after `small_sample()` the fits' own.
        `numpy.inf` gives Rubin's original degrees of freedom.

    Returns
    -------
    PooledRegression or PooledComparison
        A result of the fits' kind, which also has `missing_information`, `monte_carlo_error` and `imputations`.
    """
    listed = _read_fits(fits)
    _check_alike(listed)
    _warn_of_doubts(listed)
    first, analyses = listed[0], _analyses(listed, df_complete)
    if isinstance(first, ArmComparison):
        return PooledComparison(_common(first._about, listed), analyses, first)
    dispersions = [getattr(fit, "dispersion", np.nan) for fit in listed]
    dispersion = None if np.isnan(dispersions).any() else float(np.mean(dispersions))
    result = PooledRegression(_common(first._about, listed), analyses, first, dispersion)
    result.converged = all(getattr(fit, "converged", True) for fit in listed)
    return result


def _read_fits(fits: Any) -> list[Fit]:
    listed = list(fits.values() if isinstance(fits, Mapping) else fits) if isinstance(fits, Iterable) else [fits]
    for fit in listed:
        if isinstance(fit, Pooled):
            raise RecurrentError("These results are pooled already. Give pool the fits of the completed data sets.")
        if not isinstance(fit, Fit):
            raise RecurrentError(
                f"pool takes a list of fitted regressions, or of comparisons of arms, not a {type(fit).__name__}."
                + " In place of curves, pool marginal_mean or rmst at a chosen time." * hasattr(fit, "at")
            )
    if len(listed) < 2:
        raise RecurrentError(f"pool needs a list of two or more fits, one for each imputation, not {len(listed)}.")
    return listed


def _kind_of_variance(fit: Fit) -> str:
    if fit._correction is not None:
        return "jackknife" if fit._correction.recipe.method == "jackknife" else "sandwich corrected for leverage"
    if isinstance(fit, Regression):
        return "robust" if fit._robust else "model-based"
    return "robust" if fit._about.variance is None else re.split(r",| \(", fit._about.variance)[0]


def _traits(fit: Fit) -> dict[str, Any]:
    """What must be the same in every fit."""
    traits: dict[str, Any] = {"model": fit._title, "formula": " ".join(fit.formula.split())}
    if isinstance(fit, Regression):
        traits |= {"effect": fit._about.ratio, "reference levels": fit._about.spec.reference_levels}
        traits |= {"coefficients": fit._about.names, "collinear columns": fit._index[~fit._free].tolist()}
    else:
        about = fit._about
        traits |= {"quantity": about.quantity, "arms": about.arms.labels.astype(str).tolist()}
        traits |= {"times": about.times.tolist(), "estimates": fit._names()}
    options = {label: words for label, words in fit._about.facts if label in _OPTIONS}
    return traits | {"options": options, "kind of variance": _kind_of_variance(fit)}


def _check_alike(fits: Sequence[Fit]) -> None:
    wanted = _traits(fits[0])
    for number, fit in enumerate(fits[1:], 2):
        for trait, value in _traits(fit).items():
            if value != wanted.get(trait):
                raise RecurrentError(
                    f"Fits 1 and {number} differ in their {trait}: {wanted.get(trait)!r} and {value!r}. Make the same "
                    "call on every completed data set, with the same levels in each factor. To set different models "
                    "side by side, use compare."
                )


def _warn_of_doubts(fits: Sequence[Fit]) -> None:
    for alert, count in Counter(alert for fit in fits for alert in dict.fromkeys(fit._alerts)).items():
        warn(f"In {count} of the {len(fits)} fits: {alert}")
    sizes = [len(fit._independent.labels) for fit in fits]
    if min(sizes) < max(sizes):
        warn(
            f"The fits have from {min(sizes):,} to {max(sizes):,} subjects or clusters, but Rubin's rules are for "
            "completions of the same data. Look for values that are still missing."
        )
    if all(np.array_equal(fit._values, fits[0]._values, equal_nan=True) for fit in fits):
        warn(
            "Every fit has the same estimates, so nothing is added for missing values. Fit each imputation's own data."
        )
    if isinstance(fits[0], Regression):
        learnt = [_learnt(fit) for fit in fits if isinstance(fit, Regression)]
        if moved := [key for key, own in learnt[0].items() if any(other.get(key) != own for other in learnt)]:
            warn(
                f"What {moved[0][0]}() takes from the data differs between the fits, so their coefficients "
                "do not estimate one thing. Give its centre, scale, or inner and outer knots as numbers."
            )
    elif undefined := [name for fit in fits for name in _without_log(fit)]:
        warn(f"Some fits have no positive estimate of '{undefined[0]}', so it cannot be pooled on the log scale.")


def _learnt(fit: Regression) -> dict[tuple[str, str], str]:
    """The knots, centres and summaries that the formula's calls took from the data, by function and call."""
    memory = fit._about.spec._recipe.memory
    return {(found[1], key): repr(value) for key, value in memory.items() if (found := _LEARNT.match(key))}


def _without_log(fit: Fit) -> list[str]:
    assert isinstance(fit, ArmComparison)
    return list(np.array(fit._names())[fit._on_log & ~(fit._values > 0)])


def _on_pooling_scale(fit: Fit) -> tuple[Floats, Matrix]:
    if isinstance(fit, Regression):
        return fit._values, fit.cov_params().to_numpy()
    slopes = np.where(fit._on_log, np.where(fit._values > 0, fit._values, np.nan), 1.0)
    return fit._on_test_scale()[0], fit._covariance / np.outer(slopes, slopes)


def _analyses(fits: Sequence[Fit], df_complete: float | None) -> Analyses:
    first, (estimates, covariances) = fits[0], zip(*map(_on_pooling_scale, fits), strict=True)
    rubin = Rubin(np.array(estimates), np.array([np.diag(own) for own in covariances]), np.mean(covariances, axis=0))
    own_df = [fit._df for fit in fits if fit._correction is not None and df_complete is None]
    if df_complete is None:
        n_parameters = int(first._free.sum()) if isinstance(first, Regression) else len(first._about.arms)
        df_complete = max(min(len(fit._independent.labels) for fit in fits) - n_parameters, 1)
    elif isinstance(df_complete, bool) or not isinstance(df_complete, Real) or not df_complete > 0:
        raise RecurrentError(f"df_complete= takes a positive number, or numpy.inf, not {df_complete!r}.")
    return Analyses(rubin, _kind_of_variance(first), float(df_complete), range(len(fits)), own_df)


def _common(about: About, fits: Sequence[Fit]) -> About:
    """The first fit's description, without what is true of its own data alone."""
    facts = [fact for fact in about.facts if all(fact in fit._about.facts for fit in fits)]
    notes = tuple(note for note in about.notes if all(note in fit._about.notes for fit in fits))
    return replace(about, title=f"{about.title}, pooled over imputations", facts=facts, notes=notes)
