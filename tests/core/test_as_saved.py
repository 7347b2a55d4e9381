"""Tables as other readers leave them, and a trial's conventions, give the result of the clean table."""

import unicodedata
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import recurrent as rc

CGD = rc.datasets.load("cgd")[["id", "tstart", "tstop", "status", "treat", "sex", "age"]]
CGD = CGD.astype({"treat": object, "sex": object})
RATE = "Surv(tstart, tstop, status) ~ treat | cluster(id)"
FLAGGED = 'Surv(tstart, tstop, FL == "Y") ~ treat | cluster(id)'
R_VALUES = [-1.09528673526, 0.311936577082]  # survival's coxph
cutoff, T = 10, 12


def effect(fit):
    return [fit.params.iloc[0], fit.bse.iloc[0]]


def flag(unset):
    return CGD["status"].map({1: "Y", 0: unset}).astype(object)


def in_years(start, stop):
    return CGD.assign(tstart=start, tstop=stop)


YEARS, GAP = (CGD["tstop"] / 365.25).astype("float32"), ((CGD["tstop"] - CGD["tstart"]) / 365.25).astype("float32")
BEGIN = (CGD["tstart"] / 365.25).astype("float32")
FORMS = [unicodedata.normalize("NFD" if k % 2 else "NFC", "traité") for k in range(len(CGD))]
SAVED = {
    "bytes": (RATE, CGD.assign(treat=CGD["treat"].str.encode("ascii"), id=CGD["id"].astype(str).str.encode("ascii"))),
    "transport zeros": (RATE, CGD.astype({"status": float, "tstart": float}).replace(0.0, 16.0**-65)),
    "blank flag": (FLAGGED, CGD.assign(FL=flag(""))),
    "padded flag": (FLAGGED, CGD.assign(FL=flag(" "))),
    "missing flag": (FLAGGED, CGD.assign(FL=flag(None))),
    "flag of bytes": (FLAGGED, CGD.assign(FL=flag("").str.encode("ascii"))),
    "categorical flag": (FLAGGED, CGD.assign(FL=flag("").astype("category"))),
    "blank reason": (FLAGGED, CGD.assign(FL=flag("").mask((CGD["status"] == 0) & (CGD["age"] > 20), "Lost"))),
    "single precision starts": (RATE, in_years(YEARS - GAP, YEARS)),
    "single precision stops": (RATE, in_years(BEGIN, BEGIN + GAP)),
    "single precision, widened": (RATE, in_years((YEARS - GAP).astype(float), YEARS.astype(float))),
    "two unicode forms": (RATE, CGD.assign(treat=CGD["treat"].mask(CGD["treat"] != "placebo", FORMS))),
}


@pytest.mark.parametrize("name", SAVED)
def test_the_clean_result(name):
    formula, table = SAVED[name]
    before = table.copy()
    assert_allclose(effect(rc.lwyy(formula, table)), R_VALUES, rtol=1e-6)
    pd.testing.assert_frame_equal(table, before)


def test_dense_single_precision_times_join_within_subjects():
    data = rc.simulate.trial(3000, rate_ratio=0.7, seed=1)
    stop = data["stop"].astype("float32")
    single = data.assign(stop=stop, start=stop - (data["stop"] - data["start"]).astype("float32"))
    formula = "Surv(start, stop, event) ~ trt | cluster(id)"
    assert_allclose(effect(rc.lwyy(formula, single)), effect(rc.lwyy(formula, data)), rtol=1e-4)


def test_bytes_in_a_subset_and_labels_in_either_form():
    women = effect(rc.lwyy(RATE, CGD[CGD["sex"] != "male"]))
    assert_allclose(
        effect(rc.lwyy(RATE, CGD.assign(sex=CGD["sex"].str.encode("ascii")), subset='sex != "male"')), women
    )
    for held, asked in (FORMS[:2], FORMS[1::-1]):
        table = CGD.assign(sex=CGD["sex"].replace("female", held))
        assert_allclose(effect(rc.lwyy(RATE, table, subset=f'sex == "{asked}"')), women)


def test_a_flag_in_a_term_and_in_new_rows():
    older = CGD.assign(FL=np.where(CGD["age"] > 15, "Y", None))
    fit, plain = (rc.coxph(f"Surv(tstart, tstop, status) ~ I({term})", older) for term in ('FL == "Y"', "age > 15"))
    assert_allclose(effect(fit), effect(plain))
    for unset in ("", None, np.nan):
        assert fit.predict({"FL": [unset]}, reference="zero").item() == 0


def test_a_blank_among_several_labels_is_unknown_in_a_term():
    table = CGD.assign(sex=CGD["sex"].mask(CGD["id"] == 1, ""))
    assert rc.coxph('Surv(tstart, tstop, status) ~ I(sex == "male")', table).nobs == (CGD["id"] != 1).sum()
    assert rc.coxph("Surv(tstart, tstop, status) ~ age", table, subset='sex != ""').nobs == (CGD["id"] != 1).sum()


