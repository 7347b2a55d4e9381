"""`anova`: the terms of one fit in turn, or nested fits."""

from copy import copy
from dataclasses import replace
from itertools import pairwise
from typing import Literal

import numpy as np
import pandas as pd

from recurrent._core.arrays import Matrix
from recurrent._core.data.arguments import check_choice
from recurrent._core.estimators.cox import CoxEstimate
from recurrent._core.inference.normal import ChiSquare, FRatio, quadratic_form
from recurrent._core.inference.sandwich import sandwich
from recurrent._core.results.regression import Regression
from recurrent._core.results.rows import row_design
from recurrent._core.results.term_tests import TermTests, tabulate_tests
from recurrent._models.counts.results.constant_rate import ConstantRateResult
from recurrent._models.cox.results.cox import CoxResult
from recurrent._models.cox.results.frailty import SharedFrailtyResult
from recurrent._models.cox.results.timed import TimedCoxResult
from recurrent.formulas import RecurrentError, warn


def anova(*fits: Regression, test: Literal["lr", "wald"] | None = None) -> TermTests:
    """Test the terms of a fit, added in turn, or test nested fits each against the one before, as R's `anova`.

    Parameters
    ----------
    fits
        One regression, or several of the same kind on the same rows. Outside the Cox family, and after
        `small_sample()`, the terms of one fit are each tested given all the others.
    test
        "lr" for likelihood ratio tests, which take rows as independent, or "wald". By default the first where the
        fits' variance is model-based, and the second, with the robust variance, where it is not.

    Returns
    -------
    TermTests
        Its `table` has `statistic`, `df` and `p_value`, after `loglik` for likelihood ratio tests.
    """
    if not fits or not all(isinstance(fit, Regression) for fit in fits):
        raise RecurrentError("anova takes one fitted regression or several, as in anova(small, large).")
    check_choice(test, "test", (None, "lr", "wald"))
    robust = any(fit._robust for fit in fits)
    ratio = test == "lr" or (test is None and not robust)
    if test is None and len(fits) == 1 and not isinstance(fits[0], CoxResult | ConstantRateResult):
        ratio = False
    if ratio and not all(fit._has_likelihood for fit in fits):
        raise RecurrentError("This model has no likelihood. Use test='wald'.")
    facts = [(f"Model {k + 1}" if len(fits) > 1 else "Formula", fit.formula) for k, fit in enumerate(fits)]
    if len(fits) > 1:
        table, order = _nested(fits, ratio), "each model against the one before"
    elif isinstance(fits[0], CoxResult) and (ratio or not fits[0].use_t):
        table, order = _sequential(fits[0], ratio), "terms added in turn, first to last"
    elif ratio and isinstance(fits[0], ConstantRateResult):
        table, order = _dropped(fits[0]), "each term given all the others"
    elif ratio:
        raise RecurrentError("For a likelihood ratio test of this model, fit the smaller one too: anova(small, large).")
    else:
        table, order = _marginal(fits[0]), "each term given all the others"
    notes = []
    if not ratio:
        facts.append(("Variance", fits[-1]._variance()))
    if robust:
        notes = ["Likelihood ratio tests assume independent rows, which the robust variance does not."]
        notes[0] += "" if ratio else " These are therefore Wald tests."
    title = "Likelihood ratio tests" if ratio else "Wald tests"
    return TermTests(f"{title}: {order}", table if ratio else table.drop(columns="loglik"), facts, notes)


def _table(rows: dict[str, tuple[float, ChiSquare | FRatio | None]]) -> pd.DataFrame:
    table = tabulate_tests({name: test for name, (_, test) in rows.items()})
    table.insert(0, "loglik", [llf for llf, _ in rows.values()])
    return table


def _terms(fit: Regression) -> dict[str, list[int]]:
    if not fit._about.terms:
        raise RecurrentError("The model has no terms to test.")
    return {term: [j for j in span if fit._free[j]] for term, span in fit._about.terms.items()}


def _marginal(fit: Regression) -> pd.DataFrame:
    columns = np.eye(len(fit._values))
    return _table({t: (np.nan, fit._quadratic(columns[s], fit._values[s])) for t, s in _terms(fit).items()})


def _dropped(fit: ConstantRateResult) -> pd.DataFrame:
    """As R's `drop1`, but with the dispersion estimated afresh. `loglik` is that without the term."""
    rows: dict[str, tuple[float, ChiSquare | FRatio | None]] = {}
    for term, span in _terms(fit).items():
        loglik = fit._loglik_without([*span, *np.flatnonzero(~fit._free).tolist()])
        rows[term] = loglik, ChiSquare(max(2 * (fit.llf - loglik), 0.0), len(span))
    return _table(rows)


def _first_columns(fit: CoxResult, n: int) -> CoxEstimate:
    """The fit of the first n columns, on the same risk sets."""
    if n == len(fit._values):
        return fit._estimate
    model, own = copy(fit._model), fit._layout.covariates
    covariates = replace(own, x=own.x[:, : n + 1].copy(), centre=own.centre[:, :n], scale=own.scale[:n])
    model.layout, model.initial = replace(model.layout, covariates=covariates), np.zeros(n)
    estimate = model.fit()
    if not estimate.maximum.converged:
        warn(f"The fit of the first {n} columns did not converge, so its tests are unreliable.")
    return estimate


