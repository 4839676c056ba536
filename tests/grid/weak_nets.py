"""Seeded random weak nets, and their modes from pandapower's power flow and the unreduced model."""

import copy

import numpy as np
import pandapower as pp

import udpsa_pandapower as udpsa
from tests.grid.unreduced import Placed, unit_modes

FORECAST = udpsa.Gaussian(0.75, 0.07, 0.01, 40)


def _converter(rng):
    kp = rng.uniform(40, 130)
    kind = udpsa.ReducedGFL if rng.random() < 0.65 else udpsa.DetailedGFL
    return kind(pll_kp=kp, pll_ki=kp**2 * rng.choice([0.4, 1.0, 2.5]))


def _unit(net, rng, bus, mva, p_pu, label):
    terminal = pp.create_bus(net, 0.69)
    pp.create_transformer_from_parameters(
        net, bus, terminal, 1.1 * mva, 33, 0.69, 0.7, rng.uniform(5, 9), 0, 0, 150
    )
    if label == "storage":
        return pp.create_storage(net, terminal, -p_pu * mva, mva, sn_mva=mva)
    return pp.create_sgen(
        net, terminal, p_pu * mva, p_pu * mva * rng.uniform(0.1, 0.3), sn_mva=mva, type=label
    )


def weak_net(seed):
    """A net, a farm in it, and every unit's converter by table and row. The multi-infeed SCR is 1 to 4."""
    rng, net, given = np.random.default_rng(seed), pp.create_empty_network(sn_mva=100), {}
    converter, stations = _converter(rng), [pp.create_bus(net, 110)]
    pp.create_ext_grid(net, stations[0], rng.uniform(1, 1.04), s_sc_min_mva=1, rx_min=rng.uniform(0.05, 0.3))
    for _ in range(rng.integers(1, 4)):
        start = rng.choice(stations)
        stations.append(pp.create_bus(net, 110))
        is_cable = rng.random() < 0.25
        line = (rng.uniform(3, 20), 0.06, 0.14, 150) if is_cable else (rng.uniform(5, 50), 0.1, 0.4, 9)
        pp.create_line_from_parameters(net, start, stations[-1], *line, 1)
    if len(stations) > 2 and rng.random() < 0.4:
        pp.create_line_from_parameters(net, stations[0], stations[-1], rng.uniform(30, 90), 0.1, 0.4, 9, 1)
    first_plant = []
    for number, station in enumerate(stations[:0:-1]):
        collector, before = pp.create_bus(net, 33), net.sgen.sn_mva.sum()
        for _ in range(rng.integers(1, 4) if number == 0 or rng.random() < 0.5 else 0):
            start, mva, own = collector, rng.uniform(3, 8), _converter(rng) if rng.random() < 0.3 else None
            for _ in range(rng.integers(2, 6)):
                bus = pp.create_bus(net, 33)
                pp.create_line_from_parameters(net, start, bus, rng.uniform(0.5, 3), 0.1, 0.11, 300, 1)
                row, start = (
                    _unit(net, rng, bus, mva * rng.uniform(0.8, 1.2), rng.uniform(0.2, 0.8), "WP"),
                    bus,
                )
                given["sgen", row] = _converter(rng) if rng.random() < 0.08 else own
                first_plant += [row] * (number == 0)
        for label, low in (("PV", 0), ("storage", -0.9)):
            if rng.random() < 0.5:
                row = _unit(net, rng, collector, rng.uniform(5, 30), rng.uniform(low, 0.95), label)
                own = rng.choice([None, _converter(rng), udpsa.GridForming() if low else None])
                given["storage" if low else "sgen", row] = own
        mva = max(1.2 * (net.sgen.sn_mva.sum() - before), 35)
        pp.create_transformer_from_parameters(
            net, station, collector, mva, 110, 33, 0.3, rng.uniform(8, 14), 0, 0, 150
        )
        if rng.random() < 0.3:
            pp.create_load(net, collector, rng.uniform(2, 15), 1)
        if rng.random() < 0.2:
            mva = rng.uniform(10, 40)
            pp.create_gen(net, station, mva * rng.uniform(0, 0.8), 1.02, mva)
    for (table, row), own in given.items():
        udpsa.set_converter(net, table, row, own)
    place = [{"sgen": first_plant}, {"sgen": first_plant[-1]}, {"bus": stations[-1], "rated_mw": 30}]
    farm = udpsa.WindFarm(**place[rng.integers(3)], converter=converter)
    if farm.table == "sgen" and len(farm.rows) == 1:
        given[farm.rows[0]] = converter
    # The external grid takes what the wanted multi-infeed sum leaves.
    total_mva = net.sgen.sn_mva.sum() + net.storage.sn_mva.sum() + (farm.rated_mw or 0)
    net.ext_grid.s_sc_min_mva = 1e5
    inner = 1 / udpsa.linearise(net, farm, "static", neighbours=0).multi_infeed_scr
    net.ext_grid.s_sc_min_mva = total_mva / max(1 / rng.uniform(1, 3.5) - inner, 0.05)
    return net, farm, {key: own or converter for key, own in given.items()}


