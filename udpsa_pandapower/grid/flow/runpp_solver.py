"""Operating points from ``runpp`` itself, for nets whose controllers, limits or devices need it."""

import cmath
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from udpsa_pandapower._arrays import Bools, Complexes
from udpsa_pandapower.errors import InputError
from udpsa_pandapower.grid.flow.devices import device_power, saturate
from udpsa_pandapower.grid.flow.set_points import Dispatch, Flow
from udpsa_pandapower.grid.internals import Solution, run_power_flow, working_copy
from udpsa_pandapower.grid.tables import Net, column
from udpsa_pandapower.grid.units.resolve import Unit
from udpsa_pandapower.grid.units.rows import DEVICES, Key

_SURELY_UPPER_BRANCH_PU = 0.7
_SURELY_LOWER_BRANCH_PU = 0.4
_LARGEST_VOLTAGE_CHANGE_PU = 0.25
_CLOSE_PU = 0.1
_WARM_ITERATIONS = 6
_LOAD_CORRECTIONS = 30
_OVERSHOOT_PU = 1e-4


class Unsolvable(InputError):
    """The net has no operating point at any wind."""


def _lowest_pu(solution: Solution) -> float:
    return float(np.abs(solution.voltage).min()) if solution.converged else 0.0


@dataclass(frozen=True)
class SolvedNet:
    net: Net
    solution: Solution

    @property
    def plausible(self) -> bool:
        return _lowest_pu(self.solution) > _SURELY_LOWER_BRANCH_PU


def warm_start(net: Net, settings: dict[str, Any]) -> SolvedNet | None:
    """Half the work, where the net holds results that are about right."""
    stored = net.get("res_bus")
    if stored is None or not stored.index.equals(net.bus.index):
        return None
    before = column(net, "res_bus", "vm_pu")
    if np.isnan(before).all() or (before < _SURELY_UPPER_BRANCH_PU).any():
        return None
    copy = working_copy(net)
    try:
        solved = SolvedNet(copy, run_power_flow(copy, settings, "results", _WARM_ITERATIONS))
    except InputError:
        return None
    has_moved = (np.abs(column(copy, "res_bus", "vm_pu") - before) > _CLOSE_PU).any()
    return solved if solved.solution.converged and not has_moved else None


def cold_start(net: Net, settings: dict[str, Any]) -> SolvedNet:
    """Solve a copy, trying other starts where one fails or ends at a suspiciously low voltage."""
    best = None
    for init in ("auto", "dc", "flat", *["results"] * bool(len(net.get("res_bus", ())))):
        copy = working_copy(net)
        try:
            tried = SolvedNet(copy, run_power_flow(copy, settings, init))
        except InputError:
            if best is None:
                raise
            continue  # not every net allows every start
        if best is None or _lowest_pu(tried.solution) > _lowest_pu(best.solution):
            best = tried
        if _lowest_pu(best.solution) > _SURELY_UPPER_BRANCH_PU:
            break
    assert best is not None
    return best


def behind_impedances(net: Net, solved: Net, impedances_pu: Mapping[int, complex]) -> Net:
    """A copy with these ext_grids behind their impedance, at the voltage that keeps the ``solved`` state."""
    import pandapower as pp

    net = working_copy(net)
    for row, impedance in impedances_pu.items():
        bus, result = int(net.ext_grid.bus.at[row]), solved.res_ext_grid.loc[row]
        voltage = cmath.rect(solved.res_bus.vm_pu.at[bus], math.radians(solved.res_bus.va_degree.at[bus]))
        voltage += impedance * (complex(result.p_mw, result.q_mvar) / net.sn_mva / voltage).conjugate()
        inner = pp.create_bus(net, net.bus.vn_kv.at[bus])
        pp.create_impedance(net, inner, bus, impedance.real, impedance.imag, net.sn_mva)
        values = inner, abs(voltage), math.degrees(cmath.phase(voltage)), np.inf
        net.ext_grid.loc[row, ["bus", "vm_pu", "va_degree", "s_sc_min_mva"]] = values
    return net


def _blank(table: Any, rows: Any, *names: str) -> None:
    for name in set(names) & set(table):
        table.loc[rows, name] = False if name == "reactive_capability_curve" else np.nan


