import numpy as np
import pytest
from scipy import sparse

from udpsa_pandapower.grid.factors import factorise

pytestmark = pytest.mark.parametrize("compact", [False, True])


@pytest.mark.parametrize("seed", range(5))
def test_nothing_is_dropped_however_much_fill_and_pivoting_it_takes(seed, compact):
    rng = np.random.default_rng(seed)
    linked = np.triu(rng.random((300, 300)) < 0.02) | np.eye(300, k=1, dtype=bool)
    branches = linked * 10 ** rng.uniform(-4, 4, linked.shape) * np.exp(2j * np.pi * rng.random(linked.shape))
    matrix = branches + branches.T + np.diag(rng.random(300) * 10.0 ** rng.integers(-9, 3, 300))
    factors, wanted = (
        factorise(sparse.csc_array(matrix), ordered=True, compact=compact),
        np.ones(300, complex),
    )
    assert factors.nnz > 10 * np.count_nonzero(matrix)
    for way, dense in (("N", matrix), ("H", matrix.conj().T)):
        found = factors.solve(wanted, way)
        assert np.abs(dense @ found - wanted).max() < 1e-11 * np.abs(matrix).max() * np.abs(found).max()


def test_a_singular_matrix_has_no_factors(compact):
    assert factorise(sparse.csc_array(np.array([[1j, -1j], [-1j, 1j]])), compact=compact) is None
