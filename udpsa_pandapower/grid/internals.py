"""pandapower's power flow and what it leaves behind. All use of its private names is in this module."""

import copy
import importlib.util
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from udpsa_pandapower._arrays import Bools, Complexes, Floats, Ints
from udpsa_pandapower.errors import InputError
from udpsa_pandapower.grid.options import GridOptions
from udpsa_pandapower.grid.tables import Net

_MAX_ITERATIONS = 30
_HAS_NUMBA = importlib.util.find_spec("numba") is not None
# The user's settings of how to solve, not of what to solve. Some leave no matrices or a poor start.
_SOLVER_SETTINGS = (
    *("algorithm", "init", "init_vm_pu", "init_va_degree", "max_iteration", "recycle", "only_v_results"),
    *("check_connectivity", "lightsim2grid", "ac", "mode"),
)
_BULKY = ("profiles", "output_writer", "_ppc", "_ppc0", "_ppc1", "_ppc2", "_ppc_opf")


@dataclass(frozen=True)
class Branches:
    """Pi sections in pu, with an ideal transformer of ratio ``tap`` at the start."""

    start: Ints
    end: Ints
    impedance: Complexes
    reverse_impedance: Complexes
    start_admittance: Complexes
    end_admittance: Complexes
    tap: Complexes
    table: np.ndarray
    row: Ints

    def without(self, mask: Bools) -> "Branches":
        return Branches(**{name: values[~mask] for name, values in vars(self).items()})


@dataclass(frozen=True)
class Solution:
    """A power flow on the energised nodes, in pu on ``base_mva``. Buses joined by switches share a node."""

    converged: bool
    base_mva: float
    voltage: Complexes
    slack_nodes: Ints
    held_nodes: Ints
    """Nodes whose voltage magnitude is held, the slack nodes excepted."""
    generation: Floats
    demand: Complexes
    """Three rows: the parts that go with |v|⁰, |v|¹ and |v|²."""
    demand_shares: Complexes
    """The same as shares of the whole; real parts for P, imaginary parts for Q."""
    shunt: Complexes
    branches: Branches
    bus_lookup: Ints

    def nodes(self, buses: Any) -> Ints:
        """The node of each bus; -1 for a bus that is isolated or out of service."""
        found = self.bus_lookup[np.asarray(buses, dtype=int)]
        return np.where(found < len(self.voltage), found, -1)

    def within(self, kept: Bools) -> "Solution":
        """On these nodes, which no branch joins to the others, numbered as ``runpp`` would."""
        number = np.where(kept, kept.cumsum() - 1, len(kept))
        branches = self.branches.without(~kept[self.branches.start])
        lookup = self.bus_lookup.copy()
        is_live = (lookup >= 0) & (lookup < len(kept))
        lookup[is_live] = number[lookup[is_live]]
        by_node = ("voltage", "generation", "demand", "demand_shares", "shunt")
        return replace(
            self,
            **{name: getattr(self, name)[..., kept] for name in by_node},
            slack_nodes=number[self.slack_nodes[kept[self.slack_nodes]]],
            held_nodes=number[self.held_nodes[kept[self.held_nodes]]],
            branches=replace(branches, start=number[branches.start], end=number[branches.end]),
            bus_lookup=lookup,
        )

    def admittance_matrix(self) -> sparse.coo_array:
        """Ybus without FACTS devices, with every diagonal entry stored."""
        b, size = self.branches, len(self.voltage)
        forward, reverse, every = 1 / b.impedance, 1 / b.reverse_impedance, np.arange(size)
        own = (forward + b.start_admittance) / np.abs(b.tap) ** 2, reverse + b.end_admittance
        values = np.concatenate([*own, -forward / b.tap.conj(), -reverse / b.tap, self.shunt])
        rows = np.concatenate([b.start, b.end, b.start, b.end, every])
        columns = np.concatenate([b.start, b.end, b.end, b.start, every])
        return sparse.coo_array((values, (rows, columns)), shape=(size, size)).tocsr().tocoo()


def working_copy(net: Net) -> Net:
    """A copy that a power flow may change. Quicker than ``deepcopy``, and without profiles."""
    import pandapower as pp

    if not isinstance(net, pp.pandapowerNet):
        raise InputError(f"expected a pandapower net, not {type(net).__name__}; load_net() opens a file")
    twin = copy.copy(net)
    for key, value in net.items():
        if key in _BULKY:
            del twin[key]
        elif isinstance(value, pd.DataFrame | dict):
            twin[key] = value.copy()
    twin["_ppc"] = None
    return twin


