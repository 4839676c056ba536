"""Bases and fits, against numpy's polynomials and known functions."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial.hermite_e import hermevander

from udpsa_pandapower.chaos.basis import hermite, orthonormal_to
from udpsa_pandapower.chaos.lars import germ_design, lars_expansion
from udpsa_pandapower.chaos.pieces import fit_expansion
from udpsa_pandapower.chaos.surrogate import fit_surrogate

NODES, FINE = np.linspace(0, 1, 41), np.linspace(0, 1, 4001)


def test_hermite_basis_is_numpys_normalised():
    x, norms = np.linspace(-5, 5, 21), np.sqrt([float(math.factorial(k)) for k in range(17)])
    assert hermite(16)(x) == pytest.approx(hermevander(x, 16) / norms)


@pytest.mark.parametrize(("members", "order"), [(40, 6), (3, 2), (1, 0)])
def test_basis_is_orthonormal_to_the_members_themselves(members, order):
    points = np.random.default_rng(0).standard_normal(members)
    values = orthonormal_to(points, np.full(members, 1 / members), 6)(points)
    assert values.T @ values / members == pytest.approx(np.eye(order + 1), abs=1e-9)


def test_lars_finds_a_sparse_series():
    series = np.array([0.3, -1, 0, 0, 0.2, 0, 0, 0.01, 0, 0, 0])
    found, e_loo = lars_expansion(hermite(10)(germ_design()[0]) @ series)
    assert found == pytest.approx(series, abs=1e-10)
    assert e_loo < 1e-15


def test_lars_does_not_explode_on_a_kink():
    found, e_loo = lars_expansion(np.abs(germ_design()[0] - 0.3))
    true_mean = math.sqrt(2 / math.pi) * math.exp(-0.045) + 0.3 * math.erf(0.3 / math.sqrt(2))
    assert (found[0], (found**2).sum()) == pytest.approx((true_mean, 1.09), rel=0.02)
    assert e_loo > 1e-3


@given(at=st.floats(0, 1), kink=st.floats(-100, 100), jump=st.sampled_from([0, 0.01, -1]))
def test_each_pieces_error_covers_a_kink_or_a_jump(at, kink, jump):
    def g(x):
        return np.sin(4 * x) + (x > at) * (jump or kink * (x - at))

    fit = fit_surrogate(NODES, g(NODES), -np.ones(41))
    # A kink in an end cell shows at one node only, and less the closer it lies to that node.
    inner = FINE[(NODES[1] < FINE) & (NODES[-2] > FINE)]
    assert (np.abs(fit(inner) - g(inner)) <= fit.error[fit.cell_of(inner)] + 1e-6).all()


def test_no_piece_is_trusted_beside_a_node_without_an_operating_point():
    abscissa = np.where(np.arange(41) == 20, np.nan, -1)
    assert np.flatnonzero(~fit_surrogate(NODES, NODES, abscissa).trusted).tolist() == [19, 20]


def test_joint_expansion_finds_two_modes_that_take_turns():
    def g(z):
        return np.minimum(1 - z[:, 0] + 0.1 * z[:, 1] ** 2, 1.5 - 2 * z[:, 2])

    rng = np.random.default_rng(0)
    z, unseen = rng.standard_normal((2, 400, 3))
    assert fit_expansion(z, g(z), rng)(unseen) == pytest.approx(g(unseen), abs=1e-6)
