"""The interface between a converter and the grid.

Per unit on the unit's rating and its bus's rated voltage; time in seconds. The dq frame turns at the
nominal frequency, q leads d, and the terminal voltage lies on the d axis at the operating point.
Current counts into the grid.
"""

import contextlib
import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, runtime_checkable

import numpy as np

from udpsa_pandapower._arrays import Complexes, Floats
from udpsa_pandapower.converters import numerics
from udpsa_pandapower.converters.stacks import Stacked
from udpsa_pandapower.errors import ModelError, NoOperatingPoint

Signal = np.ndarray[Any, np.dtype[np.inexact]]
"""Real quantities. They carry a tiny imaginary part while being differentiated by complex step."""

_PASSIVITY_CHECK_HZ = np.geomspace(250, 2500, 25)


@dataclass(frozen=True)
class Terminal:
    """The operating point at a unit's terminal, from the power flow."""

    v_pu: float
    p_pu: float
    q_pu: float
    f_hz: float = 50.0

    def __str__(self) -> str:
        if np.ndim(self.v_pu):
            return f"one of {np.size(self.v_pu)} terminals"
        return f"P = {self.p_pu:.4g}, Q = {self.q_pu:.4g}, V = {self.v_pu:.4g} pu"

    @property
    def omega(self) -> float:
        """The nominal angular frequency ω₀ in rad/s."""
        return 2 * math.pi * self.f_hz

    @property
    def current(self) -> complex:
        """i_d + j·i_q."""
        return (self.p_pu - 1j * self.q_pu) / self.v_pu


@dataclass(frozen=True)
class Admittance:
    """Δx' = a·Δx + b·Δv and Δi = c·Δx + d·Δv, with v = (v_d, v_q) and i = (i_d, i_q)."""

    a: Floats
    b: Floats
    c: Floats
    d: Floats
    state_names: Sequence[str]
    passive_states: Sequence[str] = ()
    """States of a passive circuit. Like the network's, they do not get a stable mode judged."""

    def response(self, s: Complexes) -> Complexes:
        """Δi/Δv, a 2 × 2 matrix for each complex frequency in 1/s."""
        states = np.linalg.solve(s[:, None, None] * np.eye(len(self.a)) - self.a, self.b)
        return np.asarray(self.c @ states + self.d, dtype=complex)

    @property
    def interaction_band_hz(self) -> float:
        """The dq frequency above which it is passive, so that it cannot drive a resonance of the network."""
        # The shift keeps clear of a pole on the axis.
        drawn = -self.response(2 * math.pi * _PASSIVITY_CHECK_HZ[:-1] * (1j + 1e-9))
        conductance = np.linalg.eigvalsh(drawn + drawn.conj().transpose(0, 2, 1))[:, 0] / 2
        return float(_PASSIVITY_CHECK_HZ[1:][conductance < -1e-3].max(initial=0.0))


@runtime_checkable
class Converter(Protocol):
    """Anything with a terminal admittance.

    It may also offer ``assumptions``, a list of sentences; ``xi_nodes``, the only powers in pu at which
    it can be linearised; and ``interaction_band_hz``, up to which the reduced network must then be exact.
    """

    def linearise(self, terminal: Terminal) -> Admittance:
        """Raises ``NoOperatingPoint`` where the unit cannot hold that point."""


def interaction_band_hz(converter: Converter) -> float:
    """The band that the converter states, or else the one that its admittance shows."""
    stated = getattr(converter, "interaction_band_hz", None)
    return _probed_band_hz(converter) if stated is None else stated


def _probed_band_hz(converter: Converter) -> float:
    """Taken at half power: at such frequencies the operating point matters little. Unknown is widest."""
    bands = []
    for f_hz in (50.0, 60.0):
        with contextlib.suppress(Exception):  # a fault is reported where the study meets it, with that point
            bands.append(converter.linearise(Terminal(1.0, 0.5, 0.0, f_hz)).interaction_band_hz)
    return max(bands, default=float(_PASSIVITY_CHECK_HZ[-1]))


_built_in_band_hz = functools.lru_cache(maxsize=4096)(_probed_band_hz)