def _sequential(fit: CoxResult, ratio: bool) -> pd.DataFrame:
    loglik = _first_columns(fit, 0).point.loglik
    rows: dict[str, tuple[float, ChiSquare | FRatio | None]] = {"NULL": (loglik, None)} if ratio else {}
    for term, span in _terms(fit).items():
        estimate = _first_columns(fit, max(fit._about.terms[term]) + 1)
        if ratio:
            test = ChiSquare(max(2 * (estimate.point.loglik - loglik), 0.0), len(span))
        else:
            covariance = sandwich(estimate.influence, fit._fitted.units) if fit._robust else estimate.naive_covariance
            test = quadratic_form(estimate.values[span], covariance[np.ix_(span, span)])
        loglik = estimate.point.loglik
        rows[term] = loglik, test
    return _table(rows)


def _nested(fits: tuple[Regression, ...], ratio: bool) -> pd.DataFrame:
    rows: dict[str, tuple[float, ChiSquare | FRatio | None]] = {"Model 1": (getattr(fits[0], "llf", np.nan), None)}
    for number, pair in enumerate(pairwise(fits), 2):
        _check_comparable(*pair)
        small, large = sorted(pair, key=lambda fit: int(fit._free.sum()))
        constraints, free = _constraints(small, large), large._free
        if constraints is None:
            message = f"Models {number - 1} and {number} are not nested, so no chi-square test compares them."
            remedy = "Compare their aic instead." if ratio else "Fit a model that holds both, and test each against it."
            if not np.allclose(small._offset(), large._offset()):
                message = f"Models {number - 1} and {number} have different offsets, so they may not be nested."
                remedy = "To test a coefficient's value, use the larger fit's wald_test('x = 0.5')."
            if not ratio:
                raise RecurrentError(f"{message} {remedy}")
            warn(f"{message} {remedy}")
        test: ChiSquare | FRatio
        if ratio:
            gain = abs(getattr(large, "llf", np.nan) - getattr(small, "llf", np.nan))
            test = ChiSquare(2 * gain, int(free.sum() - small._free.sum()))
        else:
            assert constraints is not None
            test = large._quadratic(constraints @ np.eye(len(free))[free], constraints @ large._values[free])
        rows[f"Model {number}"] = getattr(pair[1], "llf", np.nan), test
    return _table(rows)


def _check_comparable(first: Regression, second: Regression) -> None:
    if isinstance(first, SharedFrailtyResult) != isinstance(second, SharedFrailtyResult):
        raise RecurrentError("A frailty's variance cannot be below 0, so its test is the fit's own dispersion_test().")
    if first._title != second._title or first._about.facts != second._about.facts:
        raise RecurrentError("anova needs fits of one kind, with the same ties, strata and options. See compare().")
    a, b = first._rows, second._rows
    rows = [np.argsort(data.position, kind="stable") for data in (a, b)]
    fields = [(a.stop_time, b.stop_time), (a.start_time, b.start_time), (a.events, b.events), (a.weight, b.weight)]
    if len(a) != len(b) or not all(
        x is y or (x is not None and y is not None and np.array_equal(x[rows[0]], y[rows[1]])) for x, y in fields
    ):
        raise RecurrentError(
            f"The fits are not of the same rows, response and weights ({first.nobs:,} and {second.nobs:,} rows). "
            "Refit both to one table, in one order, without the rows that miss any of their variables."
        )


def _constraints(small: Regression, large: Regression) -> Matrix | None:
    """The combinations of the larger model's coefficients that are 0 in the smaller; None if it is not nested."""
    names, kept = large._index[large._free], small._index[small._free]
    if not np.allclose(small._offset(), large._offset()):
        return None
    if isinstance(small, TimedCoxResult) and isinstance(large, TimedCoxResult):
        # tt(x) is one name for any function, whose spread tells them apart.
        spreads = pd.concat([pd.Series(fit._timed.model.scale, fit._index) for fit in (small, large)], axis=1).dropna()
        if not np.allclose(spreads[0], spreads[1], rtol=1e-9, atol=0):
            return None
    if kept.isin(names).all():
        return np.asarray(np.eye(len(names))[~names.isin(kept)])
    if not (isinstance(small, CoxResult) and isinstance(large, CoxResult)):
        return None
    # Other columns may span the same space, as a spline's do a line. Both designs have the same centre in each stratum.
    inner, outer = (
        row_design(fit._layout)[0][np.argsort(fit._rows.position, kind="stable")][:, fit._free]
        for fit in (small, large)
    )
    weights = np.linalg.lstsq(outer, inner, rcond=None)[0]
    if np.abs(outer @ weights - inner).max() > 1e-7:
        return None
    return np.asarray(np.linalg.svd(weights)[0][:, len(kept) :].T * large._layout.covariates.scale[large._free])
