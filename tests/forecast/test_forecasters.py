import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import Ridge

import udpsa_pandapower as udpsa
from tests.forecast.synthetic import PROBES, SIGMA, ar1, covered, synthetic, true_mean
from udpsa_pandapower import BayesianRegression, BootstrapEnsemble, DeepEnsemble, History, InputError
from udpsa_pandapower.forecast.learning.aleatoric import law_of_residuals
from udpsa_pandapower.forecast.learning.blocks import correlation_time
from udpsa_pandapower.forecast.learning.posterior import posterior


@pytest.mark.parametrize("rho", [0, 0.5, 0.8])
def test_correlation_time_of_an_ar1_process(rho):
    found = correlation_time(ar1(np.random.default_rng(0), 50_000, rho))
    assert found == pytest.approx((1 + rho) / (1 - rho), rel=0.1)


@pytest.mark.parametrize("rho", [0, 0.8])
def test_the_bootstrap_spreads_like_the_mean_of_correlated_rows(rho):
    history = History(0.5 + SIGMA * ar1(np.random.default_rng(0), 4000, rho))
    forecaster = BootstrapEnsemble(DummyRegressor(), 400, n_jobs=1).fit(history)
    exact = SIGMA * np.sqrt((1 + rho) / (1 - rho) / 4000)
    assert forecaster.forecast().means.std() == pytest.approx(exact, rel=0.2)
    assert (forecaster.block_length > 20) == (rho > 0)


@pytest.mark.parametrize("rho", [0, 0.8])
@pytest.mark.parametrize("rows", [200, 800])
def test_the_regression_covers_the_true_mean(rows, rho):
    assert (
        np.mean([covered(BayesianRegression(seed=k).fit(synthetic(rows, k, rho))) for k in range(25)]) >= 0.8
    )


def test_the_networks_cover_the_true_mean_under_correlated_noise():
    fits = [DeepEnsemble(seed=k).fit(synthetic(200, k, rho=0.8)) for k in range(6)]
    assert np.mean([covered(each) for each in fits]) >= 0.8


def test_with_a_vague_prior_the_posterior_is_that_of_least_squares():
    random = np.random.default_rng(0)
    x = random.standard_normal(2000)
    y = 0.4 + 0.1 * x + 0.05 * random.standard_normal(2000)
    mean, root = posterior(np.column_stack([np.ones(2000), x]), y, np.zeros(2, int), memory=4)
    line = stats.linregress(x, y)
    np.testing.assert_allclose(mean, [line.intercept, line.slope], rtol=1e-4)
    np.testing.assert_allclose(
        np.linalg.norm(root, axis=1), [2 * line.intercept_stderr, 2 * line.stderr], 0.01
    )


def test_more_rows_narrow_the_members_and_leave_the_weather():
    record = synthetic(6400, 0)
    small, large = (BayesianRegression(law="gaussian").fit(record[:n], record=record) for n in (200, 3200))
    assert (small.training_size, large.training_size) == (200, 3200)
    assert small.law == large.law
    assert small.law.sigma == pytest.approx(SIGMA, rel=0.03)
    assert 3 < small.means(PROBES).std(axis=1).mean() / large.means(PROBES).std(axis=1).mean() < 5
    assert small.trained_until == record.times[-1]
    assert BayesianRegression(sigma=0.05).fit(record[:200]).forecast(8.0).sigma == 0.05


def test_a_regressor_that_memorises_cannot_shrink_the_weather():
    from sklearn.neighbors import KNeighborsRegressor

    assert BootstrapEnsemble(KNeighborsRegressor(1), 4).fit(synthetic(500, 0)).law.sigma > SIGMA


def test_processes_do_not_change_the_members(capsys):
    history = synthetic(100, 0)
    alone, shared = (DeepEnsemble(4, n_jobs=n, progress=n == 1).fit(history) for n in (1, 2))
    np.testing.assert_array_equal(alone.means(PROBES), shared.means(PROBES))
    assert "Members" in capsys.readouterr().err
    assert not np.allclose(alone.means(PROBES), DeepEnsemble(4, seed=1).fit(history).means(PROBES))


@pytest.mark.parametrize("names", [("U100", "V100"), ("wind_u_10m", "wind_v_10m"), ("eastward", "northward")])
def test_speed_is_derived_from_its_components(names):
    wind = np.random.default_rng(0).normal(0, 4, (300, 2)).clip(-10, 10)
    history = History(np.hypot(*wind.T) / 20, pd.DataFrame(wind, columns=names))
    forecast = BootstrapEnsemble(Ridge(1e-9), 2).fit(history).forecast({names[1]: -4, names[0].upper(): 3})
    np.testing.assert_allclose(forecast.means, 0.25, atol=1e-6)


