"""Stretches of wind over which the modes hardly move, so that their two ends tell the verdict."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from udpsa_pandapower._arrays import Floats
from udpsa_pandapower.grid.flow.set_points import Flow
from udpsa_pandapower.grid.site.operation import Operation
from udpsa_pandapower.grid.system.projection import Assembled
from udpsa_pandapower.grid.system.snapshot import Standing
from udpsa_pandapower.stability.drift import drift, margin_range
from udpsa_pandapower.stability.margin import Criteria, MarginPoint
from udpsa_pandapower.stability.spectrum import spectrum

_SAFETY = 2.0
_LEEWAY = 0.9
"""A mode that reaches this share of what it takes to be judged may be judged in between."""
_STILL = 0.25
"""As a share of its decay rate: a mode that may move further may come to be judged."""
_OVERSHOOT_PU = 0.005


@dataclass(frozen=True)
class End:
    point: MarginPoint
    flow: Flow
    assembled: Assembled

    def keeps_above(self, g: float, change: Floats, standing: Standing, criteria: Criteria) -> bool:
        at = self.assembled
        modes = spectrum(
            at.matrix,
            at.active_states,
            counts=partial(at.counts, standing, leeway=_LEEWAY),
            leeway=_LEEWAY,
        )
        reach = _SAFETY * drift(modes, change)
        may_count = modes.judged | (reach > _STILL * np.abs(modes.eigenvalues.real))
        lowest = margin_range(modes.eigenvalues, reach, criteria).low
        return not modes.structural_zeros and bool((lowest[may_count] > g).all())

    def keeps_failing(self, change: Floats, criteria: Criteria) -> bool:
        modes = spectrum(self.assembled.matrix, vectors=True)
        binding = np.abs(modes.eigenvalues - (self.point.binding or 0)).argmin(keepdims=True)
        reach = drift(modes, change, binding)
        return bool(margin_range(modes.eigenvalues[binding], reach, criteria).high[0] < 0)


def _runs_between(ends: Sequence[End], between: Floats, operation: Operation, standing: Standing) -> bool:
    """Each ξ has an operating point within the limits, and the near units' lie between those at the ends."""
    flows = [end.flow for end in ends]
    for xi in between.tolist():
        if (flow := operation.clear_flow(xi)) is None:
            return False
        flows.append(flow)
    terminals = np.array([operation.terminals(flow).array for flow in flows])
    angles = np.array([flow.angle_rad[: len(operation.units)] for flow in flows])
    # The last column, the frequency, makes way for the angle.
    terminals[:, :, -1] = np.unwrap(angles - angles[:, :1], axis=0)
    points = terminals[:, standing.is_near]
    beyond = np.maximum(points[:2].min(axis=0) - points, points - points[:2].max(axis=0))
    return bool(beyond.max() <= _OVERSHOOT_PU)


def is_plain(
    ends: Sequence[End], between: Floats, operation: Operation, standing: Standing, criteria: Criteria
) -> bool:
    """Whether g keeps at least half of the lower end's, or else fails throughout."""
    first, last = (end.assembled.matrix for end in ends)
    if first.shape != last.shape:
        return False
    if (g := min(end.point.g for end in ends)) < 0:
        # Each end answers for its half. What goes unseen here counts as failure.
        return all(end.keeps_failing((last - first) / 2, criteria) for end in ends)
    return all(end.keeps_above(g / 2, last - first, standing, criteria) for end in ends) and _runs_between(
        ends, between, operation, standing
    )
