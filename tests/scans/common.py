"""Nets and scans that the tests share."""

import copy
import functools
from dataclasses import dataclass

import numpy as np
import pandapower as pp
import pandas as pd
from scipy.linalg import block_diag

import udpsa_pandapower as udpsa
from udpsa_pandapower.external.scans.writing import matrix_columns

HZ = np.geomspace(0.1, 2500, 60)
_empty_net = functools.cache(pp.create_empty_network)


def net_for(at, x_pu, compensation=0.0):
    """100 MW behind a line with R/X = 0.1, from the ideal source that puts its terminal at ``at``."""
    z = complex(0.1 * x_pu, x_pu * (1 - compensation))
    net = copy.deepcopy(_empty_net(f_hz=at.f_hz))
    pp.create_buses(net, 3 if compensation else 2, 100.0)
    stiff = {"s_sc_min_mva": 1e9, "s_sc_max_mva": 1e9, "rx_min": 0.1, "rx_max": 0.1}
    pp.create_ext_grid(net, len(net.bus) - 1, vm_pu=abs(at.v_pu - z * at.current), **stiff)
    pp.create_line_from_parameters(net, 0, 1, 1, 10 * x_pu, 100 * x_pu, 0, 1)
    if compensation:
        pp.create_line_from_parameters(net, 1, 2, 1, 0, -100 * x_pu * compensation, 0, 1)
    pp.create_sgen(net, 0, 0, q_mvar=100 * at.q_pu, sn_mva=100, type="WP")
    return net


def at_point(converter, at, x_pu, compensation=0.0, hold_voltage=False):
    control = {"vm_pu": at.v_pu} if hold_voltage else {}
    options = udpsa.GridOptions(voltage_range_pu=None, max_current_pu=None)
    farm = udpsa.WindFarm(0, converter=converter, **control)
    return udpsa.linearise(net_for(at, x_pu, compensation), farm, options=options)


def weakest(model, xi):
    modes = np.linalg.eigvals(model(xi))
    mode = modes[modes.real.argmax()]
    return complex(mode.real, abs(mode.imag))


def table_of(converter, terminals, f_hz=HZ, noise=0.0, seed=0):
    """A scan in the package's own layout."""
    rng, tables = np.random.default_rng(seed), []
    for at in terminals:
        y = converter.linearise(at).response(2j * np.pi * f_hz)
        y = y * (1 + noise * (rng.normal(size=y.shape) + 1j * rng.normal(size=y.shape)) / np.sqrt(2))
        place = {"p_pu": at.p_pu, "q_pu": at.q_pu, "v_pu": at.v_pu, "f_hz": f_hz}
        tables.append(pd.DataFrame(place | matrix_columns("y", y)))
    return pd.concat(tables, ignore_index=True)


def rounded(table, digits):
    """As a file with that many significant digits has the samples."""
    return table.assign(
        **{name: [float(f"{x:.{digits}g}") for x in table[name]] for name in table.columns[4:]}
    )


@dataclass(frozen=True)
class Resonant:
    """A converter with one more resonance, ``peak_pu`` high. The angles give its axes and its phase."""

    inner: udpsa.Converter
    f_hz: float
    damping: float
    peak_pu: float
    sensed: float = 0.0
    driven: float = 0.0
    phase: float = 0.0

    def linearise(self, terminal):
        y, omega = self.inner.linearise(terminal), 2 * np.pi * self.f_hz
        sensed, driven, phase = ([np.cos(x), np.sin(x)] for x in (self.sensed, self.driven, self.phase))
        return udpsa.Admittance(
            block_diag(y.a, omega * np.array([[-self.damping, 1], [-1, -self.damping]])),
            np.vstack([y.b, sensed, [0, 0]]),
            np.hstack([y.c, 2 * self.damping * omega * self.peak_pu * np.outer(driven, phase)]),
            y.d,
            (*y.state_names, "ring1", "ring2"),
        )
