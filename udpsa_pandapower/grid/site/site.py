"""All that a grid model holds apart from its converters, so that other converters can share it."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from udpsa_pandapower._memo import remembered
from udpsa_pandapower.assumptions import Assumption
from udpsa_pandapower.errors import InputError
from udpsa_pandapower.grid.flow.runpp_solver import RunppSolver
from udpsa_pandapower.grid.flow.set_points import Flow
from udpsa_pandapower.grid.network.elements import elements
from udpsa_pandapower.grid.site import notes
from udpsa_pandapower.grid.site.flow_notes import flow_notes
from udpsa_pandapower.grid.site.linearising import standing_of
from udpsa_pandapower.grid.site.neighbours import Neighbour, labels_of, swinging_machines
from udpsa_pandapower.grid.site.operation import Operation
from udpsa_pandapower.grid.site.setting import Setting
from udpsa_pandapower.grid.site.stabilisers import Stabilising, stabilising
from udpsa_pandapower.grid.site.strength import Strength, strengths
from udpsa_pandapower.grid.system.snapshot import Placement, Standing
from udpsa_pandapower.grid.system.system import Networks
from udpsa_pandapower.grid.units.resolve import Unit

_MANY_NODES = 500
_MANY_LOOPS = 40


class Site:
    def __init__(
        self,
        setting: Setting,
        neighbours: Sequence[Neighbour],
        has_machines: bool,
        is_dynamic: bool,
        stabilised: Stabilising | None = None,
    ) -> None:
        self.setting, self.neighbours = setting, tuple(neighbours)
        self.has_machines, self.is_dynamic = has_machines, is_dynamic
        share = setting.case.options.machine_share if has_machines else None
        machines = {} if share is None else swinging_machines(setting, share, is_dynamic)
        self.operation = Operation(setting, neighbours, machines)
        if stabilised is None and machines:
            operation = self.operation
            calm = operation.flow_at(np.zeros(len(setting.farms))) or operation.solver.seed
            stabilised = stabilising(setting, operation.units, operation.terminals(calm), calm)
        self.stabilised = stabilised or Stabilising()
        self.units = self.stabilised.applied(self.operation.units)
        self.networks = Networks(setting.case.options.reduction_tolerance)
        self._placements: dict[bytes, Placement] = {}
        self.placement(self.operation.solver.seed)

    def placement(self, flow: Flow) -> Placement:
        """Where ``runpp`` finds each point, taps and FACTS devices may have moved."""
        case, background, solver = self.setting.case, self.setting.background, self.operation.solver
        parts, solution, key = background.elements, background.solved.solution, b""
        if isinstance(solver, RunppSolver):
            solution = flow.state.solution
            parts = elements(flow.state.net, solution, case.options, solver.gen_rows)
        circuit = parts.passive if self.is_dynamic else parts.phasors
        if isinstance(solver, RunppSolver):
            key = circuit.fingerprint()

        def make() -> Placement:
            units = self.operation.units
            nodes = solution.nodes([unit.bus for unit in units])
            for unit, node in zip(units, nodes.tolist(), strict=True) if self.is_dynamic else ():
                if node in parts.star_nodes:
                    raise InputError(
                        f"{unit.label}: bus {unit.bus} is a three-winding transformer's star point"
                    )
            ratings = self.operation.rated_mva / solution.base_mva
            return Placement(
                case.response(circuit, parts), nodes, ratings, float(case.net.f_hz), self.is_dynamic
            )

        return remembered(self._placements, key, make, size=32)

    @property
    def has_many_resonances(self) -> bool:
        """As a large or densely meshed net does, where following them all would take most of the time."""
        solution = self.setting.background.solved.solution
        nodes, branches = len(solution.voltage), len(solution.branches.start)
        return self.is_dynamic and (nodes > _MANY_NODES or branches - nodes > _MANY_LOOPS)

    @cached_property
    def standing(self) -> Standing:
        return standing_of(self.setting, self.operation.units)

    @cached_property
    def strengths(self) -> list[Strength]:
        return strengths(self.setting, frozenset(labels_of(self.neighbours)))

    def notes(self, units: Sequence[Unit]) -> Iterator[str | Assumption]:
        setting, parts = self.setting, self.setting.background.elements
        yield from notes.left_out_notes(setting, self.strengths)
        yield from notes.neighbour_notes(setting, self.operation, units)
        yield from parts.assumptions
        yield from parts.dynamic_assumptions if self.is_dynamic else ()
        yield from notes.machine_notes(setting, units, self.stabilised)
        yield from notes.held_voltage_notes(setting, units)
        yield from notes.compensation_notes(setting)
        yield from flow_notes(setting.background)
