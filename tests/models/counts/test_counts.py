import direct
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import EVENT, from_r, untied, weekly_trial

import recurrent as rc

R = from_r("models")
ROWS = "Surv(tstart, tstop, status) ~ "
CGD = rc.datasets.load("cgd").assign(k=lambda d: 1 + d["id"] % 3)
DATA = weekly_trial(weeks=20)


@pytest.mark.parametrize(
    ("case", "estimator", "terms", "options"),
    [
        ("poisson", rc.poisson, "treat + age", {}),
        ("poisson_no_intercept", rc.poisson, "0 + treat + offset(age / 50)", {}),
        ("glm_nb", rc.negbin, "treat + age", {"baseline": "constant"}),
        ("glm_nb_strata", rc.negbin, "treat + strata(sex)", {"baseline": "constant", "weights": "k"}),
    ],
)
def test_constant_rates_agree_with_r(case, estimator, terms, options):
    fit = estimator(f"{ROWS}{terms} | cluster(id)", CGD, **options)
    for name, expected in R[case].items():
        assert_allclose(getattr(fit, name), expected, rtol=1e-6, err_msg=name)


def test_the_full_likelihood_agrees_with_rs_gamma_frailty():
    fit = rc.negbin(ROWS + "treat + age + strata(sex) | cluster(id)", CGD, method="ml")
    assert_allclose([*fit.params, fit.dispersion], [*R["frailty"]["params"], R["frailty"]["dispersion"]], rtol=1e-4)


@pytest.mark.parametrize("data", [DATA, untied(DATA).query("index % 9 != 4")], ids=["tied", "gaps"])
def test_the_pseudo_likelihood_agrees_with_its_definition(data):
    w = (data["w"] + np.sin(data["stop"]) / 3).to_numpy()
    fit = rc.negbin(EVENT + "trt + marker + strata(z) | cluster(id)", data, weights=w)
    beta, phi, loglik = direct.negbin_pseudo(data, data[["trt", "marker"]].to_numpy(), w, data["z"].to_numpy())
    assert_allclose([*fit.params, fit.dispersion, fit.llf], [*beta, phi, loglik], rtol=1e-5)


@pytest.mark.parametrize("options", [{}, {"method": "ml"}, {"baseline": "constant"}])
def test_data_that_are_not_overdispersed(options):
    data = DATA.assign(event=((DATA["stop"] + DATA["id"]) % (4 + DATA["trt"]) == 0).astype(int))
    formula = EVENT + "trt + x | cluster(id)"
    fit = rc.negbin(formula, data, **options)
    plain = rc.poisson(formula, data) if "baseline" in options else rc.lwyy(formula, data, ties="breslow")
    assert fit.dispersion == fit.dispersion_conf_int()[0] == 0
    assert_allclose([fit.params, fit.bse], [plain.params, plain.bse], rtol=1e-7)
    assert "not overdispersed" in " ".join(str(fit.summary()).split())


@pytest.mark.parametrize("options", [{}, {"method": "ml"}, {"baseline": "constant"}])
@pytest.mark.parametrize("phi", [0.03, 6.0])
def test_a_known_dispersion_is_recovered(options, phi):
    rng, n = np.random.default_rng(5), 3000
    subjects = pd.DataFrame({"id": np.arange(n), "trt": np.arange(n) % 2, "end": rng.uniform(1, 3, n)})
    counts = rng.poisson(rng.gamma(1 / phi, phi, n) * 3 * subjects["end"] * np.exp(-0.3 * subjects["trt"]))
    events = subjects.loc[subjects.index.repeat(counts)]
    events = events.assign(time=events["end"] * rng.uniform(0.001, 0.999, len(events)))[["id", "time"]]
    data = rc.counting_process(events, id="id", time="time", subjects=subjects, end="end")
    fit = rc.negbin("Surv(start, stop, status) ~ trt | cluster(id)", data, **options)
    low, high = fit.dispersion_conf_int(0.002)
    assert low < phi < high < 2 * phi
    assert abs(fit.params["trt"] + 0.3) < 3 * fit.bse["trt"]
    mean = fit.predict_mean({"trt": [0]}, times=2).iloc[0]
    assert abs(mean["estimate"] - 6) < 3 * mean["std_error"]


def test_the_summary_states_the_dispersions_scale():
    text = " ".join(str(rc.negbin(ROWS + "treat + age | cluster(id)", CGD, baseline="constant").summary()).split())
    assert "SAS" in text
    assert f"1/phi = {1 / R['glm_nb']['dispersion']:.4g}" in text


@pytest.mark.parametrize("options", [{"method": "ml"}, {"baseline": "constant"}])
def test_weights_that_change_are_refused_where_undefined(options):
    with pytest.raises(rc.RecurrentError, match="weight changes"):
        rc.negbin(EVENT + "trt | cluster(id)", DATA, weights="stop", **options)


@pytest.mark.parametrize("estimator", [rc.poisson, rc.negbin])
@pytest.mark.parametrize("exposure", ["years", "tstop - tstart"])
def test_an_offset_that_repeats_the_time_at_risk_draws_a_warning(estimator, exposure):
    data = CGD.assign(years=(CGD.groupby("id")["tstop"].transform("max") / 365.25).round(2))
    with pytest.warns(rc.RecurrentWarning, match="counts twice"):
        estimator(ROWS + f"treat + offset(log({exposure})) | cluster(id)", data)
