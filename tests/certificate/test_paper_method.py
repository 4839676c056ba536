import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr

import udpsa_pandapower as udpsa
from tests.certificate.margins import (
    CRITERIA,
    KINDS,
    MarginModel,
    brute_force,
    certify_margin,
    random_case,
    table_of,
)
from udpsa_pandapower.certificate.paper import cantelli_bound

FORECAST = udpsa.Gaussian(0.5, 0.04, 0.01, members=30)


def test_polynomial_margin_is_recovered_and_sampling_costs_confidence():
    cert = certify_margin(lambda x: 0.33 - x**2, FORECAST, method="paper")
    truth = brute_force(lambda x: 0.33 - x**2, FORECAST, 0.01)
    assert (cert.au, cert.eu) == pytest.approx((truth.au, truth.eu), rel=1e-4)
    assert max(cert.e_sur, cert.e_loo) < 1e-8
    assert 0 < (cert.p_a - truth.p_a).min() <= (cert.p_a - truth.p_a).max() < 0.01
    assert cert.confidence == pytest.approx(0.949)
    assert not any("polynomial" in note for note in cert.assumptions)


def test_cantelli_screen_keeps_the_full_confidence():
    cert = certify_margin(lambda x: 0.9 - x, FORECAST, method="paper")
    assert (cert.conservative, cert.confidence) == (True, 0.95)


def test_seed_sets_the_germ_samples():
    forecast = udpsa.Ensemble([0.5], 0.04)
    first, again, other = (
        certify_margin(lambda x: 0.55 - x, forecast, method="paper", seed=seed) for seed in (0, 0, 1)
    )
    assert first == again
    assert first.p_pred != other.p_pred


@pytest.mark.parametrize("seed", range(3 * len(KINDS)))
def test_never_below_the_truth_on_hard_margins(seed):
    case = random_case(seed, members=4)
    cert = certify_margin(case.g, case.forecast, risk=case.risk, sigma_eps=case.sigma_eps, method="paper")
    assert (cert.p_a >= brute_force(case.g, case.forecast, case.sigma_eps).p_a - 1e-5).all()


def test_dip_between_the_papers_points_is_not_certified():
    forecast = udpsa.Ensemble([0.5] * 40, 0.1)
    cert = certify_margin(lambda x: np.where(abs(x - 0.574) < 0.02, -0.5, 1.0), forecast, method="paper")
    assert cert.p_pred >= ndtr(0.94) - ndtr(0.54) > 0.1
    assert any("missed part of the margin" in note for note in cert.assumptions)


@given(st.lists(st.tuples(st.floats(-1, 5), st.floats(0.01, 1)), min_size=1, max_size=6))
def test_cantelli_bounds_the_tail_of_any_law(outcomes):
    values, weights = np.array(outcomes).T
    mean = np.average(values, weights=weights)
    variance = np.average((values - mean) ** 2, weights=weights)
    tail = np.average(values < -1e-9, weights=weights)
    assert cantelli_bound(np.array([mean]), np.array([variance]))[0] >= tail - 1e-12


def test_cantelli_is_attained_by_a_two_point_law():
    # 0 with probability 0.2, and else 1.
    assert cantelli_bound(np.array([0.8, -0.1]), np.array([0.16, 0.16])) == pytest.approx([0.2, 1])


def test_what_the_papers_method_cannot_do_is_refused():
    model = MarginModel(lambda x: 1.0)
    with pytest.raises(udpsa.InputError, match="one farm"):
        udpsa.certify(model, udpsa.Gaussian([0.5, 0.5], 0.1), CRITERIA, method="paper")
    with pytest.raises(udpsa.InputError, match="no table"):
        udpsa.certify(table_of(model, np.linspace(0, 1, 41)), FORECAST, CRITERIA, method="paper")
    with pytest.raises(udpsa.InputError, match="max_evaluations"):
        udpsa.certify(model, FORECAST, CRITERIA, method="paper", max_evaluations=100)
