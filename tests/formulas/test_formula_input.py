"""Tables, columns and factors: what is accepted, and what is refused with a remedy."""

import datetime
import subprocess
import sys
import uuid
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal
from support import ROOT

from recurrent.formulas import RecurrentError, RecurrentWarning, as_factor, as_number, as_table, column, evaluate

COLUMNS = {"t": [3, 1, None], "arm": ["b", None, "a"], "old": [True, None, False], "x": [0.5, 1.5, 2.5]}


def arrow(values, kind=None):
    return pd.Series(pd.arrays.ArrowExtensionArray(pa.array(values, kind)))


def test_a_pandas_table_is_not_copied():
    table = pd.DataFrame(COLUMNS)
    assert as_table(table) is table


@pytest.mark.parametrize(
    "make", [dict, pl.DataFrame, pa.table, lambda c: pa.table(c).to_pandas(types_mapper=pd.ArrowDtype)]
)
def test_other_tables_give_the_same_design(make):
    frame = evaluate("Surv(t) ~ arm + old + x", make(COLUMNS))
    assert {name: mask.tolist() for name, mask in frame.missing.items()} == {
        "t": [False, False, True],
        "arm": [False, True, False],
        "old": [False, True, False],
    }
    assert_array_equal(frame.design(np.array([0, 2])).matrix, [[1, 1, 0.5], [0, 0, 2.5]])


