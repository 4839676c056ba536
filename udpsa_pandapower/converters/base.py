"""The interface between a converter and the grid.

Per unit on the unit's rating and its bus's rated voltage; time in seconds. The dq frame turns at the
nominal frequency, q leads d, and the terminal voltage lies on the d axis at the operating point.
Current counts into the grid.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np

from udpsa_pandapower._arrays import Floats

Signal = np.ndarray[Any, np.dtype[np.inexact]]
"""Real quantities. They carry a tiny imaginary part while being differentiated by complex step."""

_STEP = 1e-30


@dataclass(frozen=True)
class Terminal:
    """The operating point at a unit's terminal, from the power flow."""

    v_pu: float
    p_pu: float
    q_pu: float
    f_hz: float = 50.0

    @property
    def omega(self) -> float:
        """The nominal angular frequency ω₀ in rad/s."""
        return 2 * math.pi * self.f_hz

    @property
    def current(self) -> complex:
        """i_d + j·i_q."""
        return complex(self.p_pu, -self.q_pu) / self.v_pu


@dataclass(frozen=True)
class Admittance:
    """Δx' = a·Δx + b·Δv and Δi = c·Δx + d·Δv, with v = (v_d, v_q) and i = (i_d, i_q)."""

    a: Floats
    b: Floats
    c: Floats
    d: Floats
    state_names: Sequence[str]


@runtime_checkable
class Converter(Protocol):
    """Anything with a terminal admittance. It may also offer ``assumptions``, a list of sentences."""

    def linearise(self, terminal: Terminal) -> Admittance:
        """Raises ``NoOperatingPoint`` where the unit cannot hold that point."""


class ConverterEquations(ABC):
    """A converter given by its nonlinear equations, which are differentiated exactly by complex step.

    ``x`` and ``v`` have one row for each state or axis, and may have a further axis. Write the
    equations in real dq components with numpy's analytic functions: no ``abs``, ``max`` or ``1j``.
    """

    @property
    @abstractmethod
    def state_names(self) -> Sequence[str]: ...

    @abstractmethod
    def equilibrium(self, terminal: Terminal) -> Floats:
        """The states at rest at that point."""

    @abstractmethod
    def derivatives(self, x: Signal, v: Signal, terminal: Terminal) -> Sequence[Signal]:
        """x', with the set points that ``terminal`` implies."""

    @abstractmethod
    def current(self, x: Signal, v: Signal, terminal: Terminal) -> Sequence[Signal]:
        """(i_d, i_q) into the grid."""

    def linearise(self, terminal: Terminal) -> Admittance:
        rest = np.concatenate([self.equilibrium(terminal), [terminal.v_pu, 0.0]])
        size = rest.size - 2
        probes = rest[:, None] + 1j * _STEP * np.eye(rest.size)
        x, v = probes[:size], probes[size:]
        rows = [*self.derivatives(x, v, terminal), *self.current(x, v, terminal)]
        jacobian = np.array(rows).imag / _STEP
        top, bottom = jacobian[:size], jacobian[size:]
        return Admittance(top[:, :size], top[:, size:], bottom[:, :size], bottom[:, size:], self.state_names)


def rotate(d: Signal, q: Signal, angle: Signal) -> tuple[Signal, Signal]:
    """(d + j·q)·e^(j·angle)."""
    cos, sin = np.cos(angle), np.sin(angle)
    return d * cos - q * sin, d * sin + q * cos
