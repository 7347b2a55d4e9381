"""`impute_dropout`, against scipy's negative binomial, `negbin` on the completed counts, and the definitions."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from remedies import calls, error, follow, warning
from scipy import stats

import recurrent as rc
from recurrent._models.dropout.kernels import quantiles

ROWS = "Surv(start, stop, event) ~ trt + x | cluster(id)"
COUNT = "n ~ trt + x + offset(log(t))"
DESIGN = {"follow_up": 1, "rate": 2, "rate_ratio": 0.5, "dropout": 0.5, "frailty": 0.8}
DESIGN |= {"covariates": {"x": "normal"}, "effects": {"x": 0.4}}


def counted(rows):
    columns = {"n": ("event", "sum"), "t": ("stop", "max"), "status": ("status", "last")}
    return rows.groupby("id").agg(**columns, trt=("trt", "first"), x=("x", "first"))


TRIAL = rc.simulate.trial(200, seed=4, **DESIGN)
COUNTS = counted(TRIAL)
LEFT = COUNTS["t"] < 1
WHY = COUNTS.assign(why=np.where(LEFT, np.where(COUNTS["x"] > 0, "harm", "moved"), None))
rows = calls(rc.impute_dropout, ROWS, TRIAL, arm="trt", planned=1, n=20, seed=1)
counts = calls(rc.impute_dropout, COUNT, COUNTS, arm="trt", planned=1, n=20, seed=1)


def imputed(fit):
    return np.array([fit.completed(k)["imputed_events"] for k in fit.imputations.index])


@pytest.mark.parametrize("dispersion", [0, 1e-6, 0.3, 20])
@pytest.mark.parametrize("mean", [1e-4, 0.7, 30, 5000])
def test_the_quantiles_are_scipys(mean, dispersion):
    levels, found = np.random.default_rng(0).random(50), np.empty(50)
    quantiles(levels, np.full(50, mean), np.full(50, dispersion), found)
    law = stats.nbinom(1 / dispersion, 1 / (1 + dispersion * mean)) if dispersion else stats.poisson(mean)
    assert_array_equal(found, law.ppf(levels))


@pytest.mark.parametrize(
    ("terms", "design", "delta"),
    [
        ("trt + x", {}, 1),
        ("trt + x", {"frailty": 0}, 1),
        ("trt + x", {"frailty": 0}, 60),
        ("trt + x", {"frailty": 6, "rate": 0.4}, 0),
        ("trt * I(1e6 + 1e3 * x)", {"rate": 40}, 3),
        ("0 + factor(trt) * x + strata(x > 0)", {"allocation": (1, 1, 1), "rate_ratio": (0.5, 0.8)}, 2),
    ],
)
def test_the_result_is_negbin_on_each_completion_pooled(terms, design, delta):
    table, formula = counted(rc.simulate.trial(150, seed=2, **DESIGN | design)), f"n ~ {terms} + offset(log(t))"
    fit = counts(formula, table, delta={1: delta}, n=12)()
    whole = [table.assign(n=own["events"], t=own["exposure"]) for own in map(fit.completed, range(12))]
    pooled = rc.pool([rc.negbin(formula, own, robust=False) for own in whole])
    assert_allclose(whole[0]["t"], 1)
    assert_allclose(fit.imputations, pooled.imputations, rtol=1e-6, atol=1e-8)
    assert_allclose(fit.tidy().iloc[:, 1:], pooled.tidy().iloc[:, 1:], rtol=1e-5, atol=1e-9)
    assert_allclose(fit.dispersion, pooled.dispersion, atol=1e-7)


@pytest.mark.parametrize(
    ("assumption", "reference", "delta"),
    [("mar", 0, 2), ("jump_to_reference", 0, 1), ("copy_reference", 0, 1), ("jump_to_reference", 2, 0.5)],
)
def test_the_draws_follow_the_definition(assumption, reference, delta):
    """Against a gamma frailty and a Poisson count, drawn by numpy for each arm's imputed total."""
    table = counted(rc.simulate.trial(150, seed=5, **DESIGN | {"allocation": (1, 1, 1), "rate_ratio": (0.3, 2)}))
    formula, m, rng = "n ~ factor(trt) * x + offset(log(t))", 4000, np.random.default_rng(0)
    fit = counts(formula, table, assumption=assumption, reference=reference, delta={1: delta}, n=m)()
    observed, left = rc.negbin(formula, table, robust=False), table[table["t"] < 1]
    beta = rng.multivariate_normal(observed.params, observed.cov_params(), m)
    k = np.exp(rng.normal(-np.log(observed.dispersion), observed.dispersion_bse / observed.dispersion, (m, 1)))
    (y, c, x, trt) = left[["n", "t", "x", "trt"]].to_numpy().T

    def rate(arm):
        return np.exp(beta @ np.array([x**0, arm == 1, arm == 2, x, x * (arm == 1), x * (arm == 2)]))

    own, control = rate(trt), rate(np.full(len(x), reference))
    before, after = control if assumption == "copy_reference" else own, own if assumption == "mar" else control
    draws = rng.poisson(rng.gamma(k + y, 1 / (k + c * before)) * (1 - c) * after * np.where(trt == 1, delta, 1))
    sums = np.array([draws[:, trt == arm].sum(axis=1) for arm in range(3)])
    assert (np.abs(fit.dropouts["imputed_events"] - sums.mean(axis=1)) < 4 * sums.std(axis=1) * np.sqrt(2 / m)).all()
    assert (
        stats.ks_2samp([fit.completed(j)["imputed_events"].sum() for j in range(400)], sums.sum(axis=0)).pvalue > 1e-3
    )