def runpp_settings(net: Net, options: GridOptions) -> dict[str, Any]:
    """The net's ``user_pf_options`` with ours on top."""
    settings = {k: v for k, v in net.get("user_pf_options", {}).items() if k not in _SOLVER_SETTINGS}
    for name in ("run_control", "enforce_q_lims", "distributed_slack"):
        if getattr(options, name) is not None:
            settings[name] = getattr(options, name)
    settings["numba"] = _HAS_NUMBA and settings.get("numba", True)
    return settings


def run_power_flow(
    net: Net, settings: dict[str, Any], init: str = "auto", iterations: int = _MAX_ITERATIONS
) -> Solution:
    """``runpp`` on a working copy."""
    import pandapower as pp
    from pandapower.auxiliary import ControllerNotConverged, NetCalculationNotConverged

    # Left in place, they would overrule every argument that equals its default.
    net["user_pf_options"] = {}
    if settings.get("run_control") and len(net.controller):
        net.controller["object"] = copy.deepcopy(list(net.controller["object"]))
    converged = True
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            pp.runpp(net, init=init, max_iteration=iterations, lightsim2grid=False, **settings)
    except (pp.LoadflowNotConverged, ControllerNotConverged, NetCalculationNotConverged):
        converged = False
    except Exception as error:
        raise InputError(f"pandapower cannot run this net: {type(error).__name__}: {error}") from error
    return _solution(net, converged)


def _solution(net: Net, converged: bool) -> Solution:
    from pandapower.pypower import idx_bus as b
    from pandapower.pypower import idx_gen as g

    case = net["_ppc"]
    base_mva = float(case["baseMVA"])
    bus = case["bus"][case["bus"][:, b.BUS_TYPE] != b.NONE]
    gen = case["gen"][case["internal"]["gen_is"]]
    linear, square = bus[:, b.CID_P] + 1j * bus[:, b.CID_Q], bus[:, b.CZD_P] + 1j * bus[:, b.CZD_Q]
    shares = np.array([1 + 1j - linear - square, linear, square])
    voltage = bus[:, b.VM] * np.exp(1j * np.radians(bus[:, b.VA]))
    return Solution(
        converged=converged and bool(np.isfinite(voltage).all()),
        base_mva=base_mva,
        voltage=voltage,
        slack_nodes=np.flatnonzero(bus[:, b.BUS_TYPE] == b.REF),
        held_nodes=np.flatnonzero(bus[:, b.BUS_TYPE] == b.PV),
        generation=np.bincount(gen[:, g.GEN_BUS].astype(int), gen[:, g.PG], len(bus)) / base_mva,
        demand=(shares.real * bus[:, b.PD] + 1j * shares.imag * bus[:, b.QD]) / base_mva,
        demand_shares=shares,
        shunt=(bus[:, b.GS] + 1j * bus[:, b.BS]) / base_mva,
        branches=_branches(net),
        bus_lookup=net["_pd2ppc_lookups"]["bus"].copy(),
    )


def _branches(net: Net) -> Branches:
    from pandapower.pypower import idx_brch as c

    case = net["_ppc"]
    tables = np.empty(len(case["branch"]), dtype="U9")
    rows = np.zeros(len(tables), dtype=int)
    for table, (first, last) in net["_pd2ppc_lookups"]["branch"].items():
        index = net.switch.index[net["_impedance_bb_switches"]] if table == "switch" else net[table].index
        # A trafo3w has three branches: all hv windings come first, then mv, then lv.
        tables[first:last], rows[first:last] = table, np.resize(index.to_numpy(), last - first)
    live = case["internal"]["branch_is"]
    branch = case["branch"][live].real
    impedance = branch[:, c.BR_R] + 1j * branch[:, c.BR_X]
    charging = branch[:, c.BR_G] + 1j * branch[:, c.BR_B]
    ratio = np.where(branch[:, c.TAP] == 0, 1.0, branch[:, c.TAP])
    return Branches(
        start=branch[:, c.F_BUS].astype(int),
        end=branch[:, c.T_BUS].astype(int),
        impedance=impedance,
        reverse_impedance=impedance + branch[:, c.BR_R_ASYM] + 1j * branch[:, c.BR_X_ASYM],
        start_admittance=charging / 2,
        end_admittance=(charging + branch[:, c.BR_G_ASYM] + 1j * branch[:, c.BR_B_ASYM]) / 2,
        tap=ratio * np.exp(1j * np.radians(branch[:, c.SHIFT])),
        table=tables[live],
        row=rows[live],
    )