class Reference:
    """With the ext_grid's impedance as a branch, behind the voltage that it has while the units are idle."""

    def __init__(self, net, farm, converters, damping_pu):
        self.damping_pu = damping_pu
        self.net, self.converters = copy.deepcopy(net), dict(converters)
        if farm.bus is not None:
            row = pp.create_sgen(self.net, farm.bus, 0, sn_mva=farm.rated_mw, type="WP")
            self.converters["sgen", row] = farm.converter
        self.own = [row for _, row in farm.rows] or [row]
        idle, self.behind, grid = copy.deepcopy(self.net), copy.deepcopy(self.net), net.ext_grid.iloc[0]
        idle.sgen.scaling = idle.storage.scaling = 0.0
        pp.runpp(idle, init="dc", numba=False)
        z = 100 / grid.s_sc_min_mva * (grid.rx_min + 1j) / np.hypot(grid.rx_min, 1)
        source = (
            grid.vm_pu
            + z * complex(idle.res_ext_grid.p_mw[0], -idle.res_ext_grid.q_mvar[0]) / 100 / grid.vm_pu
        )
        self._limit_gens()
        inner = pp.create_bus(self.behind, 110)
        pp.create_impedance(self.behind, inner, grid.bus, z.real, z.imag, 100)
        self.behind.ext_grid.loc[0, ["bus", "vm_pu", "va_degree"]] = (
            inner,
            abs(source),
            np.degrees(np.angle(source)),
        )

    def _limit_gens(self):
        """To 1.1 times their rating, or what they deliver both in the stored net and without wind."""
        stored, calm, gens = copy.deepcopy(self.net), copy.deepcopy(self.net), self.behind.gen
        calm.sgen.loc[calm.sgen.type == "WP", "scaling"] = 0.0
        for each in (stored, calm) if len(gens) else ():
            pp.runpp(each, init="dc", numba=False)
        both = stored.res_gen.q_mvar, calm.res_gen.q_mvar
        for name, sign in (("min_q_mvar", -1), ("max_q_mvar", 1)):
            needed = np.minimum(*(sign * each for each in both)).clip(lower=0)
            size = np.maximum(gens.sn_mva, np.hypot(gens.p_mw, needed))
            gens[name] = sign * np.sqrt((1.1 * size) ** 2 - gens.p_mw**2)

    def modes(self, xi):
        """``None`` where there is no power flow, or a farm or a converter is past a limit."""
        net, stored = self.behind, self.net.sgen
        wind = np.where(
            stored.index.isin(self.own), xi * stored.sn_mva, np.maximum(stored.p_mw, xi * stored.sn_mva)
        )
        net.sgen.p_mw = np.where(stored.type == "WP", wind, stored.p_mw)
        try:
            pp.runpp(net, init="dc", numba=False, max_iteration=30, enforce_q_lims=True)
        except pp.LoadflowNotConverged:
            return None
        machine = udpsa.SynchronousCondenser(
            x_dss=0.25, x_qss=0.25**2 / 0.22, x_ds=0.35 * 0.25 / 0.22, max_current_pu=99
        )
        units = []
        for (table, row), converter in (
            self.converters | {("gen", row): machine for row in net.gen.index}
        ).items():
            bus, mva = net[table].bus[row], net[table].sn_mva[row]
            p_pu, q_pu = (
                net[f"res_{table}"].loc[row, ["p_mw", "q_mvar"]] / mva * (-1 if table == "storage" else 1)
            )
            terminal = udpsa.Terminal(net.res_bus.vm_pu[bus], p_pu, q_pu)
            if (
                table == "sgen"
                and row in self.own
                and not (0.85 <= terminal.v_pu <= 1.15 and abs(terminal.current) <= 1.2)
            ):
                return None
            try:
                units.append(
                    Placed(bus, mva, converter.linearise(terminal), np.radians(net.res_bus.va_degree[bus]))
                )
            except udpsa.NoOperatingPoint:
                return None
        for unit in units[len(self.converters) :]:
            unit.admittance.a[1, 1] -= self.damping_pu / (2 * machine.inertia_s)
        return unit_modes(self.net, units, not_sources=net.gen.index)


def weakest_ratio(eigenvalues):
    low = np.array([each for each in eigenvalues if each.imag <= 200 * np.pi])
    return float((-low.real / np.abs(low)).min())


def judged(model, xi):
    try:
        return [mode.eigenvalue for mode in udpsa.modes(model, xi) if mode.judged]
    except udpsa.NoOperatingPoint:
        return None