def test_rows_counts_and_units_agree():
    given, expected = TRIAL.copy(), counts()().tidy().iloc[:, 1:]
    days = TRIAL.assign(start=TRIAL["start"] * 365, stop=TRIAL["stop"] * 365, end=365).sample(frac=1, random_state=1)
    halves = pd.concat([COUNTS.assign(t=COUNTS["t"] / 2), COUNTS.assign(t=COUNTS["t"] / 2, n=0)]).reset_index()
    assert_allclose(rows()().tidy().iloc[:, 1:], expected, rtol=1e-6)
    assert_allclose(counts(COUNT, halves, id="id")().tidy().iloc[:, 1:], expected, rtol=1e-6)
    assert_allclose(rows(ROWS, days, planned="end")().tidy().iloc[1:, 1:], expected[1:], rtol=1e-6)
    pd.testing.assert_frame_equal(TRIAL, given)


def test_gaps_are_not_imputed_and_overruns_are_kept():
    table = TRIAL[(TRIAL.groupby("id").cumcount() != 1) | (TRIAL.groupby("id").cumcount(ascending=False) == 0)]
    planned = pd.Series(np.where(COUNTS.index % 2, 0.8, 1.0), COUNTS.index)
    fit, missing = rows(ROWS, table, planned=table["id"].map(planned))(), (planned - COUNTS["t"]).clip(lower=0)
    assert_allclose(fit.completed(0)["exposure"], (table["stop"] - table["start"]).groupby(table["id"]).sum() + missing)
    assert "beyond the planned time" in str(fit.summary())


def test_nothing_is_imputed_after_death():
    trial = rc.simulate.trial(200, seed=4, death_rate=0.3, **DESIGN)
    table, fit = counted(trial), rows(ROWS.replace("event", "status"), trial, terminal=2)()
    dead = table["status"] == 2
    assert_allclose(fit.completed(3)["exposure"], table["t"].where(dead, 1))
    assert dead.any() and not imputed(fit)[:, dead].any()
    assert fit.dropouts["died"].tolist() == dead.groupby(table["trt"]).sum().tolist()
    table = table.assign(dead=dead.astype(int), end=np.where(dead, np.nan, 1))
    for terminal in ("status == 2", "dead", dead):
        assert_allclose(counts(COUNT, table, terminal=terminal, planned="end")().params, fit.params, rtol=1e-6)


