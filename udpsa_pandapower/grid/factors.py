"""A grid's sparse matrices: their patterns, and LU with the settings that suit them."""

from functools import lru_cache, partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, spilu, splu

from udpsa_pandapower._arrays import Complexes, Floats, Ints

# splu reserves some thirty times the memory that a grid's factors need. An incomplete LU that drops
# nothing is as exact and a little slower, but can be told how much to begin with.
_compact_lu = partial(spilu, drop_tol=0, drop_rule="basic", fill_factor=2)


def factorise(matrix: sparse.csc_array, *, ordered: bool = False, compact: bool = False) -> SuperLU | None:
    """``None`` for a singular matrix. ``ordered`` says that it is already in an order with little fill."""
    try:
        # The pattern is symmetric and too sparse for supernodes to pay.
        return (_compact_lu if compact else splu)(
            matrix,
            permc_spec="NATURAL" if ordered else "MMD_AT_PLUS_A",
            diag_pivot_thresh=0.01,
            relax=1,
            panel_size=1,
            options={"SymmetricMode": True, "Equil": False, "RowPerm": "NOROWPERM"},
        )
    except RuntimeError:
        return None


def stamped(
    rows: Ints, columns: Ints, parts: Ints, weights: Floats | Complexes, shape: tuple[int, int]
) -> tuple[sparse.csc_array, sparse.csr_array]:
    """A square matrix with these entries, and the map from its parts' values to its ``data``.

    ``shape`` has its size and the number of parts.
    """
    size, count = shape
    keys, entry = np.unique(columns.astype(np.int64) * size + rows, return_inverse=True)
    indices, pointers = keys % max(size, 1), np.searchsorted(keys, np.arange(size + 1) * size)
    # SuperLU would convert wider indices at each call.
    entries = np.ones(len(keys), complex), indices.astype(np.intc), pointers.astype(np.intc)
    return sparse.csc_array(entries, (size, size)), sparse.csr_array(
        (weights, (entry, parts)), (len(keys), count)
    )


def elimination_order(start: Ints, end: Ints, size: int) -> Ints:
    """Of nodes with these links: one that gives little fill."""
    links = np.minimum(start, end).astype(np.int64) * size + np.maximum(start, end)
    return _order_of(np.unique(links[start != end]).tobytes(), size)


@lru_cache(4)
def _order_of(links: bytes, size: int) -> Ints:
    """It costs more than a factorisation, and a net's power flow and circuits mostly have one pattern."""
    (start, end), every = np.divmod(np.frombuffer(links, np.int64), size), np.arange(size)
    places = np.concatenate([start, end, every]), np.concatenate([end, start, every])
    values = np.append(np.full(2 * len(start), -1.0), np.full(size, float(size)))
    factors = factorise(sparse.csc_array((values, places), (size, size)))
    assert factors is not None
    return np.argsort(factors.perm_c)
