"""Proposition 1 against closed forms, and against the empirical split."""

import numpy as np
import pytest
from scipy import stats

import udpsa_pandapower as udpsa
from tests.certificate.margins import CRITERIA, MarginModel, certify_margin

FORECAST = udpsa.Gaussian(0.5, 0.05, 0.02, members=40)


def split(g, forecast=FORECAST, **options):
    return udpsa.spectral_split(MarginModel(g), forecast, CRITERIA, **options)


def test_quadratic_margin_under_a_gaussian_posterior():
    mean, tau, sigma = 0.5, 0.02, 0.05
    found = split(lambda x: 1 - x**2, posterior=stats.norm(mean, tau))
    var_of_square = 4 * mean**2 * tau**2 + 2 * tau**4
    au = 4 * sigma**2 * (mean**2 + tau**2) + 2 * sigma**4
    expected = (au, var_of_square, au + var_of_square, 16 * sigma**4 * var_of_square)
    assert (found.au, found.eu, found.tu, found.var_v) == pytest.approx(expected, rel=1e-4)
    assert found.coefficients[1, 1] == pytest.approx(-2 * sigma * tau, rel=1e-3)
    assert found.truncation_loss < 1e-6


def test_uniform_posterior_from_chaospy():
    import chaospy

    found = split(lambda x: 2 * x, posterior=chaospy.Uniform(0.4, 0.6))
    assert (found.au, found.eu) == pytest.approx((4 * 0.05**2, 4 * 0.2**2 / 12), rel=1e-4)


@pytest.mark.parametrize("g", [lambda x: 1 - x**3, lambda x: np.cos(6 * x)])
def test_spectral_and_empirical_agree_but_for_bessels_correction(g):
    found, cert = split(g), certify_margin(g, FORECAST)
    assert (found.au, found.eu * 40 / 39, found.var_v * 40 / 39) == pytest.approx(
        (cert.au, cert.eu, cert.var_v), rel=1e-3
    )


def test_no_eu_and_yet_an_uncertain_spread():
    """E[g | φ] = d³ − 0.01·d is 0 at the three members d = φ − 0.5 = −0.1, 0, 0.1."""
    sigma, d = 0.05, np.array([-0.1, 0, 0.1])
    forecast = udpsa.Ensemble(0.5 + d, sigma)

    def g(x):
        return (x - 0.5) ** 3 - (0.01 + 3 * sigma**2) * (x - 0.5)

    v = sigma**2 * (3 * d**2 - 0.01) ** 2 + 18 * d**2 * sigma**4 + 6 * sigma**6
    found, cert = split(g, forecast), certify_margin(g, forecast)
    assert max(found.eu, cert.eu) < 1e-6 * v.mean()
    assert (found.au, found.var_v) == pytest.approx((v.mean(), v.var()), rel=1e-3, abs=0)
    assert (cert.au, cert.var_v) == pytest.approx((v.mean(), v.var(ddof=1)), rel=1e-3, abs=0)


def test_truncation_loss_is_the_missing_variance():
    forecast = udpsa.Ensemble([0.5], 0.05)
    found = split(lambda x: 1.0 * (x > 0.5), forecast, germ_order=1)
    assert found.truncation_loss == pytest.approx(1 - 2 / np.pi, abs=0.01)


def test_chaospy_polynomial_is_the_margin():
    found = split(lambda x: 1 - x**3, germ_order=3, posterior_order=3)
    xi = found.posterior_mean + 0.5 * found.posterior_sigma + 1.5 * 0.05
    assert found.to_chaospy()(1.5, 0.5) == pytest.approx(1 - xi**3, abs=1e-6)


@pytest.mark.parametrize("options", [{"germ_order": 0}, {"posterior_order": 99}, {"posterior": 0.5}])
def test_bad_arguments(options):
    with pytest.raises(udpsa.InputError, match=next(iter(options))):
        split(np.cos, **options)
