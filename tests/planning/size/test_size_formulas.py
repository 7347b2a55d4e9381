"""`sample_size` and `power` against closed forms and independent integrals."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad, solve_ivp
from scipy.stats import norm

import recurrent as rc

MODELS = pytest.mark.parametrize("model", ["negbin", "lwyy"])
FIXED = {"rate": 1.4, "rate_ratio": 0.75, "dispersion": 0.5, "follow_up": 2}
DESIGNS = [
    FIXED | {"dropout": 0.3},
    FIXED | {"accrual": 2, "dropout": (0.1, 0.6), "allocation": (1, 3)},
    FIXED | {"accrual": 1.5, "max_follow_up": 1.2, "dispersion": (0.2, 1.5), "shape": 0.6},
    FIXED | {"accrual": 0.5, "max_follow_up": 1, "dropout": (1.5, 0.02), "shape": 2.5, "margin": 0.9},
    FIXED | {"rate": 80, "rate_ratio": 1.05, "margin": 1.3, "dispersion": 3, "accrual": 1, "alpha": 0.1},
]


def by_integration(model, *, rate, rate_ratio, dispersion, follow_up, accrual=0, max_follow_up=np.inf, **more):
    """V, by adaptive quadrature. For negbin it is from E[m / (1 + phi m)] over the distribution of follow-up."""
    shape, end = more.get("shape", 1), min(follow_up, max_follow_up)
    p = np.array(more.get("allocation", (1, 1))) / sum(more.get("allocation", (1, 1)))
    phi, lost, c = np.resize(dispersion, 2), np.resize(more.get("dropout", 0), 2), rate * np.array([1, rate_ratio])
    if model == "negbin":

        def given_entry(entry, g):
            def weight(t):
                return c[g] * t**shape / (1 + phi[g] * c[g] * t**shape)

            last = min(end, follow_up - entry)
            early = quad(lambda t: weight(t) * lost[g] * np.exp(-lost[g] * t), 0, last)[0]
            return early + weight(last) * np.exp(-lost[g] * last)

        kink = [min(follow_up - end, accrual)]
        d = [
            quad(given_entry, 0, accrual, (g,), points=kink)[0] / accrual if accrual else given_entry(0, g)
            for g in (0, 1)
        ]
        return (1 / (p * d)).sum()

    def slopes(u, state):  # of H_0, H_1, A and the frailty's part, in u = t ** shape
        t = u ** (1 / shape)
        stays = np.exp(-lost * t)
        followed = stays * (min(1, (follow_up - t) / accrual) if accrual else 1)
        s = (p * stays * c)[1] / (p * stays * c).sum()
        h = (np.arange(2) - s) * c
        return [*h, (p * followed * c)[0] * s, (2 * p * phi * followed * h * state[:2]).sum()]

    *_, a, extra = solve_ivp(slopes, (0, end**shape), np.zeros(4), "DOP853", rtol=1e-11, atol=1e-12).y[:, -1]
    return (a + extra) / a**2


@MODELS
@pytest.mark.parametrize(("k", "ratio", "margin", "phi"), [(1, 0.75, 1, 0.5), (2, 1.4, 1, 0), (0.5, 1, 1.2, 2)])
def test_one_follow_up_time_is_the_second_method_of_zhu_and_lakkis(model, k, ratio, margin, phi):
    v = (1 / 1.4 + 1 / (k * 1.4 * ratio)) / 2 + (1 + k) * phi / k
    controls = (norm.ppf(0.975) + norm.ppf(0.9)) ** 2 * v / np.log(ratio / margin) ** 2
    changes = {"rate_ratio": ratio, "dispersion": phi, "allocation": (1, k), "margin": margin, "model": model}
    size = rc.sample_size(power=0.9, **FIXED | changes)
    assert_allclose(size.unrounded, (1 + k) * controls, rtol=1e-10)
    assert (size.n_control, size.n_treated) == (np.ceil(controls), np.ceil(k * controls))
    assert_allclose(size.events, 2 * 1.4 * (size.n_control + ratio * size.n_treated))


@MODELS
@pytest.mark.parametrize("design", DESIGNS)
def test_against_independent_integrals(model, design):
    effect, z = abs(np.log(design["rate_ratio"] / design.get("margin", 1))), norm.isf(design.get("alpha", 0.05) / 2)
    v = by_integration(model, **design)
    size = rc.sample_size(power=0.85, model=model, **design)
    assert_allclose(size.unrounded, (z + norm.ppf(0.85)) ** 2 * v / effect**2, rtol=1e-7)
    assert_allclose(rc.power(300, model=model, **design), norm.cdf(effect * np.sqrt(300 / v) - z), rtol=1e-7)


@MODELS
@pytest.mark.parametrize("design", DESIGNS)
def test_the_power_of_a_size_is_the_power_asked_for(model, design):
    size = rc.sample_size(power=0.9, model=model, **design)
    found = rc.power(size.unrounded, model=model, **design)
    assert type(found) is float
    assert_allclose(found, 0.9, rtol=1e-12)
    assert_allclose(rc.power((size.n_control, size.n_treated), model=model, **design), size.power, rtol=1e-12)
    assert rc.power(size.n - 2, model=model, **design) < 0.9 <= size.power


@MODELS
def test_neither_the_unit_of_time_nor_the_order_of_the_arms_matters(model):
    def n(rate, ratio, unit, order):
        pairs = {"dispersion": (0.3, 1), "dropout": (0.1 / unit, 0.5 / unit), "allocation": (2, 3)}
        times = {"follow_up": 3 * unit, "accrual": 2 * unit, "max_follow_up": 2 * unit, "rate": rate / unit**1.3}
        pairs = {name: pair[::order] for name, pair in pairs.items()}
        return rc.sample_size(rate_ratio=ratio, shape=1.3, model=model, **times, **pairs).unrounded

    assert_allclose([n(1, 0.8, 365.25, 1), n(0.8, 1.25, 1, -1)], n(1, 0.8, 1, 1), rtol=1e-10)


@MODELS
@pytest.mark.parametrize("shape", [0.05, 1, 20])
def test_extreme_shapes_keep_the_closed_form(model, shape):
    design = FIXED | {"follow_up": 1, "rate": 5000, "model": model}
    v = 2 * (1 / 5000 + 1 / 3750 + 1)
    assert_allclose(rc.power(100, shape=shape, **design), norm.cdf(-np.log(0.75) * 10 / v**0.5 - norm.ppf(0.975)))


def test_the_expected_follow_up_and_losses():
    arms = rc.sample_size(**FIXED, dropout=(0.3, 0), max_follow_up=1.5).tidy()
    assert_allclose(arms["share_lost"], [1 - np.exp(-0.45), 0])
    assert_allclose(arms["mean_follow_up"], [(1 - np.exp(-0.45)) / 0.3, 1.5])
    assert_allclose(rc.sample_size(**FIXED, accrual=1, max_follow_up=np.inf).tidy()["mean_follow_up"], 1.5)


def test_at_the_margin_the_power_is_the_one_sided_level():
    assert_allclose(rc.power(500, **FIXED | {"rate_ratio": 1}), 0.025)
    assert_allclose(rc.power(500, **FIXED | {"rate_ratio": 1.3}, margin=1.3, alpha=0.1), 0.05)
