"""The digits of printed tables. The expected cells were rounded on paper."""

import numpy as np
import pandas as pd
import pytest

from recurrent._core.presentation.summary import Summary
from recurrent._core.presentation.tables import Table, format_interval, format_p, limit_names

LIMITS = list(limit_names(0.05))


def cells(*rows):
    return Table(pd.DataFrame(list(rows), columns=["estimate", *LIMITS])).rows()


def test_a_ratio_shares_its_digits_with_its_limits_in_every_format():
    row = ["trt", -1.05271, 0.34899, 0.30252, -3.4798, 6.3e-6, 0.192889, 0.63142]
    table = Table(pd.DataFrame([row], columns=["", "coef", "rate ratio", "robust se", "z", "p", *LIMITS]))
    assert table.rows() == [("trt", "-1.053", "0.349", "0.3025", "-3.480", "<0.0001", "0.193", "0.631")]
    report = Summary("", tables=[table])
    assert "<0.0001      0.193      0.631" in str(report)
    assert ">&lt;0.0001<" in report.to_html() and ">0.193<" in report.to_html()
    assert r"\textless{}0.0001 & 0.193 & 0.631" in report.to_latex()


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        ((2.1e-9, 3e-12, 1.5e-6), ("2.10e-09", "3.00e-12", "1.50e-06")),
        ((4e8, 0.0, np.inf), ("4.00e+08", "0.00e+00", "inf")),
        ((3.0, 2e-9, 4.5e6), ("3.00e+00", "2.00e-09", "4.50e+06")),
        ((1.000021, 1.000012, 1.00003), ("1.000021", "1.000012", "1.000030")),
        ((0.00123, 0.00045, 0.00336), ("0.00123", "0.00045", "0.00336")),
        ((-2.5, -5.00002, 0.00002), ("-2.50000", "-5.00002", "0.00002")),
        ((1e-17, -0.3, 0.3), ("0.000", "-0.300", "0.300")),
        ((np.nan, np.nan, np.nan), ("NaN", "NaN", "NaN")),
    ],
)
def test_an_extreme_row_is_readable_and_leaves_the_others_alone(row, expected):
    assert cells((0.6481, 0.3482, 1.2061), row) == [("0.648", "0.348", "1.206"), expected]


def test_whole_numbers_and_empty_tables():
    assert cells((30.0, 21.0, np.nan)) == [("30", "21", "NaN")]
    assert cells((30.0, 21.5, 412.0)) == [("30.0", "21.5", "412.0")]
    assert Table(pd.DataFrame(columns=["estimate", *LIMITS], dtype=float)).rows() == []


def test_an_interval_in_words():
    assert format_interval(0.7512, 0.5891, 0.9579) == "0.75 (0.59 to 0.96)"
    assert format_interval(0.9838, 0.9786, 0.9891) == "0.984 (0.979 to 0.989)"
    assert format_interval(152.26, 120.01, 184.51) == "152 (120 to 185)"


@pytest.mark.parametrize("name", ["p", "p_value", "adjusted p", "p for interaction"])
def test_p_values_have_one_style(name):
    values = [1.0, 0.00141, 1e-4, 6.3e-6, 0.0, np.nan]
    expected = ["1.0000", "0.0014", "0.0001", "<0.0001", "<0.0001", "NaN"]
    assert [cell for (cell,) in Table(pd.DataFrame({name: values})).rows()] == expected == list(map(format_p, values))
