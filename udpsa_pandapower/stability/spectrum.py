"""Eigenvalues of a state matrix, and the part that each state takes in them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.linalg import lapack

from udpsa_pandapower._arrays import Bools, Complexes, Floats
from udpsa_pandapower.errors import ModelError

ZERO_TOLERANCE = 1e-6
"""Eigenvalues up to this size, in 1/s, are structural zeros: angle references and idle integrators."""

MIN_PARTICIPATION = 0.1
"""The share of the judged states from which a stable mode is judged."""

MAX_DAMPING_LOST = 0.1
"""Or the share of its decay rate that the judged states must take away, however small their part in it."""

_KEPT_SIZES = range(40, 300)

Counts = Callable[[Complexes, Complexes, Complexes], Bools]
"""From modes, with their right and left vectors, to those that concern the plant."""


@dataclass(frozen=True)
class Spectrum:
    """One eigenvalue of each conjugate pair, without the structural zeros."""

    eigenvalues: Complexes
    judged: Bools
    structural_zeros: int
    participation: Complexes | None
    """States by modes: the product of the left and right eigenvectors' entries, not normalised."""
    vectors: tuple[Complexes, Complexes] | None = None
    """The right ones and the left ones, each states by modes, with Aᵀ·left = λ·left."""


def damping_ratio(eigenvalues: Complexes) -> Floats:
    return -eigenvalues.real / np.abs(eigenvalues)


def judged_share(participation: Complexes, judged_states: Bools) -> Floats:
    """The judged states' share in each mode.

    The other states are summed before the magnitude is taken. That makes the share independent of
    their coordinates, which in a reduced network are arbitrary, and never lower than the usual one.
    """
    inside = np.abs(participation[judged_states]).sum(axis=0)
    total = inside + np.abs(participation[~judged_states].sum(axis=0))
    # A defective eigenvalue has no participation to speak of, so it is judged.
    return np.divide(inside, total, out=np.ones_like(inside), where=total > 1e-12)


@lru_cache(4)
def _eigenvalues_of(block: bytes, size: int) -> Complexes:
    """Remembered, since a network's block is the same at every ξ."""
    return np.linalg.eigvals(np.frombuffer(block).reshape(size, size)).astype(complex)


def _undamped(matrix: Floats, judged_states: Bools, eigenvalues: Complexes, share: float) -> Bools:
    """The modes that decay more slowly than the nearest one with the judged states held still.

    A converter can take all the damping from a series capacitor's resonance and yet hardly take part in it.
    """
    if judged_states.all():
        return np.zeros(len(eigenvalues), dtype=bool)
    block = matrix[np.ix_(~judged_states, ~judged_states)]
    alone = _eigenvalues_of(block.tobytes(), len(block))
    decay = -alone[np.abs(eigenvalues[:, None] - alone).argmin(axis=1)].real
    return (decay > ZERO_TOLERANCE) & (-eigenvalues.real < (1 - share) * decay)


def vectors_of(matrix: Floats, eigenvalue: complex) -> tuple[Complexes, Complexes]:
    """One mode's right and left vector by inverse iteration, which is cheaper than finding all."""
    size = len(matrix)
    shift = eigenvalue + 1e-9 * abs(eigenvalue)
    factors, pivots, _ = lapack.zgetrf(matrix - shift * np.eye(size))
    start = np.exp(1j * np.arange(1, size + 1) ** 2)
    right, left = (lapack.zgetrs(factors, pivots, start, trans=transposed)[0] for transposed in (0, 1))
    return np.nan_to_num(right, posinf=0, neginf=0), np.nan_to_num(left, posinf=0, neginf=0)


def participation_of(matrix: Floats, eigenvalue: complex) -> Complexes:
    return np.nan_to_num(np.multiply(*vectors_of(matrix, eigenvalue)), posinf=0, neginf=0)


def _decomposed(matrix: Floats, vectors: bool) -> tuple[Any, ...]:
    work = int(lapack.dgeev_lwork(len(matrix), compute_vl=vectors, compute_vr=vectors)[0])
    return tuple(lapack.dgeev(matrix, compute_vl=vectors, compute_vr=vectors, lwork=work))


@lru_cache(16)
def _kept_decomposition(entries: bytes, size: int, vectors: bool) -> tuple[Any, ...]:
    """A reduction is checked at winds that the certificate then asks for."""
    return _decomposed(np.frombuffer(entries).reshape(size, size), vectors)


def spectrum(
    matrix: Floats,
    judged_states: Bools | None = None,
    *,
    vectors: bool = False,
    counts: Counts | None = None,
    leeway: float = 1.0,
) -> Spectrum:
    """Decompose a checked matrix. Eigenvectors are computed only if asked for or needed to judge.

    A ``leeway`` below 1 also judges the modes that reach this share of what it takes.
    """
    vectors = vectors or judged_states is not None or counts is not None
    real, imag, left, right, failed = (
        _kept_decomposition(np.asarray(matrix, float).tobytes(), len(matrix), vectors)
        if len(matrix) in _KEPT_SIZES
        else _decomposed(matrix, vectors)
    )
    if failed or not (np.isfinite(real).all() and np.isfinite(imag).all()):
        raise ModelError("the eigenvalues of the state matrix could not be computed")
    is_zero = np.hypot(real, imag) <= ZERO_TOLERANCE
    kept = np.flatnonzero(~is_zero & (imag >= 0))
    if not kept.size:
        raise ModelError("the state matrix has only zero eigenvalues, so there is no mode to judge")
    eigenvalues = real[kept] + 1j * imag[kept]

    participation = both = None
    if vectors:
        # LAPACK stores a complex vector's imaginary part in the next column.
        unit = np.where(imag[kept] > 0, 1j, 0)
        following = np.minimum(kept + 1, len(matrix) - 1)
        both = right[:, kept] + unit * right[:, following], left[:, kept] - unit * left[:, following]
        participation = both[0] * both[1]

    judged = np.ones(kept.size, dtype=bool)
    if judged_states is not None and participation is not None:
        takes_part = judged_share(participation, judged_states) >= leeway * MIN_PARTICIPATION
        if takes_part.any():
            # A lossless loop of the network lies on the axis, to either side by rounding.
            unstable = eigenvalues.real > 1e-11 * np.abs(eigenvalues)
            judged = (
                takes_part
                | unstable
                | _undamped(matrix, judged_states, eigenvalues, leeway * MAX_DAMPING_LOST)
            )
    if counts is not None and both is not None:
        counted = judged.copy()
        counted[judged] = counts(eigenvalues[judged], both[0][:, judged], both[1][:, judged])
        judged = counted if counted.any() else judged
    return Spectrum(eigenvalues, judged, int(is_zero.sum()), participation, both)
