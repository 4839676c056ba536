"""A whole net as one dq descriptor system, from its element tables in ohms. It is slow and plain."""

import numpy as np
from scipy.linalg import eig

TURN = np.array([[0.0, -1.0], [1.0, 0.0]])


def _branches_and_shunts(net):
    """(from, to, ratio, ohms) and (node, siemens); node None is the neutral."""
    node = {bus: bus for bus in net.bus.index}
    for switch in net.switch[(net.switch.et == "b") & net.switch.closed].itertuples():
        kept, merged = node[switch.bus], node[switch.element]
        node = {bus: kept if each == merged else each for bus, each in node.items()}
    opened = {
        (each.element, each.bus) for each in net.switch.itertuples() if each.et == "l" and not each.closed
    }
    kv = net.bus.vn_kv
    branches, shunts = [], []
    for grid in net.ext_grid.itertuples():
        node = {bus: None if each == node[grid.bus] else each for bus, each in node.items()}
    for line in net.line.itertuples():
        ends = [
            (line.Index, b) if (line.Index, b) in opened else node[b] for b in (line.from_bus, line.to_bus)
        ]
        branches.append(
            (*ends, 1, (line.r_ohm_per_km + 1j * line.x_ohm_per_km) * line.length_km / line.parallel)
        )
        charging = 1j * np.pi * net.f_hz * line.c_nf_per_km * 1e-9 * line.length_km * line.parallel
        shunts += [(end, charging) for end in ends]
    for t in net.trafo.itertuples():
        assert t.tap_side != "lv"
        tap = 1 + np.nan_to_num((t.tap_pos - t.tap_neutral) * t.tap_step_percent / 100)
        ratio = tap * t.vn_hv_kv / t.vn_lv_kv * np.exp(1j * np.radians(t.shift_degree))
        base = t.vn_lv_kv**2 / t.sn_mva
        half = (t.vkr_percent + 1j * np.sqrt(t.vk_percent**2 - t.vkr_percent**2)) * base / 200
        core, iron = f"core {t.Index}", t.pfe_kw / 1e3 / t.sn_mva
        branches += [(node[t.hv_bus], core, ratio, half), (core, node[t.lv_bus], 1, half)]
        shunts.append((core, (iron - 1j * np.sqrt(max((t.i0_percent / 100) ** 2 - iron**2, 0))) / base))
    shunts += [(node[s.bus], (s.p_mw - 1j * s.q_mvar) * s.step / s.vn_kv**2) for s in net.shunt.itertuples()]
    branches += [
        (node[g.bus], None, 1, (0.05 + 1j) * 0.25 * kv[g.bus] ** 2 / g.max_p_mw) for g in net.gen.itertuples()
    ]
    branches += [(at, None, 1, 1 / (1j * y.imag)) for at, y in shunts if y.imag < 0 and at is not None]
    return node, branches, shunts


def converter_modes(net, farm, terminal):
    """The eigenvalues in which the farm's converter takes a part of 0.1 or more. The ext_grids are ideal."""
    node, branches, shunts = _branches_and_shunts(net)
    names = dict.fromkeys(end for branch in branches for end in branch[:2] if end is not None)
    at = {name: k for k, name in enumerate(names)}
    size, omega, ohms = len(at) + len(branches), terminal.omega, net.bus.vn_kv[farm.bus] ** 2 / farm.rated_mw
    storage, rates = np.zeros(size), np.zeros((size, size), complex)
    for name, siemens in shunts:
        if name is not None:
            storage[at[name]] += max(siemens.imag, 0) * ohms / omega
            rates[at[name], at[name]] -= siemens.real * ohms
    for k, (start, end, ratio, impedance) in enumerate(branches, len(at)):
        storage[k], rates[k, k] = impedance.imag / ohms / omega, -impedance.real / ohms
        for name, weight in ((start, 1 / ratio), (end, -1)):
            if name is not None:
                rates[k, at[name]] += weight
                rates[at[name], k] -= np.conj(weight)
    rates -= 1j * omega * np.diag(storage)

    unit = farm.converter.linearise(terminal)
    own = len(unit.a)
    a = np.zeros((own + 2 * size,) * 2)
    a[:own, :own], a[own:, own:] = unit.a, np.kron(rates.real, np.eye(2)) + np.kron(rates.imag, TURN)
    port = own + 2 * at[node[farm.bus]]
    a[:own, port : port + 2], a[port : port + 2, :own] = unit.b, unit.c
    e = np.concatenate([np.ones(own), np.repeat(storage, 2)])
    # Shifted and inverted, the infinite eigenvalues go to zero.
    inverse, left, right = eig(np.linalg.solve(a - 50 * np.diag(e), np.diag(e)), left=True)
    shares = np.abs(left.conj() * right)
    kept = (np.abs(inverse) > 1e-5) & (shares[:own].sum(axis=0) >= 0.1 * shares.sum(axis=0))
    eigenvalues = 50 + 1 / inverse[kept]
    return eigenvalues[eigenvalues.imag >= 0]