class ConverterEquations(ABC):
    """A converter given by its nonlinear equations, which are brought to rest and differentiated.

    ``x`` holds one number a state and ``v`` is (v_d, v_q). A set point that does not follow from
    ``terminal`` can be a state whose derivative is 0: it is then found with the others.
    """

    _analytic: ClassVar[bool] = False
    """Set by a built-in class whose equations take complex steps, all at once. It is not inherited."""
    _stackable: ClassVar[bool] = False
    """Set where they and ``equilibrium`` also take a terminal of arrays. It is not inherited."""

    @property
    @abstractmethod
    def state_names(self) -> Sequence[str]: ...

    @abstractmethod
    def derivatives(self, x: Signal, v: Signal, terminal: Terminal) -> Sequence[Signal]:
        """x', with the set points that ``terminal`` implies."""

    @abstractmethod
    def current(self, x: Signal, v: Signal, terminal: Terminal) -> Sequence[Signal]:
        """(i_d, i_q) into the grid."""

    @property
    def interaction_band_hz(self) -> float:
        return _built_in_band_hz(self) if _is_analytic(self) else _probed_band_hz(self)

    def initial_guess(self, terminal: Terminal) -> Sequence[float] | Floats:
        """Where the search for the equilibrium starts."""
        return np.zeros(len(self.state_names))

    def equilibrium(self, terminal: Terminal) -> Floats:
        """The states at rest at that point."""
        guess = _vector(self, "initial_guess", self.initial_guess(terminal), len(self.state_names))
        # A state such as a DC voltage cannot start from zero.
        starts = [guess, *(np.where(guess == 0, fill, guess) for fill in (0.5, 1.0))]
        return numerics.resting_point(_imbalance(self, terminal), starts)

    def linearise(self, terminal: Terminal) -> Admittance:
        names = tuple(self.state_names)
        size = len(names)
        if _is_analytic(self):
            return _admittance(_stepped_jacobian(self, terminal), names)
        jacobian = numerics.verified_jacobian(
            lambda point: _outputs(self, point[:size], point[size:], terminal),
            np.concatenate([checked_equilibrium(self, terminal)[0], [terminal.v_pu, 0.0]]),
            variables=(*names, "v_d", "v_q"),
            values=(*names, "the current i_d", "the current i_q"),
        )
        return _admittance(jacobian, names)


def stacked_terminals(rows: Floats) -> Stacked[Terminal]:
    """From a row of voltage, P, Q and frequency for each."""
    return Stacked(rows, lambda row: Terminal(*row.tolist()))


def linearise_many(converter: Converter, terminals: Sequence[Terminal]) -> Sequence[Admittance]:
    """``linearise`` at each terminal, in one pass for the built-in converters.

    ``NoOperatingPoint`` is that of the first terminal that the unit cannot hold.
    """
    own = vars(type(converter))
    if "_linearise_many" in own:
        return list(own["_linearise_many"](converter, terminals))
    if len(terminals) > 1 and own.get("_stackable") and isinstance(converter, ConverterEquations):
        rows = (
            terminals.array
            if isinstance(terminals, Stacked)
            else [(*vars(each).values(),) for each in terminals]
        )
        make = functools.partial(_admittance, names=tuple(converter.state_names))
        with contextlib.suppress(NoOperatingPoint):  # the loop below names the point
            return Stacked(_stepped_jacobian(converter, Terminal(*np.array(rows, float).T)), make)
    return [converter.linearise(terminal) for terminal in terminals]


def _is_analytic(equations: ConverterEquations) -> bool:
    return bool(vars(type(equations)).get("_analytic"))


def is_smooth(converter: Converter) -> bool:
    """Known to change gradually with its terminal. A user's may do anything in a narrow range of power."""
    own = vars(type(converter))
    return bool(own.get("_analytic") or ("_is_smooth" in own and converter._is_smooth))  # type: ignore[attr-defined]


@functools.cache
def _steps(size: int) -> Complexes:
    return 1j * numerics.COMPLEX_STEP * np.eye(size)


