"""How far the modes can move while a state matrix changes a little."""

from typing import NamedTuple

import numpy as np

from udpsa_pandapower._arrays import Complexes, Floats, Ints
from udpsa_pandapower.stability.margin import Criteria
from udpsa_pandapower.stability.spectrum import Spectrum


class MarginRange(NamedTuple):
    low: Floats
    high: Floats


def drift(modes: Spectrum, change: Floats, chosen: Ints | None = None) -> Floats:
    """The first-order shift in 1/s of each mode, or of the ``chosen`` ones, and what the others add to it.

    Two modes that meet push each other by the root of their coupling, and distant ones by the coupling
    over their distance. A mode that is nearly defective gets a large figure.
    """
    assert modes.vectors is not None
    pairs = np.flatnonzero(modes.eigenvalues.imag > 0)
    values = np.append(modes.eigenvalues, modes.eigenvalues[pairs].conj())
    right, left = (np.hstack([each, each[:, pairs].conj()]) for each in modes.vectors)
    own = np.arange(len(modes.eigenvalues)) if chosen is None else chosen
    with np.errstate(all="ignore"):
        left /= (left * right).sum(axis=0)
        pushes, answers = _times(change.T, left[:, own]).T @ right, _times(change, right[:, own]).T @ left
        coupling = np.abs(pushes * answers)
        shifts = np.fmin(np.sqrt(coupling), coupling / np.abs(values[own, None] - values))
    return np.nan_to_num(shifts.sum(axis=1), nan=1e300)


def _times(matrix: Floats, columns: Complexes) -> Complexes:
    """Without making the matrix complex."""
    return (matrix @ np.ascontiguousarray(columns).view(float)).view(complex)


def margin_range(eigenvalues: Complexes, reach: Floats, criteria: Criteria) -> MarginRange:
    """Of each mode, anywhere within its ``reach``."""
    real, imag = eigenvalues.real, eigenvalues.imag
    heights = [np.maximum(imag - reach, 0), imag + reach]
    # The limits change at a band's edge, so a mode may be worst just beside one.
    for edge in (2 * np.pi * band.top_hz for band in criteria.all_bands[:-1]):
        heights += [np.clip(edge * side, heights[0], heights[1]) for side in (1, 1 + 1e-12)]
    with np.errstate(all="ignore"):
        worst, best = (criteria.margins(real + side * reach + 1j * np.array(heights)) for side in (1, -1))
    return MarginRange(
        np.nan_to_num(worst.min(axis=0), nan=-np.inf), np.nan_to_num(best.max(axis=0), nan=np.inf)
    )
