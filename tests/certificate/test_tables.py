"""Models that are known only at their ``xi_nodes``."""

import numpy as np
import pytest

import udpsa_pandapower as udpsa
from tests.certificate.margins import CRITERIA, KINDS, MarginModel, brute_force, random_case, table_of
from udpsa_pandapower.certificate.plan import first_points, next_points

FORECAST = udpsa.Gaussian(0.7, 0.07, 0.02, members=40)
EVEN = np.linspace(0, 1, 41)


def certify_table(g, nodes, forecast=FORECAST, **options):
    return udpsa.certify(table_of(MarginModel(g), np.asarray(nodes)), forecast, CRITERIA, **options)


@pytest.mark.parametrize("seed", range(4 * len(KINDS)))
def test_never_below_the_truth(seed):
    case = random_case(seed)
    cert = certify_table(case.g, EVEN, case.forecast, risk=case.risk, sigma_eps=case.sigma_eps)
    excess = cert.p_a - brute_force(case.g, case.forecast, case.sigma_eps).p_a
    assert excess.min() >= -1e-5
    assert case.kind != "smooth" or excess.max() <= 0.005


def test_shoulders_of_a_dip_between_two_nodes_count_against_the_table():
    def g(x):
        return 1 - 1.5 * np.cos(np.pi / 2 * np.minimum(np.abs(x - 0.7125) / 0.015, 1)) ** 2

    assert (certify_table(g, EVEN).p_a >= brute_force(g, FORECAST, 0.01).p_a).all()


def test_modes_that_take_turns_are_no_dip():
    assert certify_table(lambda x: np.minimum(1 + x**2, 4.3 - 4 * x), EVEN).p_pred < 1e-5


def test_mass_outside_the_table_fails_and_is_named():
    cert = certify_table(lambda x: 2 - x, np.linspace(0.6, 0.8, 9))
    below, within = FORECAST.cdf([0.6, 0.8]).T
    assert cert.p_a == pytest.approx(below + 1 - within, rel=0.002)
    assert "covers 0.6 to 0.8 pu" in " ".join(cert.assumptions)


def test_table_beside_the_forecast_certifies_nothing():
    assert certify_table(lambda x: 2 - x, np.linspace(0, 0.2, 9)).p_pred == pytest.approx(1)


@pytest.mark.parametrize("nodes", [[0, 1], [0, 0.5, 1], np.linspace(0, 1, 6), np.linspace(0, 1, 12) ** 0.5])
def test_coarse_table_is_cautious_and_says_so(nodes):
    def g(x):
        return 0.5 - x**3

    cert = certify_table(g, nodes)
    assert (cert.p_a >= brute_force(g, FORECAST, 0.01).p_a).all()
    assert "coarser than the resolution" in " ".join(cert.assumptions)


def test_following_the_plan_resolves_a_jump():
    def g(x):
        return np.where(x < 0.812, 1.5 - x, -0.5)

    nodes = first_points(FORECAST)
    for _ in range(12):
        nodes = sorted(nodes + next_points(table_of(MarginModel(g), np.array(nodes)), FORECAST, CRITERIA))
    excess = certify_table(g, nodes).p_a - brute_force(g, FORECAST, 0.01).p_a
    assert 0 <= excess.min() <= excess.max() <= 0.002
    assert len(nodes) < 60


def test_nodes_must_ascend():
    with pytest.raises(udpsa.InputError, match="ascending"):
        certify_table(np.cos, [0.5, 0.2, 0.9])
