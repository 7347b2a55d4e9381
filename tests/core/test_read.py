"""`read` gives the table that was saved, or says what the file leaves open. The tests write their own files."""

import base64
import bz2
import gzip
import lzma
import sys
import zipfile
from datetime import date
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest

from recurrent import RecurrentError, RecurrentWarning
from recurrent._core.data.files import read
from recurrent._core.data.files.dates import as_dates

CSV = "id,dose,site\n1,2.5,Zürich\n2,10.25,Köln\n3,,Zürich\n"
TABLE = {"id": [1, 2, 3], "dose": [2.5, 10.25, None], "site": ["Zürich", "Köln", "Zürich"]}
DAYS = [pd.Timestamp(2021, 1, 4), pd.Timestamp(2021, 3, 20)]


def cells(table):
    return {name: [None if pd.isna(cell) else cell for cell in column] for name, column in table.items()}


@pytest.fixture
def saved(tmp_path):
    def save(content, name="a.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


@pytest.fixture
def workbook(tmp_path):
    def save(**sheets):
        book = openpyxl.Workbook()
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "a.xlsx")
        return tmp_path / "a.xlsx"

    return save


SAME = {
    "plain": CSV,
    **{name: CSV.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "windows": CSV.replace("\n", "\r\n"),
    "old mac": CSV.replace("\n", "\r"),
    "tabs": CSV.replace(",", "\t"),
    "bars": CSV.replace(",", "|"),
    "spaces": "id  dose site\n1   2.5 Zürich\n2 10.25 Köln\n3    NA Zürich\n",
    "decimal commas": CSV.replace(",", ";").replace(".", ","),
    "sep line": "sep=;\n" + CSV.replace(",", ";"),
    "title": "Doses, by patient\nMade today,,\n\n" + CSV,
    "comment": "# made by a, b, c\n" + CSV,
    "empty rows": "\n,,\n" + CSV.replace("\n2", "\n,,\n\n2") + ",,,,\n",
    "empty columns": "".join(f",{line},\n" for line in CSV.splitlines()),
    "padding": CSV.replace(",", " ,\u00a0"),
    "repeated header": CSV.replace("\n3", "\nid,dose,site\n3"),
    "two unicode forms": CSV.replace("ü", "u\u0308", 1),
    **{f"missing {cell}": CSV.replace(",,", f",{cell},") for cell in (".", " . ", ".A", "NA", "#N/A", "#DIV/0!", "-")},
    **{module.__name__: module.compress(CSV.encode()) for module in (gzip, bz2, lzma)},
}


@pytest.mark.parametrize("form", SAME)
def test_a_table_however_it_was_saved(saved, form):
    assert cells(read(saved(SAME[form]))) == TABLE


def test_paths(saved, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    saved(CSV, "a.xlsx")
    assert cells(read("~/a.xlsx")) == TABLE
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.csv", CSV)
    assert cells(read(tmp_path / "a.zip")) == TABLE
    for path, cause in [(tmp_path, "directory"), ("~/b.csv", "no such file"), ("file:///a.csv", "URL"), (3, "path")]:
        with pytest.raises(RecurrentError, match=cause):
            read(path)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        (" \n,,\n", "empty"),
        ("a,b\n", "no rows"),
        ("1,2\n3,4\n", "names of the columns"),
        ("a,b\n1,2\n3,4,5\n", "line 3 has 3 cells"),
        ("a,b\n" + "1,2\n" * 400 + "3,4,5\n", "line 402 has 3 cells"),
        ('a,b\n1,"x\n2,y\n', "never closed"),
        ("<html><table></table></html>", "HTML"),
        (bytes(range(256)), "unknown format"),
        (gzip.compress(CSV.encode(), mtime=0)[:-12], "cut short"),
        (b"PAR1 and no more", "damaged"),
        (b"PK\x03\x04 and no more", "damaged"),
        (b"RDX3\nX\n", "saveRDS"),
    ],
    ids=lambda value: repr(value[:20]),
)
def test_a_file_that_cannot_be_read(saved, content, cause):
    with pytest.raises(RecurrentError, match=rf"a\.csv.*{cause}"):
        read(saved(content))


@pytest.mark.parametrize("option", [{"sep": ";;"}, {"decimal": ";"}, {"skip": -1}, {"encoding": "x"}, {"text": "x"}])
def test_a_bad_option_is_named(saved, option):
    with pytest.raises(RecurrentError, match=next(iter(option))):
        read(saved(CSV), **option)


def test_a_missing_extra_is_named_and_csv_needs_none(saved, monkeypatch):
    for module in ("pyreadstat", "python_calamine", "rdata"):
        monkeypatch.setitem(sys.modules, module, None)
    assert cells(read(saved(CSV))) == TABLE
    with pytest.raises(ImportError, match=r"recurrent-events\[files\]"):
        read(saved("$FL2"))


