"""A synchronous machine's dynamics, as what they add to the source that the network already holds."""

import math
from dataclasses import dataclass

import numpy as np

from udpsa_pandapower.converters.base import Admittance, Terminal
from udpsa_pandapower.converters.condenser import SynchronousCondenser

COLUMNS = {
    "inertia_s": ("inertia_s", "h_s", "H"),
    "x_d": ("xd_pu",),
    "x_ds": ("xds_pu",),
    "x_q": ("xq_pu",),
    "t_d0s_s": ("td0s_s",),
    "avr_gain": ("avr_gain",),
}
"""The columns of ``net.gen`` that give a parameter of ``SynchronousCondenser``."""
_GENERIC = SynchronousCondenser()
_LOWEST_Q_PU = -0.4
_ANY_CURRENT_PU = 1e3
"""The power flow keeps a gen to its limits."""
_BRANCH = ("source_d", "source_q")


def machine_with(x_dss: float, stated: dict[str, float]) -> SynchronousCondenser:
    """The generic machine, with its other reactances in their usual proportion to ``x_dss``."""
    ratio = x_dss / _GENERIC.x_dss
    values = {"x_dss": x_dss, "x_qss": ratio * _GENERIC.x_qss, "x_ds": ratio * _GENERIC.x_ds} | stated
    values.setdefault("x_d", max(_GENERIC.x_d, values["x_ds"]))
    values["x_ds"] = min(max(values["x_ds"], x_dss), values["x_d"])
    values["x_qss"] = min(values["x_qss"], values.setdefault("x_q", max(_GENERIC.x_q, values["x_qss"])))
    return SynchronousCondenser(**values, max_current_pu=_ANY_CURRENT_PU)


@dataclass(frozen=True)
class SwingingSource:
    """The machine's admittance, less that of the branch ``impedance`` that stands for it in the network.

    So the network is the same whichever machines swing. The slack ``is_reference``: its rotor keeps the
    nominal speed, since the net has no governor to hold the frequency.
    """

    machine: SynchronousCondenser
    impedance: complex
    is_reference: bool = False
    is_dynamic: bool = True
    is_rated: bool = True
    is_generic: bool = True
    """Whether the row gives no dynamic data beyond its inertia."""
    damping_pu: float = 0.0
    """Torque against speed, which stands for a stabiliser."""
    is_held: bool = False
    """Whether its rotor keeps the nominal speed, though it is no slack."""
    is_fixed: bool = False

    forms_grid = _is_smooth = True
    interaction_band_hz = 0.0

    def linearise(self, terminal: Terminal) -> Admittance:
        if self.is_fixed:
            return Admittance(
                -1e3 * np.eye(1), np.zeros((1, 2)), np.zeros((2, 1)), np.zeros((2, 2)), ("none",), ("none",)
            )
        if self.is_reference or not self.is_rated:
            # A guessed rating, or a slack's duty, can put the stored point where no machine runs.
            p_pu, q_pu = min(max(terminal.p_pu, -1.0), 1.0), min(max(terminal.q_pu, _LOWEST_Q_PU), 1.0)
            terminal = Terminal(max(terminal.v_pu, 0.9), p_pu, q_pu, terminal.f_hz)
        own = self.machine.linearise(terminal)
        own.a[1, 1] -= self.damping_pu / (2 * self.machine.inertia_s)
        kept = slice(2 * (self.is_reference or self.is_held), None)
        r, x, omega = self.impedance.real, self.impedance.imag, 2 * math.pi * terminal.f_hz
        if not self.is_dynamic:
            branch = np.array([[r, x], [-x, r]]) / (r**2 + x**2)
            names = own.state_names[kept], own.passive_states
            return Admittance(own.a[kept, kept], own.b[kept], own.c[:, kept], own.d + branch, *names)
        a = np.zeros((len(own.b[kept]) + 2,) * 2)
        a[:-2, :-2], a[-2:, -2:] = own.a[kept, kept], omega * np.array([[-r / x, 1.0], [-1.0, -r / x]])
        return Admittance(
            a,
            np.vstack([own.b[kept], omega / x * np.eye(2)]),
            np.hstack([own.c[:, kept], np.eye(2)]),
            own.d,
            (*own.state_names[kept], *_BRANCH),
            (*own.passive_states, *_BRANCH),
        )
