"""The drift of modes, against eigenvalues along the way."""

import numpy as np
import pytest

import udpsa_pandapower as udpsa
from udpsa_pandapower.stability.drift import drift, margin_range
from udpsa_pandapower.stability.spectrum import spectrum


@pytest.mark.parametrize("seed", range(12))
def test_no_mode_moves_twice_as_far_as_its_drift(seed):
    rng = np.random.default_rng(seed)
    scales = 10 ** rng.uniform(-2, 2, 16)
    matrix, change = (rng.standard_normal((16, 16)) * scales / scales[:, None] for _ in range(2))
    change *= 10 ** rng.uniform(-4, -2)
    modes = spectrum(matrix, vectors=True)
    reach = drift(modes, change)
    for share in (0.3, 0.7, 1):
        moved = np.abs(modes.eigenvalues[:, None] - np.linalg.eigvals(matrix + share * change)).min(axis=1)
        assert (moved <= 2 * reach).all()
    assert np.median(reach / moved) < 2
    np.testing.assert_allclose(drift(modes, change, np.array([3])), reach[3])


def test_modes_that_meet_part_by_the_root_of_their_coupling():
    """Neither moves to first order."""
    modes = spectrum(np.diag([-1.0, -1.0001]), vectors=True)
    assert drift(modes, np.array([[0, 4.0], [0.01, 0]])) == pytest.approx([0.2, 0.2])


def test_a_defective_mode_is_not_taken_to_stay():
    modes = spectrum(np.array([[-1.0, 1], [0, -1]]), vectors=True)
    assert drift(modes, np.array([[0, 0], [0.01, 0]])).min() >= 0.1


@pytest.mark.parametrize("criteria", [udpsa.Criteria(), udpsa.Criteria(zeta_min=0.2)])
@pytest.mark.parametrize("eigenvalue", [-3 + 40j, -0.5 + 0j, -0.2 + 3.5j, -20 + 630j, -20 + 626j, 2 + 90j])
def test_the_range_holds_the_margin_of_every_point_within_reach(eigenvalue, criteria):
    reach, rng = 0.01 * abs(eigenvalue), np.random.default_rng(0)
    points = eigenvalue + reach * np.sqrt(rng.random(2000)) * np.exp(2j * np.pi * rng.random(2000))
    margins = criteria.margins(points.real + 1j * np.abs(points.imag))
    low, high = (each[0] for each in margin_range(np.array([eigenvalue]), np.array([reach]), criteria))
    assert low <= margins.min() <= margins.max() <= high
    assert high - low < 1.5 * np.ptp(margins)
