import numpy as np
import pytest
from scipy import stats

import udpsa_pandapower as udpsa


def test_quantile_is_that_of_the_members_mixture():
    forecast = udpsa.Ensemble([0.3, 0.6], 0.05)
    for level in (0.01, 0.3, 0.99):
        assert stats.norm.cdf(forecast.quantile(level), [0.3, 0.6], 0.05).mean() == pytest.approx(level)


def test_power_is_clipped_to_zero_and_the_cap():
    forecast = udpsa.Ensemble([0.4], 0.5).capped(0.8)
    assert forecast.quantile([0.1, 0.9]).tolist() == [0, 0.8]
    assert forecast.germ_map([-3, 0, 3]).tolist() == [[0, 0.4, 0.8]]
    assert forecast.cdf([-0.1, 0, 0.8])[0] == pytest.approx([0, stats.norm.cdf(-0.8), 1])


def test_gaussian_draws_a_seeded_posterior():
    first, again, other = (udpsa.Gaussian(0.7, 0.07, 0.02, seed=seed) for seed in (0, 0, 1))
    assert stats.kstest(first.means, stats.norm(0.7, 0.02).cdf).pvalue > 0.001
    assert (first.means == again.means).all()
    assert (first.means != other.means).all()


@pytest.mark.parametrize("rho", [-0.6, 0.8, 1.0])
def test_germs_of_several_farms_get_the_correlation(rho):
    forecast = udpsa.Ensemble([[0.5, 0.4]], [0.05, 0.02], rho)
    powers = forecast.germ_map(np.random.default_rng(0).standard_normal((20_000, 2)))[0]
    assert np.corrcoef(powers.T)[0, 1] == pytest.approx(rho, abs=0.02)
    assert powers.std(axis=0) == pytest.approx([0.05, 0.02], rel=0.03)


def test_missing_correlation_is_named():
    assert "independent" in udpsa.Ensemble([[0.5, 0.4]], 0.05).assumptions[0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"means": [71.0], "sigma": 0.07}, "divide MW"),
        ({"means": [1.3], "sigma": 0.07}, "divide MW"),
        ({"means": [0.7], "sigma": 7.1}, "divide MW"),
        ({"means": [], "sigma": 0.07}, "empty"),
        ({"means": [np.nan], "sigma": 0.07}, "finite"),
        ({"means": [0.7], "sigma": -0.07}, "negative"),
        ({"means": [0.7]}, "either sigma or law"),
        ({"means": [0.7], "law": 0.07}, "a law needs"),
        ({"means": [0.7, 0.6], "sigma": [0.1, 0.1]}, "one number"),
        ({"means": [[0.7, 0.6]], "sigma": 0.1, "correlation": 1.2}, "semidefinite"),
        ({"means": [[0.7, 0.6]], "sigma": 0.1, "correlation": [[1, 0.2], [0.5, 1]]}, "symmetric"),
        ({"means": [[0.7, 0.6]], "sigma": 0.1, "correlation": np.eye(3)}, "shape"),
    ],
)
def test_bad_forecasts(arguments, message):
    with pytest.raises(udpsa.InputError, match=message):
        udpsa.Ensemble(**arguments)
