"""Word documents, read back."""

import io
import sys

import docx
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from support import EVENT, STATUS
from test_display import RESULTS, TRIAL

import recurrent as rc

NAME = "=<b>治療&"
KINDS = RESULTS | {
    "subgroups": lambda d, arm: rc.subgroups(rc.poisson, f"{EVENT}{arm} | cluster(id)", d, by="z"),
    "event_table": lambda d, arm: rc.event_table(f"{STATUS}{arm} | cluster(id)", d, terminal=2),
}


def written(items):
    file = io.BytesIO()
    rc.to_docx(file, items)
    return docx.Document(file)


def cells(table):
    return [[cell.text for cell in row.cells] for row in table.rows]


def fits_the_page(document):
    page = document.sections[0]
    room = 1.002 * (page.page_width - page.left_margin - page.right_margin)
    widths = [sum(column.width for column in table.columns) for table in document.tables]
    return max(widths + [picture.width for picture in document.inline_shapes], default=0) <= room


@pytest.mark.filterwarnings("ignore::recurrent.RecurrentWarning")
@pytest.mark.parametrize("kind", KINDS)
def test_every_result_has_the_words_and_digits_that_it_prints(kind, tmp_path):
    result = KINDS[kind](TRIAL.rename(columns={"trt": NAME}), f"`{NAME}`")
    result.to_docx(tmp_path / "report.docx")
    document = docx.Document(tmp_path / "report.docx")
    texts = [paragraph.text for paragraph in document.paragraphs]
    texts += [cell for table in document.tables for row in cells(table) for cell in row]
    assert set(" ".join(texts).split()) - {"(continued)"} == set(str(result.summary()).split())
    assert NAME in " ".join(texts) and fits_the_page(document)
    assert all(table.rows[0]._tr.xpath("w:trPr/w:tblHeader") for table in document.tables)


def test_a_frame_keeps_its_labels_and_blanks_what_is_missing():
    columns = {"n": pd.array([1200, None], "Int64"), "x": [0.5, np.nan], "text": ["a\x00\x1b", None]}
    document = written(["A\x07", pd.DataFrame(columns, pd.Index(["=1+1", "<i>"], name="arm")), pd.DataFrame()])
    assert document.paragraphs[0].text == r"A\x07" and document.paragraphs[0].style.name == "Heading 1"
    assert cells(document.tables[0]) == [
        ["arm", "n", "x", "text"],
        ["=1+1", "1,200", "0.5000", r"a\x00\x1b"],
        ["<i>", "", "", ""],
    ]


def test_a_wide_table_continues_with_its_first_column():
    frame = pd.DataFrame(np.arange(80).reshape(2, 40) + 100_000, ["a", "b"])
    document = written(frame)
    rows = [cells(table)[2] for table in document.tables]
    assert len(rows) > 1 and {row[0] for row in rows} == {"b"} and fits_the_page(document)
    assert [cell for row in rows for cell in row[1:]] == [f"{value:,}" for value in frame.loc["b"]]


def test_the_panels_of_a_figure_show_it_once():
    figure, panels = plt.subplots(1, 2, figsize=(9, 1))
    document = written({"Panels": panels, "Figure": figure})
    plt.close(figure)
    assert len(document.inline_shapes) == 2 and fits_the_page(document)


def test_bad_input_leaves_no_file(tmp_path, monkeypatch):
    for name, items, message in [("a.rtf", "A", "ends in .docx"), ("no/a.docx", "A", "folder"), ("a.docx", [3], "int")]:
        with pytest.raises(rc.RecurrentError, match=message):
            rc.to_docx(tmp_path / name, items)
    monkeypatch.setitem(sys.modules, "docx", None)
    with pytest.raises(ImportError, match=r"recurrent-events\[word\]"):
        rc.to_docx(tmp_path / "a.docx", "A")
    assert not list(tmp_path.iterdir())
