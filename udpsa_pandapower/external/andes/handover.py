"""A pandapower net handed to ANDES, for the electromechanical modes that the built-in model lacks."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from udpsa_pandapower._arrays import Complexes, Floats
from udpsa_pandapower._checks import import_extra, known_keys
from udpsa_pandapower.assumptions import tagged
from udpsa_pandapower.errors import InputError, ModelError
from udpsa_pandapower.external.andes import devices as models
from udpsa_pandapower.external.andes.devices import Parameters
from udpsa_pandapower.external.andes.network import Network
from udpsa_pandapower.external.andes.system import (
    STATIC_NETWORK,
    Case,
    Devices,
    System,
    linearised,
    running_andes,
    solve_power_flow,
    wind_power,
)
from udpsa_pandapower.external.andes.units import device_notes, devices_of
from udpsa_pandapower.external.python.run_options import RUN_OPTIONS, with_run_options
from udpsa_pandapower.grid.case import as_case
from udpsa_pandapower.grid.flow.runpp_solver import RunppSolver
from udpsa_pandapower.grid.flow.set_points import Flow
from udpsa_pandapower.grid.model import linearise
from udpsa_pandapower.grid.network.elements import elements
from udpsa_pandapower.grid.network.sources import sources
from udpsa_pandapower.grid.options import GridOptions
from udpsa_pandapower.grid.site.flow_notes import flow_notes
from udpsa_pandapower.grid.site.notes import row_notes
from udpsa_pandapower.grid.site.operation import Operation
from udpsa_pandapower.grid.tables import Net, rows_text
from udpsa_pandapower.grid.units.farm import WindFarm
from udpsa_pandapower.stability.model import Model, Xi, format_xi

_SAME_VOLTAGE_PU = 1e-5
_CONSTANT_CURRENTS = {"pq2z": 0, "p2i": 1, "p2z": 0, "q2i": 1, "q2z": 0}
# What the built-in network says of its machines, and does not hold here.
_NOT_HERE = ("subtransient reactance", "no rdss_ohm")


class AndesHandover:
    """pandapower finds each operating point; ANDES solves it again and linearises. See ``andes_from_net``."""

    def __init__(
        self,
        net: Net,
        farm: WindFarm,
        options: GridOptions | None,
        parameters: Parameters,
        gen_parameters: Mapping[int, Parameters],
    ) -> None:
        if not isinstance(farm, WindFarm):
            raise InputError("a net is handed to ANDES with one WindFarm at a time")
        if farm.beside:
            raise InputError(f"{farm.label}: ANDES takes no unit beside the farm; make a machine a gen row")
        self._farm = farm
        self._parameters = models.checked_parameters(
            "parameters", parameters, {**models.FARM_MODELS, **models.MACHINE_MODELS}
        )
        self._grid = linearise(
            net, farm, "static", replace(options or as_case(net, None).options, machine_share=None)
        )
        setting = self._grid.site.setting
        self._devices, self._background = devices_of(self._grid), setting.background
        self._machines = list(models.machines(self._background.net, self._grid.case.options))
        self._gen_parameters = self._by_row(gen_parameters)
        self._operation = Operation(setting, self._grid.neighbours, {}, by_runpp=True)
        assert isinstance(self._operation.solver, RunppSolver)
        self._gen_rows = self._operation.solver.gen_rows
        self.assumptions = tagged(self._notes(), "model")
        self.state_names: list[str] | None = None

    def _by_row(self, given: object) -> dict[int, Parameters]:
        if not isinstance(given, Mapping):
            raise InputError("gen_parameters must hold a table for each row of net.gen")
        known = [str(machine.row) for machine in self._machines]
        for row in map(str, given):
            if row not in known:
                there = rows_text("they are gen", known) if known else "there is none"
                raise InputError(f"gen_parameters: gen {row} is not one of the net's machines; {there}")
        return {
            int(row): models.checked_parameters(f"gen_parameters: {row}", values, models.MACHINE_MODELS)
            for row, values in given.items()
        }

    def __reduce__(self) -> tuple[Any, ...]:
        return AndesHandover, (self._grid.case, self._farm, None, self._parameters, self._gen_parameters)

    def __repr__(self) -> str:
        return f"AndesHandover({self._farm.label}, {len(self._machines)} machines)"

    @property
    def cache_key(self) -> tuple[Any, ...]:
        return import_extra("andes", "andes").__version__, self.__reduce__()

    def _notes(self) -> Iterator[str]:
        yield STATIC_NETWORK
        yield models.generic_note(f"In ANDES, {self._farm.label}", models.FARM_MODELS, self._parameters)
        yield "Of the farm's converter, ANDES took only pll_kp ({:g}) and pll_ki ({:g}).".format(
            *self._devices[0].pll
        )
        if self._machines:
            rows = rows_text("gen", (machine.row for machine in self._machines))
            yield models.generic_note(f"In ANDES, {rows}", models.MACHINE_MODELS, self._parameters)
            yield "The machines have no stabiliser or saturation; their modes are only as good as their data."
        if self._gen_parameters:
            yield f"{rows_text('gen', self._gen_parameters)}: gen_parameters took the place of those values."
        yield "In ANDES a constant current keeps its power factor, and so turns with its bus's voltage."
        yield from device_notes(self._grid, self._devices)
        parts = self._background.elements
        yield from (note for note in parts.assumptions if not any(words in note for words in _NOT_HERE))
        if len(self._background.net.svc):
            yield "In ANDES an svc is a constant current."
        yield from row_notes(self._grid.units)
        yield from flow_notes(self._background)

    def _case(self, flow: Flow) -> Case:
        solved, units, options = flow.state, self._grid.units, self._grid.case.options
        base_mva = self._grid.ratings_mw[0]
        net, solution, f_hz = solved.net, solved.solution, float(solved.net.f_hz)
        network = Network(solved, elements(net, solution, options, self._gen_rows), base_mva)
        devices = network.devices

        def add(more: Devices, own: Parameters) -> None:
            for name, (row,) in more.items():
                devices.setdefault(name, []).append(
                    {**row, **self._parameters.get(name, {}), **own.get(name, {})}
                )

        actual, sgens = flow.dispatch, []
        for device in self._devices:
            at, first = list(device.units), units[device.units[0]]
            node, vm_pu = int(solution.nodes([first.bus])[0]), actual.vm_pu[at[0]]
            powers, rated_mva = actual.p_mw[at] + 1j * actual.q_mvar[at], sum(units[k].rated_mva for k in at)
            network.add_generator(device.idx, node, complex(powers.sum()))
            # A unit at its Q limit has let go of its voltage.
            holds = [
                units[k].vm_pu is not None and abs(units[k].vm_pu - vm_pu) < _SAME_VOLTAGE_PU for k in at
            ]
            sgens += [(node, power) for k, power in zip(at, powers, strict=True) if units[k].vm_pu is None]
            flags = {
                "QFLAG": int(any(holds)),
                "PFFLAG": int(first.q_per_p != 0),
                "Vref0": vm_pu,
                "Vref1": vm_pu,
            }
            add(models.farm_devices(device.idx, node, device.pll, flags, f_hz, rated_mva), {})
            devices["REECA1"][-1] = models.on_system_base(devices["REECA1"][-1], rated_mva / base_mva)
        for machine in self._machines:
            if (node := int(solution.nodes([machine.bus])[0])) >= 0:
                output = net.res_gen.loc[machine.row]
                network.add_generator(machine.idx, node, complex(output.p_mw, output.q_mvar), machine.slack)
                add(machine.devices(node, f_hz), self._gen_parameters.get(machine.row, {}))
        modelled = {*self._gen_rows, *(machine.row for machine in self._machines)}
        network.finish(sources(net, solution, options, modelled), sgens, options)
        return Case(devices, {"System": {"mva": base_mva, "freq": f_hz}, "PQ": _CONSTANT_CURRENTS})

    def _solved(self, xi: Xi) -> tuple[System, Flow, Complexes]:
        flow = self._operation.flow(np.array([wind_power(xi)]))
        system, wanted = self._case(flow).system(), flow.state.solution.voltage
        polar = solve_power_flow(system)
        if polar is None:
            raise ModelError(
                f"ANDES's power flow does not converge at {format_xi(xi)}, though pandapower's does"
            )
        voltage = (polar[0] * np.exp(1j * polar[1]))[: len(wanted)]
        if (off := np.abs(voltage - wanted).max()) > _SAME_VOLTAGE_PU:
            raise ModelError(f"at {format_xi(xi)} ANDES's voltages are up to {off:.2g} pu off pandapower's")
        return system, flow, voltage

    def voltages(self, xi: Xi) -> dict[int, complex]:
        """The voltage in pu that ANDES's power flow finds at each energised bus of the net."""
        with running_andes(ModelError, f"ANDES failed at {format_xi(xi)}"):
            _, flow, voltage = self._solved(xi)
        buses = self._grid.case.net.bus.index
        nodes = flow.state.solution.nodes(buses)
        return {int(bus): complex(voltage[node]) for bus, node in zip(buses, nodes, strict=True) if node >= 0}

    def __call__(self, xi: Xi) -> Floats:
        with running_andes(ModelError, f"ANDES failed at {format_xi(xi)}"):
            matrix, self.state_names = linearised(self._solved(xi)[0], xi)
        return matrix


