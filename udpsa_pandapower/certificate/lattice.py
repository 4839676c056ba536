"""Where one farm's model may be called: on a fixed lattice, or at a table's nodes."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from udpsa_pandapower._arrays import Bools, Floats
from udpsa_pandapower.certificate.risk import Risk
from udpsa_pandapower.chaos.quadrature import FAR_GERM
from udpsa_pandapower.chaos.surrogate import CUBIC_NODES
from udpsa_pandapower.errors import InputError
from udpsa_pandapower.forecast.laws import AleatoricLaw

ROUNDING = 1e-9
"""Two ξ this close are the same node, written in two ways."""

_FINEST = 2**22
_UNEXAMINED_PER_ALPHA = 1e-5


@dataclass(frozen=True)
class Reach:
    """The members have mass between ``low`` and ``high``, and none at all beyond the far ends."""

    far_low: float
    low: float
    middle: float
    high: float
    far_high: float

    @classmethod
    def of(cls, law: AleatoricLaw, means: Floats, cap: float, risk: Risk) -> "Reach":
        germ = -float(ndtri(_UNEXAMINED_PER_ALPHA * risk.alpha))
        far = max(germ, FAR_GERM)
        levels = law.germ_map(np.array([[-far, -germ, 0, germ, far]]), means[:, None])
        ends = (*levels[:, :2].min(axis=0), levels[-1, 2], *levels[:, 3:].max(axis=0))
        return cls(*(min(max(float(end), 0.0), cap) for end in ends))


@dataclass(frozen=True)
class Design:
    """Ascending nodes. Outside [low, high] they serve the moments only, and all mass counts as failure."""

    nodes: tuple[float, ...]
    low: float
    high: float

    def joined(self, other: "Design") -> "Design":
        """The nodes of both, which must overlap."""
        nodes = tuple(sorted({*self.nodes, *other.nodes}))
        return Design(nodes, min(self.low, other.low), max(self.high, other.high))


def _covering(nodes: Floats, low: float, high: float) -> tuple[int, int]:
    """The first and last of the fewest nodes that enclose [low, high] and can validate a cubic."""
    top = len(nodes) - 1
    first = max(int(np.searchsorted(nodes, low + ROUNDING)) - 1, 0)
    last = min(int(np.searchsorted(nodes, high - ROUNDING)), top)
    if first > 0 and nodes[first] > low:
        first -= 1
    if last < top and nodes[last] < high:
        last += 1
    missing = max(CUBIC_NODES - 1 - (last - first), 0)
    first = max(min(first - missing // 2, top - CUBIC_NODES + 1), 0)
    return first, min(max(last, first + CUBIC_NODES - 1), top)


class Lattice:
    """Equal cells no wider than the resolution, each of which can be halved again and again."""

    def __init__(self, resolution: float) -> None:
        self.cells = max(math.ceil(1 / resolution - ROUNDING), CUBIC_NODES - 1)
        self.spacing = 1 / self.cells
        self.nodes = np.arange(self.cells + 1) / self.cells

    def design(self, reach: Reach, budget: int) -> Design:
        first, last = _covering(self.nodes, reach.low, reach.high)
        if last - first >= budget:
            first = min(max(round(reach.middle * self.cells) - budget // 2, first), last - budget + 1)
            last = first + budget - 1
        nodes = self.nodes[first : last + 1].tolist()
        low, high = nodes[0], nodes[-1]
        # A probe far out on each side finds a cliff that has no mass to speak of, but all the variance.
        if reach.far_high > high and len(nodes) < budget:
            nodes.append(math.ceil(reach.far_high * self.cells) / self.cells)
        if reach.far_low < low and len(nodes) < budget:
            nodes.insert(0, math.floor(reach.far_low * self.cells) / self.cells)
        return Design(tuple(dict.fromkeys(nodes)), low, high)

    def covering(self, low: float, high: float) -> Floats:
        first, last = _covering(self.nodes, low, high)
        return self.nodes[first : last + 1]

    def divisible(self, xi: Floats) -> Bools:
        return np.diff(xi) * self.cells * _FINEST > 1.5

    def between(self, low: Floats, high: Floats) -> Floats:
        """The lattice point that halves each cell."""
        steps = np.where((high - low) * self.cells > 1.5, self.cells, self.cells * _FINEST)
        return (np.round(low * steps) + np.round(high * steps)) // 2 / steps


class Table:
    """The nodes of a model that can be called nowhere else."""

    def __init__(self, xi_nodes: Floats) -> None:
        self.nodes = np.asarray(xi_nodes, dtype=float)
        if self.nodes.ndim != 1 or len(self.nodes) < 2 or not (np.diff(self.nodes) > 0).all():
            raise InputError("a table's xi_nodes must be two or more values of one farm's ξ, ascending")

    def design(self, reach: Reach, budget: int) -> Design:
        first, last = _covering(self.nodes, reach.far_low, reach.far_high)
        if last - first >= budget:
            middle = int(np.searchsorted(self.nodes, reach.middle))
            first = min(max(middle - budget // 2, first), last - budget + 1)
            last = first + budget - 1
        nodes = self.nodes[first : last + 1]
        first, last = _covering(nodes, reach.low, reach.high)
        return Design(tuple(nodes.tolist()), float(nodes[first]), float(nodes[last]))
