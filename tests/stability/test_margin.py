import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag

import udpsa_pandapower as udpsa
from udpsa_pandapower import Criteria
from udpsa_pandapower.stability.margin import margin_point


def pair(zeta, hz):
    imag = 2 * np.pi * hz
    real = -zeta * imag / np.sqrt(1 - zeta**2)
    return np.array([[real, imag], [-imag, real]])


@given(st.floats(-0.5, 0.9), st.floats(0.1, 99), st.integers(0, 1000))
def test_margin_is_the_closed_form_in_any_coordinates(zeta, hz, seed):
    block = pair(zeta, hz)
    change = np.linalg.qr(np.random.default_rng(seed).normal(size=(4, 4)))[0]
    matrix = change @ block_diag(block, -500, 0) @ change.T
    assert udpsa.margin(matrix) == pytest.approx(min(zeta / 0.05, -block[0, 0] / 0.14) - 1, abs=1e-8)


def test_damping_is_judged_in_the_band_and_decay_everywhere():
    harmonic = block_diag(pair(0.02, 600), pair(0.1, 20))
    assert udpsa.margin(harmonic) == pytest.approx(1)
    assert udpsa.margin(harmonic, criteria=Criteria(damping_band_hz=None)) == pytest.approx(-0.6)
    assert udpsa.margin(pair(-1e-4, 600)) < -1


def test_structural_zeros_are_dropped_but_slow_growth_is_not():
    assert udpsa.margin(np.diag([2e-9, -1e-8, -0.28])) == pytest.approx(1)
    assert udpsa.margin(np.diag([1e-4, -0.28])) < -1


@pytest.mark.parametrize(
    "answer",
    [np.zeros((3, 3)), np.diag([np.nan, -1]), np.ones((2, 3)), None, np.diag([-1 + 1j]), np.empty((0, 0))],
)
def test_no_matrix_is_never_a_pass(answer):
    with pytest.raises(udpsa.ModelError, match=r"ξ = 0\.5"):
        udpsa.margin(lambda xi: answer, 0.5)


def test_only_a_missing_operating_point_is_an_outcome():
    def model(xi):
        raise udpsa.NoOperatingPoint("past the nose") if xi > 0.5 else KeyError("gain")

    point = margin_point(model, 0.9, Criteria())
    assert (point.g, point.has_operating_point, point.cause) == (-1, False, "past the nose")
    with pytest.raises(udpsa.ModelError, match=r"ξ = 0\.1: KeyError"):
        udpsa.margin(model, 0.1)


def test_stable_modes_of_other_states_are_not_judged_but_unstable_ones_are():
    def model(zeta):
        return block_diag(pair(0.2, 10), pair(zeta, 50))

    assert udpsa.margin(model, 0.01) == pytest.approx(-0.8)
    assert udpsa.margin(udpsa.judge_states(model, [0, 1]), 0.01) == pytest.approx(3)
    assert udpsa.margin(udpsa.judge_states(model, ["x0"]), -0.001) < -1
    with pytest.raises(udpsa.InputError, match="no state 'theta'"):
        udpsa.margin(udpsa.judge_states(model, ["theta"]), 0.1)


def test_participation_is_the_eigenvalues_sensitivity_to_the_diagonal():
    matrix = np.random.default_rng(1).normal(size=(5, 5)) - 3 * np.eye(5)
    for mode in udpsa.modes(matrix):
        moved = [np.linalg.eigvals(matrix + 1e-7 * np.diag(row)) for row in np.eye(5)]
        shifts = np.array([np.abs(each - mode.eigenvalue).min() for each in moved])
        shares = dict(mode.participation)
        assert [shares[f"x{k}"] for k in range(5)] == pytest.approx(shifts / shifts.sum(), abs=1e-5)


def test_mode_figures():
    (mode,) = udpsa.modes(pair(0.3, 28))
    assert (mode.frequency_hz, mode.damping_ratio) == pytest.approx((28, 0.3))
    assert np.exp(mode.eigenvalue.real * mode.halving_time_s) == pytest.approx(0.5)


def test_leading_states_are_those_of_the_full_decomposition():
    matrix = np.random.default_rng(0).normal(size=(12, 12)) - 4 * np.eye(12)
    point = margin_point(lambda xi: matrix, 0.5, udpsa.Criteria())
    values, right = np.linalg.eig(matrix)
    mode = np.argmin(np.abs(values - point.binding))
    shares = np.abs(right[:, mode] * np.linalg.inv(right)[mode])
    expected = {f"x{k}": shares[k] / shares.sum() for k in np.argsort(-shares)[:8]}
    assert dict(point.leading_states()) == pytest.approx(expected, rel=1e-5)