def _stepped_jacobian(equations: ConverterEquations, terminal: Terminal) -> Floats:
    """Of (x', i) in (x, v). For a terminal of arrays, one for each entry."""
    states = equations.equilibrium(terminal)
    size, stacked = len(states), states.ndim > 1
    rest = np.zeros((size + 2, 1, *states.shape[1:]))
    rest[:size, 0], rest[size] = states, terminal.v_pu
    probes = rest + (_steps(size + 2)[..., None] if stacked else _steps(size + 2))
    x, v = probes[:size], probes[size:]
    rows = np.array([*equations.derivatives(x, v, terminal), *equations.current(x, v, terminal)]).imag
    return np.divide(rows.transpose(2, 0, 1) if stacked else rows, numerics.COMPLEX_STEP, order="C")


def jacobian_parts(jacobian: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """A, B, C and D, also of a stack."""
    rates, currents = jacobian[..., :-2, :], jacobian[..., -2:, :]
    return rates[..., :-2], rates[..., -2:], currents[..., :-2], currents[..., -2:]


def _admittance(jacobian: Floats, names: Sequence[str]) -> Admittance:
    return Admittance(*jacobian_parts(jacobian), names)


def stacked_states(values: Sequence[Any], terminal: Terminal) -> Floats:
    """One row a state, also where the terminal holds arrays and some states are plain numbers."""
    if isinstance(terminal.v_pu, np.ndarray):
        return np.array(np.broadcast_arrays(*values, terminal.v_pu)[:-1], dtype=float)
    return np.array(values, dtype=float)


def _vector(owner: object, method: str, answer: Any, size: int, *, stepped: bool = False) -> Signal:
    """A method's answer as ``size`` numbers, which are real unless a complex step went in."""
    where = f"{type(owner).__name__}.{method}"
    try:
        values = np.array(answer, dtype=complex)
    except (TypeError, ValueError) as error:
        raise ModelError(f"{where} must return a flat list of {size} numbers") from error
    if values.shape != (size,):
        raise ModelError(f"{where} must return {size} numbers, but returned shape {values.shape}")
    if not stepped and np.nan_to_num(values.imag).any():
        raise ModelError(f"{where} returned complex numbers; return their real and imaginary parts")
    return values if stepped else values.real


def _outputs(equations: ConverterEquations, x: Signal, v: Signal, terminal: Terminal) -> Signal:
    """x' and then the current."""
    stepped = np.iscomplexobj(x)
    rates = equations.derivatives(x.copy(), v.copy(), terminal)
    current = equations.current(x.copy(), v.copy(), terminal)
    return np.concatenate(
        [
            _vector(equations, "derivatives", rates, x.size, stepped=stepped),
            _vector(equations, "current", current, 2, stepped=stepped),
        ]
    )


def _imbalance(equations: ConverterEquations, terminal: Terminal) -> numerics.Equations:
    """What is zero at rest: x', and the current less the power flow's."""
    wanted = np.append(np.zeros(len(equations.state_names)), [terminal.current.real, terminal.current.imag])
    return lambda x: _outputs(equations, x, np.array([terminal.v_pu, 0.0]), terminal) - wanted


def checked_equilibrium(equations: ConverterEquations, terminal: Terminal) -> tuple[Floats, float]:
    """The states at rest and their largest relative residual. A point that is not at rest is an error."""
    names = (*equations.state_names, "the current i_d", "the current i_q")
    if len(names) == 2:
        raise ModelError(f"{type(equations).__name__}.state_names is empty")
    found = _vector(equations, "equilibrium", equations.equilibrium(terminal), len(names) - 2)
    rest = found.astype(float)
    residuals = numerics.relative_residuals(_imbalance(equations, terminal), rest)
    worst = int(np.argmax(residuals))
    if residuals[worst] > numerics.RESIDUAL_TOLERANCE:
        raise ModelError(
            f"{type(equations).__name__} does not come to rest at {terminal}: the equation of {names[worst]} "
            f"is off by {residuals[worst]:.2g}. Its current must count into the grid, in pu of its own "
            "rating, with q leading d. If it does, give a better initial_guess, or raise NoOperatingPoint "
            "where a limit is passed"
        )
    return rest, float(residuals[worst])


def rotate(d: Signal, q: Signal, angle: Signal) -> tuple[Signal, Signal]:
    """(d + j·q)·e^(j·angle)."""
    cos, sin = np.cos(angle), np.sin(angle)
    return d * cos - q * sin, d * sin + q * cos
