"""How all rows of a net run at each wind, and whether the farms are then within their limits."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from udpsa_pandapower._arrays import Floats, Ints
from udpsa_pandapower._memo import remembered
from udpsa_pandapower.converters.base import Terminal, stacked_terminals
from udpsa_pandapower.converters.stacks import Stacked
from udpsa_pandapower.errors import NoOperatingPoint
from udpsa_pandapower.grid.flow.devices import largest_mva
from udpsa_pandapower.grid.flow.newton import NewtonSolver
from udpsa_pandapower.grid.flow.runpp_solver import RunppSolver, Unsolvable
from udpsa_pandapower.grid.flow.set_points import ROUGH_PU, Flow, SetPoints, Solver
from udpsa_pandapower.grid.flow.sweep import Sweep
from udpsa_pandapower.grid.site.neighbours import Neighbour, forms_grid
from udpsa_pandapower.grid.site.setting import Setting
from udpsa_pandapower.grid.units.resolve import Unit
from udpsa_pandapower.stability.model import format_xi

TRIAL_XI = (0.0, 0.5, 1.0, 0.25, 0.75, 0.125, 0.375, 0.625, 0.875)
_FAR = 0.05
"""A row is far if it has less than this share of the farm's impedance in common with it."""
_ROUNDING = 1e-9
_AT_LIMIT = 1e-6
_KEPT_FLOWS = 256