@pytest.mark.parametrize(
    ("encoding", "sites"),
    [
        ("cp1252", ["Zürich", "Besançon"]),
        ("cp1251", ["Москва больница", "Новосибирск"]),
        ("cp932", ["東京の病院", "大阪"]),
    ],
)
def test_a_code_page_is_named_in_a_warning(saved, encoding, sites):
    path = saved(f"n,site\n1,{sites[0]}\n2,{sites[1]}\n".encode(encoding))
    with pytest.warns(RecurrentWarning, match=f'encoding="{encoding}"'):
        assert list(read(path).site) == sites
    assert list(read(path, encoding=encoding).site) == sites


def test_files_of_two_encodings_joined(saved):
    with pytest.warns(RecurrentWarning, match="cp1252"):
        assert list(read(saved("n,s\n1,Köln\n".encode() + "2,Köln\n".encode("cp1252"))).s) == ["Köln", "Köln"]


@pytest.mark.parametrize("lead", [0, 400])
@pytest.mark.parametrize(
    "ids", [["007", "7"], ["9007199254740993", "9007199254740992"], ["1.1", "1.10"], ["1E2", "100"]]
)
def test_ids_stay_apart(saved, ids, lead):
    table = read(saved("id,x\n" + "5,1\n" * lead + "".join(f"{each},1\n" for each in ids) + ",1\n"))
    assert cells(table)["id"][lead:] == [*ids, None]


@pytest.mark.parametrize(
    ("content", "values"),
    [
        ("x,y\n1.234,1\n2.500,1\n", [1.234, 2.5]),
        ("x;y\n1.234;1,5\n850;2\n", [1234, 850]),
        ("x;y\n1,234;1,5\n850;2\n", [1.234, 850]),
        ('x,y\n"1,234",1.5\n850,2\n', [1234, 850]),
        ("x;y\n1.234,5;1\n\u22122;2\n", [1234.5, -2]),
        ("x;y\n1 234;1\n2'000;2\n", [1234, 2000]),
        ("x,y\nTRUE,1\nfalse,2\n", [True, False]),
        ("x,y\nTRUE,1\n,2\n", [True, False]),
    ],
)
def test_numbers(saved, content, values):
    assert list(read(saved(content)).x) == values


@pytest.mark.parametrize(("cell", "point", "comma"), [("1.234", 1.234, 1234), ("1,234", 1234, 1.234)])
def test_a_mark_that_could_be_either(saved, cell, point, comma):
    path = saved(f"x\ty\n{cell}\t1\n850\t2\n")
    with pytest.warns(RecurrentWarning, match="`x`.*decimal="):
        assert read(path).x[0] == cell
    assert [read(path, decimal=mark).x[0] for mark in ".,"] == [point, comma]


def test_a_word_among_numbers(saved):
    path = saved("x\n1\n2\n3\n4\nunknown\n")
    with pytest.warns(RecurrentWarning, match="'unknown' among numbers"):
        read(path)
    assert cells(read(path, missing=["unknown"]))["x"] == [1, 2, 3, 4, None]
    assert read(path, text=["x"]).x[0] == "1"


def test_na_as_a_label_or_as_missing(saved):
    assert cells(read(saved("x\nNone\nNA\nMild\n")))["x"] == ["None", None, "Mild"]
    path = saved("region\nEU\nNA\nAPAC\n")
    with pytest.warns(RecurrentWarning, match="kept as a label"):
        assert read(path).region[1] == "NA"
    assert read(path, missing=[]).region[1] == "NA"
    assert pd.isna(read(path, missing=["NA"]).region[1])


def test_a_blank_flag_is_no_and_a_blank_label_is_missing(saved):
    table = read(saved("n,FL,arm\n1,Y,a\n2,,b\n3, ,\n"))
    assert cells(table) == {"n": [1, 2, 3], "FL": ["Y", "", ""], "arm": ["a", "b", None]}
    assert list(table.query('FL == "Y"').n) == [1]


@pytest.mark.parametrize("footer", ["Source: the registry", "Total,12.75,", "(3 rows)"])
def test_a_footer(saved, footer):
    with pytest.warns(RecurrentWarning, match="footer"):
        assert cells(read(saved(f"{CSV}\n{footer}\n"))) == TABLE


@pytest.mark.parametrize("units", ["number,mg,", ",mg,", ",-,"])
def test_a_row_of_units(saved, units):
    with pytest.warns(RecurrentWarning, match="row under the header"):
        assert cells(read(saved(CSV.replace("\n", f"\n{units}\n", 1)))) == TABLE


def test_a_last_subject_without_values_is_no_footer(saved):
    assert list(read(saved("id,x,y\nA 1,1,2\nA 2,,\n")).id) == ["A 1", "A 2"]


