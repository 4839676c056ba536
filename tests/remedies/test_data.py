import math

import numpy as np
import pytest
from scipy.stats import beta, norm

import udpsa_pandapower as udpsa
from tests.remedies.shapes import falling, model_with

SIGMA = 0.07
EDGE = 0.84
MODEL = falling(EDGE)
HIGHEST_SAFE_MEAN = EDGE + norm.ppf(0.1) * math.hypot(SIGMA, 0.01)


def ensemble(mean, spread, members=40):
    scores = norm.ppf((np.arange(members) + 0.5) / members)
    return udpsa.Ensemble(mean + spread * scores / scores.std(ddof=1), SIGMA)


def shrunk(forecast, factor):
    centre = forecast.means.mean()
    return forecast.with_means(centre + (forecast.means - centre) / math.sqrt(factor))


def test_the_factor_follows_the_square_root_law():
    forecast = ensemble(0.73, 0.02)
    data = udpsa.advise(MODEL, forecast, training_size=50)["data"]
    exact = ((forecast.means.max() - 0.73) / (HIGHEST_SAFE_MEAN - 0.73)) ** 2
    assert exact <= data.factor <= 1.05 * exact
    assert data.samples == math.ceil(50 * data.factor)
    assert udpsa.certify(MODEL, shrunk(forecast, data.factor)).conservative
    assert not udpsa.certify(MODEL, shrunk(forecast, 0.98 * data.factor)).conservative


@pytest.mark.parametrize(("mean", "factor"), [(0.73, 2), (0.73, 16), (0.745, 8), (0.76, 50)])
def test_the_chance_is_that_of_drawing_the_data(mean, factor):
    """The truth is drawn from the posterior, then new data from the truth, then members from all data."""
    rng, trials, spread = np.random.default_rng(0), 40_000, 0.02
    truth = rng.normal(mean, spread, trials)
    new_mean = rng.normal(truth, spread / math.sqrt(factor - 1))
    centre = (mean + (factor - 1) * new_mean) / factor
    members = rng.normal(centre[:, None], spread / math.sqrt(factor), (trials, 40))
    data = udpsa.advise(MODEL, ensemble(mean, spread), remedies="data")["data"]
    assert data.probability_at(factor) == pytest.approx((members < HIGHEST_SAFE_MEAN).all(1).mean(), abs=0.02)
    assert data.best_probability == pytest.approx((truth < HIGHEST_SAFE_MEAN).mean(), abs=0.02)


def test_the_mean_can_move_into_trouble_on_either_side():
    model = model_with(lambda xi: 0.13 - abs(xi - 0.7))
    forecast = ensemble(0.7, 0.02)
    data = udpsa.advise(model, forecast, remedies="data")["data"]
    means = np.linspace(0.7, 0.8, 1001)
    reach = means[udpsa.certify(model, forecast.with_means(means)).p_a <= 0.1].max() - 0.7
    assert data.best_probability == pytest.approx(2 * norm.cdf(reach / 0.02) - 1, abs=0.02)


def test_the_amount_for_a_wanted_chance():
    data = udpsa.advise(MODEL, ensemble(0.72, 0.02), remedies="data")["data"]
    assert data.probability_at(0.98 * data.likely_factor) < 0.8 <= data.probability_at(data.likely_factor)
    marginal = udpsa.advise(MODEL, ensemble(0.745, 0.02), remedies="data")["data"]
    assert marginal.found and marginal.likely_factor is None and "Unlimited data" in marginal.text


def test_the_slack_has_a_closed_form():
    forecast = ensemble(0.73, 0.02)
    slack, width = udpsa.advise(MODEL, forecast, remedies=[]).slack, math.hypot(SIGMA, 0.01)
    exact = 0.1 - norm.cdf((forecast.means - EDGE) / width)
    floor = 0.1 - norm.cdf((0.73 - EDGE) / width)
    expected = (np.sort(exact)[3], exact.std(ddof=1), floor, floor - np.sort(exact)[3])
    assert (slack.quantile, slack.spread, slack.floor, slack.gap) == pytest.approx(expected, abs=3e-4)


@pytest.mark.parametrize(("risk", "needed"), [(udpsa.Risk(), 29), (udpsa.Risk(beta=0.05, gamma=0.01), 90)])
def test_too_few_members(risk, needed):
    advice = udpsa.advise(MODEL, ensemble(0.6, 0.02, 10), risk=risk)
    (remedy,) = advice
    assert (remedy.members, remedy.certificate.members) == (needed, needed) and remedy.probability > 0.95
    assert udpsa.certify(MODEL, ensemble(0.6, 0.02, needed), risk=risk).conservative
    assert not udpsa.certify(MODEL, ensemble(0.6, 0.02, needed - 1), risk=risk).conservative


def test_more_members_can_outvote_an_unsafe_one():
    remedy = udpsa.advise(MODEL, udpsa.Ensemble([0.7] * 39 + [0.8], SIGMA))["members"]
    assert beta.ppf(0.05, remedy.certificate.safe_members, 3) >= 0.9
    assert (remedy.members, remedy.certificate.safe_members) == (61, 59)


def test_other_remedies_are_sized_for_enough_members():
    advice = udpsa.advise(MODEL, ensemble(0.85, 0.02, 5))
    assert not advice["members"].found and "at least 29" in advice["members"].text
    assert advice["curtailment"].certificate.members == 29
    assert any("also takes 29" in note for note in advice.notes)
    assert "Together with 29 forecast members, any one" in str(advice)


def test_one_member_has_no_spread_to_judge_by():
    advice = udpsa.advise(MODEL, udpsa.Ensemble([0.6], SIGMA), remedies=["members", "data"])
    assert advice["members"].members == 29 and advice["members"].probability is None


@pytest.mark.parametrize("mean", [0.0, 1.0])
def test_a_forecast_at_the_end_of_the_range(mean):
    model = model_with(lambda xi: 0.15 - abs(xi - mean))
    assert 0.3 < udpsa.advise(model, ensemble(mean, 0.06), remedies="data")["data"].best_probability < 1