def test_each_subject_has_the_assumption_of_its_reason():
    meaning = {"harm": "jump_to_reference", "moved": "mar"}
    fit, jumped = counts(COUNT, WHY, assumption=meaning, reason="why")(), counts(assumption="jump_to_reference")()
    assert_array_equal(imputed(fit), np.where(WHY["why"] == "harm", imputed(jumped), imputed(counts()())))
    on_last_row = TRIAL.assign(how=TRIAL["id"].map(WHY["why"].map(meaning)).where(TRIAL["event"] == 0))
    assert_array_equal(imputed(rows(ROWS, on_last_row, assumption="how")()), imputed(fit))
    some = counts(COUNT, WHY, assumption=meaning | {"moved": "none"}, reason="why")()
    assert_array_equal(imputed(some), imputed(fit) * (WHY["why"] == "harm").to_numpy())
    assert some.dropouts["imputed"].sum() == (WHY["why"] == "harm").sum()
    text = " ".join(str(fit.summary()).split())
    assert f"jump to reference, for {(WHY['why'] == 'harm').sum()} subjects" in text
    assert "Reference arm: trt = 0" in text and "Monte Carlo" in text and "conservative" in text


def test_the_random_numbers_are_common():
    low, high, longer = (counts(delta={1: delta}, n=n)() for delta, n in ((1, 20), (1.5, 20), (1, 600)))
    rise = imputed(high) - imputed(low)
    assert rise.min() == 0 < rise.max() and not rise[:, COUNTS["trt"] == 0].any()
    assert_allclose(longer.imputations[:20], low.imputations, rtol=1e-12)
    assert longer.imputations["x"].nunique() == 600
    unseeded = counts(seed=None)()
    assert_array_equal(counts(seed=unseeded.seed)().bse, unseeded.bse)
    assert_array_equal(imputed(pickle.loads(pickle.dumps(low))), imputed(low))


@pytest.mark.slow
def test_workers_change_nothing():
    one, two = (counts(n=600, n_jobs=n_jobs)() for n_jobs in (1, 2))
    pd.testing.assert_frame_equal(one.tidy(), two.tidy(), check_exact=True)
    maps = (one.tipping_point({0: [1, 2], 1: [1, 8]}, n=20, n_jobs=n_jobs).line for n_jobs in (1, 2))
    pd.testing.assert_frame_equal(*maps, check_exact=True)


@pytest.mark.slow
def test_the_monte_carlo_error_is_the_spread_over_seeds():
    fits = [counts(n=100, seed=seed, assumption="jump_to_reference")() for seed in range(40)]
    spread = np.std([[fit.params["trt"], fit.bse["trt"], fit.pvalues["trt"]] for fit in fits], axis=0, ddof=1)
    assert_allclose(np.mean([fit.monte_carlo_error.loc["trt"] for fit in fits], axis=0), spread, rtol=0.35)


def test_counts_with_no_dispersion_give_nearly_the_poisson_fit():
    table = COUNTS.assign(n=np.random.default_rng(1).binomial(10, 0.2 * COUNTS["t"]))
    fit, poisson = counts(COUNT, table, n=2000)(), rc.poisson(COUNT, table, robust=False)
    assert fit.observed.dispersion == 0 and not fit.n_failed and "within chance of 0" in str(fit.summary())
    assert_allclose(fit.params, poisson.params, atol=0.01)
    assert_allclose(fit.bse, poisson.bse, rtol=0.03)


def test_a_collinear_column_changes_nothing():
    with pytest.warns(rc.RecurrentWarning, match="collinear"):
        fit = counts(COUNT.replace("x", "x + I(2 * x)"))()
    assert_allclose(fit.bse, [*counts()().bse, np.nan])
    assert "NaN" in str(fit.summary())


@pytest.mark.slow
def test_failures_are_counted_and_said():
    table = COUNTS.assign(end=COUNTS["t"].where(COUNTS.index != COUNTS.index[LEFT][0], 1.5e6))
    with pytest.warns(rc.RecurrentWarning, match="imputations failed and are left out") as said:
        fit = counts(COUNT, table, planned="end", n=10, seed=2)()
    assert 0 < fit.n_failed == 10 - len(fit.imputations) and f"{fit.n_failed} of 10" in str(said[-1].message)
    assert "failed" in repr(fit)
    with pytest.raises(rc.RecurrentError, match="failed"):
        fit.completed(min(set(range(10)) - set(fit.imputations.index)))


