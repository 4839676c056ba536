"""The plant's controller: a slow loop around any converter, through a communication delay."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from scipy.linalg import block_diag

from udpsa_pandapower._arrays import Floats
from udpsa_pandapower._checks import choice, number
from udpsa_pandapower.assumptions import Assumption
from udpsa_pandapower.converters import delay
from udpsa_pandapower.converters.base import (
    Admittance,
    Converter,
    Terminal,
    interaction_band_hz,
    is_smooth,
    linearise_many,
)
from udpsa_pandapower.converters.parameters import check_parameters, generic_values
from udpsa_pandapower.errors import InputError
from udpsa_pandapower.stability.model import assumptions_of

_VOLTAGE_LOOP, _Q_LOOP = ("voltage_kp", "voltage_ki", "voltage_droop"), ("q_kp", "q_ki")
_MAY_BE_ZERO = ("voltage_kp", "voltage_droop", "q_kp", "delay_s", "r_connection", "x_connection")

_HARMLESS_GAIN = 0.025
"""In pu of Q a pu of error. Below it, the delay's phase hardly moves even a weak grid's modes."""
_OMEGAS = np.geomspace(1e-3, 1e5, 161)
_MAX_Q_PER_P = 2.0


@dataclass(frozen=True)
class PlantController:
    """A PI controller that orders reactive power from ``converter``, to hold the connection point.

    That point lies behind ``r_connection`` + j·``x_connection`` in pu, which the net must also hold; by
    default it is the unit's terminal. The order arrives after ``delay_s``, and the units follow it with
    the time constant ``response_s``, beside all that their own admittance does.
    """

    converter: Converter
    _: KW_ONLY
    control: Literal["voltage", "q", "power_factor"] = "voltage"
    voltage_kp: float = 0.5
    voltage_ki: float = 5.0
    voltage_droop: float = 0.04
    q_kp: float = 0.1
    q_ki: float = 1.0
    measurement_s: float = 0.02
    delay_s: float = 0.1
    response_s: float = 0.1
    r_connection: float = 0.0
    x_connection: float = 0.0

    def __post_init__(self) -> None:
        if isinstance(self.converter, type) or not isinstance(self.converter, Converter):
            raise InputError(
                f"a PlantController takes an object such as DetailedGFL(), not {self.converter!r}"
            )
        choice("control", self.control, ("voltage", "q", "power_factor"))
        check_parameters(self, _MAY_BE_ZERO)
        number("delay_s (seconds, not milliseconds)", self.delay_s, at_most=5)
        for name in ("voltage_droop", "r_connection", "x_connection"):
            number(f"{name} (in pu, not per cent or ohms)", getattr(self, name), below=1)

    @property
    def _gains(self) -> tuple[float, float]:
        return (self.voltage_kp, self.voltage_ki) if self.control == "voltage" else (self.q_kp, self.q_ki)

    @cached_property
    def _active_rad_s(self) -> float:
        """The angular frequency up to which the loop has gain."""
        (kp, ki), s = self._gains, 1j * _OMEGAS
        gain = np.abs((kp + ki / s) / (1 + s * self.measurement_s) / (1 + s * self.response_s))
        return float(_OMEGAS[np.count_nonzero(gain[:-1] >= _HARMLESS_GAIN)])

    @property
    def delay_order(self) -> int:
        """The least order of the Padé approximant that is true wherever the loop has gain."""
        return delay.order_for(self._active_rad_s * self.delay_s) if self.delay_s else 0

    @property
    def assumptions(self) -> tuple[str, ...]:
        unused = (*(_Q_LOOP if self.control == "voltage" else _VOLTAGE_LOOP), "r_connection", "x_connection")
        behind = self.r_connection or self.x_connection
        where = f"{self.r_connection:g} + {self.x_connection:g}j pu beyond" if behind else "at"
        scope = (
            f"PlantController held the {self.control.replace('_', ' ')} {where} each unit's own terminal, "
            f"with no dead band or limit; the units followed its order with a lag of {self.response_s:g} s."
        )
        notes = [
            *assumptions_of(self.converter),
            *generic_values(self, unused),
            Assumption(scope, "converter"),
        ]
        if self._active_rad_s * self.delay_s > (reach := delay.reach_rad(delay.MAX_ORDER)):
            text = (
                f"PlantController's delay is true only up to {reach / self.delay_s / math.tau:.3g} Hz, but "
                f"its loop may move a lightly damped mode up to {self._active_rad_s / math.tau:.3g} Hz."
            )
            notes.append(Assumption(text, "converter", flatters=True))
        return tuple(notes)

    @property
    def interaction_band_hz(self) -> float:
        return interaction_band_hz(self.converter)

    @property
    def xi_nodes(self) -> Floats | None:
        return getattr(self.converter, "xi_nodes", None)

    @property
    def forms_grid(self) -> bool:
        return bool(getattr(self.converter, "forms_grid", False))

    @property
    def is_type3(self) -> bool:
        return bool(getattr(self.converter, "is_type3", False))

    @property
    def has_doubt(self) -> bool:
        return bool(getattr(self.converter, "has_doubt", False))

    @property
    def _is_smooth(self) -> bool:
        return self.control != "power_factor" and is_smooth(self.converter)

    @cached_property
    def _path(self) -> tuple[Floats, Floats]:
        """(a, b) from the measured deviation to the extra reactive power, which is the last state."""
        (kp, ki), (a_delay, b_delay, c_delay, d_delay) = (
            self._gains,
            delay.pade(self.delay_s, self.delay_order),
        )
        a = block_diag([[-1 / self.measurement_s, 0], [-ki, 0]], a_delay, -1 / self.response_s)
        order = np.array([-kp, 1])
        a[2:-1, :2] = np.outer(b_delay, order)
        a[-1, :-1] = np.append(d_delay * order, c_delay) / self.response_s
        return a, np.eye(len(a))[0] / self.measurement_s

    def _sensor(self, terminal: Terminal) -> Floats:
        """The slopes of what is held, in (v_d, v_q, i_d, i_q)."""
        z, i = complex(self.r_connection, self.x_connection), terminal.current
        v = terminal.v_pu - z * i
        di = np.array([0, 0, 1, 1j])
        dv = np.array([1, 1j, 0, 0]) - z * di
        ds = dv * i.conjugate() + v * di.conj()
        if self.control == "voltage":
            return np.asarray((dv * v.conjugate()).real / abs(v) + self.voltage_droop * ds.imag)
        power = v * i.conjugate()
        # An idle plant has no power factor.
        keeps_ratio = self.control == "power_factor" and abs(power.imag) < _MAX_Q_PER_P * abs(power.real)
        return np.asarray(ds.imag - (power.imag / power.real if keeps_ratio else 0) * ds.real)

    def linearise(self, terminal: Terminal) -> Admittance:
        return self._around(self.converter.linearise(terminal), terminal)

    def _linearise_many(self, terminals: Sequence[Terminal]) -> list[Admittance]:
        return list(map(self._around, linearise_many(self.converter, terminals), terminals))

    def _around(self, inner: Admittance, terminal: Terminal) -> Admittance:
        (own_a, own_b), (of_v, of_i) = self._path, self._sensor(terminal).reshape(2, 2)
        size = len(inner.a)
        c = np.hstack([inner.c, np.zeros((2, len(own_a)))])
        c[1, -1] = -1 / terminal.v_pu
        a = np.zeros((c.shape[1], c.shape[1]))
        a[:size, :size], a[size:, size:] = inner.a, own_a
        a[size:] += np.outer(own_b, of_i @ c)
        b = np.vstack([inner.b, np.outer(own_b, of_v + of_i @ inner.d)])
        own = ("measured", "integral", *(f"delay{k + 1}" for k in range(self.delay_order)), "q")
        names = (*inner.state_names, *(f"plant.{name}" for name in own))
        return dataclasses.replace(inner, a=a, b=b, c=c, state_names=names)