class Operation:
    """``units`` has the farms' own, the neighbours, the supports and the machines, in that order."""

    def __init__(
        self,
        setting: Setting,
        neighbours: Sequence[Neighbour],
        machines: dict[int, Unit],
        by_runpp: bool = False,
    ) -> None:
        self._setting, self._options, self._by_runpp = setting, setting.case.options, by_runpp
        background = setting.background
        position = {row.label: at for at, row in enumerate(background.rows)}
        listed = [(position.get(unit.label, -1) if unit.row else -1, unit) for unit in setting.units]
        self._own = sum(unit.role == "farm" for unit in setting.units)
        around = [
            (at, self._neighbour(at, each))
            for each in neighbours
            if (at := position.get(each.label)) is not None
        ]
        listed = [*listed[: self._own], *around, *listed[self._own :], *machines.items()]
        self.units = tuple(unit for _, unit in listed)
        modelled = {at for at, _ in listed}
        listed += [(at, unit) for at, unit in enumerate(background.units) if at not in modelled]
        self._origin: Ints = np.array([at for at, _ in listed], dtype=int)
        self.all_units = [unit for _, unit in listed]
        self.rated_mva: Floats = np.array([unit.rated_mva for unit in self.units])
        self._flows: dict[bytes, Flow | None] = {}
        self.is_balanced = False
        self._sweep = self._sweep_of(self.all_units)
        self._balance_if_needed()
        # A net that is overloaded at every wind is a verdict, unless the farm's own set points do it.
        has_wind = any(unit.p_mw > 0 for unit in self.units if unit.role == "neighbour")
        asks = any(unit.p_mw or unit.q_mvar or unit.vm_pu for unit in setting.units)
        if (
            asks
            and not has_wind
            and not any(self.flow_at(np.full(len(setting.farms), xi)) for xi in TRIAL_XI)
        ):
            cause = "the net has no operating point at any wind power from 0 to rated"
            raise Unsolvable(f"{self.units[0].label}: {cause}")

    def _neighbour(self, at: int, neighbour: Neighbour) -> Unit:
        row, unit = self._setting.background.rows[at], self._setting.background.units[at]
        changes = {
            "converter": neighbour.converter,
            "follows": neighbour.follows,
            "is_stated": neighbour.is_stated,
        }
        rule = self._options.neighbour_wind
        is_wind = row.kind == "wind" or (
            row.may_be_wind and not (row.stated and forms_grid(neighbour.converter))
        )
        if is_wind and rule != "stored":
            least_mw = {"highest": row.p_mw, "same": 0.0, "rated": row.size_mw}[rule]
            changes |= {"p_mw": least_mw, "wind_mw": row.size_mw * (rule != "rated"), "stored_mw": row.p_mw}
        return replace(unit, **changes)  # type: ignore[arg-type]

    def _sweep_of(self, units: Sequence[Unit]) -> Sweep:
        points = SetPoints(units)
        return Sweep(self._solver(units, points), points, len(self._setting.farms))

    def _solver(self, units: Sequence[Unit], points: SetPoints) -> Solver:
        background, ones = self._setting.background, np.ones(len(self._setting.farms))
        if not self._by_runpp and (stage := background.stage) is not None:
            nodes = background.solved.solution.nodes([unit.bus for unit in units])
            stored = (np.append(each, 0)[self._origin] for each in (stage.p_mw, stage.q_mvar))
            return NewtonSolver(stage.footing, nodes, points, points.dispatch(0 * ones), *stored)
        is_moved = [
            unit.role in ("farm", "support") or unit.balances or not math.isnan(unit.stored_mw)
            for unit in units
        ]
        driven = np.array(is_moved) | np.append(background.is_off, False)[self._origin]
        tries = [points.dispatch(xi * ones) for xi in TRIAL_XI]
        if background.solved.plausible:
            # The wind may be too much for the net at every ξ, which is a verdict and no fault of the input.
            calm, is_wind = tries[0], ~np.isnan([unit.stored_mw for unit in units])
            is_new = np.array([unit.role in ("farm", "support") for unit in units])
            tries.append(replace(calm, p_mw=calm.p_mw * ~(is_wind | is_new), q_mvar=calm.q_mvar * ~is_new))
        is_lifted = background.settings.get("enforce_q_lims") is False
        limits = None if is_lifted else largest_mva(background.net, background.rows)
        return RunppSolver(background.net_for_runpp, background.settings, units, driven, tries, limits)

    def _balance_if_needed(self) -> None:
        """Where one slack cannot take up all other wind, far wind stays put and far machines give way."""
        setting = self._setting
        shared = setting.transfer / np.maximum(setting.own_impedance, 1e-300)[:, None]
        is_far = np.append(shared.max(axis=0) < _FAR, False)[self._origin].tolist()
        rows, units = setting.background.rows, list(self.all_units)
        moving = [at for at, unit in enumerate(units) if not math.isnan(unit.stored_mw)]
        giving = [
            at
            for at, unit in enumerate(units)
            if unit.role == "machine" and is_far[at] and unit.p_mw > 0 and not rows[self._origin[at]].is_slack
        ]
        if not (moving and giving) or (reach := self._sweep.reach()) == 1:
            return
        for at in giving:
            units[at] = replace(units[at], balances=True)
        for at in moving:
            if is_far[at]:
                units[at] = replace(units[at], p_mw=units[at].stored_mw, wind_mw=0.0)
        if (balanced := self._sweep_of(units)).reach() > reach:
            self._sweep, self.all_units, self.is_balanced = balanced, units, True
            self.units = tuple(units[: len(self.units)])

    @property
    def solver(self) -> Solver:
        return self._sweep.solver

    @property
    def is_continuous(self) -> bool:
        """Under ``runpp``, taps and controllers may step."""
        return isinstance(self.solver, NewtonSolver)

    def flow_at(self, xi: Floats, own_xi: Floats | None = None) -> Flow | None:
        """With one ξ for each farm, whatever the farms' limits."""
        key = xi.tobytes() + (b"" if own_xi is None else own_xi.tobytes())
        size = _KEPT_FLOWS if isinstance(self.solver, NewtonSolver) else 4

        def solve() -> Flow | None:
            flow = self._sweep.at(xi, own_xi)
            # The quick solver's state holds a factorisation, which is not needed again.
            return replace(flow, state=None) if flow and isinstance(self.solver, NewtonSolver) else flow

        return remembered(self._flows, key, solve, size)

    def flow(self, xi: Floats, own_xi: Floats | None = None, within_limits: bool = True) -> Flow:
        """Raises ``NoOperatingPoint`` with its cause."""
        flow, where = self.flow_at(xi, own_xi), format_xi(xi[:1] if (xi == xi[0]).all() else xi)
        if flow is None:
            raise NoOperatingPoint(f"the power flow has no solution at {where}")
        if not within_limits:
            return flow
        voltage, current = self.at_farms(flow)
        low, high = self._options.voltage_range_pu or (0, math.inf)
        if (beyond := np.maximum(low - voltage, voltage - high)).max() > _ROUNDING:
            raise NoOperatingPoint(
                f"{self.units[beyond.argmax()].label} would run at {voltage[beyond.argmax()]:.3f} pu "
                f"of voltage at {where}, outside its range of {low:g} to {high:g} pu (voltage_range_pu)"
            )
        if current.max() > (most := self._options.max_current_pu or math.inf) + _ROUNDING:
            raise NoOperatingPoint(
                f"{self.units[current.argmax()].label} would carry {current.max():.3f} pu at {where}, "
                f"past its current limit of {most:g} pu (max_current_pu)"
            )
        return flow

    def clear_flow(self, xi: float) -> Flow | None:
        """A rough flow with one wind for all, if the farms are clearly within their limits there."""
        if (flow := self._sweep.roughly(xi)) is None:
            return None
        (voltage, current), room = self.at_farms(flow), 10 * ROUGH_PU
        low, high = self._options.voltage_range_pu or (0, math.inf)
        is_clear = low + room < voltage.min() and voltage.max() < high - room
        return (
            flow if is_clear and current.max() < (self._options.max_current_pu or math.inf) - room else None
        )

    def at_farms(self, flow: Flow) -> tuple[Floats, Floats]:
        """The voltage and current of each of the farms' own units, in pu."""
        actual, own = flow.dispatch, slice(self._own)
        power = np.hypot(actual.p_mw[own], actual.q_mvar[own]) / self.rated_mva[own]
        return actual.vm_pu[own], power / actual.vm_pu[own]

    def terminals(self, flow: Flow) -> Stacked[Terminal]:
        actual, count = flow.dispatch, len(self.units)
        powers = actual.p_mw[:count] / self.rated_mva, actual.q_mvar[:count] / self.rated_mva
        f_hz = np.full(count, float(self._setting.case.net.f_hz))
        return stacked_terminals(np.column_stack([actual.vm_pu[:count], *powers, f_hz]))

    @cached_property
    def _nearness(self) -> Floats:
        setting = self._setting
        shared = setting.transfer / np.maximum(setting.own_impedance, 1e-300)[:, None]
        nearness = np.append(shared.max(axis=0), 1.0)[self._origin]
        nearness[: self._own] = 2
        return nearness

    def at_q_limits(self, flows: Sequence[Flow]) -> list[str]:
        """The units near the farms that let go of their voltage in any of these flows, nearest first."""
        wanted = np.array([math.nan if unit.vm_pu is None else unit.vm_pu for unit in self.all_units])
        let_go = np.any([np.abs(flow.dispatch.vm_pu - wanted) > _AT_LIMIT for flow in flows], axis=0)
        order = np.argsort(-self._nearness, kind="stable")
        return [self.all_units[at].label for at in order[(let_go & (self._nearness >= _FAR))[order]].tolist()]