def corrected():
    fit = counts()()
    whole = (COUNTS.join(fit.completed(k)) for k in range(3))
    return rc.pool([rc.negbin("events ~ trt + x + offset(log(exposure))", own).small_sample() for own in whole])


NAMED = COUNTS.assign(trt=COUNTS["trt"].map({0: "placebo", 1: "active"}))
JUMP = {"assumption": "jump_to_reference"}
AT_ENTRY = pd.DataFrame({"id": [999], "start": 0.0, "stop": 0.0, "event": 0, "trt": 1, "x": 0.0})
SITES = TRIAL.assign(site=TRIAL["id"] % 10)


@pytest.mark.parametrize(
    "case",
    [
        error("needs one offset", counts("n ~ trt + x"), counts()),
        error("pass for drop-out", counts("Surv(t, n > 0) ~ trt"), rows(), same=counts()),
        error("arm must name a column", counts(arm="status"), counts()),
        error(
            "names the arm 2, but ... [0, 1]", counts(delta={2: 2}), counts(delta={"1": 2}), same=counts(delta={1: 2})
        ),
        error("dict by arm, such as {1: 2}", counts(delta=2), counts(delta={1: 2})),
        error("non-negative", counts(delta={1: -1}), counts(delta={1: 0})),
        error("reference= names the arm", counts(reference="placebo"), counts(reference=0), same=counts()),
        error("assumption= must be one of", counts(assumption="J2R"), counts(**JUMP)),
        error("both a dict and its column", counts(assumption={"harm": "mar"}), counts()),
        error(
            "The reason 'why' is 'moved' ... Add the key 'moved'",
            counts(COUNT, WHY, assumption={"harm": "mar"}, reason="why"),
            counts(COUNT, WHY, assumption={"harm": "mar", "moved": "mar"}, reason="why"),
            same=counts(),
        ),
        error(
            "is missing ... Add the key None",
            counts(assumption={"harm": "mar"}, reason=WHY["why"].where(WHY["x"] > 0)),
            counts(assumption={"harm": "mar", None: "mar"}, reason=WHY["why"].where(WHY["x"] > 0)),
            same=counts(),
        ),
        error("positive time", counts(planned=0), counts()),
        error("missing or not positive", counts(planned=COUNTS["t"].where(~LEFT)), counts(planned=np.ones(200))),
        error("one time at which follow-up was to end", rows(planned="stop"), rows()),
        error("Only baseline covariates", rows(ROWS, TRIAL.assign(x=TRIAL["start"])), rows()),
        error("1 or True for the dead", counts(terminal=2), counts(terminal="status == 2"), same=counts()),
        error("1 or True for the dead", counts(terminal="n"), counts()),
        error("Remove event=", counts(event=2), counts()),
        error("list of codes", rows(event={1: 2}), rows(event=[1])),
        error(
            "name the subject with id=",
            rows(ROWS.replace("(id)", "(site)"), SITES, id="id"),
            rows(ROWS.partition("|")[0], SITES, id="id"),
            same=rows(),
        ),
        error("drop the term", counts(COUNT.replace("x", "I(n == 0 & x > 1)")), counts()),
        error("The imputation failed ... Check planned= and delta=", counts(delta={1: 1e9}), counts()),
        error("each completed() data set", lambda: counts()().small_sample(), corrected),
        warning("nothing is imputed ... unit of 'stop'", rows(planned=1e-5), rows()),
        warning("Nobody came near", counts(planned=12), counts()),
        warning("reference='placebo'", counts(COUNT, NAMED, **JUMP), counts(COUNT, NAMED, reference="placebo", **JUMP)),
        warning(
            "no follow-up at all of subject 999",
            rows(ROWS, pd.concat([TRIAL, AT_ENTRY], ignore_index=True)),
            rows(ROWS, pd.concat([TRIAL, AT_ENTRY.assign(stop=0.001)], ignore_index=True)),
        ),
    ],
)
def test_remedies(case):
    follow(case)
