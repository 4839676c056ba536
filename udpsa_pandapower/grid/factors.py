"""Sparse LU with the settings that suit a grid's matrices."""

from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu


def factorise(matrix: sparse.csc_array, *, ordered: bool = False) -> SuperLU | None:
    """``None`` for a singular matrix. ``ordered`` says that it is already in an order with little fill."""
    try:
        # The pattern is symmetric and too sparse for supernodes to pay.
        return splu(
            matrix,
            permc_spec="NATURAL" if ordered else "MMD_AT_PLUS_A",
            diag_pivot_thresh=0.01,
            relax=1,
            panel_size=1,
            options={"SymmetricMode": True},
        )
    except RuntimeError:
        return None
