"""An aleatoric law whose spread, skew and mass at both ends follow the forecast's level."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from udpsa_pandapower._arrays import Floats
from udpsa_pandapower.errors import InputError


@dataclass(frozen=True, init=False, repr=False)
class ConditionalLaw:
    """An inverse Rosenblatt map from a table: T(``germs[j]``, ``levels[k]``) = ``levels[k] + offsets[k][j]``.

    It is linear between the table's entries and beyond its outer germs. Beyond the outer levels the
    offsets stay as they are. ``sigma`` is a typical standard deviation in pu.
    """

    levels: tuple[float, ...]
    germs: tuple[float, ...]
    offsets: tuple[tuple[float, ...], ...]
    sigma: float

    def __init__(self, levels: ArrayLike, germs: ArrayLike, offsets: ArrayLike, sigma: float) -> None:
        at, knots, table = (np.array(each, dtype=float) for each in (levels, germs, offsets))
        if at.ndim != 1 or knots.ndim != 1 or table.shape != (at.size, knots.size) or knots.size < 2:
            raise InputError("a conditional law needs one offset for each level and each of 2 or more germs")
        rising = all((np.diff(each) > 0).all() and np.isfinite(each).all() for each in (at, knots, table))
        if not (rising and at.size and 0 < sigma < np.inf):
            raise InputError("a conditional law's levels, germs and offsets must rise, and sigma be positive")
        vars(self).update(
            levels=tuple(at.tolist()),
            germs=tuple(knots.tolist()),
            offsets=tuple(map(tuple, table.tolist())),
            sigma=float(sigma),
        )

    def __repr__(self) -> str:
        return f"ConditionalLaw({len(self.levels)} levels, sigma {self.sigma:.4g} pu)"

    @cached_property
    def _arrays(self) -> tuple[Floats, Floats, Floats]:
        # The repeated last row lets every level interpolate towards a next one.
        return np.array(self.levels), np.array(self.germs), np.array((*self.offsets, self.offsets[-1]))

    def _place(self, mean: Floats) -> tuple[Any, Floats]:
        levels = self._arrays[0]
        place = np.interp(mean, levels, np.arange(len(levels)))
        row = np.asarray(place).astype(np.intp)
        return row, place - row

    def germ_map(self, germ: Floats, mean: Floats) -> Floats:
        _, germs, table = self._arrays
        row, part = self._place(mean)
        piece = np.searchsorted(germs[1:-1], germ)
        along = (germ - germs[piece]) / (germs[piece + 1] - germs[piece])
        low, high = (table[row, j] * (1 - part) + table[row + 1, j] * part for j in (piece, piece + 1))
        return mean + low + along * (high - low)

    def germ_of(self, xi: Floats, mean: Floats) -> Floats:
        """The Rosenblatt map itself: the germ at which power reaches ``xi``."""
        _, germs, table = self._arrays
        row, part = self._place(mean)
        knots = np.asarray(mean)[..., None] + table[row] + (table[row + 1] - table[row]) * part[..., None]
        slope = (germs[1:] - germs[:-1]) / (knots[..., 1:] - knots[..., :-1])
        start = germs[:-1] - slope * knots[..., :-1]
        if np.size(mean) == 1:  # each drawn plant asks for its own member alone
            piece = knots.ravel()[1:-1].searchsorted(xi + np.zeros_like(mean))
            return start.take(piece) + slope.take(piece) * xi
        # Counting in bytes, knot by knot, is several times faster than a search for each member.
        piece = np.zeros(
            np.broadcast_shapes(np.shape(xi), np.shape(mean)), np.uint8 if germs.size < 256 else int
        )
        for j in range(1, germs.size - 1):
            piece += xi > knots[..., j]
        flat = np.arange(np.size(mean)).reshape(np.shape(mean)) * (germs.size - 1) + piece
        return start.take(flat) + slope.take(flat) * xi

    def cdf(self, xi: Floats, mean: Floats) -> Floats:
        return ndtr(self.germ_of(xi, mean))

    def to_dict(self) -> dict[str, Any]:
        return {
            "kind": "conditional",
            "levels": list(self.levels),
            "germs": list(self.germs),
            "offsets": [list(row) for row in self.offsets],
            "sigma": self.sigma,
        }
