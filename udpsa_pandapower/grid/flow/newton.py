"""The quick solver: warm-started Newton, in which a unit at a Q limit lets go of its voltage."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from udpsa_pandapower._arrays import Bools, Complexes, Floats, Ints
from udpsa_pandapower.grid.flow.equations import Equations, Jacobian
from udpsa_pandapower.grid.flow.set_points import Dispatch, Flow, SetPoints

_ROUGH_ROUNDS = 8
_SWITCHING_ROUNDS = _ROUGH_ROUNDS + 16
_VOLTAGE_SLACK_PU = 1e-8
_Q_SLACK = 1e-8


@dataclass(frozen=True)
class State:
    voltage: Complexes
    jacobian: Jacobian | None
    saturated: Ints
    """For each node: +1 where its units are at their upper Q limit, and -1 at their lower one."""
    spares: tuple[Jacobian, ...] = ()
    """Of solutions nearby, in case other nodes turn out to be held."""


@dataclass(frozen=True)
class Footing:
    """The equations of a net without its units, and a solution on their upper branch with them."""

    equations: Equations
    base_mva: float
    always_held: Bools
    """Nodes that something other than a unit holds, such as an extended ward's source."""
    sign: int
    state: State


class NewtonSolver:
    """``p_mw`` and ``q_mvar`` are what the units inject in the footing's own solution."""

    def __init__(
        self, footing: Footing, nodes: Ints, points: SetPoints, first: Dispatch, p_mw: Floats, q_mvar: Floats
    ) -> None:
        self._footing, self._nodes, self._size = footing, nodes, len(footing.state.voltage)
        is_free = ~(footing.equations.is_slack | footing.always_held)
        self._holders = np.flatnonzero(points.holds & is_free[nodes])
        self._controlled, self._group = np.unique(nodes[self._holders], return_inverse=True)
        self._shares_nodes = len(self._controlled) < len(self._holders)
        # pandapower's gens share alike.
        with_machine = self._summed(points.is_machine[self._holders])[self._group] > 0
        self._weights = np.where(with_machine, 1.0, np.maximum(points.rated_mva[self._holders], 1e-9))
        self._slack_units = np.flatnonzero(
            points.is_machine & points.holds & footing.equations.is_slack[nodes]
        )
        self.seed = self._flow(first, p_mw, q_mvar, footing.state)

    def _summed(self, values: Floats | Bools) -> Floats:
        return np.bincount(self._group, values, len(self._controlled)).astype(float)

    def injected(self, p_mw: Floats, q_mvar: Floats) -> Complexes:
        power = np.bincount(self._nodes, p_mw, self._size) + 1j * np.bincount(self._nodes, q_mvar, self._size)
        return np.asarray(power / self._footing.base_mva, dtype=complex)

    def _flow(self, goal: Dispatch, p_mw: Floats, q_mvar: Floats, state: State) -> Flow:
        at_units = state.voltage[self._nodes]
        return Flow(goal.reached(p_mw, q_mvar, np.abs(at_units)), np.angle(at_units), state)

    def blend(self, flows: Sequence[Flow], weights: Floats, nearest: int, *near: int) -> Flow:
        voltages = np.array([flow.state.voltage for flow in flows])
        voltage = weights @ voltages
        # Newton leaves a held magnitude as it finds it.
        voltage *= weights @ np.abs(voltages) / np.abs(voltage)
        spares = tuple(filter(None, (flows[at].state.jacobian for at in near)))
        return replace(flows[nearest], state=replace(flows[nearest].state, voltage=voltage, spares=spares))

    def settled(self, flow: Flow, goal: Dispatch) -> Flow:
        """``flow`` solved again, so that no digit of it depends on where Newton's method began."""
        voltage = self._footing.equations.rounded(flow.state.voltage, self._footing.always_held)
        return self.step(replace(flow, state=State(voltage, None, flow.state.saturated)), goal) or flow

    def shared(self, needed: Floats, low: Floats, high: Floats) -> Floats:
        """Each holder's part of its node's Q: by its range as in pandapower, or else by weight."""
        if not self._shares_nodes:
            return needed[self._group]
        group, span = self._group, high - low
        by_range = (np.isfinite(total := self._summed(span)) & (total > 0))[group]
        weights = np.where(by_range, span, self._weights)
        q_mvar = np.where(by_range, low, np.clip(0, low, high))
        for _ in range(int(np.bincount(group).max())):
            rest = (needed - self._summed(q_mvar))[group]
            free = weights * np.where(rest > 0, q_mvar < high, q_mvar > low)
            q_mvar = np.clip(q_mvar + rest * free / np.maximum(self._summed(free), 1e-300)[group], low, high)
        return q_mvar + (needed - self._summed(q_mvar))[group] * weights / self._summed(weights)[group]

    def step(self, start: Flow, goal: Dispatch) -> Flow | None:
        return self._step(start, goal)

    def rough_step(self, start: Flow, goal: Dispatch) -> Flow | None:
        return self._step(start, goal, is_rough=True)

    def _step(self, start: Flow, goal: Dispatch, limited: bool = True, is_rough: bool = False) -> Flow | None:
        footing, holders, nodes = self._footing, self._holders, self._controlled
        q_mvar = goal.q_mvar.copy()
        q_mvar[holders] = 0
        fixed = self.injected(goal.p_mw, q_mvar)
        limits = goal.min_q_mvar[holders], goal.max_q_mvar[holders]
        low, high = (self._summed(each) / footing.base_mva for each in limits)
        if not limited:
            low, high = np.full_like(low, -np.inf), np.full_like(high, np.inf)
        target = np.empty(len(nodes))
        target[self._group] = goal.vm_pu[holders]
        voltage, jacobian, side = start.state.voltage, start.state.jacobian, start.state.saturated[nodes]
        # With equal limits a unit has no room to back off.
        side = np.where(low == high, 1, side * np.isfinite(np.where(side > 0, high, low)))
        can_switch = np.isfinite([low, high]).any()
        for turn in range(_SWITCHING_ROUNDS):
            held, injected, start_at = footing.always_held.copy(), fixed.copy(), voltage.copy()
            held[nodes] = side == 0
            injected.imag[nodes] += np.where(side == 0, 0, np.where(side > 0, high, low))
            start_at[nodes] *= np.where(side == 0, target / np.abs(voltage[nodes]), 1)
            before = side
            jacobian = next(
                (each for each in start.state.spares if turn and (each.held == held).all()), jacobian
            )
            for found in footing.equations.solve(start_at, held, jacobian, injected, footing.sign):
                # A solution that is about to be switched need not be exact; but rough ones could cycle.
                if not found[2] and (turn >= _ROUGH_ROUNDS or not (can_switch or is_rough)):
                    continue
                voltage, jacobian, is_final = found
                lacking = footing.equations.shortfall(voltage) - fixed
                needed = lacking.imag[nodes]
                slack = _Q_SLACK * np.abs(needed)
                beyond = (needed > high + slack).astype(int) - (needed < low - slack)
                backs_off = (side * (np.abs(voltage[nodes]) - target) > _VOLTAGE_SLACK_PU) & (low < high)
                side = np.where(side == 0, beyond, np.where(backs_off, 0, side))
                if is_final or is_rough or (side != before).any():
                    break
            else:
                return None
            if (side == before).all():
                break
        else:
            return None
        q_mvar[holders] = self.shared(needed * footing.base_mva, *limits)
        p_mw, saturated = goal.p_mw.copy(), np.zeros(self._size, dtype=np.int8)
        saturated[nodes] = side
        if (slacks := self._slack_units).size:
            at = self._nodes[slacks]
            balance = lacking[at] * footing.base_mva / np.bincount(at)[at]
            p_mw[slacks] += balance.real
            q_mvar[slacks] += balance.imag
        return self._flow(goal, p_mw, q_mvar, State(voltage, jacobian, saturated))
