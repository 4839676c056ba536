"""Sparse LU with the settings that suit a grid's matrices."""

from functools import partial

from scipy import sparse
from scipy.sparse.linalg import SuperLU, spilu, splu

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
