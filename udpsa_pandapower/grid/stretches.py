"""Stretches of wind over which a large net's modes hardly move, so that their two ends tell the verdict."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from udpsa_pandapower._arrays import Floats
from udpsa_pandapower.grid.system.projection import Assembled
from udpsa_pandapower.grid.system.snapshot import Standing
from udpsa_pandapower.stability.drift import drift, margin_range
from udpsa_pandapower.stability.margin import Criteria, MarginPoint
from udpsa_pandapower.stability.spectrum import Spectrum, spectrum

if TYPE_CHECKING:
    from udpsa_pandapower.grid.model import GridModel

_SAFETY = 2.0
_LEEWAY = 0.9
"""A mode that reaches this share of what it takes to be judged may be judged in between."""
_STILL = 0.25
"""As a share of its decay rate: a poorly damped mode that may move further may come to be judged."""
_OVERSHOOT_PU = 0.005


def _modes(assembled: Assembled, standing: Standing, leeway: float) -> Spectrum:
    return spectrum(
        assembled.matrix,
        assembled.active_states,
        counts=lambda *modes: assembled.counts(standing, *modes, leeway),
        leeway=leeway,
    )


def _keeps_passing(end: Assembled, change: Floats, standing: Standing, criteria: Criteria, g: float) -> bool:
    modes = _modes(end, standing, _LEEWAY)
    reach = _SAFETY * drift(modes, change)
    may_count = modes.judged | (reach > _STILL * np.abs(modes.eigenvalues.real))
    lowest = margin_range(modes.eigenvalues, reach, criteria).low
    return not modes.structural_zeros and bool((lowest[may_count] > g).all())


def _keeps_failing(end: Assembled, change: Floats, binding: complex | None, criteria: Criteria) -> bool:
    modes = spectrum(end.matrix, vectors=True)
    weakest = np.abs(modes.eigenvalues - binding).argmin(keepdims=True)
    return bool(margin_range(modes.eigenvalues[weakest], drift(modes, change, weakest), criteria).high[0] < 0)


def _runs_between_ends(model: "GridModel", xi: Floats) -> bool:
    """Every ξ has an operating point, and the near units' lie between those at the two ends."""
    flows = [model.flow(xi[0]), model.flow(xi[-1])]
    for each in xi[1:-1].tolist():
        if (flow := model.site.operation.clear_flow(each)) is None:
            return False
        flows.append(flow)
    terminals = np.array([model.site.operation.terminals(flow).array for flow in flows])
    angles = np.array([flow.angle_rad[: len(model.units)] for flow in flows])
    # The last column, the frequency, makes way for the angle.
    terminals[:, :, -1] = np.unwrap(angles - angles[:, :1], axis=0)
    points = terminals[:, model.standing.is_near]
    ends = points[:2]
    return bool(np.maximum(ends.min(axis=0) - points, points - ends.max(axis=0)).max() <= _OVERSHOOT_PU)


def is_plain(
    model: "GridModel", xi: Floats, points: Sequence[MarginPoint], criteria: Criteria, noise: float
) -> bool:
    """Whether g keeps its side of ±``noise`` at all of ``xi``, given its first and last point."""
    g = np.array([point.g for point in points])
    if not all(point.has_operating_point for point in points) or not (
        g.min() > 2 * noise or g.max() < -noise
    ):
        return False
    ends, standing = [model.assembled(xi[0]), model.assembled(xi[-1])], model.standing
    if ends[0].matrix.shape != ends[1].matrix.shape:
        return False
    change = ends[1].matrix - ends[0].matrix
    if g.max() < 0:
        # Each end answers for its half. What goes unseen here counts as failure.
        return all(
            _keeps_failing(end, change / 2, point.binding, criteria)
            for end, point in zip(ends, points, strict=True)
        )
    return all(
        _keeps_passing(end, change, standing, criteria, g.min() / 2) for end in ends
    ) and _runs_between_ends(model, xi)