class RunppSolver:
    """A unit that is ``driven`` gets a gen row if it holds a voltage, and else an sgen row.

    ``limits_mva`` are those of the devices that hold a voltage; ``None`` lifts the SVCs' too.
    """

    def __init__(
        self,
        net: Net,
        settings: dict[str, Any],
        units: Sequence[Unit],
        driven: Bools,
        tries: Sequence[Dispatch],
        limits_mva: Mapping[Key, float] | None = None,
    ) -> None:
        import pandapower as pp

        self._net, self._units, self._limits_mva = working_copy(net), units, limits_mva
        net = self._net
        rows: dict[str, dict[int, int]] = {"sgen": {}, "gen": {}}
        for number, unit in enumerate(units):
            # A unit keeps its own row, on which the user's controllers may act.
            (table, row), wanted = unit.row or ("", -1), "sgen" if unit.vm_pu is None else "gen"
            if driven[number]:
                if table in rows:
                    net[table].loc[row, "in_service"] = table == wanted
                if table != wanted:
                    table, row = wanted, int(getattr(pp, f"create_{wanted}")(net, unit.bus, 0.0))
                net[table].loc[row, "scaling"] = 1.0
                _blank(net[table], row, "min_p_mw", "max_p_mw")
            if table in rows:
                rows[table][number] = row
        self._at = {table: np.array(list(found), dtype=int) for table, found in rows.items()}
        self._rows = {table: np.array(list(found.values()), dtype=int) for table, found in rows.items()}
        self._driven, self._is_own = driven, np.array([unit.role in ("farm", "support") for unit in units])
        self.gen_rows = frozenset(self._rows["gen"][self._is_own[self._at["gen"]]].tolist())
        net.gen.loc[list(self.gen_rows), "slack_weight"] = 0.0
        _blank(net.gen, slice(None), "reactive_capability_curve")
        sgens = self._rows["sgen"] if settings.get("enforce_q_lims") else slice(None)
        _blank(net.sgen, sgens, "reactive_capability_curve", "min_q_mvar", "max_q_mvar")
        first, gens = tries[-1], self._at["gen"]
        limited = bool(np.isfinite([first.min_q_mvar[gens], first.max_q_mvar[gens]]).any())
        self._settings = settings | {"enforce_q_lims": limited or settings.get("enforce_q_lims", False)}

        seeds = (self._solve(goal, None) for goal in tries)
        seed = next((flow for flow in seeds if flow is not None), None)
        if seed is None:
            raise Unsolvable(
                f"{units[0].label}: the net's power flow does not converge at any wind power from 0 to rated"
            )
        self.seed = seed

    def _run(self, goal: Dispatch, written: Complexes, start: SolvedNet | None) -> SolvedNet:
        net = working_copy(self._net)
        for table, values in (
            ("sgen", {"p_mw": written.real, "q_mvar": written.imag}),
            ("gen", {"p_mw": goal.p_mw, "vm_pu": goal.vm_pu}),
        ):
            driven = self._driven[self._at[table]]
            for name, cells in values.items() if driven.any() else ():
                net[table].loc[self._rows[table][driven], name] = cells[self._at[table][driven]]
        for name in ("min_q_mvar", "max_q_mvar") if self._at["gen"].size else ():
            limits = getattr(goal, name)[self._at["gen"]]
            net.gen.loc[self._rows["gen"], name] = np.where(np.isfinite(limits), limits, np.nan)
        if start is None:
            return self._within_limits(cold_start(net, self._settings))
        net.update({key: table.copy() for key, table in start.net.items() if key.startswith("res_")})
        return self._within_limits(SolvedNet(net, run_power_flow(net, self._settings, "results")))

    def _within_limits(self, solved: SolvedNet) -> SolvedNet:
        net, held = solved.net, dict[Key, float]()
        while self._limits_mva is not None and solved.plausible and saturate(net, self._limits_mva, held):
            solved = SolvedNet(net, run_power_flow(net, self._settings, "results"))
        for (table, row), q_mvar in held.items():
            net[f"res_{table}"].loc[row, "q_mvar"] = -q_mvar
        return solved

    def _solve(self, goal: Dispatch, start: SolvedNet | None) -> Flow | None:
        wanted = goal.p_mw + 1j * goal.q_mvar
        scale = np.full(len(wanted), 1 + 1j)
        for _ in range(_LOAD_CORRECTIONS):
            written = wanted.real / scale.real + 1j * wanted.imag / scale.imag
            start = self._run(goal, written, start)
            if not start.plausible:
                return None
            nodes = start.solution.nodes([unit.bus for unit in self._units])
            voltage = start.solution.voltage[nodes]
            # pandapower scales an sgen with the voltage-dependent loads on its bus; undo that.
            shares = start.solution.demand_shares[:, nodes]
            before, scale = scale, (shares * np.abs(voltage) ** np.arange(3)[:, None]).sum(axis=0)
            if np.abs(scale - before)[self._driven].max() < 1e-9:
                break
        else:
            return None
        power = self._delivered(start.net, wanted, scale)
        for at in np.flatnonzero(self._is_own).tolist():
            if not abs(power[at].real - goal.p_mw[at]) <= 1e-5 * self._units[at].rated_mva:
                raise InputError(
                    f"{self._units[at].label}: the power flow moved it from {goal.p_mw[at]:g} to "
                    f"{power[at].real:g} MW; take the controller or limit that sets its power out of service"
                )
        power.real[self._is_own] = goal.p_mw[self._is_own]
        # runpp never lets a gen back from its limit, and so can end on the lower branch of its curve.
        at_top = (
            self._driven & goal.holds & (power.imag >= goal.max_q_mvar) & (goal.min_q_mvar < goal.max_q_mvar)
        )
        if (at_top & (np.abs(voltage) > goal.vm_pu + _OVERSHOOT_PU)).any():
            return None
        return Flow(goal.reached(power.real, power.imag, np.abs(voltage)), np.angle(voltage), start)

    def _delivered(self, net: Net, wanted: Complexes, scale: Complexes) -> Complexes:
        power = wanted.copy()
        for table, at in self._at.items():
            results, by = net[f"res_{table}"].loc[self._rows[table]], scale[at] if table == "sgen" else 1 + 1j
            power[at] = results.p_mw.to_numpy() * by.real + 1j * results.q_mvar.to_numpy() * by.imag
        for number, unit in enumerate(self._units):
            if unit.row and unit.row[0] in ("dcline", *DEVICES):
                power[number] = device_power(net, *unit.row, end=unit.label.split()[-1])
        return power

    def step(self, start: Flow, goal: Dispatch) -> Flow | None:
        flow = self._solve(goal, start.state)
        if flow is None:
            return None
        before, after = (each.dispatch.vm_pu * np.exp(1j * each.angle_rad) for each in (start, flow))
        # A long leap may land on the lower branch; the caller then takes shorter ones.
        return flow if np.abs(after - before).max() <= _LARGEST_VOLTAGE_CHANGE_PU else None
