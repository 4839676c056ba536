"""A net solved once, with all that its farms share: its rows as units, its limits and its circuit."""

import copy
import itertools
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from udpsa_pandapower._arrays import Bools, Complexes, Floats, Ints
from udpsa_pandapower._memo import remembered
from udpsa_pandapower.grid.flow.devices import device_power
from udpsa_pandapower.grid.flow.runpp_solver import (
    SolvedNet,
    behind_impedances,
    cold_start,
    warm_start,
)
from udpsa_pandapower.grid.flow.set_points import SetPoints
from udpsa_pandapower.grid.flow.stage import Stage, StoredFlow
from udpsa_pandapower.grid.internals import Solution
from udpsa_pandapower.grid.network.elements import Elements, elements
from udpsa_pandapower.grid.network.topology import Gateways, fed_nodes
from udpsa_pandapower.grid.options import GridOptions
from udpsa_pandapower.grid.tables import Net, column, in_service
from udpsa_pandapower.grid.units.farm import unstated_converter
from udpsa_pandapower.grid.units.resolve import Unit
from udpsa_pandapower.grid.units.rows import DEVICES, OVERLOAD, Key, Row
from udpsa_pandapower.grid.validation import check_net

_SETTINGS_THAT_NEED_RUNPP = ("distributed_slack", "tdpf")
_SOUND_VOLTAGE_PU = 0.8
_STIFF_MVA = 2e6
"""Such a short-circuit power stands for an ideal source, and would only spoil the power flow's rounding."""
_PAST_A_LIMIT_MVAR = 1e-6
_OF_THE_ROWS = ("settings", "_unlimited", "rows", "is_off", "_stored_units", "_flow_units")

_Value = TypeVar("_Value")
Allowances = Mapping[str, tuple[float, float]]
"""By a row's label: the Q limits that admit what it delivers whatever the wind."""


def _with_rows_off(net: Net, rows: Collection[Key]) -> Net:
    net = copy.copy(net)
    for table in {table for table, _ in rows}:
        net[table] = net[table].copy()
        net[table].loc[[row for kind, row in rows if kind == table], "in_service"] = False
    return net


def _limits_by_size(row: Row) -> tuple[float, float]:
    """Without a limit, a small gen would hold up the voltage of any farm."""
    room = math.sqrt((OVERLOAD * max(row.size_mw, abs(row.p_mw))) ** 2 - row.p_mw**2)
    low = row.min_q_mvar if math.isfinite(row.min_q_mvar) else min(-room, row.max_q_mvar)
    return low, row.max_q_mvar if math.isfinite(row.max_q_mvar) else max(room, low)