def test_polars_needs_no_pyarrow():
    script = """
import sys, datetime
sys.modules["pyarrow"] = None
import polars as pl
from recurrent.formulas import evaluate
frame = evaluate("Surv(t) ~ g + cluster(id) + strata(s)", pl.DataFrame({
    "t": [datetime.timedelta(hours=36), None, datetime.timedelta(days=2)],
    "g": pl.Series(["a", "z", None], dtype=pl.Enum(["z", "a"])),
    "s": pl.Series(["b", "A", "b"], dtype=pl.Categorical),
    "id": [2**60, 2**60 + 1, None],
}))
print(frame.response.stop.tolist(), list(frame.groups().levels), frame.cluster.codes.tolist(),
      list(frame.strata.levels))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=ROOT)
    assert done.stdout.strip() == "[1.5, nan, 2.0] ['z', 'a'] [0, 1, -1] ['A', 'b']", done.stderr


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("Surv(t) ~ x", "swapped"),
        (7, "a file's path, not int"),
        (None, "NoneType"),
        (np.ones((2, 2)), "ndarray"),
        (pd.Series([1]), "Series"),
        ({"a": [1], "b": [1, 2]}, "one length"),
        (pd.DataFrame({"a": []}), "no rows"),
        (pl.LazyFrame({"a": [1]}), "collect"),
    ],
)
def test_what_is_no_table_is_refused(data, message):
    with pytest.raises(RecurrentError, match=message):
        as_table(data)


def test_column_names():
    table = pd.DataFrame([[1, 2, 3]], columns=["Weight", "x", "x"])
    assert column(table, "Weight", "weights").tolist() == [1]
    with pytest.raises(RecurrentError, match=r"'weigth'.*weights.*Did you mean 'Weight'"):
        column(table, "weigth", "weights")
    with pytest.raises(RecurrentError, match=r"duplicate.*'x'"):
        column(table, "x", "id")
    with pytest.raises(RecurrentError, match="name of a column"):
        column(table, [1], "id")


@pytest.mark.parametrize(
    "values",
    [
        pd.Series([1, 0, np.nan], dtype="float32"),
        pd.Series([1, 0, None], dtype="UInt8"),
        pd.Series([True, False, None], dtype="boolean"),
        pd.Series([True, False, None]),
        pd.Series([Decimal(1), 0.0, pd.NA]),
        pd.Series([1, 0, None], dtype="category"),
        pd.Series([1, 0, np.nan], dtype="Sparse[float]"),
        pd.Series(pd.to_timedelta([24, 0, None], unit="h")),
        pd.Series([datetime.timedelta(1), datetime.timedelta(0), None], dtype=object),
        arrow([1, 0, None]),
        arrow([True, False, None]),
        arrow([Decimal(1), Decimal(0), None]),
        arrow([86400, 0, None], pa.duration("s")),
    ],
    ids=lambda values: str(values.dtype),
)
def test_numbers_in_any_dtype(values):
    numbers = as_number(values, "t")
    assert numbers.dtype == np.float64
    assert_array_equal(numbers, [1, 0, np.nan])


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["1", "1,5"], r"'t'.*text.*'1,5' \(row b\).*to_numeric"),
        ([1, "."], r"text.*row b"),
        (["2020-01-01", "2020-02-01"], "dates as text"),
        (pd.to_datetime(["2020-01-01", None]), r"dates.*row a.*Subtract"),
        ([datetime.date(2020, 1, 1)] * 2, "dates"),
        ([1, -np.inf], "'t' is infinite in row b"),
        ([1j, 2], "complex"),
    ],
)
def test_what_is_no_number_is_refused(values, message):
    with pytest.raises(RecurrentError, match=message):
        as_number(pd.Series(values, index=["a", "b"]), "t")


@pytest.mark.parametrize(
    ("values", "codes", "levels"),
    [
        ([2, 2, 7, 9], [0, 0, 1, 2], [2, 7, 9]),
        ([9, 2, 7, 2], [2, 0, 1, 0], [2, 7, 9]),
        ([2**60 + 1, 2**60], [1, 0], [2**60, 2**60 + 1]),
        ([10.0, np.nan, 9.0], [1, -1, 0], [9, 10]),
        ([0.1 + 0.2, 0.3, 1], [0, 0, 1], [0.3, 1]),
        ([True, False], [1, 0], [False, True]),
        (["Placebo", " ", "active", None, ""], [1, -1, 0, -1, -1], ["active", "Placebo"]),
        ([1, "1", "b"], [0, 0, 1], [1, "b"]),
        ([None, None], [-1, -1], []),
        (pd.Categorical(["a", "z", ""], ["z", "", "unused", "a"]), [1, 0, -1], ["z", "a"]),
        (pd.array([3, None, 1], dtype="Int64"), [1, -1, 0], [1, 3]),
        (arrow(["B", None, "a"]), [1, -1, 0], ["a", "B"]),
        (arrow(["B", None, "a"], pa.dictionary(pa.int8(), pa.string())), [0, -1, 1], ["B", "a"]),
        (arrow([2.0, np.nan, None]), [0, -1, -1], [2]),
        ([uuid.UUID(int=2), uuid.UUID(int=1)], [1, 0], [uuid.UUID(int=1), uuid.UUID(int=2)]),
        (pd.to_datetime(["2021", "2020"]), [1, 0], [pd.Timestamp("2020"), pd.Timestamp("2021")]),
    ],
)
def test_factors(values, codes, levels):
    table = pd.DataFrame({"g": values})
    frame = evaluate("~ g + strata(g) + cluster(g)", table, response=False)
    for factor in (as_factor(column(table, "g", "g"), "g"), frame.groups(), frame.strata, frame.cluster):
        assert (factor.name, factor.codes.tolist(), factor.levels.tolist()) == ("g", codes, levels)
        assert factor.codes.dtype == np.int64


def test_near_identical_labels_draw_one_warning():
    table = pd.DataFrame({"arm": ["placebo", "drug", "Placebo ", "placebo"]})
    with pytest.warns(RecurrentWarning, match=r"'arm'.*'Placebo ' is in row 2") as caught:
        frame = evaluate("arm + I(arm == 'drug')", table, response=False)
    assert len(caught) == 1
    assert caught[0].filename == __file__
    assert len(frame.groups().levels) == 3
    assert evaluate("tolower(trimws(arm))", table, response=False).groups().levels.tolist() == ["drug", "placebo"]


@pytest.mark.parametrize(
    ("values", "what"),
    [
        (["1,5", "2,25", "3"], "numbers"),
        (["0", "1", "."], "numbers"),
        (["12%", "1 200", "-3e2"], "numbers"),
        ([*range(20), "<0.5"], "numbers"),
        (["2020-01-31", "2021-02-01 10:00"], "dates"),
        (["31.01.2020", "1/2/21", "01JAN2020"], "dates"),
    ],
)
def test_numbers_and_dates_as_text_are_no_covariates(values, what):
    table = pd.DataFrame({"x": values})
    frame = evaluate("x", table, response=False)
    assert len(frame.groups().levels) == len(values)
    with pytest.raises(RecurrentError, match=rf"'x' holds {what} as text.*factor\(x\)"):
        frame.design()
    assert len(evaluate("factor(x)", table, response=False).design().names) == len(values) - 1


@pytest.mark.parametrize("values", [["10", "20", "placebo"], ["1", "2", "3a"], ["0-10", "11-20", ">20"]])
def test_labels_with_digits_are_covariates(values):
    assert len(evaluate("x", {"x": values}, response=False).design().names) == 2