def test_masked_values_are_missing():
    masked, kept = (CGD["id"] <= 20).to_numpy(), effect(rc.lwyy(RATE, CGD[CGD["id"] > 20]))
    for option, values in {"weights": 1.0, "subset": True, "id": CGD["id"]}.items():
        given = np.ma.masked_array(np.broadcast_to(values, len(CGD)), masked)
        assert_allclose(effect(rc.lwyy(RATE, CGD, **{option: given})), kept)


@pytest.mark.parametrize("library", ["arrow", "polars", "pandas"])
def test_large_unsigned_ids_with_a_null(library):
    ids = pa.array([None if i == 1 else 2**63 + i for i in CGD["id"]], pa.uint64())
    table = pa.Table.from_pandas(CGD.drop(columns="id")).append_column("id", ids)
    table = {"arrow": table, "polars": pl.from_arrow(table), "pandas": table.to_pandas(types_mapper=pd.ArrowDtype)}
    assert_allclose(effect(rc.lwyy(RATE, table[library])), effect(rc.lwyy(RATE, CGD[CGD["id"] > 1])))


def test_arrow_categories_keep_their_order():
    table = pa.Table.from_pandas(CGD.assign(treat=pd.Categorical(CGD["treat"], ["rIFN-g", "placebo"])))
    for given in (table, table.to_pandas(types_mapper=pd.ArrowDtype)):
        assert_allclose(rc.lwyy(RATE, given).params["treat[T.placebo]"], -R_VALUES[0])


def test_a_column_of_an_odd_type_matters_only_if_it_is_used():
    union = pa.UnionArray.from_sparse(pa.array([0] * len(CGD), pa.int8()), [pa.array(CGD["age"])])
    arrow = pa.Table.from_pandas(CGD).append_column("odd", union)
    polars = pl.from_pandas(CGD).with_columns(
        pl.Series("thing", [object()] * len(CGD), pl.Object),
        pl.duration(days=1).alias("d"),
        pl.struct("age").alias("s"),
    )
    for table in (arrow, polars):
        assert_allclose(effect(rc.lwyy(RATE, table)), R_VALUES)
    with pytest.raises(rc.RecurrentError, match=r"'odd' is of the type.*Cast it"):
        rc.lwyy(RATE.replace("treat", "odd"), arrow)


def test_a_path_stands_for_a_table(tmp_path):
    CGD.to_csv(path := tmp_path / "cgd~1.csv", index=False)
    for given in (path, str(path)):
        fit = rc.lwyy(RATE, given)
        assert_allclose(effect(fit), R_VALUES)
        assert_allclose(fit.predict(given), fit.predict(CGD))


def test_adam_response():
    lung = rc.datasets.load("lung")
    adtte = pd.DataFrame({"AVAL": lung["time"], "CNSR": (2 - lung["status"]) * lung["sex"], "sex": lung["sex"]})
    for left in ("Surv_CNSR()", "Surv_CNSR(AVAL / 7)", "ggsurvfit::Surv_CNSR(CNSR = CNSR, AVAL = AVAL)"):
        assert_allclose(effect(rc.coxph(f"{left} ~ .", adtte)), [-0.531023540006, 0.167178583301], rtol=1e-6)
    with pytest.raises(rc.RecurrentError, match="'CNSR' holds -1"):
        rc.coxph("Surv_CNSR() ~ sex", adtte.assign(CNSR=-1))


def test_a_death_at_time_zero():
    """One of four dies at once, and the others have one event each by 8."""
    rows = pd.DataFrame(
        {"id": [1, 2, 2, 3, 3, 4, 4], "start": [0, 0, 3, 0, 6, 0, 7], "stop": [0, 3, 9, 6, 10, 7, 9]}
    ).assign(status=[2, 1, 0, 1, 0, 1, 0])
    formula, options = "Surv(start, stop, status) ~ 1 | cluster(id)", {"data": rows, "terminal": 2}
    assert_allclose(rc.mcf(formula, **options).at(8)["estimate"], 3 / 4)
    assert_allclose(rc.marginal_mean(formula, time=8, **options).arms["estimate"], 3 / 4)
    assert_allclose(rc.aumcf(formula, tau=8, **options).arms["estimate"], (5 + 2 + 1) / 4)
    assert_allclose(rc.while_alive(formula, tau=8, **options).arms["estimate"], 1 / 8)
    assert_allclose(rc.mean_regression(formula, time=8, **options).params, np.log(3 / 4))


