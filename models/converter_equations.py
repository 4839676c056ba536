"""A converter as nonlinear equations: the reduced grid-following one, written out by a user."""

import math
from dataclasses import dataclass

from udpsa_pandapower import ConverterEquations


@dataclass(frozen=True)
class MyConverter(ConverterEquations):
    """Per unit on its own rating. The current counts into the grid, and q leads d."""

    pll_kp: float = 60.0
    pll_ki: float = 1400.0
    x_f: float = 0.15
    r_f: float = 0.005

    state_names = ("theta", "x_pll", "x_id", "x_iq", "i_d", "i_q", "v_ffd", "v_ffq")

    def derivatives(self, x, v, terminal):
        theta, x_pll = x[:2]
        x_i, i, v_ff, v = complex(*x[2:4]), complex(*x[4:6]), complex(*x[6:8]), complex(*v)
        omega_c, inductance = 2 * math.pi * 300, self.x_f / terminal.omega
        k_ip = omega_c * inductance

        turn = complex(math.cos(theta), math.sin(theta))
        v_pll, i_pll = v / turn, i / turn
        error = terminal.current - i_pll
        u = turn * (k_ip * error + x_i + 1j * self.x_f * i_pll + v_ff)
        pairs = (
            k_ip * omega_c / 10 * error,
            (u - v - complex(self.r_f, self.x_f) * i) / inductance,
            2 * math.pi * 1000 * (v_pll - v_ff),
        )
        pll = [self.pll_kp * v_pll.imag + x_pll, self.pll_ki * v_pll.imag]
        return pll + [part for pair in pairs for part in (pair.real, pair.imag)]

    def current(self, x, v, terminal):
        return x[4], x[5]
