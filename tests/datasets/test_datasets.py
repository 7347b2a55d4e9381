"""The bundled data sets, against counts taken from R's survival package."""

import re

import pandas as pd
import pytest

from recurrent import RecurrentError, datasets

SHAPES = {
    "bladder": (208, 7),
    "cgd": (203, 14),
    "lung": (228, 10),
    "rhdnase": (1003, 7),
    "rhdnase_episodes": (765, 8),
    "rotterdam": (2982, 7),
    "valve_seat": (89, 3),
}


def test_names():
    assert datasets.names() == list(SHAPES)


@pytest.mark.parametrize("name", SHAPES)
def test_every_column_is_described_in_order(name):
    data, text = datasets.load(name), datasets.describe(name)
    assert data.shape == SHAPES[name]
    assert re.findall(r"^  (\S+)", text, flags=re.MULTILINE) == list(data.columns)
    assert "LGPL" in text


@pytest.mark.parametrize(
    ("name", "status", "counts", "subjects"),
    [
        ("bladder", "status", {0: 55, 1: 132, 2: 21}, 85),
        ("cgd", "status", {0: 127, 1: 76}, 128),
        ("rhdnase", "event", {0: 642, 1: 361}, 645),
        ("valve_seat", "status", {0: 41, 1: 48}, 41),
    ],
)
def test_counts(name, status, counts, subjects):
    data = datasets.load(name)
    assert data[status].value_counts().to_dict() == counts
    assert data["id"].nunique() == subjects


def test_dates_are_dates():
    episodes = datasets.load("rhdnase_episodes")
    assert episodes["end.dt"][0] - episodes["entry.dt"][0] == pd.Timedelta(days=168)


def test_each_load_is_a_fresh_copy():
    first = datasets.load("lung")
    first.loc[0, "time"] = -1
    assert datasets.load("lung").loc[0, "time"] == 306


@pytest.mark.parametrize("name", ["valve_seats", "valveSeat"])
def test_other_spellings(name):
    pd.testing.assert_frame_equal(datasets.load(name), datasets.load("valve_seat"))


@pytest.mark.parametrize("call", [datasets.load, datasets.describe])
def test_unknown_name_suggests_the_nearest(call):
    with pytest.raises(RecurrentError, match="Did you mean 'bladder'"):
        call("blader")