def test_odd_rows_and_headers(saved):
    with pytest.warns(RecurrentWarning, match="more than one column is called `x`"):
        assert cells(read(saved("x,x,x.1\n1,2,3\n"))) == {"x": [1], "x.2": [2], "x.1": [3]}
    with pytest.warns(RecurrentWarning, match=r"fewer cells.*first: 2"):
        assert cells(read(saved("x,y,z\n1,2\n4,5,6\n")))["z"] == [None, 6]
    with pytest.warns(RecurrentWarning, match="one row of lines 2 to 3"):
        read(saved('x,y\n1,"a\n2,b"\n3,c\n'))
    assert cells(read(saved('"x" "y"\n"1" 5 "a"\n"2" 6 "b"\n'))) == {"Unnamed: 0": [1, 2], "x": [5, 6], "y": ["a", "b"]}
    assert cells(read(saved("1,2\n3,4\n"), skip=0)) == {"1": [3], "2": [4]}
    assert cells(read(saved("a;b,c\n1;2,3\n"), sep=",")) == {"a;b": ["1;2"], "c": [3]}


@pytest.mark.parametrize(
    "spelling",
    [
        *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%Y年%m月%d日", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%m/%d/%y", "%d%b%Y"),
        *("%d-%b-%y", "%B %d, %Y", "%A, %d %B %Y", "%d%b%Y:00:00:00", "%m/%d/%Y 12:00 AM", "%Y-%m-%dT00:00:00"),
    ],
)
def test_dates(saved, spelling):
    texts = [day.strftime(spelling) for day in DAYS]
    assert cells(read(saved("n,day\n" + "".join(f'1,"{text}"\n' for text in [*texts, "."]))))["day"] == [*DAYS, None]
    column = as_dates(pd.Series([*texts, None, ""], index=list("abcd")), "day")
    assert list(column[["a", "b"]]) == DAYS and column[["c", "d"]].isna().all()


def test_clocks_and_zones():
    column = as_dates(pd.Series(["2021-03-20T23:30:00+09:00", "2021-03-20 2:30 pm UTC"]), "at")
    assert list(column) == [pd.Timestamp("2021-03-20 14:30", tz="UTC")] * 2


@pytest.mark.parametrize("values", [["a", "2021-01-04"], ["01-701-1015"], ["2021-03"], ["12"], [1, 2], [None]])
def test_what_is_not_dates(values):
    assert as_dates(pd.Series(values), "x") is None


def test_day_and_month_are_never_guessed(saved):
    path = saved("n,entry\n1,04/01/2021\n")
    with pytest.warns(RecurrentWarning, match="`entry`.*day and month.*day_first=True"):
        column = read(path).entry
    with pytest.raises(RecurrentError, match=r"`entry`.*day and month"):
        as_dates(column, "entry")
    assert read(path, day_first=True).entry[0] == pd.to_datetime(column, dayfirst=True)[0] == DAYS[0]
    assert read(path, day_first=False).entry[0] == pd.Timestamp(2021, 4, 1)
    assert read(saved("entry,end\n04/01/2021,20/03/2021\n")).entry[0] == DAYS[0]
    with pytest.warns(RecurrentWarning, match="`entry`"):
        read(saved("entry,end\n04/01/2021,20.03.2021\n"))


@pytest.mark.parametrize(
    ("texts", "cause"),
    [
        (["2021-02-30", "2021-01-04"], "'2021-02-30', which is no date"),
        (["13/01/2021", "01/13/2021"], "in one way"),
        (["21-01-04", "21-03-20"], "year comes first"),
    ],
)
def test_dates_at_odds(texts, cause):
    with pytest.raises(RecurrentError, match=cause):
        as_dates(pd.Series(texts), "x")


def test_a_workbook(workbook):
    rows = [["Title"], [], [None, "id", "day", "x", "FL"], [None, "007", DAYS[0], 1.234, "Y"], []]
    rows += [[None, "008", "20MAR2021", ".", None]]
    expected = {"id": ["007", "008"], "day": DAYS, "x": [1.234, None], "FL": ["Y", ""]}
    assert cells(read(workbook(notes=[["Read me"]], data=rows))) == expected
    path = workbook(a=[["x", "day"], [1, DAYS[0]], [2, None]], b=rows)
    with pytest.raises(RecurrentError, match=r"several sheets.*sheet='a'"):
        read(path)
    assert cells(read(path, sheet="a")) == {"x": [1, 2], "day": [DAYS[0], None]}
    assert cells(read(path, sheet=2)) == expected
    with pytest.raises(RecurrentError, match="no sheet 'c'"):
        read(path, sheet="c")


def test_numbers_typed_in_a_sheet_are_not_read_again(workbook):
    path = workbook(a=[["x", "y"], [1.234, "1,5"], [850, "2,5"], ["NA", 0.125]])
    assert cells(read(path)) == {"x": [1.234, 850, None], "y": [1.5, 2.5, 0.125]}


