"""Weights that carry a scan from its operating points to another."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BarycentricInterpolator, CubicSpline, RBFInterpolator
from scipy.optimize import brentq, nnls
from scipy.spatial import Delaunay

from udpsa_pandapower._arrays import Floats

_STRETCH = np.array([1.0, 1.0, 2.0])
"""Of P, Q and V: an admittance goes with (P, Q)/V²."""
_THINNEST_PU = 0.004


@dataclass(frozen=True, eq=False)
class Blend:
    """Each has a weight for each scanned point."""

    weights: Floats
    rougher: tuple[Floats, ...]
    """Those of schemes of a lower order, whose difference from ``weights`` bounds its error."""
    nearby: Floats
    """Linear interpolation, so none is negative."""
    outside: Floats
    """How far P, Q and V lie from what the points cover."""
    unseen: float
    """The relative change that curvature could make where the points are too few to show it."""


class Between:
    """Points along the wind get a spline; any others radial basis functions inside their hull."""

    def __init__(self, places: Floats) -> None:
        self._places, self._each = places, np.eye(len(places))
        self._centre = places.mean(axis=0)
        centred = (places - self._centre) * _STRETCH
        steps = np.abs(np.diff(places, axis=0))
        if (steps[:, 1:].max(axis=1) < 3 * steps[:, 0]).all() and _keeps_its_course(places):
            self._axes = np.eye(3)[:1]
        else:
            axes = np.linalg.svd(centred, full_matrices=False)[2]
            wide = np.ptp(centred @ axes.T, axis=0) > _THINNEST_PU
            self._axes = axes[wide | (np.arange(len(axes)) == 0)]
        self._nodes = centred @ self._axes.T
        if len(self._axes) > 1:
            self._mesh = Delaunay(self._nodes)
            self._smooth = RBFInterpolator(self._nodes, self._each, kernel="cubic", smoothing=1e-9)
        elif len(places) > 1:
            self._order = np.unique(self._nodes[:, 0], return_index=True)[1]
            # Near the grid's limit Q and V race with P, but go smoothly with the length of the way.
            way = np.linalg.norm(np.diff(centred[self._order], axis=0), axis=1)
            self._way = np.append(0, way.cumsum())
            self._spline = CubicSpline(self._way, self._each[self._order])

    def __call__(self, place: Floats) -> Blend:
        x = self._axes @ ((place - self._centre) * _STRETCH)
        schemes: list[Floats]
        if len(self._places) == 1:
            schemes = [np.ones(1)] * 3
        else:
            schemes = self._inside_hull(x) if len(x) > 1 else self._along(float(x[0]))
        weights, nearby, *rougher = schemes
        reached = weights @ self._places
        offsets = (self._places - reached) * _STRETCH
        second = np.abs(np.linalg.eigvalsh((offsets.T * weights) @ offsets)).max()
        third = np.abs(weights @ offsets**3).max()
        return Blend(weights, tuple(rougher), nearby, place - reached, float(second + third))

    def _along(self, x: float) -> list[Floats]:
        nodes, each = self._nodes[self._order, 0], self._each[self._order]
        x = min(max(x, nodes[0]), nodes[-1])
        cell = min(int(np.searchsorted(nodes, x, side="right")), len(nodes) - 1) - 1
        way, power = self._way, CubicSpline(self._way, nodes - x)
        start, end = way[cell : cell + 2]
        at = brentq(power, start, end) if power(start) < 0 < power(end) else end if x > nodes[cell] else start
        part = (at - start) / (end - start)
        linear = (1 - part) * each[cell] + part * each[cell + 1]
        if len(nodes) < 5:
            return [self._spline(at), linear, linear]
        firsts = {min(max(first, 0), len(nodes) - 3) for first in (cell - 1, cell)}
        parabolas = (BarycentricInterpolator(way[k : k + 3], each[k : k + 3])(at) for k in firsts)
        return [self._spline(at), linear, *parabolas]

    def _inside_hull(self, x: Floats) -> list[Floats]:
        simplex = int(self._mesh.find_simplex(x, tol=1e-9))
        if simplex < 0:
            # The heavy last row makes the weights sum to 1, which gives the nearest point of the hull.
            linear = nnls(np.vstack([(self._nodes - x).T, np.full(len(self._nodes), 1e3)]), [*0 * x, 1e3])[0]
            linear /= linear.sum()
            x = linear @ self._nodes
            simplex = int(self._mesh.find_simplex(x * (1 - 1e-9), tol=1e-7))
        if simplex >= 0:
            transform = self._mesh.transform[simplex]
            parts = transform[:-1] @ (x - transform[-1])
            linear = np.append(parts, 1 - parts.sum()).clip(0) @ self._each[self._mesh.simplices[simplex]]
        return [self._smooth(x[None])[0], linear, linear]


def _keeps_its_course(places: Floats) -> bool:
    """Whether Q and V follow P, as along one sweep of the wind, and do not zigzag between several."""
    slopes = np.diff(places[:, 1:], axis=0)
    turns = (slopes[1:] * slopes[:-1] < 0) & (np.minimum(np.abs(slopes[1:]), np.abs(slopes[:-1])) > 0.005)
    return bool(turns.sum(axis=0).max(initial=0) <= 1)