def test_ghosh_lin_takes_a_death_at_zero_as_one_just_after():
    data = rc.simulate.trial(100, death_rate=0.2, dropout=0.2, seed=1)[["id", "start", "stop", "status", "trt"]]
    fits = [
        rc.ghosh_lin("Surv(start, stop, status) ~ trt | cluster(id)", pd.concat([data, extra]), terminal=2)
        for extra in (pd.DataFrame([[0, 0.0, stop, 2, 1]], [-1], data.columns) for stop in (0.0, 1e-5))
    ]
    assert_allclose(*map(effect, fits))


def test_an_event_at_time_zero_is_sent_to_first_day():
    rows = pd.concat(
        [CGD, CGD.head(1).assign(id=999, tstop=0), CGD.head(1).assign(id=999, status=0)], ignore_index=True
    )
    with pytest.raises(rc.RecurrentError, match="first_day=1"):
        rc.lwyy(RATE, rows)
    with pytest.warns(rc.RecurrentWarning, match="first_day=1"):
        rc.coxph(RATE, rows)


def test_tau_after_a_curve_has_reached_zero():
    rows = pd.DataFrame(
        {"t": [2, 4, 5, 7, 9, 3, 6, 10, 14, 20], "e": [1, 1, 0, 1, 1, 1, 0, 1, 1, 0], "a": np.repeat([0, 1], 5)}
    )
    arms = rc.rmst("Surv(t, e) ~ a", rows, tau=15).arms
    assert_allclose(arms[["estimate", "std_error"]], [[6, 1.2083], [11, 2.04831]], rtol=1e-5)  # survival's rmean
    assert_allclose(rc.aumcf("Surv(t, e) ~ a", rows, tau=15, terminal=1).arms["estimate"], [9, 4])
    assert rc.survfit("Surv(t, e) ~ a", rows).at(15)["estimate"].iloc[0] == 0
    assert_allclose(rc.rmst("Surv(t, e) ~ a", rows.assign(e=1), tau=30).arms["estimate"], [5.4, 10.6])
    for options in ({"tau": 21}, {"tau": 15, "method": "g_formula", "adjust": "~ 1"}):
        with pytest.raises(rc.RecurrentError, match="beyond the follow-up"):
            rc.rmst("Surv(t, e) ~ a", rows, **options)


OLDER = "Surv(tstart, tstop, status) ~ I(age > {})"


@pytest.mark.parametrize("how", ["generator", "list", "nested", "lambda"])
def test_a_local_name_hides_the_global(how):
    def analyse(cutoff):
        formula = OLDER.format("cutoff")
        if how == "generator":
            return next(rc.coxph(formula, d) for d in [CGD])
        if how == "list":
            return [rc.coxph(formula, d) for d in [CGD]].pop()
        if how == "nested":
            return {k: [rc.coxph(formula, d) for d in [CGD]] for k in "a"}["a"][0]
        return CGD.pipe(lambda d: rc.coxph(formula, d))

    assert_allclose(effect(analyse(25)), effect(rc.coxph(OLDER.format(25), CGD)))


def lazily(cutoff):
    return (rc.coxph(OLDER.format("cutoff"), d) for d in [CGD])


def test_a_local_name_that_is_gone_is_not_taken_from_the_globals():
    with pytest.raises(rc.RecurrentError, match=r"'cutoff' is a variable of lazily\(\), which has returned"):
        next(lazily(25))


def test_a_partial_that_a_library_calls():
    assert_allclose(effect(CGD.pipe(partial(rc.coxph, OLDER.format("T")))), effect(rc.coxph(OLDER.format(12), CGD)))
    with ThreadPoolExecutor(1) as pool, pytest.raises(rc.RecurrentError, match="no column 'cutoff'"):
        pool.submit(rc.coxph, OLDER.format("cutoff"), CGD).result()


@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.slow
def test_a_study_takes_borrowed_names_along(n_jobs):
    cutoff, T, half = 0.3, 0.3, lambda x: x / 2  # noqa: F841
    formula = "Surv(start, stop, event) ~ I({}) | cluster(id)"
    estimators = {
        "typed": partial(rc.lwyy, formula.format("x > 0.3")),
        "partial": partial(rc.lwyy, formula.format("x > cutoff")),
        "T": partial(rc.lwyy, formula.format("x > T")),
        "function": partial(rc.lwyy, formula.format("half(x) > 0.15")),
        "lambda": lambda data: rc.lwyy("Surv(start, stop, event) ~ I(x > cutoff) | cluster(id)", data),
    }
    generate = partial(rc.simulate.trial, 100, effects={"x": 0.4})
    found = rc.simulate.study(generate, estimators, n_sims=3, seed=1, n_jobs=n_jobs).estimates
    assert len(found) == 15
    assert (found.groupby("trial")["estimate"].nunique() == 1).all()
