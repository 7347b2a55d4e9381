"""Forest plots carry their numbers as text, inside the figure."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import recurrent as rc
from recurrent._core.presentation.plots import ForestRow, forest_rows

ROWS = [
    ForestRow("All subjects", (0.7512, 0.5891, 0.9579), cells={"Events": "361"}, marker="D"),
    ForestRow(),
    ForestRow("Age at randomisation", cells={"p for interaction": "0.4100"}),
    ForestRow("under 18", (0.5, 0.1, 2.5), cells={"Events": "20"}, indent=True),
    ForestRow("18 to 64", (1e-9, 0, np.inf), indent=True),
    ForestRow("65 and over", reason="No events on placebo", cells={"Events": "2"}, indent=True),
    ForestRow("unknown", (np.nan, np.nan, np.nan), indent=True),
]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def draw(ax=None, **options):
    options |= {"left": ["Events"], "right": ["p for interaction"], "titles": ("Subgroup", "Ratio (95% interval)")}
    return forest_rows(ax, ROWS, "Rate ratio", log=True, null=1, **options)


def line(ax, y):
    return [text.get_text() for text in ax.texts if text.xy[1] == y]


def test_a_fit_writes_each_ratio_on_its_line():
    fit = rc.lwyy("Surv(start, stop, event) ~ trt + fev | cluster(id)", rc.datasets.load("rhdnase"))
    ax, ratios = fit.plot(), np.exp(np.column_stack([fit.params, fit.conf_int()]))
    assert [text.get_text() for text in ax.get_yticklabels()] == ["trt", "fev"]
    assert line(ax, 0) == ["{:.2f} ({:.2f} to {:.2f})".format(*ratios[0])]
    assert line(ax, 1) == ["{:.3f} ({:.3f} to {:.3f})".format(*ratios[1])]


def test_headings_reasons_and_further_columns():
    ax = draw()
    assert line(ax, -1) == ["Subgroup", "Events", "Ratio (95% interval)", "p for interaction"]
    assert [line(ax, y) for y in (0, 1, 2)] == [["361", "0.75 (0.59 to 0.96)"], [], ["0.4100"]]
    assert line(ax, 5) == ["2", "No events on placebo"] and line(ax, 6) == ["Not estimable"]


def test_an_interval_that_leaves_the_axis_ends_in_an_arrow():
    marks = [(mark.get_marker(), *mark.get_xydata()[0]) for mark in draw(limits=(0.25, 4)).lines]
    assert [mark for mark in marks if mark[0] in "<>"] == [("<", 0.25, 3), ("<", 0.25, 4), (">", 4, 4)]


@pytest.mark.parametrize("own", [True, False], ids=["new axes", "given axes"])
def test_the_text_fits_and_does_not_overlap(own):
    ax = draw(None if own else plt.subplots(figsize=(11, 4))[1])
    ax.figure.canvas.draw()
    boxes = [text.get_window_extent() for text in (*ax.texts, *ax.get_yticklabels()) if text.get_text()]
    assert all(box.x0 >= 0 and box.x1 <= ax.figure.bbox.x1 for box in boxes)
    assert all(box.count_overlaps([*boxes, ax.bbox]) == 1 for box in boxes)
