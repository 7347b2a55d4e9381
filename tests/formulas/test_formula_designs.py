"""Design matrices against R's model.matrix and coxph, and against patsy."""

import json
import pickle
import warnings

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose
from support import ROOT

from recurrent.formulas import RecurrentWarning, as_factor, evaluate

R = json.loads((ROOT / "tests/r/formulas.json").read_text(encoding="utf-8"))


def each(section):
    return pytest.mark.parametrize("case", R[section], ids=lambda case: case["formula"])


@pytest.fixture(scope="module")
def lung():
    table = pd.read_csv(ROOT / "recurrent/datasets/lung.csv")
    i = np.arange(1, len(table) + 1)
    table["arm"] = np.array(["Placebo", "active", "High dose"])[i % 3]
    table["site"] = pd.Series(np.array(["north", "South"])[i // 3 % 2]).where(i % 50 != 0)
    table["grade"] = pd.Categorical.from_codes(i // 7 % 3 + 1, ["none", "low", "mid", "high"])
    table["old"] = table["age"] > 65
    table["entry"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(i, unit="D")
    table["größe cm"] = 150 + i % 41
    return table


def complete_rows(frame):
    return np.flatnonzero(~np.any([np.zeros(len(frame.index), dtype=bool), *frame.missing.values()], axis=0))


def assert_is_rs(matrix, case):
    i = np.arange(1, len(matrix) + 1)
    assert len(matrix) == case["rows"]
    digest = matrix.T @ np.column_stack([np.sin(i), 1 + np.cos(3 * i)])
    assert_allclose(digest, np.reshape(case["digest"], (-1, 2)), rtol=1e-10, atol=1e-10)


def squeeze(label):
    return label.replace(" ", "").replace("'", '"').replace("`", "")


@each("designs")
@pytest.mark.parametrize("nullable", [False, True])
@pytest.mark.filterwarnings("ignore:In `old . T`")
def test_design_is_rs_model_matrix(case, lung, nullable):
    table = lung.convert_dtypes() if nullable else lung
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* has no value in", RecurrentWarning)
        frame = evaluate(case["formula"], table, response=False)
    rows = complete_rows(frame)
    design = frame.design(rows, intercept=True)
    assert_is_rs(design.matrix, case)
    if "(" not in "".join(case["terms"]):  # R rewrites the text of calls
        assert list(map(squeeze, frame.terms)) == list(map(squeeze, case["terms"]))

    spec = pickle.loads(pickle.dumps(design.spec))
    for k in (0, len(rows) // 2):  # a lone row has no levels, mean or range of its own to go by
        assert_allclose(spec.transform(lung.iloc[rows[[k]]]).matrix, design.matrix[[k]], atol=1e-12)
    if "new" in case:
        new = lung.iloc[[1, 3, 5, 6]].assign(age=[20, 55, 70, 99])
        assert_allclose(spec.transform(new).matrix, case["new"], rtol=1e-10, atol=1e-12)


@each("cox")
def test_design_is_coxphs(case, lung):
    frame = evaluate("Surv(time, status) ~ " + case["formula"], lung)
    assert_is_rs(frame.design(complete_rows(frame)).matrix, case)


@each("levels")
def test_levels_are_named_as_in_r(case, lung):
    assert list(map(str, evaluate(case["formula"], lung, response=False).groups().levels)) == case["levels"]


@pytest.mark.filterwarnings("ignore:.*differ only in case")
@pytest.mark.parametrize("only_ascii", [False, True])
def test_text_sorts_as_in_r(only_ascii):
    words = [word for word in R["sorted"] if word.isascii() or not only_ascii]
    assert as_factor(pd.Series(sorted(words)), "x").levels.tolist() == words


@pytest.mark.parametrize(
    "formula",
    [
        'C(arm, Treatment("active"))',
        "C(arm, Treatment(reference=2))",
        "C(sex, Treatment(2)) + age",
        "C(arm, Sum) + C(sex, Helmert) + C(old, Diff())",
        "C(arm, Poly)",
        'C(arm, levels=["active", "Placebo", "High dose"])',
        'Q("größe cm") + np.log(age) + I(age**2) + I(age // 10)',
        "arm * C(sex) * age",
        "I((age > 60) & (sex == 1)) + I(old == False)",
        "center(age) + standardize(time)",
        "np.where(age > 60, 1, 0) + np.minimum(age, 60) + I(age - np.mean(age)) + I(time / time.max())",
        "cr(age, df=4)",
        'cr(age, df=3, constraints="center")',
        "cc(age, knots=[50, 60, 70])",
        "bs(age, df=5, include_intercept=True, lower_bound=30, upper_bound=90)",
    ],
)
def test_patsys_spellings_give_patsys_columns(formula, lung):
    table = lung.assign(arm=pd.Categorical(lung["arm"], ["High dose", "Placebo", "active"]))
    design = evaluate(formula, table, response=False).design(intercept=True)
    expected = patsy.dmatrix(formula, table)
    order = [
        j
        for term in design.spec.terms  # patsy orders its terms differently
        for name, span in expected.design_info.term_name_slices.items()
        if squeeze(name) == squeeze(term)
        for j in range(span.start, span.stop)
    ]
    assert_allclose(design.matrix, np.asarray(expected)[:, [0, *order]], atol=1e-10)
    assert_allclose(design.spec.transform(table.iloc[:3]).matrix, design.matrix[:3], atol=1e-12)
