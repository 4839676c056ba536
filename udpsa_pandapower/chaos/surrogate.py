"""The margin as a piecewise cubic through the examined points, with a validated error for each piece."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from udpsa_pandapower._arrays import Bools, Floats, Ints

CUBIC_NODES = 6
"""Four nodes for a cubic and two to validate it."""

_SAFETY = 2.0
_TABLE_CAUTION = 1.5
# Nodes 0.025 apart can see as little as a fifteenth of a round dip 0.03 wide.
_DEPTH_PER_SHOULDER = 16
_STEPS = np.linspace(0, 1, 33)
_OFF_DIAGONAL = ~np.eye(5, dtype=bool)


@dataclass(frozen=True, eq=False)
class Surrogate:
    """g between ascending nodes. A cell lies between two neighbours; arrays have a row a node or a cell."""

    xi: Floats
    g: Floats
    abscissa: Floats
    """NaN where there is no operating point."""
    curves: Floats
    """Each cell's piece, tabulated at equal steps; it is read by linear interpolation."""
    error: Floats
    roughness: Floats
    """The error if no neighbour were set aside as lying beyond a kink or jump."""
    trusted: Bools
    """The piece is validated and has an operating point at both ends. Any other cell is a failure."""

    @cached_property
    def knots(self) -> Floats:
        return self.xi[:-1, None] + np.diff(self.xi)[:, None] * _STEPS

    @cached_property
    def operable(self) -> Bools:
        return ~np.isnan(self.abscissa)

    def cell_of(self, xi: Floats) -> Ints:
        return np.searchsorted(self.xi[1:-1], xi, side="right")

    def __call__(self, xi: Floats) -> Floats:
        """The estimate of g; beyond the nodes, the nearest one's value."""
        return np.interp(xi, self.knots.ravel(), self.curves.ravel())

    def crossings(self, side: float, step: float, levels: int) -> Floats:
        """Where g + ``side``·error passes 0, ±``step``, ... ±``levels``·``step``."""
        height = (self.curves + side * self.error[:, None])[self.trusted] / step
        knots = self.knots[self.trusted]
        level = np.floor(np.clip(height, -levels - 1, levels))
        cell, k = np.nonzero(level[:, 1:] != level[:, :-1])
        counts = np.abs(level[cell, k + 1] - level[cell, k]).astype(int)
        cell, k = np.repeat(cell, counts), np.repeat(k, counts)
        rank = np.arange(cell.size) - np.repeat(np.cumsum(counts) - counts, counts)
        passed = np.minimum(level[cell, k], level[cell, k + 1]) + 1 + rank
        part = (passed - height[cell, k]) / (height[cell, k + 1] - height[cell, k])
        return knots[cell, k] + part * (knots[cell, k + 1] - knots[cell, k])


def _stencil_errors(xi: Floats, g: Floats) -> tuple[Floats, Floats]:
    """Each cell's error for the cubic that leans left, is centred, or leans right; and its roughness.

    Five nodes miss a cubic by their fourth divided difference. The error is the jump inside the cell
    that would explain that miss: this covers kinks as well, and is generous on a smooth stretch.
    Two stencils vouch for each cubic, since defects can cancel in one.
    """
    window = np.arange(len(xi) - 4)[:, None] + np.arange(5)
    nodes = xi[window]
    weights = 1 / np.prod(nodes[:, :, None] - nodes[:, None, :], axis=2, where=_OFF_DIAGONAL)
    miss = np.abs((weights * (g[window] - g[window[:, 2:3]])).sum(axis=1))
    response = np.maximum(np.abs(np.cumsum(weights, axis=1)[:, :4]), np.finfo(float).tiny)
    jump = miss[:, None] / response
    either = np.maximum(miss[:-1], miss[1:])

    errors = np.full((3, len(xi) - 1), np.inf)
    errors[0, 4:] = either / response[1:, 3]
    errors[1, 2:-2] = np.maximum(jump[:-1, 2], jump[1:, 1])
    errors[1, 1], errors[1, -2] = max(jump[0, 1], jump[1, 0]), max(jump[-1, 2], jump[-2, 3])
    errors[2, :-4] = either / response[:-1, 0]
    roughness = errors[1].copy()
    roughness[0], roughness[-1] = errors[2, 0], errors[0, -1]
    return errors, roughness


