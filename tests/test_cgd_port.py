"""examples/cgd.py gives the numbers of examples/cgd.R."""

import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import pytest
from support import from_r
from workflow import agree

R = from_r("cgd_port")
CURVE = ["estimate", "std_error", "conf_low", "conf_high"]
COLUMNS = {"rows": ["id", "tstart", "tstop", "infect", "enum"], "at": CURVE, "free": CURVE, "baseline": "estimate"}
ATTRIBUTES = {"check": "transitions", "logrank": "statistic", "sequential": "table", "nested": "table", "zph": "table"}


@pytest.fixture(scope="module")
def port():
    yield runpy.run_path(str(Path(__file__).parent.parent / "examples" / "cgd.py"))
    plt.close("all")


@pytest.mark.parametrize("name", R)
def test_the_port_gives_rs_numbers(port, name):
    value = port[name]
    if name in COLUMNS:
        value = value[COLUMNS[name]]
    elif name in ATTRIBUTES:
        value = getattr(value, ATTRIBUTES[name])
    elif hasattr(value, "params"):
        value = pd.concat([value.params, value.bse], axis=1)
    agree(value, R[name])