class Background:
    """``rows`` are those that take part in the power flow; the rows ``off`` do so with no power."""

    def __init__(
        self,
        net: Net,
        rows: Sequence[Row],
        settings: dict[str, Any],
        options: GridOptions,
        off: Collection[Key] = (),
        allowances: Allowances | None = None,
    ) -> None:
        self.settings, self._options, self._given_allowances = settings, options, allowances
        self.net = _with_rows_off(net, off) if off else net
        check_net(self.net)
        for table in ("sgen", "gen", "load", "storage"):
            for name in ("p_mw", "q_mvar", "scaling"):
                # pandapower multiplies by in_service, so a NaN in an idle row would spread.
                if name in self.net[table] and np.isnan(column(self.net, table, name)).any():
                    self.net[table][name] = self.net[table][name].fillna(0.0)
        self._unlimited = settings | {"enforce_q_lims": False}
        # Our own equations give the same digits from any start, but runpp does not.
        warm = None if self._needs_runpp else warm_start(self.net, self._unlimited)
        if warm is not None:
            self._take(warm, rows, off)
        if warm is None or self._stored is None or not self.is_sound:
            self._take(cold_start(self.net, self._unlimited), rows, off)

    def _take(self, solved: SolvedNet, rows: Sequence[Row], off: Collection[Key]) -> None:
        self.solved = solved
        live = [row for row in rows if row.in_service]
        nodes = solved.solution.nodes([row.bus for row in live])
        self.nodes: Ints = nodes[nodes >= 0]
        self.rows = [
            self._as_solved(row) for row, node in zip(live, nodes.tolist(), strict=True) if node >= 0
        ]
        self.is_off = np.array([row.key in off for row in self.rows], dtype=bool)
        self._remembered: dict[str, Any] = {}
        is_quick = solved.plausible and not self._needs_runpp
        stored = StoredFlow(solved.solution, self._flow_units) if is_quick else None
        self._stored = stored if stored and stored.stage else None

    def _solved_from(self, net: Net, solution: Solution, *kept: str) -> "Background | None":
        """For ``net``, which is this one with the branches of ``solution``, without ``runpp``.

        ``None`` where Newton's method does not get there from its voltages.
        """
        if self._stored is None or self._stored.stage is None:
            return None
        twin, nodes = object.__new__(Background), solution.nodes([row.bus for row in self.rows])
        vars(twin).update({name: getattr(self, name) for name in (*_OF_THE_ROWS, *kept)})
        if not (is_fed := nodes >= 0).all():
            twin.rows, twin.is_off = list(itertools.compress(self.rows, is_fed)), self.is_off[is_fed]
            twin._stored_units = list(itertools.compress(self._stored_units, is_fed))
            twin._flow_units = list(itertools.compress(self._flow_units, is_fed))
        stored = StoredFlow(solution, twin._flow_units, self._stored.stage.footing.sign)
        if stored.stage is None:
            return None
        twin.net, twin.nodes, twin._stored = net, nodes[is_fed], stored
        twin.solved = SolvedNet(net, replace(solution, voltage=stored.stage.footing.state.voltage))
        return twin if twin.is_sound else None

    def with_impedances(
        self, net: Net, options: GridOptions, factors: Floats, allowances: Allowances
    ) -> "Background | None":
        """With each branch's impedance times its factor; ``None`` where that takes ``runpp``."""
        before = self.solved.solution.branches
        scaled = {name: getattr(before, name) * factors for name in ("impedance", "reverse_impedance")}
        kept = ["_remembered", "gateways", *["units"] * (allowances == self.allowances)]
        off = [row.key for row, is_off in zip(self.rows, self.is_off, strict=True) if is_off]
        start = replace(self.solved.solution, branches=replace(before, **scaled))
        twin = self._solved_from(_with_rows_off(net, off) if off else net, start, *kept)
        if twin is not None:
            twin._options, twin._given_allowances = options, allowances
        return twin

    def without_branch(self, net: Net, branch: Key) -> "Background | None":
        """Under an outage; ``None`` where that takes ``runpp``."""
        solution = self.solved.solution
        is_out = (solution.branches.table == branch[0]) & (solution.branches.row == branch[1])
        if is_out.sum() != 1:
            return None
        rest = replace(solution, branches=solution.branches.without(is_out))
        twin = self._solved_from(net, rest.within(fed_nodes(rest)), "_options", "_given_allowances")
        if twin is not None:
            twin._remembered = {}
        return twin

    def _as_solved(self, row: Row) -> Row:
        if row.table not in DEVICES or not self.solved.solution.converged:
            return row
        power = device_power(self.solved.net, *row.key)
        return row._replace(p_mw=power.real, q_mvar=power.imag, size_mw=row.size_mw or abs(power))

    def _mask(self, name: str) -> Bools:
        return np.array([getattr(row, name) for row in self.rows], dtype=bool)

    def remember(self, name: str, make: Callable[["Background"], _Value]) -> _Value:
        """For what the layers above work out once from this net."""
        return remembered(self._remembered, name, lambda: make(self))

    @cached_property
    def elements(self) -> Elements:
        return elements(self.solved.net, self.solved.solution, self._options)

    @cached_property
    def gateways(self) -> Gateways:
        return Gateways(self.solved.solution)

    @cached_property
    def _stored_units(self) -> list[Unit]:
        """Each row at its stored power, with the limits that the net states or its size implies."""
        converter, units = unstated_converter(), []
        for row in self.rows:
            holds = not math.isnan(row.vm_pu)
            size = max(row.size_mw, math.hypot(row.p_mw, row.q_mvar)) if row.is_converter else row.size_mw
            own: dict[str, Any] = {"p_mw": row.p_mw, "q_mvar": row.q_mvar, "name": row.name}
            if holds:
                own |= {"vm_pu": row.vm_pu, "min_q_mvar": row.min_q_mvar, "curve": row.curve}
                own["max_q_mvar"] = max(row.max_q_mvar, row.min_q_mvar)
                if row.is_converter and size:
                    own["max_mva"] = OVERLOAD * size
                elif row.lacks_q_limit:
                    own["min_q_mvar"], own["max_q_mvar"] = _limits_by_size(row)
            own["role"] = "neighbour" if row.is_converter else "machine"
            units.append(Unit(row.label, row.bus, size, converter, row.key, **own))
        return units

    @cached_property
    def _flow_units(self) -> list[Unit]:
        """The same as in the solved net, where some are off."""
        pairs = zip(self._stored_units, self.is_off, strict=True)
        return [
            Unit(unit.label, unit.bus, unit.rated_mva, unit.converter) if off else unit for unit, off in pairs
        ]

    @cached_property
    def _needs_runpp(self) -> bool:
        settings, net, devices = self.settings, self.net, ("svc", "tcsc", *DEVICES)
        return bool(
            any(settings.get(name) for name in _SETTINGS_THAT_NEED_RUNPP)
            or (settings.get("run_control") and in_service(net, "controller").any())
            or any(len(net.get(table, ())) and in_service(net, table).any() for table in devices)
        )

    @property
    def is_sound(self) -> bool:
        """Whether the solution surely lies on the upper branch."""
        solution, stage = self.solved.solution, self._stored.stage if self._stored else None
        is_high = solution.converged and np.abs(solution.voltage).min() > _SOUND_VOLTAGE_PU
        return bool(is_high and (stage is None or stage.footing.sign > 0))

    def _runpp_without(self, idle: Bools) -> SolvedNet | None:
        if not idle.any():
            return self.solved
        rows = [row.key for row, off in zip(self.rows, idle, strict=True) if off and row.table not in DEVICES]
        solved = cold_start(_with_rows_off(self.net, rows), self._unlimited)
        return solved if solved.plausible else None

    def _q_without(self, idle: Bools) -> Floats | None:
        if self._stored is not None:
            stage = self._stored.with_idle(idle)
            return stage.q_mvar if stage else None
        if (solved := self._runpp_without(idle)) is None or not solved.plausible:
            return None
        q_mvar = solved.net.res_gen.q_mvar.to_dict()
        return np.array([q_mvar[row.element] if row.table == "gen" else 0.0 for row in self.rows])

    @cached_property
    def allowances(self) -> Allowances:
        """Of the rows that are past a limit in the user's own power flow, and not by the wind's doing."""
        enforced = self.settings.get("enforce_q_lims")
        if self._given_allowances is not None or enforced is False:
            return self._given_allowances or {}
        stated = SetPoints(self._stored_units).dispatch(np.zeros(1))
        low, high, is_wind = stated.min_q_mvar, stated.max_q_mvar, self._mask("may_be_wind")
        counts = stated.holds & ~self._mask("is_slack") & ~self.is_off
        if enforced:  # only a stated limit brings a row back
            counts &= self._mask("lacks_q_limit")
        if (q_mvar := self._q_without(np.zeros_like(counts)) if counts.any() else None) is None:
            return {}
        is_guessed = self._mask("lacks_q_limit") & ~self._mask("is_converter")
        is_open = [
            np.isinf([getattr(row, name) for row in self.rows]) for name in ("min_q_mvar", "max_q_mvar")
        ]

        def beyond_limits(q_mvar: Floats) -> Floats:
            # What a machine with no limit delivers shows its size.
            room = np.sqrt(OVERLOAD**2 * (stated.p_mw**2 + q_mvar**2) - stated.p_mw**2)
            q_mvar = np.where(is_guessed & np.where(q_mvar < 0, *is_open), np.sign(q_mvar) * room, q_mvar)
            return q_mvar - np.clip(q_mvar, low, high)

        excess = np.where(counts, beyond_limits(q_mvar), 0)
        if excess.any() and (calm := self._q_without(is_wind)) is not None:
            calm = np.where(is_wind, 0, beyond_limits(calm))
            excess = np.clip(excess, np.minimum(calm, 0), np.maximum(calm, 0))
        return {
            self.rows[at].label: (low[at] + min(excess[at], 0), high[at] + max(excess[at], 0))
            for at in np.flatnonzero(np.abs(excess) > _PAST_A_LIMIT_MVAR).tolist()
        }

    @cached_property
    def units(self) -> list[Unit]:
        """One for each of ``rows``, at its stored power and with the limits that the sweep keeps."""
        enforced, units = self.settings.get("enforce_q_lims"), []
        for row, unit in zip(self.rows, self._stored_units, strict=True):
            limits = self.allowances.get(row.label)
            if unit.vm_pu is not None and (enforced is False or row.is_slack):
                limits = -math.inf, math.inf
            if limits is not None:
                unit = replace(unit, min_q_mvar=limits[0], max_q_mvar=limits[1], curve=None, max_mva=math.inf)
                if row.is_converter and row.label in self.allowances:
                    # What it delivers there shows that it is larger than its rating in MW.
                    needed_mva = math.hypot(unit.rated_mva, max(map(abs, limits))) / OVERLOAD
                    unit = replace(unit, rated_mva=max(unit.rated_mva, needed_mva))
            elif enforced and row.table == "sgen":
                unit = replace(unit, min_q_mvar=row.min_q_mvar, max_q_mvar=row.max_q_mvar, curve=row.curve)
            units.append(unit)
        return units

    @cached_property
    def soft_grids(self) -> dict[int, tuple[int, complex]]:
        """The node and impedance of each ext_grid whose voltage gives way to the wind."""
        if self._options.hold_ext_grid_voltage:
            return {}
        feeds = self.elements.sources
        listed = zip(feeds.rows, feeds.nodes.tolist(), feeds.impedance.tolist(), strict=True)
        grids = {row: (node, impedance) for (table, row), node, impedance in listed if table == "ext_grid"}
        held = {node for node, impedance in grids.values() if abs(impedance) * _STIFF_MVA < self.net.sn_mva}
        held.update(self.nodes[self._mask("is_slack")].tolist())
        return {row: grid for row, grid in grids.items() if grid[0] not in held}

    @cached_property
    def _idle_converters(self) -> Bools:
        return self._mask("is_converter") & np.array([row.table != "load" for row in self.rows], dtype=bool)

    @cached_property
    def calm(self) -> Stage | SolvedNet | None:
        """The power flow with the converters idle, if there is one."""
        idle = self._idle_converters
        return self._runpp_without(idle) if self._stored is None else self._stored.with_idle(idle)

    @cached_property
    def stage(self) -> Stage | None:
        """What the quick sweep starts from; ``None`` where only ``runpp`` will do."""
        if self._stored is None or self._stored.stage is None or not self.soft_grids:
            return self._stored.stage if self._stored else None
        nodes, impedances = map(np.array, zip(*self.soft_grids.values(), strict=True))
        distinct = np.unique(nodes)
        parallel: Complexes = np.array([1 / (1 / impedances[nodes == node]).sum() for node in distinct])
        calm = self.calm if isinstance(self.calm, Stage) else self._stored.stage
        return self._stored.behind_impedances(calm, distinct, parallel)

    @cached_property
    def net_for_runpp(self) -> Net:
        if not self.soft_grids:
            return self.net
        calm = self.calm if self._stored is None else self._runpp_without(self._idle_converters)
        solved = calm if isinstance(calm, SolvedNet) else self.solved
        if not solved.plausible:
            return self.net
        return behind_impedances(
            self.net, solved.net, {row: grid[1] for row, grid in self.soft_grids.items()}
        )
