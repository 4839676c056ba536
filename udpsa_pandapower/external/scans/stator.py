"""Whether a scan shows the stator of a Type-3 turbine or of a synchronous machine."""

from collections.abc import Callable

import numpy as np

from udpsa_pandapower._arrays import Complexes, Floats
from udpsa_pandapower.converters.base import Admittance
from udpsa_pandapower.external.scans.realisation import Block, Realised

SWING_HZ = 3.0
_FORMING_GAIN_PU = 1.0
_NEAR_HZ = 3.0
_LARGEST_LEAKAGE_PU = 0.8
_NO_CONTROL_PU = 1e-4
_LEAST_ROTOR_SHARE = 0.05
_LEAST_SALIENCY, _LARGEST_DETUNING = 3e-3, 0.3
_DIRECT = np.array([1, 1j]) / np.sqrt(2)
"""Picks from a dq phasor at the nominal frequency the part that is constant in the phases."""


def ringing(
    model: Realised, nominal_hz: float | None, largest_pu: float = np.inf
) -> tuple[int, float] | None:
    """The sharp block with a flux that rings at the nominal frequency, and that frequency."""
    found = [
        (float(np.linalg.norm(residue)), k, f_hz)
        for k, block in enumerate(model.sharp)
        if block.a.size
        for pole, residue in zip(*block.modes, strict=True)
        for f_hz in ([nominal_hz] if nominal_hz else [50.0, 60.0])
        if pole.real < 0
        and abs(pole.imag / (2 * np.pi) - f_hz) < _NEAR_HZ
        and np.linalg.norm(residue) > pole.imag / largest_pu
    ]
    return max(found)[1:] if found else None


def shows_stator(model: Realised, swing_response: Complexes, nominal_hz: float | None) -> bool:
    """A flux that rings at the nominal frequency behind a small reactance, in a unit that forms no grid.

    A voltage source behind its filter rings alike, but answers a swing of the voltage's angle with power.
    """
    is_forming = abs(swing_response[0, 1]) > _FORMING_GAIN_PU
    return not is_forming and ringing(model, nominal_hz, _LARGEST_LEAKAGE_PU) is not None


def shows_machine(response: Callable[[Floats], Complexes], bound: Floats, nominal_hz: float) -> bool | None:
    """``None`` where the ``bound`` on the response's error at the nominal frequency leaves it open.

    A direct voltage in a machine's phases is its resistance times the direct current, whatever the rotor
    does. A converter's controls add to that voltage. And the rotor's windings raise the reactance of slow
    changes, which a source behind a plain filter does not.
    """
    slow, z = -np.linalg.pinv(response(np.array([SWING_HZ, nominal_hz])))
    direct = _DIRECT.conj() @ z
    added = np.linalg.norm(direct - (direct @ _DIRECT).real * _DIRECT.conj())
    error = np.linalg.norm(np.abs(direct) @ bound @ np.abs(z))
    reactance, slow_reactance = (z[1, 0] - z[0, 1]) / 2, -slow[0, 1]
    if added - error > _NO_CONTROL_PU or abs(slow_reactance / reactance - 1) < _LEAST_ROTOR_SHARE:
        return False
    return True if added + error < _NO_CONTROL_PU else None


def rings_as_machine(block: Block, nominal_hz: float) -> bool:
    """The same law in the stator's pole alone, where other units stand beside it. It takes exact samples.

    The rotor's saliency mirrors the direct current to twice the nominal frequency, but a voltage there
    reaches the flux only through the resistance. A converter's controls couple the two both ways alike.
    """
    poles, residues = block.modes
    axes = np.column_stack([_DIRECT, _DIRECT.conj()])
    (own, driven), (mirrored, _) = np.abs(axes.conj().T @ residues[0] @ axes)
    offset = poles[0] / (2 * np.pi * nominal_hz) - 1j
    is_resistive = len(poles) == 1 and abs(offset.imag) < -_LARGEST_DETUNING * offset.real
    return bool(is_resistive and mirrored > _LEAST_SALIENCY * own and driven < abs(offset) * mirrored)


def with_passive_stator(model: Realised, block: int, nominal_hz: float) -> Admittance:
    """The same response, in states of which two are the stator's flux and count as the network's.

    The voltage drives that flux alone, and the slow states only through it, as it does a rotor's.
    """
    y, leading = model.admittance, (*model.damped, *model.sharp[:block])
    first = sum(len(each.a) * (1 + each.is_pair) for each in leading)
    flux = [first, first + len(model.sharp[block].a)]
    is_slow = np.linalg.norm(y.a, axis=1) < np.pi * nominal_hz
    is_slow[first : 2 * flux[1] - first] = False
    taken = np.zeros(y.a.shape)
    taken[np.ix_(is_slow, flux)] = y.b[is_slow] @ np.linalg.pinv(y.b[flux])
    # Close poles have large residues that cancel. In these axes their shares in a mode cancel too.
    damped = np.flatnonzero(is_slow[: sum(len(each.a) * (1 + each.is_pair) for each in model.damped)])
    axes, a, b = np.eye(len(y.a)), y.a[np.ix_(damped, damped)], y.b[damped]
    axes[np.ix_(damped, damped)] = np.linalg.qr(np.hstack([b, a @ b, a @ a @ b]), mode="complete")[0]
    into, back = axes.T - axes.T @ taken, axes + taken @ axes
    passive = tuple(y.state_names[k] for k in flux)
    return Admittance(into @ y.a @ back, into @ y.b, y.c @ back, y.d, y.state_names, passive)
