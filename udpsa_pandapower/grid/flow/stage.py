"""A solved net made ready for the quick sweep: its rows taken out, and its external grids made soft."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from udpsa_pandapower._arrays import Bools, Complexes, Floats, Ints
from udpsa_pandapower.grid.flow.equations import Equations
from udpsa_pandapower.grid.flow.newton import Footing, NewtonSolver, State
from udpsa_pandapower.grid.flow.set_points import Dispatch, Flow, SetPoints
from udpsa_pandapower.grid.flow.sweep import follow
from udpsa_pandapower.grid.internals import Solution
from udpsa_pandapower.grid.units.resolve import Unit

_RUNPP_AGREEMENT = 1e-5
_SHORTEST_STEP = 1 / 8


@dataclass(frozen=True)
class Stage:
    """``p_mw`` and ``q_mvar`` are what each of the net's rows injects in the footing's solution."""

    footing: Footing
    p_mw: Floats
    q_mvar: Floats


class _Unlimited(NewtonSolver):
    """As in the user's own power flow."""

    def step(self, start: Flow, goal: Dispatch) -> Flow | None:
        return self._step(start, goal, limited=False)


class StoredFlow:
    """The net as it is stored, in our own equations. ``stage`` is ``None`` where they differ from runpp's."""

    def __init__(self, solution: Solution, rows: Sequence[Unit], sign: int | None = None) -> None:
        """With the ``sign`` of a like net's Jacobian, the solution's voltages are only a start."""
        self._solution, self._points = solution, SetPoints(rows)
        self._nodes = solution.nodes([unit.bus for unit in rows])
        self._dispatch = self._points.dispatch(np.zeros(1))
        self._admittance, size = solution.admittance_matrix(), len(solution.voltage)
        holds, goal = self._points.holds, self._dispatch
        is_set = ~holds / solution.base_mva
        p_pu, q_pu = (np.bincount(self._nodes, each * is_set, size) for each in (goal.p_mw, goal.q_mvar))
        # pandapower scales an sgen with the voltage-dependent loads on its bus; ours keep their power.
        taken_out = solution.demand_shares.real * p_pu + 1j * solution.demand_shares.imag * q_pu
        self._demand = solution.demand + taken_out
        equations = Equations(self._admittance, self._demand, solution.slack_nodes)
        held = np.isin(np.arange(size), solution.held_nodes)
        self.stage: Stage | None = None
        if (jacobian := equations.jacobian(solution.voltage, held)) is None:
            return
        as_in_runpp = (taken_out * np.abs(solution.voltage) ** np.arange(3)[:, None]).sum(axis=0)
        as_in_runpp += np.bincount(self._nodes, goal.p_mw * holds, size) / solution.base_mva
        # A device that the equations lack would show here.
        error = equations.correction(jacobian, equations.shortfall(solution.voltage) - as_in_runpp)
        if jacobian.sign == sign or (sign is None and np.abs(error).max() < _RUNPP_AGREEMENT):
            state = State(solution.voltage, jacobian, np.zeros(size, dtype=np.int8))
            always_held = held & ~np.isin(np.arange(size), self._nodes[holds])
            footing = Footing(equations, solution.base_mva, always_held, jacobian.sign, state)
            self.stage = self._solved(Stage(footing, goal.p_mw, goal.q_mvar), np.zeros(len(rows), bool))

    def _solver(self, stage: Stage, points: SetPoints, goal: Dispatch) -> NewtonSolver:
        return _Unlimited(stage.footing, self._nodes, points, goal, stage.p_mw, stage.q_mvar)

    def _solved(self, start: Stage, idle: Bools) -> Stage | None:
        stored, points = self._dispatch, self._points.without_control(idle)
        goal = replace(stored, p_mw=stored.p_mw * ~idle, q_mvar=stored.q_mvar * ~idle, holds=points.holds)
        solver = self._solver(start, points, goal)
        if (flow := follow(solver, solver.seed, goal, _SHORTEST_STEP)[0]) is None:
            return None
        flow = solver.settled(flow, goal)
        return Stage(replace(start.footing, state=flow.state), flow.dispatch.p_mw, flow.dispatch.q_mvar)

    def with_idle(self, idle: Bools) -> Stage | None:
        """The same with these rows at no power; ``None`` if the net cannot do without them."""
        return self._solved(self.stage, idle) if self.stage is not None and idle.any() else self.stage

    def behind_impedances(self, stage: Stage, nodes: Ints, impedances: Complexes) -> Stage:
        """With each of these slack nodes fed through an impedance, by the voltage that keeps the solution."""
        footing, size = stage.footing, len(self._solution.voltage)
        voltage, added = footing.state.voltage, size + np.arange(len(nodes))
        # A machine's entry holds its share of the slack's power, which the external grid now carries.
        is_beside = np.isin(self._nodes, nodes) & self._points.holds
        p_mw = np.where(is_beside & self._points.is_machine, self._dispatch.p_mw, stage.p_mw)
        q_mvar = np.where(is_beside & self._points.is_machine, self._dispatch.q_mvar, stage.q_mvar)
        injected = self._solver(stage, self._points, self._dispatch).injected(p_mw, q_mvar)
        current = ((footing.equations.shortfall(voltage) - injected)[nodes] / voltage[nodes]).conj()
        entries, link = self._admittance, 1 / impedances
        rows = np.concatenate([entries.coords[0], nodes, added, nodes, added])
        columns = np.concatenate([entries.coords[1], nodes, added, added, nodes])
        values = np.concatenate([entries.data, link, link, -link, -link])
        equations = Equations(
            sparse.coo_array((values, (rows, columns))).tocsr().tocoo(),
            np.pad(self._demand, ((0, 0), (0, len(nodes)))),
            np.concatenate([np.setdiff1d(self._solution.slack_nodes, nodes), added]),
        )
        voltage = np.concatenate([voltage, voltage[nodes] + impedances * current])
        state = State(voltage, None, np.zeros(len(voltage), dtype=np.int8))
        always_held = np.pad(footing.always_held, (0, len(nodes)))
        return Stage(Footing(equations, footing.base_mva, always_held, footing.sign, state), p_mw, q_mvar)