def test_a_sas_transport_file(tmp_path):
    path = tmp_path / "a.xpt"
    table = pd.DataFrame({"D": [22284.0, np.nan], "T": [22284 * 86400.0 + 60, 0], "N": [0.0, 22284], "S": ["a", ""]})
    table = pd.concat([table, table.assign(S="b")] * 20)
    pyreadstat.write_xport(table, str(path), variable_format={"D": "DATE9.", "T": "DATETIME20."}, file_format_version=5)
    data = path.read_bytes()
    path.write_bytes(data.replace(b"." + bytes(7), b"A" + bytes(7), 1))  # the special missing value .A
    moments = [pd.Timestamp("2021-01-04 00:01"), pd.Timestamp("1960-01-01")]
    assert cells(read(path).head(2)) == {"D": [DAYS[0], None], "T": moments, "N": [0, 22284], "S": ["a", ""]}
    for cut in (7, 80):
        path.write_bytes(data[:-cut])
        with pytest.raises(RecurrentError, match="cut short"):
            read(path)


@pytest.mark.parametrize("kind", ["dta", "sav"])
def test_value_labels_and_dates(tmp_path, kind):
    path = tmp_path / f"a.{kind}"
    table = pd.DataFrame({"arm": [2, 1], "age": [50, 99], "day": [day.date() for day in DAYS]})
    names = {"arm": {1: "placebo", 2: "active", 3: "unused"}, "age": {99: "unknown"}}
    getattr(pyreadstat, f"write_{kind}")(table, str(path), variable_value_labels=names)
    with pytest.warns(RecurrentWarning, match="`age` keeps its codes"):
        found = read(path)
    assert cells(found) == {"arm": ["active", "placebo"], "age": [50, 99], "day": DAYS}
    assert list(found.arm.cat.categories) == ["placebo", "active"]
    assert list(read(path, labels=False).arm) == [2, 1]


def test_statas_single_precision_is_kept(tmp_path):
    table = pd.DataFrame({"t": np.float32([0.1, 5.1])})
    table.to_stata(tmp_path / "a.dta", write_index=False)
    pd.testing.assert_frame_equal(read(tmp_path / "a.dta"), table)


def test_parquet(tmp_path):
    columns = {
        "id": pa.array([2**63 + 1, None], pa.uint64()),
        "day": [date(2021, 1, 4), None],
        "x": [Decimal("1.5")] * 2,
    }
    pq.write_table(pa.table(columns), tmp_path / "a.parquet")
    table = read(tmp_path / "a.parquet")
    assert cells(table) == {"id": [str(2**63 + 1), None], "day": [DAYS[0], None], "x": [1.5, 1.5]}
    assert table.x.dtype == float
    pd.DataFrame({"id": [7, 9], "x": [1, 2]}).set_index("id").to_parquet(tmp_path / "a.parquet")
    assert cells(read(tmp_path / "a.parquet")) == {"id": [7, 9], "x": [1, 2]}


# R 4's saveRDS of a data frame of class tbl_df, with the columns that the test expects.
RDS = """
H4sIAAAAAAAAA4VQwUrDQBDdbJLGFJSC32HFmzdTKAVBULBCPck02Uhoki3JWqkX/QrP4pf4Db30Nzx6UOtsNlNqiriQ7NvhvZk3b9RmjNnM4ZzZLkLm
Xg0HB8dY28eHh/duRWCM42c9aQqyNWYO8/FupWIm0hJRp2KZqjdNIRRjSSQIVTITDakbplCSct0vRq4sEH3j4D09PVgcvem5waJfGXh813/v1bTjq0YH
pw9KbOp7y8/nlw3dH/q194vzy9NRqMhQ9VRN7+pB5qIxud0rEzgcyslcmvmM0quTq3DHRF4prOsa6OOv8Og2JNJFIzSLnHwYYlAL/gliJ0riWCXZVu53
eaKauTsRzEvj+jc5h0wQ2auLNhQZQdTVkANlZuVUGpwRkhNS3MK04ZjiaKlxehPFRMQXJRuBgm5cwNYyfiHvu+RRx811Yhjkl17mB65bmC7gAgAA
"""


def test_an_r_data_frame(saved):
    table = read(saved(base64.b64decode(RDS), "a.rds"))
    assert cells(table) == {
        "arm": ["active", "placebo", None],
        "day": [*DAYS, None],
        "at": [pd.Timestamp("2021-01-04 09:00", tz="Asia/Tokyo"), None, None],
        "n": [1, None, 3],
        "FL": ["Y", "", None],
        "ok": [True, False, None],
        "gap": [1.5, 2, None],
    }
    assert list(table.arm.cat.categories) == ["placebo", "active"]
