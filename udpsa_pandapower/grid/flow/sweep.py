"""The operating point at any ξ: continuation along the upper branch."""

from functools import cached_property

import numpy as np

from udpsa_pandapower._arrays import Floats
from udpsa_pandapower.grid.flow.set_points import Blending, Dispatch, Flow, SetPoints, Solver

_SHORTEST_STEP = 1 / 256
# Closer at the ends, so that a polynomial follows the voltages closely. A certificate asks for these anyway.
_RUNGS = np.array([0, 0.1, 0.3, 0.5, 0.7, 0.9, 1])
_SPANS = _RUNGS[:, None] - _RUNGS + np.eye(len(_RUNGS))


def _lagrange_weights(count: int, xi: float) -> Floats:
    factors = (xi - _RUNGS[:count]) / _SPANS[:count, :count]
    np.fill_diagonal(factors, 1)
    return factors.prod(axis=1)


def follow(
    solver: Solver, start: Flow, goal: Dispatch, shortest: float = _SHORTEST_STEP
) -> tuple[Flow | None, float]:
    """Walk to ``goal``, halving the step to tell a nose from a bad start. Also the share tried last."""
    flow, reached, step = start, 0.0, 1.0
    while True:
        share = min(reached + step, 1.0)
        ahead = solver.step(flow, start.dispatch.towards(goal, share))
        if ahead is not None and share == 1:
            return ahead, share
        if ahead is not None:
            flow, reached = ahead, share
        elif step <= shortest:
            return None, share
        else:
            step /= 2


class Sweep:
    """Every ξ is reached from the same anchors, so no result depends on what was asked before."""

    def __init__(self, solver: Solver, set_points: SetPoints, farms: int) -> None:
        self.solver, self._set_points, self._ones = solver, set_points, np.ones(farms)
        self._beyond_nose: dict[float, float] = {}
        self._blending = solver if isinstance(solver, Blending) else None

    @cached_property
    def _anchor(self) -> Flow | None:
        goal = self._set_points.dispatch(0 * self._ones)
        flow = follow(self.solver, self.solver.seed, goal)[0]
        return self._blending.settled(flow, goal) if flow and self._blending else flow

    @cached_property
    def _ladder(self) -> list[Flow]:
        """With one wind for all, Newton needs a step or two from a polynomial through these solutions."""
        if self._anchor is None or self._blending is None:
            return []
        ladder = [self._anchor]
        for rung in _RUNGS[1:]:
            goal = self._set_points.dispatch(rung * self._ones)
            start = self._blending.blend(ladder, _lagrange_weights(len(ladder), rung), len(ladder) - 1)
            # A limit puts a kink into the curve, which throws the polynomial off.
            if (flow := self.solver.step(start, goal) or self.solver.step(ladder[-1], goal)) is None:
                break
            ladder.append(flow)
        return ladder

    def _blended(self, xi: float) -> Flow | None:
        ladder = self._ladder
        if self._blending is None or not ladder or xi > _RUNGS[len(ladder) - 1]:
            return None
        nearest = np.argsort(np.abs(_RUNGS[: len(ladder)] - xi), kind="stable")[:2].tolist()
        return self._blending.blend(ladder, _lagrange_weights(len(ladder), xi), *nearest)

    def roughly(self, xi: float) -> Flow | None:
        """With one wind for all, and voltages within ``ROUGH_PU``."""
        if self._blending is not None and (blended := self._blended(xi)):
            return self._blending.rough_step(blended, self._set_points.dispatch(xi * self._ones))
        return None

    def reach(self) -> float:
        """The share of some fixed winds, from none to rated, that have an operating point."""
        if self._blending is not None:
            return len(self._ladder) / len(_RUNGS)
        return float(np.mean([self.at(xi * self._ones) is not None for xi in (0.0, 0.5, 1.0)]))

    def at(self, xi: Floats, own_xi: Floats | None = None) -> Flow | None:
        """The flow with one ξ for each farm, or ``None`` where there is no operating point."""
        goal, length = self._set_points.dispatch(xi, own_xi), float(xi.max())
        if length == 0 or self._anchor is None:
            return self._anchor if length == 0 else follow(self.solver, self.solver.seed, goal)[0]
        if own_xi is not None or (xi != xi[0]).any():
            return follow(self.solver, self._anchor, goal)[0]
        ladder, start, first = self._ladder, self._anchor, 0.0
        if self._blending is not None:
            below = min(int(np.searchsorted(_RUNGS, length, "right")), len(ladder)) - 1
            start, first = ladder[below], _RUNGS[below]
            if length == first:
                return start
            if (blended := self._blended(length)) and (flow := self.solver.step(blended, goal)):
                return flow
        if length >= self._beyond_nose.get(first, np.inf):
            return None
        flow, failed_at = follow(self.solver, start, goal)
        if flow is None:
            self._beyond_nose[first] = (
                length if self._set_points.has_kinks else first + failed_at * (length - first)
            )
        return flow