def test_one_row_or_many_in_any_form():
    history = synthetic(400, 0)
    forecaster = BayesianRegression(50).fit(history)
    many = forecaster.forecasts(history.features[:3])
    speed = history.features["speed"].iloc[2]
    for row in (history.features.iloc[2], history.features[2:3], {"speed": speed}, speed, [speed]):
        np.testing.assert_allclose(forecaster.forecast(row).means, many[2].means)
    assert many[2].means.mean() == pytest.approx(true_mean(speed), abs=0.03)
    assert not any("extrapolates" in note for note in many[2].assumptions)
    assert any("extrapolates" in note for note in forecaster.forecast(25).assumptions)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: DeepEnsemble().forecast([1]), "not fitted"),
        (lambda: DeepEnsemble(law="student"), "unknown law"),
        (lambda: DeepEnsemble(law="conditional", sigma=0.1), "either sigma or law"),
        (lambda: DeepEnsemble(1), "members"),
        (lambda: DeepEnsemble().fit(synthetic(10, 0)), "at least 20"),
        (lambda: DeepEnsemble().fit(History(np.zeros(50))), "nothing to learn"),
        (lambda: BootstrapEnsemble(Ridge), "such as Ridge()"),
        (lambda: BayesianRegression().fit(synthetic(50, 0)).forecast({"wind": 1}), "needs the features"),
        (lambda: BayesianRegression().fit(synthetic(50, 0)).forecast(np.nan), "NaN"),
        (lambda: BayesianRegression().fit(synthetic(50, 0)).forecast([1, 2]), "one row"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()


def skewed(level):
    """The law of power before clipping: its spread grows with the level, and it passes both ends."""
    return stats.skewnorm(3, loc=level - 0.1, scale=0.08 + 0.2 * level)


@pytest.fixture(scope="module")
def law():
    random = np.random.default_rng(0)
    levels = random.uniform(0, 1, 60_000)
    return law_of_residuals("conditional", levels, skewed(levels).rvs(random_state=random).clip(0, 1))


@pytest.mark.parametrize("level", [0.05, 0.3, 0.6, 0.9])
def test_the_conditional_law_follows_spread_skew_and_both_masses(law, level):
    xi = np.linspace(0, 1, 41)
    np.testing.assert_allclose(law.cdf(xi, np.array(level)), skewed(level).cdf(xi), atol=0.035)


@pytest.mark.parametrize("shape", ["on or off", "saturating", "nearly always full", "curtailed"])
def test_the_law_keeps_the_mass_at_high_power_in_degenerate_records(shape):
    random = np.random.default_rng(0)
    level, noise = random.random(5000), 0.03 * random.standard_normal(5000)
    measured = {
        "on or off": 1.0 * (random.random(5000) < 0.5),
        "saturating": 2 * level - 0.5 + noise,
        "nearly always full": 1.07 + noise,
        "curtailed": np.minimum(level + noise, 0.6),
    }[shape].clip(0, 1)
    predicted = level if shape in ("saturating", "curtailed") else np.full(5000, measured.mean())
    drawn = law_of_residuals("conditional", predicted, measured).germ_map(noise / 0.03, predicted)
    for bound in (0.5, 0.9, 0.999):
        assert np.mean(drawn > bound) == pytest.approx(np.mean(measured > bound), abs=0.03)


def test_the_germ_map_and_the_cdf_are_inverse(law):
    germs, means = np.linspace(-7, 7, 57)[None, :], np.linspace(-0.2, 1.2, 15)[:, None]
    power = law.germ_map(germs, means)
    assert (np.diff(power) > 0).all()
    np.testing.assert_allclose(law.cdf(power, means), stats.norm.cdf(germs + 0 * means), atol=1e-9)


def test_a_certificate_under_the_conditional_law_matches_its_tail(law):
    def model(xi):
        return np.array([[-0.14 - (0.8 - xi)]])

    forecast = udpsa.Ensemble([0.4, 0.5, 0.6], law=law)
    forecast = udpsa.Ensemble.from_dict(json.loads(json.dumps(forecast.to_dict())))
    assert forecast.law == law
    p_a = udpsa.certify(model, forecast, sigma_eps=0).p_a
    np.testing.assert_allclose(p_a, 1 - law.cdf(np.array(0.8), forecast.means), atol=1e-3)
    np.testing.assert_allclose(p_a, skewed(forecast.means).sf(0.8), atol=0.02)


@pytest.mark.parametrize("rho", [0, 0.7])
def test_correlation_is_that_of_the_errors_not_of_the_power(rho):
    random = np.random.default_rng(0)
    speed = random.uniform(3, 13, 3000)
    germs = random.multivariate_normal([0, 0], [[1, rho], [rho, 1]], 3000)
    first, second = (History((true_mean(speed) + 0.15 * u).clip(0, 1), speed) for u in germs.T)
    assert udpsa.estimate_correlation([first, second[500:]])[0, 1] == pytest.approx(rho, abs=0.05)
    with pytest.raises(InputError, match="share 0 times"):
        udpsa.estimate_correlation([first[:500], second[500:]])


def test_a_forecast_far_outside_the_training_range_is_not_sure_of_itself():
    speed = np.random.default_rng(0).uniform(0, 3, 500)
    forecaster = BayesianRegression(200).fit(History(0.01 * speed + 0.02 * (speed % 0.1), {"speed": speed}))
    assert forecaster.forecast(2).quantile(0.99) < 0.05
    assert forecaster.forecast(12).quantile(0.9) > 0.9
    assert any("measured together with the power" in note for note in forecaster.forecast(2).assumptions)


@pytest.mark.parametrize("shape", [(), (1,), (1, 1)])
def test_one_members_law_is_that_among_many_and_inverts_its_map(shape):
    law, mean = BayesianRegression(2).fit(synthetic(600, 0)).law, np.full(shape, 0.4)
    germs = np.array([-7, *law.germs, 0.123, 7])
    xi = law.germ_map(germs, np.array(0.4))
    alone = law.germ_of(xi, mean)
    assert alone.shape == np.broadcast_shapes(xi.shape, shape)
    np.testing.assert_allclose(alone.ravel(), germs, atol=1e-9)
    np.testing.assert_array_equal(alone.ravel(), law.germ_of(xi, np.array([[0.4], [0.7]]))[0])