def _bulges(xi: Floats, g: Floats, lean: Ints) -> Floats:
    """What each cell's cubic adds to its chord, by Newton's form."""
    width = np.diff(xi)
    second = np.diff(np.diff(g) / width) / (xi[2:] - xi[:-2])
    third = np.diff(second) / (xi[3:] - xi[:-3])
    cell = np.arange(len(width))
    rightward = lean == 2
    third_node = xi[np.where(rightward, cell + 2, cell - 1)]
    curvature = second[np.where(rightward, cell, cell - 1), None] + third[cell + lean - 2, None] * (
        (xi[:-1] - third_node)[:, None] + width[:, None] * _STEPS
    )
    return curvature * width[:, None] ** 2 * _STEPS * (_STEPS - 1)


def _fit_run(xi: Floats, g: Floats) -> tuple[Floats, Floats, Floats]:
    """Bulges, errors and roughness over three or more nodes that all have an operating point."""
    if len(xi) < CUBIC_NODES:
        width = np.diff(xi)
        error = _SAFETY * np.abs(np.diff(np.diff(g) / width)).max() * width
        return np.zeros((len(width), _STEPS.size)), error, error
    errors, roughness = _stencil_errors(xi, g)
    bulges = _bulges(xi, g, errors.argmin(axis=0))
    error = _SAFETY * errors.min(axis=0)
    # A bulge smaller than the error is more likely overshoot than curvature.
    height = np.abs(bulges).max(axis=1)
    bulges[height < error] = 0
    tabulation = np.abs(np.diff(bulges, 2, axis=1)).max(axis=1) / 8
    return bulges, error + tabulation, _SAFETY * roughness


def _hidden_dips(xi: Floats, g: Floats) -> Floats:
    """How deep a dip could be in each cell, where one or two nodes sag between two that bulge.

    Modes that take turns only ever make g bulge, so a sag may be all that the nodes see of a dip.
    """
    bulging = np.diff(np.diff(g) / np.diff(xi)) < 0
    depth = np.zeros(len(xi) - 1)
    flanks = np.flatnonzero(bulging) + 1
    for left, right in pairwise(flanks):
        if 1 < right - left <= 3:
            span = slice(left, right + 1)
            sag = np.interp(xi[span], xi[[left, right]], g[[left, right]]) - g[span]
            # Each flank of a true sag bends by about half of it; smooth curvature is no shoulder.
            bends = [g[k] - np.interp(xi[k], xi[[k - 1, k + 1]], g[[k - 1, k + 1]]) for k in (left, right)]
            depth[left:right] = _DEPTH_PER_SHOULDER * min(sag.max(), 4 * min(bends))
    return depth


def fit_surrogate(xi: Floats, g: Floats, abscissa: Floats, *, final: bool = False) -> Surrogate:
    """Fit two or more nodes. No piece reaches across a node without an operating point.

    ``final`` nodes are a table's: no further call can check their pieces, so the errors are wider.
    """
    curves = g[:-1, None] * (1 - _STEPS) + g[1:, None] * _STEPS
    error = _SAFETY * np.abs(np.diff(g))
    roughness = error.copy()
    trusted = np.zeros(len(error), dtype=bool)
    operable = np.concatenate(([False], ~np.isnan(abscissa), [False]))
    for start, stop in np.flatnonzero(operable[1:] != operable[:-1]).reshape(-1, 2):
        if stop - start >= 3:
            cells = slice(start, stop - 1)
            bulges, error[cells], roughness[cells] = _fit_run(xi[start:stop], g[start:stop])
            curves[cells] += bulges
            trusted[cells] = True
            if final:
                dips = _hidden_dips(xi[start:stop], g[start:stop])
                error[cells] = np.maximum(_TABLE_CAUTION * error[cells], dips)
    return Surrogate(xi, g, abscissa, curves, error, roughness, trusted)