def andes_from_net(
    net: Net,
    farm: WindFarm,
    options: GridOptions | None = None,
    *,
    parameters: Parameters | None = None,
    gen_parameters: Mapping[int, Parameters] | None = None,
) -> AndesHandover:
    """The model ξ → A(ξ) that ANDES makes of a net. ``net`` is copied, and never changed.

    The farm, and each converter near it, is a REGCP1, a REECA1 and a PLL2
    with the gains of its converter's PLL. Each synchronous gen is a GENROU with a SEXS and a TGOV1.
    ``parameters`` overrides their generic values, as in
    ``{"REECA1": {"Kvi": 40}}``, and ``gen_parameters`` those of one row, as in ``{3: {"GENROU": {"M": 6}}}``.
    """
    import_extra("andes", "andes")
    return AndesHandover(net, farm, options, parameters or {}, gen_parameters or {})


def andes_from_spec(net: Net, farm: WindFarm, keys: Mapping[str, Any], options: GridOptions) -> Model:
    """``andes_from_net`` with the keys of a study file's ``[model]``, which may also say how to run it."""
    known_keys("[model]", keys, ("parameters", "gen_parameters", *RUN_OPTIONS))
    own = {key: value for key, value in keys.items() if key not in RUN_OPTIONS}
    rest = {key: value for key, value in keys.items() if key in RUN_OPTIONS}
    return with_run_options(andes_from_net(net, farm, options, **own), rest, "[model]")
