"""The data and fits of tests/r/workflow.R."""

import warnings
from functools import cache

import numpy as np
from support import from_r

import recurrent as rc

R = from_r("workflow")
MODELS = list(R["models"])
WITH_TERMS = [name for name in MODELS if name != "null"]


def table(name):
    data = rc.datasets.load(name)
    i = np.arange(1, len(data) + 1)
    data = data.assign(w=0.5 + i % 7 / 4, k=1 + i % 3, o=i % 5 / 10)
    if name == "cgd":
        return data.assign(third=np.minimum(data["enum"], 3))
    return data.assign(
        month=np.ceil(data["time"] / 30), entry=np.floor(data["time"] * data["o"]), twice=2 * data["age"]
    )


@cache
def model(name):
    """The fit, R's values, and the table."""
    case = R["models"][name]
    data = table(case["data"])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "No coefficient")
        return rc.coxph(case["formula"], data, **case["options"]), case, data


def agree(found, expected):
    expected = np.array(expected, dtype=float)
    np.testing.assert_allclose(np.asarray(found, dtype=float), expected, rtol=2e-6, atol=1e-8)


def thin(values):
    return np.asarray(values)[::9]
