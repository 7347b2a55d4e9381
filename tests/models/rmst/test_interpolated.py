"""Large samples' interpolated sums, against those taken one subject at a time."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import recurrent as rc
from recurrent._models.rmst.estimators import imputation

pytestmark = pytest.mark.filterwarnings("ignore::recurrent.RecurrentWarning")
ROBUST, WEIBULL = {"method": "aiptw_aipcw"}, {"outcome_model": "weibull"}
VARIANTS = {
    "doubly robust": ROBUST,
    "truncated, stratified": ROBUST | {"truncate": 0.4, "adjust": "~ x + z + strata(s)"},
    "folded": ROBUST | {"folds": 2, "seed": 1, "by_arm": False, "tau": [5, 20]},
    "weibull": ROBUST | WEIBULL | {"censoring_model": "weibull"},
    "bj": {"method": "bj"},
    "iptw_bj": {"method": "iptw_bj"} | WEIBULL,
    "g_formula": {"method": "g_formula"},
}


@pytest.mark.parametrize("effect", [0.5, 6], ids=["mild", "curves reach 0"])
@pytest.mark.parametrize("options", VARIANTS.values(), ids=VARIANTS)
def test_interpolation_changes_no_result(options, effect, monkeypatch):
    rng = np.random.default_rng(2)
    (x, z), (trt, s) = rng.normal(size=(2, 500)), rng.integers(0, 2, (2, 500))
    death, loss = rng.exponential(20 * np.exp(effect * x)), rng.exponential(40 * np.exp(0.5 * x + z))
    data = pd.DataFrame({"time": np.minimum(death, loss), "status": death < loss, "x": x, "z": z, "trt": trt, "s": s})

    def results(fewest):
        monkeypatch.setattr(imputation, "_FEWEST_INTERPOLATED", fewest)
        fit = rc.rmst("Surv(time, status) ~ trt", data, **{"tau": 20, "adjust": "~ x + z"} | options)
        return fit.tidy()[["estimate", "std_error"]], fit.influence, fit.at([3, 12])[["estimate", "std_error"]]

    for found, expected in zip(results(1), results(np.inf), strict=True):
        assert_allclose(found, expected, rtol=1e-9, atol=1e-11)
