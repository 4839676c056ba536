"""Quadrature over ξ for many members at once, from nothing but their law's cdf."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from udpsa_pandapower._arrays import Floats, Ints
from udpsa_pandapower.forecast.laws import AleatoricLaw

FAR_GERM = 7.0
"""Beyond it lies a mass of 1e-12."""

_GERMS = np.array([-FAR_GERM, *np.arange(-2, 2.1, 0.5), FAR_GERM])
_PANELS_PER_SPREAD = 2.5
_MAX_GROUP = 512
_MAX_PANELS = 1024
_MAX_BREAKS = 256
_GAUSS = 1 / math.sqrt(3)


@dataclass(frozen=True)
class Group:
    """Members that share quadrature points. They have no mass outside [low, high]."""

    members: Ints
    low: float
    high: float
    panel_width: float
    """0 where each member is certain of its power."""
    breaks: Floats
    """Where panels must end, so that no spike of a member's density lies inside one."""


def _spikes(law: AleatoricLaw, means: Floats, widths: Floats, cap: float) -> Floats:
    """Members by knots: the ends of the law's pieces that are too narrow for the panels, and else NaN."""
    germs = np.array(getattr(law, "germs", ()))
    if not germs.size:
        return np.empty((len(means), 0))
    knots = law.germ_map(germs[None, :], means[:, None])
    narrow = (np.diff(knots) < np.diff(germs) * widths[:, None]) & (knots[:, 1:] > 0) & (knots[:, :-1] < cap)
    ends = np.zeros(knots.shape, bool)
    ends[:, 1:] = narrow
    ends[:, :-1] |= narrow
    return np.where(ends, knots, np.nan)


def groups(law: AleatoricLaw, means: Floats, cap: float) -> list[Group]:
    """Split the members until each group's span is a moderate multiple of its narrowest spread."""
    levels = np.broadcast_to(law.germ_map(_GERMS[None, :], means[:, None]), (len(means), _GERMS.size))
    low, high = np.clip(levels[:, 0], 0, cap), np.clip(levels[:, -1], 0, cap)
    bulk = levels[:, 1:-1]
    inside = (bulk[:, 1:] > 0) & (bulk[:, :-1] < cap)
    steps = bulk[:, 1:] - bulk[:, :-1]
    spread = 2 * np.minimum(np.where(inside, steps, np.inf).min(axis=1), steps.max(axis=1))
    widths = np.maximum(spread / _PANELS_PER_SPREAD, (high - low) / _MAX_PANELS)
    spikes = _spikes(law, means, widths, cap)

    def divided(members: Ints) -> Iterator[Group]:
        start, stop = float(low[members].min()), float(high[members].max())
        width = 0.0 if law.sigma == 0 else max(float(widths[members].min()), 1e-14)
        breaks = spikes[members][~np.isnan(spikes[members])]
        few = len(members) <= _MAX_GROUP and len(breaks) <= _MAX_BREAKS
        if len(members) == 1 or (few and not 0 < width * _MAX_PANELS < stop - start):
            yield Group(members, start, stop, width, breaks)
        else:
            yield from divided(members[: len(members) // 2])
            yield from divided(members[len(members) // 2 :])

    return list(divided(np.argsort(means, kind="stable")))


@dataclass(frozen=True)
class Panels:
    """Two Gauss points a panel, between a first and a last point that take the mass beyond the panels."""

    bounds: Floats
    """The panels' edges, with their middles between."""
    xi: Floats

    @classmethod
    def over(cls, low: float, high: float, width: float, breaks: Floats) -> "Panels":
        """Panels no wider than ``width`` that end at every break."""
        even = np.arange(math.floor(low / width), math.ceil(high / width)) * width
        edges = np.concatenate((even, breaks))
        edges = np.unique(np.concatenate((edges[(edges > low) & (edges < high)], [low, high])))
        middle, half = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
        bounds, xi = np.empty(2 * len(edges) - 1), np.empty(2 * len(edges))
        bounds[::2], bounds[1::2] = edges, middle
        xi[0], xi[1:-1:2], xi[2:-1:2], xi[-1] = low, middle - _GAUSS * half, middle + _GAUSS * half, high
        # A point mass at the upper end belongs to the last point, not to the last panel.
        bounds[-1] = np.nextafter(high, low)
        return cls(bounds, xi)

    def weights(self, law: AleatoricLaw, means: Floats) -> Floats:
        """Members by points. A panel's mass is exact, and its density is taken as linear."""
        below = law.cdf(self.bounds[None, :], means[:, None])
        half_mass = (below[:, 2::2] - below[:, :-2:2]) / 2
        tilt = (below[:, 2::2] + below[:, :-2:2] - 2 * below[:, 1::2]) * _GAUSS
        weights = np.empty((len(means), len(self.xi)))
        weights[:, 0], weights[:, -1] = below[:, 0], 1 - below[:, -1]
        weights[:, 1:-1:2], weights[:, 2:-1:2] = half_mass - tilt, half_mass + tilt
        return weights
